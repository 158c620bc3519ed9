"""The quick fits from which `bayes` starts its search for modes, and the arrays that it shares with them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from mtpca.data.sums import Sums
from mtpca.fitting import axes, variational
from mtpca.fitting.associations import Associations
from mtpca.fitting.moments import MomentEstimator
from mtpca.fitting.refinement import Refinement
from mtpca.fitting.search import other_starts
from mtpca.fitting.solve import solve
from mtpca.fitting.variational import Belief, CellBelief
from mtpca.model.cells import Chunk, Rows
from mtpca.model.parameters import Parameters
from mtpca.model.standardized import column_weights, standardizer
from mtpca.results.model import Model
from mtpca.support.errors import noting
from mtpca.support.numerics.arrays import Array

DENSE: dict[str, Any] = {"n_nonzero": None, "penalty": None}


def likelihood_fit(model: Model, rows: Rows, sums: Sums) -> Parameters:
    """Of the same model, dense, and without its warnings."""
    settings = replace(
        model.settings, method="likelihood", noise=model.settings.noise_rule, **DENSE, rotation=None
    )
    with noting(silent=True):
        found = solve(rows.blocks, sums, settings, model.schema.variable_names, Refinement(rows))
    return found.parameters.recentred(model.solution.parameters)


def moment_optima(model: Model, sums: Sums) -> list[Parameters]:
    """The moment estimate of these sums, and its other optima."""
    settings = model.settings
    with noting(silent=True):
        associations = Associations.of(model.schema.blocks, sums, settings.size_factor)
        estimator = MomentEstimator(
            associations, settings.n_components, model.solution.scale, settings.noise_rule
        )
        optima = [estimator.parameters(estimator.best), *other_starts(estimator)]
    return [each.recentred(model.solution.parameters) for each in optima]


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
