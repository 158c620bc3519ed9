"""The covariates' sums, when later rows bring new levels."""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag

from mtpca.data.known_sums import KnownSums, Scatter
from mtpca.data.passes.summed import Summed
from mtpca.data.table.schema import Column, Schema
from mtpca.data.table.values import as_codes
from mtpca.support.errors import InputError
from mtpca.support.numerics.arrays import Array
from mtpca.support.remedies import Remedy


def rescored(old: Summed, schema: Schema) -> KnownSums | None:
    """The sums that the same rows would have given with the covariates' levels as they are in `schema`."""
    known = old.sums.known
    if not schema.known:
        return None
    if known is None:  # no cell has been observed yet
        k = sum(len(column.score_names) for column in schema.known)
        nothing = Scatter(np.zeros(1), np.zeros((1, k)), np.zeros((1, k, k)))
        return KnownSums(nothing, nothing, np.empty(0), np.empty((0, k)), np.zeros(k), schema.exposed)
    if [column.levels for column in old.schema.known] == [column.levels for column in schema.known]:
        return known
    matrices, offsets = zip(*map(_recoding, old.schema.known, schema.known), strict=True)
    return known.mapped(block_diag(*matrices), np.concatenate(offsets))


def _recoding(old: Column, new: Column) -> tuple[Array, Array]:
    """A column's new scores are this matrix times its old ones, plus this offset."""
    if bool(old.levels) != bool(new.levels):
        raise InputError(
            f"The covariate {new.name!r} holds numbers in some chunks and labels in others. "
            f"Give it one type, or declare it categorical with {Remedy.declare([new.name], 'categorical')}."
        )
    if not new.levels:
        return np.eye(1), np.zeros(1)
    codes = as_codes(np.array(old.levels, dtype=object), new.levels)
    scores = (codes == np.arange(1, len(new.levels))[:, None]).astype(float)
    return scores[:, 1:] - scores[:, :1], scores[:, 0]
