"""Cross-validated likelihood."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from mtpca.analysis.selection.inputs import SelectionInputs
from mtpca.analysis.uncertainty.bootstrap import resample, total_weight
from mtpca.data.sums import Sums, sum_rows
from mtpca.fitting.refinement import Refinement
from mtpca.fitting.settings import Settings
from mtpca.fitting.solve import Dense
from mtpca.model.cells import LoadedRows
from mtpca.model.inference.integration import log_likelihood
from mtpca.model.inference.packed import WORTH_COMPILING
from mtpca.support.errors import InputError, noting
from mtpca.support.numerics.arrays import Array, Indices

# Scoring costs far more than summing, so a long table's folds are scored on about this many rows in all.
SCORED_ROWS = 5000
# Few for one row, but their error averages out over rows.
INTEGRATION_POINTS = 128
# The simplest candidate within this many standard errors of the best is chosen.
STANDARD_ERRORS = 2.0
# No row adds more than this to a standard error. Else one disastrous row would excuse a bad candidate.
LARGEST_DEVIATION = 10.0
# Stands for a row that a candidate holds impossible, so that the means stay finite.
LEAST_LOG_LIKELIHOOD = -1e100


class Fold(NamedTuple):
    training: LoadedRows | None  # kept only for the method that reads them
    sums: Sums  # of the training rows
    held_out: LoadedRows
    cluster: Indices | None  # of the held-out rows


@dataclass(frozen=True)
class Folds:
    folds: list[Fold]
    names: list[str]

    @classmethod
    def of(cls, inputs: SelectionInputs, n_folds: int, rng: np.random.Generator) -> Folds:
        rows, folds = inputs.rows, []
        if total_weight(rows) < max(n_folds, 4):
            raise InputError(f"{total_weight(rows):g} rows are too few to cross-validate in {n_folds} folds.")
        for held in _held_weights(rows, n_folds, rng, inputs.settings.sampling, inputs.cluster):
            kept = (1 if rows.weights is None else rows.weights) - held
            if not (held.any() and kept.any()):
                continue
            training, held_out = _weighted(rows, kept), _weighted(rows, held)
            cluster = None
            if inputs.cluster is not None:
                scored = np.sort(rng.permutation(held_out.n_rows)[: max(SCORED_ROWS // n_folds, 1)])
                held_out, cluster = held_out.take(scored), inputs.cluster[held > 0][scored]
            elif total_weight(rows) > SCORED_ROWS:
                held_out = resample(held_out, rng, max(SCORED_ROWS / n_folds, 1))
            sums = sum_rows(training, inputs.settings.estimator.stabilized)
            folds.append(
                Fold(training if inputs.settings.estimator.by_likelihood else None, sums, held_out, cluster)
            )
        return cls(folds, list(inputs.prepared.schema.variable_names))

    def fit(self, settings: Settings) -> list[Dense]:
        """Each fold's dense fit."""
        with noting(silent=True):
            return [
                Dense.of(held.blocks, sums, settings, self.names, Refinement(rows) if rows else None)
                for rows, sums, held, _ in self.folds
            ]

    def score(self, settings: Settings, fits: list[Dense], candidates: int = 1) -> Array:
        """The log-likelihood of each held-out row. Many `candidates` are worth the compiled kernels."""
        cells = sum(fold.held_out.n_rows for fold in self.folds) * len(self.names)
        scores, compiled = [], candidates * cells * INTEGRATION_POINTS > WORTH_COMPILING
        for fold, dense in zip(self.folds, fits, strict=True):
            with noting(silent=True):
                parameters = dense.solution(settings, compiled=True).parameters
            scores.append(log_likelihood(parameters, fold.held_out.chunk, INTEGRATION_POINTS, compiled))
        return np.fmax(np.concatenate(scores), LEAST_LOG_LIKELIHOOD)

    def compare(self, scores: Sequence[Array], candidates: pd.Index) -> pd.DataFrame:
        """Each candidate's mean score, and the standard error of its shortfall from the best, row by row."""
        weights = np.concatenate([np.asarray(fold.held_out.weights) for fold in self.folds])
        means = np.average(scores, axis=1, weights=weights)
        shortfalls = scores[int(means.argmax())] - np.array(scores)
        deviations = shortfalls - np.median(shortfalls, axis=1, keepdims=True)
        deviations = deviations.clip(-LARGEST_DEVIATION, LARGEST_DEVIATION)
        deviations -= np.average(deviations, axis=1, weights=weights, keepdims=True)
        errors = np.sqrt(np.average(deviations**2, axis=1, weights=weights) / weights.sum())
        if clusters := [fold.cluster for fold in self.folds if fold.cluster is not None]:
            totals = pd.DataFrame((deviations * weights).T).groupby(np.concatenate(clusters)).sum()
            errors = totals.std().to_numpy() * np.sqrt(len(totals)) / weights.sum()
        return pd.DataFrame({"log_likelihood": means, "standard_error": errors}, candidates)


def simplest_good(comparison: pd.DataFrame) -> int:
    """The first candidate that is not clearly worse than the best."""
    shortfall = comparison["log_likelihood"].max() - comparison["log_likelihood"]
    return int((shortfall <= STANDARD_ERRORS * comparison["standard_error"]).idxmax())


def _held_weights(
    rows: LoadedRows, n_folds: int, rng: np.random.Generator, sampling: bool, cluster: Indices | None
) -> Iterator[Array]:
    """How much of each row each fold holds out. Only a frequency weight's repeats scatter over the folds."""
    if rows.weights is None or sampling or cluster is not None:
        weights = np.ones(rows.n_rows) if rows.weights is None else rows.weights
        unit = np.arange(rows.n_rows) if cluster is None else cluster
        fold_of = rng.permutation(unit.max() + 1)[unit] % n_folds
        yield from ((fold_of == fold) * weights for fold in range(n_folds))
        return
    copies = np.clip(np.floor(rows.weights), 1, 2.0**62)
    left = copies.astype(np.int64)
    for fold in range(n_folds):
        held = rng.binomial(left, 1 / (n_folds - fold))
        left -= held
        yield rows.weights * (held / copies)


def _weighted(rows: LoadedRows, weights: Array) -> LoadedRows:
    present = np.flatnonzero(weights > 0)
    return rows.take(present).weighted(weights[present])
