"""Variances that come out wrong because there is too little data for each parameter."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mtpca.fitting.adjustment import spent_rows
from mtpca.model.cells import with_counts, with_normal_noise
from mtpca.model.standardized import column_weights
from mtpca.results.findings.facts import TableFacts
from mtpca.results.findings.finding import Finding
from mtpca.support.errors import listing
from mtpca.support.remedies import argument

# A variance that is off by this share misleads.
BIAS = 0.15
# A count is rare if its mean is under this.
RARE = 0.2


def many_coefficients(facts: TableFacts) -> Iterator[Finding]:
    """Only normal columns are corrected for the degrees of freedom that their coefficients take."""
    if facts.solution is None:
        return
    share = spent_rows(facts.sums) / np.maximum(facts.sums.observed, 1)
    if len(found := np.flatnonzero(~with_normal_noise(facts.schema.blocks) & (share > BIAS))):
        widest = max(facts.schema.known_scores, key=lambda each: each[1].stop - each[1].start)[0].name
        yield Finding(
            "many_coefficients",
            (widest, *facts.names(found)),
            f"The covariates take one coefficient for every {1 / share[found].max():.0f} rows, most of them "
            f"for {widest!r}. That biases the variances and loadings of {listing(facts.names(found))}, whose "
            "families allow no correction.",
            "If its levels are sites or persons, ignore it in the fit, and give it as "
            f"{argument('clusters')} to the intervals and to explain.",
        )


def rare_counts(facts: TableFacts) -> Iterator[Finding]:
    """A variance is a sum of squared loadings, so each loading's squared standard error adds to it."""
    solution, sums, counts = facts.solution, facts.sums, with_counts(facts.schema.blocks)
    if solution is None or not counts.any():
        return
    mean = sums.tallies[0] / np.maximum(sums.observed, 1)
    if not (rare := counts & (mean < RARE)).any():
        return
    # What a cell tells of its W, and so of the scores, which are what the other loadings are measured by.
    noise = solution.parameters.total_variance() * (1 - solution.communalities)
    information = np.where(rare, mean, 1 / np.maximum(noise, 1e-12)) * column_weights(solution.blocks)
    squares = (solution.axes.pattern * solution.scale[:, None]) ** 2
    parts = (information * sums.observed / sums.weight)[:, None] * squares
    others, events = (parts.sum(0) - parts)[rare], (mean * sums.observed)[rare, None]
    # A column's own spread tells of its loading too, and the prior adds one.
    precision = 1 + events * (others / (1 + others) + 2 * parts[rare])
    if len(vague := np.flatnonzero((1 / precision).sum(0) > BIAS * solution.axes.variances)):
        names = facts.names(np.flatnonzero(rare))
        components = ", ".join(facts.settings.component_names[k] for k in vague)
        yield Finding(
            "rare_counts",
            names,
            f"The counts in {listing(names)} are so rare (about {np.median(events):,.0f} events each) that "
            f"the data cannot fix the variance of {components}. The errors "
            "of the loadings add to it, so it is probably too large, and its interval may miss.",
            "Do not report that variance. Add up related columns, or the rows of one site or period.",
        )
