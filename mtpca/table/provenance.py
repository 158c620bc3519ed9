"""What a file says about its columns beyond their cells. It travels in the frame's `attrs`."""

from __future__ import annotations

from typing import Any

LABELS = "variable_labels"  # {column: its description, such as the question that was asked}
CHOICES = "choices"  # {column in the file: [the choices that were read as yes or no columns]}


class Shared(dict[str, Any]):
    """pandas copies `attrs` deeply for every column that it hands out, which is slow on a wide table."""

    def __deepcopy__(self, memo: Any) -> Shared:
        return self


def choice_columns(column: str, choices: list[str]) -> list[str]:
    """The names of a question's yes or no columns. A lone checkbox keeps its name."""
    return [column] if len(choices) == 1 else [f"{column}: {choice}" for choice in choices]
