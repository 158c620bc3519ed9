"""What a validation doubts, how it prints, and its intervals for clusters, strata and sampling weights."""

import json

import arviz as az
import numpy as np
import pytest
from click.testing import CliRunner
from misfits import ONE, WRONG, in_groups, measured, named
from numpy.testing import assert_allclose

import bayes
import mtpca
from bayes.posterior import compat
from mtpca import MTPCA, InputError
from mtpca.cli import main
from mtpca.report.fit import fit_conclusion

pytestmark = pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")


def validated(table, arguments, **options):
    fit = MTPCA(**{"method": "likelihood"} | arguments).fit(table, sample_weight=options.get("sample_weight"))
    return bayes.validate(fit, table, **options)


def assert_fits_one_screen(check):
    lines = str(check).splitlines()
    assert (len(lines) <= 20, max(map(len, lines)) <= 100) == (True, True)
    assert lines[0].startswith(f"Verdict: {check.verdict}")
    assert ("quot" in f"{check} {check.conclusion}".lower()) == check.quotable


@pytest.fixture(scope="module")
def sites():
    rng = np.random.default_rng(0)
    site = rng.integers(30, size=450)
    table = named(measured(rng, in_groups(rng, site, 0.4), 5)).assign(site=site, treated=site % 2)
    return validated(table, ONE | {"families": {"site": "ignore"}, "covariates": "treated"})


@pytest.fixture(scope="module")
def clustered(sites):
    return bayes.validate(sites.fit, sites.X, sites.idata, clusters="site")


