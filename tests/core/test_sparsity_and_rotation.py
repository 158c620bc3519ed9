import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from simulate import FOUR, TEN, Truth, loading_error, mixed_table
from sklearn.linear_model import Lasso, lars_path_gram

from mtpca import MTPCA, InputError, sparse_pca
from mtpca.fitting.sparse import sparse_axes
from mtpca.model.kernels import lasso

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*binary pairs have no root")
WIDE = ["gaussian"] * 4 + FOUR * 2


def zou_covariance():
    """The exact covariance of the synthetic example of Zou, Hastie and Tibshirani (2006)."""
    factors = np.array([[290**0.5, 0, 0], [0, 300**0.5, 0], [-0.3 * 290**0.5, 0.925 * 300**0.5, 1]])
    repeated = np.repeat(factors, [4, 4, 2], axis=0)
    return repeated @ repeated.T + np.eye(10)


def slow_sparse_pca(covariance, penalties, ridge):
    """Their algorithm as printed, with scikit-learn's coordinate descent for the elastic net."""
    p, root = len(covariance), linalg.sqrtm(covariance).real
    design, targets = np.vstack([root, ridge**0.5 * np.eye(p)]), np.linalg.eigh(covariance)[1][:, :-3:-1]
    solvers = [
        Lasso(penalty / (4 * p), fit_intercept=False, tol=1e-10, warm_start=True) for penalty in penalties
    ]
    for _ in range(200):
        responses = np.vstack([root @ targets, np.zeros((p, 2))]).T
        loadings = np.array([s.fit(design, y).coef_ for s, y in zip(solvers, responses, strict=True)]).T
        targets = linalg.polar(covariance @ loadings)[0]
    return loadings / np.linalg.norm(loadings, axis=0)


@pytest.mark.parametrize("ridge", [0.0, 1.0])
def test_sparse_pca_matches_an_independent_solver(ridge):
    covariance = np.corrcoef(mixed_table(300, ["gaussian"] * 9, d=3)[0].T)
    found = sparse_pca(covariance, 2, penalty=[0.6, 0.4], ridge=ridge).components
    assert 2 < np.count_nonzero(found) < 18
    assert loading_error(found.T, slow_sparse_pca(covariance, [0.6, 0.4], ridge)) < 1e-3


def test_the_published_synthetic_example():
    covariance = zou_covariance()
    found = sparse_pca(covariance, 2, n_nonzero=4)
    assert_allclose(found.components, np.repeat([[0, 0.5, 0], [0.5, 0, 0]], [4, 4, 2], axis=1), atol=1e-4)
    assert_allclose(100 * found.explained_variance / np.trace(covariance), [40.9, 39.5], atol=0.05)


def test_no_penalty_gives_principal_components():
    values, vectors = np.linalg.eigh(zou_covariance())
    found = sparse_pca(zou_covariance(), 2)
    assert loading_error(found.components.T, vectors[:, :-3:-1]) < 1e-6
    assert_allclose(found.explained_variance, values[:-3:-1])


@pytest.mark.parametrize("compiled", [False, True])
def test_the_lasso_follows_scikit_learns_path(rng, compiled):
    solve = lasso.compiled_solve() if compiled else lasso.solve
    design = rng.standard_normal((15, 10)) + rng.standard_normal((15, 1))
    gram, pull = design.T @ design, design.T @ rng.standard_normal(15)
    thresholds, _, path = lars_path_gram(pull, gram, n_samples=1, method="lasso")
    for threshold, coefficients in zip(thresholds, path.T, strict=True):
        assert_allclose(
            solve(gram, pull, np.zeros(10), lasso.NO_COUNT, threshold)[0], coefficients, atol=1e-8
        )


def test_compiled_sweeps_find_the_same_sparse_axes(rng):
    for count in range(1, 13):
        root = np.linalg.qr(rng.standard_normal((12, 3)))[0] * [3, 2, 1]
        plain, compiled = (sparse_axes(root, 3, [count] * 3, [0.0] * 3, 1.0, flag) for flag in (False, True))
        assert_allclose(compiled, plain, atol=1e-6)


