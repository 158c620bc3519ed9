"""Missing values that follow the design of a study, not chance."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components

from mtpca.results.findings.evidence import Evidence
from mtpca.results.findings.finding import Finding, declaring
from mtpca.support.errors import listing

# Over all pairs, gaps at random give a false alarm about this often.
CHANCE = 1e-4
# Some people answer a question that was not meant for them.
STRAY_SHARE = 0.03


def follow_up_questions(evidence: Evidence) -> Iterator[Finding]:
    """Columns that are filled only where another column has one of its levels."""
    if evidence.complete:
        return
    rows, p = evidence.shared_rows, len(evidence.owners)
    surprising = np.log(p * p / CHANCE)
    for column in evidence.schema.used:
        at = evidence.schema.variables[column.name]
        if not column.levels:
            continue
        # Each level's share of all rows, and of the rows where each other variable is filled.
        overall, within, levels = evidence.means[at], evidence.sums.pair_mean[at, :p], column.levels
        if len(overall) == 1:
            # Of ordered levels, a mean can show only that all rows are at one end.
            top, levels = len(levels) - 1, (levels[0], levels[-1])
            overall, within = np.r_[top - overall, overall] / top, np.vstack([top - within, within]) / top
        for level, share, shares in zip(levels, overall.clip(1e-12, 1), within, strict=True):
            if share > 0.9:
                continue
            pure = shares >= 1 - STRAY_SHARE * (1 - share) / (len(column.levels) - 1)
            asked = np.flatnonzero(pure & (-np.log(share) * rows[at.start] > surprising))
            if len(asked):
                names = evidence.names(asked)
                almost = "almost " * bool(shares[asked].min() < 1 - 1e-9)
                yield Finding(
                    "follow_up_questions",
                    (column.name, *names),
                    f"{listing(names)} {'are' if names[1:] else 'is'} filled {almost}only where "
                    f"{column.name!r} is {level!r}, so the rows with values are not typical of the table.",
                    _follow_up_remedy(evidence, names),
                )


def _follow_up_remedy(evidence: Evidence, names: tuple[str, ...]) -> str:
    rest = (
        "If the question has no meaning for the other rows, fit those who were asked on their own, or use "
        f"{declaring(names, 'ignore')}."
    )
    if evidence.settings.estimator.rereads_rows:
        return f"The fit supposes that the other rows have values too, which nobody recorded. {rest}"
    return f"One pass misjudges such loadings: method='likelihood' allows for these gaps. {rest}"


def separate_blocks(evidence: Evidence) -> Iterator[Finding]:
    """Sets of columns that no chain of shared rows links."""
    if evidence.complete or (linked := evidence.shared_rows > 0).all():
        return
    count, block = connected_components(linked, directed=False)
    if count > 1:
        blocks = [evidence.names(np.flatnonzero(block == b)) for b in range(count)]
        shown = "; ".join(listing(names, 4) for names in blocks[:5])
        yield Finding(
            "separate_blocks",
            tuple(name for names in blocks for name in names),
            f"The columns fall into {count} blocks that share no row: {shown}. Nothing in the table says "
            "how the blocks go together, so their signs on a common component are arbitrary.",
            "Fit each block on its own, or add rows or columns that link them.",
        )
