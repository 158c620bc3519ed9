"""Posterior intervals of what a paper prints, in the dataset that `mtpca.intervals` gives."""

from __future__ import annotations

import numpy as np
import xarray as xr

from bayes.evidence.frame import CommonFrame
from bayes.posterior.alignment import own_axes
from mtpca.analysis.uncertainty.estimates import Spread, to_dataset
from mtpca.fitting.axes import own_turns
from mtpca.model.cells import with_units
from mtpca.model.draws import Draws
from mtpca.model.figures import Figures
from mtpca.results.model import Model
from mtpca.support.numerics.arrays import Array

MOST_DRAWS = 1000


def posterior_intervals(frame: CommonFrame, model: Model, level: float) -> xr.Dataset:
    """For the frame's own fit, or for the posterior's centre."""
    draws = frame.everything.take(slice(2, None)) if model.settings.sparse else frame.draws
    draws = draws.take(np.linspace(0, len(draws) - 1, min(len(draws), MOST_DRAWS)).astype(int))
    scale = _scales(model, draws)
    # No rule gives a draw a sparse fit's axes, so there the draws keep their common frame.
    turn = (
        own_axes(model, draws.factors)
        if model.settings.sparse or model.stated
        else own_turns(draws, scale, model.solution.axes, model.settings.rotation)
    )
    values = Figures.turned(draws, turn, scale).by_name()
    ends = (1 - level) / 2, (1 + level) / 2
    spreads = {name: Spread(each.std(0), *np.quantile(each, ends, axis=0)) for name, each in values.items()}
    selected = np.full(draws.factors.shape[1:], np.nan if model.settings.sparse else 1.0)
    return to_dataset(model, frame.sums, spreads, selected, {"level": level, "n_draws": len(draws)})


def _scales(model: Model, draws: Draws) -> Array:
    """(draws, p) Each draw standardises a column by its own standard deviation, as each resample does."""
    deviation = 1 / np.abs(draws.standardizer)
    scaled = with_units(model.schema.blocks) & model.settings.standardize
    return model.solution.scale * np.where(scaled, deviation / deviation.mean(0), 1.0)
