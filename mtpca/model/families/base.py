"""What a family must know about itself.

Every method works on a block of k variables at once. Cells `x` are (k, rows). Latent values `w` are
the same, perhaps behind further axes of quadrature nodes. `aux` holds the family's auxiliary
parameters on an unbounded scale: (m, k, 1) beside cells, (m, k) elsewhere.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from mtpca.model.families.priors import FLAT, Normal, Prior
from mtpca.model.families.regression import HANDICAP, Regression, RoughFit
from mtpca.model.kernels.statement import Kernel
from mtpca.support.numerics import normal
from mtpca.support.numerics.arrays import Array, Mask

# Of a column's variance. Less would let one pair of near copies decide the scores.
MIN_NOISE_SHARE = 0.01


class Terms(NamedTuple):
    """log p(x | w) less `log_constant`, its slope in w, and minus its second derivative."""

    value: Array
    slope: Array
    curvature: Array


@dataclass(frozen=True)
class Moments:
    """What one pass over the rows tells of each variable alone."""

    count: Array  # (k,) observed rows
    mean: Array  # (k,) of the stabilised values
    variance: Array  # (k,) likewise
    tallies: Array  # (t, k) means of `Family.tallies`
    # With censored cells, the mean and variance are those that no limit had cut, and these are f's.
    coefficients: Array | None = None


class Margin(NamedTuple):
    """A variable's stabilised value f, seen as a noisy function of one standard normal ξ."""

    coefficients: Array  # (terms, k) Hermite coefficients of E[f | ξ], from degree 1
    spread: (
        Array  # (k,) what turns a loading of ξ into one of W; with levels, what the prior multiplies it by
    )
    cap: Array | float = 1 - MIN_NOISE_SHARE  # the largest share of ξ that the components may explain
    target: Array | None = None  # that share, where the family fixes it
    noise_prior: Normal = FLAT  # of the log of the share that they leave
    information: Array | None = None  # what a cell tells the likelihood of ξ, where f may show less

    @classmethod
    def linear(cls, moments: Moments, noise_prior: Normal = FLAT) -> Margin:
        """The margin of an f that is W plus noise, perhaps cut off at limits."""
        if moments.coefficients is not None:
            return cls(moments.coefficients, np.sqrt(moments.variance), noise_prior=noise_prior)
        coefficients = np.zeros((normal.HERMITE_TERMS, len(moments.variance)))
        coefficients[0] = np.sqrt(moments.variance)
        return cls(coefficients, coefficients[0], noise_prior=noise_prior)


class Compared(NamedTuple):
    values: Array
    is_position: bool = False  # on the scale of W, from its mean; else they are like probabilities


