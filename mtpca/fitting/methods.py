"""The estimators, and what each can do. The rest of the code asks this table, not a method's name."""

from __future__ import annotations

from typing import NamedTuple

from mtpca.model.families import FAMILIES, PAPER_FAMILIES


class Method(NamedTuple):
    name: str
    # Sums are of stabilised values, and Σ̂ is a fit of low rank to their latent correlations.
    # Otherwise sums are of the values themselves, and Σ̂ is the full matrix of Theorem 1.
    stabilized: bool
    rereads_rows: bool  # to refine the moments' estimate by likelihood
    families: tuple[str, ...]
    noise_rules: tuple[str, ...]  # the default first
    successor: str | None  # the next more accurate method


METHODS = {
    method.name: method
    for method in (
        Method("paper", False, False, PAPER_FAMILIES, ("shared",), "moments"),
        Method("moments", True, False, tuple(FAMILIES), ("column", "shared"), "likelihood"),
        Method("likelihood", True, True, tuple(FAMILIES), ("column", "shared"), None),
    )
}
