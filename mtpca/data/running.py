"""Sums that grow a chunk at a time, for `partial_fit`, when no chunk can be read again.

While a column has few values, its sums are kept for one indicator per value. Any family's stabilised value
is a linear function of those, so its levels and family stay open. A column with many values is fixed
in the family that it has when it first shows them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np

from mtpca.data.choosing import rules
from mtpca.data.choosing.declaration import Declaration, announce
from mtpca.data.ordering import opened, settled
from mtpca.data.profiles.profile import Profile, profile_table
from mtpca.data.recoding import recode
from mtpca.data.summed import Summed, by_name
from mtpca.data.sums import Sums, sum_rows
from mtpca.data.table.encoding import TableRows
from mtpca.data.table.missing import without_codes
from mtpca.data.table.schema import COVARIATE, EXPOSURE, SUPPLEMENTARY, Column, Schema
from mtpca.data.table.sources import Table
from mtpca.data.table.weights import WeightTotals
from mtpca.model.families import FAMILIES, Family
from mtpca.support import limits
from mtpca.support.errors import InputError, warn
from mtpca.support.numerics.arrays import Array


@dataclass(frozen=True)
class Running:
    declaration: Declaration
    stabilized: bool
    profiles: tuple[Profile, ...] | None = None  # None after `fit`, whose schema is final
    fixed: tuple[Column | None, ...] = ()
    working: Summed | None = None
    weight_unit: float = 1.0  # multiplies every weight, so that sampling weights count about a row each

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
        if before is not None and self.profiles is None:
            state, schema = self, before.schema
        else:
            state = self._profiled(table, weights)
            schema = state._working_schema()
            state._check_open_columns(table, weights)
        sums = sum_rows(TableRows(table, schema, weights), self.stabilized) if schema.used else _no_sums()
        totals, weighted = self.declaration.totals(table, weights), weights is not None
        if before is None:
            return replace(state, working=Summed(schema, sums, totals.rows, weighted, weights=totals))
        sums, totals = recode(before, schema, self.stabilized) + sums, totals.merged(before.weight_totals)
        total = Summed(schema, sums, totals.rows, weighted or before.weighted, weights=totals)
        if before.profiles:  # after `fit`, whose findings must now cover these rows too
            new = by_name(schema, self._profiles_of(table, weights))
            merged = {name: old + new.get(name, Profile("")) for name, old in before.profiles.items()}
            total = replace(total, profiles=merged, lineups=before.lineups)
        return replace(state, working=total)

    def _profiles_of(self, table: Table, weights: Array | None) -> list[Profile]:
        names = self.declaration.names
        position = (
            self.working.schema.locate(table) if self.working else {name: j for j, name in enumerate(names)}
        )
        wanted = {position.get(name) for j, name in enumerate(names) if j not in self.declaration.ignored}
        codes = {
            position[name]: each
            for name, each in zip(names, self.declaration.missing, strict=False)
            if name in position
        }
        found = profile_table(
            without_codes(table, codes),
            self.declaration.counted(table, weights),
            frozenset(range(len(table.names))) - wanted,
        )
        return [found[position[name]] if name in position else Profile("float64") for name in names]

    def _profiled(self, table: Table, weights: Array | None) -> Running:
        names, profiles = self.declaration.names, self._profiles_of(table, weights)
        if self.profiles is not None:
            profiles = [old + new for old, new in zip(self.profiles, profiles, strict=True)]
        fixed = self.fixed or (None,) * len(names)
        now = self.declaration.columns(profiles)
        fixed = tuple(map(self._fix, range(len(names)), profiles, fixed, now))
        return replace(self, profiles=tuple(profiles), fixed=fixed)

    def _fix(self, j: int, profile: Profile, column: Column | None, now: Column) -> Column | None:
        if self.declaration.role(j) in (COVARIATE, EXPOSURE, SUPPLEMENTARY):
            return self.declaration.column(j, profile)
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
        stays_open = profile.n_values <= most and profile.kind != "date"
        # A rating may have more values than that, with codes or a long scale.
        return None if stays_open or (now.family == "ordinal") else now

    def _check_open_columns(self, table: Table, weights: Array | None) -> None:
        """Indicators take any value, so a column kept that way is held to its family here."""
        columns = tuple(
            Column(kept.name, None, "") if kept else column
            for kept, column in zip(self.fixed, self.declaration.columns(self.profiles or ()), strict=True)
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
            now = self.declaration.columns(self.profiles)
            for kept, column in zip(self.fixed, now, strict=True):
                if kept is not None and kept.family != column.family:
                    warn(
                        f"The first rows made column {column.name!r} {kept.family or 'left out'}, and all "
                        f"rows would make it {column.family or 'left out'}. "
                        "Declare its family and start again to change it."
                    )
            schema = self.declaration.schema_of(
                [kept or column for kept, column in zip(self.fixed, now, strict=True)]
            )
            announce(schema, total.n_rows, self.profiles)
            wider = opened(schema, self.stabilized)
            sums = recode(total, wider, self.stabilized)
            total = replace(total, schema=wider, sums=sums, profiles=by_name(schema, self.profiles))
            total = settled(total, schema, self.stabilized)
        return replace(total, sums=total.sums.times(total.weight_totals.factor(sampling)))


def _most_open_values(declared: Family | None, profile: Profile) -> int:
    """Past this many values, a column's sums are kept in one family."""
    if declared is None:
        if profile.order:
            return limits.MAX_LEVELS
        return rules.MAX_RATING_LEVELS if profile.kind == "number" else rules.MAX_INFERRED_LEVELS
    if declared.has_levels and not declared.max_levels:
        return limits.MAX_LEVELS
    # Spellings of two levels may yet fold, and what a zero stands for may yet shrink.
    return rules.MAX_RATING_LEVELS if declared.has_levels or declared.zeros_are_rounded else 1


def _no_sums() -> Sums:
    return Sums(np.empty(0), np.zeros((0, 0)), np.zeros((0, 0)), np.zeros((0, 0)), np.zeros((0, 0)), 0.0)