class Family(ABC):
    """The distribution of a column given its latent value W."""

    name: ClassVar[str]
    title: ClassVar[str]  # as a paper writes it
    used_for: ClassVar[str]
    support: ClassVar[str]  # the values it holds, as an error message words them
    inferred_as: ClassVar[str] = ""  # what numbers that it suits are. With this, it needs `rough_fit`.
    aux_names: ClassVar[tuple[str, ...]] = ()  # of its parameters beside W, such as a dispersion
    aux_priors: ClassVar[tuple[Normal, ...]] = ()  # one for each of those, on its unbounded scale
    direction: ClassVar[int] = 1  # -1 where a larger W means a smaller value
    has_units: ClassVar[bool] = False  # W is in the column's units, so `standardize` and `noise` apply
    discrete: ClassVar[bool] = False  # cells are whole numbers: counts, or the codes of levels
    has_levels: ClassVar[bool] = False  # cells are the codes 0, 1, ... of the column's levels
    max_levels: ClassVar[int | None] = None
    ordered: ClassVar[bool] = False  # the order of the levels matters
    indicator: ClassVar[bool] = False  # stabilised values are 0 or 1
    scaled: ClassVar[bool] = False  # X is e^(direction × W) times a noise that W does not change
    zeros_are_rounded: ClassVar[bool] = False  # a zero stands for a small positive value
    censorable: ClassVar[bool] = False  # a cell may be a limit: f is normal, and the `tail_` methods exist
    # One W per level. Cells are then indicators, and minus the Hessian is diag(curvature) less
    # the outer product of the curvature with itself.
    joint: ClassVar[bool] = False

    def n_aux(self, n_levels: int) -> int:
        return len(self.aux_names)

    def natural(self, aux: Array) -> Array:
        """The auxiliary parameters on the scale that users know."""
        return np.exp(aux)

    def named(self, aux: Array) -> dict[str, Array]:
        """`natural`, by name. Each keeps the first axis: a parameter may be several numbers."""
        return dict(zip(self.aux_names, self.natural(aux)[:, None], strict=True))

    def compared(self, name: str, values: Array, mean: Array) -> Compared | None:
        """One of `named`, on the scale on which fits are compared. None stands for the noise it implies."""
        return None

    def prior(self, moments: Moments) -> Prior:
        return Prior(aux=self.aux_priors)

    @abstractmethod
    def holds(self, x: Array) -> Mask:
        """Which values can occur. Gaps cannot."""

    # The density

    @abstractmethod
    def terms(self, x: Array, w: Array, aux: Array) -> Terms: ...

    @abstractmethod
    def kernel(self, x: Array, aux: Array) -> Kernel:
        """The same density for the compiler: it scores long tables, and the sampler draws from it."""

    def log_constant(self, x: Array) -> Array | float:
        """The part of the log density that depends on x alone."""
        return 0.0

    def aux_slopes(self, x: Array, w: Array, aux: Array) -> Array:
        """The log density's slopes in the auxiliary parameters, along a new first axis."""
        return np.empty((0, *w.shape))

    def expected_terms(self, x: Array, mean: Array, variance: Array, aux: Array, points: int) -> Terms:
        """`terms` averaged over a normal w, by quadrature unless a family knows better."""
        nodes, weights = normal.gauss_hermite(points)
        deviation = np.sqrt(variance + 1e-12)
        at_nodes = self.terms(x, mean + deviation * nodes[:, None, None], aux)
        # Stein's lemma, so that the curvature is the exact derivative of this very sum.
        curvature = node_mean(at_nodes.slope, -weights * nodes) / deviation
        return Terms(node_mean(at_nodes.value, weights), node_mean(at_nodes.slope, weights), curvature)

    def expected_aux_slopes(self, x: Array, mean: Array, variance: Array, aux: Array, points: int) -> Array:
        """The slopes of the value of `expected_terms`. A family that replaces one replaces both."""
        nodes, weights = normal.gauss_hermite(points)
        return self.mean_aux_slopes(x, mean + np.sqrt(variance) * nodes[:, None, None], aux, weights)

    def mean_aux_slopes(self, x: Array, w: Array, aux: Array, weights: Array) -> Array:
        """`aux_slopes`, by `node_mean`."""
        return node_mean(self.aux_slopes(x, w, aux), weights)

    def concave(self, curvature: Array) -> Array:
        """A curvature fit to build a precision from: never negative."""
        return curvature

    def guess(self, x: Array) -> Array:
        """A w near which each cell is likely: where the search for scores begins."""
        return self.stabilize(x)

    # Censored cells: x is a limit, and `side` is −1 if the value lies under it and 1 if over

    def tail_terms(self, x: Array, side: Array, w: Array, aux: Array) -> Terms:
        raise NotImplementedError

    def censored_kernel(self, x: Array, side: Array) -> Kernel:
        raise NotImplementedError

    def tail_aux_slopes(self, x: Array, side: Array, w: Array, aux: Array) -> Array:
        raise NotImplementedError

    def tail_quantile(self, x: Array, side: Array, w: Array, aux: Array, share: Array | float) -> Array:
        """The value that has this share of the range's probability beyond it, for W as in `typical`."""
        raise NotImplementedError

    # Inference of the family

    def handicap(self, minimum: Array, maximum: Array) -> Array:
        """The log-likelihood a row by which it must lead, for columns with these ends. Infinite for never."""
        return np.full(len(minimum), HANDICAP)

    def rough_fit(self, x: Array, regression: Regression) -> RoughFit:
        """With W a line in the predictor. It need only be near the best fit, and must be quick."""
        raise NotImplementedError

    # Values from latent values

    @abstractmethod
    def draw(self, rng: np.random.Generator, w: Array, aux: Array) -> Array: ...

    @abstractmethod
    def typical(self, w: Array, aux: Array) -> Array:
        """The median, or the most probable level, when W is equally likely each of w[0], w[1], ..."""

    @abstractmethod
    def latent_noise(self, mean: Array, variance: Array, aux: Array) -> Array | float:
        """The variance, on the scale of W, of what the family adds to a W of this mean and variance."""

    def noise_variance(self, aux: Array) -> Array | float:
        """τ², for a family that has one."""
        return np.nan

    # The method of moments

    def stabilize(self, x: Array) -> Array:
        """f(x), a light-tailed function of the cells that rises with W."""
        return x

    def tallies(self, x: Array, n_levels: int) -> list[Array]:
        """Further functions of the cells whose means the family needs."""
        return []

    @abstractmethod
    def margin(self, moments: Moments) -> Margin: ...

    def factors(self, moments: Moments, margin: Margin, shared: Array) -> Array:
        """The block's rows of L, from the loadings `shared` of its ξ. Both are (k, d)."""
        return shared * margin.spread[:, None]

    @abstractmethod
    def calibrate(self, moments: Moments, factors: Array) -> tuple[Array, Array]:
        """μ and the auxiliary parameters that reproduce the moments, given L."""


def node_mean(values: Array, weights: Array) -> Array:
    """Of (..., nodes, k, rows), under weights that are (nodes,) or (nodes, rows)."""
    if weights.ndim == 2:
        return np.einsum("...qkn,qn->...kn", values, weights)
    *leading, nodes, k, rows = values.shape
    return (weights @ values.reshape(*leading, nodes, k * rows)).reshape(*leading, k, rows)


def rate(w: Array) -> Array:
    """e^w, short of overflow."""
    return np.exp(np.minimum(w, 300))


def shared_variance(factors: Array) -> Array:
    return np.einsum("...d,...d->...", factors, factors)


def no_aux(moments: Moments) -> Array:
    return np.empty((0, len(moments.mean)))
