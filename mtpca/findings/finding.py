"""One finding, and findings as a frame."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import pandas as pd


class Finding(NamedTuple):
    kind: str  # a fixed name, which programs may test for
    columns: tuple[str, ...]
    evidence: str  # whole sentences that name the columns
    remedy: str

    @property
    def message(self) -> str:
        return f"{self.evidence} {self.remedy}"


def to_frame(findings: Sequence[Finding]) -> pd.DataFrame:
    return pd.DataFrame(list(findings), columns=list(Finding._fields), dtype=object)


def declaring(names: Iterable[str], family: str, most: int = 4) -> str:
    """The setting that gives these columns a family, as the user would type it."""
    names = list(names)
    return f"families={dict.fromkeys(names[:most], family)!r}" + ", and so on" * (len(names) > most)
