"""What a file says about its columns beyond their cells. It travels in the frame's `attrs`."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

from mtpca.data.table.sources import FrameTable, Table

LABELS = "variable_labels"  # {column: its description, such as the question that was asked}
CHOICES = "choices"  # {column in the file: [the choices that were read as yes or no columns]}
UNNAMED_INDEX = r"__index_level_\d+__|__null_dask_index__"


class Shared(dict[str, Any]):
    """pandas copies `attrs` deeply for every column that it hands out, which is slow on a wide table."""

    def __deepcopy__(self, memo: Any) -> Shared:
        return self


def _attached(table: Table, key: str) -> Mapping[Any, Any]:
    found = table.frame.attrs.get(key) if isinstance(table, FrameTable) else None
    return found if isinstance(found, Mapping) else {}


def index_columns(table: Table) -> list[int]:
    """The columns in which Arrow keeps a pandas frame's row labels."""
    original = getattr(table, "original", None)
    saved = getattr(getattr(original, "schema", None), "pandas_metadata", None) or {}
    named = saved.get("index_columns", [])
    return [j for j, name in enumerate(table.names) if name in named or re.fullmatch(UNNAMED_INDEX, name)]


def descriptions_of(table: Table) -> tuple[tuple[str, str], ...]:
    labels = _attached(table, LABELS)
    return tuple((name, str(labels[name])) for name in table.names if labels.get(name))


def choices_of(table: Table) -> tuple[tuple[str, tuple[str, ...]], ...]:
    listed = _attached(table, CHOICES).items()
    return tuple((name, tuple(choices)) for name, choices in listed if isinstance(choices, list | tuple))


def choice_columns(column: str, choices: Sequence[str]) -> list[str]:
    """The names of a question's yes or no columns. A lone checkbox keeps its name."""
    return [column] if len(choices) == 1 else [f"{column}: {choice}" for choice in choices]
