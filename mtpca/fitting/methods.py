"""The estimators, and what each can do. The rest of the code asks this table, not a method's name."""

from __future__ import annotations

from typing import NamedTuple

from mtpca.model.families import FAMILIES, PAPER_FAMILIES


class Method(NamedTuple):
    name: str
    # Sums are of stabilised values, and Σ̂ is a fit of low rank to their latent correlations.
    # Otherwise sums are of the values themselves, and Σ̂ is the full matrix of Theorem 1.
    stabilized: bool = True
    by_likelihood: bool = False  # whether that, of all rows or of a sample, refines the moments' estimate
    rereads_rows: bool = False  # whether it is of all rows
    families: tuple[str, ...] = tuple(FAMILIES)
    noise_rules: tuple[str, ...] = ("column", "shared")  # the default first
    successor: str | None = "likelihood"  # the next more accurate method


# Those that a user may ask for. A fit runs "auto" as "likelihood", "corrected" or "moments".
METHODS = {
    method.name: method
    for method in (
        Method("paper", stabilized=False, families=PAPER_FAMILIES, noise_rules=("shared",), successor="auto"),
        Method("moments"),
        Method("likelihood", by_likelihood=True, rereads_rows=True, successor=None),
        Method("auto", by_likelihood=True),
    )
}
CORRECTED = Method("corrected", by_likelihood=True)
