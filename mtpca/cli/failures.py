"""Every way in which a command can fail, as one message and an exit status."""

from __future__ import annotations

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

import click

from mtpca.support.errors import InputError
from mtpca.support.remedies import spelling_flags

# The last three are what a shell reports for a process that the signal itself has ended.
FAULT, BAD_INPUT, INTERRUPTED, PIPE_CLOSED, TERMINATED = 1, 2, 130, 141, 143


@contextmanager
def without_tracebacks() -> Iterator[None]:
    _replace_closed_streams()
    try:
        with _unwinding_when_terminated(), spelling_flags():
            yield
            sys.stdout.flush()
    except (click.ClickException, click.exceptions.Exit, click.Abort):
        raise
    except InputError as error:
        _stop(f"Error: {error}", BAD_INPUT)
    except KeyboardInterrupt:
        _stop("Interrupted.", INTERRUPTED)
    except BrokenPipeError:
        _drop_pending_output()
        sys.exit(PIPE_CLOSED)
    except OSError as error:
        _drop_pending_output()
        place = f"use {str(error.filename)!r}" if error.filename else "write the output"
        _stop(f"Error: Cannot {place}: {error.strerror or error}.", BAD_INPUT)
    except MemoryError:
        _stop(
            "Error: Out of memory. Leave columns out with --ignore, or give a CSV or Parquet file without "
            "--intervals, --strata or --clusters, so that it can be read in chunks.",
            BAD_INPUT,
        )
    except Exception as error:
        if os.environ.get("MTPCA_DEBUG"):
            raise
        _stop(f"Error: A fault in mtpca itself: {error!r}. Set MTPCA_DEBUG=1 to see where.", FAULT)


def _replace_closed_streams() -> None:
    """A scheduler may start a command without them."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode, encoding="utf-8"))  # noqa: PTH123, SIM115


def _stop(message: str, status: int) -> NoReturn:
    with suppress(OSError):
        click.echo(message, err=True)
    sys.exit(status)


def _drop_pending_output() -> None:
    """Or Python would try it again on leaving, and complain."""
    with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


@contextmanager
def _unwinding_when_terminated() -> Iterator[None]:
    """So that `kill`, like Ctrl-C, removes half-written files."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, lambda *_: sys.exit(TERMINATED))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
