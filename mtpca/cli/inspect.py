"""`mtpca inspect`."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import click
import numpy as np
import pandas as pd

from mtpca.cli import adjusting, options
from mtpca.cli.console import print_json, print_text, showing_notes
from mtpca.cli.fitting import open_table, weights_in, with_row_labels
from mtpca.data.prepare import Passes
from mtpca.data.table.partitions import Stream
from mtpca.data.table.weights import Carried
from mtpca.fitting.settings import Settings
from mtpca.model.families import FAMILIES
from mtpca.results.findings.adjustment import check_covariates
from mtpca.results.findings.checks import examine
from mtpca.results.findings.facts import TableFacts
from mtpca.results.findings.finding import Finding
from mtpca.results.summary import Summary, finding_lines
from mtpca.support.errors import InputError, noting, warn


@click.command(
    epilog="\n".join(["\b", *(f"{name:25}{family.used_for}" for name, family in FAMILIES.items())])
)
@click.argument("file")
@options.columns
@options.reading
@options.output
def inspect(file: str, as_json: bool, quiet: bool, **flags: Any) -> None:
    """Show each column's family, the reason for it, and what may mislead a fit.

    Where several families could hold a column, the runner-up is shown, and whether
    the choice was clear, likely or close.
    If a family is wrong, set it with --family, here and in `mtpca fit`.
    """
    settings = Settings(
        method=flags["method"], size_factor=flags["size_factor"], weight_type=flags["weight_type"]
    )
    with showing_notes(quiet) as notes:
        table, families = open_table(file, flags)
        gaps = np.zeros(len(table.columns), int)

        def counting_gaps() -> Iterator[pd.DataFrame]:
            found = np.zeros_like(gaps)
            for chunk in table.chunks():
                found += chunk.isna().sum().to_numpy()
                yield chunk
            gaps[:] = found

        weighed = flags["weights"] is not None
        weigh = partial(weights_in, column=flags["weights"])
        source = Stream(counting_gaps, table.columns, weigh=weigh)
        declared = {"families": families, **adjusting.known_columns(flags)}
        passes = Passes.over(
            source, Carried.WEIGHTS if weighed else None, settings.paper, settings.sampling, **declared
        )
        profiled = passes.profile()
        schema, n_rows = passes.declaration.schema(profiled.profiles, profiled.sample), profiled.totals.rows
        findings: tuple[Finding, ...] = ()
        try:
            with noting(silent=True):
                summed = passes.sum(profiled).summed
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
