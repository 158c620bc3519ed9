"""Hide a tenth of the cells of real tables, and fill them again.

python benchmarks/imputation.py [TABLE ...]

Numbers and ratings are judged by their mean absolute error, in each column's standard deviations.
Binary columns and labels are judged by the share of cells that come out wrong.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from real_tables import N_COMPONENTS, markdown, real_tables
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, SimpleImputer

from mtpca import MTPCA, MTPCAWarning
from mtpca.data.table.schema import Column
from mtpca.data.table.values import as_codes

HIDDEN, REPEATS = 0.1, 10
LABELS = ("bernoulli", "categorical")
RIVALS = {
    "column means": SimpleImputer(),
    "column medians": SimpleImputer(strategy="median"),
    "IterativeImputer": IterativeImputer(random_state=0),
}
METHODS = ("moments", "likelihood")


def as_numbers(table: pd.DataFrame, columns: list[Column]) -> pd.DataFrame:
    """With codes for levels."""
    return pd.DataFrame(
        {
            c.name: as_codes(table[c.name].array, c.levels) if c.levels else table[c.name].to_numpy(float)
            for c in columns
        }
    )


def fill_by(
    imputer: SimpleImputer | IterativeImputer, table: pd.DataFrame, columns: list[Column]
) -> pd.DataFrame:
    """A label goes in as indicators and comes out as the largest. Other levels are rounded."""
    pieces = [
        np.where(table[[c.name]].isna(), np.nan, table[[c.name]].to_numpy() == np.arange(len(c.levels)))
        if c.family == "categorical"
        else table[[c.name]].to_numpy()
        for c in columns
    ]
    ends = np.cumsum([piece.shape[1] for piece in pieces])
    filled = {}
    for column, piece in zip(
        columns, np.hsplit(imputer.fit_transform(np.hstack(pieces)), ends[:-1]), strict=True
    ):
        values = piece.argmax(1) if column.family == "categorical" else piece[:, 0]
        filled[column.name] = values.round().clip(0, len(column.levels) - 1) if column.levels else values
    return pd.DataFrame(filled)


def compare(name: str, table: pd.DataFrame) -> Iterator[list[object]]:
    columns = MTPCA(1).fit(table).model_.schema.used
    truth, families = as_numbers(table, columns), {column.name: column.family for column in columns}
    is_label = np.array([column.family in LABELS for column in columns])
    rng, numbers, labels = np.random.default_rng(0), [], []
    for _ in range(REPEATS):
        hidden = (rng.random(truth.shape) < HIDDEN) & truth.notna().to_numpy()
        gappy = truth.mask(hidden)
        fillings = [fill_by(imputer, gappy, columns) for imputer in RIVALS.values()]
        fillings += [MTPCA(N_COMPONENTS, families, method).fit(gappy).impute(gappy) for method in METHODS]
        errors = np.array([(filled - truth).abs() / truth.std() for filled in fillings])
        numbers.append(errors[:, hidden & ~is_label])
        labels.append(errors[:, hidden & is_label] > 0)
    for measure, losses in (
        ("error in numbers", np.hstack(numbers)),
        ("share of labels wrong", np.hstack(labels)),
    ):
        if losses.size:
            yield [name, measure, *losses.mean(1)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", MTPCAWarning)
    warnings.simplefilter("ignore", ConvergenceWarning)
    rows = (row for name, table in real_tables(sys.argv[1:]).items() for row in compare(name, table))
    markdown(["table", "measure", *RIVALS, *METHODS], rows)
