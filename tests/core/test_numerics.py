import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from mtpca.fitting.pairs import binary_root, mehler
from mtpca.support.numerics import eigen, normal, stacked
from mtpca.support.numerics.ascent import Slope, ascend
from mtpca.support.numerics.roots import increasing_root, match_in_box
from mtpca.support.threads import ordered_map


def test_bivariate_cdf_matches_scipy(rng):
    h, k, rho = rng.normal(0, 1.5, 30), rng.normal(0, 1.5, 30), rng.uniform(-0.99, 0.99, 30)
    h[:4], k[2:6] = 0, 0
    theirs = [stats.multivariate_normal([0, 0], [[1, r], [r, 1]]).cdf([a, b]) for a, b, r in np.c_[h, k, rho]]
    assert_allclose(normal.bivariate_cdf(h, k, rho), theirs, atol=1e-5)


def test_binary_root_inverts_the_cdf_or_stops_at_its_bound(rng):
    h, k, rho = rng.uniform(-1, 1, 200), rng.uniform(-1, 1, 200), rng.uniform(-0.85, 0.85, 200)
    both = normal.bivariate_cdf(h, k, rho)
    assert_allclose(binary_root(h, k, both, 0.99), rho, atol=1e-8)
    assert_allclose(binary_root(h, k, both, 0.3), rho.clip(-0.3, 0.3), atol=1e-8)


def test_mehlers_series_inverts_the_arcsine_law():
    rho = np.linspace(-0.75, 0.75, 7)
    series = normal.step_coefficients(np.zeros(7)) ** 2
    assert_allclose(mehler(series, np.arcsin(rho) / (2 * np.pi)), rho, atol=1e-4)


def test_stacked_algebra_matches_lapack(rng):
    a, vectors = rng.standard_normal((9, 4, 6)), rng.standard_normal((4, 9))
    matrices = np.eye(4) + a @ a.transpose(0, 2, 1)
    root = stacked.cholesky(matrices.T)
    assert_allclose(root.transpose(2, 0, 1), np.linalg.cholesky(matrices))
    assert_allclose(stacked.covariance(root).T, np.linalg.inv(matrices))
    assert_allclose(stacked.solve(root, vectors).T, np.linalg.solve(matrices, vectors.T[..., None])[..., 0])
    assert_allclose(2 * stacked.half_log_determinant(root), np.linalg.slogdet(matrices)[1])


def test_roots_are_found_where_newton_alone_diverges():
    centres = np.linspace(-4, 4, 9)

    def function(x, which):
        return np.arctan(5 * (x - centres[which])), 5 / (1 + 25 * (x - centres[which]) ** 2)

    assert_allclose(increasing_root(function, np.full(9, 0.3), 10.0), centres, atol=1e-7)


def test_a_system_gives_up_only_the_equation_on_its_bound():
    def mismatch(x):
        return np.array([special.expit(x[0]) + x[1] - 1.5, x[1] - np.array([1.0, 2.0])])

    upper = np.array([[9.0, 9.0], [9.0, 1.25]])
    solution = match_in_box(mismatch, np.zeros((2, 2)), np.full((2, 2), -9.0), upper)
    assert_allclose(solution, [[0, special.logit(0.25)], [1, 1.25]], atol=1e-6)


@pytest.mark.parametrize(("steps", "converged"), [(500, True), (3, False)])
def test_ascent_climbs_rosenbrocks_valley_and_says_if_it_stops_short(steps, converged):
    def objective(x):
        return Slope(-optimize.rosen(x), -optimize.rosen_der(x), lambda gradient: gradient / 200)

    summit = ascend(objective, np.array([-1.2, 1.0]), 1e-14, steps)
    assert summit.converged == converged == np.allclose(summit.point, 1, atol=1e-4)


def test_leading_eigenvectors_of_a_large_matrix(rng):
    factors = rng.standard_normal((450, 3)) * [3, 2, 1]
    values, vectors = eigen.leading(factors @ factors.T + np.eye(450), 3)
    left, singular, _ = np.linalg.svd(factors, full_matrices=False)
    assert_allclose(values, singular**2 + 1)
    assert_allclose(np.abs(vectors.T @ left), np.eye(3), atol=1e-7)


def test_threads_keep_the_order():
    assert list(ordered_map(lambda i: i * i, range(50))) == [i * i for i in range(50)]
