"""Fit d factors to the latent correlations by the normal likelihood of factor analysis, under the priors.

Each variable counts as a measurement s ξ + noise of its standard normal ξ, with unit variance. Their
correlation matrix M is fitted by Σ = AA' + Ψ, at the cost n/2 (log|Σ| + tr Σ⁻¹M). So a pair weighs more
the less noise its two columns have, as it does in the full likelihood.

Where the noise is free, Ψ fills the diagonal up to one, and A = s √cap u / √(1 + |u|²) keeps every u in
range. A label is the same with matrices: its levels fill their block of Σ up to the identity.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from mtpca.model.families import priors
from mtpca.model.families.base import shared_variance
from mtpca.support.numerics.arrays import Array, Indices, Mask
from mtpca.support.numerics.ascent import Slope, ascend

MAX_STEPS = 500
# The most of a normal that a row effect may explain, where noise of its own must remain.
LARGEST_EFFECT = 0.98
LEAST_COMMON_NOISE = 1e-4
# Converged once a step promises under this much log-likelihood a cell.
TOLERANCE = 1e-11


class Label(NamedTuple):
    variables: Indices
    reliability: float  # the most of a normal that its levels can show


@dataclass(frozen=True)
class Measurements:
    """Every array but `matrix` has one entry per variable."""

    matrix: Array  # M, with the identity in each label's block
    n_rows: float
    strength: Array  # s
    cap: Array
    free: Mask  # whether the noise is fitted. A label's is.
    known_noise: Array  # Ψ where it is not, apart from a common τ²
    tied_noise: Array  # what a common τ² of one adds to Ψ
    common_noise: float | None  # that τ², if it is known
    labels: list[Label]
    probit: Mask  # where u is the row of L. Elsewhere that is `length` times the normal's loadings.
    length: Array
    noise_prior: priors.Normal  # of the log share that the components leave
    size: Array | None  # the normals' loadings on a row effect whose deviation is one
    stated: bool = False  # whether the noise's prior acts only under `priors.STATED_NOISE`


class Factors(NamedTuple):
    shared: Array  # the normals' loadings, those on a row effect last
    common_noise: float


class _LabelPoint(NamedTuple):
    """A label's A = √r U T with T = (I + U'U)^−½, and what its Ψ = I − AA' needs."""

    u: Array
    roots: Array  # of the eigenvalues of I + U'U
    vectors: Array
    loadings: Array

    @classmethod
    def at(cls, u: Array, reliability: float) -> _LabelPoint:
        values, vectors = np.linalg.eigh(u.T @ u)
        roots = np.sqrt(1 + values)
        return cls(u, roots, vectors, np.sqrt(reliability) * u @ (vectors / roots) @ vectors.T)

    def pulled_back(self, gradient: Array) -> Array:
        """A gradient in U T as one in U."""
        u, gradient, roots = self.u @ self.vectors, gradient @ self.vectors, self.roots
        inner = (u.T @ gradient + gradient.T @ u) / (np.outer(roots, roots) * (roots + roots[:, None]))
        return (gradient / roots - u @ inner) @ self.vectors.T


class _Point(NamedTuple):
    u: Array
    gain: Array  # what turns a row of u into loadings of its normal
    bend: Array  # 1 / (1 + |u|²) where that shrinks the gain, else zero
    labels: list[_LabelPoint]
    loadings: Array  # A
    effect: Array  # the normals' loadings on the row effect
    effect_slope: Array  # in its deviation
    common_noise: float


class _Discrepancy(NamedTuple):
    """Of Σ from M, for one row of the table."""

    value: float  # log|Σ| + tr Σ⁻¹M
    slope: Array  # minus half its gradient in A, with any free noise following A
    in_noise: Array  # minus its gradient in the diagonal of Ψ
    inverse_diagonal: Array  # of Σ⁻¹
    weights: Array  # Σ⁻¹A
    explained: Array  # A'Σ⁻¹A


