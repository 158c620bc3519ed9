"""Match one fit's components to another's."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment

from mtpca.arrays import Array, Indices


def match_axes(components: Array, reference: Array) -> tuple[Indices, Array]:
    """The order and signs that bring `components[order] * signs[:, None]` closest to `reference`.

    Both are (d, p), with rows of length one. Nothing is rotated: that would hide how uncertain
    the axes are within their span.
    """
    cosines = reference @ components.T
    positions, order = linear_sum_assignment(np.abs(cosines), maximize=True)
    return order, np.where(cosines[positions, order] < 0, -1.0, 1.0)
