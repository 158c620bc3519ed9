"""The latent correlation of every pair of variables, solved as whole arrays."""

from __future__ import annotations

import numpy as np
from scipy import special

from mtpca.data.sums import Sums
from mtpca.support.numerics import normal
from mtpca.support.numerics.arrays import Array, Indices, Mask
from mtpca.support.numerics.roots import increasing_root
from mtpca.support.threads import ordered_map

# Pairs solved together: their series must fit in cache.
BATCH = 8192
ALMOST_ONE = 1 - 1e-9


def latent_correlation(sums: Sums, coefficients: Array, indicator: Mask) -> Array:
    """The correlation of the standard normals behind each pair of stabilised values, (p, p).

    `coefficients` holds each variable's Hermite coefficients as a column.
    """
    # Where either value is linear in its normal, Mehler's series has one term.
    correlation = np.clip(sums.covariance / np.outer(coefficients[0], coefficients[0]), -1, 1)
    curved = np.flatnonzero(coefficients[1:].any(0))
    first, second = (curved[side] for side in np.triu_indices(len(curved), 1))
    binary = indicator[first] & indicator[second]
    covariance, means, counts = sums.covariance, sums.pair_mean, sums.pair_count

    def solved(batch: tuple[Indices, Indices]) -> Array:
        j, k = batch
        if indicator[j[0]] and indicator[k[0]]:
            return _tetrachoric(means[j, k], means[k, j], covariance[j, k], counts[j, k])
        return mehler(coefficients[:, j] * coefficients[:, k], covariance[j, k])

    batches = _batches(first[~binary], second[~binary]) + _batches(first[binary], second[binary])
    for (j, k), found in zip(
        batches, (ordered_map if len(batches) > 2 else map)(solved, batches), strict=True
    ):
        correlation[j, k] = correlation[k, j] = found
    np.fill_diagonal(correlation, 1)
    return correlation


def _batches(first: Indices, second: Indices) -> list[tuple[Indices, Indices]]:
    return [(first[i : i + BATCH], second[i : i + BATCH]) for i in range(0, len(first), BATCH)]


def mehler(series: Array, covariance: Array) -> Array:
    """Solve covariance = Σ series[m − 1] ρ^m for ρ in [−1, 1]."""
    degree = np.arange(1.0, len(series) + 1)

    def gap(rho: Array, which: Indices) -> tuple[Array, Array]:
        terms = np.vander(rho, len(series), increasing=True).T * series[:, which]
        return rho * terms.sum(0) - covariance[which], degree @ terms

    return increasing_root(gap, covariance / series[0], bound=1.0)


def _tetrachoric(share_j: Array, share_k: Array, covariance: Array, count: Array) -> Array:
    """With an empty cell of the 2 × 2 table moved in by a quarter of a row."""
    quarter = 0.25 / np.maximum(count, 1)
    varies = (np.minimum(share_j, share_k) > quarter) & (np.maximum(share_j, share_k) < 1 - quarter)
    share_j, share_k = np.where(varies, share_j, 0.5), np.where(varies, share_k, 0.5)
    low, high = np.maximum(0, share_j + share_k - 1), np.minimum(share_j, share_k)
    # The move never crosses independence, or two rare events that never meet would look attracted.
    independent = share_j * share_k
    low, high = np.minimum(low + quarter, independent), np.maximum(high - quarter, independent)
    both = np.clip(covariance * varies + independent, low, high)
    return binary_root(special.ndtri(share_j), special.ndtri(share_k), both, ALMOST_ONE)


def binary_root(h: Array, k: Array, both: Array, bound: Array | float) -> Array:
    """Solve Φ₂(h, k; ρ) = both within ±bound, or give the end that comes closest."""

    def gap(rho: Array, which: Indices) -> tuple[Array, Array]:
        at = h[which], k[which], rho
        return normal.bivariate_cdf(*at) - both[which], normal.bivariate_density(*at)

    linear = (both - special.ndtr(h) * special.ndtr(k)) / (normal.density(h) * normal.density(k))
    return increasing_root(gap, np.tanh(np.clip(linear, -1.5, 1.5)), bound)
