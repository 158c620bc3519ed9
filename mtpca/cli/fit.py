"""`mtpca fit`."""

from __future__ import annotations

from typing import Any

import click

from mtpca.cli import adjusting, options, publishing, structure
from mtpca.cli.console import print_json, print_text, showing_notes
from mtpca.cli.fitting import FIT_FILES, FittedFile
from mtpca.cli.results_folder import clean_flag, results_folder


@click.command()
@click.argument("file")
@click.option("--out", "-o", metavar="FOLDER", help=f"Write {', '.join(FIT_FILES)} there.")
@clean_flag
@publishing.table_flag
@publishing.plots_flag
@options.model
@structure.flags
@options.intervals
@click.option(
    "--robust", is_flag=True, help="With gaussian columns, let intervals and indices assume no normality."
)
@options.reading
@options.output
def fit(file: str, out: str | None, as_json: bool, quiet: bool, **flags: Any) -> None:
    """Fit components to a table, and print their loadings.

    A component is a hidden trait that moves several columns at once. A loading says how strongly a column
    follows it, and a score says how much of it a row has. Each column is modelled by a family that suits its
    values; `mtpca inspect FILE` shows which.

    \b
    Examples:
      mtpca fit zoo.csv --components auto --out results
      mtpca fit zoo.csv --components 3 --nonzero 5 --ignore type
      mtpca fit trial.xlsx --family visits=poisson --missing -999
      mtpca fit traps.csv --exposure nights --covariate habitat --clusters plot
      mtpca fit survey.sav --rotation oblimin --table tex --plots pdf -o results
      mtpca fit survey.sav --factors model.txt --intervals -o results
    """
    files = (
        *FIT_FILES,
        *adjusting.added_files(flags),
        *structure.added_files(flags),
        *publishing.asked_files(flags, out),
    )
    with showing_notes(quiet) as notes, results_folder(out, files, file, flags["clean"]) as folder:
        fitted = FittedFile.of(file, flags, notes, to_check=adjusting.asks_for_intervals(flags))
        found = adjusting.file_intervals(fitted.fit, fitted.table, fitted.weights, flags, bool(folder))
        fitted = fitted.with_notes(notes)
        if folder:
            adjusting.write_files(fitted.fit, found, folder, flags)
            structure.write_files(fitted.assessment, folder, flags)
            publishing.write_files(fitted.fit, fitted.write(folder, intervals=found), folder, flags, found)
    shown = found if adjusting.asks_for_intervals(flags) else None
    if as_json:
        print_json(fitted.to_dict() | adjusting.intervals_as_json(shown) | {"notes": notes})
    else:
        print_text(fitted.fit.summary(shown))
        fitted.print_assessment()
    if out and not quiet:
        click.echo(f"Wrote {', '.join(files)} in {out!r}.", err=True)
