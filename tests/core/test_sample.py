"""The sample of rows that `prepare` keeps."""

import numpy as np
import pandas as pd
import pytest

from mtpca.data.prepare import prepare
from mtpca.data.table.partitions import Stream
from mtpca.model.cells import by_variable

N, SIZE = 40_000, 1000


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    z = rng.normal(size=N)
    return pd.DataFrame(
        {
            "height": np.where(rng.random(N) < 0.1, np.nan, z + rng.normal(size=N)),
            "visits": rng.poisson(np.exp(0.5 * z)),
            "rare": (z + rng.normal(size=N) > 3.8).astype(int),
            "kind": rng.choice(["cat", "dog", "emu"], N, p=[0.6, 0.398, 0.002]),
        }
    )


def sampled(X, weights=None, **arguments):
    prepared = prepare(X, weights, sample_size=lambda *_: SIZE, **arguments)
    rows = prepared.sample
    cells = by_variable(rows.blocks, (each.with_nan().T for each in rows.chunk.cells), (rows.n_rows,))
    frame = pd.DataFrame(cells, columns=prepared.schema.variable_names)
    assert prepared.sample_is_whole == (rows.n_rows < SIZE / 2)  # of the tables here
    return frame.sort_index(axis=1).assign(weight=rows.weights)


def in_pieces(frame, size):
    return Stream(lambda: (frame[i : i + size] for i in range(0, len(frame), size)), frame.columns)


@pytest.mark.parametrize("columns", [["height", "visits", "rare", "kind"], ["visits", "rare", "kind"]])
def test_the_sample_ignores_order_names_and_partitions(table, columns):
    dd = pytest.importorskip("dask.dataframe")
    table = table[columns]
    expected, shuffled = sampled(table), table.sample(frac=1, random_state=1).iloc[:, ::-1]
    for X in (shuffled, in_pieces(shuffled, 3333), dd.from_pandas(table, npartitions=11)):
        pd.testing.assert_frame_equal(sampled(X), expected)
    array = table.drop(columns="kind").to_numpy()
    assert np.array_equal(
        sampled(array).iloc[:, -2::-1], sampled(array[:, ::-1]).iloc[:, :-1], equal_nan=True
    )


def test_rare_levels_are_drawn_more_often_and_weighted_down(table):
    sample = sampled(table)
    assert 0.85 * SIZE < len(sample) < 1.15 * SIZE
    assert sample["weight"].sum() == pytest.approx(N)
    for name, held in {"rare": table["rare"], "kind=emu": table["kind"] == "emu"}.items():
        assert held.mean() * SIZE < 5 < 30 < sample[name].sum()
        assert sample[name] @ sample["weight"] == pytest.approx(held.sum(), rel=0.4)
    assert sample["visits"] @ sample["weight"] / N == pytest.approx(table["visits"].mean(), abs=0.13)


def test_few_distinct_rows_are_all_kept_with_their_counts(table):
    few = table[["visits", "rare"]]
    found = sampled(few).groupby(["visits", "rare"])["weight"].agg(["sum", "size"])
    assert np.allclose(found["sum"], few.groupby(["visits", "rare"]).size())
    assert (found["size"] == 1).all()


def test_a_row_that_is_half_the_table_keeps_its_weight(table):
    crowded = pd.concat([table, table.iloc[[1] * N]]).sample(frac=1, random_state=0)
    sample = sampled(in_pieces(crowded, 7000))
    pd.testing.assert_frame_equal(sample, sampled(crowded))
    assert sample["weight"].max() == pytest.approx(N, rel=0.1)


def test_weights_count_as_repeated_rows(table):
    weights = np.random.default_rng(2).integers(0, 4, N)
    pd.testing.assert_frame_equal(sampled(table, weights), sampled(table.loc[table.index.repeat(weights)]))


def test_the_sample_takes_no_further_pass(table):
    passes = []
    prepare(Stream(lambda: passes.append(1) or [table], table.columns), sample_size=lambda *_: SIZE)
    assert len(passes) == 2
