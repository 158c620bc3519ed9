"""What a covariate does to each variable."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from mtpca.plots.style import BLUE, GREY, MUTED, literal, literals, new_axes
from mtpca.results.adjustments import coefficient_bounds
from mtpca.results.naming import variable_labels
from mtpca.support.errors import InputError, unknown

if TYPE_CHECKING:
    import xarray as xr

    from mtpca.estimator import MTPCA

MOST_VARIABLES = 60


def coefficients_size(fit: MTPCA, panels: int = 1) -> tuple[float, float]:
    return max(5.0, 2.2 + 2.0 * panels), 1.5 + 0.2 * min(len(fit.coef_), MOST_VARIABLES)


def coefficients(
    fit: MTPCA, covariate: str | None = None, intervals: xr.Dataset | None = None, ax: Axes | None = None
) -> Axes:
    """Plot one covariate's coefficient for each variable.

    Positive always means larger values. A standardised Gaussian column's coefficient is divided by its
    `scale_`. A hollow point is a coefficient that has no interval.

    Parameters
    ----------
    fit : MTPCA
        A fitted model with covariates.
    covariate : str, optional
        One of `covariate_names_`. The default is the first.
    intervals : xarray.Dataset, optional
        From `mtpca.intervals` or `mtpca.bootstrap`, to draw as lines.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The matplotlib axes.

    Examples
    --------
    >>> import mtpca
    >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast", "age"]]
    >>> mtpca.plots.coefficients(mtpca.MTPCA(1, covariates="age").fit(table)).get_title()
    'age'
    """
    model, names = fit.model_, list(fit.covariate_names_)
    if not names:
        raise InputError("This fit has no covariates. Fit with covariates=[...].")
    if covariate is not None and str(covariate) not in names:
        raise unknown("covariate", covariate, names)
    a, ax = 0 if covariate is None else names.index(str(covariate)), new_axes(ax, coefficients_size(fit))
    values = coefficient_bounds(model, intervals) * (model.solution.direction / fit.scale_)[:, None]
    # The same variables for every covariate, so that panels can share their rows.
    assert model.solution.known_covariance is not None
    effect = np.abs(values[0] * np.sqrt(model.solution.known_covariance.diagonal()[: len(names)])).max(1)
    shown = np.sort(np.argsort(-effect, kind="stable")[:MOST_VARIABLES])
    estimate, lower, upper = values[:, shown, a]
    rows, bounded = np.arange(len(shown)), ~np.isnan(lower) | (intervals is None)

    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(rows, lower, upper, color=BLUE, linewidth=1.4)
    ax.plot(estimate[bounded], rows[bounded], "o", color=BLUE, markersize=4)
    ax.plot(estimate[~bounded], rows[~bounded], "o", color=MUTED, markerfacecolor="white", markersize=4)
    labels = literals(variable_labels(model))
    ax.set_yticks(rows, [labels[j] for j in shown], fontsize=9)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.grid(axis="y", color="0.93")
    ax.set_axisbelow(True)
    ax.tick_params(axis="y", length=0)
    ax.locator_params(axis="x", nbins=4)
    ax.set_title("=\n".join(literal(part, 28) for part in names[a].split("=", 1)), fontsize=9)
    ax.set_xlabel("coefficient" + f"\n({len(shown)} largest of {len(effect):,})" * (len(shown) < len(effect)))
    return ax
