"""A table with its families and levels chosen, and the settings that every candidate shares."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from mtpca.data.passes.in_memory import sum_table
from mtpca.data.passes.summed import Summed
from mtpca.data.table.declaration import Declaration
from mtpca.data.table.encoding import TableRows
from mtpca.data.table.schema import COVARIATE, EXPOSURE, SUPPLEMENTARY
from mtpca.data.table.sources import as_table
from mtpca.data.table.weights import weight_role, weights_as_rows
from mtpca.fitting.residuals import Residuals
from mtpca.fitting.settings import Settings
from mtpca.model.cells import LoadedRows
from mtpca.results.findings.adjustment import check_covariates
from mtpca.support.errors import InputError, unknown

OF_COLUMNS = ("families", "missing", "covariates", "exposure", "supplementary")
SETTINGS = (*OF_COLUMNS, *(field.name for field in fields(Settings)))


@dataclass(frozen=True)
class Problem:
    summed: Summed
    settings: Settings
    table_rows: TableRows

    @classmethod
    def of(cls, X: Any, sample_weight: Any, arguments: Mapping[str, Any]) -> Problem:
        """`arguments` are MTPCA's."""
        if hasattr(X, "fit") and hasattr(X, "get_params"):
            raise InputError("Pass the table itself, not a fit, and MTPCA's arguments by name after it.")
        for name in arguments:
            if name not in SETTINGS:
                raise unknown("setting", name, SETTINGS)
        settings = Settings(**{name: value for name, value in arguments.items() if name not in OF_COLUMNS})
        table = as_table(X)
        weights = weights_as_rows(sample_weight, table, settings.sampling)
        roles = {COVARIATE: arguments.get("covariates"), EXPOSURE: arguments.get("exposure")}
        roles |= {SUPPLEMENTARY: arguments.get("supplementary")} | weight_role(sample_weight)
        declaration = Declaration.of(
            table, arguments.get("families"), settings.estimator, roles, missing=arguments.get("missing")
        )
        summed = sum_table(table, weights, declaration, settings.estimator.stabilized)
        check_covariates(summed.schema, summed.sums, summed.n_rows)
        return cls(summed, settings, TableRows(table, summed.schema, weights))

    @cached_property
    def rows(self) -> LoadedRows:
        return self.table_rows.load()

    @cached_property
    def pairs(self) -> Residuals:
        return Residuals.of(self.summed.schema.blocks, self.summed.sums, self.settings)
