"""X counts the cut points under W + N(0, 1).

The cut points average zero, so that μ is identified and two levels give the Bernoulli family.
The auxiliary parameters are the logs of the gaps between them.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from mtpca.model import kernels
from mtpca.model.families import probit
from mtpca.model.families.base import Compared, Margin, Moments, Terms, node_mean, shared_variance
from mtpca.model.families.levels import Levels, inner_share, threshold_margin
from mtpca.model.families.priors import default
from mtpca.model.families.regression import Regression, RoughFit
from mtpca.model.kernels.statement import Aux, CellTerms, Kernel
from mtpca.support.numerics.arrays import Array

# Stands for the outer cut points: infinity times a zero density would be NaN.
FAR = 1e8


def _cell(lower: float, upper: float, w: float, exp_w: float, aux: Aux) -> CellTerms:
    head, rest, at_lower, at_upper, curvature = kernels.interval(lower - w, upper - w)
    return head + kernels.log(rest), 1.0, at_lower - at_upper, curvature, ()


def _gradient(
    x: Array, marks: Array, w: Array, aux: Array, aux_slope: Array, n_aux: int, valued: bool
) -> float:
    """The sampler's loop. The cut points move, so each cell looks up its own."""
    # Level k lies between cuts k and k + 1, and a missing cell between the last two.
    codes, row, levels, work = x[0], w[0], n_aux + 2, np.empty((3, x.shape[1]))
    lower, upper, rests, cuts, middle = work[0], work[1], work[2], np.zeros(levels + 3), 0.0
    for k in range(2, levels):
        cuts[k] = cuts[k - 1] + math.exp(aux[0, k - 2])
        middle += cuts[k] / (levels - 1)
    cuts[0], cuts[levels], cuts[levels + 1], cuts[levels + 2] = -FAR, FAR, -FAR, FAR
    for i in range(len(row)):
        lower[i] = codes[i] if codes[i] == codes[i] else levels + 1.0
    for i in range(len(row)):
        level, centred = np.uint32(np.int32(lower[i])), row[i] + middle
        lower[i], upper[i] = cuts[level] - centred, cuts[np.uint32(level + 1)] - centred
    value, total, above = 0.0, 0.0, 0.0
    for i in range(len(row)):
        head, rests[i], lower[i], upper[i], _ = kernels.interval(lower[i], upper[i])
        value += head
    for i in range(len(row)):
        row[i] = lower[i] - upper[i]
        total += row[i]
    for k in range(levels - 1, 1, -1):
        for i in range(len(row)):
            above += upper[i] * (codes[i] == k - 1) - lower[i] * (codes[i] == k)
        above += total / (levels - 1)
        aux_slope[0, k - 2] += (cuts[k] - cuts[k - 1]) * above
    return value + kernels.sum_of_logs(rests) if valued else 0.0


class Ordinal(Levels):
    name = "ordinal"
    title = "ordinal (probit)"
    used_for = "ratings, grades and stages"
    inferred_as = "a scale"
    aux_names = ("cut_points",)
    aux_priors = (default("log_cut_gap", 0.0, 1.0),)
    ordered = True

    def n_aux(self, n_levels: int) -> int:
        return n_levels - 2

    def natural(self, aux: Array) -> Array:
        cuts = np.concatenate([np.zeros((1, *aux.shape[1:])), np.exp(aux).cumsum(0)])
        return cuts - cuts.mean(0)

    def compared(self, name: str, values: Array, mean: Array) -> Compared | None:
        return Compared(values - mean, is_position=True)

    def named(self, aux: Array) -> dict[str, Array]:
        return {"cut_points": self.natural(aux)}

    def _ends(self, x: Array, aux: Array) -> tuple[Array, Array]:
        """The cut points under and over each cell."""
        cuts = np.full((len(x), len(aux) + 3), FAR)
        cuts[:, 0], cuts[:, 1:-1] = -FAR, self.natural(aux)[..., 0].T
        places = x.astype(int) + cuts.shape[1] * np.arange(len(cuts))[:, None]
        return cuts.take(places), cuts.take(places + 1)

    def terms(self, x: Array, w: Array, aux: Array) -> Terms:
        value, at_lower, at_upper, curvature = probit.interval(*self._ends(x, aux), w)
        return Terms(value, at_lower - at_upper, curvature)

    def kernel(self, x: Array, aux: Array) -> Kernel:
        return Kernel(_cell, *self._ends(x, aux), loops={"gradient": _gradient})

    def aux_slopes(self, x: Array, w: Array, aux: Array) -> Array:
        return self._gap_slopes(x, aux, *probit.interval(*self._ends(x, aux), w)[1:3])

    def mean_aux_slopes(self, x: Array, w: Array, aux: Array, weights: Array) -> Array:
        at_ends = probit.interval(*self._ends(x, aux), w)[1:3]
        return self._gap_slopes(x, aux, *(node_mean(end, weights) for end in at_ends))

    def _gap_slopes(self, x: Array, aux: Array, at_lower: Array, at_upper: Array) -> Array:
        slopes = np.empty((len(aux), *at_lower.shape))
        for gap, log_gap in enumerate(aux):
            # Widening a gap lifts the cut points above it, and centring then lowers them all.
            centring = (len(aux) - gap) / (len(aux) + 1)
            slopes[gap] = np.exp(log_gap) * (
                ((x > gap) - centring) * at_upper - ((x > gap + 1) - centring) * at_lower
            )
        return slopes

    def guess(self, x: Array) -> Array:
        return np.zeros_like(x)

    def rough_fit(self, x: Array, regression: Regression) -> RoughFit:
        n_cuts = np.count_nonzero(np.diff(np.sort(x)), axis=1)
        return regression.ranges(regression.under, regression.up_to), n_cuts - 1

    def draw(self, rng: np.random.Generator, w: Array, aux: Array) -> Array:
        return (rng.normal(w) > self.natural(aux)).sum(0, dtype=float)

    def typical(self, w: Array, aux: Array) -> Array:
        return np.sum([special.ndtr(w - cut).mean(0) > 0.5 for cut in self.natural(aux)], axis=0, dtype=float)

    def tallies(self, x: Array, n_levels: int) -> list[Array]:
        return [(x > level).astype(float) for level in range(n_levels - 1)]

    def margin(self, moments: Moments) -> Margin:
        return threshold_margin(moments, moments.tallies)

    def calibrate(self, moments: Moments, factors: Array) -> tuple[Array, Array]:
        cuts = -special.ndtri(inner_share(moments.tallies, moments)) * np.sqrt(1 + shared_variance(factors))
        return -cuts.mean(0), np.log(np.maximum(np.diff(cuts, axis=0), 0.25 / moments.count))
