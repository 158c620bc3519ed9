"""The log-likelihood with the scores integrated out, which catches what no single figure shows."""

from __future__ import annotations

import numpy as np

from bayes.machine import on_every_core
from mtpca.model.cells import LoadedRows
from mtpca.model.draws import Draws
from mtpca.model.inference.integration import log_likelihood
from mtpca.model.parameters import Parameters
from mtpca.support.errors import noting
from mtpca.support.numerics.arrays import Array

POINTS, DRAWS, PIECE_CELLS = 64, 8, 15_000


def observed_cells(rows: LoadedRows) -> int:
    """A label counts once."""
    return sum(
        int((~np.isnan(cells.with_nan()[: 1 if block.family.joint else None])).sum())
        for block, cells in zip(rows.blocks, rows.chunk.cells, strict=True)
    )


def log_likelihoods(points: list[Parameters], draws: Draws, rows: LoadedRows) -> Array:
    """The table's at each of `points`, and last its mean over the draws.

    On a long table each draw takes a part of the rows, so that together they cost as much as one.
    """
    parts = int(np.clip(len(draws.like.mean) * rows.n_rows // PIECE_CELLS, 1, DRAWS))
    pieces = [rows.take(np.arange(k, rows.n_rows, parts)).chunk for k in range(min(parts, rows.n_rows))]
    spaced = np.linspace(0, len(draws) - 1, DRAWS // len(pieces) * len(pieces)).astype(int)
    jobs = [(parameters, piece) for parameters in points for piece in pieces]
    jobs += [(draws[int(place)], pieces[k % len(pieces)]) for k, place in enumerate(spaced)]
    count = POINTS * (1 if draws.like.n_scores < 4 else 4)
    with noting(silent=True), np.errstate(all="ignore"):
        sums = on_every_core(lambda job: log_likelihood(*job, count).sum(), jobs)
    totals = np.nan_to_num(sums, nan=-1e100, neginf=-1e100).reshape(-1, len(pieces)).sum(1)
    return np.r_[totals[: len(points)], totals[len(points) :].mean()]
