"""Parquet and Feather, a batch at a time, with what pandas recorded about the frame."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.feather
import pyarrow.parquet

from mtpca.data.table.orders import merged_order
from mtpca.data.table.provenance import LABELS, UNNAMED_INDEX
from mtpca.io import words
from mtpca.io.source import Options, Source, as_block, damaged
from mtpca.support.errors import InputError, listing, warn

_BATCH_CELLS = 1_000_000
_UNNAMED = re.compile(f"{UNNAMED_INDEX}|Unnamed: 0")

# pandas tells Arrow of its periods and intervals on first use. Until then, periods would be read as counts.
pa.array(pd.array([], "period[D]"))


@dataclass(frozen=True)
class Fragment:
    """One file of a table."""

    schema: pa.Schema
    batches: Callable[[list[str] | None], Iterator[pa.RecordBatch]]  # of the named columns, or of all
    n_rows: Callable[[], int]
    keys: dict[str, str | None] = field(default_factory=dict)  # from folders such as year=2024


def read_parquet(stream: IO[bytes], options: Options) -> Source:
    return _source([_parquet_part(stream)])


def read_feather(stream: IO[bytes], options: Options) -> Source:
    """Arrow's own file, in either version, or its stream."""
    start = stream.read(4)

    def opened() -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
        stream.seek(0)
        if start == b"FEA1":
            table = pyarrow.feather.read_table(stream)
            return table.schema, iter(table.to_batches())
        if start == b"ARRO":
            file = pa.ipc.open_file(stream)
            return file.schema, map(file.get_batch, range(file.num_record_batches))
        reader = pa.ipc.open_stream(stream)
        return reader.schema, iter(reader)

    def batches(columns: list[str] | None) -> Iterator[pa.RecordBatch]:
        for batch in opened()[1]:
            batch.validate(full=True)  # Arrow trusts a file's offsets, and would crash on damaged ones
            yield batch

    try:
        schema = opened()[0]
    except TypeError:  # pandas cannot read back the categories that pandas.cut makes
        raise InputError("It holds categories of intervals. Save them as text, with .astype(str).") from None
    return _source([Fragment(schema, batches, lambda: sum(map(len, batches(None))))])


def read_folder(folder: Path) -> Source:
    """The Parquet files in and below a folder, in the order of their numbers, as one table."""
    files = [
        path
        for path in folder.rglob("*")
        if path.is_file()
        and not any(name[0] in "._" and "=" not in name for name in path.relative_to(folder).parts)
    ]
    paths = sorted(filter(_is_parquet, files), key=_natural_key)
    if not paths:
        raise InputError("It is a folder without Parquet files. Give one file, or a folder of Parquet parts.")
    if others := sorted(set(files) - set(paths)):
        warn(f"Skipped files that are not Parquet: {listing(path.name for path in others)}.")
    parts: list[Fragment] = []
    for path in paths:
        name = path.relative_to(folder)
        pairs = (map(unquote, step.split("=", 1)) for step in name.parent.parts if "=" in step)
        keys = {key: None if value == "__HIVE_DEFAULT_PARTITION__" else value for key, value in pairs}
        try:
            parts.append(_parquet_part(path, keys))
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"Its part {str(name)!r} is damaged or incomplete ({error}).") from None
        first, this = ({*part.schema.names, *part.keys} for part in (parts[0], parts[-1]))
        if first != this:
            raise InputError(
                f"Its parts {paths[0].name!r} and {str(name)!r} differ in the columns "
                f"{listing(sorted(first ^ this))}. Give a folder that holds one table."
            )
    return _source(parts)


def _is_parquet(path: Path) -> bool:
    with path.open("rb") as stream:
        return path.suffix in (".parquet", ".parq", ".pq") or stream.read(4) == b"PAR1"


def _natural_key(path: Path) -> list[Any]:
    """So that part 10 follows part 9."""
    return [int(piece) if n % 2 else piece for n, piece in enumerate(re.split("([0-9]+)", str(path)))]


