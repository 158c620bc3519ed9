"""The estimator of Heinonen and Virta (2026), as their text gives it.

Types 1 to 4 are the Gaussian, exponential, Poisson and Bernoulli columns. Moments divide by n.
With gaps, a pair's formula uses the rows that the pair shares.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mtpca.data.sums import Sums
from mtpca.fitting.pairs import binary_root
from mtpca.model.cells import Block, by_variable
from mtpca.support.errors import listing, warn
from mtpca.support.numerics.arrays import Array, Indices
from mtpca.support.numerics.normal import density
from mtpca.support.remedies import Remedy

# A moment this small beside its terms is an exact zero that rounding has blurred.
ROUNDING = 1e-10
# The share of binary pairs without a root that earns a warning.
MANY_ROOTLESS = 0.25


class Estimate(NamedTuple):
    mean: Array  # μ̂, in the columns' own units
    covariance_root: Array  # eigenvectors of Σ̂ times the roots of its clipped eigenvalues, falling
    noise_variance: float  # τ²


class Pair(NamedTuple):
    """Sample moments of pairs (X, Y), where X's type comes no later than Y's."""

    x: Array
    y: Array
    covariance: Array

    @property
    def xy(self) -> Array:
        product = self.covariance + self.x * self.y
        return np.where(product > ROUNDING * self.x * self.y, product, 0)

    @property
    def probit(self) -> Array:
        return ndtri(_share(self.y))

    @property
    def probit_scale(self) -> Array:
        return np.sqrt(1 + self.probit**2)

    @property
    def tilted_probit(self) -> Array:
        return ndtri(_share(self.xy / self.x))


def _share(share: Array) -> Array:
    return np.where(share < ROUNDING, 0, np.where(share > 1 - ROUNDING, 1, share))


# Theorem 1: (μ̂, σ̂²) from a column's mean and variance. τ² is taken off type 1 later.


def _gaussian(mean: Array, variance: Array) -> tuple[Array, Array]:
    return mean, variance


def _exponential(mean: Array, variance: Array) -> tuple[Array, Array]:
    log_half_square = np.log((variance + mean**2) / 2)
    return log_half_square / 2 - 2 * np.log(mean), log_half_square - 2 * np.log(mean)


def _poisson(mean: Array, variance: Array) -> tuple[Array, Array]:
    excess = variance + mean**2 - mean
    excess = np.where(excess > ROUNDING * mean, excess, 0)
    return 2 * np.log(mean) - np.log(excess) / 2, np.log(excess) - 2 * np.log(mean)


def _bernoulli(mean: Array, variance: Array) -> tuple[Array, Array]:
    probit = ndtri(_share(mean))
    return probit * np.sqrt(1 + probit**2), probit**2


MARGINS = {"gaussian": _gaussian, "exponential": _exponential, "poisson": _poisson, "bernoulli": _bernoulli}


# Theorem 1: σ̂ of a pair. Two binary columns have no formula.


def _log_ratio(m: Pair) -> Array:
    return np.log(m.xy) - np.log(m.x) - np.log(m.y)


def _two_binary(m: Pair) -> Array:
    """The root of the paper's equation (3) within ±σ̂σ̂′, or the end of that interval which comes closest."""
    h, k = ndtri(_share(m.x)), m.probit
    scale = np.sqrt((1 + h**2) * (1 + k**2))
    known = np.isfinite(scale)
    covariance = np.full(scale.shape, np.nan)
    covariance[known] = (
        binary_root(h[known], k[known], m.xy[known], (np.abs(h * k) / scale)[known]) * scale[known]
    )
    return covariance


PAIRS: dict[tuple[str, str], Callable[[Pair], Array]] = {
    ("gaussian", "gaussian"): lambda m: m.covariance,
    ("gaussian", "exponential"): lambda m: -m.covariance / m.y,
    ("gaussian", "poisson"): lambda m: m.covariance / m.y,
    ("gaussian", "bernoulli"): lambda m: m.covariance * m.probit_scale / density(m.probit),
    ("exponential", "exponential"): _log_ratio,
    ("exponential", "poisson"): lambda m: -_log_ratio(m),
    ("exponential", "bernoulli"): lambda m: m.probit_scale * (m.probit - m.tilted_probit),
    ("poisson", "poisson"): _log_ratio,
    ("poisson", "bernoulli"): lambda m: m.probit_scale * (m.tilted_probit - m.probit),
    ("bernoulli", "bernoulli"): _two_binary,
}


