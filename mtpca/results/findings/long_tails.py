"""Counts on which one pass over the rows trails the likelihood."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mtpca.model.cells import with_counts
from mtpca.results.findings.facts import TableFacts
from mtpca.results.findings.finding import Finding
from mtpca.support.errors import listing
from mtpca.support.remedies import Remedy

# Of log(1 + x): a long tail spreads it this widely, and many zeros keep its mean within so many deviations.
LEAST_DEVIATION, MOST_DEVIATIONS = 1.0, 1.3
LEAST_COLUMNS, LEAST_SHARE = 4, 0.15


def long_tailed_counts(facts: TableFacts) -> Iterator[Finding]:
    method = facts.settings.estimator
    if facts.solution is None or method.by_likelihood or not method.stabilized:
        return
    counts = with_counts(facts.schema.blocks)
    deviation = np.sqrt(facts.sums.variance[: len(counts)])
    found = counts & (deviation > LEAST_DEVIATION) & (facts.means < MOST_DEVIATIONS * deviation)
    if found.sum() < max(LEAST_COLUMNS, LEAST_SHARE * len(facts.schema.used)):
        return
    names = facts.names(np.flatnonzero(found))
    yield Finding(
        "long_tailed_counts",
        names,
        f"{len(names)} columns are counts with many zeros and a long tail: {listing(names)}. One pass over "
        "the rows can misjudge their loadings and dispersions.",
        "Use {} for figures that you will quote.",
        (Remedy("method", "likelihood"),),
        mends=True,
    )
