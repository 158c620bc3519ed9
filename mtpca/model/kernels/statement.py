"""How a family states its density for the compiler. Importing this does not load numba."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from mtpca.support.numerics.arrays import Array

Aux = tuple[float, ...]
# The log density, up to a constant, is the first number plus the log of the second. That one is usually 1;
# it lets several cells share a logarithm, so it must lie between 1e-30 and 1e30. Then come the slope in W,
# minus the second derivative or zero if that is negative, and the slopes in the auxiliary parameters.
CellTerms = tuple[float, float, float, float, Aux]
# Of a cell's two numbers, W, e^W and the auxiliary parameters.
Cell = Callable[[float, float, float, float, Aux], CellTerms]


class Kernel(NamedTuple):
    """A block's compiled density: a function of one cell, and each cell's two numbers for it.

    `cell` is plain Python, and must be finite where its first three arguments are zero. It may branch. What
    depends on the cell must use `kernels.exp` and the like, which vectorise. What depends on the auxiliary
    parameters alone is computed once for all rows, and may use `math.exp` and `math.sqrt` too.
    """

    cell: Cell | None
    x: Array
    marks: Array | float = 0.0
    n_aux: int = 0  # how many `cell` reads
    # The most by which a cell multiplies an exponential or a logarithm, whose rounding grows with it.
    multiplier: float | np.floating = 0.0
    # A further term that W does not enter, which the sampler takes once for each distinct `x`.
    # It is written like `cell`, and its second number is how often that value occurs.
    without_w: Cell | None = None
    # Whole loops that replace those around `cell`, by their names in `loops.py`. Only with its own `gradient`
    # may a kernel's numbers depend on the auxiliary parameters: that loop gets the cells as they are.
    loops: Mapping[str, Callable[..., float]] = MappingProxyType({})
