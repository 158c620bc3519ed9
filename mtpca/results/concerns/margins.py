"""Columns whose values the model predicts badly, and the family that would do better."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from mtpca.data.sums import sum_chunk
from mtpca.model.cells import Block, Cells, Chunk
from mtpca.model.families import FAMILIES, Family
from mtpca.results.concerns.gaps import lean_of_gaps
from mtpca.results.concerns.scored import Scored, ScoredRows, limits, residuals, standard
from mtpca.results.concerns.tolerances import (
    BEYOND_CHANCE,
    LEAST_NOISE,
    LOADING,
    PROBABILITY,
    SHIFT,
    VARIANCE_FACTOR,
)
from mtpca.results.findings.finding import Finding
from mtpca.support.errors import listing
from mtpca.support.numerics.arrays import Array
from mtpca.support.remedies import Remedy

FEWEST_ROWS, MOST_RATING_LEVELS = 20, 12
# A mean that is predicted this many times too high lies in a tail that no row supports, by chance or not.
UNSUPPORTED = VARIANCE_FACTOR**4
# Another family is tried with this part of its spread shared. Its margin hardly depends on that.
TRIAL_LOADING, TRIAL_DRAWS = 0.6, 4000
# A harm that one argument would end is worth naming sooner.
MENDABLE_HARM = LOADING / 3
# Once this part of a family's columns need one other family, the rest are advised to follow.
CONTAGION = 1 / 3
# Scores shrink, and hold the rating itself, so a correlation with them shows only part of a loading's harm.
ORDER_HARM = 2 * LOADING / 3
RARELY = 2 * special.ndtr(-BEYOND_CHANCE)
# Findings that already doubt the order of a rating's levels.
OF_ORDER = ("unordered_codes", "alphabetical_scale", "missing_code")


class Values(NamedTuple):
    """One column's observed cells."""

    values: Array
    shares: Array
    n_rows: float  # as if they were independent


class Miss(NamedTuple):
    size: float  # as a multiple of its tolerance
    words: str  # what follows the column's name
    harm: float = 1.0  # to a loading, where only the shape of the margin is missed


def _shares_under(values: Array, shares: Array, points: Array, discrete: bool) -> Array:
    """Under each point, and up to it. Rounding is no misfit of a continuous family, so there ties split."""
    order = np.argsort(values)
    running = np.r_[0, shares[order].cumsum()].clip(0, 1)
    sides = running[[np.searchsorted(values[order], points, side) for side in ("left", "right")]]
    return sides.ravel() if discrete else np.tile(sides.mean(0), 2)


def _margin_miss(family: Family, seen: Values, drawn: Array) -> Miss | None:
    points, even = np.unique(seen.values), np.full(len(drawn), 1 / len(drawn))
    ours, theirs = (_shares_under(x, w, points, family.discrete) for x, w in (seen[:2], (drawn, even)))
    # On Anscombe's scale a share has one standard error, in the tails too.
    one, other = 2 * np.arcsin(
        np.sqrt((np.array([ours, theirs]) * seen.n_rows + 0.375) / (seen.n_rows + 0.75))
    )
    unlike = np.abs(one - other).max() > BEYOND_CHANCE * np.sqrt(1 / seen.n_rows + 1 / len(drawn))
    misses, k = [], int(np.abs(ours - theirs).argmax())
    if points[0] >= 0 and not family.has_units:
        mean, predicted = float(seen.values @ seen.shares), float(drawn.mean()) + 1e-100
        words = f"has a mean of {_number(mean)}, and the model predicts about {_number(predicted)}"
        misses.append(Miss(abs(np.log(mean / predicted + 1e-100)) / np.log(VARIANCE_FACTOR), words))
        unlike = unlike or predicted > UNSUPPORTED * mean > 0
    if not unlike:
        return None
    zeros, predicted = seen.shares[seen.values == 0].sum(), np.mean(drawn == 0)
    if family.discrete:
        words = f"is zero in {zeros:.0%} of the rows, and the model predicts {predicted:.0%}"
        misses.append(Miss(abs(zeros - predicted) / PROBABILITY, words))
    if (worst := max(misses, default=Miss(0, ""))).size > 1:
        return worst
    side = "at most" if family.discrete and k >= len(points) else "under"
    words = (
        f"is {side} {_number(points[k % len(points)])} in {ours[k]:.0%} of the rows, and the model "
        f"predicts {theirs[k]:.0%}"
    )
    # Its loadings are about this much shorter than those of its normal scores would be.
    middle = ours.reshape(2, -1).mean(0).clip(1e-9, 1 - 1e-9)[np.searchsorted(points, seen.values)]
    both = standard(np.array([family.stabilize(seen.values), special.ndtri(middle)]), seen.shares)
    shortening = 1 - abs(float(both.prod(0) @ seen.shares))
    gap = abs(ours[k] - theirs[k]) / PROBABILITY
    return Miss(gap, words, shortening) if gap > 1 else None


