"""From profiles and what the user declared, to a schema."""

from __future__ import annotations

import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mtpca.data.choosing import level_orders, number_families, paper_families, survey_records
from mtpca.data.choosing import reading as choosing
from mtpca.data.choosing.covariates import column_in_role, is_label
from mtpca.data.choosing.others import OtherColumns, pool_size, sample_size
from mtpca.data.choosing.reading import Reading
from mtpca.data.profiles.profile import Profile, profile_table, ranks
from mtpca.data.sample import RowSampler, Sample
from mtpca.data.table import provenance, vocabulary
from mtpca.data.table.known import without_gaps
from mtpca.data.table.missing import Codes, codes_by_column, without_codes
from mtpca.data.table.orders import merged_order
from mtpca.data.table.roles import assigned, position_of, unstated
from mtpca.data.table.schema import COVARIATE, EXPOSURE, SUPPLEMENTARY, Column, ColumnIndex, Schema
from mtpca.data.table.sources import Table
from mtpca.data.table.values import Level
from mtpca.data.table.weights import WeightTotals, weight_role
from mtpca.model.families import FAMILIES, PAPER_FAMILIES
from mtpca.support import limits
from mtpca.support.errors import InputError, listing, unknown
from mtpca.support.numerics.arrays import Array
from mtpca.support.remedies import Remedy, argument, either

IGNORE = "ignore"
# The arguments of `MTPCA` that are about columns.
COLUMN_ARGUMENTS = ("families", "missing", "covariates", "exposure", "supplementary", "missing_covariates")
MISSING_COVARIATES = ("refuse", "drop")