def _parquet_part(file: IO[bytes] | Path, keys: dict[str, str | None] | None = None) -> Fragment:
    def opened() -> pyarrow.parquet.ParquetFile:
        # By default a whole row group is loaded at once, and one row group may be the whole file.
        return pyarrow.parquet.ParquetFile(file, pre_buffer=False, buffer_size=2**16)

    def batches(columns: list[str] | None) -> Iterator[pa.RecordBatch]:
        with opened() as parquet:
            size = max(_BATCH_CELLS // max(len(schema), 1), 1)
            yield from parquet.iter_batches(size, columns=columns, use_threads=False)

    with opened() as parquet:
        schema, n_rows = parquet.schema_arrow, parquet.metadata.num_rows
    return Fragment(schema, batches, lambda: n_rows, keys or {})


def _source(parts: Sequence[Fragment]) -> Source:
    schema = parts[0].schema
    try:
        saved, types = schema.pandas_metadata or {}, _types(parts)
    except UnicodeError as error:  # Arrow's text is always UTF-8, so no other encoding would help
        raise damaged(error) from None
    keys = [key for key in parts[0].keys if key not in types]
    index = [name for name in saved.get("index_columns", []) if isinstance(name, str) and name in types]
    try:
        categories = _categories(parts, types, saved)
        ranges, range_name = _ranges(parts)
    except (KeyError, TypeError) as error:
        raise damaged(f"pandas' record of the frame: {error!r}") from None
    # Any other dictionary only shows that its cells are text, even if they look like numbers.
    coded = {f.name for f in schema if pa.types.is_dictionary(f.type) and f.name not in (*categories, *index)}

    def blocks() -> Iterator[pa.Table]:
        done = 0
        for number, part in enumerate(parts):
            start = done
            for batch in part.batches(None):
                cells = [_plain(batch[name], kind) for name, kind in types.items()]
                cells = [
                    column.dictionary_encode() if name in coded and column.type == pa.string() else column
                    for name, column in zip(types, cells, strict=True)
                ]
                cells += [pa.repeat(pa.scalar(part.keys[key], pa.string()), len(batch)) for key in keys]
                if ranges:
                    labels = ranges[number][done - start : done - start + len(batch)]
                    cells.append(pa.array(np.arange(labels.start, labels.stop, labels.step)))
                yield as_block(cells, done)
                done += len(batch)

    stored = [*types, *keys]
    names = ["" if _UNNAMED.fullmatch(name) else words.tidy(name) for name in stored]
    labels = saved.get("attributes") or json.loads((schema.metadata or {}).get(b"PANDAS_ATTRS", "{}"))
    return Source(
        names + [range_name] * bool(ranges),
        blocks(),
        index=[len(names)] if ranges else [stored.index(name) for name in index],
        is_saved_frame=True,
        may_have_totals=False,
        categories={stored.index(name): dtype for name, dtype in categories.items()},
        labels=dict(labels[LABELS]) if isinstance(labels.get(LABELS), dict) else {},
    )


def _types(parts: Sequence[Fragment]) -> dict[str, pa.DataType]:
    """The type that each usable column is read as, wide enough for every part."""
    names = parts[0].schema.names
    if repeated := sorted({name for name in names if len(parts[0].schema.get_all_field_indices(name)) > 1}):
        raise InputError(f"More than one column is named {listing(repeated)}. Give each its own name.")
    plain = [{column.name: _plain_type(column.type) for column in part.schema} for part in parts]
    usable = [name for name in names if all(types[name] is not None for types in plain)]
    if skipped := sorted(set(names) - set(usable), key=names.index):
        warn(f"Skipped columns that hold neither numbers nor text: {listing(skipped)}.")
    if not usable:
        raise InputError("It has no columns of data.")
    schemas = [pa.schema({name: types[name] for name in usable}) for types in plain]
    try:
        return {
            column.name: column.type for column in pa.unify_schemas(schemas, promote_options="permissive")
        }
    except (pa.ArrowTypeError, pa.ArrowInvalid) as error:
        raise InputError(f"Its parts give a column different types ({error}). Save them alike.") from None


def _plain_type(kind: pa.DataType) -> pa.DataType | None:
    """The type to read a column as, or None if a table has no use for it."""
    types = pa.types
    if types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind):
        return pa.string()
    if _is_pandas_type(kind):
        return pa.string()
    if types.is_dictionary(kind):
        return _plain_type(kind.value_type)
    usable = (types.is_primitive, types.is_null, types.is_decimal)
    return kind if any(test(kind) for test in usable) else None


