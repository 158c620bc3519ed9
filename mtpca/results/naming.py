"""Users' names as readers see them: on one line, short, and still distinct."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import takewhile

from mtpca.results.model import Model


def one_line(text: object) -> str:
    return "".join(character if character.isprintable() else " " for character in str(text))


def shortened(text: object, most: int) -> str:
    """One line of at most `most` characters. Long names often differ only at their ends, so those stay."""
    line = one_line(text)
    return line if len(line) <= most else f"{line[: most // 2]}…{line[-((most - 1) // 2) :]}"


def _shared_words(lines: list[str]) -> int:
    """The length of the whole words that all lines start with."""
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*lines, strict=False))
    return max((k for k, letters in enumerate(shared, 1) if letters[0] in " _.="), default=0)


def shortened_apart(names: Sequence[object], most: int) -> list[str]:
    """`shortened`, but names that would become alike lose the words that they share instead."""
    lines = [one_line(name) for name in names]
    alike: dict[str, set[str]] = defaultdict(set)
    for line in lines:
        alike[shortened(line, most)].add(line)
    shown = {}
    for short, group in alike.items():
        head = _shared_words(list(group))
        tail = _shared_words([line[head:][::-1] for line in group])
        for line in group:
            own = "…" * bool(head) + line[head : len(line) - tail] + "…" * bool(tail)
            shown[line] = short if len(group) == 1 else shortened(own, most)
    return [shown[line] for line in lines]


def variable_labels(model: Model) -> list[str]:
    """The variables' names, with the level that counts as 1 where a column has two that are not 0 and 1."""
    names = {
        column.name: f"{column.name}={column.levels[1]}"
        for column in model.schema.used
        if column.is_recoded_binary
    }
    return [names.get(name, name) for name in model.schema.variable_names]


def percent(share: float) -> str:
    return f"{share:z.1%}"


def component_titles(model: Model) -> list[str]:
    """Each component's name with its share explained."""
    shares = model.solution.explained_variance_ratio
    return [f"{name} ({percent(share)})" for name, share in zip(model.component_names, shares, strict=True)]
