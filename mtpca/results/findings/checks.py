"""The list of checks. `docs/findings.md` describes each kind that they find."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import islice

from mtpca.results.findings import (
    adjustment,
    cells,
    curved_effects,
    derived,
    gaps,
    layout,
    long_tails,
    orders,
    takeover,
)
from mtpca.results.findings.facts import TableFacts
from mtpca.results.findings.finding import Finding
from mtpca.support.errors import FindingWarning, warn

# Causes come before their symptoms.
CHECKS: tuple[Callable[[TableFacts], Iterable[Finding]], ...] = (
    layout.correlation_matrix,
    cells.odd_cells,
    orders.alphabetical_scales,
    orders.codes_without_order,
    derived.derived_columns,
    gaps.follow_up_questions,
    gaps.separate_blocks,
    layout.uneven_totals,
    layout.unadjusted_counts,
    adjustment.survey_weights,
    adjustment.unestimable_coefficients,
    curved_effects.biased_coefficients,
    long_tails.long_tailed_counts,
    takeover.dominant_columns,
)
MOST_OF_A_CHECK = 20


def examine(facts: TableFacts) -> tuple[Finding, ...]:
    """Run every check, and give each finding as a warning too."""
    findings = tuple(finding for check in CHECKS for finding in islice(check(facts), MOST_OF_A_CHECK))
    for finding in findings:
        warn(finding.message, FindingWarning)
    return findings
