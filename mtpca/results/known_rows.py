"""The covariates and exposure of simulated rows."""

from __future__ import annotations

from typing import Any

import numpy as np

from mtpca.data.known_sums import indicators
from mtpca.data.table.known import read_known
from mtpca.data.table.missing import without_codes
from mtpca.data.table.schema import EXPOSURE, Schema
from mtpca.data.table.sources import as_table
from mtpca.fitting.solve import Solution
from mtpca.support.errors import InputError
from mtpca.support.numerics.arrays import Array


def given_known(schema: Schema, given: Any, n: int) -> Array:
    """(k, n), from a table of n rows or of one."""
    table = as_table(given)
    position = schema.locate(table, schema.known)
    table = without_codes(table, {position[column.name]: column.missing for column in schema.known})
    known = read_known(table, schema, slice(0, table.n_rows))
    if known is None:
        raise InputError("This fit has no covariates and no exposure, so nothing can be given.")
    if table.n_rows not in (1, n):
        raise InputError(f"given must have one row or {n:,}, and it has {table.n_rows:,}.")
    return np.broadcast_to(known, (len(known), n))


def drawn_known(schema: Schema, solution: Solution, n: int, rng: np.random.Generator) -> Array | None:
    """A fit keeps only means and covariances. So labels are drawn apart, and numbers as normal given them."""
    mean, covariance = solution.known_mean, solution.known_covariance
    if mean is None or covariance is None:
        return None
    known, label = np.empty((len(mean), n)), indicators(mean, covariance.diagonal())
    label[len(schema.covariate_names) :] = False
    for column, at in schema.known_scores:
        if column.levels or label[at].all():
            label[at], codes = True, np.searchsorted(mean[at].cumsum(), rng.random(n))
            known[at] = codes == np.arange(at.stop - at.start)[:, None]
    if not label.all():
        cross = covariance[np.ix_(label, ~label)]
        slopes = np.linalg.solve(covariance[np.ix_(label, label)], cross).T
        spread = np.sqrt(covariance.diagonal()[~label])[:, None]
        left = (covariance[np.ix_(~label, ~label)] - slopes @ cross) / (spread * spread.T + 1e-300)
        noise = rng.multivariate_normal(np.zeros(len(left)), left, n, check_valid="ignore").T
        known[~label] = mean[~label, None] + slopes @ (known[label] - mean[label, None]) + spread * noise
    for column, at in schema.known_scores:
        if column.whole:
            exposure = column.role == EXPOSURE
            known[at] = np.log(np.exp(known[at]).round().clip(1)) if exposure else known[at].round()
    return known
