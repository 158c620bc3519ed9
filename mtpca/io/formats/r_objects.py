"""R's .rds and .RData files: one data frame or matrix.

rdata parses the file. Its own conversion drops the attributes that hold labels and dates, and fails on
other objects in a workspace, so the table is taken from the parsed tree.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from rdata.conversion import convert_char
from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectType, parse_data

from mtpca.io import words
from mtpca.io.formats.value_labels import Labelled, codings
from mtpca.io.source import Options, Source, as_block, damaged
from mtpca.support import limits
from mtpca.support.errors import InputError, listing, unknown, warn
from mtpca.support.remedies import Remedy

_VECTORS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.STR)
# R stores 1:n as its ends alone, so a few damaged bytes could ask for any amount of memory.
_LONGEST_SEQUENCE = 50_000_000


def read_r(stream: IO[bytes], options: Options) -> Source:
    data = bytearray()
    while more := stream.read(2**24):
        data += more
        if len(data) > limits.MAX_R_BYTES:
            raise InputError(
                f"It unpacks to more than {limits.MAX_R_BYTES:,} bytes. Save the table as Parquet."
            )
    sequences = {name: partial(_sequence, name) for name in (b"compact_intseq", b"compact_realseq")}
    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = parse_data(data, altrep_constructor_dict={**DEFAULT_ALTREP_MAP, **sequences})  # type: ignore[arg-type]
        encoding = options.encoding or parsed.extra.encoding or "utf-8"
        return _source(_chosen(Value(parsed.object, encoding), options.sheet), options)
    except (InputError, Warning):
        raise
    except NotImplementedError as error:
        raise InputError(
            f"It is damaged, or holds an R object that cannot be read ({error}). "
            "Save the table alone, with saveRDS."
        ) from None
    except Exception as error:  # rdata checks a file by assertions and by indexing
        raise damaged(str(error) or type(error).__name__) from None


def _sequence(name: bytes, state: RObject) -> Any:
    if not 0 <= state.value[0] <= _LONGEST_SEQUENCE:
        raise ValueError(f"a sequence of {state.value[0]:.3g} numbers")
    return DEFAULT_ALTREP_MAP[name](state)


class Value:
    """An R object, with its attributes by name."""

    def __init__(self, node: RObject, encoding: str) -> None:
        self.node, self.encoding = node.referenced_object or node, encoding
        self.kind = self.node.info.type
        self.attributes = dict(self._pairs(self.node.attributes))

    def _pairs(self, node: RObject | None) -> Iterator[tuple[str, Value]]:
        while node is not None and node.info.type is RObjectType.LIST:
            if node.tag is not None:
                symbol = node.tag.referenced_object or node.tag
                yield str(self._text(symbol.value)), Value(node.value[0], self.encoding)
            node = node.value[1]

    def _text(self, node: RObject) -> str | None:
        with warnings.catch_warnings(action="ignore"):
            text = convert_char(node, default_encoding=self.encoding)
        if isinstance(text, bytes):
            raise InputError(f"Its text {text[:40]!r} is not {self.encoding}. Give {Remedy('encoding')}.")
        return text

    def attribute(self, name: str) -> list[Any]:
        found = self.attributes.get(name)
        return found.cells().to_pylist() if found and found.kind in _VECTORS else []

    def members(self) -> list[tuple[str, Value]]:
        """The objects of a workspace, or the elements of a list."""
        if self.kind is not RObjectType.VEC:
            return list(self._pairs(self.node))
        names = self.attribute("names") or [""] * len(self.node.value)
        return [
            (name or "", Value(node, self.encoding))
            for name, node in zip(names, self.node.value, strict=True)
        ]

    def cells(self) -> pa.Array:
        """A vector's values as they are stored."""
        if self.kind is RObjectType.STR:
            return pa.array(map(self._text, self.node.value), pa.string())
        values = self.node.value
        return pa.array(
            np.ma.getdata(values), mask=np.ma.getmaskarray(values) | pd.isna(np.ma.getdata(values))
        )

    @property
    def is_table(self) -> bool:
        is_matrix = self.kind in _VECTORS and len(self.attribute("dim")) == 2
        return is_matrix or (self.kind is RObjectType.VEC and "data.frame" in self.attribute("class"))


