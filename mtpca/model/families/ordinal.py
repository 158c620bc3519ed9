"""X counts the cut points under W + N(0, 1).

The cut points average zero, so that μ is identified and two levels give the Bernoulli family.
The auxiliary parameters are the logs of the gaps between them.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from mtpca.model.families.base import Margin, Moments, Terms, shared_variance
from mtpca.model.families.levels import Levels, inner_share, threshold_margin
from mtpca.model.families.priors import default
from mtpca.model.kernels import forms
from mtpca.support.numerics.arrays import Array
from mtpca.support.numerics.normal import LOG_SQRT_2PI

# Stands for the outer cut points: infinity times a zero density would be NaN.
FAR = 1e8


class Ordinal(Levels):
    name = "ordinal"
    aux_names = ("cut_points",)
    aux_priors = (default("log_cut_gap", 0.0, 1.0),)
    ordered = True

    def n_aux(self, n_levels: int) -> int:
        return n_levels - 2

    def natural(self, aux: Array) -> Array:
        cuts = np.concatenate([np.zeros((1, *aux.shape[1:])), np.exp(aux).cumsum(0)])
        return cuts - cuts.mean(0)

    def named(self, aux: Array) -> dict[str, Array]:
        return {"cut_points": self.natural(aux)}

    def _ends(self, x: Array, aux: Array) -> tuple[Array, Array]:
        """The cut points under and over each cell."""
        cuts = np.pad(self.natural(aux)[..., 0].T, [(0, 0), (1, 1)], constant_values=(-FAR, FAR))
        places = x.astype(int) + cuts.shape[1] * np.arange(len(cuts))[:, None]
        return cuts.take(places), cuts.take(places + 1)

    def _interval(self, x: Array, w: Array, aux: Array) -> tuple[Array, Array, Array, Array, Array]:
        """A cell's interval less w, its log probability, and the density at each end over that."""
        lower, upper = (end - w for end in self._ends(x, aux))
        # Reflect into the left tail, where Φ keeps its precision.
        near, far = special.log_ndtr(np.minimum(upper, -lower)), special.log_ndtr(np.minimum(lower, -upper))
        value = near + np.log(-np.expm1(np.minimum(far - near, -1e-100)))
        at_lower, at_upper = (
            np.exp(np.minimum(-0.5 * end**2 - LOG_SQRT_2PI - value, 50)) for end in (lower, upper)
        )
        return lower, upper, value, at_lower, at_upper

    def terms(self, x: Array, w: Array, aux: Array) -> Terms:
        lower, upper, value, at_lower, at_upper = self._interval(x, w, aux)
        slope = at_lower - at_upper
        return Terms(value, slope, np.clip(slope**2 + upper * at_upper - lower * at_lower, 0, 1))

    def pieces(self, x: Array, aux: Array) -> list[forms.Piece]:
        return [forms.Piece(forms.INTERVAL, *self._ends(x, aux))]

    def aux_slopes(self, x: Array, w: Array, aux: Array) -> Array:
        at_lower, at_upper = self._interval(x, w, aux)[3:]
        slopes = np.empty((len(aux), *w.shape))
        for gap, log_gap in enumerate(aux):
            # Widening a gap lifts the cut points above it, and centring then lowers them all.
            centring = (len(aux) - gap) / (len(aux) + 1)
            slopes[gap] = np.exp(log_gap) * (
                ((x > gap) - centring) * at_upper - ((x > gap + 1) - centring) * at_lower
            )
        return slopes

    def guess(self, x: Array) -> Array:
        return np.zeros_like(x)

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
