"""A user's additions to the model, in the groups that ArviZ's checks read."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from bayes.model.additions import Additions
from bayes.posterior.draws import DRAW
from bayes.posterior.predictive import LIKELIHOOD_POINTS
from bayes.posterior.unaligned import Unaligned
from mtpca.model.inference.integration import proposal, weighted_points
from mtpca.support.errors import listing, warn
from mtpca.support.numerics.arrays import Array, Indices
from mtpca.support.progress import progress

NO_ROW, MANY_ROWS = -1, -2


def _values(additions: Additions, drawn: Unaligned) -> list[list[Array]]:
    """For each draw, what `Additions.log_densities` takes after the scores."""
    free = [drawn.free[..., at] for at in drawn.twin.mapping.groups.values()]
    arrays = [*free, *(drawn.added[variable.name].to_numpy() for variable in additions.free)]
    return [[np.array(array[place]) for array in arrays] for place in np.ndindex(drawn.free.shape[:2])]


def _by_draw(values: Any, drawn: Unaligned) -> Array:
    return np.reshape(values, (*drawn.free.shape[:2], *np.shape(values)[1:]))


def _apart(name: str, values: xr.DataArray) -> xr.DataArray:
    """On rows of its own: the table's may be fewer."""
    return values.rename(observation=f"{name}_observation") if "observation" in values.dims else values


def with_observed(table: xr.Dataset, additions: Additions) -> xr.Dataset:
    """A name that a column has already gets an underscore."""
    for variable in additions.observed:
        values = additions.model.rvs_to_values[variable].eval(mode="FAST_COMPILE")
        table = table.assign(
            {variable.name + "_" * (variable.name in table): additions.labelled(variable.name, values)}
        )
    return table


def log_priors(additions: Additions, drawn: Unaligned) -> xr.Dataset:
    if not additions.prior:
        return xr.Dataset()
    function, unused = additions.log_densities(additions.prior), drawn.z[0, 0].T.astype(float)
    sums = _by_draw(
        [[term.sum() for term in function(unused, *at)] for at in _values(additions, drawn)], drawn
    )
    return xr.Dataset({term.name: (DRAW, sums[..., k]) for k, term in enumerate(additions.prior)})


def _rows(entries: Callable[[Array], Array], z: Array) -> Indices:
    """The row whose scores enter each entry. Moving the rows whose number has a bit, or lacks it, tells."""
    before, numbers, moved = entries(z), np.arange(len(z)), z + np.linspace(0.3, 0.7, z.shape[1])
    row, some, many = np.zeros((3, len(before)), np.int64)
    for bit in range(len(z).bit_length()):
        has, lacks = (
            entries(np.where((numbers >> bit & 1 == on)[:, None], moved, z)) != before for on in (1, 0)
        )
        row, some, many = row | has << bit, some | has | lacks, many | (has & lacks)
    return np.where(many, MANY_ROWS, np.where(some, row, NO_ROW))


def log_likelihoods(
    additions: Additions, drawn: Unaligned, further_rows: bool
) -> tuple[xr.Dataset, xr.Dataset]:
    """`row` as the twin's own, with each added term inside its row's integral; and each term's own part.

    A term that no scores enter is one of the `further_rows`. A part is given the cells of its row.
    """
    twin, terms, values = drawn.twin, additions.likelihood, _values(additions, drawn)
    function, first = additions.log_densities(terms), drawn.z[0, 0].T.astype(float)
    shapes = [term.shape for term in function(first, *values[0])]
    owner = np.repeat(np.arange(len(terms)), [int(np.prod(shape)) for shape in shapes])

    def entries(z: Array, at: Sequence[Array]) -> Array:
        return np.concatenate([term.ravel() for term in function(z, *at)])

    row = _rows(lambda z: entries(z, values[0]), first)
    left_out = np.unique(owner[row == MANY_ROWS])
    if len(left_out):
        warn(
            f"log_likelihood leaves out {listing([terms[k].name for k in left_out])}, where one term depends "
            "on the scores of several rows. Write one term for each row, and do not sum them."
        )
    used, chunk = ~np.isin(owner, left_out), twin.observations.rows.chunk
    within, apart = used & (row >= 0), used & (row == NO_ROW) & further_rows
    nodes, wholes, parts = proposal(twin.offsets_shape[0], LIKELIHOOD_POINTS)[0], [], []
    each = zip(twin.draws(np.concatenate(drawn.free)), values, strict=True)
    for parameters, at in progress(each, "Integrating the rows' likelihoods", len(values)):
        points = list(weighted_points(parameters, chunk, LIKELIHOOD_POINTS, compiled=True))
        z = np.concatenate([rows.centre + np.tensordot(nodes, rows.spread, 1) for rows in points], axis=2)
        logs = np.concatenate([np.log(rows.weights + 1e-300) + rows.level[:, None] for rows in points])
        added = np.array([entries(point[: first.shape[1]].T.copy(), at) for point in z]).T
        own, part = logs[row[within]], added[:, 0].copy()
        part[within] = special.logsumexp(own + added[within], 1) - special.logsumexp(own, 1)
        np.add.at(logs, row[within], added[within])
        wholes.append(np.r_[special.logsumexp(logs, 1), part[apart]])
        parts.append(part)

    filled = ~np.isnan(twin.observations.cells).all(0) | np.isin(np.arange(len(chunk)), row[within])
    labels = twin.observations.labels.to_numpy()
    if apart.any():
        names = [
            f"{terms[k].name}[{place}]"
            for k, shape in enumerate(shapes)
            for place in range(int(np.prod(shape)))
        ]
        labels = np.array([*map(str, labels), *np.array(names)[apart]])
    kept = np.r_[filled, np.ones(apart.sum(), bool)]
    whole = xr.Dataset(
        {"row": ((*DRAW, "observation"), _by_draw(wholes, drawn)[..., kept])},
        {**drawn.coordinates, "observation": labels[kept]},
    )
    by_term = {
        term.name: _by_draw(np.array(parts)[:, owner == k].reshape(-1, *shapes[k]), drawn)
        for k, term in enumerate(terms)
        if k not in left_out
    }
    return whole, xr.Dataset(
        {name: _apart(name, additions.labelled(name, part, DRAW)) for name, part in by_term.items()}
    )
