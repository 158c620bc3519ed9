"""Covariates and exposure in the method of moments: components whose scores are known.

Where f is W plus noise, least squares takes them out of f exactly. Elsewhere they are taken out of the
variable's standard normal ξ, which treats W as normal over the rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mtpca.data.known_sums import KnownSums
from mtpca.data.sums import Sums
from mtpca.fitting.settings import Settings
from mtpca.model.cells import Block, by_variable, with_counts
from mtpca.model.families.base import Margin, shared_variance
from mtpca.model.parameters import Known
from mtpca.support.errors import InputError
from mtpca.support.numerics.arrays import Array
from mtpca.support.remedies import Remedy, argument

# The most of a normal that known scores may explain.
MOST_EXPLAINED = 0.999
# A typical length of a row of standardised loadings, at which a family's scale is read.
PROBE = 0.7


def check_adjustments(blocks: Sequence[Block], sums: Sums, settings: Settings) -> None:
    if sums.known is not None and not settings.estimator.stabilized:
        raise InputError(
            f"{Remedy('method', 'paper')} takes no covariates or exposure. "
            f"Use {Remedy('method', 'moments')} or 'likelihood'."
        )
    n_counts = int(with_counts(blocks).sum())
    remedy = "Declare the counts' families, such as 'poisson' or 'negative_binomial'"
    if sums.known is not None and sums.known.exposed and not n_counts:
        raise InputError(
            f"An exposure enters counts only, and no column is a count. {remedy}, "
            "or give the exposure as a covariate."
        )
    if settings.size_factor and n_counts < 2:
        raise InputError(
            f"{argument('size_factor')} is what a row's counts share, and the table has {n_counts} column(s) "
            f"of counts. {remedy}, or drop {argument('size_factor')}."
        )


def _times(vectors: Array, matrices: Array) -> Array:
    """Each variable's vector times its own matrix, or times one that all share."""
    return (vectors[:, None] @ matrices)[:, 0]


def _regression(known: KnownSums, covariance: Array) -> Array:
    """Slopes on the covariates, (p, k), with zero for a log exposure."""
    q, slopes = known.n_covariates, np.zeros_like(covariance)
    slopes[:, :q] = _times(covariance[:, :q], known.seen.precision(q))
    return slopes


def _explained(known: KnownSums, slopes: Array, covariance: Array) -> Array:
    """What taking these slopes out of all variables takes from their covariances, (p, p).

    The scores' covariance in the rows that a pair shares is not kept. What stands for it is exact unless
    both variables have gaps.
    """
    own, whole = _times(slopes, known.seen.covariance), slopes @ known.whole.covariance[0]
    # A slope that is fixed, not fitted, leaves some covariance with the scores.
    half = (covariance - own) @ slopes.T + (own - whole / 2) @ slopes.T
    explained = half + half.T
    np.fill_diagonal(explained, ((2 * covariance - own) * slopes).sum(1))
    return explained


def _is_additive(block: Block, sums: Sums) -> bool:
    """Whether f is W plus noise, and its mean and variance are all that the family reads."""
    if block.family.discrete or block.n_tallies:
        return False
    return not block.family.margin(sums.moments(block)).coefficients[1:].any()


def spent_rows(sums: Sums) -> Array:
    """(p,) The degrees of freedom that each variable's coefficients take. They leave it at least one row."""
    rank = 0 if sums.known is None else sums.known.seen.rank(sums.known.n_covariates)
    return np.minimum(rank, (sums.observed - 1).clip(0))


def residual_sums(blocks: Sequence[Block], sums: Sums) -> Sums:
    """The sums with each additive f replaced by its residual. A second call changes nothing.

    Residuals are smaller than errors, by the coefficients that were fitted to them, and are scaled back.
    """
    known = sums.known
    if known is None or np.ndim(known.removed):
        return sums
    additive = by_variable(blocks, (_is_additive(block, sums) for block in blocks))
    slopes = _regression(known, known.covariance)
    explained = _explained(known, slopes, known.covariance) * (additive | additive[:, None])
    # Rounding must not take a variance under zero.
    np.fill_diagonal(explained, np.minimum(explained.diagonal(), sums.covariance.diagonal() * (1 - 1e-12)))
    removed = slopes * additive[:, None]
    known = replace(known, cross=known.cross - _times(removed, known.seen.squares), removed=removed)
    gain = np.sqrt(sums.observed / (sums.observed - additive * spent_rows(sums)).clip(1e-100))
    gain = np.where(sums.observed > 0, gain, 1)
    restored = (sums.covariance - explained) * (np.outer(gain, gain) - 1)
    return replace(sums, second=sums.second - (explained - restored) * sums.count, known=known)


