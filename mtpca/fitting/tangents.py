"""The ways in which a factor model's correlations Σ = PΦP' + Ψ can move.

Each parameter moves Σ by ab' + ba', for two vectors out of a short list: a loading by its variable and its
factor's column of PΦ, a correlation by two columns of P, a noise or a pair by two variables. So no matrix of
p² rows is needed. Two moves A and B have the product ½ tr WAWB, which for W = Σ⁻¹ is their information.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mtpca.fitting.parameter_map import Pattern
from mtpca.support.numerics.arrays import Array, Indices, Mask

# An eigenvalue of the scaled products under this is zero.
SINGULAR = 1e-10


class Tangents(NamedTuple):
    vectors: Array  # (p, any) the variables, the columns of PΦ, those of P, and any row effect
    first: Indices  # (moves,) each move's two vectors
    second: Indices

    @classmethod
    def of(
        cls, loadings: Array, correlation: Array, pattern: Pattern, unknown: Mask, effect: Array
    ) -> Tangents:
        """Loadings come first, then tied pairs. A correlation that is `unknown` counts as a parameter."""
        (p, d), on = loadings.shape, pattern.correlated
        moves = [
            np.argwhere(pattern.loadings * ~pattern.tied) + np.array([0, p]),
            *(np.flatnonzero(members)[None] for members in pattern.loadings.T[pattern.tied]),
            np.argwhere(np.tril(np.outer(on, on), -1)) + p + d,
            np.full((effect.shape[1], 2), p + 2 * d),
            np.argwhere(np.triu(unknown) | np.eye(p, dtype=bool)),
        ]
        return cls(np.hstack([np.eye(p), loadings @ correlation, loadings, effect]), *np.vstack(moves).T)

    @classmethod
    def generic(cls, pattern: Pattern, unknown: Mask, sized: Mask) -> Tangents:
        """At values with no coincidence among them, where the rank is the pattern's own."""
        rng, (p, d) = np.random.default_rng(0), pattern.loadings.shape
        root = np.eye(d) + rng.normal(0, 0.5 / d**0.5, (d, d)) * np.outer(*[pattern.correlated] * 2)
        effect = (sized * rng.normal(size=p))[:, None][:, : int(sized.any())]
        loadings = rng.uniform(0.3, 1.5, (p, d)) * rng.choice([-1, 1], (p, d)) * pattern.loadings
        return cls.of(loadings, root @ root.T, pattern, unknown, effect)

    def products(self, weight: Array, other: Tangents | None = None) -> Array:
        """(moves, other moves)"""
        inner, (_, a, b), (_, c, d) = self.vectors.T @ weight @ self.vectors, self, other or self
        return inner[np.ix_(a, c)] * inner[np.ix_(b, d)] + inner[np.ix_(a, d)] * inner[np.ix_(b, c)]

    def squares(self, weight: Array) -> Array:
        """(moves,) The diagonal of `products`."""
        inner, (_, a, b) = self.vectors.T @ weight @ self.vectors, self
        return inner[a, a] * inner[b, b] + inner[a, b] ** 2

    def along(self, weight: Array, change: Array) -> Array:
        """(..., moves) Each move's product with changes to Σ, which are (..., p, p)."""
        weighted = weight @ self.vectors
        return (weighted.T @ change @ weighted)[..., self.first, self.second]

    def change(self, steps: Array) -> Array:
        """(..., p, p) What steps along the moves, which are (..., moves), do to Σ."""
        pairs = np.zeros((self.vectors.shape[1],) * 2 + steps.shape[:-1])
        np.add.at(pairs, (self.first, self.second), np.moveaxis(steps, -1, 0))
        half = self.vectors @ np.moveaxis(pairs, (0, 1), (-2, -1)) @ self.vectors.T
        return half + half.swapaxes(-1, -2)

    def split(self, weight: Array) -> tuple[Array, Array]:
        """R, where RR' inverts the products; and the combinations of moves that change nothing."""
        products = self.products(weight)
        size = np.sqrt(products.diagonal().clip(1e-300))
        values, vectors = np.linalg.eigh(products / np.outer(size, size))
        kept = values > SINGULAR
        return vectors[:, kept] / np.sqrt(values[kept]) / size[:, None], vectors[:, ~kept]
