"""R-hat and bulk ESS (Vehtari and others, 2021) of many quantities at once.

ArviZ's take one quantity at a time, which would cost more than the sampling. The tests hold the two equal.
"""

from __future__ import annotations

import numpy as np
from scipy import fft, special

from bayes.machine import on_every_core
from mtpca.support.numerics.arrays import Array

PIECE = 60_000  # numbers, which stay in cache


def _normal_scores(draws: Array) -> Array:
    """Along the last two axes. A rejected move repeats a draw, so ties share their ranks."""
    flat = draws.reshape(len(draws), -1)
    order, places = flat.argsort(), np.arange(flat.shape[1])
    differs = np.diff(np.take_along_axis(flat, order, 1)) > 0
    first = np.maximum.accumulate(np.pad(differs, [(0, 0), (1, 0)]) * places, axis=1)
    from_end = np.maximum.accumulate(np.pad(differs[:, ::-1], [(0, 0), (1, 0)]) * places, axis=1)[:, ::-1]
    by_double_rank = special.ndtri((np.arange(2 * len(places) - 1) / 2 + 5 / 8) / (len(places) + 1 / 4))
    scores = np.empty_like(flat)
    np.put_along_axis(scores, order, by_double_rank[first + places[-1] - from_end], 1)
    return scores.reshape(draws.shape)


def _variances(draws: Array) -> tuple[Array, Array]:
    """Within the chains, and in all."""
    within = draws.var(2, ddof=1).mean(1)
    return within, within * (1 - 1 / draws.shape[2]) + draws.mean(2).var(1, ddof=1)


def _halves(draws: Array) -> Array:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]]).transpose(2, 0, 1).copy()


def _ess(draws: Array) -> Array:
    (_, chains, n), (within, total) = draws.shape, _variances(draws)
    size = fft.next_fast_len(2 * n, real=True)
    spectrum = fft.rfft(draws - draws.mean(2, keepdims=True), size)
    covariance = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(1), size)[:, :n] / n
    correlation = 1 - (within[:, None] - covariance) / total[:, None]
    correlation[:, 0] = 1
    # Geyer's sums of pairs, kept positive and falling.
    pairs = correlation[:, : n // 2 * 2].reshape(len(draws), -1, 2).sum(2)
    time = 2 * np.minimum.accumulate(pairs.clip(0), axis=1).sum(1) - 1
    return np.nan_to_num(chains * n / np.maximum(time, 1 / np.log10(chains * n)))


def rhat_and_ess(draws: Array) -> tuple[Array, Array]:
    """Rank-normalised split R-hat and bulk ESS of (chain, draw, quantity)."""
    if draws.shape[1] < 8:
        return np.full(draws.shape[2], np.inf), np.zeros(draws.shape[2])
    pieces = np.array_split(draws, min(draws.shape[2], -(-draws.size // PIECE)), axis=2)
    rhat, ess = np.hstack(on_every_core(_rhat_and_ess, pieces))
    return rhat, ess


@np.errstate(invalid="ignore", divide="ignore")
def _rhat_and_ess(draws: Array) -> tuple[Array, Array]:
    halves = _halves(draws)
    bulk = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    rhat = np.sqrt(np.maximum(*(total / within for within, total in map(_variances, (bulk, folded)))))
    return np.nan_to_num(rhat, nan=np.inf, posinf=np.inf), _ess(bulk)


@np.errstate(invalid="ignore", divide="ignore")
def plain_ess(draws: Array) -> Array:
    """The ESS of each quantity's mean."""
    return _ess(_halves(draws)) if draws.shape[1] >= 8 else np.zeros(draws.shape[2])
