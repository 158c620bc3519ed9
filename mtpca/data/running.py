"""Sums that grow a chunk at a time, for `partial_fit`, when no chunk can be read again.

While a column has few values, its sums are kept for one indicator per value. Any family's stabilised value
is a linear function of those, so its levels and family stay open. A column with many values is fixed
in the family that it has when it first shows them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np
import pandas as pd

from mtpca.data.choosing.announcements import announce
from mtpca.data.choosing.declaration import Declaration
from mtpca.data.choosing.reading import MAX_INFERRED_LEVELS
from mtpca.data.profiles.profile import MAX_RATING_LEVELS, Profile
from mtpca.data.recoding import recode
from mtpca.data.sample import Sample, merged
from mtpca.data.summed import Summed, by_name
from mtpca.data.sums import Sums, sum_rows
from mtpca.data.table.encoding import TableRows, UnforeseenCellError
from mtpca.data.table.schema import CLEAR_LEAD, COVARIATE, EXPOSURE, SUPPLEMENTARY, Column, Schema
from mtpca.data.table.sources import FrameTable, Table
from mtpca.data.table.values import number_in
from mtpca.data.table.weights import WeightTotals
from mtpca.model.families import FAMILIES, Family
from mtpca.support import limits
from mtpca.support.errors import InputError, listing, warn
from mtpca.support.numerics.arrays import Array
from mtpca.support.remedies import Remedy


@dataclass(frozen=True)
class Running:
    declaration: Declaration
    stabilized: bool
    profiles: tuple[Profile, ...] | None = None  # None after `fit`, whose schema is final
    fixed: tuple[Column | None, ...] = ()
    working: Summed | None = None
    weight_unit: float = 1.0  # multiplies every weight, so that sampling weights count about a row each
    sample: Sample | None = None  # of the rows so far, by which families are chosen

    @classmethod
    def of(
        cls,
        declaration: Declaration,
        sampling: bool,
        first: WeightTotals | None,
        working: Summed | None = None,
    ) -> Running:
        """`first` are the first rows' weights, as the user gave them."""
        unit = first.factor(sampling=True) if sampling and first else 1.0
        return cls(declaration, not declaration.paper_only, working=working, weight_unit=unit)

    def with_rows(self, table: Table, weights: Array | None) -> Running:
        """A new state. This one stays whole if the rows are refused."""
        before = self.working
        if self.weight_unit != 1:
            weights = self.weight_unit * (np.ones(table.n_rows) if weights is None else weights)
        now: Sequence[Column]
        if before is not None and self.profiles is None:
            state, schema, now = self, before.schema, []
        else:
            state, now = self._profiled(table, weights)
            schema = state._working_schema()
            state._check_open_columns(now, table, weights)
        try:
            sums = sum_rows(TableRows(table, schema, weights), self.stabilized) if schema.used else _no_sums()
        except UnforeseenCellError as error:
            if before is not None:
                _blame_the_guess(error, now)
            raise
        totals, weighted = self.declaration.totals(table, weights), weights is not None
        if before is None:
            return replace(state, working=Summed(schema, sums, totals.rows, weighted, weights=totals))
        sums, totals = recode(before, schema, self.stabilized) + sums, totals.merged(before.weight_totals)
        total = Summed(schema, sums, totals.rows, weighted or before.weighted, weights=totals)
        if before.profiles:  # after `fit`, whose findings must now cover these rows too
            new = by_name(schema, self.declaration.profiles(self._aligned(table), weights))
            profiles = {name: old + new.get(name, Profile("")) for name, old in before.profiles.items()}
            total = replace(total, profiles=profiles)
        return replace(state, working=total)

    def _aligned(self, table: Table) -> Table:
        """With the first chunk's columns, in its order."""
        if self.working is None:
            return table
        position = self.working.schema.locate(table)
        places = [position.get(name) for name in self.declaration.names]
        if places == list(range(len(table.names))):
            return table
        cells = (np.nan if j is None else table.cells(j, slice(None)) for j in places)
        return FrameTable(
            pd.DataFrame(dict(enumerate(cells)), table.index).set_axis(self.declaration.names, axis=1)
        )

    def _profiled(self, table: Table, weights: Array | None) -> tuple[Running, list[Column]]:
        """With these rows profiled too, and the columns as all the rows so far would make them."""
        names, table = self.declaration.names, self._aligned(table)
        profiles = self.declaration.profiles(table, weights)
        sample = self.declaration.sample(table, weights)
        if self.profiles is not None:
            profiles = [old + new for old, new in zip(self.profiles, profiles, strict=True)]
            sample = merged(self.sample, sample)
        fixed = self.fixed or (None,) * len(names)
        now = self.declaration.columns(profiles, sample)
        fixed = tuple(map(self._fix, range(len(names)), profiles, fixed, now))
        return replace(self, profiles=tuple(profiles), fixed=fixed, sample=sample), now

    def _fix(self, j: int, profile: Profile, column: Column | None, now: Column) -> Column | None:
        if self.declaration.role(j) in (COVARIATE, EXPOSURE, SUPPLEMENTARY):
            return now
        if column is not None:
            if column.family is None:
                return column
            again = (
                now
                if now.family == column.family
                else replace(
                    column,
                    dtype=now.dtype,
                    whole=profile.whole,
                    non_answers=now.non_answers or column.non_answers,
                    never_negative=now.never_negative,
                )
            )
            if FAMILIES[column.family].zeros_are_rounded and profile.minimum == 0 < profile.maximum:
                again = replace(again, zero_value=profile.least_positive / 2)
            return replace(again, zero_value=column.zero_value or again.zero_value)
        most = _most_open_values(FAMILIES.get(self.declaration.families[j] or ""), profile)
        stays_open = profile.n_values <= most and not profile.timed
        # A rating may have more values than that, with codes or a long scale.
        return None if stays_open or (now.family == "ordinal") else now

    def _check_open_columns(self, now: list[Column], table: Table, weights: Array | None) -> None:
        """Indicators take any value, so a column kept that way is held to its family here."""
        columns = tuple(
            Column(kept.name, None, "") if kept else column
            for kept, column in zip(self.fixed, now, strict=True)
        )
        schema = Schema(columns, self.declaration.named, self.declaration.container)
        if schema.used:
            list(TableRows(table, schema, weights).map(lambda chunk, span: None))

    def _working_schema(self) -> Schema:
        columns = [
            column
            or Column(
                name,
                "categorical" if profile.values else None,
                "",
                levels=tuple(profile.values),
                missing=codes,
            )
            for name, column, profile, codes in zip(
                self.declaration.names,
                self.fixed,
                self.profiles or (),
                self.declaration.missing or repeat(()),
                strict=False,
            )
        ]
        schema = Schema(tuple(columns), self.declaration.named, self.declaration.container)
        if len(schema.variable_names) > limits.MAX_LATENT_VARIABLES:
            raise InputError(
                f"partial_fit would keep sums for {len(schema.variable_names):,} values and columns, and the "
                f"limit is {limits.MAX_LATENT_VARIABLES:,}. Declare the families, or ignore some columns."
            )
        return schema

    def summed(self, sampling: bool = False) -> Summed:
        """The sums under the families and levels that the rows so far give."""
        assert self.working is not None
        total = self.working
        if self.profiles is not None:
            now = self.declaration.columns(self.profiles, self.sample)
            for kept, column in zip(self.fixed, now, strict=True):
                close = kept and kept.family == column.runner_up and (column.lead or 0) < CLEAR_LEAD
                close = close or (self.sample is None and bool(column.runner_up))  # an older pickle has none
                if kept is not None and kept.family != column.family and not close:
                    warn(
                        f"The first rows made column {column.name!r} {kept.family or 'left out'}, and all "
                        f"rows would make it {column.family or 'left out'}. "
                        "Declare its family and start again to change it."
                    )
            schema = self.declaration.schema_of(
                [kept or column for kept, column in zip(self.fixed, now, strict=True)]
            )
            announce(schema, total.n_rows, self.profiles)
            sums = recode(total, schema, self.stabilized)
            total = replace(total, schema=schema, sums=sums, profiles=by_name(schema, self.profiles))
        return replace(total, sums=total.sums.times(total.weight_totals.factor(sampling)))


