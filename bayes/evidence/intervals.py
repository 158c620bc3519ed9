"""Posterior intervals of what a paper prints, in the dataset that `mtpca.intervals` gives."""

from __future__ import annotations

import numpy as np
import xarray as xr

from bayes.evidence.frame import CommonFrame
from bayes.model.draws import Draws
from mtpca.analysis.uncertainty.estimates import Spread, to_dataset
from mtpca.fitting.axes import match_axes
from mtpca.model.cells import with_units
from mtpca.model.standardized import column_weights, explained_ratio
from mtpca.results.model import Model
from mtpca.support.numerics.arrays import Array

MOST_DRAWS = 1000


def posterior_intervals(frame: CommonFrame, model: Model, level: float) -> xr.Dataset:
    """For the frame's own fit, or for the posterior's centre."""
    draws = frame.everything.take(slice(2, None)) if model.settings.sparse else frame.draws
    draws = draws.take(np.linspace(0, len(draws) - 1, min(len(draws), MOST_DRAWS)).astype(int))
    scaled = draws.factors / _scales(model, draws)[..., None]
    turns = _matched_turns(frame, model, draws, scaled)
    pattern, latent = draws.standardized @ turns, scaled @ turns
    lengths, correlation = np.linalg.norm(latent, axis=1), np.linalg.inv(turns.swapaxes(1, 2) @ turns)
    values = {
        "loadings": latent / lengths[:, None],
        "explained_variance": lengths**2,
        "latent_mean": draws.intercept,
        "standardized_loadings": pattern,
        "communalities": draws.communalities,
        "explained_variance_ratio": explained_ratio(pattern, correlation, column_weights(draws.like.blocks)),
        "component_correlation": correlation,
        "coefficients": draws.coefficients[..., : len(model.schema.covariate_names)],
    }
    ends = (1 - level) / 2, (1 + level) / 2
    spreads = {name: Spread(each.std(0), *np.quantile(each, ends, axis=0)) for name, each in values.items()}
    selected = np.full(pattern.shape[1:], np.nan if model.settings.sparse else 1.0)
    return to_dataset(model, frame.sums, spreads, selected, {"level": level, "n_draws": len(draws)})


def _scales(model: Model, draws: Draws) -> Array:
    """(draws, p) Each draw standardises a column by its own standard deviation, as each resample does."""
    deviation = 1 / np.abs(draws.standardizer)
    scaled = with_units(model.schema.blocks) & model.settings.standardize
    return model.solution.scale * np.where(scaled, deviation / deviation.mean(0), 1.0)


def _matched_turns(frame: CommonFrame, model: Model, draws: Draws, scaled: Array) -> Array:
    """(draws, d, d) What gives each draw axes of its own, in the order and with the signs of `model`'s.

    Turning the draws to the fit instead would hide how uncertain the axes are. But no rule gives a draw a
    sparse fit's axes, so there the draws keep their common frame.
    """
    if model.settings.sparse:
        return np.tile(np.eye(model.settings.n_components), (len(draws), 1, 1))
    if model.settings.rotation is None:
        turns = np.linalg.svd(scaled, full_matrices=False)[2].swapaxes(1, 2)
    else:
        turns = frame.rotations_of(draws)
    columns = scaled @ turns
    for turn, each in zip(turns, columns / np.linalg.norm(columns, axis=1, keepdims=True), strict=True):
        order, signs = match_axes(each.T, model.solution.axes.components)
        turn[:] = turn[:, order] * signs
    return turns
