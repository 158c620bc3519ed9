"""Each row's likelihood in z as a normal one, by expectation propagation.

The parabola at a row's mode is biased where the likelihood is skewed, as it is for small counts or for
answers that are all "no". So each site is set to give the row's z its true mean and covariance, under the
regression as it stands. Without clusters, that makes the regression's estimates those of exact likelihood.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import special

from mtpca.analysis.groups.regression import LatentRegression, Nesting, Sites
from mtpca.model.cells import Chunk, LoadedRows
from mtpca.model.inference.integration import log_densities
from mtpca.model.inference.modes import climb
from mtpca.model.inference.packed import WORTH_COMPILING, Packed
from mtpca.model.parameters import Parameters
from mtpca.support.errors import warn
from mtpca.support.numerics import stacked
from mtpca.support.numerics.arrays import Array, Mask

SPHERES = 3
MAX_ROUNDS = 30
# The rounds end when all later ones would move a typical row's centre by under this, in standard deviations.
TOLERANCE = 5e-3
# The second round's move over the first's, until that has been seen.
FIRST_RATE = 0.25


def worth_compiling(parameters: Parameters, rows: LoadedRows) -> bool:
    return rows.n_rows * len(parameters.mean) * len(_rule(parameters.n_scores)[0]) > WORTH_COMPILING


def _joined(parts: list[Sites]) -> Sites:
    return Sites(*(np.concatenate(arrays, -1) for arrays in zip(*parts, strict=True)))


def parabolas(parameters: Parameters, rows: LoadedRows) -> Sites:
    """The sites at the rows' modes."""

    def work(chunk: Chunk, span: slice) -> Sites:
        densities, mode = climb(parameters, chunk, worth_compiling(parameters, rows))
        precision = densities.joint(mode).precision
        return Sites(stacked.times(precision, mode), precision - stacked.identity(*mode.shape))

    return _joined(list(rows.map(work)))


def inverse(covariance: Array) -> tuple[Array, Array]:
    """And a `spread` such that spread' spread is the covariance."""
    root = stacked.cholesky(covariance, least=1e-100)
    return stacked.covariance(root), root.swapaxes(0, 1)


def _without_negatives(precision: Array) -> Array:
    """A zero of a zero-inflated count can leave z less sure than before. No normal likelihood does."""
    odd = np.flatnonzero((stacked.cholesky(precision, least=1e-12).diagonal() < 1e-5).any(1))
    values, vectors = np.linalg.eigh(precision[..., odd].T)
    precision[..., odd] = (vectors * values.clip(0)[:, None] @ vectors.swapaxes(1, 2)).T
    return precision


@cache
def _rule(d: int) -> tuple[Array, Array]:
    """Nodes (points, d) and weights for a standard normal, of degree five in up to four dimensions.

    They lie on spheres, along the axes and their diagonals. A quasi-random sample of this size misses the
    fourth moments, in every row alike, and that moves the estimates as much as the parabolas do.
    """
    axes, (a, b) = np.eye(d), np.triu_indices(d, 1)
    directions = np.vstack([axes[: d * (d < 4)], (axes[a] + axes[b]) / 2**0.5, (axes[a] - axes[b]) / 2**0.5])
    shares = np.where(np.arange(len(directions)) < d * (d < 4), (4 - d) / 2, 1)
    squares, masses = special.roots_genlaguerre(SPHERES, d / 2 - 1)
    turns = np.linalg.qr(np.random.default_rng(0).standard_normal((SPHERES, d, d)))[0]
    half = (np.sqrt(2 * squares)[:, None, None] * directions @ turns).reshape(-1, d)
    weights = np.tile(np.outer(masses, shares).ravel(), 2)
    return np.vstack([half, -half]), weights / weights.sum()


@np.errstate(over="ignore")
def _matched(
    parameters: Parameters, chunk: Chunk, sites: Sites, mean: Array, covariance: Array, compiled: bool
) -> Sites:
    """At points from the row's normal posterior, weighted by its true likelihood over its site."""
    d = len(mean)
    nodes, masses = _rule(d)
    precision, spread = inverse(covariance)
    if compiled and (packed := Packed.of(parameters, chunk)):
        logs = np.log(packed[0].weights(mean, spread, nodes, np.zeros(len(nodes))).T + 1e-300)
    else:
        logs = log_densities(parameters, chunk, mean + np.tensordot(nodes, spread, 1))
    # Those hold the fit's standard normal prior, which goes with the site.
    bend = stacked.product(spread, sites.precision + np.eye(d)[..., None], spread.swapaxes(0, 1))
    squares = stacked.outer_rows(nodes)
    logs += squares @ bend.reshape(d * d, -1) / 2 - nodes @ stacked.times(spread, sites.slope(mean) - mean)
    weights = special.softmax(logs + np.log(masses)[:, None], axis=0)
    first = nodes.T @ weights
    second = (squares.T @ weights).reshape(d, d, -1) - first[:, None] * first
    # Where a few points take all the weight, the mean moves and the covariance waits for the next round.
    second += np.eye(d)[..., None] * np.clip((1 / masses) @ weights**2 / 4 - 1, 0, 1)
    true_mean = mean + stacked.times(spread.swapaxes(0, 1), first)
    rest = precision - sites.precision
    own = _without_negatives(inverse(stacked.product(spread.swapaxes(0, 1), second, spread))[0] - rest)
    pull = stacked.times(rest + own, true_mean) - stacked.times(precision, mean) + sites.pull
    return Sites(pull, own)


def matched(parameters: Parameters, rows: LoadedRows, sites: Sites, regression: LatentRegression) -> Sites:
    (mean, covariance), compiled = regression.scores, worth_compiling(parameters, rows)

    def work(chunk: Chunk, span: slice) -> Sites:
        here = Sites(sites.pull[:, span], sites.precision[..., span])
        return _matched(parameters, chunk, here, mean[:, span], covariance[..., span], compiled)

    return _joined(list(rows.map(work, task="Measuring rows")))


def regress(
    parameters: Parameters, rows: LoadedRows, sites: Sites, design: Array, nesting: Nesting, held: Mask
) -> LatentRegression:
    """Fit the regression and match the sites to it, in turn."""
    regression, last_move = LatentRegression.fitted(sites, design, nesting, slack=100, held=held), None
    for _ in range(MAX_ROUNDS):
        sites, before = matched(parameters, rows, sites, regression), regression
        regression = LatentRegression.fitted(sites, design, nesting, before.roots, held=held)
        moved = (regression.centres[0] - before.centres[0]).std(1).max()
        move = max(moved, np.abs(regression.roots[0] - before.roots[0]).max())
        rate = FIRST_RATE if last_move is None else min(move / last_move, 0.8)
        if move * rate / (1 - rate) < TOLERANCE:
            return regression
        last_move = move
    warn("The regression of the scores did not settle, so its figures are rough. Use fewer components.")
    return regression
