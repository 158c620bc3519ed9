"""Each family against scipy, against finite differences, and against its own simulated truth."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from simulate import FOUR, OWN, TWELVE, Truth, draw_column, log_density, mixed_table

from mtpca import MTPCA
from mtpca.model.families import FAMILIES

STEP = 1e-5
SINGLE = [name for name in FAMILIES if name != "categorical"]
WITH_OWN = [name for name, family in FAMILIES.items() if family.aux_names]
CONTINUOUS = ["gaussian", "exponential", "lognormal", "gamma"]


def aux_of(name):
    """`OWN` on the family's unbounded scale, (m, 1, 1)."""
    if name not in OWN:
        return np.empty((0, 1, 1))
    unbounded = {
        "zero_inflated_poisson": special.logit,
        "ordinal": lambda cuts: np.log(np.diff(cuts)),
        "zero_inflated_lognormal": lambda own: [*np.log(own[:2]), special.logit(own[2] / 0.98)],
    }
    return np.reshape(unbounded.get(name, np.log)(OWN[name]), (-1, 1, 1))


def cells_of(name, rng, n=200):
    """Values as scipy takes them, the same as the family takes them, and W."""
    w = rng.normal(0, 1.5, (3 if name == "categorical" else 1, n))
    values = draw_column(rng, name, w if name == "categorical" else w[0], OWN.get(name)).astype(float)
    return values, np.eye(3)[:, values.astype(int)] if name == "categorical" else values[None], w


def difference(function, at, direction):
    return (function(at + STEP * direction) - function(at - STEP * direction)) / (2 * STEP)


def directions(array):
    return np.eye(len(array)).reshape(len(array), len(array), *[1] * (array.ndim - 1))


def test_the_table_lists_the_twelve_families_first():
    assert list(FAMILIES)[:12] == TWELVE


@pytest.mark.parametrize("name", FAMILIES)
def test_density_matches_scipy(name, rng):
    family, (values, x, w) = FAMILIES[name], cells_of(name, rng)
    ours = (family.terms(x, w, aux_of(name)).value + family.log_constant(x)).sum(0)
    assert_allclose(ours, log_density(name, values, w.squeeze(), OWN.get(name)), atol=1e-9)


@pytest.mark.parametrize("name", FAMILIES)
def test_slope_and_curvature_match_finite_differences(name, rng):
    family, aux, (_, x, w) = FAMILIES[name], aux_of(name), cells_of(name, rng)
    terms = family.terms(x, w, aux)
    for k, direction in enumerate(directions(w)):
        slope = difference(lambda w: family.terms(x, w, aux).value.sum(0), w, direction)
        bend = -difference(lambda w: family.terms(x, w, aux).slope, w, direction)
        assert_allclose(terms.slope[k], slope, atol=1e-6)
        assert_allclose(terms.curvature * (direction - family.joint * terms.curvature[k]), bend, atol=1e-6)


@pytest.mark.parametrize("name", WITH_OWN)
def test_own_slopes_match_finite_differences(name, rng):
    family, aux, (_, x, w) = FAMILIES[name], aux_of(name), cells_of(name, rng)
    variance = rng.uniform(0.05, 1, w.shape)
    at_w = [difference(lambda aux: family.terms(x, w, aux).value, aux, way) for way in directions(aux)]
    assert_allclose(family.aux_slopes(x, w, aux), at_w, atol=1e-6)
    averaged = [
        difference(lambda aux: family.expected_terms(x, w, variance, aux, 3).value, aux, way)
        for way in directions(aux)
    ]
    assert_allclose(family.expected_aux_slopes(x, w, variance, aux, 3), averaged, atol=1e-6)


@pytest.mark.parametrize("name", SINGLE)
def test_expected_terms_are_the_derivatives_of_their_value(name, rng):
    family, aux, (_, x, w) = FAMILIES[name], aux_of(name), cells_of(name, rng)
    variance = rng.uniform(0.05, 1, w.shape)
    terms = family.expected_terms(x, w, variance, aux, 5)
    for k, way in enumerate(directions(w)):
        in_mean = difference(lambda w: family.expected_terms(x, w, variance, aux, 5).value.sum(0), w, way)
        in_variance = difference(lambda v: family.expected_terms(x, w, v, aux, 5).value.sum(0), variance, way)
        assert_allclose(terms.slope[k], in_mean, atol=1e-6)
        assert_allclose(terms.curvature[k], -2 * in_variance, atol=1e-6)