def _chosen(saved: Value, choice: str | int | None) -> Value:
    """The table itself, or one of those in a workspace or a list."""
    if saved.is_table:
        return saved
    found = [(name, value) for name, value in saved.members() if value.is_table]
    tables = {name or str(number): value for number, (name, value) in enumerate(found, 1)}
    if not tables:
        raise InputError("It holds no data frame or matrix. Save one, with saveRDS.")
    if choice is None:
        name = min(tables, key=lambda name: tables[name].kind is not RObjectType.VEC)
        if others := [other for other in tables if other != name]:
            warn(f"Read the table {name!r} and not {listing(others)}. Choose another with {Remedy('sheet')}.")
        return tables[name]
    if str(choice) in tables:
        return tables[str(choice)]
    if str(choice).isdecimal() and 1 <= int(choice) <= len(tables):
        return found[int(choice) - 1][1]
    raise unknown("table", choice, tables)


def _source(table: Value, options: Options) -> Source:
    source = Source([], iter(()), is_saved_frame=True, may_have_totals=False)
    if table.kind is RObjectType.VEC:
        columns = _frame_columns(table, source, options)
        rows = table.attributes["row.names"].cells()
    else:
        (height, width), cells = table.attribute("dim"), table.cells()
        if height * width != len(cells) or not len(cells):
            raise InputError("Its matrix is empty or damaged.")
        margins = (
            table.attributes["dimnames"].members() if "dimnames" in table.attributes else [("", table)] * 2
        )
        rows, names = (
            m.cells() if m is not table and m.kind in _VECTORS else pa.nulls(0) for _, m in margins
        )
        source.names = [words.tidy(name or "") for name in names.to_pylist()] or [
            f"V{n + 1}" for n in range(width)
        ]
        columns = [cells[n * height : (n + 1) * height] for n in range(width)]
    if not columns:
        raise InputError("It has no columns of data.")
    # Rows that are only numbered are stored as NA and their count.
    if len(rows) and not rows.null_count and rows.to_pylist() != list(range(1, len(rows) + 1)):
        source.index = [len(columns)]
        source.names.append("")
        columns.append(rows)
    source.blocks = iter([as_block(columns, 0)])
    return source


def _frame_columns(frame: Value, source: Source, options: Options) -> list[pa.Array]:
    """The frame's columns. Their names, labels and categories go into `source`."""
    columns: list[pa.Array] = []
    labelled, skipped = {}, []
    for name, column in frame.members():
        if column.kind not in _VECTORS or column.attribute("dim")[1:] not in ([], [1]):
            skipped.append(name)
            continue
        name, cells = words.tidy(name), _typed(column)
        if "factor" in (classes := column.attribute("class")):
            levels = [level for level in column.attribute("levels") if level is not None]
            source.categories[len(columns)] = pd.CategoricalDtype(levels, "ordered" in classes)
        elif (labels := column.attributes.get("labels")) and labels.kind in _VECTORS:
            texts = dict(zip(labels.cells().to_pylist(), labels.attribute("names"), strict=False))
            labelled[len(columns)] = Labelled(name, texts, set(pc.unique(cells).drop_null().to_pylist()))
        if label := column.attribute("label"):
            source.labels[name] = str(label[0])
        source.names.append(name)
        columns.append(cells)
    if skipped:
        warn(f"Skipped columns that hold neither numbers nor text: {listing(skipped)}.")
    for position, coding in codings(labelled, options).items():
        columns[position] = coding.decoded(columns[position])
        if coding.dtype is not None:
            source.categories[position] = coding.dtype
    return columns


def _typed(column: Value) -> pa.Array:
    """A column's cells, as its class means them."""
    classes = column.attribute("class")
    if "integer64" in classes:
        whole = column.node.value.view(np.int64)
        return pa.array(whole, mask=whole == np.iinfo(np.int64).min)
    cells = column.cells()
    if "factor" in classes:
        return pa.array(column.attribute("levels"), pa.string()).take(pc.subtract(cells, 1))
    if "Date" in classes or "POSIXct" in classes:
        seconds = cells.cast(pa.float64()).to_numpy(zero_copy_only=False) * (
            86400 if "Date" in classes else 1
        )
        return (
            pa.array(seconds * 1e6, mask=~np.isfinite(seconds))
            .cast(pa.int64(), safe=False)
            .cast(pa.timestamp("us"))
        )
    # The missing values that haven keeps from SPSS.
    if codes := column.attribute("na_values"):
        cells = pc.if_else(pc.is_in(cells, pa.array(codes).cast(cells.type)), None, cells)
    if ends := column.attribute("na_range"):
        cells = pc.if_else(
            pc.and_(pc.greater_equal(cells, ends[0]), pc.less_equal(cells, ends[1])), None, cells
        )
    return cells
