"""`mended` and `--mend` apply the findings' remedies, and say so."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from sklearn.base import clone

import mtpca
from mtpca import MTPCA
from mtpca.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::mtpca.FindingWarning")


@pytest.fixture(scope="module")
def table():
    """With a code in `b`, and a copy of `a`."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(50 + 5 * rng.normal(size=(300, 1)), 4, (300, 6)), columns=[*"abcdef"])
    return X.assign(b=X.b.mask(X.index % 20 == 0, -9), c=X.c.mask(X.index == 1, 77), copy=2 * X.a)


def test_mending_gives_the_fit_that_the_remedies_describe(table, capsys, tmp_path):
    first = MTPCA(1, {"f": "ignore"}, missing=[77]).fit(table)
    mended = first.mended()
    printed = capsys.readouterr().out
    assert "missing={'b': [-9]}" in printed
    assert "families={'copy': 'ignore'}" in printed
    assert (first.families, first.missing, hasattr(mended, "n_features_in_")) == (
        {"f": "ignore"},
        [77],
        False,
    )
    right = MTPCA(1, {"f": "ignore", "copy": "ignore"}, missing=[77, -9]).fit(table)
    clone(mended).fit(table).save(tmp_path / "fit.nc")
    for fit in (mtpca.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(mended.fit(table)))):
        np.testing.assert_allclose(fit.components_, right.components_)
        assert fit.findings_.empty
        said = "we took -9 as missing in b; left out copy, which followed from other variables."
        assert said in mtpca.methods_paragraph(fit)
    assert "first fit" not in mtpca.methods_paragraph(right)
    assert "left out copy" not in mtpca.methods_paragraph(mended.set_params(families=None).fit(table))


@pytest.mark.parametrize("families", ["gaussian", ["gaussian", *[None] * 6], {6: "gaussian"}])
def test_a_remedy_joins_any_form_of_an_argument(table, families):
    X = table.to_numpy()
    fit = MTPCA(1, families, method="moments", missing={2: 77}).fit(X).mended().fit(X)
    assert fit.families_.tolist() == ["gaussian"] * 6
    assert fit.missing == {"x2": [77], "x1": [-9]}


@pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")
def test_a_column_of_a_stated_factor_is_left_to_the_user(table, capsys):
    fit = MTPCA(factors={"all": ["a", "d", "e", "f", "copy"]}, method="moments").fit(table)
    assert fit.mended().families is None
    assert "Left to you: 'copy'" in capsys.readouterr().out


def test_a_stored_fit_can_be_mended(table, tmp_path):
    (fit := MTPCA(1, method="moments").fit(table)).save(tmp_path / "fit.nc")
    for stored in (mtpca.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert stored.mended().get_params() == fit.mended().get_params() != fit.get_params()


def test_findings_of_an_earlier_release_are_only_words():
    files = (Path(__file__).parents[1] / "release/fixtures/0.2.0").glob("*.nc")
    fits = (mtpca.load(path) for path in sorted(files) if "posterior" not in path.name)
    with pytest.raises(mtpca.InputError, match="Fit again, and mend that"):
        next(fit for fit in fits if len(fit.findings_)).mended()


@pytest.mark.parametrize("cells", [4_000_000, 1000], ids=["in memory", "in chunks"])
def test_the_command_line_mends_only_when_asked(table, cells, tmp_path, monkeypatch):
    monkeypatch.setattr("mtpca.cli.tables.CHUNK_CELLS", cells)
    table.assign(c=table.c.clip(upper=65)).to_csv(tmp_path / "table.csv", index=False)
    command = f"fit {tmp_path}/table.csv -d 1 --method moments --json"
    plain, mended = (CliRunner().invoke(main, command + flag) for flag in ("", " --mend"))
    assert "copy" in json.loads(plain.stdout)["variables"]
    assert "copy" not in json.loads(mended.stdout)["variables"]
    assert [each["remedy"] for each in json.loads(mended.stdout)["mended"]] == [
        "--missing b=-9",
        "--ignore copy",
    ]
    assert "Mended with --ignore copy" in mended.stderr
    assert "Leave one side out" not in mended.stderr
