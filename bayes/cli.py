"""The commands that join `mtpca` through entry points. PyMC loads only when one runs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import pandas as pd

import bayes
from mtpca.cli import adjusting, groups, options, publishing, structure
from mtpca.cli.console import print_json, print_text, showing_notes
from mtpca.cli.fitting import FIT_FILES, FittedFile
from mtpca.cli.results_folder import CENTRE, clean_flag, results_folder
from mtpca.io.writing import write_csv
from mtpca.support.errors import InputError, warn

if TYPE_CHECKING:
    import xarray as xr

    from mtpca import MTPCA

FILES = (*FIT_FILES, "posterior.nc")
IMPUTATIONS = "imputations.csv"
STRICT_STATUS = {"differs": 3, "inconclusive": 4}
CONCERNS_STATUS = 5


@click.command()
@click.argument("file")
@click.option("--out", "-o", metavar="FOLDER", help=f"Write {', '.join(FILES)} there.")
@clean_flag
@publishing.table_flag
@publishing.plots_flag
@click.option(
    "--intervals",
    is_flag=True,
    help="Write the posterior's 95% intervals to intervals.csv, and add them to --table and --plots.",
)
@options.model
@structure.flags
@click.option(
    "--draws",
    type=click.IntRange(1),
    metavar="N",
    help="Draws a chain. Default: until the verdict is settled.",
)
@click.option(
    "--max-seconds",
    type=click.FloatRange(0, min_open=True),
    metavar="S",
    help="Stop sampling after this long, and say what is settled.",
)
@click.option(
    "--posterior-fit",
    is_flag=True,
    help="Also write the posterior's centre as an ordinary fit, in the folder posterior_fit of --out.",
)
@click.option(
    "--imputations",
    type=click.IntRange(0),
    default=0,
    metavar="N",
    help="Also write N completed tables in --out, as one long imputations.csv that R's mice reads.",
)
@click.option(
    "--strict", is_flag=True, help="End with status 3 if the fit differs, and 4 if that is undecided."
)
@click.option(
    "--fail-on-concerns",
    is_flag=True,
    help="As --strict, and end with status 5 if a fit that agrees has a concern.",
)
@click.option(
    "--clusters", metavar="COLUMN", help="Rows' clusters, such as sites. The intervals allow for them."
)
@click.option("--strata", metavar="COLUMN", help="A survey's strata. The intervals allow for them.")
@options.lonely_strata
@click.option("--robust", is_flag=True, help="Give the posterior the spread of the sandwich estimator.")
@click.option("--details", is_flag=True, help="Also print the loadings, the diagnostics and every concern.")
@click.option("--chains", type=click.IntRange(1), default=4, metavar="N", help="Chains (default 4).")
@click.option(
    "--sampler",
    type=click.Choice(["auto", "nutpie", "pymc"]),
    default="auto",
    help="auto is our own, and the fastest. The others sample the PyMC model itself.",
)
@click.option(
    "--bootstrap",
    type=click.IntRange(0),
    default=0,
    metavar="N",
    help="Show intervals from N bootstrap resamples beside the posterior's.",
)
@options.reading
@options.output
def validate(
    file: str,
    out: str | None,
    draws: int | None,
    max_seconds: float | None,
    posterior_fit: bool,
    imputations: int,
    strict: bool,
    fail_on_concerns: bool,
    robust: bool,
    details: bool,
    chains: int,
    sampler: str,
    bootstrap: int,
    as_json: bool,
    quiet: bool,
    **flags: Any,
) -> None:
    """Fit a table, then check the fit by Bayesian sampling.

    This samples the posterior of the same model and compares every figure of the fit with it. The
    verdict is "agrees", "differs" or, if the chains or the data do not decide, "inconclusive". Concerns say
    where the model or the data put a figure in doubt. Without --strict or --fail-on-concerns, the exit
    status is 0 in each case.

    \b
    Examples:
      mtpca validate zoo.csv --components 3 --ignore type --out results
      mtpca validate survey.sav --rotation oblimin --table tex --intervals -o results
      mtpca validate traps.csv --covariate habitat --clusters plot --fail-on-concerns
    """
    from bayes.model.observations import MAX_ROWS

    if (posterior_fit or imputations or flags["intervals"]) and out is None:
        raise InputError("--posterior-fit, --imputations and --intervals write files: give --out FOLDER.")
    added = (*adjusting.added_files(flags), *publishing.asked_files(flags, out))
    files = (
        *FILES,
        *added,
        *structure.added_files(flags),
        *[IMPUTATIONS] * bool(imputations),
        *(f"{CENTRE}/{name}" for name in (*FIT_FILES, *added) if posterior_fit),
    )
    with showing_notes(quiet) as notes, results_folder(out, files, file, flags["clean"]) as folder:
        fitted = FittedFile.of(file, flags, notes)
        rows, n_rows = fitted.rows_in_memory(MAX_ROWS), fitted.fit.model_.n_rows
        if len(rows) < n_rows:
            if flag := "--bootstrap" if bootstrap else "--imputations" if imputations else None:
                raise InputError(
                    f"{flag} needs all rows in memory, and this file is read in chunks. Drop it."
                )
            warn(f"The fit used all {n_rows:,} rows, and is checked on a random sample of {len(rows):,}.")
            fitted = fitted.with_notes(notes)
        design = adjusting.design_columns(flags)
        check = bayes.validate(
            fitted.fit,
            rows,
            sample_weight=fitted.weights,
            draws=draws,
            max_seconds=max_seconds,
            chains=chains,
            sampler=sampler,
            random_seed=flags["seed"],
            bootstrap=bootstrap,
            robust=robust,
            clusters=design.get("clusters"),
            strata=design.get("strata"),
            lonely_strata=flags["lonely_strata"],
        )
        if folder:
            from bayes.report import write_report

            asked = adjusting.asks_for_intervals(flags)
            found = check.intervals() if asked else None
            _write_for_a_paper(fitted.fit, fitted.write(folder, report=False), found, folder, flags)
            structure.write_files(fitted.assessment, folder, flags)
            write_report(check, folder / "report.html", fitted.assessment)
            bayes.save_posterior(check.idata, folder / "posterior.nc")
            if imputations:
                tables = bayes.imputations(fitted.fit, rows, check.idata, imputations, flags["seed"])
                write_csv(_long(fitted.as_given([rows, *tables])), folder / IMPUTATIONS, index=False)
            if posterior_fit:
                (folder / CENTRE).mkdir()
                centre = replace(fitted, fit=check.to_fit(), assessment=None)
                found = check.intervals(centre=True) if asked or check.diagnostics.usable else None
                plotted = centre.write(folder / CENTRE, intervals=found)
                _write_for_a_paper(centre.fit, plotted, found if asked else None, folder / CENTRE, flags)
    if as_json:
        print_json(check.to_dict() | {"fit": fitted.to_dict(), "notes": notes})
    else:
        print_text(check.summary(details or bootstrap > 0))
        fitted.print_assessment()
    if out and not quiet:
        click.echo(f"Wrote {', '.join(files)} in {out!r}.", err=True)
    if (strict or fail_on_concerns) and check.verdict in STRICT_STATUS:
        click.get_current_context().exit(STRICT_STATUS[check.verdict])
    if fail_on_concerns and not check.quotable:
        click.get_current_context().exit(CONCERNS_STATUS)


def _write_for_a_paper(
    fit: MTPCA, plotted: pd.DataFrame, intervals: xr.Dataset | None, folder: Path, flags: dict[str, Any]
) -> None:
    adjusting.write_files(fit, intervals, folder, flags)
    publishing.write_files(fit, plotted, folder, flags, intervals)


def _long(tables: list[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """As mice::as.mids reads them: the table with its missing cells has .imp = 0."""
    if taken := {".imp", ".id"} & set(tables[0].columns):
        raise InputError(
            f"The table has a column {taken.pop()!r}, and imputations.csv needs that name. Rename it."
        )
    ids = tables[0].index if tables[0].index.is_unique else range(1, len(tables[0]) + 1)
    for number, table in enumerate(tables):
        yield pd.concat(
            [pd.DataFrame({".imp": number, ".id": list(ids)}), table.reset_index(drop=True)], axis=1
        )


@click.command("explain-posterior")
@click.option(
    "--draws", type=click.IntRange(1), default=1000, metavar="N", help="Draws a chain (default 1000)."
)
@groups.explain_flags
def explain_posterior(**flags: Any) -> None:
    """Check `mtpca explain` against the posterior of the same model.

    It takes the same arguments, and writes the same files with the posterior's figures. --out also gets
    the draws, in effects-posterior.nc.

    \b
    Example:
      mtpca explain-posterior results/model.nc traps.csv --predictor habitat --clusters plot
    """
    predictors = groups.predictors_of(flags)
    with groups.asked(flags, groups.EFFECTS) as question:
        sampling = {"random_seed": flags["seed"], "draws": flags["draws"]}
        found = bayes.explain(question.fit, question.rows, predictors, **question.design, **sampling)
        if question.folder:
            bayes.save_posterior(found.idata, question.folder / "effects-posterior.nc")
        plots, comparison = (
            groups.effect_plots(question, found),
            found.comparison.reset_index().to_dict("records"),
        )
        question.give(found, "effects", groups.EFFECTS, plots, agrees=found.agrees, comparison=comparison)
