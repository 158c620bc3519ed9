"""The regression z = Bx + b(cluster) + e, by REML, where each row's z is seen through a normal likelihood.

No covariance is ever inverted, so a row may say nothing about z, and the clusters' variance may be zero.
Arrays have rows, or clusters, on their last axis. B is (d, q), and is flattened row by row.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mtpca.support.numerics import stacked
from mtpca.support.numerics.arrays import Array, Indices, Mask
from mtpca.support.numerics.ascent import Slope, ascend

MAX_STEPS = 300
# Converged once a step promises under this much log-likelihood, in all and for each row.
TOLERANCE, ROW_TOLERANCE = 1e-5, 1e-7
# Keeps a matrix invertible along a component that no column measures.
LEAST_INFORMATION = 1e-8
# The precision of a prior that keeps a value at zero.
HELD = 1e12


class Sites(NamedTuple):
    """Normal likelihoods, exp(pull'z − z' precision z / 2)."""

    pull: Array  # (d, rows)
    precision: Array  # (d, d, rows)

    def slope(self, z: Array) -> Array:
        return self.pull - stacked.times(self.precision, z)

    def take(self, rows: Indices) -> Sites:
        return Sites(self.pull.take(rows, -1), self.precision.take(rows, -1))


class Absorbed(NamedTuple):
    """The sites of z = m + root @ N(0, I), as sites of m."""

    sites: Sites
    log_constant: Array
    spread: Array  # given m and the site, z has the covariance spread' spread

    @classmethod
    def of(cls, sites: Sites, root: Array) -> Absorbed:
        scaled = root.T @ np.tensordot(root.T, sites.precision, 1)
        lower = stacked.cholesky(scaled + np.eye(len(root))[..., None])
        spread = root @ stacked.invert_root(lower)
        lost, pulled = stacked.multiply(spread, sites.precision), stacked.times(spread, sites.pull)
        return cls(
            Sites(
                sites.pull - stacked.times(lost.swapaxes(0, 1), pulled),
                sites.precision - stacked.multiply(lost.swapaxes(0, 1), lost),
            ),
            (pulled**2).sum(0) / 2 - stacked.half_log_determinant(lower),
            spread,
        )

    @property
    def covariance(self) -> Array:
        return stacked.multiply(self.spread.swapaxes(0, 1), self.spread)


@dataclass(frozen=True)
class Nesting:
    """The rows' weights and clusters."""

    weights: Array  # (rows,)
    cluster: Indices | None = None  # (rows,) numbered from zero, with none empty
    sampling: bool = False  # whether the weights are a survey's, and not counts of repeats

    @cached_property
    def unit(self) -> Indices:
        """What is independent: each row's cluster, or else the row."""
        return np.arange(len(self.weights)) if self.cluster is None else self.cluster

    @property
    def n_rows(self) -> float:
        return float(len(self.weights) if self.sampling else self.weights.sum())

    @cached_property
    def _members(self) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(self.unit)), (self.unit, np.arange(len(self.unit)))))

    def by_unit(self, values: Array) -> Array:
        """Sums along the last axis."""
        if self.cluster is None:
            return values
        sums = self._members @ values.reshape(-1, values.shape[-1]).T
        return np.ascontiguousarray(sums.T).reshape(*values.shape[:-1], len(sums))

    @cached_property
    def repeats(self) -> Array:
        """(units,) How many independent units each stands for."""
        return self.weights if self.cluster is None and not self.sampling else np.ones(self.unit.max() + 1)

    def scatter(self, influence: Array) -> Array:
        """The sandwich covariance, from what each row adds to some errors, (k, rows), its weight included."""
        totals = self.by_unit(influence)
        return (totals / self.repeats) @ totals.T

    @cached_property
    def cluster_weights(self) -> Array:
        """What leaves a survey's weights within a cluster adding up to its effective number of rows."""
        totals = self.by_unit(self.weights)
        return self.by_unit(self.weights**2) / totals if self.sampling else np.ones(len(totals))

    @cached_property
    def inner_weights(self) -> Array:
        return self.weights / self.cluster_weights[self.unit]

    def take(self, rows: Indices) -> Nesting:
        cluster = None if self.cluster is None else np.unique(self.cluster[rows], return_inverse=True)[1]
        return Nesting(self.weights[rows], cluster, self.sampling)


