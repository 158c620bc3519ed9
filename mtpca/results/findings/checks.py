"""The list of checks. `docs/families.md` describes each kind that they find.

They read the columns' profiles and the sums of the one pass, so they see relations only in means and
correlations:

- A total of counts or of skewed amounts is seen only if its parts stand side by side. Other sums are sought
  among at most 500 variables.
- Two checks also read some rows: whether a threshold separates a measurement, and whether a measurement's
  missing values were filled. `mtpca inspect`, `partial_fit` and "moments" in chunks keep no rows. They may
  take a very close relation for a threshold, and see filled values only among whole numbers or few values.
- Numeric codes are tested if they run 0, 1, 2, ... or 1, 2, 3, ..., fewer than five columns share them, and
  other columns depend on them.
- Declaring every family of over 1,000 rows skips the profiles. Odd cells are still sought, but totals of
  counts, logarithms and squares are then seen only through their correlations.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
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
    variances,
)
from mtpca.results.findings.facts import TableFacts
from mtpca.results.findings.finding import Finding
from mtpca.support.errors import FindingWarning, listing, warn
from mtpca.support.remedies import either

# Causes come before their symptoms.
CHECKS: tuple[Callable[[TableFacts], Iterable[Finding]], ...] = (
    layout.correlation_matrix,
    layout.long_form,
    gaps.blanks_for_zeros,
    gaps.filled_gaps,
    cells.odd_cells,
    orders.alphabetical_scales,
    orders.codes_without_order,
    orders.named_like_codes,
    derived.derived_columns,
    gaps.follow_up_questions,
    gaps.separate_blocks,
    layout.uneven_totals,
    layout.unadjusted_counts,
    adjustment.survey_weights,
    adjustment.identifier_covariates,
    adjustment.unestimable_coefficients,
    variances.many_coefficients,
    variances.rare_counts,
    curved_effects.biased_coefficients,
    long_tails.long_tailed_counts,
    takeover.dominant_columns,
)
MOST_OF_A_CHECK, MOST_WARNINGS = 20, 3


def examine(facts: TableFacts) -> tuple[Finding, ...]:
    """Run every check, and warn of what they find in a few lines."""
    findings = tuple(finding for check in CHECKS for finding in islice(check(facts), MOST_OF_A_CHECK))
    if facts.settings.factors:  # whose columns are the user's hypothesis
        findings = tuple(f._replace(mends=f.mends and f.kind != "derived_column") for f in findings)
    for line in _in_brief(findings):
        warn(line, FindingWarning)
    return findings


def _in_brief(findings: Sequence[Finding]) -> list[str]:
    """Where there are many, the first of the gravest kinds in full, and the rest by their columns."""
    if len(findings) <= MOST_WARNINGS:
        return [finding.message for finding in findings]
    first_of_kind = {finding.kind: finding for finding in reversed(findings)}
    shown = [finding for finding in findings if finding is first_of_kind[finding.kind]][: MOST_WARNINGS - 1]
    rest: dict[str, dict[str, None]] = {}
    for finding in (finding for finding in findings if finding not in shown):
        rest.setdefault(finding.kind, {}).update(dict.fromkeys(finding.columns[:1]))
    kinds = ", ".join(f"{kind} ({listing(names, 3)})" if names else kind for kind, names in rest.items())
    mend = f", and {either('fit.mended()', '--mend')} can mend some" * any(f.mends for f in findings)
    where = either("fit.findings_ and the summary give", "The summary gives")
    more = f"{len(findings) - len(shown)} more findings: {kinds}. {where} them all{mend}."
    return [*(finding.message for finding in shown), more]
