"""Stated factors on the command line and in the report."""

import json
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import mtpca
from mtpca.cli import main
from mtpca.io.model_file import parse_model

WORK = str(Path(__file__).parents[2] / "docs/tutorials/work.sav")


def test_lavaans_notation():
    text = "# scales\nf =~ a + b +\n  c ! more\n + `d + e`; g =~ x1 + y.2\nf =~ z\na ~~ b + z\nb ~~ a\nf ~~ g"
    factors = {
        "f": ["a", "b", "c", "d + e", "z"],
        "g": ["x1", "y.2"],
        "a ~~ b": ["a", "b"],
        "a ~~ z": ["a", "z"],
    }
    assert parse_model(text) == (factors, ["a ~~ b", "a ~~ z"])


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("f ~ age", "regression"),
        ("g =~ 1*c + d", "modifier"),
        ("k := a + b", "defined parameter"),
        ("a == b", "equality constraint"),
        ("a | t1", "threshold"),
        ("g <~ a + b", "formative"),
        ("group: 1", "group"),
        ("g =~ f + c", "second-order"),
        ("a ~~ a", "variance"),
        ("f ~~ a", "factor to a column"),
        ("g =~ a + + b", "cannot be read"),
        ("g =~", "cannot be read"),
    ],
)
def test_the_rest_of_the_language_is_refused_by_name(line, named):
    with pytest.raises(mtpca.InputError, match=f"Line 2 .*{named}"):
        parse_model(f"f =~ a + b\n{line}")


@pytest.mark.slow
def test_from_a_model_file_to_the_tables(tmp_path):
    model, out = tmp_path / "model.txt", tmp_path / "out"
    model.write_text(
        "worn =~ tired + drained + rested\nhelped =~ help + trust + listen\ntired ~~ help", "utf-16"
    )
    flags = ["--method", "moments", "--rename", "worn=fresh", "--flip", "worn", "--scores", "bartlett"]
    result = CliRunner().invoke(
        main, ["fit", WORK, "--factors", str(model), *flags, "--json", "-o", str(out)]
    )
    assert result.exit_code == 0, result.output
    printed, fit, answers = json.loads(result.stdout), mtpca.load(out / "model.nc"), mtpca.read_table(WORK)
    assert printed["components"] == ["fresh", "helped", "tired ~~ help"]
    assert printed["fit_indices"]["chisq"] == pytest.approx(mtpca.fit_indices(fit, answers)["chisq"])
    assert pd.read_csv(out / "reliability.csv", index_col=0).loc["fresh", "reversed"] == "tired, drained"
    scores = pd.read_csv(out / "scores.csv", index_col="id")
    assert scores.to_numpy() == pytest.approx(
        mtpca.factor_scores(fit, answers, "bartlett").to_numpy(), nan_ok=True
    )
    page = (out / "report.html").read_text("utf-8")
    assert all(
        words in page for words in ("The stated model.", "robust indices", "of tired and help were free")
    )
    again = CliRunner().invoke(main, ["fit", WORK, "--method", "moments", "-d", "1", "-o", str(out)])
    assert "fit_indices.csv, modification_indices.csv, reliability.csv" in again.stderr


def test_the_rules_side_by_side():
    result = CliRunner().invoke(main, ["components", WORK, "--ignore", "age", "--ignore", "shift"])
    assert result.stdout.startswith("3 components, by size and stability\nBy parallel analysis 3"), (
        result.output
    )