def _quadratic(left: Array, right: Array) -> Array:
    """Σ left' right over the last axis, for (d, k, n) and (d, l, n)."""
    return (left @ right.swapaxes(1, 2)).sum(0)


class LatentRegression:
    """At given `roots` of the covariance of e and, with clusters, of b. B and b are integrated out.

    The scores that are `held` have no coefficients.
    """

    def __init__(
        self, sites: Sites, design: Array, nesting: Nesting, roots: Array, held: Mask | bool = False
    ) -> None:
        self.design, self.nesting, self.roots = design, nesting, roots
        self.rows = Absorbed.of(sites, roots[0])
        (pull, precision), weights = self.rows.sites, nesting.weights
        d, q = len(pull), len(design)
        weighted = design * weights
        information = np.array([[(weighted * each) @ design.T for each in row] for row in precision])
        information = information.swapaxes(1, 2).reshape(d * q, d * q)
        total, self.value = (pull @ weighted.T).ravel(), weights @ self.rows.log_constant

        if nesting.cluster is not None:
            inner, outer = nesting.inner_weights, nesting.cluster_weights
            self.pooled = Sites(nesting.by_unit(pull * inner), nesting.by_unit(precision * inner))
            self.clusters = Absorbed.of(self.pooled, roots[1])
            # (d, d q, clusters) What each coefficient takes from the pull on b.
            self.load = np.stack([nesting.by_unit(precision * (inner * x)) for x in design], 2)
            self.load = self.load.reshape(d, d * q, -1)
            self.absorbed = stacked.multiply(self.clusters.covariance, self.load)
            information -= _quadratic(self.load * outer, self.absorbed)
            total -= _quadratic(self.absorbed * outer, self.pooled.pull[:, None])[:, 0]
            self.value += outer @ self.clusters.log_constant

        self.held = np.broadcast_to(held, d)
        information += np.diag(np.where(self.held.repeat(q), HELD, LEAST_INFORMATION))
        self.covariance = np.linalg.inv(information)
        self.coefficients = (self.covariance @ total).reshape(d, q)
        self.value += (total @ self.coefficients.ravel() - np.linalg.slogdet(information)[1]) / 2

    @classmethod
    def fitted(
        cls,
        sites: Sites,
        design: Array,
        nesting: Nesting,
        start: Array | None = None,
        slack: float = 1.0,
        held: Mask | bool = False,
    ) -> LatentRegression:
        """`start` holds roots. `slack` multiplies the tolerance."""
        if start is None:
            shares = [1.0] if nesting.cluster is None else [0.7, 0.3]
            start = np.multiply.outer(np.sqrt(shares), np.eye(len(sites.pull)))
        best: list[LatentRegression] = []

        def objective(roots: Array) -> Slope:
            here = cls(sites, design, nesting, roots, held)
            best[:] = [max([*best, here], key=lambda each: each.value)]
            return here.slope()

        tolerance = slack * (TOLERANCE + ROW_TOLERANCE * float(nesting.weights.sum()))
        ascend(objective, start, tolerance, MAX_STEPS, reach=0.4)
        return best[0]

    @cached_property
    def cluster_effects(self) -> Array:
        """(d, clusters) The posterior mean of b."""
        left = self.pooled.pull - self.coefficients.ravel() @ self.load
        return stacked.times(self.clusters.covariance, left)

    @cached_property
    def centres(self) -> tuple[Array, Array]:
        """The posterior mean and covariance of each row's Bx + b."""
        (d, q), x, cluster = self.coefficients.shape, self.design, self.nesting.cluster
        blocks = self.covariance.reshape(d, q, d, q).swapaxes(1, 2)
        mean = self.coefficients @ x
        covariance = np.array([[((block @ x) * x).sum(0) for block in row] for row in blocks])
        if cluster is not None:
            moved = self.covariance @ self.absorbed
            own = self.clusters.covariance + stacked.multiply(moved, self.absorbed.swapaxes(0, 1))
            cross = np.zeros_like(covariance)
            for k in range(q):
                cross += moved[:, k::q].take(cluster, -1) * x[k]
            mean += self.cluster_effects.take(cluster, -1)
            covariance += own.take(cluster, -1) - cross - cross.swapaxes(0, 1)
        return mean, covariance

    @cached_property
    def residuals(self) -> Array:
        """(d, rows) Each row's pull on its centre."""
        return self.rows.sites.slope(self.centres[0])

    @cached_property
    def _between(self) -> Array:
        """(d, d q, clusters) `load`, with b integrated out."""
        return self.load - stacked.multiply(self.pooled.precision, self.absorbed)

    def slope(self) -> Slope:
        """Of the restricted likelihood, in the roots."""
        nesting, precision = self.nesting, self.rows.sites.precision
        doubt = _quadratic(precision * nesting.weights, stacked.multiply(self.centres[1], precision))
        seen = [(self.residuals * nesting.weights) @ self.residuals.T]
        expected = [precision @ nesting.weights - doubt]
        if nesting.cluster is not None:
            outer, pull = nesting.cluster_weights, nesting.by_unit(self.residuals * nesting.inner_weights)
            doubt = np.tensordot(self._between * outer, self.covariance @ self._between, ((1, 2), (1, 2)))
            seen.append((pull * outer) @ pull.T)
            expected.append(self.clusters.sites.precision @ outer - doubt)
        steady = 2 * np.array(expected) + 1e-3 * np.eye(len(precision))
        gradient = np.subtract(seen, expected) @ self.roots
        return Slope(float(self.value), gradient, lambda gradient: np.linalg.solve(steady, gradient))

    @cached_property
    def scores(self) -> tuple[Array, Array]:
        """The posterior mean and covariance of each row's z."""
        (centre, doubt), own = self.centres, self.rows.covariance
        mean = centre + (self.roots[0] @ self.roots[0].T) @ self.residuals
        kept = self.following
        return mean, own + stacked.product(kept, doubt, kept.swapaxes(0, 1))

    @cached_property
    def following(self) -> Array:
        """(d, d, rows) How the mean of a row's z moves with its centre."""
        shrunk = np.tensordot(self.roots[0] @ self.roots[0].T, self.rows.sites.precision, 1)
        return np.eye(len(shrunk))[..., None] - shrunk

    def leverage(self, rows: Indices) -> Array:
        """(d, d q, those rows) What a row's pull adds to the pull on B. Its cluster's b takes a share."""
        d, x = len(self.coefficients), self.design[:, rows]
        own = np.einsum("ab,kn->abkn", np.eye(d), x).reshape(d, -1, len(rows))
        return own if self.nesting.cluster is None else own - self.absorbed[..., self.nesting.cluster[rows]]

    def influence(self, contrasts: Array) -> Array:
        """(k, rows) What each row adds to the error of these contrasts of B, (k, d q)."""
        slopes = (contrasts @ self.covariance).reshape(len(contrasts), *self.coefficients.shape)
        each = (slopes[:, a] @ self.design * pull for a, pull in enumerate(self.residuals))
        return sum(each) * self.nesting.weights

    def degrees_of_freedom(self, contrasts: Array) -> Array:
        """Of each contrast of B, (k, d q): Satterthwaite's blend of those between and within clusters."""
        (d, q), nesting = self.coefficients.shape, self.nesting
        n_rows = nesting.n_rows
        if nesting.cluster is None:
            return np.full(len(contrasts), n_rows - q, float)
        precision = self.clusters.sites.precision.T + LEAST_INFORMATION * np.eye(d)
        means = np.linalg.solve(precision, self._between.transpose(2, 0, 1)).transpose(1, 2, 0)
        between = self.covariance @ _quadratic(self._between * nesting.cluster_weights, means)
        share = ((contrasts @ between @ self.covariance) * contrasts).sum(1)
        share /= ((contrasts @ self.covariance) * contrasts).sum(1)
        n_clusters, used = len(precision), np.trace(between) / (~self.held).sum()
        of_clusters, of_rows = max(n_clusters - used, 1), max(n_rows - n_clusters - (q - used), 1)
        return 1 / (share**2 / of_clusters + (1 - share) ** 2 / of_rows)
