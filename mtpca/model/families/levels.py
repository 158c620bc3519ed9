"""What the families of columns with levels share."""

from __future__ import annotations

import numpy as np
from scipy import special

from mtpca.model.families.base import Family, Margin, Moments, shared_variance
from mtpca.support.numerics import normal
from mtpca.support.numerics.arrays import Array, Mask

# The share of the prior's pull that an even split feels in the fit to the pairs.
EVEN_PULL = 0.6
# The prior, not this, keeps a probit's loading finite.
LEVEL_CAP = 0.999


class Levels(Family):
    support = "its own levels"
    discrete = True
    has_levels = True

    def holds(self, x: Array) -> Mask:
        return np.isfinite(x)

    def latent_noise(self, mean: Array, variance: Array, aux: Array) -> float:
        return 1.0

    def factors(self, moments: Moments, margin: Margin, shared: Array) -> Array:
        """What the components leave of ξ is the probit's unit variance, and that fixes the scale."""
        return shared / np.sqrt(1 - shared_variance(shared))[:, None]


def inner_share(share: Array, moments: Moments) -> Array:
    """A share kept a quarter of a row from 0 and 1, which a resample can reach."""
    least = 0.25 / np.maximum(moments.count, 1)
    return np.clip(share, least, 1 - least)


def threshold_margin(moments: Moments, shares_above: Array) -> Margin:
    """The margin of an f that counts how many thresholds ξ exceeds. `shares_above` is (thresholds, k)."""
    coefficients = normal.step_coefficients(-special.ndtri(inner_share(shares_above, moments))).sum(1)
    # An even split shows 2/π of ξ's variance, and its pairs tell more of a long loading than normal columns
    # of that reliability would. A rare level shows less, and chance alone can lift it to its cap.
    rarity = np.maximum(0, 1 - coefficients[0] ** 2 / moments.variance * np.pi / 2)
    return Margin(coefficients, spread=np.sqrt(EVEN_PULL + rarity), cap=LEVEL_CAP)