@dataclass(frozen=True)
class Declaration:
    """A table's columns, and the family that the user gave each, if any."""

    names: tuple[str, ...]
    families: tuple[str | None, ...]
    named: bool
    container: str
    paper_only: bool
    roles: tuple[str | None, ...] = ()  # one per column, or none at all
    missing: tuple[Codes, ...] = ()  # likewise
    labels: ColumnIndex | None = None
    descriptions: tuple[tuple[str, str], ...] = ()
    choices: tuple[tuple[str, tuple[str, ...]], ...] = ()
    drops_gaps: bool = False  # whether rows that lack a covariate or the exposure are left out

    @classmethod
    def of(
        cls,
        table: Table,
        families: Any = None,
        *,
        missing: Any = None,
        covariates: Any = None,
        exposure: Any = None,
        supplementary: Any = None,
        missing_covariates: str = "refuse",
        factors: Any = None,
        sample_weight: Any = None,
        paper: bool = False,
    ) -> Declaration:
        """From the arguments of `MTPCA` and `fit` by these names. `paper` keeps to the paper's families."""
        roles = {COVARIATE: covariates, EXPOSURE: exposure, SUPPLEMENTARY: supplementary}
        if len(table.names) > 10 * limits.MAX_LATENT_VARIABLES:
            _refuse_width(len(table.names))
        listed, given = _one_a_column(table, families), assigned(table, roles | weight_role(sample_weight))
        for j in (j for j, role in enumerate(given) if role):
            # One family for the whole table means the modelled columns.
            listed[j] = None if isinstance(families, str) or listed[j] == IGNORE else listed[j]
        for j in (j for j in provenance.index_columns(table) if not given[j]):
            listed[j] = IGNORE if isinstance(families, str) or listed[j] is None else listed[j]
        for j in unstated(table, factors, given, [str(family) == IGNORE for family in listed]):
            listed[j] = IGNORE
        for name, family in zip(table.names, listed, strict=True):
            if family is not None and not (isinstance(family, str) and family in (*FAMILIES, IGNORE)):
                raise unknown("family", family, (*FAMILIES, IGNORE))
            if paper and family not in (None, IGNORE, *PAPER_FAMILIES):
                raise InputError(
                    f"Column {name!r} is declared {family}, but {Remedy('method', 'paper')} keeps to "
                    "the paper's four "
                    f"families: {listing(PAPER_FAMILIES)}. Choose one of those, "
                    f"or use {Remedy('method', 'moments')}."
                )
        if missing_covariates not in MISSING_COVARIATES:
            raise unknown(
                f"choice of {argument('missing_covariates')}", missing_covariates, MISSING_COVARIATES
            )
        codes = codes_by_column(table, missing)
        return cls(
            tuple(table.names),
            tuple(listed),
            table.named,
            table.container,
            paper,
            given,
            codes,
            ColumnIndex.of(table),
            descriptions=provenance.descriptions_of(table),
            choices=provenance.choices_of(table),
            drops_gaps=missing_covariates == "drop",
        )

    def profiles(
        self,
        table: Table,
        weights: Array | None,
        skipped: frozenset[int] = frozenset(),
        n_rows: int | None = None,
    ) -> list[Profile]:
        """`profile_table` of a table with these columns, less the ignored ones and the missing codes."""
        weights = self.counted(table, weights)
        table = without_codes(table, dict(enumerate(self.missing)))
        return profile_table(table, weights, self.ignored | skipped, n_rows)

    def counted(self, table: Table, weights: Array | None) -> Array | None:
        """The weights, with zero for each row that is left out because it lacks a covariate."""
        position = {name: j for j, name in enumerate(table.names)}
        codes = {
            position.get(name, j): self.missing[j] for j, name in enumerate(self.names) if self._drops(j)
        }
        return without_gaps(without_codes(table, codes), codes, weights)

    def totals(self, table: Table, weights: Array | None) -> WeightTotals:
        kept = WeightTotals.of(self.counted(table, weights), table.n_rows)
        return kept._replace(
            dropped=int(table.n_rows if weights is None else np.count_nonzero(weights)) - kept.rows
        )

    def _drops(self, j: int) -> bool:
        return self.drops_gaps and self.role(j) in (COVARIATE, EXPOSURE)

    def role(self, j: int) -> str | None:
        return self.roles[j] if self.roles else None

    @cached_property
    def ignored(self) -> frozenset[int]:
        return frozenset(j for j, family in enumerate(self.families) if family == IGNORE)

    @cached_property
    def _records(self) -> frozenset[str]:
        return frozenset() if self.paper_only else survey_records.among(self.names)

    def sample(self, table: Table, weights: Array | None) -> Sample | None:
        """Some rows, if they are needed to choose a family."""
        modelled = [j for j in range(len(self.names)) if self.role(j) in (None, COVARIATE, EXPOSURE)]
        if self.paper_only or all(self.families[j] or self.role(j) for j in modelled):
            return None
        seeds = {
            j: zlib.crc32(self.names[j].encode(errors="replace")) for j in modelled if j not in self.ignored
        }
        table, weights = without_codes(table, dict(enumerate(self.missing))), self.counted(table, weights)
        return RowSampler(pool_size(len(seeds)), seeds).draw(table, weights)

    def columns(self, profiles: Sequence[Profile], sample: Sample | None = None) -> list[Column]:
        """Without a sample, each column is judged by its own values."""
        readings = [self._reading(j, profile) for j, profile in enumerate(profiles)]
        found, others = dict(enumerate(readings)), None
        if sample and len(sample.hashes):
            if len(sample.hashes) > (size := sample_size(len(sample.cells))):
                sampler = RowSampler(size, ranks(sample.cells, profiles, self.names))
                sample = sampler.draw(*sample.weighted_table(self.names))
            others = OtherColumns(readings, *sample.weighted_cells())
        if numbers := {j: each for j, each in found.items() if each.question == "numbers"}:
            found |= number_families.compared(numbers, others, len(found))
        if others:
            found |= level_orders.compared({j: each for j, each in found.items() if each.question}, others)
        return [self._column(j, reading) for j, reading in found.items()]

    def _reading(self, j: int, profile: Profile) -> Reading:
        name, declared = self.names[j], self.families[j]
        if profile.orders and declared not in (IGNORE, "categorical"):
            lone = [(value,) for value in profile.values]
            profile = replace(profile, order=merged_order(name, [*profile.orders, *lone]))
        if self.role(j):  # as it helps to judge the other columns
            return Reading("categorical" if is_label(declared, profile) else "gaussian", "", profile)
        if declared == IGNORE:
            return Reading(None, "ignored", profile)
        if declared is None and self.paper_only:
            return paper_families.nearest(name, profile)
        if declared is None:
            reading = choosing.inferred(name, profile)
            is_record = name in self._records and reading.family is not None
            return Reading(None, survey_records.REASON, profile) if is_record else reading
        if profile.timed:
            raise InputError(
                f"Column {name!r} holds {profile.kind}s, so it cannot be {declared}. "
                "Turn them into numbers first."
            )
        return choosing.declared(declared, profile)

    def _column(self, j: int, reading: Reading) -> Column:
        name, declared, profile = self.names[j], self.families[j], reading.profile
        if role := self.role(j):
            column = column_in_role(name, role, declared, profile)
        elif declared == IGNORE:
            return Column(name, None, "ignored", profile.dtype, declared=True)
        else:
            column = _described(name, reading, declared is not None and reading.family is not None)
        return replace(
            column,
            missing=self.missing[j] if self.missing else (),
            non_answers=reading.non_answers,
            set_aside=reading.set_aside,
            drops_gaps=self._drops(j),
            runner_up=reading.runner_up,
            lead=reading.lead and round(float(reading.lead), 1),
            never_negative=declared is None and profile.minimum >= 0 and not self.paper_only,
        )

    def schema(self, profiles: Sequence[Profile], sample: Sample | None = None) -> Schema:
        return self.schema_of(self.columns(profiles, sample))

    def schema_of(self, columns: list[Column]) -> Schema:
        first = next((j for j, column in enumerate(columns) if column.reason == choosing.ROW_NAMES), None)
        if first is not None:
            columns[first] = replace(columns[first], names_rows=True)
        schema = Schema(
            tuple(columns),
            self.named,
            self.container,
            self.labels,
            descriptions=self.descriptions,
            choices=self.choices,
        )
        if len(schema.variable_names) > limits.MAX_LATENT_VARIABLES:
            _refuse_width(len(schema.variable_names))
        if repeated := [name for name, count in Counter(schema.variable_names).items() if count > 1]:
            raise InputError(f"Two columns or levels would both be called {listing(repeated)}. Rename one.")
        return schema


