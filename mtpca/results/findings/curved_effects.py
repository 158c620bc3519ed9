"""Where the moments' coefficients are biased: large effects of covariates that are far from normal."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mtpca.data.known_sums import indicators
from mtpca.model.cells import by_variable
from mtpca.results.findings.facts import TableFacts
from mtpca.results.findings.finding import Finding
from mtpca.support.errors import listing
from mtpca.support.numerics.normal import HERMITE_TERMS
from mtpca.support.remedies import Remedy

# A bias is named if it is this share of its coefficient, and a standard error too.
NOTABLE_SHARE = 0.1


def biased_coefficients(facts: TableFacts) -> Iterator[Finding]:
    """The estimator takes W as normal. These are the first two terms of the series for what that misses."""
    known, sums, blocks = facts.sums.known, facts.sums, facts.schema.blocks
    if known is None or not known.n_covariates or facts.solution is None:
        return
    q, variance = known.n_covariates, known.whole.covariance[0].diagonal()
    deviation, binary = np.sqrt(variance[:q]), indicators(known.centre, variance)[:q]
    skewness = known.cubes[:q] / known.whole.count / deviation**3
    skewness = np.where(binary, (1 - 2 * known.centre[:q]) / deviation, skewness)
    kurtosis = np.where(binary, skewness**2 - 2, 1.5 * skewness**2)  # for numbers, that of a gamma
    if facts.settings.estimator.by_likelihood or max(np.abs(skewness).max(), np.abs(kurtosis).max()) < 0.2:
        return
    series = [block.family.margin(sums.moments(block)).coefficients for block in blocks]
    first, second, third = by_variable(blocks, series, (HERMITE_TERMS,))[:3, :, None]
    slope = np.clip(known.covariance[:, :q] / deviation / first, -1, 1)
    share = np.abs(second * slope * skewness / 2**0.5 + third * slope**2 * kurtosis / 6**0.5) / first
    rows = facts.shared_rows.diagonal()[:, None]
    error = np.sqrt(sums.variance[:, None] / np.maximum(rows, 1)) / first
    biased = (share > NOTABLE_SHARE) & (share * np.abs(slope) > error)
    if biased.any():
        names = facts.names(np.flatnonzero(biased.any(1)))
        covariates = listing(np.array(facts.schema.covariate_names)[biased.any(0)], 4)
        yield Finding(
            "biased_coefficients",
            names,
            f"Some coefficients of {listing(names, 4)} on {covariates} are probably off by more than their "
            "standard errors. The method of moments is rough for large effects of a skewed covariate or "
            "of a level, and its intervals do not allow for that.",
            "To quote them, use {}.",
            (Remedy("method", "likelihood"),),
            mends=True,
        )
