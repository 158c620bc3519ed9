"""What a fit adjusted for, in words and as a table."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mtpca.data.table.schema import COVARIATE, EXPOSURE
from mtpca.results.model import Model
from mtpca.results.naming import variable_labels
from mtpca.support.errors import InputError
from mtpca.support.numerics.arrays import Array

if TYPE_CHECKING:
    import xarray as xr


def adjustment_sentences(model: Model) -> list[str]:
    schema, sentences = model.schema, []
    if covariates := schema.with_role(COVARIATE):
        named = (c.name + (f" (against {c.levels[0]})" if c.levels else "") for c in covariates)
        sentences.append(f"The components are adjusted for {', '.join(named)}.")
    sentences += [f"Counts have the logarithm of {c.name} as an offset." for c in schema.with_role(EXPOSURE)]
    if model.settings.size_factor:
        deviation = model.solution.parameters.size_deviation
        sentences.append(
            f"A row's counts share a normal size effect, with a standard deviation of {deviation:.2f} "
            "on the log scale."
        )
    return sentences


def uncounted_rows(model: Model) -> list[str]:
    """The rows that are not in the sample size."""
    known = " or ".join(column.name for column in model.schema.known)
    reasons = {"no value in any variable": model.n_unanswered, f"no value for {known}": model.n_dropped}
    return [
        f"{n:,} further row{'s' * (n > 1)} had {reason}, and {'were' if n > 1 else 'was'} left out."
        for reason, n in reasons.items()
        if n
    ]


def coefficient_bounds(model: Model, intervals: xr.Dataset | None) -> Array:
    """(3, p, q) The coefficients, and the ends of their intervals or NaN."""
    estimate = model.solution.covariate_coefficients
    if intervals is None:
        return np.stack([estimate, estimate * np.nan, estimate * np.nan])
    theirs = getattr(intervals, "data_vars", {}).get("coefficients")
    if theirs is None or theirs.shape != estimate.shape or not np.allclose(theirs, estimate):
        raise InputError(
            "These are not the intervals of this fit's coefficients. "
            "Pass what mtpca.intervals(fit, X) or mtpca.bootstrap(fit, X) gives for it."
        )
    return np.stack([estimate, intervals["coefficients_lower"], intervals["coefficients_upper"]])


def coefficient_caption(intervals: xr.Dataset | None) -> str:
    kind = "posterior " * (intervals is not None and "n_draws" in intervals.attrs)
    level = "" if intervals is None else f", with {100 * intervals.attrs['level']:g}% {kind}intervals"
    return f"Coefficients on the latent scale, for one unit of each covariate{level}:"


def coefficient_table(model: Model, intervals: xr.Dataset | None = None) -> pd.DataFrame:
    """As text, to three significant digits of the largest number in a cell."""

    def text(numbers: Array) -> str:
        places = int(np.clip(2 - np.floor(np.log10(np.nanmax(np.abs(numbers)) or 1)), 0, 20))
        estimate, lower, upper = (f"{number:z.{places}f}" for number in numbers)
        if intervals is None:
            return estimate
        return f"{estimate} (undetermined)" if np.isnan(numbers[1]) else f"{estimate} ({lower}, {upper})"

    cells = [
        [text(numbers) for numbers in row] for row in coefficient_bounds(model, intervals).transpose(1, 2, 0)
    ]
    return pd.DataFrame(
        cells, pd.Index(variable_labels(model), name="variable"), model.schema.covariate_names
    )