def _blame_the_guess(error: UnforeseenCellError, now: list[Column]) -> None:
    """A valid cell may lie outside a family that was inferred from earlier rows. `now` are of all rows."""
    column, cell = error.column, error.cell
    if column.declared or not (column.levels or np.isfinite(number_in(cell))):
        return
    better = next(
        (each.family for each in now if each.name == column.name and each.family != column.family), None
    )
    holds = f"the levels {listing(column.levels)}" if column.levels else column.distribution.support
    remedy = (
        Remedy.declare([column.name], better) if better else f"its family declared by {Remedy('families')}"
    )
    raise InputError(
        f"The earlier rows made column {column.name!r} {column.family}, a guess that takes only {holds}, and "
        f"these rows hold {cell!r}. They were not added. If that value is right, start again with {remedy}, "
        "or give fit the whole table."
    ) from error


def _most_open_values(declared: Family | None, profile: Profile) -> int:
    """Past this many values, a column's sums are kept in one family."""
    if declared is None:
        if profile.order:
            return limits.MAX_LEVELS
        return MAX_RATING_LEVELS if profile.kind == "number" else MAX_INFERRED_LEVELS
    if declared.has_levels and not declared.max_levels:
        return limits.MAX_LEVELS
    # Spellings of two levels may yet fold, and what a zero stands for may yet shrink.
    return MAX_RATING_LEVELS if declared.has_levels or declared.zeros_are_rounded else 1


def _no_sums() -> Sums:
    return Sums(np.empty(0), np.zeros((0, 0)), np.zeros((0, 0)), np.zeros((0, 0)), np.zeros((0, 0)), 0.0)
