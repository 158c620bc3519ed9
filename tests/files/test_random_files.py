"""Random mixed tables, saved in random ways or damaged at random."""

import io
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from mtpca.io.reading import read_table
from mtpca.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")

DRAWS = {
    "measurement": lambda rng, n: rng.normal(0, 1000, n).round(2) + 0.0,
    "count": lambda rng, n: rng.poisson(3, n),
    "answer": lambda rng, n: rng.choice(["yes", "no"], n),
    "label": lambda rng, n: rng.choice(["Côte d'Or", "a; b", 'the "Bay", east'], n),
}


@st.composite
def tables(draw):
    rng, n = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.integers(8, 80))
    kinds = ["measurement", *draw(st.lists(st.sampled_from(list(DRAWS)), min_size=2, max_size=6))]
    table = pd.DataFrame({f"{kind} {j}": DRAWS[kind](rng, n) for j, kind in enumerate(kinds)})
    gaps = rng.random(table.shape) < draw(st.sampled_from([0, 0.15]))
    gaps[:, 0] = False  # a row of nothing but gaps is an empty row
    return table.mask(gaps)


@settings(max_examples=60)
@given(
    table=tables(),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    gap=st.sampled_from(["", "NA", "n/a", "NULL"]),
    line_end=st.sampled_from(["\n", "\r\n"]),
    title=st.sampled_from(["", "A survey\n\n"]),
    numbered=st.booleans(),
)
def test_any_way_of_saving_gives_the_table_back(table, marks, encoding, gap, line_end, title, numbered):
    text = table.to_csv(sep=marks[0], decimal=marks[1], na_rep=gap, lineterminator=line_end, index=numbered)
    assert_frame_equal(read_table(io.BytesIO((title + text).encode(encoding))), table, check_exact=True)


@settings(max_examples=60)
@given(
    table=tables(),
    form=st.sampled_from(["csv", "parquet", "excel"]),
    changes=st.lists(st.tuples(st.integers(0, 10**6), st.binary(max_size=3)), min_size=1, max_size=4),
)
def test_damage_gives_a_table_or_a_message(table, form, changes):
    getattr(table, f"to_{form}")(saved := io.BytesIO(), index=False)
    content = bytearray(saved.getvalue())
    for place, replacement in changes:
        start = place % len(content)
        content[start : start + max(len(replacement), 1)] = replacement
    with suppress(InputError):
        assert read_table(io.BytesIO(content)).size
