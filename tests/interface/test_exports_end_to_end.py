"""Exported files, from the command line to the model and its report."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from pandas.testing import assert_frame_equal

import mtpca
from mtpca.cli import main, tables

EXPORTS = Path(__file__).parents[1] / "files" / "exports"


def run(*arguments):
    result = CliRunner().invoke(main, list(map(str, arguments)))
    assert result.exit_code == 0, result.stderr
    return result


def families(name, *flags):
    printed = json.loads(run("fit", EXPORTS / name, "-d", 1, "--json", *flags).stdout)
    return {column["column"]: column["family"] for column in printed["columns"]}


RATINGS = dict.fromkeys(["Q1", "Q2", "Q3"], "ordinal")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("qualtrics.csv", RATINGS | {"Duration (in seconds)": "left out"}),
        ("qualtrics_words_only.csv", RATINGS),
        ("surveymonkey.csv", RATINGS | {"Respondent ID": "row labels"}),
        ("checkbox.csv", {"Car": "bernoulli", "Bike": "bernoulli"}),
        ("multiselect.csv", {f"uses: {choice}": "bernoulli" for choice in ("Bike", "Bus", "Car")}),
        ("rotary.csv", {"cylinders": "ordinal"}),
    ],
)
def test_families(name, expected):
    assert families(name).items() >= expected.items()


def test_a_record_is_modelled_when_asked_for_or_outside_a_survey():
    duration = "Duration (in seconds)"
    assert families("qualtrics.csv", "--family", f"{duration}=lognormal")[duration] == "lognormal"
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 3)), columns=["status", "progress", "x"])
    assert len(mtpca.MTPCA(1).fit(table).variable_names_) == 3


def test_transpose():
    assert list(families("otu.tsv", "--transpose"))[:2] == ["OTU_0", "OTU_1"]
    assert "give --transpose." in run("inspect", EXPORTS / "otu.tsv", "--json").stdout


def test_variable_labels_reach_the_model_and_the_report_of_a_streamed_file(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "CHUNK_CELLS", 800)
    run("fit", EXPORTS / "survey.sav", "--out", tmp_path)
    assert "Statement 3" in (tmp_path / "report.html").read_text("utf-8")
    fit = mtpca.load(tmp_path / "model.nc")
    assert dict(fit.model_.schema.descriptions)["q3"] == "Statement 3"
    expected = mtpca.MTPCA(2, {"id": "ignore"}).fit(pd.read_csv(EXPORTS / "survey.csv"))
    np.testing.assert_allclose(fit.components_, expected.components_, atol=1e-5)


@pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")
@pytest.mark.parametrize("name", ["checkbox.csv", "multiselect.csv"])
def test_one_new_row_is_read_with_the_choices_of_the_fit(name, tmp_path):
    table = mtpca.read_table(EXPORTS / name)
    fit = mtpca.MTPCA(1).fit(table)
    fit.save(tmp_path / "model.nc")
    (tmp_path / "new.csv").write_text("\n".join((EXPORTS / name).read_text().splitlines()[:2]))
    (tmp_path / "filled.csv").write_text(run("impute", tmp_path / "model.nc", tmp_path / "new.csv").stdout)
    for new in ("new.csv", "filled.csv"):
        scores = pd.read_csv(io.StringIO(run("transform", tmp_path / "model.nc", tmp_path / new).stdout))
        np.testing.assert_allclose(scores["PC1"], fit.transform(table)[0], atol=1e-6)


def test_a_streamed_folder_with_two_levels_of_row_labels(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "CHUNK_CELLS", 400)
    table = pd.read_csv(EXPORTS / "survey.csv").set_index(["id", "region"])
    (tmp_path / "parts").mkdir()
    for number in range(2):
        table[100 * number : 100 * (number + 1)].to_parquet(tmp_path / "parts" / f"{number}.parquet")
    run("fit", tmp_path / "parts", "--out", tmp_path / "out")
    scores = pd.read_csv(tmp_path / "out" / "scores.csv", index_col=[0, 1])
    expected = pd.DataFrame(mtpca.MTPCA(2).fit_transform(table), table.index, ["PC1", "PC2"])
    assert_frame_equal(scores, expected, atol=1e-4)
    printed = run("transform", tmp_path / "out" / "model.nc", tmp_path / "parts", "--json").stdout
    assert json.loads(printed)["columns"] == ["id", "region", "PC1", "PC2"]


def test_a_word_in_a_frame_is_missing_as_in_a_file():
    table = pd.read_csv(EXPORTS / "rotary.csv")
    with pytest.warns(mtpca.MTPCAWarning, match=r"'rotary'.*'cylinders' \(first in row 17\).*missing="):
        fit = mtpca.MTPCA(1).fit(table)
    expected = mtpca.MTPCA(1).fit(pd.read_csv(EXPORTS / "rotary.csv", na_values="rotary"))
    np.testing.assert_allclose(fit.components_, expected.components_)
