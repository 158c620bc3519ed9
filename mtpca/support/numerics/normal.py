"""Integrals over normal distributions."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import special, stats

from mtpca.support.numerics.arrays import Array

LOG_SQRT_2PI = 0.5 * np.log(2 * np.pi)
HERMITE_TERMS = 20
# Under this, Φ nears underflow and needs the slower functions made for tails.
FAR_TAIL = -25.0


def density(x: Array) -> Array:
    return np.exp(-0.5 * x * x - LOG_SQRT_2PI)


def log_cdf_terms(x: Array) -> tuple[Array, Array, Array]:
    """log Φ(x), its slope, and minus its second derivative."""
    far = x < FAR_TAIL
    near = np.maximum(x, FAR_TAIL) if far.any() else x
    probability = special.ndtr(near)
    value, hazard = np.log(probability), density(near) / probability
    curvature = hazard * (hazard + near)
    if near is not x:
        tail = x[far]
        value[far] = special.log_ndtr(tail)
        hazard[far] = np.sqrt(2 / np.pi) / special.erfcx(-tail / np.sqrt(2))
        curvature[far] = 1 - 1 / (tail**2 + 6)
    return value, hazard, curvature


def hermite(x: Array) -> Array:
    """The orthonormal Hermite polynomials of degree 0 to HERMITE_TERMS, along a new first axis."""
    values = np.ones((HERMITE_TERMS + 1, *x.shape))
    values[1] = x
    for m in range(1, HERMITE_TERMS):
        values[m + 1] = (x * values[m] - m**0.5 * values[m - 1]) / (m + 1) ** 0.5
    return values


def step_coefficients(threshold: Array) -> Array:
    """Hermite coefficients, from degree 1, of the indicator that a standard normal exceeds `threshold`."""
    degree = np.arange(1, HERMITE_TERMS + 1).reshape(-1, *[1] * threshold.ndim)
    return density(threshold) * hermite(threshold)[:-1] / np.sqrt(degree)


@cache
def gauss_hermite(points: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    return nodes, weights / weights.sum()


@cache
def even_grid(points: int) -> tuple[Array, Array]:
    """The trapezoid rule, which beats Gauss–Hermite on a function with one sharp bend."""
    nodes = np.linspace(-8, 8, points)
    return nodes, density(nodes) / density(nodes).sum()


@cache
def even_quantiles(points: int) -> Array:
    """Equally likely values of a standard normal, stretched to unit variance."""
    quantiles = special.ndtri((np.arange(points) + 0.5) / points)
    return quantiles / quantiles.std()


def sobol(dimension: int, points: int) -> Array:
    """A fixed, evenly spread sample of the open unit cube, (dimension, points)."""
    return np.clip(stats.qmc.Sobol(dimension, seed=0).random(points).T, 1e-12, 1 - 1e-12)


@cache
def even_sample(dimension: int, points: int) -> Array:
    """A fixed standard normal sample, (dimension, points), whose first three moments are exact."""
    half = special.ndtri(sobol(dimension, max(points // 2, 1 << dimension.bit_length())))
    half = np.linalg.solve(np.linalg.cholesky(half @ half.T / half.shape[1]), half)
    return np.hstack([half, -half])


def bivariate_cdf(h: Array, k: Array, rho: Array) -> Array:
    """Φ₂(h, k; ρ) for |ρ| < 1, elementwise, by Owen's T function."""
    h, k = (np.where(np.abs(limit) < 1e-12, 1e-12, limit) for limit in (h, k))
    root = np.sqrt(1 - rho**2)
    wedges = special.owens_t(h, (k / h - rho) / root) + special.owens_t(k, (h / k - rho) / root)
    return (special.ndtr(h) + special.ndtr(k) - (h * k < 0)) / 2 - wedges


def bivariate_density(h: Array, k: Array, rho: Array) -> Array:
    """φ₂(h, k; ρ), which is also the slope of Φ₂ in ρ."""
    rest = 1 - rho**2
    return np.exp((2 * rho * h * k - h * h - k * k) / (2 * rest)) / (2 * np.pi * np.sqrt(rest))
