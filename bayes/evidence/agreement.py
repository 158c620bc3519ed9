"""How close a quick fit is to a posterior.

Loadings are compared as correlations between the components and each noisy latent value. Those are
bounded and free of units, so a binary column that is almost determined cannot outweigh the rest.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayes.posterior.alignment import procrustes
from bayes.posterior.draws import Posterior
from mtpca.interface import (
    Array,
    LoadedRows,
    Model,
    Parameters,
    modes,
    posterior_moments,
    sum_rows,
    with_centred_labels,
)

LEAST_CONGRUENCE, LEAST_CORRELATION, MOST_SIZE_RATIO = 0.9, 0.9, 1.5
MOST_SHIFT = 0.5  # of the scores' mean, in the component's deviations
# A component on which the draws themselves differ is held to no more than this times their own gap.
SPREAD_ALLOWANCE = 1.5
SCORE_DRAWS, SCORE_CELLS = 2000, 20_000_000


@dataclass(frozen=True)
class Agreement:
    components: pd.DataFrame  # by component: congruence and size of the loadings, and what each must reach
    scores: pd.DataFrame  # by component: correlation and gaps of the scores
    rows: xr.Dataset  # map, posterior_mean and posterior_covariance of each row, on the scale of the fit's Z
    correlations: Array  # (draws, p, d) the draws' loadings as correlations, turned to the fit

    @property
    def failing(self) -> list[str]:
        return list(self.components.index[~self.components["agrees"]])


def _as_correlations(parameters: Parameters) -> Array:
    return parameters.factors / np.sqrt(parameters.total_variance())[:, None]


def _cosine(first: Array, second: Array) -> Array:
    """Of matching columns. Tucker's congruence, or a correlation once the columns are centred."""
    return (first * second).sum(-2) / np.maximum(np.sqrt((first**2).sum(-2) * (second**2).sum(-2)), 1e-300)


def _needed(draws_to_mean: Array, usual: float) -> Array:
    return np.minimum(usual, 1 - SPREAD_ALLOWANCE * (1 - np.quantile(draws_to_mean, 0.05, axis=0)))


def agreement(posterior: Posterior, model: Model, rows: LoadedRows) -> Agreement:
    """`rows` are the posterior's, encoded for `model`, whose families may be other than the posterior's."""
    solution, index = model.solution, pd.Index(model.component_names, name="component")
    theirs = pd.Index(posterior.model.schema.variable_names).get_indexer(
        pd.Index(model.schema.variable_names)
    )
    common = theirs >= 0
    # The draws' labels are centred, and a sparse fit's are not.
    sums = sum_rows(rows, stabilized=True)
    centred = with_centred_labels(solution.parameters, [*map(sums.moments, rows.blocks)], centre_factors=True)
    fitted = (_as_correlations(centred) * solution.direction[:, None])[common]
    drawn = np.array([_as_correlations(draw) for draw in posterior.parameters])
    drawn = (drawn * posterior.model.solution.direction[:, None])[:, theirs[common]]

    # Turning each draw to the fit itself would flatter the fit wherever the posterior is vague.
    centre = drawn[len(drawn) // 2]
    for _ in range(4):
        centre = (drawn @ procrustes(drawn, centre)).mean(0)
    centre = centre @ procrustes(centre, fitted)
    rotation = procrustes(drawn, centre)
    drawn = drawn @ rotation
    lengths, length = np.linalg.norm(drawn, axis=1), np.linalg.norm(fitted, axis=0)
    shortest, longest = np.quantile(lengths, [0.01, 0.99], axis=0)
    components = pd.DataFrame(
        {
            "congruence": _cosine(fitted, centre),
            "needed": _needed(_cosine(drawn, centre), LEAST_CONGRUENCE),
            "size": length / lengths.mean(0),
        },
        index,
    )
    sized = components["size"].between(1 / MOST_SIZE_RATIO, MOST_SIZE_RATIO) | (
        (shortest <= length) & (length <= longest)
    )

    z, places = posterior.standard_scores(
        min(SCORE_DRAWS, max(200, SCORE_CELLS // (rows.n_rows * len(index))))
    )
    z = z @ rotation[places] @ solution.axes.score_root.T
    mean, deviation = z.mean(0), z.std(0) + 1e-300
    mode = (solution.axes.score_root @ modes(solution.parameters, rows.chunk)).T
    mean_at_fit = (
        solution.axes.score_root @ posterior_moments(solution.parameters, rows.chunk, points=256)[0]
    ).T

    def gap(first: Array, second: Array) -> Array:
        return np.sqrt((((first - second) / deviation) ** 2).mean(0))

    scores = pd.DataFrame(
        {
            "correlation": _cosine(mode - mode.mean(0), mean - mean.mean(0)),
            "gap": gap(mode, mean),
            "mode_against_mean": gap(mode, mean_at_fit),
            "from_parameters": gap(mean_at_fit, mean),
        },
        index,
    )
    # Scores that the rows say little about may have any correlation, if they lie well within the posterior.
    close = (scores["correlation"] >= np.minimum(LEAST_CORRELATION, components["needed"])) | (
        scores["gap"] < 0.5
    )
    close &= np.abs((mode - mean).mean(0)) < MOST_SHIFT * np.sqrt(solution.axes.variances)
    components["agrees"] = (components["congruence"] >= components["needed"]) & sized & close
    by_row = ("observation", "component")
    z -= mean
    each_row = xr.Dataset(
        {
            "map": (by_row, mode),
            "posterior_mean": (by_row, mean),
            "posterior_covariance": (
                (*by_row, "other_component"),
                z.transpose(1, 2, 0) @ z.transpose(1, 0, 2) / len(z),
            ),
        },
        {"observation": posterior.observations.labels.to_numpy(), "component": model.component_names},
    )
    return Agreement(components, scores, each_row, drawn)
