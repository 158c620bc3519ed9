"""Infer the schema of a table in memory, and take its sums."""

from __future__ import annotations

from contextlib import suppress

from mtpca.data.passes.extremes import WatchedRows
from mtpca.data.passes.ordering import opened, settled
from mtpca.data.passes.summed import Summed, by_name
from mtpca.data.sums import sum_rows
from mtpca.data.table.declaration import Declaration, announce
from mtpca.data.table.encoding import TableRows, UnforeseenCellError
from mtpca.data.table.profile import Profile
from mtpca.data.table.schema import COVARIATE, EXPOSURE, Column
from mtpca.data.table.sources import Table
from mtpca.data.table.weights import WEIGHTS, WeightTotals
from mtpca.model.families import FAMILIES
from mtpca.support.numerics.arrays import Array

HEAD_ROWS = 1000


def sum_table(table: Table, weights: Array | None, declaration: Declaration, stabilized: bool) -> Summed:
    """In one pass if declared families let the first rows fix the schema, else in two."""
    totals = WeightTotals.of(weights, table.n_rows)
    n_rows = totals.rows

    def under(profiles: list[Profile], partial: frozenset[int] = frozenset()) -> Summed:
        schema = declaration.schema(profiles)
        announce(schema, n_rows, profiles)
        rows = (WatchedRows if partial else TableRows)(table, opened(schema, stabilized), weights)
        sums = sum_rows(rows, stabilized, "Summing rows")
        if isinstance(rows, WatchedRows):
            doubtful = rows.doubtful_columns()
            wanted = {j for j in partial if declaration.names[j] in doubtful}
            skipped = frozenset(range(len(profiles))) - wanted
            again = declaration.profiles(table, weights, skipped) if wanted else [Profile("")] * len(profiles)
            profiles = [(again if j in partial else profiles)[j] for j in range(len(profiles))]
        summed = Summed(
            rows.schema, sums, n_rows, weights is not None, by_name(schema, profiles), weights=totals
        )
        return settled(summed, schema, stabilized)

    if table.n_rows > HEAD_ROWS and all(
        family or declaration.role(j) for j, family in enumerate(declaration.families)
    ):
        profiles = declaration.profiles(table, weights, n_rows=HEAD_ROWS)
        known = frozenset(
            j for j, profile in enumerate(profiles) if _needs_no_more(declaration.column(j, profile))
        )
        rest = profiles if len(known) == len(profiles) else declaration.profiles(table, weights, known)
        # A cell that the first rows did not foresee may be an error, which the full profile words better.
        with suppress(UnforeseenCellError):
            return under([(profiles if j in known else rest)[j] for j in range(len(profiles))], known)
    return under(declaration.profiles(table, weights))


def _needs_no_more(column: Column) -> bool:
    """Whether later rows could change this column only by a cell that the encoder would refuse."""
    if column.role is not None:
        numbers = column.dtype.startswith("int") or (column.dtype.startswith("float") and not column.whole)
        return column.role in (COVARIATE, EXPOSURE, WEIGHTS) and numbers and not column.levels
    if column.family is None:
        return column.declared
    family = FAMILIES[column.family]
    if family.has_levels:
        return len(column.levels) == family.max_levels
    return not column.zero_value and not (column.whole and not family.discrete)
