"""A stated structure: which columns measure which factors, and whether the data could tell its parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mtpca.data.sums import Sums
from mtpca.data.table.roles import stated_factors
from mtpca.data.table.schema import UNSTATED, Schema
from mtpca.fitting.axes import Axes
from mtpca.fitting.parameter_map import Pattern
from mtpca.fitting.settings import Settings
from mtpca.fitting.tangents import Tangents
from mtpca.model.cells import Block, with_counts
from mtpca.model.parameters import Parameters
from mtpca.model.standardized import communalities, directions, standardizer
from mtpca.support.errors import InputError, listing, warn
from mtpca.support.numerics.arrays import Array, Mask
from mtpca.support.remedies import Remedy, either

# With more pairs than this that are never observed together, the check takes them as observed.
MOST_UNKNOWN = 2000
# Past these, a solution is at the edge of what the model allows, and other programs call it improper.
LARGEST_COMMUNALITY, LEAST_EIGENVALUE, LEAST_LOADING = 0.97, 0.03, 0.1


def with_variables(settings: Settings, schema: Schema, sums: Sums) -> Settings:
    """With each factor's columns replaced by their latent variables, once the model is known to be sound."""
    assert settings.factors is not None
    columns, factors = {column.name: column for column in schema.columns}, {}
    for name, members in stated_factors(list(columns), settings.factors).items():
        kept = [columns[member] for member in members if columns[member].family]
        if gone := [member for member in members if not columns[member].family]:
            warn(f"The factor {name!r} is fitted without {listing(gone)}, which the fit leaves out.")
        if not kept or (
            name in settings.apart and len(kept) == 2 and any(c.distribution.joint for c in kept)
        ):
            why = "a label has a latent value for each level, so it cannot be half of a pair"
            raise InputError(f"The factor {name!r} is not identified: {why if kept else 'it has no column'}.")
        # A label's last level signs a factor, as a yes/no column's does.
        factors[name] = tuple(variable for column in kept for variable in column.variable_names[::-1])
    settings = replace(settings, factors=factors)
    _check_identified(settings, stated_pattern(settings, schema.variable_names), schema.blocks, sums)
    return settings


def pair_factors(settings: Settings) -> Mask:
    """(d,) Those that stand for a pair's correlated residual."""
    if settings.factors is None:
        return np.zeros(settings.n_components, bool)
    return np.array([name in settings.apart and len(own) == 2 for name, own in settings.factors.items()])


def with_reasons(schema: Schema, settings: Settings) -> Schema:
    """Saying why the columns in no factor are left out. `settings` are the user's."""
    stated = stated_factors([column.name for column in schema.columns], settings.factors or {})
    members = {name for columns in stated.values() for name in columns}
    columns = (
        replace(c, reason=UNSTATED) if c.reason == "ignored" and c.name not in members else c
        for c in schema.columns
    )
    return replace(schema, columns=tuple(columns)) if stated else schema


def _kinds(settings: Settings) -> tuple[Mask, Mask]:
    """Which factors are tied pairs, and which correlate."""
    return pair_factors(settings), np.array([name not in settings.apart for name in settings.factors or ()])


def stated_pattern(settings: Settings, names: Sequence[str]) -> Pattern:
    """Before any fit, so with both loadings of a pair positive."""
    assert settings.factors is not None
    loadings = np.array([[name in members for members in settings.factors.values()] for name in names], float)
    return Pattern(loadings, *_kinds(settings), stated=True)


def fitted_pattern(axes: Axes, settings: Settings) -> Pattern | None:
    """None where every loading is free."""
    if settings.factors is None:
        return Pattern.of_zeros(axes.components.T) if settings.sparse else None
    tied, correlated = _kinds(settings)
    signs = np.sign(axes.components.T)
    return Pattern(np.where(tied, signs, np.abs(signs)), tied, correlated, stated=True)


def unknown_pairs(blocks: Sequence[Block], sums: Sums) -> Mask:
    """(p, p) Those that say nothing of the factors: one label's levels, and columns that never meet."""
    unknown = sums.pair_count == 0
    for block in blocks:
        if block.family.joint:
            unknown[np.ix_(block.variables, block.variables)] = True
    return unknown


