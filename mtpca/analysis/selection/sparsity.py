"""The number of non-zero loadings, by cross-validation."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mtpca.analysis.selection.choices import NO_STRUCTURE, SparsityChoice
from mtpca.analysis.selection.folds import Folds, simplest_good
from mtpca.analysis.selection.inputs import SelectionInputs
from mtpca.fitting.parallel_analysis import automatic_dimension, deflate
from mtpca.fitting.refinement import Refinement
from mtpca.fitting.settings import Settings
from mtpca.fitting.solve import Dense, Solution
from mtpca.support.errors import InputError, check_count, noting, warn
from mtpca.support.numerics.arrays import Array
from mtpca.support.processes import check_jobs, process_map
from mtpca.support.progress import progress, status
from mtpca.support.randomness import Seed, generator

MOST_CANDIDATES = 20


def select_sparsity(
    X: Any,
    candidates: Iterable[int] | None = None,
    *,
    n_folds: int = 5,
    sample_weight: Any = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    **settings: Any,
) -> SparsityChoice:
    """Choose `n_nonzero`: the fewest loadings whose held-out likelihood is not clearly under the best.

    Parameters
    ----------
    X : table
        As in `MTPCA.fit`, in memory.
    candidates : list of int, optional
        The counts to try. The default is every count, or 20 of them if there are more variables.
    n_folds : int
        The number of folds of the cross-validation.
    sample_weight : array or column name, optional
        One weight per row, as in `MTPCA.fit`.
    random_state : int or numpy Generator, optional
        The seed of the folds. Even without one, the same input gives the same output.
    n_jobs : int, optional
        The number of processes, or -1 for one per core. The default uses every core if the work would
        take over ten seconds.
    **settings
        Arguments of `MTPCA`, such as `n_components`, `families` and `method`.

    Returns
    -------
    SparsityChoice
        The chosen `n_nonzero`, with evidence to print and plot.

    Examples
    --------
    >>> import mtpca
    >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast"]]
    >>> mtpca.select_sparsity(table, [1, 4], n_components=1).n_nonzero
    4
    """
    for name in ("n_nonzero", "penalty"):
        if settings.get(name) is not None:
            raise InputError(
                f"select_sparsity chooses the sparsity. Drop {name}, and list counts as candidates."
            )
    check_count("n_folds", n_folds, 2)
    check_jobs(n_jobs)
    inputs = SelectionInputs.of(X, sample_weight, {**settings, "n_nonzero": 1})
    shared, names = inputs.settings, list(inputs.prepared.schema.variable_names)
    counts = _counts(candidates, len(names))
    if str(shared.n_components) == "auto":
        shared = replace(
            shared,
            n_components=automatic_dimension(inputs.prepared.schema.blocks, inputs.prepared.sums, shared),
        )
    elif not deflate(inputs.pairs, 0)[0].leaves_structure:
        warn(f"{NO_STRUCTURE} Do not interpret the loadings that are kept.")
    folds = Folds.of(inputs, n_folds, generator(random_state))
    refinement = Refinement(inputs.rows, thorough=True) if shared.estimator.by_likelihood else None
    with noting(silent=True), status("Fitting the folds"):
        whole = Dense.of(inputs.rows.blocks, inputs.prepared.sums, shared, names, refinement)
        trial = partial(_trial, whole, folds, folds.fit(shared), len(counts))
    trials = process_map(trial, [replace(shared, n_nonzero=count) for count in counts], n_jobs)
    solutions, scores = zip(*progress(trials, "Cross-validating sparsity", len(counts)), strict=True)
    comparison = folds.compare(scores, pd.Index(counts, name="n_nonzero"))
    return SparsityChoice.of(simplest_good(comparison), comparison, solutions, names)


def _trial(
    whole: Dense, folds: Folds, fits: list[Dense], candidates: int, settings: Settings
) -> tuple[Solution, Array]:
    """A candidate's fit to the whole table, and its scores of the held-out rows."""
    with noting(silent=True):
        return whole.solution(settings, compiled=True), folds.score(settings, fits, candidates)


def _counts(candidates: Any, p: int) -> list[int]:
    if candidates is None:
        # Every small count, then ever longer steps.
        steps = np.geomspace(1, p, MOST_CANDIDATES).round().astype(int)
        return np.unique(np.maximum(steps, np.arange(1, MOST_CANDIDATES + 1)).clip(max=p)).tolist()
    counts = list(candidates) if isinstance(candidates, Iterable) else []
    if not counts:
        raise InputError(
            f"candidates must list counts of non-zero loadings, such as [2, 4, 8], not {candidates!r}."
        )
    for count in counts:
        check_count("Each candidate", count, 1, p, "the number of variables")
    return sorted({int(count) for count in counts})
