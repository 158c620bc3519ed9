"""Covariates that cannot be estimated, or not well, and weights that are read the wrong way."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from mtpca.data.known_sums import KnownSums, indicators
from mtpca.data.sums import Sums
from mtpca.data.table.schema import COVARIATE, Column, Schema
from mtpca.model.cells import by_variable
from mtpca.results.findings.facts import TableFacts
from mtpca.results.findings.finding import Finding
from mtpca.support import limits
from mtpca.support.errors import InputError, listing
from mtpca.support.numerics.arrays import Mask
from mtpca.support.remedies import Remedy, argument

# Counts of identical rows are whole, and mostly small unless the rows are few.
SURVEY_ROWS, SURVEY_MEAN, SURVEY_LEAST = 100, 20, 5
# Fractional weights are named once they make standard errors this many times too small.
NOTABLE_RATIO = 1.2
# Only its name tells a plot's number from an age. The finding changes no number.
CODE_NAME = re.compile(
    r"(.* )?(id|code|no|nr|key)|id .*|((plot|site|block|batch|plate|school|clinic|centre|center|household|"
    r"subject|patient|region|district|county|cluster|stratum|interviewer|rater)( ?(id|num|number))?)"
)
FEWEST_CODES = 8


def _owners(schema: Schema) -> list[Column]:
    return [column for column in schema.with_role(COVARIATE) for _ in column.score_names]


def check_covariates(schema: Schema, sums: Sums, n_rows: int) -> None:
    """Refuse covariates whose coefficients no table could tell apart."""
    if sums.known is None:
        return
    owners, variance = _owners(schema), sums.known.whole.covariance[0].diagonal()
    varying = {column.name for column, spread in zip(owners, variance, strict=False) if spread > 0}
    if constant := [column.name for column in schema.with_role(COVARIATE) if column.name not in varying]:
        raise InputError(
            f"The covariate {listing(constant)} is the same in every row, so it has no effect to estimate. "
            f"Take it out of {argument('covariates')}."
        )
    if len(owners) + 2 > n_rows:
        raise InputError(
            f"The covariates have {len(owners):,} coefficients for each column, and the table has only "
            f"{n_rows:,} rows. Use fewer covariates, or group their levels."
        )
    _, values, vectors = sums.known.whole.spectrum(len(owners))
    if not values.all():
        involved = np.abs(vectors[0][:, values[0] == 0]).max(1) > 1e-4
        names = dict.fromkeys(column.name for column, found in zip(owners, involved, strict=True) if found)
        raise InputError(
            f"The covariates {listing(names)} are collinear: one follows exactly from the others, so their "
            f"effects cannot be told apart. Take one of them out of {argument('covariates')}."
        )


def unseen_coefficients(known: KnownSums) -> Mask:
    """(p, q) Coefficients of covariates that are constant or collinear in a variable's observed rows."""
    _, values, vectors = known.seen.spectrum(known.n_covariates)
    blind = (np.abs(vectors) * (values == 0)[:, None]).max(2) > 1e-4
    return np.broadcast_to(blind, (len(known.mean), known.n_covariates))


def _separated(schema: Schema, known: KnownSums) -> Iterator[tuple[int, Column, int, slice]]:
    """Each variable that is always at one end of its range at some level, and that covariate's scores."""
    binary = indicators(known.centre, known.whole.covariance[0].diagonal())
    if not binary.any():
        return
    discrete = by_variable(schema.blocks, (block.family.discrete for block in schema.blocks))
    top = by_variable(schema.blocks, (1 if b.family.joint else b.n_levels - 1 for b in schema.blocks))
    shares = np.broadcast_to(known.seen.mean, known.cross.shape)
    for column, at in schema.known_scores:
        if column.role == COVARIATE and binary[at].all():
            share = np.column_stack([1 - shares[:, at].sum(1), shares[:, at]])
            covariance = np.column_stack([-known.covariance[:, at].sum(1), known.covariance[:, at]])
            means = known.mean[:, None] + covariance / np.maximum(share, 1e-9)
            extreme = (np.abs(means) < 1e-9) | (np.abs(means - top[:, None]) < 1e-9)
            for j, level in np.argwhere(extreme & discrete[:, None] & (share > 1e-9)):
                yield int(j), column, int(level), at


