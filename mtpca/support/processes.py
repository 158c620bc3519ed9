"""Many refits, in this process while they are quick and on every core once they prove slow."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from numbers import Integral
from time import perf_counter
from typing import TypeVar

from joblib import Parallel, delayed, parallel_config
from threadpoolctl import threadpool_limits

from mtpca.support.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

# Starting processes takes a few seconds, so work that would take less than this stays here.
PARALLEL_SECONDS = 10.0
# Work runs here for this long before the rest is timed by it.
TRIAL_SECONDS = 1.0


def check_jobs(n_jobs: object) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(
            f"n_jobs must be a number of processes, -1 for one per core, or None, not {n_jobs!r}."
        )


def process_map(
    function: Callable[[Item], Result], items: Sequence[Item], n_jobs: int | None
) -> Iterator[Result]:
    """`map`, in `n_jobs` processes; None leaves that to the time that the first items take."""
    # One thread here and in each worker, so that sums round alike wherever they are taken.
    with threadpool_limits(1), parallel_config("loky", inner_max_num_threads=1):
        start, done = perf_counter(), 0
        while n_jobs is None and done < len(items):
            yield function(items[done])
            done += 1
            elapsed = perf_counter() - start
            if elapsed > TRIAL_SECONDS and elapsed / done * (len(items) - done) > PARALLEL_SECONDS:
                n_jobs = -1
        yield from Parallel(n_jobs, return_as="generator")(map(delayed(function), items[done:]))
