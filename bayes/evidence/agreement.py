"""The components and scores of a fit beside a posterior's, which may be of other families."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayes.evidence.frame import common_rotation, cosine
from bayes.posterior.draws import Posterior
from mtpca.data.sums import Sums
from mtpca.model.cells import LoadedRows
from mtpca.model.draws import Draws
from mtpca.model.inference.integration import posterior_moments
from mtpca.model.inference.modes import modes
from mtpca.results.model import Model
from mtpca.support.errors import noting
from mtpca.support.numerics.arrays import Array

LEAST_CONGRUENCE = 0.9
SCORE_DRAWS, SCORE_CELLS = 2000, 4_000_000


@dataclass(frozen=True)
class Agreement:
    components: pd.DataFrame  # by component: congruence and size of the loadings, and the congruence needed
    scores: pd.DataFrame  # by component: correlation and gaps of the scores
    rows: xr.Dataset  # map, posterior_mean and posterior_covariance of each row, on the scale of the fit's Z
    correlations: Array  # (draws, p, d) the draws' loadings as correlations, turned to the fit


def agreement(posterior: Posterior, model: Model, rows: LoadedRows, sums: Sums) -> Agreement:
    """`rows` are the posterior's, encoded for `model`, whose families may be other than the posterior's."""
    solution, index = model.solution, pd.Index(model.component_names, name="component")
    theirs = pd.Index(posterior.model.schema.variable_names).get_indexer(
        pd.Index(model.schema.variable_names)
    )
    common = theirs >= 0
    # The draws' labels are centred, and a sparse fit's are not.
    fitted = Draws.of(solution.parameters).centred(sums.pair_mean.diagonal()).standardized[0, common]
    drawn = posterior.draws.standardized[:, theirs[common]]
    rotation = common_rotation(drawn, fitted)
    drawn = drawn @ rotation
    size = np.linalg.norm(fitted, axis=0) / np.linalg.norm(drawn, axis=1).mean(0)
    congruence = cosine(fitted, drawn.mean(0))
    components = pd.DataFrame({"congruence": congruence, "needed": LEAST_CONGRUENCE, "size": size}, index)

    z, places = posterior.standard_scores(
        min(SCORE_DRAWS, max(200, SCORE_CELLS // (rows.n_rows * len(index))))
    )
    z = z @ rotation[places] @ solution.axes.score_root.T
    mean, deviation = z.mean(0), z.std(0) + 1e-300
    to_scores, d = solution.axes.score_root, len(index)
    with noting(silent=True):
        mode = (to_scores @ modes(solution.parameters, rows.chunk)[:d]).T
        means = rows.map(lambda chunk, _: posterior_moments(solution.parameters, chunk, 64)[0], cells=20_000)
        mean_at_fit = (to_scores @ np.hstack(list(means))[:d]).T

    def gap(first: Array, second: Array) -> Array:
        return np.sqrt((((first - second) / deviation) ** 2).mean(0))

    scores = pd.DataFrame(
        {
            "correlation": cosine(mode - mode.mean(0), mean - mean.mean(0)),
            "gap": gap(mode, mean),
            "mode_against_mean": gap(mode, mean_at_fit),
            "from_parameters": gap(mean_at_fit, mean),
        },
        index,
    )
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