class Objective:
    """Of one flat vector: u, the row effect's deviation, and the log of a common τ²."""

    def __init__(self, seen: Measurements, n_components: int) -> None:
        self.seen, self.d = seen, n_components
        self.single = seen.free.copy()
        for label in seen.labels:
            self.single[label.variables] = False
        self.size = np.zeros(len(self.single)) if seen.size is None else seen.size
        self.precision = self.single / np.square(seen.noise_prior.deviation)

    def point(self, vector: Array) -> _Point:
        seen, u, wanted = self.seen, vector[:-2].reshape(-1, self.d), vector[-2] * self.size
        effect = np.where(self.single, np.clip(wanted, -LARGEST_EFFECT, LARGEST_EFFECT), wanted)
        bend = self.single / (1 + shared_variance(u))
        gain = np.sqrt(np.where(self.single, (seen.cap - effect**2) * bend, 1))
        shared = gain[:, None] * u
        loadings = seen.strength[:, None] * (
            shared if seen.size is None else np.column_stack([shared, effect])
        )
        labels = [_LabelPoint.at(u[label.variables], label.reliability) for label in seen.labels]
        for label, where in zip(seen.labels, labels, strict=True):
            loadings[label.variables, : self.d] = where.loadings
        common = seen.common_noise or LEAST_COMMON_NOISE + float(np.exp(vector[-1]))
        return _Point(u, gain, bend, labels, loadings, effect, self.size * (effect == wanted), common)

    def _discrepancy(self, at: _Point) -> _Discrepancy:
        """By Woodbury's identity, so that M is multiplied only once, and by d columns."""
        seen, a = self.seen, at.loadings
        eye = np.eye(a.shape[1])
        noise = np.where(
            self.single, 1 - shared_variance(a), seen.known_noise + at.common_noise * seen.tied_noise
        )
        b = a / noise[:, None]  # Ψ⁻¹A
        value = (np.log(noise) + 1 / noise).sum()
        for label in seen.labels:
            own = a[label.variables]
            inverse = np.linalg.inv(eye - own.T @ own)
            b[label.variables] = own @ inverse
            value += np.trace(inverse) - len(eye) - np.linalg.slogdet(inverse)[1]
        unexplained = np.linalg.inv(eye + a.T @ b)
        c = b @ unexplained  # Σ⁻¹A
        mc = seen.matrix @ c
        bmc, pmc = b.T @ mc, mc / noise[:, None]
        value -= np.linalg.slogdet(unexplained)[1] + np.trace(bmc)

        # With G = Σ⁻¹(M − Σ)Σ⁻¹ the slope is GA, less each block of G that a free noise takes back.
        returned = c + b @ (c.T @ mc)
        diagonal = (1 / noise - 1) / noise + np.einsum("jd,jd->j", returned - 2 * pmc, b)
        slope = pmc - c @ bmc - c - (diagonal * self.single)[:, None] * a
        for levels, _ in seen.labels:
            own, pulled = a[levels], b[levels]
            whole = pmc[levels] + pulled @ (own.T @ mc[levels])
            block = (pulled + returned[levels] - whole) @ (pulled.T @ own) - pulled @ (whole.T @ own)
            slope[levels] += whole - pmc[levels] - block
        return _Discrepancy(
            value, slope, diagonal, 1 / noise - np.einsum("jd,jd->j", c, b), c, eye - unexplained
        )

    def factors(self, vector: Array) -> Factors:
        at = self.point(vector)
        return Factors(at.loadings / np.maximum(self.seen.strength, 1e-100)[:, None], at.common_noise)

    def __call__(self, vector: Array) -> Slope:
        value, gradient, information = self.with_information(vector)
        u = vector[:-2].reshape(-1, self.d)
        inverses = cache(lambda: np.linalg.inv(information()[0]))

        def precondition(gradient: Array) -> Array:
            rows = gradient[:-2].reshape(u.shape)
            # Every row steps at once, and each pair is corrected from both its ends.
            step = 0.7 * np.einsum("jab,jb->ja", inverses(), rows)
            if not self.seen.free.any():
                # Stretching all the scores is then nearly free, which no single row can see.
                step += u @ (u.T @ rows) / (2 * self.seen.n_rows)
            return np.concatenate([step.ravel(), gradient[-2:] / information()[1]])

        return Slope(value, gradient, precondition)

    def with_information(self, vector: Array) -> tuple[float, Array, Callable[[], tuple[Array, Array]]]:
        """The value, the gradient, and what gives each row's own information and that of the two scalars."""
        seen, d, n, at = self.seen, self.d, self.seen.n_rows, self.point(vector)
        found = self._discrepancy(at)
        in_shared = n * found.slope * seen.strength[:, None]
        radial = at.gain * np.einsum("jd,jd->j", in_shared[:, :d], at.u)
        in_u = at.gain[:, None] * in_shared[:, :d] - (at.bend * radial)[:, None] * at.u
        for (levels, reliability), where in zip(seen.labels, at.labels, strict=True):
            in_u[levels] = n * np.sqrt(reliability) * where.pulled_back(found.slope[levels, :d])
        room = self.single * at.effect / np.where(self.single, seen.cap - at.effect**2, 1)
        in_size = at.effect_slope @ (in_shared[:, -1] - room * radial)
        noise_slope = seen.tied_noise * np.exp(vector[-1]) * (seen.common_noise is None)
        penalty, pull, stiffening = self._penalty(shared_variance(at.u), at.bend)

        @cache
        def information() -> tuple[Array, Array]:
            rows, size = self._fisher(at, found)
            # The map from u is curved, which counts where the data pull hard against the cap.
            curved = np.abs(pull) + np.abs(radial) * at.bend * (1 + at.bend) / 2 + 1e-3
            rows += stiffening[:, None, None] * _outer(at.u) + curved[:, None, None] * np.eye(d)
            noise = n / 2 * shared_variance(noise_slope * found.inverse_diagonal)
            return rows, np.array([size, noise]) + 1

        gradient = [(in_u - pull[:, None] * at.u).ravel(), [in_size, n / 2 * found.in_noise @ noise_slope]]
        return float(-n / 2 * found.value - penalty), np.concatenate(gradient), information

    def _fisher(self, at: _Point, found: _Discrepancy) -> tuple[Array, float]:
        """Of each row of u, (p, d, d), and of the row effect's deviation."""
        seen, d, diagonal = self.seen, self.d, found.inverse_diagonal
        moved = found.weights - (diagonal * self.single)[:, None] * at.loadings
        fisher = diagonal[:, None, None] * found.explained - _outer(found.weights) + 2 * _outer(moved)
        jacobian = (at.gain * seen.strength)[:, None, None] * (
            np.eye(d) - at.bend[:, None, None] * _outer(at.u)
        )
        for (levels, reliability), where in zip(seen.labels, at.labels, strict=True):
            jacobian[levels] = np.sqrt(reliability) * (where.vectors / where.roots**2) @ where.vectors.T
        size = 2 * (at.effect_slope * seen.strength) ** 2 @ fisher[:, -1, -1]
        return seen.n_rows * jacobian @ fisher[:, :d, :d] @ jacobian, seen.n_rows * float(size)

    def _penalty(self, squares: Array, bend: Array) -> tuple[float, Array, Array]:
        """The priors' cost, and the multiples of u and uu' in its gradient and Hessian."""
        seen = self.seen
        left = np.where(self.single & ~seen.probit, bend, 1)
        cost, pull, stiffening = priors.length_penalty(seen.length**2 * squares * left, self.d)
        pace = (seen.length * left) ** 2
        gap = np.log1p(squares) + seen.noise_prior.mean
        if seen.stated:
            gap = np.maximum(np.log1p(squares) + np.log(priors.STATED_NOISE), 0)
        return (
            float(cost.sum() + self.precision @ gap**2 / 2),
            pull * pace + 2 * self.precision * gap * bend,
            2 * stiffening * pace**2 + 4 * self.precision * bend**2,
        )


def _outer(rows: Array) -> Array:
    return rows[:, :, None] * rows[:, None]


def fit(seen: Measurements, start: Array, n_components: int, tolerance: float = TOLERANCE) -> Factors:
    """`start` is loadings of the normals, as the result is."""
    objective, d = Objective(seen, n_components), n_components
    left = np.maximum(1 - shared_variance(start), 0.2)
    u = start[:, :d] / np.sqrt(np.where(objective.single, left, 1))[:, None]
    for label in seen.labels:
        u[label.variables] *= 1.5 * seen.strength[label.variables, None]
    deviation = 0.0 if seen.size is None else start[:, -1] @ seen.size / (seen.size @ seen.size)
    common = (left @ seen.tied_noise + 1e-100) / (seen.tied_noise @ seen.tied_noise + 1e-100)
    vector = np.concatenate([u.ravel(), [deviation, np.log(common)]])
    return objective.factors(ascend(objective, vector, tolerance * seen.n_rows * len(u), MAX_STEPS).point)
