"""The quick fits from which `bayes` starts its search for modes, and the arrays that it shares with them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from mtpca.data.sums import Sums
from mtpca.fitting import axes, variational
from mtpca.fitting.associations import Associations
from mtpca.fitting.moments import MomentEstimator
from mtpca.fitting.parameter_map import Pattern
from mtpca.fitting.pattern_fit import estimator_of
from mtpca.fitting.refinement import Refinement
from mtpca.fitting.search import other_starts
from mtpca.fitting.solve import solve
from mtpca.fitting.structure import pair_factors, stated_axes, stated_pattern
from mtpca.fitting.variational import Belief, CellBelief
from mtpca.model.cells import Chunk, Rows
from mtpca.model.parameters import Parameters
from mtpca.model.standardized import column_weights, standardizer
from mtpca.results.model import Model
from mtpca.support.errors import noting
from mtpca.support.numerics.arrays import Array

DENSE: dict[str, Any] = {"n_nonzero": None, "penalty": None}


def likelihood_fit(model: Model, rows: Rows, sums: Sums) -> Parameters:
    """Of the same model, at its highest mode, dense, and without its warnings."""
    settings = replace(
        model.settings, method="likelihood", noise=model.settings.noise_rule, **DENSE, rotation=None
    )
    refinement = Refinement(rows, thorough=True)
    with noting(silent=True):
        found = solve(rows.blocks, sums, settings, model.schema.variable_names, refinement)
    return found.parameters.recentred(model.solution.parameters)


def _estimator(model: Model, sums: Sums) -> MomentEstimator:
    associations = Associations.of(model.schema.blocks, sums, model.settings.size_factor)
    return estimator_of(associations, model.solution.scale, model.settings, model.schema.variable_names)


def pattern_of(model: Model, sums: Sums) -> Pattern | None:
    """The stated one. A pair takes the sign that the table gives it, whatever the fit says."""
    if model.settings.factors is None:
        return None
    if not pair_factors(model.settings).any():
        return stated_pattern(model.settings, model.schema.variable_names)
    return _estimator(model, sums).signed_pattern


def moment_optima(model: Model, sums: Sums) -> list[Parameters]:
    """The moment estimate of these sums, and its other optima."""
    with noting(silent=True):
        estimator = _estimator(model, sums)
        optima = [estimator.estimate, *([] if model.settings.factors else other_starts(estimator))]
    return [each.recentred(model.solution.parameters) for each in optima]


def model_at(model: Model, parameters: Parameters, scale: Array) -> Model:
    """A dense model at this centre of its posterior, rotated as `model` is."""
    solution, settings = replace(model.solution, scale=scale), replace(model.settings, **DENSE)
    found = principal = axes.principal(parameters.component_factors / solution.scale[:, None])
    if pattern := model.stated:
        found = stated_axes(parameters.component_factors / scale[:, None], pattern)
    elif settings.rotation is not None:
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
