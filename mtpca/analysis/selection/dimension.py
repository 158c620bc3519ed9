"""The number of components, by six rules, or by all of them side by side."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mtpca.analysis.selection.choices import DimensionChoice
from mtpca.analysis.selection.clustered_noise import ClusteredNoise
from mtpca.analysis.selection.factor_rules import FEWEST_COLUMNS, STABLE, FactorRules
from mtpca.analysis.selection.folds import Folds, simplest_good
from mtpca.analysis.selection.inputs import SelectionInputs
from mtpca.analysis.selection.ladle import ladle
from mtpca.fitting.parallel_analysis import MOST_COMPONENTS, NO_STRUCTURE, Deflation, deflate, most_components
from mtpca.fitting.solve import SPARE_EIGENVALUES
from mtpca.support.errors import InputError, check_count, unknown, warn
from mtpca.support.numerics.arrays import Array
from mtpca.support.progress import progress
from mtpca.support.randomness import Seed, generator
from mtpca.support.remedies import Remedy

RULES = ("ladle", "parallel", "kaiser", "cv", "map", "bic", "all")
# How far past parallel analysis the ladle looks.
LADLE_SPARE = 5
# Cross-validation stops this many components past its choice so far.
PATIENCE = 2


def select_components(
    X: Any,
    rule: str = "ladle",
    *,
    max_components: int | None = None,
    n_resamples: int = 100,
    n_folds: int = 5,
    sample_weight: Any = None,
    random_state: Seed = None,
    clusters: Any = None,
    **settings: Any,
) -> DimensionChoice:
    """Choose the number of components. It is zero, with a warning, if the columns look independent.

    Parameters
    ----------
    X : table
        As in `MTPCA.fit`, in memory.
    rule : str
        "ladle", the rule of Luo and Li; "parallel" analysis, as in `MTPCA(n_components="auto")`;
        "kaiser", the number of eigenvalues over one; "cv", cross-validated likelihood; Velicer's "map"; or
        "bic". "all" sets them side by side, but for the slow "cv". It recommends the most components, within
        those of parallel analysis, that are each large and stable enough to read.
    max_components : int, optional
        The most to consider. The default is 50.
    n_resamples : int
        The number of resamples for "ladle".
    n_folds : int
        The number of folds for "cv".
    sample_weight : array or column name, optional
        One weight per row, as in `MTPCA.fit`.
    random_state : int or numpy Generator, optional
        The seed. Even without one, the same input gives the same output.
    clusters : column name or array, optional
        Each row's site, plot or person. Rows of one cluster then count as less than new evidence, and
        "cv" holds out whole clusters. A column that is named here is not modelled.
    **settings
        Arguments of `MTPCA`, such as `families` and `method`. Sparsity and rotation play no part.

    Returns
    -------
    DimensionChoice
        The chosen `n_components`, with evidence to print and plot.

    Examples
    --------
    >>> import mtpca
    >>> mtpca.select_components(mtpca.datasets.load_votes(), rule="parallel").n_components
    2
    """
    if rule not in RULES:
        raise unknown("rule", rule, RULES)
    if str(settings.pop("n_components", "auto")) != "auto":
        raise InputError("select_components chooses n_components. To limit it, pass max_components.")
    limit = MOST_COMPONENTS if max_components is None else max_components
    check_count("max_components", limit, 1)
    check_count("n_resamples", n_resamples, 2)
    check_count("n_folds", n_folds, 2)
    rng, inputs = generator(random_state), SelectionInputs.of(X, sample_weight, settings, clusters)
    if inputs.settings.paper and rule in ("bic", "all"):
        raise InputError(f"{Remedy('rule', rule)} fits factor analyses. Drop {Remedy('method', 'paper')}.")
    pairs = inputs.pairs
    most = most_components(pairs, limit)
    if inputs.cluster is None:
        steps = deflate(pairs, most)
    else:
        steps = deflate(
            pairs, most, ClusteredNoise.of(inputs.rows, inputs.cluster, inputs.settings.sampling).edge
        )
    size = pairs.associations.size
    deviation = 0.0 if size is None else float(np.abs(steps[-1].effect).sum() / size.sum())
    spectrum = pairs.associations.spectrum(min(pairs.n_free, most + SPARE_EIGENVALUES), deviation)

    # Only parallel analysis can tell a table without structure: the others would rank its noise.
    if not steps[0].leaves_structure:
        rule = "parallel"
    measures, real = FactorRules(inputs), len(steps) - 1
    counts = range(min(most, real + LADLE_SPARE, pairs.n_free - 2) + 1) or range(1)
    rules: dict[str, Callable[[], tuple[int, pd.DataFrame]]] = {
        "parallel": lambda: _by_parallel_analysis(steps),
        "ladle": lambda: _by_ladle(inputs, steps[-1], most, n_resamples, rng),
        "map": lambda: _least("map", measures.average_partial, counts),
        "bic": lambda: _least("bic", measures.bic, counts),
        "kaiser": lambda: _by_kaiser(spectrum, most),
        "cv": lambda: _by_cross_validation(inputs, most, n_folds, rng),
    }
    found = {name: rules[name]() for name in ([*rules][:-1] if rule == "all" else [rule])}
    if rule == "all":
        chosen, criterion = _readable(measures, real, rng)
        criterion = pd.concat([found["map"][1], found["bic"][1], criterion], axis=1)
    else:
        chosen, criterion = found[rule]
    if real == 0:
        warn(NO_STRUCTURE)
    elif chosen == limit and (rule == "cv" or steps[-1].leaves_structure):
        warn(f"The search stopped at max_components = {limit}. The table may hold more.")
    scree = spectrum[: chosen + SPARE_EIGENVALUES]
    return DimensionChoice(
        chosen,
        rule,
        scree,
        criterion.rename_axis("components"),
        {name: each[0] for name, each in found.items()},
        measures.kmo() if rule in ("all", "map", "bic") else np.nan,
    )


def _by_parallel_analysis(steps: list[Deflation]) -> tuple[int, pd.DataFrame]:
    values = [(step.leftover, step.threshold) for step in steps]
    return len(steps) - 1, pd.DataFrame(values, columns=["leftover", "threshold"])


def _least(name: str, measure: Callable[[int], float], counts: range) -> tuple[int, pd.DataFrame]:
    """At least one, since parallel analysis has found structure."""
    values = pd.Series([measure(d) for d in counts], name=name)
    return int(values[1:].idxmin()) if values[1:].notna().any() else 1, values.to_frame()


def _readable(measures: FactorRules, real: int, rng: np.random.Generator) -> tuple[int, pd.DataFrame]:
    columns = {d: measures.fewest_columns(d) for d in range(1, real + 1)}
    criterion, chosen = pd.DataFrame({"fewest_columns": columns, "stability": np.nan}), 1
    for d in (d for d in reversed(columns) if columns[d] >= FEWEST_COLUMNS or d == 1):
        criterion.loc[d, "stability"] = stability = measures.stability(d, rng)
        if stability >= STABLE:
            chosen = d
            break
    return chosen, criterion


def _by_kaiser(spectrum: Array, most: int) -> tuple[int, pd.DataFrame]:
    # A column that correlates with nothing has an eigenvalue of one, give or take rounding.
    chosen = min(int((spectrum > 1 + 1e-9).sum()), most)
    return chosen, pd.DataFrame(index=range(1, min(chosen + 3, len(spectrum)) + 1))


def _by_ladle(
    inputs: SelectionInputs, pilot: Deflation, most: int, n_resamples: int, rng: np.random.Generator
) -> tuple[int, pd.DataFrame]:
    found = pilot.factors.shape[1]
    # Past half the variables, a span is stable for want of room.
    most = min(most, found + LADLE_SPARE, max(found, inputs.pairs.n_free // 2))
    parts = ladle(inputs.rows, inputs.settings, inputs.pairs, pilot, most, n_resamples, rng)
    criterion = pd.DataFrame(parts._asdict()).assign(ladle=parts.next_eigenvalue + parts.instability)
    return int(criterion["ladle"].idxmin()), criterion


def _by_cross_validation(
    inputs: SelectionInputs, most: int, n_folds: int, rng: np.random.Generator
) -> tuple[int, pd.DataFrame]:
    folds, scores = Folds.of(inputs, n_folds, rng), []
    dense = replace(inputs.settings, n_nonzero=None, penalty=None, rotation=None)
    for d in progress(iter(range(1, most + 1)), "Cross-validating dimensions"):
        settings = replace(dense, n_components=d)
        scores.append(folds.score(settings, folds.fit(settings)))
        comparison = folds.compare(scores, pd.RangeIndex(1, d + 1))
        if d >= simplest_good(comparison) + PATIENCE:
            break
    return simplest_good(comparison), comparison
