"""What the package raises and warns with."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from inspect import currentframe
from numbers import Integral

from mtpca.support.remedies import argument


class InputError(ValueError):
    """A table, file or setting that cannot be used. The message says what to change.

    Examples
    --------
    >>> import mtpca
    >>> try:
    ...     mtpca.MTPCA(method="momnets").fit(mtpca.datasets.load_votes())
    ... except mtpca.InputError as error:
    ...     print(error)
    There is no method 'momnets'. Did you mean 'moments'? ...
    """


class CellTypeError(InputError, TypeError):
    """A cell that is neither a number nor a label."""


class UnavailableError(InputError, AttributeError):
    """Something that the chosen method cannot do. scikit-learn reads it as a method that is absent."""


class MTPCAWarning(UserWarning):
    """The work went on, but with something left out, replaced or unfinished.

    Examples
    --------
    Turn these warnings into errors:

    >>> import warnings
    >>> import mtpca
    >>> with warnings.catch_warnings(action="error", category=mtpca.MTPCAWarning):
    ...     mtpca.MTPCA().fit(mtpca.datasets.load_votes().assign(year=1984))
    Traceback (most recent call last):
    mtpca.support.errors.MTPCAWarning: ...'year'...
    """


class FindingWarning(MTPCAWarning):
    """Something in the table may mislead its fit. `findings_` lists these.

    Examples
    --------
    Silence these warnings, and read the findings instead:

    >>> import warnings
    >>> import mtpca
    >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast"]]
    >>> table = table.assign(albumin=table["albumin"].mask(table.index % 25 == 0, -9))
    >>> with warnings.catch_warnings(action="ignore", category=mtpca.FindingWarning):
    ...     fit = mtpca.MTPCA(1).fit(table)
    >>> fit.findings_["kind"][0]
    'missing_code'
    """


_notes: ContextVar[tuple[list[str], bool] | None] = ContextVar("notes", default=None)


@contextmanager
def noting(silent: bool = False) -> Iterator[list[str]]:
    """Collect the warnings given inside the block. `silent` keeps them from the user."""
    outer = _notes.get()
    notes: list[str] = []
    token = _notes.set((notes, silent or silenced()))
    try:
        yield notes
    finally:
        _notes.reset(token)
        if outer is not None and not silent:
            outer[0].extend(note for note in notes if note not in outer[0])


def silenced() -> bool:
    """Whether warnings given here are kept from the user."""
    listener = _notes.get()
    return listener is not None and listener[1]


def warn(message: str, category: type[MTPCAWarning] = MTPCAWarning) -> None:
    """Warn, pointing at the first caller outside the package."""
    if (listener := _notes.get()) is not None:
        notes, silent = listener
        repeated = message in notes
        notes += [] if repeated or category is FindingWarning else [message]  # findings are kept as such
        if silent or repeated:
            return
    frame, level = currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("mtpca", "bayes"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(names: Iterable[object], most: int = 8) -> str:
    """Quoted names for a message, cut short when there are many."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def check_count(name: str, value: object, least: int = 1, most: int | None = None, what: str = "") -> None:
    """`what` says where `most` comes from."""
    count = int(value) if isinstance(value, Integral) and not isinstance(value, bool) else least - 1
    if count < least or (most is not None and count > most):
        span = "up" if most is None else f"to {most} ({what})"
        name = argument(name) if name.isidentifier() else name
        raise InputError(f"{name} must be a whole number from {least} {span}, not {value!r}.")


def unknown(kind: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a mistyped name, with the nearest known one."""
    spellings = {str(option).casefold(): str(option) for option in known}
    nearest = difflib.get_close_matches(str(name).casefold(), spellings, n=1)
    hint = f" Did you mean {spellings[nearest[0]]!r}?" if nearest else ""
    return InputError(f"There is no {kind} {name!r}.{hint} Choose from {listing(spellings.values(), 12)}.")
