"""The first three moments of some numbers, in a form that merges without loss of precision."""

from __future__ import annotations

from typing import NamedTuple

from mtpca.support.numerics.arrays import Array


class Shape(NamedTuple):
    """Weight, mean, and the sums of squared and cubed deviations."""

    weight: float = 0.0
    mean: float = 0.0
    squares: float = 0.0
    cubes: float = 0.0

    @classmethod
    def of(cls, x: Array, weights: Array | None = None) -> Shape:
        weight = float(len(x) if weights is None else weights.sum())
        if not weight:
            return cls()
        mean = float(x.sum() if weights is None else x @ weights) / weight
        deviation = x - mean
        deviation.clip(-1e90, 1e90, out=deviation)
        weighted = deviation * deviation
        if weights is not None:
            weighted *= weights
        return cls(weight, mean, float(weighted.sum()), float(weighted @ deviation))

    def merged(self, other: Shape) -> Shape:
        if not (self.weight and other.weight):
            return self if self.weight else other
        weight, gap = self.weight + other.weight, min(max(other.mean - self.mean, -1e90), 1e90)
        a, b = self.weight / weight, other.weight / weight
        cubes = weight * a * b * (a - b) * gap**3 + 3 * gap * (a * other.squares - b * self.squares)
        return Shape(
            weight,
            self.mean + b * gap,
            self.squares + other.squares + weight * a * b * gap**2,
            self.cubes + other.cubes + cubes,
        )

    @property
    def variance(self) -> float:
        return self.squares / self.weight if self.weight else 0.0

    @property
    def skewness(self) -> float:
        return self.cubes / self.weight / self.variance**1.5 if self.variance > 1e-200 else 0.0