def test_a_fit_that_agrees_is_not_quotable_with_a_concern(sites, tmp_path):
    assert (sites.verdict, sites.quotable, list(sites.concerns["kind"])) == (
        "agrees",
        False,
        ["dependent_rows"],
    )
    assert list(sites.concerns) == list(sites.fit.findings_)
    assert_fits_one_screen(sites)
    assert "clusters='site'" in str(sites)
    assert sites.doubts[0].message in " ".join(sites.fit.summary().split())
    assert "coefficient for 'treated'" in str(sites)
    sites.write_report(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text("utf-8").count("the rows are not independent") == 1


def test_clusters_end_the_concern_and_give_the_sandwichs_intervals(sites, clustered):
    assert clustered.quotable
    assert_fits_one_screen(clustered)
    ours, theirs = clustered.intervals(), mtpca.intervals(sites.fit, sites.X, clusters="site")
    for name in ("coefficients", "latent_mean", "standardized_loadings", "explained_variance"):
        widths = [each[f"{name}_upper"] - each[f"{name}_lower"] for each in (ours, theirs)]
        assert_allclose(*widths, rtol=0.2, err_msg=name)
    assert (ours["coefficients_se"] > 1.5 * sites.intervals()["coefficients_se"]).all()
    draws = compat.group(clustered.idata, "posterior")["coefficients"]
    assert_allclose(draws.std(("chain", "draw")), ours["coefficients_se"], rtol=0.1)


def test_the_methods_paragraph_describes_the_validation(sites, clustered):
    plain, corrected = map(mtpca.methods_paragraph, (sites, clustered))
    assert plain.startswith(mtpca.methods_paragraph(sites.fit))
    assert plain.endswith("raised these concerns: dependent rows.")
    assert "sandwich estimator for 30 clusters" in corrected


@pytest.mark.slow
def test_the_moments_stand_beside_the_fit_and_the_posterior(sites, tmp_path):
    quick = MTPCA(**sites.fit.get_params() | {"method": "moments"}).fit(sites.X)
    table = bayes.compare({"fit": sites.fit}, sites.X, {"fit": sites.idata}).loadings
    for name, fit in (("moments", quick), ("fit", sites.fit)):
        assert_allclose(table[name], fit.standardized_loadings_[0], atol=1e-6)
    sites.write_report(tmp_path / "report.html")
    assert "What the moments alone would give" in (tmp_path / "report.html").read_text("utf-8")


def test_the_centre_of_a_subset_states_its_rows(rng, tmp_path):
    table = named(measured(rng, rng.normal(size=3000), 4))
    check = validated(table, ONE | {"method": "moments"}, max_rows=200)
    check.to_fit().save(tmp_path / "centre.nc")
    centre = mtpca.load(tmp_path / "centre.nc")
    for text in (centre.summary(), mtpca.methods_paragraph(centre), fit_conclusion(centre)):
        assert "a random 200 of 3,000 rows" in text
    assert "a random subset of 200 rows" in mtpca.methods_paragraph(check)


def test_clusters_that_are_not_the_real_ones_leave_the_concern(sites):
    check = bayes.validate(sites.fit, sites.X, sites.idata, clusters=np.arange(450) // 3)
    assert list(check.concerns["kind"]) == ["dependent_rows"]


def test_corrected_draws_are_not_corrected_twice(sites, clustered, tmp_path):
    bayes.save_posterior(clustered.idata, tmp_path / "posterior.nc")
    idata = az.from_netcdf(str(tmp_path / "posterior.nc"))
    for check, design in ((clustered, {"clusters": "site"}), (sites, {})):
        again = bayes.validate(sites.fit, sites.X, idata, **design)
        assert_allclose(again.figures[["lower", "upper"]], check.figures[["lower", "upper"]], atol=1e-6)
        assert_allclose(again.rows["posterior_mean"], check.rows["posterior_mean"], atol=1e-4)


@pytest.mark.parametrize("max_rows", [5000, 400])
def test_sampling_weights_undo_a_sample_of_high_values(max_rows, rng):
    """The population has means of zero and loadings of 0.75."""
    population = named(measured(rng, rng.normal(size=40_000), 5))
    high = population["x0"] > 0
    table = population[rng.random(40_000) < np.where(high, 0.05, 0.0125)]
    design = {"sample_weight": np.where(table["x0"] > 0, 20, 80), "strata": (table["x0"] > 0).to_numpy()}
    check = validated(table, ONE | {"weight_type": "sampling"}, max_rows=max_rows, **design)
    ours, theirs, centre = check.intervals(), mtpca.intervals(check.fit, table, **design), check.to_fit()
    assert check.quotable
    assert (np.abs(centre.mean_) < 3 * ours["latent_mean_se"]).all()
    assert (np.abs(centre.mean_ - check.fit.mean_) < 0.4 * ours["latent_mean_se"]).all()
    assert_allclose(centre.standardized_loadings_, 0.75, atol=0.06)
    assert_allclose(ours["latent_mean_se"], theirs["latent_mean_se"], rtol=0.15)
    with pytest.raises(InputError, match="weight_type='sampling'"):
        bayes.sample(check.fit, table, sample_weight=design["sample_weight"])


@pytest.mark.slow
def test_intervals_that_are_too_narrow_are_named_and_widened(rng):
    check = validated(*WRONG["noise_that_grows_with_a_covariate"][0](rng))
    assert "robust=True" in check.concerns.set_index("kind").loc["narrow_intervals", "remedy"]
    robust = bayes.validate(check.fit, check.X, check.idata, robust=True)
    assert "narrow_intervals" not in set(robust.concerns["kind"])
    # The error of a difference of two means, from each group's own variance.
    groups = check.X.groupby("exposed")
    error = np.sqrt((groups.var() / groups.count()).sum())
    assert_allclose(robust.intervals()["coefficients_se"][:, 0], error, rtol=0.12)


def test_a_row_that_moves_one_figure_is_named(rng):
    table = named(measured(rng, rng.normal(size=120), 6))
    table.iloc[[30, 90], 0] = 6.0, -6.0
    found = validated(table, ONE).concerns.set_index("kind").loc["influential_rows"]
    assert "x0" in found["columns"]
    assert ("'30'" in found["evidence"], "'90'" in found["evidence"]) == (True, True)


@pytest.mark.slow
def test_many_concerns_and_long_names_still_fit_one_screen():
    table = mtpca.datasets.load_pbc().set_index("id").add_suffix(" as it was written down at the first visit")
    check = validated(
        table, {"n_components": 2, "method": "moments", "families": {table.columns[-3]: "poisson"}}
    )
    assert len(check.concerns) > 1
    assert_fits_one_screen(check)


@pytest.mark.slow
def test_the_command_can_fail_on_concerns(sites, tmp_path):
    sites.X.to_csv(tmp_path / "sites.csv", index=False)
    line = f"validate {tmp_path}/sites.csv -d 1 --method likelihood --covariate treated"
    result = CliRunner().invoke(main, f"{line} --ignore site --fail-on-concerns --json")
    found = json.loads(result.stdout)
    assert (result.exit_code, found["quotable"]) == (5, False)
    assert "--clusters site" in found["concerns"][0]["remedy"]
    assert CliRunner().invoke(main, f"{line} --ignore site --strict").exit_code == 0
    result = CliRunner().invoke(main, f"{line} --clusters site --fail-on-concerns -o {tmp_path}/out")
    assert (result.exit_code, "30 clusters" in result.stdout) == (0, True)
    assert (tmp_path / "out/intervals.csv").exists()
