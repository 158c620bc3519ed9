"""The family and levels chosen for each column."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mtpca.data.table.sources import FrameTable, Table
from mtpca.data.table.values import Level
from mtpca.model.cells import Block
from mtpca.model.families import FAMILIES, Family
from mtpca.support.errors import InputError, listing

COVARIATE, EXPOSURE, SUPPLEMENTARY = "covariate", "exposure", "supplementary"
UNSTATED = "in no factor"  # why a column is left out
CLEAR_LEAD, LIKELY_LEAD = 10, 3


@dataclass(frozen=True)
class Column:
    name: str
    family: str | None  # None for a column that is left out
    reason: str
    dtype: str = "float64"
    declared: bool = False
    levels: tuple[Level, ...] = ()  # in the order of their codes; a constant column's one value
    whole: bool = False  # whether its numbers were all whole
    zero_value: float = 0.0  # what a zero stands for, in a family that takes zeros as rounded down
    names_rows: bool = False
    role: str | None = None  # such as "covariate", for a column that is read and not modelled
    # Values that count as missing: by the user's word; as "Don't know" does; as the one odd cell of a fit.
    missing: tuple[Level, ...] = ()
    non_answers: tuple[Level, ...] = ()
    set_aside: tuple[Level, ...] = ()
    never_negative: bool = False  # whether its imputed values stop at zero
    drops_gaps: bool = False  # of a covariate or exposure: whether a row without it is left out, not refused
    runner_up: str | None = None  # the next best reading
    lead: float | None = None  # over it, in penalised log-likelihood; under zero if a given order was kept

    @property
    def left_out(self) -> bool:
        return self.family is None and self.role is None and not self.names_rows

    @property
    def distribution(self) -> Family:
        """The family itself, of a column that is modelled."""
        return FAMILIES[str(self.family)]

    @property
    def n_aux(self) -> int:
        return self.distribution.n_aux(len(self.levels))

    @property
    def aux_labels(self) -> list[str]:
        """One for each number of a family parameter: a cut point lies between two levels."""
        return [f"{self.name}: {low} | {high}" for low, high in pairwise(self.levels)] or [self.name]

    @property
    def is_recoded_binary(self) -> bool:
        """Its two levels are not 0 and 1, so a reader must be told which counts as 1."""
        return self.distribution.max_levels == 2 and self.levels != (0, 1)

    @property
    def score_names(self) -> list[str]:
        """Of a covariate or exposure. A label has an indicator for each level but its first."""
        return [f"{self.name}={level}" for level in self.levels[1:]] if self.levels else [self.name]

    @property
    def variable_names(self) -> list[str]:
        if self.family is None:
            return []
        return [f"{self.name}={level}" for level in self.levels] if self.distribution.joint else [self.name]


class ColumnIndex(NamedTuple):
    """A frame's own column labels, where they are more than plain text."""

    values: tuple[Any, ...]
    names: tuple[Any, ...]  # one per level of the labels

    @classmethod
    def of(cls, table: Table) -> ColumnIndex | None:
        if table.container != "pandas" or not isinstance(table, FrameTable):
            return None
        index = table.frame.columns
        if index.name is None and all(isinstance(label, str) for label in index):
            return None
        return cls(tuple(index.tolist()), tuple(index.names))

    def to_index(self) -> pd.Index:
        if len(self.names) > 1:
            return pd.MultiIndex.from_tuples(self.values, names=self.names)
        return pd.Index(self.values, name=self.names[0], tupleize_cols=False)