def _check_identified(settings: Settings, pattern: Pattern, blocks: Sequence[Block], sums: Sums) -> None:
    """By the rank of the correlations' derivatives. A column's own variance is taken to tell nothing."""
    names, unknown = list(settings.factors or ()), unknown_pairs(blocks, sums)
    unknown &= unknown.sum() <= 2 * MOST_UNKNOWN
    tangents = Tangents.generic(pattern, unknown, with_counts(blocks) & settings.size_factor)
    loose = (tangents.split(np.eye(len(unknown)))[1] ** 2).sum(1) > 1e-8
    if not loose.any():
        return
    owners = np.r_[np.nonzero(pattern.loadings * ~pattern.tied)[1], np.flatnonzero(pattern.tied)]
    faulty = np.unique(owners[loose[: len(owners)]])
    if not len(faulty):
        j, k = (side[loose][0] - len(unknown) - len(names) for side in (tangents.second, tangents.first))
        raise InputError(
            f"The correlation of the factors {names[j]!r} and {names[k]!r} is not identified, because their "
            f"columns are never observed together. Use {Remedy('independent', [names[k]])}."
        )
    sizes = np.count_nonzero(pattern.loadings[:, faulty], axis=0)
    if sizes.min() == 1:
        faulty, remedy = faulty[sizes == 1], "One column cannot tell a factor from its own noise. Add another"
    elif pattern.tied[faulty].any():
        remedy = "Too few other correlations are left to fix the loadings. Drop a pair, or add a column"
    elif sizes.max() == 2 and pattern.correlated.sum() < 2:
        remedy = (
            "Two columns need another factor to correlate with. Add a column, or make the two loadings equal "
            f"with {Remedy('independent', [names[faulty[0]]])}"
        )
    else:
        remedy = (
            "Give each factor three columns, with at least one that no other correlated factor has. "
            f"A general factor must be {either('in independent=', 'given to --independent')}"
        )
    raise InputError(
        f"The model is not identified: many loadings of {listing(names[k] for k in faulty)} would fit "
        f"equally well. {remedy}."
    )


def stated_axes(factors: Array, pattern: Pattern) -> Axes:
    """Of an L that has this pattern, with exact zeros."""
    turn = pattern.turns(factors)
    loadings, root = factors @ turn * (pattern.loadings != 0) + 0.0, np.linalg.inv(turn)
    correlation = root @ root.T * np.outer(pattern.correlated, pattern.correlated)
    np.fill_diagonal(correlation, 1)
    length = np.linalg.norm(loadings, axis=0).clip(1e-150)
    return Axes((loadings / length).T, length**2, correlation)


def signed_by_first(axes: Axes, blocks: Sequence[Block], settings: Settings, names: Sequence[str]) -> Axes:
    """So that each factor rises with its first column."""
    first = [list(names).index(members[0]) for members in (settings.factors or {}).values()]
    order = np.arange(len(first))
    return axes.arranged(
        order, np.where(axes.components[order, first] * directions(blocks)[first] < 0, -1.0, 1.0)
    )


def warn_of_edges(
    parameters: Parameters, axes: Axes, scale: Array, settings: Settings, names: Sequence[str]
) -> None:
    factors, (tied, _) = np.array(list(settings.factors or ()), object), _kinds(settings)
    held = (communalities(parameters) > LARGEST_COMMUNALITY) & ~with_counts(parameters.blocks)
    if held.any():
        warn(
            f"The factors leave almost no noise in {listing(np.array(names, object)[held])}. Unless it is "
            "measured that well, this is a Heywood case, and a sign of a wrong model or too few rows."
        )
    values, vectors = np.linalg.eigh(axes.correlation)
    if values[0] < LEAST_EIGENVALUE:
        warn(
            f"The factors {listing(factors[np.abs(vectors[:, 0]) > 0.25])} nearly determine one another, so "
            "the data may not tell them apart. Merge them."
        )
    sizes = np.sort(np.abs(axes.pattern * (scale * standardizer(parameters))[:, None]), axis=0)
    if (weak := sizes[-2] < LEAST_LOADING).any():
        warn(
            f"The data give {listing(factors[weak])} fewer than two loadings of {LEAST_LOADING}, so its "
            f"estimates and intervals mean little. Drop {'the pair' if tied[weak].all() else 'it'}."
        )
