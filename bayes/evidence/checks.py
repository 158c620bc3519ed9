"""Posterior predictive checks of each column and each pair, which name what the model misses."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes.posterior import compat
from bayes.posterior.draws import Posterior
from bayes.posterior.predictive import REPLICATES, replicates
from mtpca import MTPCA
from mtpca.data.sums import sum_chunk
from mtpca.model.cells import FILLER, Block, Cells, Chunk, by_variable
from mtpca.results.summary import Printable, Summary
from mtpca.support.numerics.arrays import Array
from mtpca.support.randomness import Seed, generator

# A miss must be this many predictive deviations out, and also large enough to matter.
DEVIATIONS = 4.0
LEAST_SHARE, LEAST_TAIL, LEAST_SPREAD, LEAST_CORRELATION = 0.03, 0.3, 0.15, 0.1
MOST_PAIRS, NAMED_PAIRS = 20_000, 5
NO_MISS = "No column's zeros, tails or spread, nor any pair's correlation, lies beyond the predictions."

# What it means when a statistic is over, and under, what the model predicts; and what it is.
MEANINGS = {
    "zeros": (
        "too many zeros, which zero_inflated_poisson or negative_binomial would allow",
        "too few zeros for its family",
        "share",
    ),
    "upper tail": ("a heavy upper tail", "a lighter upper tail than its family's", "99% quantile"),
    "lower tail": ("a lighter lower tail than its family's", "a heavy lower tail", "1% quantile"),
    "spread": ("more spread than its family allows", "less spread than its family allows", "deviation"),
}


@dataclass(frozen=True, repr=False)
class PredictiveChecks(Printable):
    """Statistics of the table beside those of tables simulated from the posterior.

    Both frames have `observed`, `predicted`, the 95% interval `lower` to `upper`, the distance in
    predictive standard `deviations`, and `missed`. Tails are the 1% and 99% quantiles. Spread and
    correlation are of the stabilised values: logarithms, for counts and positive amounts.

    Attributes
    ----------
    columns : DataFrame
        By column and statistic: the share of zeros, the two tails and the spread, where they apply.
    pairs : DataFrame
        By pair of variables: their correlation. Past 20,000 pairs, it holds a random 20,000.
    findings : list of str
        What the model misses, in sentences. It is empty if nothing stands out.

    Examples
    --------
    >>> import bayes, mtpca
    >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast"]][:150]
    >>> fit = mtpca.MTPCA(1).fit(table)
    >>> bayes.validate(fit, table).checks.pairs.columns.tolist()
    ['observed', 'predicted', 'lower', 'upper', 'deviations', 'missed']
    """

    columns: pd.DataFrame
    pairs: pd.DataFrame

    @property
    def findings(self) -> list[str]:
        lines = []
        for name, missed in self.columns[self.columns["missed"]].groupby(level="column", sort=False):
            parts = [
                f"{MEANINGS[statistic][row.observed < row.predicted]} "
                f"({MEANINGS[statistic][2]} {row.observed:.4g}, predicted {row.predicted:.4g})"
                for (_, statistic), row in missed.iterrows()
            ]
            lines.append(f"{name!r} has {', and '.join(parts)}.")
        pairs = self.pairs[self.pairs["missed"]]
        pairs = pairs.iloc[
            np.argsort(-(pairs["observed"] - pairs["predicted"]).abs().to_numpy(), kind="stable")
        ]
        lines += [
            f"{first!r} and {second!r} have leftover correlation "
            f"({row.observed:.2f}, predicted {row.predicted:.2f})."
            for (first, second), row in pairs.head(NAMED_PAIRS).iterrows()
        ]
        if len(pairs):
            lines.append(
                f"In all, {len(pairs):,} of {len(self.pairs):,} pairs have leftover correlation. "
                "More components may absorb it."
            )
        return lines

    def summary(self) -> Summary:
        return Summary.of_parts(*self.findings or [NO_MISS])


def predictive_checks(
    fit: MTPCA, X: Any, idata: compat.InferenceData, *, sample_weight: Any = None, random_seed: Seed = None
) -> PredictiveChecks:
    """Compare a table with tables simulated from its posterior. `validate` does this too.

    Parameters
    ----------
    fit : MTPCA
        A fitted model.
    X : table
        The table that was fitted.
    idata : InferenceData
        From `sample`, for this fit and table.
    sample_weight : array or column name, optional
        The weights that the fit was given. Each row is repeated that often. Survey weights are refused.
    random_seed : int or numpy Generator, optional
        The seed. Even without one, the same input gives the same output.

    Returns
    -------
    PredictiveChecks
        It prints what the model misses.

    Examples
    --------
    >>> import bayes, mtpca
    >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast"]][:150]
    >>> fit = mtpca.MTPCA(1).fit(table)
    >>> checks = bayes.predictive_checks(fit, table, bayes.sample(fit, table, draws=500))
    >>> len(checks.pairs)
    6
    """
    return check_posterior(Posterior.of(idata, fit.model_, X, sample_weight), generator(random_seed))


def _statistics(blocks: tuple[Block, ...], cells: Array, seen: np.ndarray) -> tuple[Array, Array]:
    """Each variable's statistics in the order of MEANINGS, and the correlation matrix."""
    filled = np.where(seen, cells, FILLER)
    chunk = Chunk(
        tuple(
            Cells(filled[b.variables], None if seen[b.variables].all() else seen[b.variables]) for b in blocks
        )
    )
    sums = sum_chunk(blocks, chunk, stabilized=True)
    ordered, count = np.sort(np.where(seen, cells, np.inf), axis=1), np.maximum(seen.sum(1), 1)
    low, high = (
        ordered[np.arange(len(cells)), (share * (count - 1)).round().astype(int)] for share in (0.01, 0.99)
    )
    deviation = np.sqrt(sums.variance)
    signed = deviation * by_variable(blocks, (block.family.direction for block in blocks))
    statistics = np.array([(filled == 0).sum(1) / count, high, low, deviation])
    return statistics, sums.covariance / np.outer(signed, signed)


