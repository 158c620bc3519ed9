"""Columns that are placed among the components without shaping them."""

import json
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import mtpca
from mtpca import MTPCA, InputError, plots
from mtpca.cli import main, tables
from mtpca.plots.style import detached_axes

ASIDE = ["outcome", "group"]


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(600, 2))
    frame = pd.DataFrame(np.repeat(z * [1.5, 1], 4, axis=1) + rng.normal(size=(600, 8))).add_prefix("v")
    frame.insert(2, "outcome", 1e6 + z[:, 0] + rng.normal(size=600))
    frame["group"] = np.array(["a", "b", "c"])[np.digitize(z[:, 1], [-0.5, 0.5])]
    frame.loc[::7, "outcome"] = frame.loc[::11, "group"] = None
    return frame


@pytest.fixture(scope="module")
def fit(table):
    return MTPCA(2, supplementary=ASIDE).fit(table)


@pytest.mark.parametrize("method", ["moments", "likelihood", "paper"])
def test_they_are_placed_by_the_scores_and_do_not_shape_the_fit(table, method):
    fit, rest = MTPCA(2, method=method, supplementary=ASIDE).fit(table), table.drop(columns=ASIDE)
    assert_allclose(fit.components_, MTPCA(2, method=method).fit(rest).components_, atol=1e-9)
    scores, found = pd.DataFrame(fit.transform(rest)), fit.supplementary_
    assert list(found.index) == ["outcome", "group=a", "group=b", "group=c"]
    assert_allclose(found.iloc[0, :2].astype(float), scores.corrwith(table["outcome"]), atol=1e-9)
    assert_allclose(found.iloc[1:, :2], scores.groupby(table["group"]).mean(), atol=1e-9)
    assert list(found["rows"]) == [table["outcome"].count(), *table.groupby("group").size()]


def test_weights_count_as_repeated_rows_and_missing_codes_as_gaps(table):
    weights = np.resize([0, 1, 3], len(table))
    coded = table.fillna({"outcome": -9, "group": "none given"})
    weighted = MTPCA(supplementary=ASIDE, missing=[-9, "none given"]).fit(coded, sample_weight=weights)
    repeated = MTPCA(supplementary=ASIDE).fit(table.loc[table.index.repeat(weights)])
    assert_allclose(weighted.supplementary_.iloc[:, :2], repeated.supplementary_.iloc[:, :2], atol=1e-6)


def test_dask_and_saved_models_give_the_same(fit, table, tmp_path):
    fit.save(tmp_path / "model.nc")
    parts = dd.from_pandas(table.sort_values("group").reset_index(drop=True), npartitions=4)
    for same in (
        mtpca.load(tmp_path / "model.nc"),
        pickle.loads(pickle.dumps(fit)),
        MTPCA(supplementary=ASIDE).fit(parts),
    ):
        assert_frame_equal(same.supplementary_, fit.supplementary_, atol=1e-6)
        assert same.supplementary == ASIDE


def test_partial_fit_and_an_edit_ask_for_the_rows(fit, table):
    running = MTPCA(supplementary=ASIDE).partial_fit(table[:300]).partial_fit(table[300:])
    with pytest.raises(InputError, match="partial_fit keeps no rows"):
        _ = running.supplementary_
    whole = MTPCA(method="moments", supplementary=ASIDE).fit(table)
    assert_frame_equal(running.place_supplementary(table), whole.supplementary_, atol=1e-6)
    edited = MTPCA(supplementary=ASIDE).fit(table)
    edited.components_[0] *= -1
    with pytest.raises(InputError, match="have changed"):
        _ = edited.supplementary_
    assert_allclose(edited.place_supplementary(table)["PC1"], -fit.supplementary_["PC1"], atol=1e-6)


def test_declared_codes_are_levels_and_bad_columns_are_named(table):
    coded = table.assign(group=np.resize([1, 2], len(table)), outcome=3)
    with pytest.warns(mtpca.MTPCAWarning, match="'outcome' do not vary"):
        found = MTPCA(families={"group": "categorical"}, supplementary=ASIDE).fit(coded).supplementary_
    assert list(found.index) == ["outcome", "group=1", "group=2"]
    with pytest.raises(InputError, match="'outcome' holds inf in row 0"):
        MTPCA(supplementary=ASIDE).fit(table.fillna({"outcome": np.inf}))
    with pytest.raises(InputError, match="Did you mean 'group'"):
        MTPCA(supplementary="gruop").fit(table)


def test_the_plots_and_the_summary_show_them(fit, table):
    found = fit.supplementary_[["PC1", "PC2"]]
    for ax, name in [
        (plots.circle(fit, ax=detached_axes()), "outcome"),
        (plots.scores(fit, table, ax=detached_axes()), "group=c"),
    ]:
        (label,) = [text for text in ax.texts if text.get_text() == name]
        assert_allclose(label.xy, found.loc[name])
    assert {"outcome", "group=a"} <= {
        text.get_text() for text in plots.biplot(fit, table, ax=detached_axes()).texts
    }
    assert "group=b" in fit.summary() and "Left out" not in fit.summary()


def test_the_command_places_them_in_a_file_read_in_chunks(fit, table, tmp_path, monkeypatch):
    table.to_csv(tmp_path / "table.csv", index=False)
    monkeypatch.setattr(tables, "CHUNK_CELLS", 2000)
    line = ["fit", str(tmp_path / "table.csv"), "--json", *(f"--supplementary={name}" for name in ASIDE)]
    printed = json.loads(CliRunner().invoke(main, line, catch_exceptions=False).stdout)["supplementary"]
    assert_allclose(pd.DataFrame(printed)[["PC1", "PC2"]], fit.supplementary_[["PC1", "PC2"]], atol=1e-6)