@np.errstate(divide="ignore", invalid="ignore")
def theorem_one(blocks: Sequence[Block], sums: Sums) -> tuple[Array, Array]:
    """μ̂ and Σ̂, with τ² still on the Gaussian diagonal. An entry is not finite where its formula is not."""
    types = {block.family.name: block.variables for block in blocks}
    mean, covariance = np.empty(len(sums.shift)), np.empty_like(sums.covariance)
    for (first, second), formula in PAIRS.items():
        if first in types and second in types:
            j, k = _pairs(types[first], types[second])
            moments = Pair(sums.pair_mean[j, k], sums.pair_mean[k, j], sums.covariance[j, k])
            covariance[j, k] = covariance[k, j] = np.where(
                sums.pair_count[j, k] > 0, formula(moments), np.nan
            )
    for name, j in types.items():
        mean[j], covariance[j, j] = MARGINS[name](sums.pair_mean[j, j], sums.covariance[j, j])
    return mean, covariance


def _pairs(first: Indices, second: Indices) -> tuple[Indices, Indices]:
    if first is second:
        j, k = np.triu_indices(len(first), 1)
        return first[j], first[k]
    return np.repeat(first, len(second)), np.tile(second, len(first))


def estimate(
    blocks: Sequence[Block],
    sums: Sums,
    n_components: int,
    scale: Array,
    noise: str | float,
    names: Sequence[str],
) -> Estimate:
    families = by_variable(blocks, (block.family.name for block in blocks))
    mean, covariance = theorem_one(blocks, sums)
    _mend_margins(mean, covariance, sums, families == "bernoulli", names)
    _warn_of_rootless(covariance, np.flatnonzero(families == "bernoulli"), names)
    _mend_pairs(covariance, names)
    covariance /= np.outer(scale, scale)
    gaussian = np.flatnonzero(families == "gaussian")
    if isinstance(noise, str):
        noise = _shared_noise(
            covariance[np.ix_(gaussian, gaussian)], n_components, [names[j] for j in gaussian.tolist()]
        )
    covariance[gaussian, gaussian] -= noise
    values, vectors = np.linalg.eigh(covariance)
    return Estimate(mean, (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1], noise)


def _shared_noise(covariance: Array, n_components: int, names: Sequence[str]) -> float:
    """The mean of the p₁ − d smallest eigenvalues of the Gaussian columns' covariance."""
    if not names:
        return np.nan
    values = np.linalg.eigvalsh(covariance)
    if len(values) > n_components:
        noise = values[:-n_components].mean()
    else:
        noise = values[0] if len(values) > 1 else values[0] / 2
        warn(
            f"The paper's τ² needs more Gaussian columns than components, and there are only "
            f"{listing(names)}. It was set to their covariance's smallest eigenvalue (half the variance, "
            f"for one). Give {Remedy('noise')} if it is known."
        )
    return float(max(noise, 1e-6 * covariance.diagonal().min()))


# Where the text gives no finite value


def _mend_margins(
    mean: Array, covariance: Array, sums: Sums, binary: np.ndarray, names: Sequence[str]
) -> None:
    lost = np.flatnonzero(~np.isfinite(covariance.diagonal()))
    if not len(lost):
        return
    quarter = 0.25 / np.maximum(sums.observed[lost], 1)
    average = np.maximum(sums.pair_mean[lost, lost], quarter)
    mean[lost] = np.where(binary[lost], ndtri(np.minimum(average, 1 - quarter)), np.log(average))
    covariance[lost, lost] = 0
    warn(
        f"The paper's latent variance has no finite value for {listing(names[j] for j in lost.tolist())}, "
        "as with a count that is only 0 or 1. It was set to zero. "
        f"Such a column is better declared bernoulli, with {Remedy('families')}."
    )


def _mend_pairs(covariance: Array, names: Sequence[str]) -> None:
    j, k = np.nonzero(~np.isfinite(covariance))
    if not len(j):
        return
    deviation = np.sqrt(np.maximum(covariance.diagonal(), 0))
    covariance[j, k] = np.nan_to_num(np.sign(covariance[j, k])) * deviation[j] * deviation[k]
    pairs = (f"{names[a]} with {names[b]}" for a, b in np.c_[j, k].tolist() if a < b)
    warn(
        f"The paper's covariance has no finite value for {listing(pairs)}, as with two counts never "
        "positive together. An infinite one was cut to ±σσ′ and an undefined one set to zero. "
        f"{Remedy('method', 'moments')} needs neither."
    )


def _warn_of_rootless(covariance: Array, binary: Indices, names: Sequence[str]) -> None:
    j, k = _pairs(binary, binary)
    on_edge = np.abs(covariance[j, k]) >= np.sqrt(covariance[j, j] * covariance[k, k]) * (1 - 1e-7)
    if len(j) and on_edge.mean() > MANY_ROOTLESS:
        most = np.argsort(-np.bincount(np.r_[j[on_edge], k[on_edge]]), kind="stable")[:3]
        warn(
            f"{on_edge.mean():.0%} of the binary pairs have no root within the paper's interval and end on "
            f"its edge, most often with {listing(names[i] for i in most if i in binary)}. The paper's "
            f"constraint leaves a balanced binary column no variance. "
            f"{Remedy('method', 'moments')} has no such constraint."
        )