def _limits(cells: Array, sides: Array) -> tuple[Array, Array]:
    """Each column's innermost limits. Cut off at those, a table and its replicates are known alike."""
    low = np.where(sides < 0, cells, -np.inf).max(1, keepdims=True)
    high = np.where(sides > 0, cells, np.inf).min(1, keepdims=True)
    return low, np.maximum(high, low)


def _compared(
    observed: Array, replicated: Array, judged: tuple[Array, Array], least: Array | float
) -> dict[str, Array]:
    """`judged` holds the same two on the scale on which `least` is the smallest gap that matters."""
    gap, spread = judged[0] - np.median(judged[1], axis=0), judged[1].std(0)
    deviations = gap / np.maximum(spread, np.asarray(least) / 100 + 1e-300)
    lower, middle, upper = np.quantile(replicated, [0.025, 0.5, 0.975], axis=0)
    outside = (judged[0] > judged[1].max(0)) | (judged[0] < judged[1].min(0))
    missed = outside & (np.abs(deviations) > DEVIATIONS) & (np.abs(gap) > least)
    return {
        "observed": observed,
        "predicted": middle,
        "lower": lower,
        "upper": upper,
        "deviations": deviations,
        "missed": missed,
    }


@np.errstate(divide="ignore", invalid="ignore")
def check_posterior(posterior: Posterior, rng: np.random.Generator) -> PredictiveChecks:
    schema, cells = posterior.model.schema, posterior.observations.cells
    blocks, seen, names = schema.blocks, ~np.isnan(cells), np.array(schema.variable_names, dtype=object)
    limits = _limits(cells, posterior.observations.sides)
    statistics, correlation = _statistics(blocks, np.clip(cells, *limits), seen)
    owner = np.repeat(np.arange(len(schema.used)), [len(column.variable_names) for column in schema.used])
    first, second = np.nonzero(owner[:, None] < owner)
    kept = np.sort(rng.permutation(len(first))[:MOST_PAIRS])
    first, second = first[kept], second[kept]
    replicated, correlations = [], []
    for table in replicates(posterior.spaced(REPLICATES)[0], posterior.observations.rows, rng):
        found, matrix = _statistics(blocks, np.clip(table, *limits), seen)
        replicated.append(found)
        correlations.append(matrix[first, second])

    pair = correlation[first, second], np.array(correlations)
    pairs = pd.DataFrame(
        _compared(*pair, pair, LEAST_CORRELATION),
        pd.MultiIndex.from_arrays([names[first], names[second]], names=["variable", "with"]),
    )
    everything = np.array([statistics, *replicated])
    stabilized = everything.copy()
    for block in blocks:
        tails = everything[:, 1:3, block.variables]
        stabilized[:, 1:3, block.variables] = block.family.direction * block.family.stabilize(tails)
    spread = statistics[3]
    least = np.array(
        [np.full_like(spread, LEAST_SHARE), LEAST_TAIL * spread, LEAST_TAIL * spread, LEAST_SPREAD * spread]
    )
    compared = _compared(statistics, everything[1:], (stabilized[0], stabilized[1:]), least)
    columns = pd.DataFrame(
        {name: values.T.ravel() for name, values in compared.items()},
        pd.MultiIndex.from_product([names, list(MEANINGS)], names=["column", "statistic"]),
    )
    # A column with levels has a parameter for each share, so only its spread can be missed.
    numeric = by_variable(blocks, (not block.family.has_levels for block in blocks))
    counts = numeric & by_variable(blocks, (block.family.discrete for block in blocks))
    return PredictiveChecks(
        columns[np.array([counts, numeric, numeric & ~counts, np.ones_like(counts)]).T.ravel()], pairs
    )