def count_loadings(blocks: Sequence[Block], sums: Sums, margins: Sequence[Margin]) -> Array:
    """(p,) What one unit of W is to each count's normal. Zero for other variables."""
    counts = with_counts(blocks)
    loadings = np.zeros(len(counts))
    for block, margin in zip(blocks, margins, strict=True):
        if counts[block.variables[0]]:
            probe = np.full((len(block.variables), 1), PROBE)
            loadings[block.variables] = PROBE / block.family.factors(sums.moments(block), margin, probe)[:, 0]
    return loadings


@dataclass(frozen=True)
class Adjustment:
    """The known scores' part in each variable's standard normal."""

    blocks: Sequence[Block]
    sums: KnownSums
    slopes: Array  # (p, k)
    explained: Array  # (p, p) what they take from the normals' correlations
    root: Array  # (p, k, k) turns a variable's slopes into loadings

    @classmethod
    def of(
        cls, blocks: Sequence[Block], sums: Sums, margins: Sequence[Margin], per_unit: Array | None
    ) -> Adjustment:
        """`per_unit` is `count_loadings`, which an exposure needs."""
        known = sums.known
        assert known is not None
        covariance = known.covariance / by_variable(blocks, (m.coefficients[0] for m in margins))[:, None]
        fixed = np.zeros_like(covariance)
        if known.exposed:
            fixed[:, -1] = per_unit
        slopes = fixed + _regression(known, covariance - _times(fixed, known.seen.covariance))
        explained = _explained(known, slopes, covariance)
        # A covariate that separates two levels seems to explain more than all of their normal.
        cap = np.minimum(by_variable(blocks, (margin.cap for margin in margins)), MOST_EXPLAINED)
        cap[with_counts(blocks)] = MOST_EXPLAINED
        shrink = np.sqrt(cap / np.maximum(explained.diagonal(), cap))
        slopes, explained = slopes * shrink[:, None], explained * np.outer(shrink, shrink)
        # An exposure that the counts do not follow explains less than its own variance.
        root = known.seen.root()
        own = shared_variance(_times(slopes, root))
        share = np.where(own > 1e-12, explained.diagonal() / np.maximum(own, 1e-12), 1).clip(0)
        return cls(blocks, known, slopes, explained, root * np.sqrt(share)[:, None, None])

    @property
    def left(self) -> Array:
        """(p,) The variance that each normal keeps."""
        return 1 - self.explained.diagonal()

    def partial_correlation(self, correlation: Array) -> Array:
        return np.clip((correlation - self.explained) / np.sqrt(np.outer(self.left, self.left)), -1, 1)

    def reliability(self, unadjusted: Array) -> Array:
        return unadjusted * self.left / (1 - unadjusted + unadjusted * self.left)

    def with_known(self, shared: Array) -> Array:
        """Loadings of the whole normals: those of what is left, and then the known scores'."""
        return np.hstack([shared * np.sqrt(self.left)[:, None], _times(self.slopes, self.root)])

    def known(self, loadings: Array, factors: Array) -> Known:
        """B, given `with_known` and the factors that the families made of it."""
        (_, k), q = self.slopes.shape, self.sums.n_covariates
        gain = np.sqrt(shared_variance(factors) / np.maximum(shared_variance(loadings), 1e-200))
        coefficients = self.slopes * gain[:, None]
        for block in self.blocks:
            if block.family.joint and q:
                at, step = block.variables, self.sums.step[:q]
                inverse = np.linalg.pinv(self.root[at[0], :q] / step[:, None], rcond=1e-6)
                coefficients[at, :q] = factors[at, -k:] @ inverse / step
        coefficients += self.sums.removed
        if self.sums.exposed:
            coefficients[:, -1] = with_counts(self.blocks)
        return Known(coefficients, self.sums.centre, self.sums.exposed)

    def spread(self, factors: Array, known: Known) -> tuple[Array, Array]:
        """All the factors that vary in f, and what moves a mean from its own rows to the centre."""
        whole = np.hstack([factors, _times(known.coefficients - self.sums.removed, self.root)])
        return whole, (known.coefficients * (known.centre - self.sums.seen.mean)).sum(1)
