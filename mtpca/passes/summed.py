"""What every kind of pass leaves behind."""

from __future__ import annotations

from dataclasses import dataclass

from mtpca.fitting.sums import Sums
from mtpca.table.schema import Schema


@dataclass(frozen=True)
class Summed:
    schema: Schema
    sums: Sums
    n_rows: int  # with any weight
    weighted: bool = False
