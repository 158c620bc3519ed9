"""From a file and its flags to a fit and its outputs. Other packages' commands use this too."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mtpca.analysis.structure.assessment import Assessment
from mtpca.cli import adjusting, structure, tables
from mtpca.cli.console import print_text
from mtpca.cli.tables import RowSample, TableFile
from mtpca.data.choosing import reading
from mtpca.data.choosing.declaration import IGNORE
from mtpca.data.profiles.profile import profile_table
from mtpca.data.table.schema import UNSTATED, Column, Schema
from mtpca.data.table.sources import as_table
from mtpca.data.table.values import as_numbers
from mtpca.data.table.weights import Carried
from mtpca.estimator import MTPCA
from mtpca.fitting.settings import Settings
from mtpca.io.words import tidy
from mtpca.io.writing import write_csv
from mtpca.model.families import FAMILIES
from mtpca.results import frames
from mtpca.results.concerns.checks import concerns_of
from mtpca.results.findings.mending import mended_lines
from mtpca.results.misfit import ResidualCorrelations
from mtpca.results.model import Model
from mtpca.support.errors import FindingWarning, InputError, noting, unknown, warn
from mtpca.support.numerics.arrays import Array

if TYPE_CHECKING:
    import xarray as xr

FIT_FILES = ("loadings.csv", "scores.csv", "model.nc", "report.html")
PLOTTED_ROWS = 20_000


def open_table(
    path: str, flags: Mapping[str, Any], in_memory: bool = False
) -> tuple[TableFile, dict[str, str]]:
    """The table, and the families that the flags declare for its columns."""
    families, rest = _declared(flags)
    may_be_text = [
        column
        for column, family in families.items()
        if column != tidy(flags["weights"] or "") and (family == IGNORE or FAMILIES[family].has_levels)
    ]
    table = TableFile(path, flags, may_be_text, in_memory)
    known = adjusting.known_names(flags)
    table.require([*families, *known])
    return table, {name: rest for name in table.columns if rest and name not in known} | families


def _declared(flags: Mapping[str, Any]) -> tuple[dict[str, str], str | None]:
    """Families by column, and the family of all other columns."""
    set_aside = [name for name in (*flags["ignore"], flags["labels"], flags["weights"]) if name is not None]
    families, rest = dict.fromkeys(map(tidy, set_aside), IGNORE), None
    for text in flags["family"]:
        column, equals, name = text.rpartition("=")
        column, family = tidy(column), name.strip().lower().replace("-", "_")
        if family not in (*FAMILIES, IGNORE):
            raise InputError(f"--family takes COLUMN=NAME. {unknown('family', name, FAMILIES)}")
        if not equals:
            rest = family
        elif families.setdefault(column, family) != family:
            raise InputError(f"The flags give column {column!r} two roles or families. Give it one.")
    return dict.fromkeys(adjusting.design_columns(flags).values(), IGNORE) | families, rest


def weights_in(frame: pd.DataFrame, column: str | None) -> Array | None:
    if column is None:
        return None
    cells = frame[tidy(column)]
    weights = np.asarray(as_numbers(cells), dtype=float)
    if len(faulty := np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))):
        value = "nothing" if pd.isna(cell := cells.iloc[faulty[0]]) else repr(str(cell))
        raise InputError(
            f"The weights column {column!r} holds {value} in row {frame.index[faulty[0]]}. "
            "Give every row a weight of zero or more."
        )
    return weights


def with_row_labels(schema: Schema, table: TableFile, flags: Mapping[str, Any]) -> Schema:
    """Rows take their names from --labels; or from identifiers, if the file names them in no other way."""
    columns, design = (
        list(schema.columns),
        {name: role for role, name in adjusting.design_columns(flags).items()},
    )
    for j, column in enumerate(columns):
        if column.name == tidy(flags["weights"] or ""):
            columns[j] = replace(column, reason="weights")
        elif column.reason in ("ignored", UNSTATED) and column.name in design:
            columns[j] = replace(column, reason=design[column.name])
        elif column.name == tidy(flags["labels"] or ""):
            columns[j] = replace(column, reason="given by --labels", names_rows=True)
        elif flags["labels"]:
            columns[j] = replace(column, names_rows=False)
    if not table.has_index and not any(column.names_rows for column in columns):
        first = next((j for j, column in enumerate(columns) if _identifies_rows(column, table)), None)
        if first is not None:
            columns[first] = replace(columns[first], names_rows=True)
    return replace(schema, columns=tuple(columns))


def _identifies_rows(column: Column, table: TableFile) -> bool:
    """Ignoring a column of names keeps it out of the model, and should not take the names from the scores."""
    reason = column.reason
    if reason in ("ignored", UNSTATED):
        (profile,) = profile_table(as_table(table.first_rows[[column.name]]), None)
        reason = reading.inferred(column.name, profile).reason
    return column.family is None and reason in (reading.ROW_NAMES, reading.IDENTIFIERS)


def _fit_and_mend(fit: MTPCA, X: Any, sample_weight: Any) -> MTPCA:
    with noting(silent=True) as notes:  # of a fit that may not be the last
        fit.fit(X, sample_weight=sample_weight)
    mended, applied = fit._with_remedies()
    if applied:
        for line in mended_lines(applied):
            warn(line, FindingWarning)
        return mended.fit(X, sample_weight=sample_weight)
    for note in notes:
        warn(note)
    warn("No finding has a remedy that --mend can apply.", FindingWarning)
    return fit


@dataclass(frozen=True)
class FittedFile:
    table: TableFile
    fit: MTPCA
    weights: Array | Carried | None
    scorer: Callable[[Model, pd.DataFrame], pd.DataFrame] = frames.scores_frame
    assessment: Assessment | None = None

    @classmethod
    def of(cls, path: str, flags: Mapping[str, Any], notes: list[str], to_check: bool = True) -> FittedFile:
        """`notes` grows as the file is read and fitted. The model keeps it, for its report.

        `to_check` is for intervals and validation, which need a weighted or likelihood fit's rows in memory.
        """
        settings = {name: flags[name] for name in ("method", "penalty", "rotation", "standardize", "noise")}
        settings |= {
            "n_nonzero": flags["nonzero"],
            "size_factor": flags["size_factor"],
            "weight_type": flags["weight_type"],
            **structure.stated(flags),
        }
        method = Settings(**settings).estimator  # refuses a bad flag before a long read
        in_memory = to_check and (method.rereads_rows or flags["weights"] is not None)
        table, families = open_table(path, flags, in_memory or bool(adjusting.design_columns(flags)))
        weights: Array | Carried | None = None
        if table.whole is not None:
            weights = weights_in(table.whole, flags["weights"])
        elif flags["weights"] is not None:
            weights, table.weigh = Carried.WEIGHTS, partial(weights_in, column=flags["weights"])
        fit = MTPCA(
            flags["components"],
            families or None,
            random_state=flags["seed"],
            missing=table.missing,
            **adjusting.known_columns(flags),
            **settings,
        )
        adjusting.choose_by_clusters(fit, table, weights, flags)
        fit = (_fit_and_mend if flags["mend"] else MTPCA.fit)(fit, table.for_fitting(), sample_weight=weights)
        model = replace(fit.model_, schema=with_row_labels(fit.model_.schema, table, flags))
        fit, assessment = structure.relabelled(MTPCA.from_model(model, **fit.get_params()), flags), None
        if structure.asks_for_indices(flags):
            strata, clusters = map(adjusting.design_columns(flags).get, ("strata", "clusters"))
            assessment = Assessment.of(
                fit.model_,
                table.for_fitting(),
                weights,
                strata,
                clusters,
                flags.get("lonely_strata", "refuse"),
                flags.get("robust") or None,
            )
        return cls(table, fit, weights, structure.scorer(flags), assessment).with_notes(notes)

    def with_notes(self, notes: list[str]) -> FittedFile:
        model = replace(self.fit.model_, notes=tuple(notes))
        return replace(self, fit=MTPCA.from_model(model, **self.fit.get_params()))

    def _sample(self, size: int) -> RowSample:
        # The model's own count leaves out the rows of weight zero.
        return RowSample(self.table.rows_read, size, self.fit.random_state)

    def rows_in_memory(self, most: int) -> pd.DataFrame:
        """The whole table, or a random sample of `most` rows if the file is read in chunks."""
        if self.table.whole is not None:
            return self.table.whole
        sample = self._sample(most)
        for chunk in self.table.chunks("Sampling rows"):
            sample.take_from(chunk)
        return sample.frame()

    def as_given(self, completed: list[pd.DataFrame]) -> list[pd.DataFrame]:
        """Versions of the whole table, with the columns that the fit does not read as the file has them."""
        names = [name for name in self.table.columns if name not in tables.read_by(self.fit.model_.schema)]
        given = pd.concat(self.table.with_verbatim(names).chunks())
        return [table.assign(**{name: given[name].array for name in names}) for table in completed]

    def write(self, folder: Path, report: bool = True, intervals: xr.Dataset | None = None) -> pd.DataFrame:
        """Write `FIT_FILES`, but no report if the command has its own. Gives the rows to plot."""
        model, whole = self.fit.model_, self.table.whole
        sample = self._sample(min(PLOTTED_ROWS, max(tables.CHUNK_CELLS // len(self.table.columns), 1000)))

        def scores() -> Iterator[pd.DataFrame]:
            labels = [column.name for column in model.schema.columns if column.names_rows]
            for chunk in self.table.with_verbatim(labels).chunks("Scoring"):
                if whole is None:
                    sample.take_from(chunk)
                yield self.scorer(model, chunk)

        write_csv(scores(), folder / "scores.csv")
        write_csv(frames.loadings_frame(model), folder / "loadings.csv")
        self.fit.save(folder / "model.nc")
        plotted = sample.frame() if whole is None else whole
        if report:
            from mtpca.report.fit import write_fit_page

            name = "standard input" if self.table.path == "-" else Path(self.table.path).name
            contents = {"intervals": intervals, "assessment": self.assessment}
            write_fit_page(self.fit, plotted, folder / "report.html", f"Mixed-type PCA of {name}", **contents)
        return plotted

    def print_assessment(self) -> None:
        for sheet in self.assessment.sheets().values() if self.assessment else ():
            print_text(f"\n{sheet.to_text()}")

    def to_dict(self) -> dict[str, Any]:
        """What `fit --json` prints, without the notes. Matrices have one row per variable."""
        fit, model = self.fit, self.fit.model_
        misfit = ResidualCorrelations.kept_by(model)
        return {
            "method": model.settings.method,
            "n_rows": model.n_analysed,
            "n_unanswered": model.n_unanswered,
            "n_dropped": model.n_dropped,
            "n_components": fit.n_components_,
            "columns": fit.columns_.reset_index().to_dict("records"),
            "findings": [finding.to_dict() for finding in model.findings],
            "concerns": [concern.to_dict() for concern in concerns_of(model)],
            "mended": [each.to_dict() | {"remedy": each.remedies[0].in_full()} for each in model.mended],
            "components": model.component_names,
            "explained_variance": fit.explained_variance_,
            "component_correlation": fit.component_correlation_,
            "variables": fit.variable_names_,
            "families": fit.families_,
            "loadings": fit.components_.T,
            "correlations": fit.correlations_.T,
            "explained_share": fit.communalities_,
            "standardized_loadings": fit.standardized_loadings_.T,
            "communalities": fit.communalities_,
            "explained_variance_ratio": fit.explained_variance_ratio_,
            "contributions": fit.contributions_.T,
            "residual_correlations": None if misfit is None else misfit.to_dict(),
            "supplementary": fit.supplementary_.reset_index().to_dict("records"),
            "latent_mean": fit.mean_,
            "covariates": fit.covariate_names_,
            "coefficients": fit.coef_,
            "size_variance": fit.size_variance_,
            "scale": fit.scale_,
            "noise_variance": fit.noise_variance_,
            "family_parameters": fit.family_parameters_,
            **(self.assessment.to_dict() if self.assessment else {}),
        }
