"""A component that is really one column."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from mtpca.fitting.rotation import ROTATIONS
from mtpca.results.findings.facts import TableFacts
from mtpca.results.findings.finding import Finding
from mtpca.support.numerics import eigen
from mtpca.support.numerics.arrays import Array
from mtpca.support.remedies import Remedy

# How often a component that points anywhere at random would give one column so large a share.
CHANCE = 0.002
LEAST_SHARE = 0.5
# A communality, and how many times the next column's share.
DETERMINED, TOWERING = 0.9, 8
MANY_LEVELS = 10
FEWEST_COLUMNS = 4


def dominant_columns(facts: TableFacts) -> Iterator[Finding]:
    solution, columns = facts.solution, facts.schema.used
    if solution is None or facts.settings.sparse or facts.settings.factors or len(columns) < FEWEST_COLUMNS:
        return
    starts = [facts.schema.variables[column.name].start for column in columns]
    p, sizes = len(facts.owners), np.diff([*starts, len(facts.owners)])
    free = np.maximum(sizes - 1, 1)
    usual = special.betaincinv(free / 2, (free.sum() - free) / 2, 1 - CHANCE / len(columns))

    def shares(squares: Array) -> Array:
        return np.add.reduceat(squares, starts, axis=1) / np.maximum(squares.sum(1, keepdims=True), 1e-300)

    # A label counts as one column, in which each level weighs as its rows do.
    weights = np.where(np.repeat(sizes, sizes) > 1, facts.means, 1)
    standardized = solution.standardized_loadings[:, :p] ** 2 * weights
    raw, scaled = shares(solution.axes.components[:, :p] ** 2), shares(standardized)
    # Among few columns a large share is usual, but not beside a column that has no noise left.
    determined = np.maximum.reduceat(solution.communalities[:p], starts) > DETERMINED
    towering = determined & (raw > TOWERING * np.sort(raw)[:, -2:-1])
    # Many levels outweigh the other columns by their number alone, which misleads just as much.
    towering |= sizes >= MANY_LEVELS
    large = np.maximum(raw, scaled) > np.where(towering, LEAST_SHARE, np.maximum(usual, LEAST_SHARE))
    for k, c in zip(*np.nonzero(large), strict=True):
        remedies: tuple[Remedy, ...]
        name, component = columns[c].name, facts.settings.component_names[k]
        # A label's levels add up, so its share must also be more than chance would give them.
        if scaled[k, c] > max(LEAST_SHARE, usual[c] * (sizes[c] > 1)):
            if scaled[k, c] * standardized[k].sum() < 0.3 or _is_own_noise(facts, starts[c], int(k)):
                continue
            said = f"{scaled[k, c]:.0%} of its squared standardised loadings"
            advice, remedies, mends = "Use fewer components", (), True
        elif consequence := _on_the_latent_scale(facts, int(starts[c])):
            harm, advice, remedies = consequence
            mends = bool(remedies)  # no column is left out for its scale alone
            said = (
                f"{raw[k, c]:.0%} of its squared loadings, though {scaled[k, c]:.0%} on the correlation "
                f"scale. The component's {harm} on that column"
            )
        else:
            continue
        yield Finding(
            "dominant_column",
            (name,),
            f"{name!r} takes over {component}: it holds {said}.",
            advice + ", or leave the column out with {}.",
            (*remedies, Remedy.ignore(name)),
            mends=mends,
        )


def _on_the_latent_scale(facts: TableFacts, variable: int) -> tuple[str, str, tuple[Remedy, ...]] | None:
    """What rests on a column that is large only on the latent scale, and the advice. None if nothing does."""
    settings, family = facts.settings, facts.family(variable)
    if family.has_units and not settings.standardize and settings.noise_rule != "column":
        return (
            "direction and variance rest",
            "Give the columns one unit, or standardise them with {}",
            (Remedy("standardize", True),),
        )
    if not settings.estimator.stabilized:  # the paper's estimator takes its whole space from that scale
        return "direction and variance rest", "Use {}", (Remedy("method", "auto"),)
    if settings.rotation is not None and ROTATIONS[settings.rotation].standardized_degree:
        return None  # axes, order and shares all come from the correlation scale
    if settings.n_components == 1 or (settings.rotation is not None and not family.joint):
        return "variance rests", "Report the standardised loadings and the shares explained", ()
    rotation = "oblimin" if settings.rotation else "principal"
    return (
        "direction and variance rest",
        "Use {}, which works on the correlation scale",
        (Remedy("rotation", rotation),),
    )


def _is_own_noise(facts: TableFacts, variable: int, component: int) -> bool:
    """A spare component may settle on any column's noise. The table is not at fault."""
    family = facts.family(variable)
    if family.joint or not (family.aux_names or family.has_levels):
        return False
    chance = (1 + np.sqrt(len(facts.owners) / facts.n_rows)) ** 2
    return bool(eigen.leading_values(facts.correlation, component + 1)[-1] < chance)
