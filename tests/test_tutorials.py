"""The tutorials run as they are written, and give the results that their text states."""

import re
import runpy
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from pandas.testing import assert_frame_equal
from pytest import approx

import bayes
import mtpca
from mtpca.cli import main

ROOT = Path(__file__).parents[1]
TUTORIALS = ROOT / "docs/tutorials"

pytestmark = pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")


@pytest.fixture(autouse=True)
def working_folder(tmp_path, monkeypatch):
    for file in (TUTORIALS / "work.sav", ROOT / "mtpca/datasets/pbc.csv"):
        shutil.copy(file, tmp_path)
    monkeypatch.chdir(tmp_path)


def code(page, language):
    text = (TUTORIALS / f"{page}.md").read_text("utf-8")
    return "\n".join(re.findall(f"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE))


def follow(page):
    """The names that its Python defines, and what each of its commands prints."""
    names, printed = {"__name__": "tutorial"}, []
    exec(compile(code(page, "python"), page, "exec"), names)
    for line in code(page, "sh").replace("\\\n", "").splitlines():
        result = CliRunner().invoke(main, shlex.split(line)[1:])
        assert result.exit_code == 0, result.output
        printed.append(result.stdout)
    return names, printed


def loadings(fit):
    return pd.DataFrame(fit.standardized_loadings_, ["PC1", "PC2", "PC3"][: fit.n_components_]).set_axis(
        fit.model_.schema.variable_names, axis=1
    )


def printed_as(value, digits=2):
    return approx(value, abs=0.51 * 10**-digits)


def test_the_questionnaires_file_is_what_its_script_writes():
    runpy.run_path(str(TUTORIALS / "simulate_work.py"))["write"](Path("again.sav"))
    assert_frame_equal(mtpca.read_table("again.sav"), mtpca.read_table("work.sav"))


@pytest.mark.slow
def test_the_questionnaire():
    Path("model.txt").write_text(code("questionnaire", "text"))
    names, printed = follow("questionnaire")
    explored, choice, indices, scales = (names[name] for name in ("explored", "choice", "indices", "scales"))
    assert names["answers"].isna().sum().sum() == 190
    assert list(explored.columns_["family"]).count("ordinal") == 12
    assert {choice.n_components, *choice.rules.values()} == {3} and choice.kmo == printed_as(0.83)
    found = loadings(explored)
    assert list(found.loc["PC1", ["rested", "quit"]]) == printed_as([-0.7, 0.4], 1)
    assert found.loc["PC2", "trust"] == printed_as(0.7, 1)
    assert list(found.loc["PC3", ["proud", "quit"]]) == printed_as([0.8, -0.4], 1)
    assert list(indices[["chisq", "df"]]) == approx([38, 50], abs=1)
    assert list(indices[["cfi", "rmsea", "srmr"]]) == printed_as([1, 0, 0.04])
    assert names["omitted"]["index"].max() < 6
    assert list(scales["omega"]) == printed_as([0.8] * 3, 1)
    assert list(scales["reversed"]) == [("rested",), (), ("quit",)]
    second, fewer = names["second"], names["factors"] | {"engagement": ["proud", "meaning", "absorbed"]}
    simpler = mtpca.MTPCA(factors=fewer).fit(second)
    assert mtpca.fit_indices(simpler, second)["pvalue"] > 0.05
    largest = mtpca.modification_indices(simpler, second).iloc[0]
    assert (largest["column"], largest["other"]) == ("quit", "engagement") and largest["index"] > 20
    assert names["check"].verdict == "agrees"
    assert (
        names["scores"]["exhaustion"].groupby(names["answers"]["shift"], observed=True).mean().idxmax()
        == "Night"
    )
    assert "Verdict: agrees" in printed[1] and "3 stated factors" in printed[1]
    assert "of the posterior" in Path("results/table.tex").read_text("utf-8")
    assert "RMSEA" in Path("results/fit_indices.tex").read_text("utf-8")


@pytest.mark.slow
def test_the_species():
    names, printed = follow("species")
    fit, check, table, roles = (names[name] for name in ("fit", "check", "table", "roles"))
    assert list(fit.columns_["family"]).count("negative_binomial") == len(names["common"]) == 14
    assert list(loadings(fit).loc["PC1", ["Chae_baile", "Dipo_spect"]]) == printed_as([0.97, -0.82])
    assert fit.supplementary_.loc["period", "PC1"] == printed_as(0.90)
    assert "root mean square of 0.13" in str(fit.summary())
    assert check.verdict == "agrees"
    concerns = check.concerns.set_index("kind")
    assert {"dependent_rows", "separate_groups", "tied_components"} <= set(concerns.index)
    assert "Chae_baile" in concerns.loc["poor_prediction", "columns"] and not check.quotable
    by_period = table.groupby("period")["Chae_baile"].sum()
    assert by_period.iloc[:2].sum() == 0 < by_period.iloc[-2:].min()
    assert check.checks.pairs["deviations"].idxmin() == ("Chae_baile", "Onyc_leuco")
    assert check.checks.pairs["deviations"].min() < -3
    fence = names["intervals"].sel(covariate="plot_type=Rodent Exclosure")
    assert np.exp(float(fence["coefficients"].sel(variable="Dipo_merri"))) == printed_as(0.05)
    assert fence["coefficients_lower"].sel(variable="Reit_megal") > 0
    assert names["fences"].tests.loc["plot_type"].tolist()[:3] == printed_as([5.4, 12, 47], 1)
    fenced = names["fences"].coefficients.xs("plot_type=Rodent Exclosure", level="predictor")
    ends = fenced.loc[["PC1", "PC3"], ["estimate", "lower", "upper"]].to_numpy().ravel().tolist()
    assert ends == printed_as([-1.7, -2.2, -1.2, 0.8, 0.2, 1.4], 1)
    assert loadings(names["community"]).loc["PC1", "Dipo_merri"] == printed_as(0.82)
    assert "Verdict: agrees" in printed[0]
    assert Path("results/table.tex").read_text("utf-8") == Path("loadings.tex").read_text("utf-8")

    quick = mtpca.MTPCA(3, method="moments", rotation="varimax", **roles).fit(table)
    assert bayes.validate(quick, table, check.idata).verdict == "differs"
    everything = table[["months", "plot_type", "period"]].join(names["counts"])
    assert "separation" in set(mtpca.MTPCA(3, **roles).fit(everything).findings_["kind"])


@pytest.mark.slow
def test_the_clinical_table():
    names, printed = follow("clinical")
    fit = names["fit"]
    assert names["check"].verdict == "agrees" and names["check"].quotable
    assert "'chol' has a heavy upper tail" in repr(names["check"].checks)
    quick = mtpca.MTPCA(2, method="moments", rotation="principal", **names["settings"]).fit(names["patients"])
    failed = bayes.validate(quick, names["patients"], names["check"].idata)
    assert failed.verdict == "differs" and "The communality of 'edema' is 0.74" in repr(failed)
    assert list(loadings(fit).loc["PC1", ["bili", "ascites", "albumin"]]) == printed_as([0.81, 0.71, -0.51])
    assert fit.explained_variance_ratio_[0] == printed_as(0.24)
    assert fit.supplementary_["PC1"].idxmax() == "status=2"
    # Twenty imputations leave a Monte Carlo error of about 0.007 in the first, and 0.003 in the second.
    assert names["difference"] == approx(0.14, abs=0.03) and names["error"] == approx(0.05, abs=0.012)
    assert "Verdict: agrees" in printed[0]
    assert sorted(set(pd.read_csv("imputed/imputations.csv")[".imp"])) == list(range(21))

    if shutil.which("Rscript") and not in_r("library(mice)").returncode:
        pooled = in_r(code("clinical", "r"))
        assert float(re.search(r"TRUE +(\S+)", pooled.stdout)[1]) == approx(0.14, abs=0.03), pooled.stderr


def in_r(script):
    return subprocess.run(["Rscript", "-"], input=script, capture_output=True, text=True, check=False)