def _number(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def _noise(scored: Scored, j: int) -> tuple[float, float]:
    """The variance that the scores leave in a column, and the variance of a row's relative part in it."""
    seen = ~np.isnan(scored.cells[j])
    values, shares = scored.stabilized[j, seen], scored.shares[seen] / scored.shares[seen].sum()
    squares = residuals(values, np.vstack([scored.z, scored.known])[:, seen], shares) ** 2
    noise = squares @ shares + LEAST_NOISE * (values - values @ shares) ** 2 @ shares + 1e-100
    return float(noise), float((squares - squares @ shares) ** 2 @ shares / noise**2)


def _noise_miss(rows: ScoredRows, j: int, seen: Values, n_drawn: int) -> Miss | None:
    (ours, our_error), (theirs, their_error) = _noise(rows.table, j), _noise(rows.drawn, j)
    gap, error = (
        abs(np.log(ours / theirs)),
        np.sqrt(max(our_error, their_error) * (1 / seen.n_rows + 1 / n_drawn)),
    )
    if gap < max(np.log(VARIANCE_FACTOR), BEYOND_CHANCE * error):
        return None
    return Miss(
        gap / np.log(VARIANCE_FACTOR), f"has {ours / theirs:.2g} times the noise that the model predicts"
    )


def _drawn_alone(family: Family, seen: Values) -> Array:
    """From a family that is fitted to the column by itself."""
    block, rng = Block(family, np.arange(1)), np.random.default_rng(0)
    chunk = Chunk((Cells(seen.values[None]),), seen.shares * seen.n_rows)
    moments = sum_chunk([block], chunk, stabilized=True).moments(block)
    factors = TRIAL_LOADING * family.margin(moments).spread[:, None]
    mean, aux = family.calibrate(moments, factors)
    return family.draw(rng, mean[:, None] + factors * rng.standard_normal(TRIAL_DRAWS), aux[..., None])[0]


def _distance(family: Family, seen: Values) -> float:
    """Of the family's best margin from the column's, or infinity if it does not pass the same check."""
    points = np.unique(seen.values)
    if len(points) < 3 or not family.holds(points).all():
        return np.inf
    if _margin_miss(family, seen, drawn := _drawn_alone(family, seen)):
        return np.inf
    samples = seen[:2], (drawn, np.full(len(drawn), 1 / len(drawn)))
    ours, theirs = (_shares_under(x, w, points, family.discrete) for x, w in samples)
    # A parameter more must earn its place.
    return float(np.abs(ours - theirs).max() + len(family.aux_names) * PROBABILITY / 5)


def _better_family(own: Family, seen: Values, needs_counts: bool, tried: str | None) -> str | None:
    """By preference the one that was `tried` for a like column, and then one as discrete as `own`."""
    # A family without a parameter of its own is a special case of another.
    others = [f for f in FAMILIES.values() if f.aux_names and not f.has_levels and f.name != own.name]
    like, unlike = ([f for f in others if (f.discrete == own.discrete) == same] for same in (True, False))
    for families in ([f for f in others if f.name == tried], like, [] if needs_counts else unlike):
        distance, name = min(((_distance(f, seen), f.name) for f in families), default=(np.inf, ""))
        if distance < np.inf:
            return name
    return "ordinal" if len(np.unique(seen.values)) <= MOST_RATING_LEVELS and not needs_counts else None


def _by_level(rows: ScoredRows, scored: Scored, j: int) -> tuple[float, float, int]:
    """How a rating correlates with the scores: as it is; with its levels placed at best; and its levels."""
    seen = ~np.isnan(scored.cells[j])
    shares = scored.shares[seen] / scored.shares[seen].sum()
    z = residuals(scored.z[: rows.parameters.n_components, seen], scored.known[:, seen], shares)
    values, vectors = np.linalg.eigh((z * shares) @ z.T)
    z = (vectors / np.sqrt(values + LEAST_NOISE)).T @ z
    level = np.unique(scored.cells[j, seen], return_inverse=True)[1]
    sizes = np.bincount(level, shares)
    totals = np.array([np.bincount(level, line * shares) for line in z])
    ordered = totals @ standard(special.ndtri(sizes.cumsum() - sizes / 2), sizes)
    return float(np.linalg.norm(ordered)), float(np.linalg.norm(totals / np.sqrt(sizes), 2)), len(sizes)


def _unordered_ratings(rows: ScoredRows) -> Iterator[tuple[Miss, str, str | None]]:
    """A rating has a parameter for each share, so only the order of its levels can be wrong."""
    schema, d = rows.model.schema, rows.parameters.n_components
    named = {name for each in rows.model.findings if each.kind in OF_ORDER for name in each.columns}
    for column in schema.used:
        j = schema.variables[column.name].start
        if column.family != "ordinal" or column.name in named:
            continue
        if min((~np.isnan(each.cells[j])).sum() for each in (rows.table, rows.drawn)) < FEWEST_ROWS:
            continue
        ordered, best, count = _by_level(rows, rows.table, j)
        n_rows = rows.n_independent * (rows.table.shares @ ~np.isnan(rows.table.cells[j]))
        statistic = n_rows * (best**2 - ordered**2) / (1 - best**2)
        if best - ordered < ORDER_HARM or not special.chdtrc((count - 2) * d, statistic) < RARELY:
            continue
        foreseen = _by_level(rows, rows.drawn, j)
        if (gain := best - ordered - (foreseen[1] - foreseen[0])) > ORDER_HARM:
            words = (
                f"has levels that the scores do not follow in order. It correlates {ordered:.2f} with them "
                f"as a rating, and {best:.2f} as a label"
            )
            yield Miss(gain / LOADING, words), column.name, "categorical"


def _misses(rows: ScoredRows, one_cloud: bool) -> Iterator[tuple[Miss, str, str | None]]:
    """Each with its column, and the family that would do better."""
    table, names = rows.table, rows.model.schema.variable_names
    adjusted = rows.chunk.exposed or rows.parameters.sized
    # Where gaps follow the scores, the observed values are not meant to be typical.
    typical = np.abs(lean_of_gaps(rows)) < SHIFT / 2
    for block, cells in zip(rows.parameters.blocks, rows.chunk.cells, strict=True):
        family, tried = block.family, None
        # Scores of another shape spoil the margin of any family, so a flexible one is then not blamed.
        blamed = one_cloud or family.has_units or not family.aux_names
        # A column with levels has a parameter for each share.
        for j, low, high in (
            zip(block.variables, *limits(cells), strict=True) if not family.has_levels else ()
        ):
            at, drawn = ~np.isnan(table.cells[j]), rows.drawn.cells[j]
            share, drawn = table.shares[at].sum(), drawn[~np.isnan(drawn)]
            if min(at.sum(), len(drawn)) < FEWEST_ROWS or not typical[j]:
                continue
            seen = Values(
                table.cells[j, at].clip(low, high), table.shares[at] / share, rows.n_independent * share
            )
            miss = _margin_miss(family, seen, drawn)
            if miss is None or miss.harm < LOADING:
                miss = _noise_miss(rows, j, seen, len(drawn)) or miss
            if miss is not None and miss.harm > MENDABLE_HARM:
                better = None
                if blamed and not np.isfinite([low, high]).any():
                    better = tried = _better_family(family, seen, adjusted and family.discrete, tried)
                if better or miss.harm > LOADING:
                    yield miss, names[j], better


def _with_their_like(rows: ScoredRows, advised: dict[str, str]) -> dict[str, str]:
    """The components hide the misfit of a few columns. It would show as soon as the others were mended."""
    schema = rows.model.schema
    own = {column.name: column.family for column in schema.used}
    for (family, better), count in Counter((own[name], new) for name, new in advised.items()).items():
        alike = [name for name in own if own[name] == family]
        if count >= max(2, CONTAGION * len(alike)) and not FAMILIES[better].has_levels:
            for name in alike:
                values = rows.table.cells[schema.variables[name].start]
                if FAMILIES[better].holds(values[~np.isnan(values)]).all():
                    advised = advised | {name: advised.get(name, better)}
    return advised


def badly_predicted_columns(rows: ScoredRows, one_cloud: bool) -> Iterator[Finding]:
    """One concern for each family that is advised, and one for the columns that none would suit."""
    misses = sorted([*_misses(rows, one_cloud), *_unordered_ratings(rows)], key=lambda found: -found[0].size)
    advised = _with_their_like(rows, {name: better for _, name, better in misses if better})
    for family in dict.fromkeys(better for _, _, better in misses):
        miss, first, _ = next(found for found in misses if found[2] == family)
        names = tuple(name for _, name, better in misses if better == family)
        evidence = f"{first!r} {miss.words}." + f" It also misses {listing(names[1:], 3)}." * (len(names) > 1)
        if family is None:
            yield Finding(
                "poor_prediction",
                names,
                f"The model's values are unlike the table's: {evidence}",
                "No other family suits. Transform such a column or group it into a rating, or else do not "
                "rely on its mean, variance or imputed values.",
            )
            continue
        names = tuple(name for name in advised if advised[name] == family)
        everywhere = len(names) == len(rows.model.schema.columns)
        remedy = Remedy("families", family) if everywhere else Remedy.declare(names, family)
        yield Finding("wrong_family", names, f"A family is wrong: {evidence}", "Fit with {}.", (remedy,))
