"""`mtpca inspect`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import click
import numpy as np
import pandas as pd

from mtpca.cli import adjusting, options
from mtpca.cli.console import print_json, print_text, showing_notes
from mtpca.cli.fitting import open_table, weights_in, with_row_labels
from mtpca.data.passes.in_memory import sum_table
from mtpca.data.passes.partitioned import Stream, profile_partitions, sum_profiled
from mtpca.data.table.declaration import Declaration
from mtpca.data.table.schema import COVARIATE, EXPOSURE, SUPPLEMENTARY
from mtpca.data.table.sources import as_table
from mtpca.data.table.weights import weights_as_rows
from mtpca.fitting.settings import Settings
from mtpca.results.findings.adjustment import check_covariates
from mtpca.results.findings.checks import examine
from mtpca.results.findings.facts import TableFacts
from mtpca.results.findings.finding import Finding
from mtpca.results.summary import Summary, finding_lines
from mtpca.support.errors import InputError, noting, warn


@click.command()
@click.argument("file")
@options.columns
@options.reading
@options.output
def inspect(file: str, as_json: bool, quiet: bool, **flags: Any) -> None:
    """Show each column's family, the reason for it, and what may mislead a fit.

    Nothing is fitted. If a family is wrong, set it with --family, here and in `mtpca fit`.

    \b
    gaussian                 measurements, such as height
    lognormal, gamma         positive and skewed amounts, such as income
    zero_inflated_lognormal  amounts that are often zero
    exponential              waiting times
    beta                     shares from 0 to 1
    poisson                  counts
    negative_binomial        counts that vary more widely
    zero_inflated_poisson    counts with extra zeros
    bernoulli                any two values, such as yes and no
    ordinal                  ratings, grades and stages
    categorical              labels without an order
    """
    settings = Settings(
        method=flags["method"], size_factor=flags["size_factor"], weight_type=flags["weight_type"]
    )
    with showing_notes(quiet) as notes:
        table, families = open_table(file, flags, in_memory=flags["weights"] is not None)
        gaps = np.zeros(len(table.columns), int)

        def counting_gaps() -> Iterator[pd.DataFrame]:
            for chunk in table.chunks():
                gaps[:] += chunk.isna().sum().to_numpy()
                yield chunk

        stream = Stream(counting_gaps, table.columns)
        known = adjusting.known_columns(flags)
        roles = {
            COVARIATE: known["covariates"],
            EXPOSURE: known["exposure"],
            SUPPLEMENTARY: known["supplementary"],
        }
        declaration = Declaration.of(stream.header(), families, settings.estimator, roles)
        n_rows, profiles = profile_partitions(stream, declaration)
        schema = declaration.schema(profiles)
        findings: tuple[Finding, ...] = ()
        weights = None if table.whole is None else weights_in(table.whole, flags["weights"])
        try:
            with noting(silent=True):
                if weights is None:
                    summed = sum_profiled(
                        Stream(table.chunks, table.columns), declaration, True, n_rows, profiles
                    )
                else:
                    rows = as_table(table.whole)
                    summed = sum_table(
                        rows, weights_as_rows(weights, rows, settings.sampling), declaration, True
                    )
                check_covariates(summed.schema, summed.sums, summed.n_rows)
                schema, findings = summed.schema, examine(TableFacts.of(summed, settings))
        except InputError as error:
            warn(f"A fit would stop: {error}")
    columns = with_row_labels(schema, table, flags).to_frame()
    columns.insert(1, "gaps", gaps)
    if as_json:
        records, found = columns.reset_index().to_dict("records"), [each.to_dict() for each in findings]
        print_json({"n_rows": n_rows, "columns": records, "findings": found, "notes": notes})
    else:
        size = f"{n_rows:,} rows and {len(columns):,} columns, of which a fit would use {len(schema.used):,}"
        shown = columns.assign(gaps=[f"{count:,}" for count in gaps])
        print_text(Summary.of_parts(size, shown, *finding_lines(findings)[1:]))
