"""`mtpca validate`, which joins the `mtpca` command through an entry point. PyMC loads only when it runs."""

from __future__ import annotations

from typing import Any

import click

import bayes
from mtpca.interface import InputError, warn
from mtpca.interface.commands import (
    FIT_FILES,
    FittedFile,
    options,
    print_json,
    print_text,
    results_folder,
    showing_notes,
)

FILES = (*FIT_FILES, "posterior.nc")


@click.command()
@click.argument("file")
@click.option("--out", "-o", metavar="FOLDER", help=f"Write {', '.join(FILES)} there.")
@options.model
@click.option(
    "--draws", type=click.IntRange(1), default=1000, metavar="N", help="Draws a chain (default 1000)."
)
@click.option("--chains", type=click.IntRange(1), default=4, metavar="N", help="Chains (default 4).")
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
    draws: int,
    chains: int,
    bootstrap: int,
    as_json: bool,
    quiet: bool,
    **flags: Any,
) -> None:
    """Fit a table, then check the fit by Bayesian sampling.

    This samples the posterior of the same model with PyMC, which takes far longer than the fit. The verdict
    is "agrees", "differs" or, if the chains cannot be trusted, "inconclusive". Each has exit status 0.

    \b
    Example:
      mtpca validate zoo.csv --components 3 --ignore type --out results
    """
    from bayes.model.observations import MAX_ROWS

    with showing_notes(quiet) as notes, results_folder(out, FILES, file) as folder:
        fitted = FittedFile.of(file, flags, notes)
        rows, n_rows = fitted.rows_in_memory(MAX_ROWS), fitted.fit.model_.n_rows
        if len(rows) < n_rows:
            if bootstrap:
                raise InputError(
                    "--bootstrap needs all rows in memory, and this file is read in chunks. Drop it."
                )
            warn(f"The fit used all {n_rows:,} rows, and is checked on a random sample of {len(rows):,}.")
            fitted = fitted.with_notes(notes)
        check = bayes.validate(
            fitted.fit,
            rows,
            sample_weight=fitted.weights,
            draws=draws,
            chains=chains,
            random_seed=flags["seed"],
            bootstrap=bootstrap,
        )
        if folder:
            fitted.write(folder, report=False)
            check.write_report(folder / "report.html")
            bayes.save_posterior(check.idata, folder / "posterior.nc")
    if as_json:
        print_json(check.to_dict() | {"fit": fitted.to_dict(), "notes": notes})
    else:
        print_text(check)
    if out and not quiet:
        click.echo(f"Wrote {', '.join(FILES)} in {out!r}.", err=True)
