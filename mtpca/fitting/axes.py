"""Split factors L into the loadings U and variances Λ that users read."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression, linear_sum_assignment, nnls

from mtpca.fitting.rotation import ROTATIONS, STARTS
from mtpca.model.draws import Draws
from mtpca.model.standardized import column_weights, explained_ratio
from mtpca.support.numerics import eigen
from mtpca.support.numerics.arrays import Array, Indices

# A component keeps at least this share of the first one's variance, so that Λ can be inverted.
LEAST_VARIANCE = 1e-24


@dataclass(frozen=True)
class Axes:
    """Z has the variances `variances` and correlations `correlation`, and W = μ + components' Z."""

    components: Array  # (d, p) U'
    variances: Array  # (d,) Λ
    fitted_correlation: Array  # (d, d) with the components signed as in `fitted_components`
    fitted_components: Array | None = None  # a copy, since a user may flip a row of `components` in place

    def __post_init__(self) -> None:
        if self.fitted_components is None:
            object.__setattr__(self, "fitted_components", self.components.copy())

    @property
    def correlation(self) -> Array:
        """(d, d) It follows a component that was flipped, so that the model stays the same."""
        assert self.fitted_components is not None
        signs = np.where((self.components * self.fitted_components).sum(1) < 0, -1.0, 1.0)
        return self.fitted_correlation * np.outer(signs, signs) + 0.0

    @property
    def score_root(self) -> Array:
        """Z = score_root @ z, for z ~ N(0, I)."""
        return np.sqrt(self.variances)[:, None] * np.linalg.cholesky(self.correlation)

    @property
    def factors(self) -> Array:
        return self.components.T @ self.score_root

    @property
    def oblique(self) -> bool:
        return not np.array_equal(self.correlation, np.eye(len(self.correlation)))

    @property
    def pattern(self) -> Array:
        """(p, d) The loadings of components of unit variance: `factors`, unless they are correlated."""
        return self.components.T * np.sqrt(self.variances)

    def arranged(self, order: Indices, signs: Array) -> Axes:
        """The same model, with component `order[k]` times `signs[k]` in place k."""
        correlation = self.correlation[np.ix_(order, order)] * np.outer(signs, signs) + 0.0
        return Axes(self.components[order] * signs[:, None] + 0.0, self.variances[order], correlation)

    def matched(self, reference: Axes) -> Axes:
        return self.arranged(*match_axes(self.components, reference.components))


def _ordered(components: Array, variances: Array, correlation: Array, keep_order: bool = False) -> Axes:
    """With falling variances and each component's largest entry positive."""
    if keep_order:
        order, variances = np.arange(len(variances)), isotonic_regression(variances, increasing=False).x
    else:
        order = np.argsort(-variances, kind="stable")
    variances = np.maximum(variances, LEAST_VARIANCE * (variances[order[0]] or 1))
    return Axes(components, variances, correlation).arranged(order, eigen.signs(components[order].T))


def principal(factors: Array) -> Axes:
    vectors, deviations, _ = np.linalg.svd(factors, full_matrices=False)
    return _ordered(vectors.T, deviations**2, np.eye(len(deviations)))


def of_columns(factors: Array, keep_order: bool = False, correlation: Array | None = None) -> Axes:
    """The columns as they stand, sparse or rotated."""
    length = np.maximum(np.linalg.norm(factors, axis=0), 1e-300)
    return _ordered(
        (factors / length).T,
        length**2,
        np.eye(len(length)) if correlation is None else correlation,
        keep_order,
    )


def along(components: Array, root: Array, keep_order: bool) -> Axes:
    """Given directions, with the variances that bring UΛU' closest to root root'."""
    covered = ((components @ root) ** 2).sum(1)
    overlap = np.linalg.cholesky((components @ components.T) ** 2 + 1e-10 * np.eye(len(components)))
    variances = covered.max() * nnls(overlap.T, np.linalg.solve(overlap, covered / covered.max()))[0]
    return _ordered(components, np.maximum(variances, 1e-3 * covered), np.eye(len(components)), keep_order)


def rotated(axes: Axes, rotation: str, standardizer: Array, weights: Array, starts: int = STARTS) -> Axes:
    """`standardizer` takes each row of `axes.factors` to the correlation scale, and `weights` weigh the rows.

    A rotation that reads standardised loadings orders its components by their shares, not by Λ.
    """
    chosen, factors = ROTATIONS[rotation], axes.factors
    # Rows of length one are the same on every scale, but a row of nearly nothing has no direction.
    read = factors * standardizer[:, None] if chosen.standardized_degree else factors
    turn = chosen.turn(read, weights, starts)
    correlation = np.linalg.inv(turn.T @ turn)
    correlation = (correlation + correlation.T) / 2
    if np.allclose(correlation, np.eye(len(turn)), rtol=0, atol=1e-12):
        correlation = np.eye(len(turn))
    found = of_columns(factors @ turn, correlation=correlation)
    if not chosen.standardized_degree:
        return found
    shares = explained_ratio(found.pattern * standardizer[:, None], found.correlation, weights)
    return found.arranged(np.argsort(-shares, kind="stable"), np.ones(len(shares)))


def own_turns(draws: Draws, scale: Array, fitted: Axes, rotation: str | None, starts: int = 1) -> Array:
    """(draws, d, d) What gives each draw axes of its own by the fit's rule, in the fit's order and signs.

    Turning the draws to the fit instead would hide how uncertain the axes are. A rotation starts from the
    fit's axes, so that another local optimum of its criterion does not count as a difference.
    """
    scaled = draws.factors / scale[..., None]
    if rotation is None:
        turns = np.linalg.svd(scaled, full_matrices=False)[2].swapaxes(1, 2)
    else:
        start = eigen.nearest_orthogonal(scaled.swapaxes(1, 2) @ fitted.pattern)
        weights = column_weights(draws.like.blocks)
        turns = start @ ROTATIONS[rotation].turn(draws.standardized @ start, weights, starts)
    columns = scaled @ turns
    columns /= np.linalg.norm(columns, axis=1, keepdims=True) + 1e-300
    for turn, each in zip(turns, columns, strict=True):
        order, signs = match_axes(each.T, fitted.components)
        turn[:] = turn[:, order] * signs
    return turns


def match_axes(components: Array, reference: Array) -> tuple[Indices, Array]:
    """The order and signs that bring `components[order] * signs[:, None]` closest to `reference`.

    Both are (d, p), with rows of length one. Nothing is rotated: that would hide how uncertain
    the axes are within their span.
    """
    cosines = reference @ components.T
    positions, order = linear_sum_assignment(np.abs(cosines), maximize=True)
    return order, np.where(cosines[positions, order] < 0, -1.0, 1.0)
