"""Missing values that follow the design of a study, not chance."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components

from mtpca.results.findings.facts import TableFacts
from mtpca.results.findings.finding import Finding
from mtpca.support.errors import listing
from mtpca.support.remedies import Remedy

# Over all pairs, gaps at random give a false alarm about this often.
CHANCE = 1e-4
# Some people answer a question that was not meant for them.
STRAY_SHARE = 0.03


def follow_up_questions(facts: TableFacts) -> Iterator[Finding]:
    """Columns that are filled only where another column has one of its levels."""
    if facts.complete:
        return
    rows, p = facts.shared_rows, len(facts.owners)
    surprising = np.log(p * p / CHANCE)
    for column in facts.schema.used:
        at = facts.schema.variables[column.name]
        if not column.levels:
            continue
        # Each level's share of all rows, and of the rows where each other variable is filled.
        overall, within, levels = facts.means[at], facts.sums.pair_mean[at, :p], column.levels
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
                names = facts.names(asked)
                almost = "almost " * bool(shares[asked].min() < 1 - 1e-9)
                yield Finding(
                    "follow_up_questions",
                    (column.name, *names),
                    f"{listing(names)} {'are' if names[1:] else 'is'} filled {almost}only where "
                    f"{column.name!r} is {level!r}, so the rows with values are not typical of the table.",
                    *_follow_up_advice(facts, names),
                    mends=not facts.settings.estimator.rereads_rows,
                )


def _follow_up_advice(facts: TableFacts, names: tuple[str, ...]) -> tuple[str, tuple[Remedy, ...]]:
    rest = (
        "If the question has no meaning for the other rows, fit those who were asked on their own, or use {}."
    )
    if facts.settings.estimator.rereads_rows:
        said = "The fit supposes that the other rows have values too, which nobody recorded. "
        return said + rest, (Remedy.ignore(*names),)
    said = "One pass misjudges such loadings: {} allows for these gaps. "
    return said + rest, (Remedy("method", "likelihood"), Remedy.ignore(*names))


def separate_blocks(facts: TableFacts) -> Iterator[Finding]:
    """Sets of columns that no chain of shared rows links."""
    if facts.complete or (linked := facts.shared_rows > 0).all():
        return
    count, block = connected_components(linked, directed=False)
    if count > 1:
        blocks = [facts.names(np.flatnonzero(block == b)) for b in range(count)]
        shown = "; ".join(listing(names, 4) for names in blocks[:5])
        yield Finding(
            "separate_blocks",
            tuple(name for names in blocks for name in names),
            f"The columns fall into {count} blocks that share no row: {shown}. Nothing in the table says "
            "how the blocks go together, so their signs on a common component are arbitrary.",
            "Fit each block on its own, or add rows or columns that link them.",
        )
