"""`mtpca transform` and `mtpca impute`: a saved model applied to a file's rows, a chunk at a time."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import click
import pandas as pd

import mtpca
from mtpca.cli import options, structure
from mtpca.cli.console import showing_notes, standard_output, write_json
from mtpca.cli.tables import TableFile, read_by
from mtpca.data.table.provenance import choice_columns
from mtpca.io.words import tidy
from mtpca.io.writing import atomic_path, refuse_overwrite, write_csv
from mtpca.results.frames import quality_frame
from mtpca.results.model import Model
from mtpca.support.errors import InputError


def _command(function: Callable[..., None]) -> click.Command:
    out = click.option("--out", "-o", metavar="FILE", help="Write there, in place of standard output.")
    ignore = click.option(
        "--ignore",
        multiple=True,
        hidden=True,
        help="Has no effect: any column that the model does not use is accepted.",
    )
    function = out(ignore(options.reading(options.output(function))))
    return click.command()(click.argument("model")(click.argument("file")(function)))


@_command
@click.option(
    "--quality", is_flag=True, help="Add a column cos2: how well the components show each row, 0 to 1."
)
@structure.scores_flag
def transform(**flags: Any) -> None:
    """Score a table's rows with a saved model.

    MODEL is the model.nc of `mtpca fit --out`. Columns are matched by name, and may have missing values.
    The result is CSV, with the rows' labels, in their order.

    \b
    Example:
      mtpca transform results/model.nc new.csv --out new-scores.csv
    """
    scorer = structure.scorer(flags)
    _apply(partial(_with_quality, scorer) if flags["quality"] else scorer, flags, always_labelled=True)


def _with_quality(scorer: Callable[..., pd.DataFrame], model: Model, rows: pd.DataFrame) -> pd.DataFrame:
    return scorer(model, rows).assign(cos2=quality_frame(model, rows)["cos2"].to_numpy())


@_command
def impute(**flags: Any) -> None:
    """Fill a table's missing values with a saved model.

    MODEL is the model.nc of `mtpca fit --out`. A missing cell gets its median, or its most probable level,
    given the rest of its row. The result is the whole table as CSV. Columns that the model does not use come
    out as they went in. The others are written as they were read: 12% becomes 0.12.

    Standard errors from that table are too small. For tests and intervals, use
    `mtpca validate --imputations`.

    \b
    Example:
      mtpca impute results/model.nc survey.csv --out complete.csv
    """
    _apply(Model.impute, flags, always_labelled=False)


def _apply(
    function: Callable[[Model, pd.DataFrame], pd.DataFrame], flags: Mapping[str, Any], always_labelled: bool
) -> None:
    refuse_overwrite([flags["out"] or "-"], [flags["model"], flags["file"]])
    with showing_notes(flags["quiet"]), _destination(flags["out"]) as stream:
        model = mtpca.load(flags["model"]).model_
        table = table_for(model, flags)
        table.require(map(tidy, flags["ignore"]))
        frames = (function(model, chunk) for chunk in table.chunks())
        as_json = flags["as_json"] or (flags["out"] or "").lower().endswith(".json")
        write = write_json if as_json else write_csv
        write(frames, stream, index=always_labelled or table.has_index)


def table_for(model: Model, flags: Mapping[str, Any], in_memory: bool = False) -> TableFile:
    """The file, read as the model needs it. Unless it is to be analysed in memory, the rest stays text."""
    columns, read = model.schema.columns, read_by(model.schema) | _choices(model).keys()
    may_be_text = [c.name for c in columns if c.name not in read or any(isinstance(x, str) for x in c.levels)]
    table = TableFile(
        flags["file"],
        flags,
        may_be_text,
        in_memory,
        _choices(model),
        # Without names, columns are matched by position.
        is_verbatim=lambda name: model.schema.named and name not in read and not in_memory,
    )
    _refuse_renamed(model, table)
    return table


def _choices(model: Model) -> dict[str, tuple[str, ...]]:
    """A few new rows may not show every choice, so they are read with those of the fit."""
    needed = {column.name for column in model.schema.columns if column.family or column.role}
    return {
        name: choices for name, choices in model.schema.choices if needed & set(choice_columns(name, choices))
    }


def _refuse_renamed(model: Model, table: TableFile) -> None:
    """A column that the file seems to lack is often there, under a name spelled a little differently."""
    known = {column.name for column in model.schema.columns}
    strangers = {name.casefold(): name for name in table.columns if name not in known}
    for column in model.schema.used if model.schema.named else ():
        if column.name not in table.columns and (
            nearest := difflib.get_close_matches(column.name.casefold(), strangers, n=1, cutoff=0.8)
        ):
            raise InputError(
                f"The model needs a column {column.name!r}, and the table has {strangers[nearest[0]]!r}. "
                "If they are the same, rename it in the table. If not, add the column, even empty."
            )


@contextmanager
def _destination(out: str | None) -> Iterator[IO[str]]:
    if out is None or out == "-":
        yield standard_output("utf-8")
        return
    if Path(out).suffix.lower() in (".xlsx", ".xls", ".ods", ".tsv", ".parquet", ".gz", ".zip", ".nc"):
        raise InputError(f"The result is CSV or JSON text, which {out!r} would hide. Use .csv or .json.")
    with atomic_path(out) as path, path.open("w", encoding="utf-8", newline="") as stream:
        yield stream
