"""What every kind of pass leaves behind."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from mtpca.data.profiles.profile import Profile
from mtpca.data.sums import Sums
from mtpca.data.table.schema import Schema
from mtpca.data.table.weights import WeightTotals


@dataclass(frozen=True)
class Summed:
    schema: Schema
    sums: Sums
    n_rows: int  # with any weight
    weighted: bool = False
    profiles: dict[str, Profile] = field(default_factory=dict)  # of the columns whose every row was profiled
    weights: WeightTotals | None = None

    @property
    def weight_totals(self) -> WeightTotals:
        """The sums in a pickle of release 0.1 came without them, and count as equally weighted."""
        mean = self.sums.weight / self.n_rows
        return self.weights or WeightTotals(
            self.n_rows, self.sums.weight, self.sums.weight * mean, mean, True
        )

    @property
    def missing_share(self) -> float:
        """Of the modelled cells, by weight. Rows with no value at all are taken out, at the mean weight."""
        observed = self.sums.observed[[span.start for span in self.schema.variables.values()]].mean()
        answered = self.sums.weight * (1 - self.sums.unanswered / self.n_rows)
        return max(round(float(1 - observed / answered), 9), 0.0)


def by_name(schema: Schema, profiles: Sequence[Profile]) -> dict[str, Profile]:
    """From a profile for each of the table's columns, those that were read."""
    pairs = zip(schema.columns, profiles, strict=True)
    return {column.name: profile for column, profile in pairs if profile.rows}
