"""The few shapes that a cell's log density takes as a function of t = scale × W + shift, up to a constant.

Each has two numbers for each cell, a and b, and is flat when both are zero. That is how a cell is left out.
"""

from __future__ import annotations

from typing import NamedTuple

from mtpca.support.numerics.arrays import Array, Mask

SQUARE = 0  # −b (a − t)² / 2
RATE = 1  # a t − b eᵗ
ODDS = 2  # a t − b log(1 + eᵗ)
EXTRA_ZERO = 3  # b log(a + exp(−eᵗ))
TAIL = 4  # log Φ(a + b t)
INTERVAL = 5  # log(Φ(b − t) − Φ(a − t))
SOFTMAX = 6  # Σ a t − b log Σ eᵗ, with sums over the block's variables


class Piece(NamedTuple):
    """One term of a block's log density. `a` and `b` broadcast to (k, rows), and `shift` to (k, 1)."""

    form: int
    a: Array | float
    b: Array | float
    scale: float = 1.0
    shift: Array | float = 0.0

    def only(self, cells: Mask) -> Piece:
        return self._replace(a=self.a * cells, b=self.b * cells)
