"""The effects of predictors on the components, and the clusters' share of their variance."""

from __future__ import annotations

from typing import Any

import numpy as np

from mtpca.analysis.groups import sites
from mtpca.analysis.groups.explanation import Explanation, effects_frame, joint_tests
from mtpca.analysis.groups.regression import LatentRegression
from mtpca.analysis.groups.study import STEP, Study, sampled
from mtpca.estimator import MTPCA
from mtpca.fitting import curvature
from mtpca.fitting.variational import Belief
from mtpca.model.cells import Chunk
from mtpca.support.errors import warn
from mtpca.support.numerics import stacked
from mtpca.support.numerics.arrays import Array, Indices


def explain(
    fit: MTPCA, X: Any, predictors: Any = (), clusters: Any = None, *, sample_weight: Any = None
) -> Explanation:
    """Regress the components on predictors, allowing for rows that share a site or a person.

    A regression on `transform`'s scores shrinks every effect, since the scores have errors. This one reads
    each row's likelihood instead. Its intervals include the uncertainty of the loadings and of the axes.

    Parameters
    ----------
    fit : MTPCA
        A fitted model.
    X : table
        The table that was fitted, in memory. It may have further columns.
    predictors : column names, a formula, or values
        A list such as `["treatment", "age"]`; a formula such as `"treatment * sex + bs(age, df=4)"`; or a
        frame, Series or dict of values. Rows that lack a predictor are left out, with a warning.
    clusters : column name or array, optional
        Each row's site, plot or person. Each cluster gets scores of its own, as random effects.
    sample_weight : array or column name, optional
        The weights that the fit was given.

    Returns
    -------
    Explanation
        Effects in standard deviations of each component, with 95% intervals and tests. Print or plot it.

    Examples
    --------
    >>> import mtpca
    >>> rodents = mtpca.datasets.load_rodents()
    >>> fit = mtpca.MTPCA(1).fit(rodents.filter(like="Dipo"))
    >>> found = mtpca.explain(fit, rodents, "plot_type", clusters="plot_id")
    >>> bool(found.tests.loc["plot_type", "pvalue"] < 0.001)
    True
    """
    return explained(Study.of("explain", fit, X, predictors, clusters, sample_weight))


def explained(study: Study) -> Explanation:
    basis, parameters, nesting = study.basis, study.model.solution.parameters, study.nesting
    every, d = sites.parabolas(parameters, study.measuring), parameters.n_components
    rows = study.measuring if len(study.used) == study.rows.n_rows else study.measuring.take(study.used)
    regression = sites.regress(parameters, rows, every.take(study.used), basis.design, nesting, study.pairs)

    # The unit is the standard deviation over all rows. One without predictors has the fit's own prior.
    covariance = stacked.covariance(stacked.cholesky(every.precision + np.eye(len(every.pull))[..., None]))
    mean = stacked.times(covariance, every.pull)
    mean[:, study.used], covariance[..., study.used] = regression.scores
    unit = np.sqrt(_variances(study.root[:d], mean, covariance, study.all_nesting.weights))
    to_every = study.root[:d] / unit[:, None]
    to_components = to_every[study.shown]

    contrasts = np.kron(to_components, basis.reading)
    estimate, degrees = contrasts @ regression.coefficients.ravel(), regression.degrees_of_freedom(contrasts)
    modelled = contrasts @ regression.covariance @ contrasts.T
    by_row = np.zeros((len(contrasts), study.rows.n_rows))
    by_row[:, study.used] = regression.influence(contrasts)
    seen = study.all_nesting.scatter(by_row)
    # The model's variance holds with few clusters, and the sandwich's where the model's spreads are wrong.
    variance = np.maximum(modelled.diagonal(), seen.diagonal())
    excess = 1 - modelled.diagonal() / variance
    fewest = np.minimum(degrees, (nesting.repeats.sum() - 1) / np.maximum(excess, 1e-9) ** 2)
    if len(contrasts):
        added = _added_by_loadings(study, regression, contrasts, by_row, unit)
        variance = np.maximum(variance + added, variance / 100)

    own = np.kron(to_components, np.eye(len(basis.design))[basis.own])
    squares = (own @ regression.coefficients.ravel()) ** 2 - ((own @ regression.covariance) * own).sum(1)
    total = _variances(to_components, *regression.scores, nesting.weights)
    left = ((to_components @ regression.roots) ** 2).sum(2)
    return Explanation.of(
        study,
        effects_frame(study, estimate, np.sqrt(variance), fewest),
        joint_tests(study, estimate, modelled, seen, degrees),
        np.clip(squares.reshape(len(total), -1).sum(1) / total, 0, 1),
        left[-1] / left.sum(0),
        to_every @ regression.scores[0],
    )


