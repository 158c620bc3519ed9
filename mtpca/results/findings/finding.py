"""One finding, and findings as a frame."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from mtpca.support.remedies import Remedy

SHOWN = ("kind", "columns", "evidence", "remedy")


class Finding(NamedTuple):
    kind: str  # a fixed name, which programs may test for
    columns: tuple[str, ...]
    evidence: str  # whole sentences that name the columns
    advice: str  # whole sentences, with {} in the place of each of `remedies`
    remedies: tuple[Remedy, ...] = ()
    # Whether `mended` applies the first remedy. None in what release 0.2 stored, which kept only words.
    mends: bool | None = False

    @property
    def remedy(self) -> str:
        """The advice, spelled for whoever reads it now."""
        return self.advice.format(*self.remedies) if self.remedies else self.advice

    @property
    def message(self) -> str:
        return f"{self.evidence} {self.remedy}"

    def to_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in SHOWN}


def to_frame(findings: Sequence[Finding]) -> pd.DataFrame:
    return pd.DataFrame([finding.to_dict() for finding in findings], columns=list(SHOWN), dtype=object)
