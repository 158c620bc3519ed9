"""The number of non-zero loadings, by cross-validation."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mtpca.errors import InputError, noting
from mtpca.fitting.solve import solve
from mtpca.fitting.sparse import check_count
from mtpca.progress import progress
from mtpca.randomness import Seed, generator
from mtpca.selection.choices import SparsityChoice
from mtpca.selection.dimension import automatic_dimension
from mtpca.selection.folds import Folds, simplest_good
from mtpca.selection.problem import Problem

MOST_CANDIDATES = 20


def select_sparsity(
    X: Any,
    candidates: Iterable[int] | None = None,
    *,
    n_folds: int = 5,
    sample_weight: Any = None,
    random_state: Seed = None,
    **settings: Any,
) -> SparsityChoice:
    """Choose `n_nonzero`: the fewest loadings whose held-out likelihood is not clearly under the best.

    Parameters
    ----------
    candidates : the counts to try. By default all, or 20 of them when there are more variables than that.
    sample_weight : a weight counts as repeated rows.
    random_state : seeds the folds. The same input gives the same output even when None.
    settings : MTPCA's arguments, such as `n_components`, `families` and `method`.
    """
    for name in ("n_nonzero", "penalty"):
        if settings.get(name) is not None:
            raise InputError(
                f"select_sparsity chooses the sparsity. Drop {name}, and list counts as candidates."
            )
    rng, problem = generator(random_state), Problem.of(X, sample_weight, {**settings, "n_nonzero": 1})
    shared, schema = problem.settings, problem.summed.schema
    if str(shared.n_components) == "auto":
        shared = replace(shared, n_components=automatic_dimension(problem.summed, shared, None, rng))
    names = list(schema.variable_names)
    counts, folds = _counts(candidates, len(names)), Folds.of(problem, n_folds, rng)
    scores, path = [], []
    for count in progress(counts, "Cross-validating sparsity"):
        candidate = replace(shared, n_nonzero=count)
        with noting(silent=True):
            path.append(
                solve(schema.blocks, problem.summed.sums, candidate, names, problem.rows).axes.components
            )
        scores.append(folds.score(candidate))
    comparison = folds.compare(scores, pd.Index(counts, name="n_nonzero"))
    return SparsityChoice.of(simplest_good(comparison), comparison, path, names)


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
        check_count("Each candidate", count, p, "the number of variables")
    return sorted({int(count) for count in counts})
