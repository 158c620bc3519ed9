"""The quick fits from which `bayes` starts its search for modes, and the arrays that it shares with them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from mtpca.data.sums import Sums
from mtpca.fitting import axes, variational
from mtpca.fitting.solve import solve
from mtpca.fitting.variational import Belief, CellBelief
from mtpca.model.cells import Chunk, Rows
from mtpca.model.parameters import Parameters
from mtpca.model.standardized import column_weights, standardizer
from mtpca.results.model import Model
from mtpca.support.errors import noting
from mtpca.support.numerics.arrays import Array

DENSE: dict[str, Any] = {"n_nonzero": None, "penalty": None}


def dense_fit(model: Model, rows: Rows, sums: Sums, d: int, refined: bool) -> Parameters:
    """Of the same model in d dimensions, by moments or by likelihood, without its warnings."""
    method, noise = "likelihood" if refined else "moments", model.settings.noise_rule
    settings = replace(model.settings, n_components=d, method=method, noise=noise, **DENSE, rotation=None)
    with noting(silent=True):
        return solve(rows.blocks, sums, settings, model.schema.variable_names, rows).parameters


def model_at(model: Model, parameters: Parameters, scale: Array) -> Model:
    """A dense model at this centre of its posterior, rotated as `model` is."""
    solution, settings = replace(model.solution, scale=scale), replace(model.settings, **DENSE)
    found = principal = axes.principal(parameters.component_factors / solution.scale[:, None])
    if settings.rotation is not None:
        unit = solution.scale * standardizer(parameters)
        found = axes.rotated(principal, settings.rotation, unit, column_weights(parameters.blocks))
    solution = replace(solution.holding(parameters, found), covariance_root=principal.factors)
    return replace(model, settings=settings, solution=solution, from_posterior=True)


def cell_beliefs(
    parameters: Parameters, chunk: Chunk, start: Belief | None, points: int, tolerance: float
) -> tuple[Belief, list[CellBelief]]:
    """The rows' best normal approximations; and under them, each block's W and its slope and curvature."""
    with noting(silent=True):
        start = start or variational.first_belief(parameters, chunk)
    sizes = [points] * len(parameters.blocks)
    bound, blocks = variational.best_beliefs(parameters, chunk, start, sizes, tolerance)
    return Belief(bound.mean, bound.precision), blocks
