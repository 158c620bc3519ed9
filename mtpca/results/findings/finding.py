"""One finding, and findings as a frame."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

MOST_NAMED = 4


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


def by_column(setting: str, names: Sequence[str], value: object) -> str:
    """A setting that gives these columns one value, as the user would type it."""
    more = ", and so on" * (len(names) > MOST_NAMED)
    return f"{setting}={dict.fromkeys(names[:MOST_NAMED], value)!r}{more}"


def declaring(names: Sequence[str], family: str) -> str:
    return by_column("families", names, family)
