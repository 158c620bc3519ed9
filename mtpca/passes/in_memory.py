"""Infer the schema of a table in memory, and take its sums."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from mtpca.families import FAMILIES
from mtpca.fitting.sums import sum_rows
from mtpca.numerics.arrays import Array
from mtpca.passes.extremes import WatchedRows
from mtpca.passes.ordering import opened, settled
from mtpca.passes.summed import Summed, by_name
from mtpca.table.declaration import Declaration, announce
from mtpca.table.encoding import TableRows, UnforeseenCellError
from mtpca.table.profile import Profile
from mtpca.table.schema import Column
from mtpca.table.sources import Table

HEAD_ROWS = 1000


def sum_table(table: Table, weights: Array | None, declaration: Declaration, stabilized: bool) -> Summed:
    """In one pass if declared families let the first rows fix the schema, else in two."""
    n_rows = table.n_rows if weights is None else np.count_nonzero(weights)

    def under(profiles: list[Profile], partial: frozenset[int] = frozenset()) -> Summed:
        schema = declaration.schema(profiles)
        announce(schema, int(n_rows))
        rows = (WatchedRows if partial else TableRows)(table, opened(schema, stabilized), weights)
        sums = sum_rows(rows, stabilized)
        if isinstance(rows, WatchedRows):
            doubtful = rows.doubtful_columns()
            wanted = {j for j in partial if declaration.names[j] in doubtful}
            skipped = frozenset(range(len(profiles))) - wanted
            again = declaration.profiles(table, weights, skipped) if wanted else [Profile("")] * len(profiles)
            profiles = [(again if j in partial else profiles)[j] for j in range(len(profiles))]
        summed = Summed(rows.schema, sums, int(n_rows), weights is not None, by_name(schema, profiles))
        return settled(summed, schema, stabilized)

    profiles = declaration.profiles(table, weights, n_rows=HEAD_ROWS)
    if table.n_rows <= HEAD_ROWS:
        return under(profiles)
    if None not in declaration.families:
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
    if column.family is None:
        return column.declared
    family = FAMILIES[column.family]
    if family.has_levels:
        return len(column.levels) == family.max_levels
    return not column.zero_value and not (column.whole and not family.discrete)
