"""Tables that the model would produce, and each row's likelihood, as ArviZ groups."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayes.model.observations import Observations
from bayes.model.twin import Twin
from bayes.posterior.draws import DRAW, Posterior, parameter_dataset
from bayes.posterior.observed import by_column
from mtpca.model.cells import LoadedRows
from mtpca.model.draws import Draws
from mtpca.model.inference.integration import log_likelihood
from mtpca.model.inference.packed import WORTH_COMPILING
from mtpca.model.inference.prediction import draw_cells
from mtpca.results.model import Model
from mtpca.support.numerics.arrays import Array
from mtpca.support.progress import progress
from mtpca.support.threads import ordered_map

REPLICATES = 200
LIKELIHOOD_DRAWS, LIKELIHOOD_POINTS = 1000, 128


def replicates(draws: Draws, rows: LoadedRows, rng: np.random.Generator) -> Iterator[Array]:
    """Cells (p, rows) for each draw. The rows are new: fitted scores would hide what the model misses."""
    for parameters in draws:
        yield draw_cells(
            parameters, rng.standard_normal((parameters.n_scores, rows.n_rows)), rng, rows.chunk.known
        )


def _replicated(
    model: Model,
    observations: Observations,
    draws: Draws,
    coordinates: dict[str, Array],
    rng: np.random.Generator,
) -> xr.Dataset:
    cells = np.array(list(replicates(draws, observations.rows, rng)))
    return by_column(
        model, observations, cells.reshape(len(coordinates["chain"]), -1, *cells.shape[1:]), coordinates
    )


def replicated_tables(posterior: Posterior, rng: np.random.Generator, count: int = REPLICATES) -> xr.Dataset:
    return _replicated(posterior.model, posterior.observations, *posterior.spaced(count), rng)


def prior_groups(twin: Twin, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    draws = twin.draws(twin.prior_values(rng, REPLICATES))
    prior = parameter_dataset(twin.model, draws, chains=1)[0]
    coordinates = {name: prior[name].to_numpy() for name in DRAW}
    return {
        "prior": prior,
        "prior_predictive": _replicated(twin.model, twin.observations, draws, coordinates, rng),
    }


def row_log_likelihood(posterior: Posterior, count: int = LIKELIHOOD_DRAWS) -> xr.Dataset:
    """With the scores integrated out. Given its own scores, a row would reward every added component.

    An empty row is left out: its likelihood is one in every draw, which ArviZ 1 cannot smooth.
    """
    draws, coordinates = posterior.spaced(count)
    filled = np.flatnonzero(~np.isnan(posterior.observations.cells).all(0))
    chunk = posterior.observations.rows.take(filled).chunk
    compiled = len(draws) * posterior.observations.cells.size * LIKELIHOOD_POINTS > WORTH_COMPILING
    each = ordered_map(lambda draw: log_likelihood(draw, chunk, LIKELIHOOD_POINTS, compiled), list(draws))
    values = np.array(list(progress(each, "Integrating the rows' likelihoods", len(draws))))
    return xr.Dataset(
        {"row": ((*DRAW, "observation"), values.reshape(len(coordinates["chain"]), -1, len(chunk)))},
        {**coordinates, "observation": posterior.observations.labels.to_numpy()[filled]},
    )


def column_log_likelihoods(rows: xr.Dataset, observed: xr.Dataset) -> xr.Dataset:
    """For ArviZ's LOO-PIT: under each column's name, the likelihoods of the rows in which it is observed."""
    each = {}
    for name, cells in observed.items():
        (dimension,) = cells.dims
        values = rows["row"].reindex(observation=cells[dimension].to_numpy(), fill_value=0.0)
        each[name] = values.rename(observation=dimension)
    return xr.Dataset(each)
