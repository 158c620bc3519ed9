"""The one map from free values to parameters, and the gradients that go through it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from simulate import TWELVE, mixed_table

from mtpca import MTPCA
from mtpca.fitting import exact, variational
from mtpca.fitting.log_prior import log_prior
from mtpca.fitting.parameter_map import ParameterMap, Pattern, Units
from mtpca.model.inference.integration import log_likelihood


def slopes(function, point, step=1e-5):
    moves = step * np.eye(point.size).reshape(-1, *point.shape)
    return np.array([function(point + move) - function(point - move) for move in moves]).T / (2 * step)


@pytest.fixture(scope="module")
def fitted():
    X = (
        pd.DataFrame(mixed_table(150, [*TWELVE, "gaussian"])[0])
        .add_prefix("v")
        .assign(age=np.arange(150) % 7 + 0.5)
    )
    fit = MTPCA(3, [*TWELVE, "gaussian", None], "moments", covariates="age", size_factor=True).fit(X)
    return fit.model_, fit.model_.under_schema(X)


@pytest.mark.parametrize("noise", ["column", "shared", 0.5])
@pytest.mark.parametrize("patterned", [False, True])
def test_the_jacobian_the_inverse_and_the_prior_follow_the_map(fitted, noise, patterned, rng):
    model, encoded = fitted
    like = model.solution.parameters
    stated = np.eye(3)[np.repeat([0, 1, 0, 1], [4, 5, 3, 3])]
    stated[:2, 2] = 1, -1
    pattern = (
        Pattern(stated, np.array([False, False, True]), np.array([True, True, False])) if patterned else None
    )
    mapping = ParameterMap.of(like, Units.of(like, encoded.sums), model.solution.scale, noise, pattern)
    free = rng.normal(size=mapping.n_free)

    numeric = slopes(lambda values: mapping.tables(values[None]).ravel(), free)
    assert_allclose(mapping.jacobian(free).toarray(), numeric, atol=1e-7)
    root = mapping.correlation_roots(free[None])[0]
    assert_allclose(mapping.free(mapping.parameters(free)), free, atol=1e-9)
    numeric = slopes(lambda values: log_prior(mapping, values, 150).value, free)
    assert_allclose(log_prior(mapping, free, 150).gradient, numeric, atol=1e-6)
    if patterned:
        found = mapping.parameters(free).component_factors @ np.linalg.inv(root)
        assert_allclose(found[stated == 0], 0, atol=1e-12)


def test_the_rows_gradients_are_those_of_their_integrated_likelihood():
    X = mixed_table(150, TWELVE)[0]
    model = MTPCA(2, TWELVE, "moments").fit(X).model_
    parameters, chunk = model.solution.parameters, model.encode(X).chunk[:4]
    numeric = slopes(lambda table: log_likelihood(parameters.with_table(table), chunk, 256), parameters.table)
    found = exact.row_gradients(parameters, chunk, variational.first_belief(parameters, chunk), 256)
    assert_allclose(found.reshape(-1, 4), numeric.T, atol=0.03, rtol=0.02)
