"""A fit's loadings beside the posterior's and the moments', and the zeros that the posterior rejects."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from bayes.evidence.agreement import Agreement
from bayes.evidence.judgement import Judgement
from mtpca.results.concerns.tolerances import LOADING
from mtpca.results.model import Model
from mtpca.support.numerics.arrays import Array

ENDS = 0.025, 0.975
# A zeroed loading is clearly not zero if this much of its posterior lies beyond the correlation below.
CLEAR_SHARE, CLEAR_CORRELATION = 0.975, 0.1


def _with_the_fits_baselines(model: Model, draws: Array) -> Array:
    """A softmax cannot see a shift of all its levels. Shift so that those the fit zeroes average zero."""
    draws, zero = draws.copy(), model.solution.axes.components.T == 0
    for block in model.schema.blocks:
        if block.family.joint:
            at = block.variables
            draws[:, at] -= (draws[:, at] * zero[at]).sum(1, keepdims=True) / np.maximum(zero[at].sum(0), 1)
    return draws


def loadings_frame(
    model: Model, draws: Array, found: Agreement, bootstrap: xr.Dataset | None
) -> pd.DataFrame:
    draws, correlations = (_with_the_fits_baselines(model, each) for each in (draws, found.correlations))
    draws /= np.linalg.norm(draws, axis=1, keepdims=True)
    lower, upper = np.quantile(draws, ENDS, axis=0)
    estimate = model.solution.axes.components.T
    beyond = np.maximum(*((sign * correlations > CLEAR_CORRELATION).mean(0) for sign in (1, -1)))
    columns = {
        "estimate": estimate,
        "posterior_mean": draws.mean(0),
        "lower": lower,
        "upper": upper,
        "congruence": np.broadcast_to(found.components["congruence"].to_numpy(), estimate.shape),
        "wrongly_zero": (estimate == 0) & model.settings.sparse & (beyond > CLEAR_SHARE),
    }
    index = pd.MultiIndex.from_product(
        [model.schema.variable_names, model.component_names], names=["variable", "component"]
    )
    frame = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
    if bootstrap is not None:
        for end in ("lower", "upper"):
            frame[f"bootstrap_{end}"] = bootstrap[f"loadings_{end}"].transpose(*index.names).to_series()
    return frame


def beside_the_moments(judgement: Judgement) -> pd.DataFrame:
    """Standardised loadings: of the moment estimate if one was kept, of the fit, and of the posterior."""
    figures = judgement.figures.query("figure == 'standardised loading'").set_index(["variable", "component"])
    table, model = figures[["fit", "posterior", "lower", "upper"]].copy(), judgement.frame.model
    if model.solution.moment_loadings is not None and not model.from_posterior:
        table.insert(0, "moments", model.solution.moment_loadings.T.ravel())
    return table


def moments_remark(table: pd.DataFrame) -> str:
    """Of `beside_the_moments`, if it has them."""
    moments, fit = ((table[name] - table["posterior"]).abs() for name in ("moments", "fit"))
    return (
        f"The moment estimate's standardised loadings are at most {moments.max():.3f} from the posterior's: "
        f"{(moments > LOADING).sum():,} of {len(table):,} are over {LOADING}. The final fit's are at most "
        f"{fit.max():.3f} from them."
    )
