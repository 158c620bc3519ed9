"""One value for each row of a table, such as a weight or a cluster: from a named column, or given."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mtpca.data.table.roles import position_of
from mtpca.data.table.sources import Table
from mtpca.data.table.values import Level, distinct
from mtpca.support.errors import InputError, listing, warn
from mtpca.support.numerics.arrays import Indices
from mtpca.support.remedies import argument


def names_a_column(table: Table, given: Any) -> bool:
    return not pd.api.types.is_list_like(given) or (isinstance(given, tuple) and str(given) in table.names)


def row_values(table: Table, given: Any, name: str) -> pd.Series:
    """A series with the table's index. `name` is the argument's, for messages."""
    if names_a_column(table, given):
        j = position_of(table, given)
        return pd.Series(table.cells(j, slice(None)), table.index, name=table.names[j])
    if table.container == "pandas":
        given = in_order_of(table.index, given, name)
    if np.shape(given) != (table.n_rows,):
        raise InputError(
            f"{argument(name)} must name a column, or hold a value for each of the {table.n_rows:,} rows. "
            f"It has shape {np.shape(given)}."
        )
    return pd.Series(given, name=getattr(given, "name", None)).set_axis(table.index)


def row_frame(table: Table, given: Any, name: str) -> pd.DataFrame:
    """Several columns: one name or a list of names; or a frame, a dict or an array of their values."""
    if isinstance(given, pd.DataFrame | Mapping):
        columns = [row_values(table, values, name).rename(str(key)) for key, values in given.items()]
    elif isinstance(given, np.ndarray) and given.ndim == 2:
        columns = [row_values(table, values, name) for values in given.T]
    elif isinstance(given, pd.Series) or names_a_column(table, given) or _is_one_column(table, given):
        columns = [row_values(table, given, name)]
    else:
        columns = [row_values(table, each, name) for each in given]
    names = [f"x{j}" if column.name is None else str(column.name) for j, column in enumerate(columns)]
    if len(set(names)) < len(names):
        raise InputError(f"{argument(name)} holds a name twice: {listing(names)}. Give each once.")
    return pd.DataFrame(dict(zip(names, (column.array for column in columns), strict=True)), table.index)


def _is_one_column(table: Table, given: Any) -> bool:
    return len(given) == table.n_rows and np.ndim(next(iter(given))) == 0 and not {*given} <= {*table.names}


def row_groups(table: Table, given: Any, name: str) -> tuple[Indices, list[Level]]:
    """Each row's group, numbered from zero, and the groups' labels. Every row must have one."""
    codes, labels = distinct(row_values(table, given, name))
    if len(gaps := np.flatnonzero(codes < 0)):
        raise InputError(
            f"{argument(name)} is missing in row {table.index[gaps[0]]}. Give every row a label."
        )
    present, codes = np.unique(codes, return_inverse=True)
    return codes, [labels[code] for code in present]


def in_order_of(index: pd.Index, given: Any, name: str) -> Any:
    """A pandas object is matched to the rows by its labels. Anything else goes by position."""
    if not isinstance(given, pd.Series | pd.DataFrame) or given.index.equals(index):
        return given
    labels, by_position = given.index, "To match them by position, pass .to_numpy()."
    covered = labels.nlevels == index.nlevels and index.isin(labels).all()
    if covered and labels.is_unique and index.is_unique:
        if len(labels) == len(index):
            warn(f"{name} has the table's index in another order, and was aligned by it. {by_position}")
        return given.iloc[labels.get_indexer(index)]
    if covered and not labels.is_unique:
        raise InputError(
            f"{name} has the table's index in another order, and some labels repeat, so its rows cannot be "
            f"aligned. Put it in the table and name that column. {by_position}"
        )
    numbered = any(each.equals(pd.RangeIndex(len(each))) for each in (labels, index))
    if len(labels) == len(index) and (covered or not numbered):
        warn(f"{name} has another index than the table, and was matched by position. Check its order.")
    return given
