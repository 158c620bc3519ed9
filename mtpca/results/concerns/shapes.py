"""Scores that are not one normal cloud: a few far rows, separate groups, or a curve."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mtpca.results.concerns.scored import Scored, ScoredRows, centred_cells, residuals, standard
from mtpca.results.concerns.tolerances import BEYOND_CHANCE, SHIFT, VARIANCE_FACTOR
from mtpca.results.findings.finding import Finding
from mtpca.support.errors import listing
from mtpca.support.numerics.arrays import Array, Indices, Mask

# The part of a variance without which the rest is past its tolerance.
MATERIAL = 1 - 1 / VARIANCE_FACTOR
FAR, FEW = 3.0, 0.05  # standard deviations; a share of the rows
# In standard deviations: the centres of windows, and how many of them one window spans.
GRID, WINDOW = np.linspace(-4, 4, 81), 5
VALLEY, CHASM = 0.6, 0.15  # of the lower peak's height
CURVED_COMPONENTS, ANGLES = 5, np.linspace(0, np.pi, 12, endpoint=False)


def _scores(rows: ScoredRows, scored: Scored) -> Array:
    return scored.z[: rows.parameters.n_components]


def _telling_directions(z: Array, shares: Array) -> Array:
    """(any, d) The axes, and the directions in which the third and fourth moments stand out."""
    z = standard(z, shares)
    weighted = z * (z**2).sum(0) * shares
    directions = np.vstack([np.eye(len(z)), weighted.sum(1) + 1e-12, np.linalg.eigh(weighted @ z.T)[1].T])
    return np.eye(1) if len(z) == 1 else directions / np.linalg.norm(directions, axis=1, keepdims=True)


def influential(names: Sequence[object], evidence: str, columns: tuple[str, ...]) -> Finding:
    """`evidence` follows the rows' names."""
    who = f"Row{'s' * (len(names) > 1)} {listing(names, 8)}"
    advice = "Check those rows for errors, and report the fit without them too."
    return Finding("influential_rows", columns, f"{who} {evidence}", advice)


def far_rows(rows: ScoredRows) -> Iterator[Finding]:
    z, shares = _scores(rows, rows.table), rows.table.shares
    found: list[tuple[float, Indices, Array]] = []
    for direction in _telling_directions(z, shares):
        along = direction @ z
        far = np.flatnonzero(np.abs(along) > FAR)
        # Under the model z has variance one, of which the modes show only a part.
        part = float(along[far] ** 2 @ shares[far] / max(along**2 @ shares, 1))
        if part > MATERIAL and shares[far].sum() <= max(FEW, 1.5 / len(shares)):
            found.append((part, far[np.argsort(-np.abs(along[far]))], direction))
    if found and rows.names is not None:
        part, outliers, direction = max(found, key=lambda each: each[0])
        who = "are outliers that make" if len(outliers) > 1 else "is an outlier that makes"
        where = "of" if np.abs(direction).max() > 0.95 else "in a direction near"
        yield influential(
            rows.names[outliers].tolist(),
            f"{who} {part:.0%} of the variance {where} {rows.component_nearest(direction)}.",
            rows.columns_along(direction),
        )


def _heights(along: Array, shares: Array) -> Array:
    """The share of the rows in each window."""
    places = np.searchsorted((GRID[1:] + GRID[:-1]) / 2, along)
    return np.convolve(np.bincount(places, shares, len(GRID)), np.ones(WINDOW), "same")


class Valley(NamedTuple):
    height: float  # beside the lower peak's
    smaller_side: float  # as a share of the rows
    direction: Array
    inside: Mask  # the rows in its window


def _deepest_valley(rows: ScoredRows) -> Valley | None:
    table, drawn, found = rows.table, rows.drawn, []
    for direction in _telling_directions(_scores(rows, table), table.shares):
        # The variance of modes is their reliability. Under a half, their lumps are those of the cells.
        if (reliability := (direction @ _scores(rows, drawn)).var()) < 0.5:
            continue
        along, foreseen = (direction @ _scores(rows, each) / reliability**0.5 for each in (table, drawn))
        ours, theirs = _heights(along, table.shares), _heights(foreseen, drawn.shares)
        peak, their_peak = (
            np.minimum(np.maximum.accumulate(x), np.maximum.accumulate(x[::-1])[::-1]) for x in (ours, theirs)
        )
        side = np.minimum(ours.cumsum(), ours[::-1].cumsum()[::-1]) / WINDOW
        # The root of a count has a standard error of a half.
        deep = (ours < VALLEY * peak) & ((peak**0.5 - ours**0.5) * (2 * rows.n_independent) ** 0.5 > 3)
        unforeseen = (ours < VALLEY * theirs) & (2 * (theirs**0.5 - ours**0.5) > 3 * rows.error)
        for k in np.flatnonzero(deep & unforeseen & (theirs > VALLEY * their_peak) & (side > 2 * FEW)):
            inside = np.abs(along - GRID[k]) < WINDOW / 2 * (GRID[1] - GRID[0])
            found.append(Valley(float(ours[k] / peak[k]), float(side[k]), direction, inside))
    return min(found, key=lambda each: each.height, default=None)


