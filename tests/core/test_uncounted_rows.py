"""Rows with no answer, and rows that lack a covariate, are not in the sample size."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import mtpca
from mtpca import MTPCA
from mtpca.cli import main

ADJUSTED = {"covariates": ["age", "site"], "missing": {"age": [-1]}}


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    z, age = rng.normal(size=300), rng.uniform(20, 80, 300)
    items = pd.DataFrame(z[:, None] + age[:, None] / 30 + rng.normal(size=(300, 5))).add_prefix("item")
    return items.assign(age=age, site=rng.choice(list("abc"), 300), outcome=z)


@pytest.fixture(scope="module")
def gapped(table):
    """20 ages are blank, 5 coded, and 10 sites blank. One site occurs only in such rows."""
    table = table.drop(columns="outcome")
    table.loc[:19, "age"], table.loc[20:24, "age"], table.loc[25:34, "site"] = np.nan, -1, None
    table.loc[:4, "site"] = "d"
    return table


def test_rows_with_no_answer_change_no_count_and_no_correlation(table, tmp_path):
    answered = table.drop(columns=["age", "site"])
    whole = answered.reindex(range(450)).fillna({"outcome": 3.0})
    right, fit = (MTPCA(1, method="moments", supplementary="outcome").fit(X) for X in (answered, whole))
    pd.testing.assert_frame_equal(fit.supplementary_, right.supplementary_)
    fit.save(tmp_path / "fit.nc")
    chunks = MTPCA(1, method="moments", supplementary="outcome").partial_fit(whole[:400])
    for each in (fit, mtpca.load(tmp_path / "fit.nc"), chunks.partial_fit(whole[400:])):
        paragraph = mtpca.methods_paragraph(each)
        assert "in 300 rows" in paragraph
        assert "150 further rows had no value in any variable" in paragraph


def test_a_gap_in_a_covariate_is_refused_with_a_way_through(gapped):
    with pytest.raises(mtpca.InputError, match=r"'age' is missing in row 0.*missing_covariates='drop'"):
        MTPCA(1, **ADJUSTED).fit(gapped)


@pytest.mark.parametrize("method", ["moments", "likelihood"])
def test_dropping_gives_the_fit_of_the_other_rows(gapped, method, tmp_path):
    right = MTPCA(1, method=method, **ADJUSTED).fit(gapped[35:])
    MTPCA(1, method=method, missing_covariates="drop", **ADJUSTED).fit(gapped).save(tmp_path / "fit.nc")
    fit = mtpca.load(tmp_path / "fit.nc")
    np.testing.assert_allclose(fit.coef_, right.coef_, atol=1e-4)
    assert "in 265 rows" in mtpca.methods_paragraph(fit)
    assert "35 further rows had no value for age or site" in mtpca.methods_paragraph(fit)
    with pytest.warns(mtpca.MTPCAWarning, match="no result: 35 of 300"):
        scores = fit.transform(gapped)
    assert np.isnan(scores[:35]).all()
    np.testing.assert_allclose(scores[35:], right.transform(gapped[35:]), atol=1e-3)
    errors = [
        mtpca.intervals(f, X, n_groups=300)["loadings_se"] for f, X in ((fit, gapped), (right, gapped[35:]))
    ]
    np.testing.assert_allclose(*errors, rtol=0.02)


def test_dropping_in_chunks(gapped):
    fit = MTPCA(1, method="moments", missing_covariates="drop", **ADJUSTED)
    right = MTPCA(1, method="moments", **ADJUSTED).fit(gapped[35:])
    for chunk in (gapped[30:150], gapped[:30], gapped[150:]):
        fit.partial_fit(chunk)
    np.testing.assert_allclose(fit.coef_, right.coef_, atol=1e-6)
    assert "35 further rows" in mtpca.methods_paragraph(fit)


@pytest.mark.parametrize("cells", [4_000_000, 700], ids=["in memory", "in chunks"])
def test_dropping_on_the_command_line(gapped, cells, tmp_path, monkeypatch):
    monkeypatch.setattr("mtpca.cli.tables.CHUNK_CELLS", cells)
    gapped.to_csv(tmp_path / "table.csv", index=False)
    command = f"fit {tmp_path}/table.csv --covariate age --covariate site --missing age=-1 --json"
    assert "--missing-covariates drop" in CliRunner().invoke(main, command).stderr
    out = f" --out {tmp_path}/out" * (cells > 700)
    result = CliRunner().invoke(main, f"{command} --missing-covariates drop{out}")
    assert result.exit_code == 0, result.stderr
    assert (json.loads(result.stdout)["n_rows"], json.loads(result.stdout)["n_dropped"]) == (265, 35)
