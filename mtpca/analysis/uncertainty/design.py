"""How the rows were drawn: one by one or in clusters, within strata, and with replacement."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mtpca.data.table.roles import position_of
from mtpca.data.table.row_values import names_a_column, row_groups
from mtpca.data.table.sources import Table
from mtpca.data.table.values import Level
from mtpca.results.model import Model
from mtpca.support.errors import InputError, listing, unknown, warn
from mtpca.support.numerics.arrays import Array, Indices
from mtpca.support.remedies import Remedy, argument

# With fewer degrees of freedom than this, standard errors are rough and tend to be too small.
FEW_DEGREES = 15
# For a stratum with one unit, by the names of R's survey.lonely.psu.
LONELY_STRATA = ("refuse", "adjust", "average", "certainty", "remove")


@dataclass(frozen=True)
class Design:
    """A unit is what was drawn: a cluster, or else a row. Units are numbered stratum by stratum."""

    unit: Indices  # (rows,) each row's unit
    stratum: Indices  # (units,) each unit's stratum
    repeats: Array | None = None  # (rows,) frequency weights, where each repeat was drawn on its own
    lonely_strata: str = "refuse"

    @classmethod
    def of(
        cls,
        model: Model,
        table: Table,
        weights: Array | None,
        strata: Any,
        clusters: Any,
        lonely_strata: str = "refuse",
    ) -> Design:
        if lonely_strata not in LONELY_STRATA:
            raise unknown(f"choice of {argument('lonely_strata')}", lonely_strata, LONELY_STRATA)
        repeated = weights is not None and not model.settings.sampling and clusters is None
        if repeated and strata is not None:
            raise InputError(
                f"Weights of a stratified sample are not repeated rows. "
                f"Fit with {Remedy('weight_type', 'sampling')}."
            )
        rows = np.arange(table.n_rows)
        stratum, names = (0 * rows, []) if strata is None else _codes(model, table, strata, "strata")
        cluster = rows if clusters is None else _codes(model, table, clusters, "clusters")[0]
        # Surveys often number the clusters afresh in each stratum.
        units, unit = np.unique(stratum * table.n_rows + cluster, return_inverse=True)
        design = cls(unit, units // table.n_rows, weights if repeated else None, lonely_strata)
        what = "row" if clusters is None else "cluster"
        if len(lonely := np.flatnonzero(design.sizes < 2)):
            if len(lonely) == len(design.sizes):
                where = "" if strata is None else " in each stratum"
                raise InputError(
                    f"There is only one {what}{where}, so its sampling error cannot be estimated."
                )
            if lonely_strata == "refuse":
                raise InputError(
                    f"The stratum {listing(names[h] for h in lonely)} has only one {what}, so its sampling "
                    f"error cannot be estimated. Merge it with a similar stratum, or use "
                    f"{Remedy('lonely_strata', 'adjust')}, which errs on the wide side. If the {what} was "
                    f"certain to be drawn, use {Remedy('lonely_strata', 'certainty')}."
                )
        if clusters is not None and design.degrees_of_freedom < FEW_DEGREES:
            warn(
                f"{len(units)} clusters leave only {design.degrees_of_freedom:.0f} degrees of freedom, "
                "so the standard errors are rough, and may be too small."
            )
        return design

    @property
    def attributes(self) -> dict[str, str]:
        """For the note of a table whose intervals allow for this design."""
        clusters = f"{len(self.stratum):,} clusters" * (len(self.stratum) < len(self.unit))
        strata = f"{len(self.sizes):,} strata" * (len(self.sizes) > 1)
        return {"design": " in ".join(filter(None, [clusters, strata]))} if clusters or strata else {}

    @cached_property
    def sizes(self) -> Indices:
        """(strata,) The number of units in each."""
        return np.bincount(self.stratum)

    @cached_property
    def multipliers(self) -> Array:
        """(strata,) What turns the squared deviations of a stratum's units into its part of a variance."""
        lonely = self.sizes < 2
        usual = (
            self.sizes
            / np.maximum(self.sizes - 1, 1)
            / (1 - lonely.mean() * (self.lonely_strata == "average"))
        )
        return np.where(lonely, self.lonely_strata == "adjust", usual)

    @cached_property
    def centring(self) -> Array:
        """(strata,) The mean that units deviate from, as a share of their total. A lonely unit's is zero."""
        return (self.sizes > 1) / self.sizes

    @property
    def degrees_of_freedom(self) -> float:
        return float(len(self.stratum) - len(self.sizes) if self.repeats is None else self.repeats.sum() - 1)

    def redrawn(self, rng: np.random.Generator) -> Array:
        """(rows,) What Rao and Wu's bootstrap multiplies the weights by: it draws all units but one."""
        starts, sizes = self.sizes.cumsum() - self.sizes, self.sizes
        picks = np.repeat(starts, sizes - 1) + rng.integers(np.repeat(sizes, sizes - 1))
        counts = np.bincount(picks, minlength=len(self.stratum))
        factors = counts * self.multipliers[self.stratum]
        if len(lonely := starts[sizes < 2]):
            factors[lonely] = 1 + rng.choice([-1, 1], len(lonely)) * (self.lonely_strata == "adjust")
        return factors[self.unit]

    def contrasts(self, n_groups: int, rng: np.random.Generator) -> Iterator[Array]:
        """Relative changes to the rows' weights, whose squared effects add up to an estimate's variance.

        Each sets a group of units against the rest of their strata. With a group for each unit this is
        Taylor linearisation exactly, and with fewer it is that on average.
        """
        count = len(self.stratum)
        group = np.empty(count, int)
        group[np.lexsort([rng.random(count), self.stratum])] = np.arange(count) % n_groups
        if self.repeats is not None:
            signed = rng.choice([-1.0, 1.0], count) * (self.repeats > 0) / np.sqrt(self.repeats + 1e-300)
            yield from (signed * (group == g) for g in range(n_groups))
            return
        if count > n_groups:
            # Else strata of one size would all set the same groups against each other.
            shuffles = rng.permuted(np.tile(np.arange(n_groups), (len(self.sizes), 1)), axis=1)
            group = shuffles[self.stratum, group]
        shares = np.zeros((n_groups, len(self.sizes)))
        np.add.at(shares, (group, self.stratum), 1)
        shares *= self.centring
        scale = np.sqrt(self.multipliers * (1 - self.centring) / (1 - (shares**2).sum(0)))
        if (lonely := self.sizes < 2).any():  # signs keep those that share a group from adding up
            scale[lonely] *= rng.choice([-1, 1], lonely.sum())
        group, stratum = group[self.unit], self.stratum[self.unit]
        yield from (((group == g) - shares[g][stratum]) * scale[stratum] for g in range(n_groups))


def _codes(model: Model, table: Table, given: Any, name: str) -> tuple[Indices, list[Level]]:
    """From the name of a column, or from a label for each row."""
    if (
        names_a_column(table, given)
        and (column := table.names[position_of(table, given)]) in model.schema.variables
    ):
        warn(
            f"The column of {name}, {column!r}, is also modelled, so it shapes the components. "
            f"If it should not, fit again with {Remedy.ignore(column)}."
        )
    return row_groups(table, given, name)
