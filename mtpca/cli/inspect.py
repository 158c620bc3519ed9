"""`mtpca inspect`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import click
import numpy as np
import pandas as pd

from mtpca.cli import options
from mtpca.cli.console import print_json, print_text, showing_notes
from mtpca.cli.fitting import open_table, weights_in, with_row_labels
from mtpca.fitting.settings import Settings
from mtpca.passes.partitioned import Stream, infer_schema
from mtpca.results.summary import Summary
from mtpca.table.declaration import Declaration
from mtpca.table.profile import profile_table
from mtpca.table.sources import as_table, weights_as_rows


@click.command()
@click.argument("file")
@options.columns
@options.reading
@options.output
def inspect(file: str, as_json: bool, quiet: bool, **flags: Any) -> None:
    """Show each column's family, and the reason for it.

    Nothing is fitted. If a family is wrong, set it with --family, here and in `mtpca fit`.

    \b
    gaussian               measurements, such as height
    lognormal, gamma       positive and skewed amounts, such as income
    exponential            waiting times
    poisson                counts
    negative_binomial      counts that vary more widely
    zero_inflated_poisson  counts with extra zeros
    bernoulli              any two values, such as yes and no
    ordinal                ratings, grades and stages
    categorical            labels without an order
    """
    method = Settings(method=flags["method"]).estimator
    with showing_notes(quiet) as notes:
        table, families = open_table(file, flags, in_memory=flags["weights"] is not None)
        gaps = np.zeros(len(table.columns), int)

        def counting_gaps() -> Iterator[pd.DataFrame]:
            for chunk in table.chunks():
                gaps[:] += chunk.isna().sum().to_numpy()
                yield chunk

        stream = Stream(counting_gaps, table.columns)
        declaration = Declaration.of(stream.header(), families, method)
        schema, n_rows = infer_schema(stream, declaration)
        if table.whole is not None and flags["weights"] is not None:
            rows = as_table(table.whole)
            weights = weights_as_rows(weights_in(table.whole, flags["weights"]), rows)
            schema = declaration.schema(profile_table(rows, weights, declaration.ignored))
    columns = with_row_labels(schema, table, flags).to_frame()
    columns.insert(1, "gaps", gaps)
    if as_json:
        print_json({"n_rows": n_rows, "columns": columns.reset_index().to_dict("records"), "notes": notes})
    else:
        size = f"{n_rows:,} rows and {len(columns):,} columns, of which a fit would use {len(schema.used):,}"
        print_text(Summary.of_parts(size, columns.assign(gaps=[f"{count:,}" for count in gaps])))