def _is_pandas_type(kind: pa.DataType) -> bool:
    return getattr(kind, "extension_name", "").startswith("pandas.")


def _plain(cells: pa.Array, kind: pa.DataType) -> pa.Array:
    if pa.types.is_dictionary(cells.type):
        return _plain(cells.dictionary, kind).take(cells.indices)
    if _is_pandas_type(cells.type):
        return pa.array([None if pd.isna(cell) else str(cell) for cell in cells.to_pandas()], kind)
    return cells.cast(kind)


def _categories(
    parts: Sequence[Fragment], types: dict[str, pa.DataType], saved: dict[str, Any]
) -> dict[str, pd.CategoricalDtype]:
    """The categories of the whole table, since each batch may hold only some of them."""
    ordered = {
        column.name: True
        for column in parts[0].schema
        if pa.types.is_dictionary(column.type) and column.name in types and _is_ordered(column)
    }
    for column in saved.get("columns", []):
        name = column.get("field_name", column["name"])
        if column["pandas_type"] == "categorical" and name in types:
            ordered[name] = bool((column["metadata"] or {}).get("ordered"))
    lists: dict[str, dict[tuple[Any, ...], None]] = {name: {} for name in ordered}
    # Parquet keeps the list of categories only for text. Others are put in order of size.
    unlisted: dict[str, set[Any]] = {name: set() for name in ordered}
    for batch in (batch for part in parts if ordered for batch in part.batches(list(ordered))):
        for name in ordered:
            if pa.types.is_dictionary(batch[name].type):
                lists[name][tuple(_plain(batch[name].dictionary, types[name]).drop_null().to_pylist())] = None
            else:
                unlisted[name].update(pc.unique(_plain(batch[name], types[name])).drop_null().to_pylist())
    found = {}
    for name, is_ordered in ordered.items():
        orders = [*lists[name], tuple(sorted(unlisted[name]))]
        levels = (
            merged_order(name, orders) if is_ordered else dict.fromkeys(x for order in orders for x in order)
        )
        found[name] = pd.CategoricalDtype(list(levels), is_ordered)
    return found


def _is_ordered(column: pa.Field) -> bool:
    """Early versions of Polars mark an Enum in its metadata only."""
    return column.type.ordered or any(key.startswith(b"_PL_ENUM") for key in column.metadata or {})


def _ranges(parts: Sequence[Fragment]) -> tuple[list[range], str]:
    """Each part's row labels and their name, where pandas saved them as a range that is not the default."""
    ranges, name = [], ""
    for part in parts:
        index = (part.schema.pandas_metadata or {}).get("index_columns", [])
        if len(index) != 1 or not isinstance(index[0], dict):
            return [], ""
        ranges.append(range(index[0]["start"], index[0]["stop"], index[0]["step"]))
        name = "" if index[0]["name"] is None else str(index[0]["name"])
    starts = np.cumsum([0, *map(len, ranges)])
    are_default = all(
        labels.step == 1 and labels.start in (0, start) for labels, start in zip(ranges, starts, strict=False)
    )
    # Rows that were filtered after pandas wrote them keep a range that is no longer theirs.
    if (are_default and not name) or any(
        len(r) != part.n_rows() for r, part in zip(ranges, parts, strict=True)
    ):
        return [], ""
    return ranges, name