def _one_a_column(table: Table, families: Any) -> list[str | None]:
    if families is None or isinstance(families, str):
        return [families] * len(table.names)
    if isinstance(families, Mapping) or hasattr(families, "items"):
        listed: list[str | None] = [None] * len(table.names)
        for key, family in families.items():
            listed[position_of(table, key)] = family
        return listed
    if not hasattr(families, "__len__") or len(families) != len(table.names):
        raise InputError(
            f"families must be one name, a list of {len(table.names)} (one per column), "
            "or a dict of column to name."
        )
    return list(families)


def _refuse_width(count: int) -> None:
    raise InputError(
        f"The table has {count:,} latent variables (one per column, and one per level of a label), and the "
        f"limit is {limits.MAX_LATENT_VARIABLES:,}. "
        f"{either('Ignore some columns', 'Leave some columns out with --ignore')}, "
        "or check that rows and columns "
        "are not swapped."
    )


def _described(name: str, reading: Reading, declared: bool) -> Column:
    profile = reading.profile
    column = Column(name, reading.family, reading.reason, profile.dtype, declared, whole=profile.whole)
    if reading.family is None:
        return replace(column, levels=tuple(profile.values) if profile.n_values == 1 else ())
    family = FAMILIES[reading.family]
    if family.zeros_are_rounded and profile.minimum == 0 and profile.maximum > 0:
        # The smallest positive value shows the rounding step. Half of it is the middle of what rounds down.
        return replace(column, zero_value=profile.least_positive / 2)
    return (
        replace(column, levels=reading.levels or tuple(_levels(name, reading.family, profile)))
        if family.has_levels
        else column
    )


def _levels(name: str, family_name: str, profile: Profile) -> list[Level]:
    family, levels = FAMILIES[family_name], profile.levels
    if profile.n_values > limits.MAX_LEVELS and not (family.max_levels and levels):
        raise InputError(
            f"Column {name!r} has too many distinct values to be {family_name}: the limit is "
            f"{family.max_levels or limits.MAX_LEVELS} levels. "
            f"Group its values, choose another family, or ignore it with {Remedy.ignore(name)}."
        )
    if family.max_levels and len(levels) > family.max_levels:
        # The encoder then reports a rarer value with its row.
        levels = sorted(levels, key=lambda level: -profile.values[level][0])[: family.max_levels]
    if profile.order:
        return [level for level in profile.order if level in levels]
    if len(levels) == 2:
        return vocabulary.yes_last(levels)
    if not family.ordered or profile.numeric_share == 1:
        return levels
    if ordered := vocabulary.in_order(levels):
        return ordered
    if set(levels) <= set(profile.listed) and not vocabulary.is_alphabetical(profile.listed):
        return [level for level in profile.listed if level in levels]  # as a file's value labels give it
    raise InputError(
        f"Column {name!r} is declared {family_name}, but the order of {listing(levels)} is unknown. "
        f"Number its levels, as in '1 low',{either(' make it an ordered pandas Categorical,', '')} "
        f"or declare it categorical with {Remedy.declare([name], 'categorical')}."
    )