def unestimable(schema: Schema, sums: Sums) -> Mask:
    """(p, q) The coefficients whose size the data do not give."""
    assert sums.known is not None
    blind = unseen_coefficients(sums.known).copy()
    for j, _, level, at in _separated(schema, sums.known):
        # Every other level is set against the first.
        blind[j, at.start + level - 1 if level else at] = True
    return blind


def unestimable_coefficients(facts: TableFacts) -> Iterator[Finding]:
    known, schema = facts.sums.known, facts.schema
    if known is None or not known.n_covariates:
        return
    if names := facts.names(np.flatnonzero(unseen_coefficients(known).any(1))):
        yield Finding(
            "unseen_covariate",
            names,
            f"In the rows that observe {listing(names)}, a covariate is constant or collinear, or a level "
            "never occurs. Some of their coefficients are therefore arbitrary.",
            "Do not report those. Group the covariate's levels, or leave the column out.",
        )
    if found := list(_separated(schema, known)):
        examples = "; ".join(
            f"{schema.variable_names[j]!r} where {column.name!r} is {(column.levels or (0, 1))[level]!r}"
            for j, column, level, _ in found[:3]
        )
        yield Finding(
            "separation",
            facts.names([j for j, *_ in found]),
            "At some level of a covariate, a column is always at one end of its range, such as zero: "
            f"{examples}{f'; and {len(found) - 3:,} more' * (len(found) > 3)}. The data give the sign "
            "of such a coefficient, but not its size.",
            "Group the levels, or leave out the rare columns.",
        )


def identifier_covariates(facts: TableFacts) -> Iterator[Finding]:
    """Whole numbers that are named as codes, or that number groups of one size."""
    for column in facts.schema.with_role(COVARIATE):
        profile = facts.profiles.get(column.name)
        if column.levels or column.declared or not column.whole or profile is None or profile.n_values < 3:
            continue
        sizes = {rows for _, rows in profile.values.values()}
        numbered = profile.minimum == 1 and FEWEST_CODES <= profile.n_values == profile.maximum
        words = " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+", column.name)).lower()
        if not (CODE_NAME.fullmatch(words) or (numbered and len(sizes) == 1)):
            continue
        label, slope = (Remedy.declare([column.name], family) for family in ("categorical", "gaussian"))
        grouped = sizes != {1} and profile.n_values <= limits.MAX_LEVELS
        yield Finding(
            "identifier_covariate",
            (column.name,),
            f"The covariate {column.name!r} looks like an identifier, but it gets one slope.",
            ("If it numbers groups, use {}. " if grouped else "If it is one, take it out of the covariates. ")
            + "If it is a measurement, confirm that with {}.",
            (label, slope) if grouped else (slope,),
            mends=grouped,
        )


def survey_weights(facts: TableFacts) -> Iterator[Finding]:
    weights = facts.weights
    if weights is None or facts.settings.sampling or weights.rows < SURVEY_ROWS:
        return
    ratio = np.sqrt(facts.sums.weight / weights.effective_rows)
    measured = not all(block.family.discrete for block in facts.schema.blocks)
    large = weights.total / weights.rows >= SURVEY_MEAN and (measured or weights.least >= SURVEY_LEAST)
    if ratio > NOTABLE_RATIO and (large or not weights.whole):
        yield Finding(
            "survey_weights",
            (),
            f"The weights look like survey weights, and are read as repeated rows: {weights.rows:,} rows "
            f"count as {facts.sums.weight:,.0f}. Standard errors would be about "
            f"{ratio:.{int(ratio < 10)}f} times too small.",
            "For survey weights, use {}.",
            (Remedy("weight_type", "sampling"),),
            mends=True,
        )
