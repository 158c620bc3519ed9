"""Normal probabilities of whole arrays, which take most of a likelihood fit's time in numpy."""

from __future__ import annotations

from mtpca.model.kernels.compiling import kernel
from mtpca.model.kernels.elementary import interval, log, tail
from mtpca.support.numerics.arrays import Array


@kernel
def tails(t: Array, value: Array, hazard: Array, curvature: Array) -> None:
    """Fill the last three, as `normal.log_cdf_terms` gives them."""
    for i in range(len(t)):
        head, rest, hazard[i], curvature[i] = tail(t[i])
        value[i] = head + log(rest)


@kernel
def intervals(lower: Array, upper: Array, w: Array, out: Array) -> None:
    """`w` is (nodes, cells). Fill `out`, (4, nodes, cells), as `probit.interval` gives it."""
    for q in range(len(w)):
        at, value, at_lower, at_upper, curvature = w[q], out[0, q], out[1, q], out[2, q], out[3, q]
        for i in range(len(at)):
            head, rest, at_lower[i], at_upper[i], curvature[i] = interval(lower[i] - at[i], upper[i] - at[i])
            value[i] = head + log(rest)
