"""Variables that several others determine. Each search gives the variable, those others, and its wording.

Both read `made` afresh at each step, since the caller adds to it what they find.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mtpca.results.findings.facts import TableFacts
from mtpca.support.numerics.arrays import Array

Found = Iterator[tuple[int, list[int], str]]

# The share of a variable's variance that a regression may leave, and the most that gaps may add to it.
UNEXPLAINED, FOR_GAPS = 0.004, 0.03
# Regressions cost the cube of the width.
MOST_VARIABLES, MOST_TERMS, MOST_TRIES = 500, 100, 30


def sums_of_neighbours(facts: TableFacts, made: set[int]) -> Found:
    """Totals and shares of a whole, whatever their families: the means add up, and the correlations agree."""
    variables = np.array(
        [
            j
            for j, column in enumerate(facts.owners)
            if (profile := facts.profiles.get(column.name))
            and profile.numeric_share == 1
            and profile.minimum >= 0
            and not facts.family(j).joint
        ]
    )
    if len(variables) < 3:
        return
    shapes = [facts.profiles[facts.owners[j].name].shape for j in variables]
    means, deviations = np.array([(shape.mean, shape.variance**0.5) for shape in shapes]).T
    signed = deviations * [facts.family(j).direction for j in variables]
    running = np.r_[0, means.cumsum()]

    def runs(total: float, tolerance: float) -> Iterator[list[int]]:
        stops = np.searchsorted(running, running + total * (1 - tolerance)).clip(max=len(means))
        hits = np.abs(running[stops] - running - total) <= total * tolerance
        return (
            list(range(start, stops[start])) for start in np.flatnonzero(hits) if stops[start] > start + 1
        )

    def cancels(places: list[int], signs: Array, most: float) -> bool:
        weights, at = signed[places] * signs, variables[places]
        left = weights @ facts.correlation[np.ix_(at, at)] @ weights
        return bool(left < most * (weights @ weights)) and not made & set(at)

    for place in np.argsort(-means, kind="stable")[:MOST_TRIES].tolist():
        for run in runs(means[place], 1e-9):
            if place not in run and cancels([place, *run], np.r_[-1, np.ones(len(run))], 0.2):
                yield int(variables[place]), variables[run].tolist(), "is the total of {}"
    for whole in (1, 100):
        for run in runs(whole, 1e-4):
            if len(run) > 2 and cancels(run, np.ones(len(run)), 0.3):
                yield int(variables[run[-1]]), variables[run[:-1]].tolist(), f"and {{}} add up to {whole}"


def tight_regressions(facts: TableFacts, made: set[int]) -> Found:
    """Sums, means and differences of measurements or ratings, wherever they stand."""
    plain = [j for j in range(len(facts.owners)) if not facts.family(j).joint]
    if not 2 < len(plain) <= MOST_VARIABLES:
        return
    tried: set[int] = set()
    for _ in range(MOST_TRIES):
        at = np.array([j for j in plain if j not in made])
        correlation = facts.correlation[np.ix_(at, at)]
        values, vectors = np.linalg.eigh(correlation)
        if values[0] > UNEXPLAINED + FOR_GAPS * (not facts.complete):
            return
        # In a tie, the total has the largest part.
        weights = vectors**2 @ (1 / np.maximum(values, 1e-3))
        target = next(
            (int(t) for t in np.argsort(-weights.round(6), kind="stable") if at[t] not in tried), None
        )
        if target is None or weights[target] < 1 / (UNEXPLAINED + FOR_GAPS):
            return
        tried.add(at[target])
        rows = facts.shared_rows[at[target], at]
        usable = rows >= max(30, rows[target] / 2)
        terms, left = _regression(correlation, target, usable, min(MOST_TERMS, int(rows[target] / 6)))
        if len(terms) > 1:
            shared = facts.shared_rows[np.ix_(at[[target, *terms]], at[[target, *terms]])]
            noise = 2 * np.sqrt(max(1 / shared.min(initial=np.inf).clip(1) - 1 / shared.max(), 0))
            if abs(left) < UNEXPLAINED + min(noise, FOR_GAPS) and noise < 2 * FOR_GAPS:
                wording = f"follows from {{}}, which explain {1 - max(left, 0):.1%} of its variance"
                yield int(at[target]), sorted(at[terms].tolist()), wording


def _regression(correlation: Array, target: int, usable: np.ndarray, most: int) -> tuple[list[int], float]:
    """The variables that explain the target best, chosen forwards and then pruned; and what they leave."""
    terms: list[int] = []
    roots, spare, with_target = (
        np.zeros((0, len(correlation))),
        correlation.diagonal().copy(),
        correlation[target].copy(),
    )
    usable = usable & (np.arange(len(usable)) != target)
    while len(terms) < most and spare[target] > 1e-6:
        gains = np.where(usable & (spare > 0.05), with_target**2 / spare.clip(0.05), 0)
        best = int(gains.round(9).argmax())
        if gains[best] < max(0.02 * spare[target], 1e-4):
            break
        root = (correlation[best] - roots[:, best] @ roots) / np.sqrt(spare[best])
        roots, spare, with_target = (
            np.vstack([roots, root]),
            spare - root**2,
            with_target - root * root[target],
        )
        terms.append(best)
    while terms:
        inverse = np.linalg.inv(correlation[np.ix_(terms, terms)])
        slopes = inverse @ correlation[terms, target]
        left, losses = 1 - slopes @ correlation[terms, target], slopes**2 / inverse.diagonal()
        if losses.min() > max(0.1 * abs(float(left)), 1e-4):
            return terms, float(left)
        del terms[int(losses.argmin())]
    return [], 1.0