@pytest.mark.parametrize("name", SINGLE)
def test_expected_value_is_the_average_density_or_a_bound_under_it(name, rng):
    family, (values, x, w) = FAMILIES[name], cells_of(name, rng, n=30)
    normals = special.ndtri(stats.qmc.Sobol(len(w), seed=0).random(4096).T)
    nodes = w[:, None] + 0.4 * normals[..., None]
    average = log_density(name, values, nodes.squeeze(), OWN.get(name)).mean(0)
    terms = family.expected_terms(x, w, np.full_like(w, 0.16), aux_of(name), 9)
    gap = average - (terms.value + family.log_constant(x)).sum(0)
    assert gap.min() > -0.005
    assert gap.max() < (0.1 if name == "zero_inflated_poisson" else 0.005)


@pytest.mark.parametrize("name", FAMILIES)
def test_draws_follow_the_distribution(name, rng):
    w = np.repeat([[0.7], [0.0], [-0.5]][: 3 if name == "categorical" else 1], 20_000, axis=1)
    ours = FAMILIES[name].draw(rng, w, aux_of(name))
    ours = ours.argmax(0) if name == "categorical" else ours[0]
    theirs = draw_column(rng, name, w.squeeze(), OWN.get(name)).astype(float)
    assert stats.ks_2samp(ours, theirs).statistic < 0.02


@pytest.mark.parametrize("name", SINGLE)
def test_typical_value_is_the_median_of_the_mixture(name, rng):
    members = np.array([0.5, 1.2, 1.9])
    draws = draw_column(rng, name, np.repeat(members, 30_000), OWN.get(name)).astype(float)
    typical = FAMILIES[name].typical(members[:, None, None], aux_of(name)).item()
    assert (draws < typical).mean() < 0.51
    assert (draws <= typical).mean() > 0.49


def test_probit_keeps_its_precision_in_the_far_tail():
    w = np.array([[-20.0, -26.0, -40.0, -300.0]])
    terms = FAMILIES["bernoulli"].terms(np.ones_like(w), w, aux_of("bernoulli"))
    hazard = np.exp(stats.norm.logpdf(w) - stats.norm.logcdf(w))
    assert_allclose(terms.value, stats.norm.logcdf(w))
    assert_allclose(terms.slope, hazard)
    assert_allclose(terms.curvature, hazard * (hazard + w), rtol=1e-5)


@pytest.mark.parametrize("shape", [9e3, 1.1e4, 1e6])
def test_gamma_keeps_its_precision_at_a_large_shape(shape):
    x, w = 1 + np.array([[-1.0, 0.3, 2.0]]) / np.sqrt(shape), np.zeros((1, 3))
    terms = FAMILIES["gamma"].terms(x, w, np.log([[[shape]]]))
    assert_allclose(terms.value - np.log(x), log_density("gamma", x, w, shape), atol=1e-7)


def centred_labels(truth, X):
    """A softmax ignores what its levels share. A fit reports them centred under the level shares."""
    for j, (family, at) in enumerate(zip(truth.families, truth.places, strict=True)):
        if family == "categorical":
            shares = np.bincount(X[:, j].astype(int)) / len(X)
            truth.mean[at] -= shares @ truth.mean[at]
            truth.factors[at] -= shares @ truth.factors[at]
    return truth


@pytest.mark.slow
@pytest.mark.parametrize("method", ["moments", "likelihood"])
@pytest.mark.parametrize("name", FAMILIES)
def test_known_parameters_are_recovered(name, method):
    X, truth = mixed_table(200_000 if method == "moments" else 40_000, [name] * 3 + FOUR + ["gaussian"] * 3)
    truth, found = centred_labels(truth, X), Truth.of(MTPCA(2, truth.families, method=method).fit(X))
    assert np.abs(found.covariance - truth.covariance).max() < 0.1 * truth.covariance.max()
    assert_allclose(found.mean, truth.mean, atol=0.04)
    if name in OWN:
        assert_allclose(found.aux[:3], truth.aux[:3], rtol=0.05, atol=0.02)
