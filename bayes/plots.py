"""Plots of a validation. Each takes axes, or makes them, and returns them."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from scipy import stats

from bayes.evidence.checked_fit import CheckedFit
from bayes.evidence.checks import DEVIATIONS
from mtpca.plots.style import BLUE, COLOURS, GREEN, GREY, INK, ORANGE, literal, new_axes
from mtpca.results.naming import variable_labels
from mtpca.support.errors import InputError

__all__ = ["ellipses", "loadings", "predictive", "scores", "scree"]

MOST_VARIABLES, MOST_POINTS, MOST_ELLIPSES, MOST_CHECKS = 50, 3000, 12, 25


def list_size(rows: int) -> tuple[float, float]:
    """The size of a figure that lists this many things, one under another."""
    return 7.0, 1.7 + 0.22 * rows


def _component(check: CheckedFit, number: int) -> str:
    names = check.fit.model_.component_names
    if number not in range(1, len(names) + 1):
        raise InputError(f"There is no component {number!r}. Components count from 1 to {len(names)}.")
    return names[number - 1]


def _some(count: int, most: int) -> np.ndarray:
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


def _far_apart(points: np.ndarray, most: int) -> np.ndarray:
    """Rows, each the furthest from those before it, so that their ellipses overlap little."""
    points = (points - points.mean(0)) / (points.std(0) + 1e-300)
    chosen, nearest = [int((points**2).sum(1).argmin())], np.full(len(points), np.inf)
    while len(chosen) < min(most, len(points)):
        nearest = np.minimum(nearest, ((points - points[chosen[-1]]) ** 2).sum(1))
        chosen.append(int(nearest.argmax()))
    return np.array(chosen)


def _legend_above(ax: Axes) -> None:
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False, fontsize="small")


def loadings(check: CheckedFit, component: int = 1, ax: Axes | None = None) -> Axes:
    """One component's loadings over their posterior intervals, and the bootstrap's if the check has them.

    Signs are those of the observed values, so an exponential column's loading is drawn reversed.

    Parameters
    ----------
    check : Validation
        The result of `bayes.validate`.
    component : int, default=1
        The component, counted from 1.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The matplotlib axes.

    Examples
    --------
    >>> import bayes, mtpca
    >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast"]][:150]
    >>> check = bayes.validate(mtpca.MTPCA(1).fit(table), table)
    >>> len(bayes.plots.loadings(check).get_yticklabels())
    4
    """
    name, model = _component(check, component), check.fit.model_
    table, direction = check.loadings.xs(name, level="component"), model.solution.direction
    shown = np.argsort(-table["posterior_mean"].abs().to_numpy(), kind="stable")[:MOST_VARIABLES]
    shown = np.sort(shown)
    ax = new_axes(ax, list_size(len(shown)))

    def signed(column: str) -> np.ndarray:
        return (table[column].to_numpy() * direction)[shown]

    rows, both = np.arange(len(shown)), "bootstrap_lower" in table
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(rows - 0.17 * both, signed("lower"), signed("upper"), BLUE, linewidth=3, label="posterior, 95%")
    if both:
        ax.hlines(
            rows + 0.17,
            signed("bootstrap_lower"),
            signed("bootstrap_upper"),
            GREEN,
            linewidth=3,
            label="bootstrap, 95%",
        )
    ax.plot(
        signed("estimate"), rows, "o", color=INK, markerfacecolor="white", markersize=4.5, label="quick fit"
    )
    if (wrong := table["wrongly_zero"].to_numpy()[shown]).any():
        ax.plot(signed("estimate")[wrong], rows[wrong], "X", color=ORANGE, label="zero rejected")
    labels = variable_labels(model)
    ax.set_yticks(
        rows, [literal(labels[j]) + " (reversed)" * bool(direction[j] < 0) for j in shown], fontsize="small"
    )
    ax.set_ylim(len(rows) - 0.4, -0.6)
    cut = f"\nthe {len(shown)} largest of {len(table):,}" * (len(shown) < len(table))
    ax.set_xlabel(f"loading of length one on {name}\n(positive: larger observed values){cut}")
    _legend_above(ax)
    return ax


def scores(check: CheckedFit, ax: Axes | None = None) -> Axes:
    """Each row's MAP score against its posterior mean, in each component's standard deviations.

    Parameters
    ----------
    check : Validation
        The result of `bayes.validate`.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The matplotlib axes.

    Examples
    --------
    >>> import bayes, mtpca
    >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast"]][:150]
    >>> check = bayes.validate(mtpca.MTPCA(1).fit(table), table)
    >>> bayes.plots.scores(check).get_xlabel()
    'posterior mean (standardised)'
    """
    ax, rows = new_axes(ax), check.rows.isel(observation=_some(check.rows.sizes["observation"], MOST_POINTS))
    ax.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    for (name, found), variance, colour in zip(
        check.scores.iterrows(), check.fit.explained_variance_, COLOURS, strict=False
    ):
        x, y = (rows[kind].sel(component=name) / variance**0.5 for kind in ("posterior_mean", "map"))
        ax.scatter(
            x,
            y,
            s=9,
            color=colour,
            alpha=0.5,
            linewidths=0,
            rasterized=True,
            label=f"{name}, r = {found['correlation']:.3f}",
        )
    ax.set(xlabel="posterior mean (standardised)", ylabel="MAP score of the quick fit (standardised)")
    ax.legend(frameon=False, markerscale=2)
    return ax


def ellipses(
    check: CheckedFit, components: tuple[int, int] = (1, 2), level: float = 0.9, ax: Axes | None = None
) -> Axes:
    """Rows at their posterior means, some with credible ellipses. With one component, intervals by rank.

    Parameters
    ----------
    check : Validation
        The result of `bayes.validate`.
    components : pair of int, default=(1, 2)
        The two components, counted from 1.
    level : float, default=0.9
        The probability inside each ellipse.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The matplotlib axes.

    Examples
    --------
    >>> import bayes, mtpca
    >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast"]][:150]
    >>> check = bayes.validate(mtpca.MTPCA(1).fit(table), table)
    >>> bayes.plots.ellipses(check, level=0.5).get_ylabel()
    'PC1'
    """
    ax, count = new_axes(ax), check.rows.sizes["observation"]
    points = _some(count, MOST_POINTS)
    mean, covariance = check.rows["posterior_mean"].to_numpy(), check.rows["posterior_covariance"].to_numpy()
    if mean.shape[1] == 1:
        some = _far_apart(mean, MOST_ELLIPSES)
        rank, reach = (
            stats.rankdata(mean[:, 0], "ordinal"),
            stats.norm.ppf((1 + level) / 2) * covariance[:, 0, 0] ** 0.5,
        )
        ax.errorbar(rank[some], mean[some, 0], reach[some], fmt="o", color=BLUE, markersize=3, linewidth=0.8)
        ax.plot(rank[points], mean[points, 0], ".", color=GREY, markersize=2, zorder=0)
        ax.set(
            xlabel=f"rows by rank, {len(some)} with {level:.0%} intervals",
            ylabel=literal(check.fit.component_names_[0]),
        )
        return ax
    names, pair = [_component(check, number) for number in components], np.array(components) - 1
    mean = mean[:, pair]
    some, (x, y) = _far_apart(mean, MOST_ELLIPSES), mean.T
    variances, axes = np.linalg.eigh(covariance[np.ix_(some, pair, pair)])
    widths = 2 * np.sqrt(stats.chi2.ppf(level, 2) * variances.clip(0))
    angles = np.degrees(np.arctan2(axes[:, 1, 0], axes[:, 0, 0]))
    ax.scatter(x[points], y[points], s=6, color=GREY, linewidths=0, rasterized=True, label="posterior mean")
    ax.add_collection(
        EllipseCollection(
            widths[:, 0],
            widths[:, 1],
            angles,
            units="xy",
            offsets=mean[some],
            offset_transform=ax.transData,
            facecolors=(BLUE, 0.04),
            edgecolors=(BLUE, 0.5),
            linewidths=0.7,
        )
    )
    ax.scatter(
        x[some], y[some], s=12, color=BLUE, linewidths=0, label=f"{len(some)} rows with {level:.0%} ellipses"
    )
    reach = np.sqrt(stats.chi2.ppf(level, 2) * covariance[some][:, pair, pair])
    ax.update_datalim(np.vstack([mean[some] - reach, mean[some] + reach]))
    ax.autoscale_view()
    ax.set(xlabel=names[0], ylabel=names[1])
    _legend_above(ax)
    return ax


def scree(check: CheckedFit, ax: Axes | None = None) -> Axes:
    """The components' variances, with their posterior intervals.

    Parameters
    ----------
    check : Validation
        The result of `bayes.validate`.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The matplotlib axes.

    Examples
    --------
    >>> import bayes, mtpca
    >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast"]][:150]
    >>> check = bayes.validate(mtpca.MTPCA(1).fit(table), table)
    >>> bayes.plots.scree(check).get_ylabel()
    'variance'
    """
    ax = new_axes(ax)
    lower, middle, upper = check.variances[["lower", "median", "upper"]].to_numpy().T
    places = np.arange(len(middle))
    ax.errorbar(
        places,
        middle,
        (middle - lower, upper - middle),
        fmt="o-",
        color=BLUE,
        capsize=4,
        label="posterior median, 95%",
    )
    ax.plot(
        places,
        check.fit.explained_variance_,
        "o",
        color=INK,
        markerfacecolor="white",
        zorder=3,
        label="quick fit",
    )
    ax.set_xticks(places, check.fit.model_.component_names)
    ax.set(ylabel="variance", xlim=(-0.5, len(places) - 0.5), ylim=(0, None))
    ax.legend(frameon=False)
    return ax


def predictive(check: CheckedFit, ax: Axes | None = None) -> Axes:
    """The statistics of columns and pairs that lie furthest from what the model predicts.

    Parameters
    ----------
    check : Validation
        The result of `bayes.validate`.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The matplotlib axes.

    Examples
    --------
    >>> import bayes, mtpca
    >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast"]][:150]
    >>> check = bayes.validate(mtpca.MTPCA(1).fit(table), table)
    >>> bayes.plots.predictive(check).get_xlabel()
    'observed less predicted,\\nin predictive standard deviations'
    """
    found = [
        (joint.join(literal(part, 22) for part in key), row.deviations, row.missed)
        for frame, joint in ((check.checks.columns, ": "), (check.checks.pairs, " with "))
        for key, row in zip(frame.index, frame.itertuples(), strict=True)
    ]
    found = sorted(found, key=lambda entry: (not entry[2], -abs(entry[1])))[:MOST_CHECKS]
    labels, deviations, missed = map(np.array, zip(*found, strict=True))
    ax, rows = new_axes(ax, list_size(len(found))), np.arange(len(found))
    ax.axvspan(-DEVIATIONS, DEVIATIONS, color=GREY, alpha=0.2, linewidth=0, label="within chance")
    ax.hlines(rows, 0, deviations, GREY, linewidth=0.8)
    for chosen, colour, label in (
        (missed, ORANGE, "missed"),
        (~missed, BLUE, "too small to matter, or chance"),
    ):
        if chosen.any():
            ax.plot(deviations[chosen], rows[chosen], "o", color=colour, label=label)
    ax.set_yticks(rows, labels, fontsize="small")
    ax.set(ylim=(len(rows) - 0.4, -0.6), xlabel="observed less predicted,\nin predictive standard deviations")
    _legend_above(ax)
    return ax
