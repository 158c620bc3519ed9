"""A table with its families and levels chosen, and the settings that every candidate shares."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from mtpca.data.choosing.declaration import COLUMN_ARGUMENTS, IGNORE, Declaration
from mtpca.data.prepare import Prepared, prepare
from mtpca.data.table.roles import position_of
from mtpca.data.table.row_values import names_a_column, row_groups
from mtpca.data.table.sources import as_table
from mtpca.fitting.residuals import Residuals
from mtpca.fitting.settings import Settings
from mtpca.model.cells import LoadedRows
from mtpca.results.findings.adjustment import check_covariates
from mtpca.support.errors import InputError, unknown
from mtpca.support.numerics.arrays import Indices
from mtpca.support.remedies import argument

FEWEST_CLUSTERS = 4
SETTINGS = (
    *COLUMN_ARGUMENTS,
    *(field.name for field in fields(Settings) if field.name not in ("factors", "independent")),
)


@dataclass(frozen=True)
class SelectionInputs:
    prepared: Prepared
    settings: Settings
    cluster: Indices | None = None  # of each row

    @classmethod
    def of(
        cls, X: Any, sample_weight: Any, arguments: Mapping[str, Any], clusters: Any = None
    ) -> SelectionInputs:
        """`arguments` are MTPCA's."""
        if hasattr(X, "fit") and hasattr(X, "get_params"):
            raise InputError("Pass the table itself, not a fit, and MTPCA's arguments by name after it.")
        for name in arguments:
            if name not in SETTINGS:
                raise unknown("setting", name, SETTINGS)
        settings = Settings(
            **{name: value for name, value in arguments.items() if name not in COLUMN_ARGUMENTS}
        )
        columns = {name: arguments[name] for name in COLUMN_ARGUMENTS if name in arguments}
        table, cluster = as_table(X), None
        if clusters is not None:
            cluster, labels = row_groups(table, clusters, "clusters")
            if len(labels) < FEWEST_CLUSTERS:
                raise InputError(
                    f"{len(labels)} cluster(s) are too few to tell components from chance. "
                    f"Give that column as one of {argument('covariates')} instead."
                )
            if names_a_column(table, clusters):
                families = list(Declaration.of(table, **columns).families)
                families[position_of(table, clusters)] = IGNORE
                columns["families"] = families
        prepared = prepare(table, sample_weight, paper=settings.paper, sampling=settings.sampling, **columns)
        check_covariates(prepared.schema, prepared.sums, prepared.summed.n_rows)
        return cls(prepared, settings, cluster)

    @property
    def rows(self) -> LoadedRows:
        return self.prepared.loaded

    @cached_property
    def pairs(self) -> Residuals:
        return Residuals.of(self.prepared.schema.blocks, self.prepared.sums, self.settings)