def _arch(rows: ScoredRows, valley: Valley) -> tuple[str, str] | None:
    """The legs of a horseshoe are two modes too. But the rows between them lie far to one side."""
    z, shares = _scores(rows, rows.table), rows.table.shares
    across = residuals(z, valley.direction[None] @ z, shares)
    inside = max(float(shares @ valley.inside), 1e-9)
    offset = across @ (shares * valley.inside) / inside
    size = float(offset @ offset / np.sqrt((offset @ across) ** 2 @ shares + 1e-100))
    if len(z) == 1 or size**2 < max(MATERIAL, BEYOND_CHANCE**2 / (inside * rows.n_independent)):
        return None
    first = rows.component_nearest(valley.direction)
    return first, rows.component_nearest(offset * (np.array(rows.model.component_names) != first))


def _bend(pair: Array, shares: Array) -> float:
    """The largest part of two scores' spread across some line that a parabola along that line explains."""
    first = standard(pair[0], shares)
    white = np.array([first, standard(pair[1] - first * (first * pair[1] @ shares), shares)])
    # Cut off, so that a few far rows make no curve.
    along, across = (
        standard((np.array([np.cos(a), np.sin(a)]).T @ white).clip(-2.5, 2.5), shares)
        for a in (ANGLES, ANGLES + np.pi / 2)
    )
    square = standard(along**2 - along * (along**2 * along @ shares)[:, None], shares)
    return float(((square * across @ shares) ** 2).max())


def _parabola(rows: ScoredRows) -> tuple[str, str] | None:
    found, names = [], rows.model.component_names[:CURVED_COMPONENTS]
    for a, b in combinations(range(len(names)), 2):
        ours, theirs = (_bend(each.z[[a, b]], each.shares) for each in (rows.table, rows.drawn))
        if ours - theirs > (1 - theirs) * max(MATERIAL, (BEYOND_CHANCE * rows.error) ** 2):
            found.append((ours, (names[a], names[b])))
    return max(found)[1] if found else None


def groups_or_curve(rows: ScoredRows) -> Iterator[Finding]:
    """A horseshoe is crowded at its ends, and three groups lie on a curve. A wide gap decides."""
    valley = _deepest_valley(rows)
    curved = _parabola(rows) or (valley and _arch(rows, valley))
    if curved and not (valley and valley.height < CHASM):
        yield Finding(
            "curved_scores",
            (),
            f"The scores on {' and '.join(sorted(curved))} lie along a curve, so they may show one thing, "
            "not two. One gradient makes such a horseshoe when columns rise and then fall along it.",
            "Plot the scores, and read the two components together.",
        )
    elif valley:
        yield Finding(
            "separate_groups",
            rows.columns_along(valley.direction),
            f"The scores on {rows.component_nearest(valley.direction)} have two modes, with "
            f"{valley.smaller_side:.0%} of the rows in the smaller. So its loadings and variance describe a "
            "difference between groups, and not a gradient.",
            "Plot the scores. If a column marks the groups, make it a covariate, or fit each group alone.",
        )


def _curvature(scored: Scored, k: int, d: int) -> Array:
    """(2, d + p) How the scores and the columns follow a covariate's square and cube, past all slopes."""
    x = standard(scored.known[k], scored.shares).clip(-3, 3)
    square = residuals(x**2, scored.known, scored.shares)
    cube = residuals(x**3, np.vstack([scored.known, square]), scored.shares)
    probes = np.array([square, cube])
    # With two values, or with its square among the covariates, nothing is left of a power.
    probes = standard(probes, scored.shares) * (probes**2 @ scored.shares > 0.01)[:, None]
    values = centred_cells(np.vstack([scored.z[:d], scored.stabilized]), scored.shares)
    left = residuals(values, scored.known, scored.shares)
    return (probes * scored.shares) @ standard(left, scored.shares).T


def curved_covariates(rows: ScoredRows) -> Iterator[Finding]:
    d, schema = rows.parameters.n_components, rows.model.schema
    for column, at in schema.known_scores:
        if column.levels or at.start >= len(schema.covariate_names):
            continue
        gaps = np.abs(_curvature(rows.table, at.start, d) - _curvature(rows.drawn, at.start, d))
        missed = gaps > max(SHIFT, BEYOND_CHANCE * rows.error)
        if not missed.any():
            continue
        size = np.where(missed, gaps, 0).max(0)
        columns = rows.columns_of([j for j in np.argsort(-size[d:]) if size[d + j]])
        components = [name for name, each in zip(rows.model.component_names, size, strict=False) if each]
        power = "square and cube as covariates" if missed[1].any() else "square as a covariate"
        where = f" in {listing(columns, 3)}" * bool(columns)
        absorbed = f" The rest of the curve has gone into {' and '.join(components)}." * bool(components)
        yield Finding(
            "curved_covariate",
            (column.name, *columns),
            f"The effect of {column.name!r} is curved{where}, so one slope misstates it.{absorbed}",
            f"Add its {power}, or group its values into levels.",
        )
