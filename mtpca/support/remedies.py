"""What a message tells the user to change, as data that Python and the command line each spell their way.

    raise InputError(f"The rows were not kept. Use {Remedy('method', 'moments')}.")

says `method='moments'` in Python, and `--method moments` inside a command.
"""

from __future__ import annotations

import shlex
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

MOST_NAMED = 4
# Any other argument's flag is its own name, with hyphens.
FLAGS = {
    "n_components": "--components",
    "n_nonzero": "--nonzero",
    "families": "--family",
    "covariates": "--covariate",
    "predictors": "--predictor",
    "sample_weight": "--weights",
    "random_state": "--seed",
    "text_columns": "--ignore",
}

_in_command: ContextVar[bool] = ContextVar("in_command", default=False)


@contextmanager
def spelling_flags(flags: bool = True) -> Iterator[None]:
    """Messages made inside the block are for someone who has flags and no Python."""
    token = _in_command.set(flags)
    try:
        yield
    finally:
        _in_command.reset(token)


def either(python: str, command: str) -> str:
    """For advice that has no counterpart on the other side."""
    return command if _in_command.get() else python


def argument(name: str) -> str:
    """An argument as the subject of a sentence: `n_components`, or `--components`."""
    return either(name, FLAGS.get(name, f"--{name.replace('_', '-')}"))


class Remedy(NamedTuple):
    """An argument and a value. A dict or a list adds to what the user gave; any other value replaces it."""

    argument: str
    value: Any = ...  # or left for the user to choose

    @classmethod
    def declare(cls, columns: Iterable[str], family: str) -> Remedy:
        return cls("families", dict.fromkeys(columns, family))

    @classmethod
    def ignore(cls, *columns: str) -> Remedy:
        return cls.declare(columns, "ignore")

    def __str__(self) -> str:
        if isinstance(self.value, Mapping) and len(self.value) > MOST_NAMED:
            first = dict(list(self.value.items())[:MOST_NAMED])
            return f"{self._replace(value=first).in_full()}, and so on"
        return self.in_full()

    def in_full(self) -> str:
        if _in_command.get():
            return shlex.join(self._words())
        return f"{self.argument}={'' if self.value is ... else repr(self.value)}"

    def _words(self) -> Iterator[str]:
        flag, value = argument(self.argument), self.value
        if value is True or value is ...:
            yield flag
        elif value is False or value == {}:
            yield f"--no-{flag[2:]}"
        elif isinstance(value, Mapping):
            for column, given in value.items():
                for item in _items(given):
                    ignored = (self.argument, item) == ("families", "ignore")
                    yield from ("--ignore", str(column)) if ignored else (flag, f"{column}={item}")
        elif isinstance(value, tuple):
            yield from (flag, *map(str, value))
        else:
            for item in _items(value):
                yield from (flag, str(item))


def _items(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]