def _variances(reading: Array, mean: Array, covariance: Array, weights: Array) -> Array:
    """Of each entry of `reading` @ z over the rows, from each row's posterior."""
    total = np.cov(mean, aweights=weights, ddof=0) + covariance @ weights / weights.sum()
    return ((reading @ total) * reading).sum(1)


def _added_by_loadings(
    study: Study, regression: LatentRegression, contrasts: Array, by_row: Array, unit: Array
) -> Array:
    """What the error of the fit adds to each estimate's variance. It can be negative.

    A sample in which an effect comes out large also has longer loadings, by which that effect is divided.
    """
    sandwich, (rows, expansion) = study.sandwich, sampled(study.all_nesting)
    mapping, nesting = sandwich.mapping, study.all_nesting.take(rows)
    weights, jacobian = nesting.weights * expansion, mapping.jacobian(sandwich.free)
    scores, information = curvature.of_rows(
        mapping, mapping.parameters(sandwich.free), study.rows.take(rows).weighted(weights)
    )
    if study.model.settings.method in ("moments", "paper"):
        # Off the likelihood's peak its curvature may pass through zero. The gradients' products cannot.
        information = (information + (scores * weights) @ scores.T) / 2
    root, at_peak = curvature.covariance_root(mapping, sandwich.free, information, weights.sum())
    if not at_peak:
        warn(
            "The fit is not at a clear peak of its likelihood, so these intervals are rough. "
            "Use fewer components."
        )

    scores -= (scores @ weights / weights.sum())[:, None]

    def moves(slopes: Array) -> Array:
        """(k, rows) What each row does to figures with these slopes in the free values."""
        return (jacobian @ (root @ (root.T @ slopes))).T @ scores * (nesting.weights * np.sqrt(expansion))

    angles = nesting.scatter(moves(study.root_slopes.reshape(mapping.n_free, -1))).diagonal()
    effects = regression.coefficients[: len(unit)] @ study.basis.reading.T
    turning = (study.steadied_root_slopes(angles) @ effects / unit[:, None])[:, study.shown]
    used = np.isin(rows, study.used)
    pulls = _pull_slopes(study, regression, np.searchsorted(study.used, rows[used]), weights[used])
    moved = moves(
        jacobian.T @ pulls @ regression.covariance @ contrasts.T + turning.reshape(mapping.n_free, -1)
    )
    alone = by_row[:, rows] * np.sqrt(expansion)
    return (nesting.scatter(alone + moved) - nesting.scatter(alone)).diagonal()


def _pull_slopes(study: Study, regression: LatentRegression, rows: Indices, weights: Array) -> Array:
    """(the table's entries, coefficients) How the pull on B follows the fit's parameters, from these rows."""
    parameters, (mean, covariance) = study.model.solution.parameters, regression.scores
    mean, precision = mean[:, rows], sites.inverse(covariance[..., rows])[0]
    leverage = stacked.multiply(regression.following[..., rows], regression.leverage(rows)) * weights

    def work(chunk: Chunk, span: slice) -> Array:
        def gradients(move: Array) -> Array:
            belief = Belief(mean[:, span] + move[:, None], precision[..., span])
            return curvature.gradients_at(parameters, chunk, belief)

        level, moves = gradients(np.zeros(len(mean))), STEP * np.eye(len(mean))
        return np.sum([(gradients(move) - level) @ leverage[a, :, span].T for a, move in enumerate(moves)], 0)

    return np.sum(list(study.measuring.take(study.used[rows]).map(work)), 0) / STEP
