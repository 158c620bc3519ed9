"""What a validation gives to a paper: the posterior's intervals, its files and the words of its report."""

import copy
import html
import re

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import bayes
import mtpca
from mtpca import MTPCA, MTPCAWarning
from mtpca.cli import main

PHI = np.array([[1, 0.5], [0.5, 1]])


@pytest.fixture(scope="module")
def items():
    """Two correlated components, and a covariate."""
    rng = np.random.default_rng(0)
    z, dose = rng.multivariate_normal([0, 0], PHI, 600), rng.normal(10, 2, 600)
    X = 0.75 * z.repeat(4, axis=1) + 0.66 * rng.standard_normal((600, 8)) + 0.3 * dose[:, None]
    return pd.DataFrame(X).add_prefix("item").assign(dose=dose)


@pytest.fixture(scope="module")
def check(items):
    fit = MTPCA(2, method="likelihood", rotation="oblimin", covariates=["dose"]).fit(items)
    return bayes.validate(fit, items)


def text_of(check, tmp_path):
    check.write_report(tmp_path / "report.html")
    return html.unescape((tmp_path / "report.html").read_text("utf-8"))


def section(page, heading):
    return re.search(f"<h2>{heading}</h2>(.*?)</section>", page, re.DOTALL)[1]


@pytest.mark.parametrize("rotation", ["oblimin", "promax", "varimax", "principal", None])
def test_the_posteriors_intervals_are_the_sandwichs_in_a_sound_model(rotation, check, items):
    """With the draws turned to the fit, components' correlations would have no error at all."""
    fit = copy.deepcopy(check.fit).set_params(rotation=rotation).fit(items)
    ours, theirs = bayes.validate(fit, items, check.idata).intervals(), mtpca.intervals(fit, items)
    assert set(ours) == set(theirs)
    for name in (name.removesuffix("_se") for name in theirs if name.endswith("_se")):
        error = theirs[f"{name}_se"].to_numpy() + 1e-9
        assert_allclose(ours[name], theirs[name])
        assert_allclose(ours[f"{name}_se"], error, rtol=0.25, atol=1e-8, err_msg=name)
        for end in ("lower", "upper"):
            assert (np.abs(ours[f"{name}_{end}"] - theirs[f"{name}_{end}"]) < error).all(), name


def test_the_level_sets_the_width(check):
    half = check.intervals(0.5)
    width = half["coefficients_upper"] - half["coefficients_lower"]
    assert_allclose(width, 1.349 * half["coefficients_se"], rtol=0.15)
    with pytest.raises(mtpca.InputError, match="between 0 and 1"):
        check.intervals(95)


def test_the_centre_has_intervals_of_its_own(check, items):
    centre = check.to_fit()
    table = mtpca.loadings_table(centre, check.intervals(centre=True)).to_frame().iloc[:8]
    assert_allclose(table["PC1"], (table["PC1_lower"] + table["PC1_upper"]) / 2, atol=0.02)


def test_an_estimators_intervals_around_the_centre_say_what_they_are(zoo_check, traits):
    with pytest.warns(MTPCAWarning) as caught:
        mtpca.intervals(zoo_check.to_fit(), traits, n_groups=4)
    assert "intervals(centre=True)" in str(caught[0].message)


def test_a_sparse_fits_intervals_hold_its_loadings(items):
    table = items.drop(columns="dose").sub(0.3 * items["dose"], axis=0).iloc[:, :6]
    fit = MTPCA(1, n_nonzero=5).fit(table)
    with pytest.warns(MTPCAWarning, match="may lie outside its interval"):
        found = bayes.validate(fit, table).intervals().sel(component="PC1")
    assert ((found["standardized_loadings_lower"] > 0.15) & (found["standardized_loadings"] == 0)).sum() == 1


def test_a_validation_shows_the_table_that_the_fit_shows(check, tmp_path):
    assert mtpca.loadings_table(check.fit, check.intervals()).to_text() in check.summary(details=True)
    page = text_of(check, tmp_path)
    assert "Intervals cover 95% of the posterior" in section(page, "Standardised loadings")
    assert "95% posterior intervals" in section(page, "Adjustments")
    assert "the verdict was “agrees”" in section(page, "Methods")


def test_untrusted_chains_give_no_intervals_unasked(check, items):
    with pytest.warns(MTPCAWarning):
        short = bayes.validate(check.fit, items, draws=5)
    assert "Intervals cover" not in short.summary(details=True)
    with pytest.warns(MTPCAWarning, match="neither can their intervals"):
        short.intervals()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")
def test_an_agreement_does_not_hide_a_fault_of_the_table(items, tmp_path):
    table = items.iloc[:, :4].assign(age=np.where(items.index % 20, 40 + items["dose"], 999))
    check = bayes.validate(MTPCA(1, {"age": "gaussian"}).fit(table), table)
    assert check.verdict == "agrees"
    assert "missing_code" in check.conclusion[-1]
    assert "999 looks like a code" in repr(check)
    assert re.findall("<h2>(.*)</h2>", text_of(check, tmp_path))[0] == "What may mislead"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")
def test_the_report_counts_what_the_verdict_counts(zoo_check, traits, tmp_path):
    check = bayes.validate(MTPCA(3, method="paper").fit(traits), traits, zoo_check.idata)
    page = text_of(check, tmp_path)
    count = re.search(r"(\d+) of the quick fit's (\d+)", check.conclusion[0])
    assert f"from the fit ({count[1]} of {count[2]} figures" in section(page, "What differs")
    growth = re.search(r"PC1 rests on the prior.*? (about \d+%)", "\n".join(check.conclusion))[1]
    assert growth in section(page, "What rests on the prior").split("<li>")[1]


@pytest.mark.slow
def test_the_command_writes_the_table_with_the_posteriors_intervals(check, items, tmp_path):
    items.to_csv(tmp_path / "items.csv", index=False)
    line = f"validate {tmp_path}/items.csv --method likelihood --rotation oblimin --covariate dose"
    result = CliRunner().invoke(main, f"{line} --intervals --table csv --posterior-fit -o {tmp_path}/out")
    assert result.exit_code == 0, result.output
    expected = mtpca.loadings_table(check.fit, check.intervals()).to_frame()
    for folder in (tmp_path / "out", tmp_path / "out/posterior_fit"):
        table = pd.read_csv(folder / "table.csv", index_col="variable").drop(columns="level")
        assert_allclose(table.loc[expected.index.get_level_values(0)], expected, atol=0.02)
        assert_allclose(pd.read_csv(folder / "coefficients.csv")["dose"], check.fit.coef_[:, 0], atol=0.005)
        found = pd.read_csv(folder / "intervals.csv").query("quantity == 'component_correlation'").iloc[1]
        assert found["lower"] < 0.5 < found["upper"]
    assert CliRunner().invoke(main, f"{line} --intervals").exit_code == 2
