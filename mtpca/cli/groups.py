"""`mtpca explain` and `mtpca invariance`: questions about a saved model, on its own file."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import click
import pandas as pd

import mtpca
from mtpca.cli import options
from mtpca.cli.apply import table_for
from mtpca.cli.console import print_json, print_text, showing_notes
from mtpca.cli.fitting import PLOTTED_ROWS, weights_in
from mtpca.cli.results_folder import results_folder
from mtpca.io.words import tidy
from mtpca.io.writing import write_csv
from mtpca.results.typesetting import WRITERS
from mtpca.support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_CURVES = 12
EFFECTS = {"effects.csv": "coefficients", "shares.csv": "components", "terms.csv": "tests"}
INVARIANCE = {"invariance.csv": "columns", "means.csv": "means", "shifts.csv": "shifts"}


def _shared(files: Mapping[str, str]) -> Callable[[Any], Any]:
    def formats(flag: str, endings: list[str], what: str) -> Any:
        kind = click.Choice(endings, case_sensitive=False)
        return click.option(
            flag, multiple=True, type=kind, help=f"Also write {what} in --out. May be repeated."
        )

    return options.together(
        click.option("--clusters", metavar="COLUMN", help="Each row's site, plot or person."),
        click.option("--weights", metavar="COLUMN", help="The column of weights that the fit was given."),
        click.option("--out", "-o", metavar="FOLDER", help=f"Write {', '.join(files)} there."),
        formats("--table", list(WRITERS), "the table as a paper prints it"),
        formats("--plots", ["svg", "pdf", "png"], "the plots"),
        options.reading,
        options.output,
        click.argument("model"),
        click.argument("file"),
    )


explain_flags = options.together(
    click.option("--predictor", multiple=True, metavar="COLUMN", help="Numbers or labels. May be repeated."),
    click.option(
        "--formula", metavar="TEXT", help="In place of --predictor, such as 'treatment * sex + log(age)'."
    ),
    _shared(EFFECTS),
)


@dataclass
class Asked:
    """A command's model and rows. Hand it the answer with `give`."""

    flags: Mapping[str, Any]
    fit: mtpca.MTPCA
    rows: pd.DataFrame
    folder: Path | None
    notes: list[str]

    @property
    def design(self) -> dict[str, Any]:
        clusters = self.flags["clusters"] and tidy(self.flags["clusters"])
        return {"clusters": clusters, "sample_weight": weights_in(self.rows, self.flags["weights"])}

    def give(
        self,
        found: Any,
        stem: str,
        files: Mapping[str, str],
        plots: Mapping[str, Callable[[Axes], Any]],
        **more: Any,
    ) -> None:
        frames = {name: getattr(found, name) for name in files.values()}
        if self.folder:
            for file, name in files.items():
                write_csv(frames[name], self.folder / file)
            for ending in self.flags["table"]:
                found.table().save(self.folder / f"{stem}-table.{ending}")
            for name, draw in plots.items() if self.flags["plots"] else ():
                self._save_plot(name, draw)
        if self.flags["as_json"]:
            records = {
                name: frame.rename(columns=str).reset_index().to_dict("records")
                for name, frame in frames.items()
            }
            counts = {"n_rows": found.n_rows, "n_clusters": found.n_clusters, "baselines": found.baselines}
            print_json(records | counts | more | {"notes": self.notes})
        else:
            print_text(found)

    def _save_plot(self, name: str, draw: Callable[[Axes], Any]) -> None:
        from mtpca.plots.style import detached_axes
        from mtpca.report.figures import save_figure

        draw(ax := detached_axes())
        for ending in self.flags["plots"]:
            save_figure(cast("Figure", ax.figure), Path(str(self.folder), f"{name}.{ending}"))


@contextmanager
def asked(flags: Mapping[str, Any], files: Mapping[str, str]) -> Iterator[Asked]:
    if (flags["table"] or flags["plots"]) and flags["out"] is None:
        raise InputError("--table and --plots write files. Name a folder for them with --out.")
    with (
        showing_notes(flags["quiet"]) as notes,
        results_folder(flags["out"], tuple(files), flags["file"]) as folder,
    ):
        fit = mtpca.load(flags["model"])
        table = table_for(fit.model_, flags, in_memory=True)
        table.require(tidy(flags[name]) for name in ("clusters", "weights") if flags[name])
        yield Asked(flags, fit, table.whole, folder, notes)


def predictors_of(flags: Mapping[str, Any]) -> str | list[str]:
    if flags["formula"] and flags["predictor"]:
        raise InputError("Give --predictor or --formula, not both.")
    if not (flags["formula"] or flags["predictor"] or flags["clusters"]):
        raise InputError("Name what may explain the components, with --predictor, --formula or --clusters.")
    return flags["formula"] or [tidy(name) for name in flags["predictor"]]


def effect_plots(question: Asked, found: mtpca.Explanation) -> dict[str, Callable[[Axes], Any]]:
    if found.coefficients.empty:
        return {}
    rows, label = question.rows, next((name for name in found.baselines), None)
    rows = rows if len(rows) <= PLOTTED_ROWS else rows.sample(PLOTTED_ROWS, random_state=0)
    return {
        "effects": found.plot,
        "effects-biplot": lambda ax: mtpca.plots.biplot(question.fit, rows, label, ax=ax, explanation=found),
    }


@click.command()
@explain_flags
def explain(**flags: Any) -> None:
    """Test whether the components differ by treatment, age or site.

    MODEL is the model.nc of `mtpca fit --out`, and FILE is the table that it was fitted to. Keep the
    predictors and clusters out of that fit, with --ignore or --supplementary. An effect is in standard
    deviations of the component. Its interval allows for the errors of the scores and of the loadings.

    \b
    Examples:
      mtpca explain results/model.nc traps.csv --predictor habitat --clusters plot
      mtpca explain results/model.nc trial.csv --formula 'treatment * sex' --table tex -o results
    """
    predictors = predictors_of(flags)
    with asked(flags, EFFECTS) as question:
        found = mtpca.explain(question.fit, question.rows, predictors, **question.design)
        question.give(found, "effects", EFFECTS, effect_plots(question, found))


@click.command()
@click.option("--groups", required=True, metavar="COLUMN", help="The column that holds each row's group.")
@_shared(INVARIANCE)
def invariance(**flags: Any) -> None:
    """Test whether the columns mean the same in every group.

    MODEL is the model.nc of `mtpca fit --out`, and FILE is the table that it was fitted to. A column differs
    if rows with equal scores have other values in one group than in another. The groups' mean scores are
    given with such columns set free. --plots draws their curves, numbered by the column's line in the table.

    \b
    Example:
      mtpca invariance results/model.nc survey.sav --groups country --plots pdf -o results
    """
    with asked(flags, INVARIANCE) as question:
        found = mtpca.invariance(question.fit, question.rows, tidy(flags["groups"]), **question.design)
        ranked = found.columns.reset_index().sort_values(["differs", "pvalue"], ascending=[False, True])
        shown = ranked["column"].head(min(max(ranked["differs"].sum(), 1), MOST_CURVES))
        plots = {f"curves-{line + 1}": partial(found.plot, name) for line, name in shown.items()}
        question.give(found, "invariance", INVARIANCE, plots)