@dataclass(frozen=True)
class Schema:
    columns: tuple[Column, ...]  # all of the table's, in its order
    named: bool
    container: str
    labels: ColumnIndex | None = None
    descriptions: tuple[tuple[str, str], ...] = ()  # a file's variable labels, by column
    choices: tuple[tuple[str, tuple[str, ...]], ...] = ()  # what the reader made yes or no columns of

    @cached_property
    def used(self) -> list[Column]:
        return [column for column in self.columns if column.family is not None]

    def with_role(self, role: str) -> list[Column]:
        return [column for column in self.columns if column.role == role]

    @cached_property
    def known(self) -> list[Column]:
        """The columns behind `Chunk.known`: the covariates, and then any exposure."""
        return self.with_role(COVARIATE) + self.with_role(EXPOSURE)

    @cached_property
    def known_scores(self) -> list[tuple[Column, slice]]:
        """Each of those columns, with its rows of `Chunk.known`."""
        ends = np.cumsum([0, *(len(column.score_names) for column in self.known)]).tolist()
        return [(column, slice(*ends[i : i + 2])) for i, column in enumerate(self.known)]

    @cached_property
    def exposed(self) -> bool:
        return bool(self.with_role(EXPOSURE))

    @cached_property
    def covariate_names(self) -> list[str]:
        return [name for column in self.with_role(COVARIATE) for name in column.score_names]

    @cached_property
    def variable_names(self) -> list[str]:
        return [name for column in self.columns for name in column.variable_names]

    @cached_property
    def variables(self) -> dict[str, slice]:
        """Each used column's latent variables."""
        ends = np.cumsum([0, *(len(column.variable_names) for column in self.used)]).tolist()
        return {column.name: slice(*ends[i : i + 2]) for i, column in enumerate(self.used)}

    @cached_property
    def groups(self) -> list[list[Column]]:
        """The columns of each block: one family, and one number of levels. A label stands alone."""
        groups: dict[tuple[str, int, str], list[Column]] = {}
        for column in self.used:
            key = column.distribution.name, len(column.levels), column.name * column.distribution.joint
            groups.setdefault(key, []).append(column)
        return [groups[key] for key in sorted(groups)]

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        places = np.arange(len(self.variable_names))
        return tuple(
            Block(
                group[0].distribution,
                np.concatenate([places[self.variables[column.name]] for column in group]),
                len(group[0].levels),
            )
            for group in self.groups
        )

    def locate(self, table: Table, needed: Sequence[Column] | None = None) -> dict[str, int]:
        """Where each column stands in `table`: by name if both have names, else by position.

        The table must have the columns that are `needed`: by default, those that are modelled.
        """
        position = {name: j for j, name in enumerate(table.names)}
        absent = [
            column for column in (self.used if needed is None else needed) if column.name not in position
        ]
        numbered = table.names == [str(j) for j in range(len(table.names))]
        if self.named and table.named and not (absent and numbered):
            if absent:
                role = absent[0].role
                remedy = (
                    f"The fit takes them as its {role}." if role else "Add them, empty if nothing is known."
                )
                names = listing(column.name for column in absent if column.role == role)
                raise InputError(f"The table lacks the column(s) {names}. {remedy}")
            return position
        if len(table.names) != len(self.columns):
            raise InputError(
                f"X has {len(table.names)} features, but MTPCA is expecting {len(self.columns)} features "
                "as input. Without names, columns are matched by position."
            )
        return {column.name: j for j, column in enumerate(self.columns)}

    def row_labels(self, table: Table) -> pd.Index:
        """The column that names the rows, if the table has it, else the table's index."""
        position = self.locate(table)
        for column in self.columns:
            if column.names_rows and column.name in position:
                return pd.Index(table.cells(position[column.name], slice(None)), name=column.name)
        return table.index

    def to_frame(self) -> pd.DataFrame:
        """Each column's family, the reason for it, the next best reading and how clear the choice was."""
        rows = [
            (
                column.family or column.role or ("row labels" if column.names_rows else "left out"),
                column.reason + _coding(column),
                column.runner_up or "",
                _clarity(column.lead),
            )
            for column in self.columns
        ]
        index = pd.Index([column.name for column in self.columns], name="column")
        return pd.DataFrame(rows, index=index, columns=["family", "reason", "runner_up", "choice"])


def _clarity(lead: float | None) -> str:
    if lead is None:
        return ""
    return (
        "clear"
        if lead >= CLEAR_LEAD
        else "likely"
        if lead >= LIKELY_LEAD
        else "close"
        if lead >= 0
        else "doubtful"
    )


def _coding(column: Column) -> str:
    if column.family is None:
        return ""
    if column.distribution.max_levels == 2:
        return f"; {column.levels[1]!r} counts as 1" * column.is_recoded_binary
    if column.distribution.ordered:
        return "; " + " < ".join(map(str, column.levels))
    return f"; zeros stand for {column.zero_value:.3g}" if column.zero_value else ""