@pytest.mark.parametrize("method", ["paper", "moments", "likelihood"])
@pytest.mark.parametrize("counts", [1, 3, 7, 12, [2, 6]], ids=str)
def test_the_count_of_non_zeros_is_exact(method, counts):
    fit = MTPCA(2, WIDE, method=method, n_nonzero=counts).fit(mixed_table(300, WIDE)[0])
    assert_allclose(np.count_nonzero(fit.components_, axis=1), counts)
    assert_allclose(np.linalg.norm(fit.components_, axis=1), 1)
    assert fit.explained_variance_[0] >= fit.explained_variance_[1] > 0


def test_the_count_is_exact_on_random_low_rank_matrices(rng):
    for _ in range(25):
        p, d = rng.integers(5, 16), rng.integers(1, 4)
        factors, count = rng.standard_normal((p, d)), rng.integers(1, p + 1)
        assert_allclose(np.count_nonzero(sparse_pca(factors @ factors.T, d, count).components, axis=1), count)


def test_a_larger_penalty_keeps_fewer_loadings():
    X = mixed_table(300, WIDE)[0]
    kept = [np.count_nonzero(MTPCA(2, WIDE, penalty=penalty).fit(X).components_) for penalty in (0, 0.2, 1)]
    assert 24 == kept[0] > kept[1] > kept[2]
    with pytest.raises(InputError, match="penalty of 1000 leaves component 1 no loading"):
        MTPCA(2, WIDE, penalty=1000).fit(X)


def test_likelihood_refits_the_non_zero_loadings():
    X = mixed_table(300)[0]
    quick, refined = (
        MTPCA(2, TEN, method=method, n_nonzero=5).fit(X) for method in ("moments", "likelihood")
    )
    assert_allclose(np.count_nonzero(refined.components_, axis=1), 5)
    assert refined.score(X) > quick.score(X)


@pytest.mark.parametrize("rotation", ["varimax", "promax"])
def test_a_rotation_leaves_the_model_alone(rotation):
    X = mixed_table(300, gaps=0.1)[0]
    plain, turned = MTPCA(2, TEN).fit(X), MTPCA(2, TEN, rotation=rotation).fit(X)
    assert_allclose(Truth.of(turned).covariance, Truth.of(plain).covariance, atol=1e-10)
    assert_allclose(turned.score_samples(X[:40]), plain.score_samples(X[:40]), atol=1e-8)
    assert_allclose(
        turned.transform(X) @ turned.components_, plain.transform(X) @ plain.components_, atol=1e-6
    )
    assert_allclose(turned.impute(X[:40]), plain.impute(X[:40]), atol=1e-6)


@pytest.mark.parametrize(("rotation", "correlation"), [("varimax", 0.0), ("promax", 0.4)])
def test_a_rotation_finds_simple_structure(rotation, correlation, rng):
    pattern = np.kron(np.diag([1.3, 1.0]), np.ones((4, 1)))
    factors = pattern @ np.linalg.cholesky([[1, correlation], [correlation, 1]])
    X = Truth(["gaussian"] * 8, np.zeros(8), factors, [0.5] * 8).draw(rng, 20_000)
    fit = MTPCA(2, rotation=rotation, standardize=False).fit(X)
    assert_allclose(fit.components_.T * np.sqrt(fit.explained_variance_), pattern, atol=0.04)
    assert fit.component_correlation_[0, 1] == pytest.approx(correlation, abs=0.03)


@pytest.mark.parametrize(
    ("covariance", "settings", "message"),
    [
        (np.ones((2, 3)), {}, "square matrix"),
        ([[1, 0.5], [0, 1]], {}, "symmetric"),
        ([[1, 2], [2, 1]], {}, "eigenvalue -1"),
        (np.eye(2), {"ridge": -1}, "ridge must be"),
        (np.eye(2), {"n_nonzero": 3}, "from 1 to 2"),
        (np.eye(2), {"penalty": [1, 2]}, "2 values for 1 components"),
    ],
)
def test_bad_arguments_are_named(covariance, settings, message):
    with pytest.raises(InputError, match=message):
        sparse_pca(covariance, 1, **settings)


def test_a_table_that_is_all_noise_has_no_sparse_component(rng):
    with (
        pytest.warns(match="supports 0"),
        pytest.raises(InputError, match="no variance left for a sparse component 1"),
    ):
        MTPCA(1, "gaussian", "paper", n_nonzero=2, noise=9.0, standardize=False).fit(rng.normal(size=(50, 3)))
