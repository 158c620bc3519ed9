"""Parquet, a batch at a time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from mtpca.io import words
from mtpca.io.source import Source
from mtpca.runtime.errors import InputError, listing, warn

_BATCH_CELLS = 1_000_000


def read_parquet(stream: IO[bytes]) -> Source:
    """The cells of a Parquet file, in the types it states."""
    # By default a whole row group is loaded at once, and one row group may be the whole file.
    file = pyarrow.parquet.ParquetFile(stream, pre_buffer=False, buffer_size=2**16)
    schema = file.schema_arrow
    kept = {n: kind for n, field in enumerate(schema) if (kind := _plain_type(field.type)) is not None}
    if unusable := [name for n, name in enumerate(schema.names) if n not in kept]:
        warn(f"Skipped columns that hold neither numbers nor text: {listing(unusable)}.")
    if not kept:
        raise InputError("It has no columns of data.")
    stored = [schema.names[position] for position in kept]
    labels = [name for name in (schema.pandas_metadata or {}).get("index_columns", []) if name in stored]

    def blocks() -> Iterator[pa.Table]:
        done = 0
        for batch in file.iter_batches(max(_BATCH_CELLS // len(schema), 1), use_threads=False):
            columns = {str(position): batch.column(position).cast(kind) for position, kind in kept.items()}
            yield pa.table({**columns, "line": done + 1 + np.arange(len(batch))})
            done += len(batch)

    names = ["" if name in ("__index_level_0__", "Unnamed: 0") else words.tidy(name) for name in stored]
    index = stored.index(labels[0]) if len(labels) == 1 else None
    return Source(names, blocks(), index=index, may_have_totals=False)


def _plain_type(kind: pa.DataType) -> pa.DataType | None:
    """The type to read a column as, or None if a table has no use for it."""
    types = pa.types
    if types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind):
        return pa.string()
    if types.is_dictionary(kind):
        return None if _plain_type(kind.value_type) is None else kind
    usable = (types.is_primitive, types.is_null, types.is_decimal)
    return kind if any(test(kind) for test in usable) else None
