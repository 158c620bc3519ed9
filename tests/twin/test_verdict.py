"""Errors planted in sound fits, and when the sampling stops."""

import copy
import json
import signal
import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from simulate import FOUR, TEN, Truth, free_design, mixed_table

import bayes
import mtpca
from bayes.posterior import compat
from bayes.sampling import chains, record
from mtpca import MTPCA, InputError, MTPCAWarning, datasets
from mtpca.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")


@pytest.fixture(scope="module")
def sound():
    rng = np.random.default_rng(0)
    truth = Truth.random(rng, TEN + FOUR)
    truth.factors *= [1.3, 0.8]
    X = truth.draw(rng, 1000)
    return bayes.validate(MTPCA(2, truth.families).fit(X), X)


def with_solution(fit, **changes):
    model = fit.model_
    return MTPCA.from_model(replace(model, solution=replace(model.solution, **changes)), **fit.get_params())


def scaled(factor):
    def plant(fit):
        fit.explained_variance_ = fit.explained_variance_ * factor

    return plant


def swapped(fit):
    """The model itself does not change."""
    fit.components_, fit.explained_variance_ = fit.components_[::-1], fit.explained_variance_[::-1]


def one_reversed(fit):
    fit.components_[:, 4] *= -1


def one_mean(fit):
    fit.mean_[3] += 0.6


def aux_moved(j, by):
    def plant(fit):
        fit.model_.solution.aux[0, j] += by

    return plant


def test_a_sound_fit_agrees(sound):
    assert (sound.verdict, sound.settled, len(sound.differences)) == ("agrees", True, 0)
    assert sound.components["agrees"].all()
    assert sound.diagnostics.draws == compat.group(sound.idata, "sample_stats")["diverging"].size


@pytest.mark.parametrize(
    ("plant", "figure", "variable"),
    [
        (scaled(2), "variance", ""),
        (scaled(0.5), "variance", ""),
        (swapped, "axis", ""),
        (one_reversed, "standardised loading", "x4"),
        (one_mean, "mean", "x3"),
        (aux_moved(0, 1.0), "noise variance", "x0"),
        (aux_moved(5, 1.0), "shape", "x5"),
        (aux_moved(6, 1.5), "dispersion", "x6"),
        (aux_moved(7, 1.0), "zero probability", "x7"),
        (aux_moved(8, 0.6), "cut point", "x8: 0 | 1"),
    ],
)
def test_a_planted_error_is_named(sound, plant, figure, variable):
    wrong = copy.deepcopy(sound.fit)
    plant(wrong)
    check = bayes.validate(wrong, sound.X, sound.idata)
    found = check.differences
    assert check.verdict == "differs"
    assert (figure, variable, "differs") in set(
        zip(found["figure"], found["variable"], found["status"], strict=True)
    )
    assert (found["gap"] / found["tolerance"]).is_monotonic_decreasing
    assert f"- {found['finding'][0]}" in check.conclusion
    assert (
        json.loads(json.dumps(check.to_dict(), allow_nan=False))["differences"][0]["figure"]
        == found["figure"][0]
    )


@pytest.mark.slow
def test_small_errors_everywhere_fall_into_the_net(rng):
    truth = Truth(["gaussian"] * 12, np.zeros(12), np.full((12, 1), 1.0), [0.3] * 12)
    X = truth.draw(rng, 600)
    fit = MTPCA(1).fit(X)
    fit.mean_ = fit.mean_ + 0.12 * fit.scale_ * (-1) ** np.arange(12)
    check = bayes.validate(fit, X)
    assert (check.verdict, list(check.differences["figure"])) == ("differs", ["log-likelihood a cell"])
    loss = (MTPCA(1, method="likelihood").fit(X).score(X) - fit.score(X)) / 12
    assert check.differences["gap"].item() == pytest.approx(loss, abs=1e-3)


def test_a_component_that_the_data_do_not_determine_is_named():
    X = mixed_table(300, FOUR * 3, d=1)[0]
    check = bayes.validate(MTPCA(2, FOUR * 3).fit(X), X)
    assert check.verdict == "inconclusive"
    assert "do not determine PC2" in check.conclusion[0]


@pytest.mark.slow
def test_equal_variances_are_compared_as_a_space(rng):
    X = free_design(rng, ["gaussian"] * 12, (8, 8)).draw(rng, 600)
    fit = MTPCA(2, standardize=False, noise="shared").fit(X)
    fit.components_ = np.array([[0.8, 0.6], [-0.6, 0.8]]) @ fit.components_
    check = bayes.validate(fit, X)
    assert check.verdict == "agrees"
    assert "cannot tell the variances of PC1 and PC2 apart" in repr(check)


def test_a_better_mode_is_found_from_a_poor_one(rng):
    """Two clusters of columns, and one component. The fit sits on the weaker."""
    X = np.repeat(rng.normal(size=(500, 2)), [6, 4], axis=1) + 0.5 * rng.normal(size=(500, 10))
    apart = X.copy()
    apart[:, :6] = rng.permuted(X[:, :6], axis=0)
    check = bayes.validate(MTPCA(1).fit(apart), X)
    assert check.verdict == "differs"
    assert "There is a better mode" in repr(check)
    assert check.to_fit().communalities_[:6].min() > 0.7


def test_two_modes_are_reported_early(rng):
    cluster = rng.normal(size=(400, 1)) + 0.5 * rng.normal(size=(400, 4))
    X = np.hstack([cluster, rng.permutation(cluster)])
    check = bayes.validate(MTPCA(1).fit(X), X)
    assert (check.verdict, check.diagnostics.draws) == ("inconclusive", 2000)
    assert "two modes" in repr(check)


@pytest.mark.slow
def test_a_variance_that_rests_on_the_prior_is_marked_and_moves_as_foretold():
    import pymc as pm

    votes = datasets.load_votes()
    check = bayes.validate(MTPCA(2).fit(votes), votes)
    first = check.figures.query("figure == 'variance'").iloc[0]
    assert first["rests_on_prior"]
    assert not check.figures.query("figure == 'standardised loading'")["rests_on_prior"].any()
    assert "The variance of PC1 rests on the prior" in repr(check)
    wider = bayes.validate(check.fit, votes, priors={"loadings": pm.Normal.dist(0, 2)})
    moved = np.log(wider.variances["median"].iloc[0] / first["posterior"])
    assert 0.6 * moved < first["tolerance"] - np.log(1.5) <= moved


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings", [{"rotation": "oblimin"}, {"rotation": "principal"}, {"method": "likelihood"}]
)
def test_the_posteriors_centre_is_an_ordinary_fit_that_agrees(sound, settings, tmp_path):
    fit = MTPCA(2, TEN + FOUR, **settings).fit(sound.X)
    check = bayes.validate(fit, sound.X, sound.idata)
    centre = check.to_fit()
    assert check.verdict == bayes.validate(centre, sound.X, sound.idata).verdict == "agrees"
    assert_allclose(centre.standardized_loadings_, fit.standardized_loadings_, atol=0.1)
    assert_allclose(
        centre.mean_, compat.group(sound.idata, "posterior")["latent_mean"].mean(("chain", "draw"))
    )
    centre.save(tmp_path / "centre.nc")
    assert_allclose(mtpca.load(tmp_path / "centre.nc").transform(sound.X), centre.transform(sound.X))


def test_an_adjusted_fit_is_validated_with_its_coefficients(rng):
    z, size, age, hours = rng.normal(size=(4, 500))
    w = np.outer(z, np.linspace(-0.8, 0.8, 8)) + np.outer(age, np.linspace(0, 0.7, 8))
    X = pd.DataFrame(rng.poisson(np.exp(1 + w + 0.6 * size[:, None] + 0.5 * hours[:, None]))).add_prefix("x")
    X = X.assign(age=50 + 10 * age, hours=np.exp(0.5 * hours))
    families = {f"x{j}": "poisson" for j in range(8)}
    fit = MTPCA(1, families, "likelihood", covariates=["age"], exposure="hours", size_factor=True).fit(X)
    check = bayes.validate(fit, X)
    draws = compat.group(check.idata, "posterior").mean(("chain", "draw"))
    assert check.verdict == "agrees"
    assert_allclose(draws["coefficients"][:, 0], np.linspace(0, 0.07, 8), atol=0.015)
    assert float(draws["size_deviation"]) == pytest.approx(0.6, abs=0.07)
    assert_allclose(check.to_fit().coef_, draws["coefficients"])
    wrong = with_solution(fit, coefficients=fit.model_.solution.coefficients * [0.5, 1])
    assert "coefficient for 'age'" in set(bayes.validate(wrong, X, check.idata).differences["figure"])


def test_given_draws_it_makes_that_many(sound):
    assert bayes.validate(sound.fit, sound.X, draws=30, chains=3, tune=20).diagnostics.draws == 90


def test_when_time_runs_out_the_result_says_so(sound):
    with pytest.warns(MTPCAWarning, match="seconds ran out"):
        check = bayes.validate(sound.fit, sound.X, max_seconds=1e-6)
    assert (check.verdict, check.settled, check.diagnostics.draws) == ("inconclusive", False, 4)
    with pytest.raises(InputError, match="max_seconds"):
        bayes.validate(sound.fit, sound.X, max_seconds=0)


def test_ctrl_c_on_the_last_draws_is_not_a_finished_run(sound, monkeypatch, request):
    # A job in the background starts with Ctrl-C ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    see = record.Record.see

    def late(self, place, *rest):
        see(self, place, *rest)
        if place == 0 and len(self.diverging[0]) == 49:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    monkeypatch.setattr(record.Record, "see", late)
    with pytest.raises(KeyboardInterrupt):
        bayes.sample(sound.fit, sound.X, draws=50, tune=20)


def test_the_draws_do_not_depend_on_the_number_of_cores(sound, monkeypatch):
    def draws(cores):
        monkeypatch.setattr(chains, "cores", lambda: cores)
        return compat.group(bayes.sample(sound.fit, sound.X, draws=10, tune=40), "posterior")["loadings"]

    assert draws(1).equals(draws(3))


@pytest.mark.slow
def test_the_command_can_be_strict_and_write_the_centre(tmp_path, traits):
    traits.to_csv(tmp_path / "zoo.csv", index=False)
    line = f"validate {tmp_path}/zoo.csv -d 3 --method paper --json -q"
    result = CliRunner().invoke(main, f"{line} --strict --posterior-fit --out {tmp_path}/out")
    assert (result.exit_code, json.loads(result.stdout)["verdict"]) == (3, "differs")
    assert "What differs" in (tmp_path / "out/report.html").read_text("utf-8")
    centre, quick = (mtpca.load(tmp_path / "out" / name) for name in ("posterior_fit/model.nc", "model.nc"))
    assert centre.score(traits) > quick.score(traits) + 1
    assert CliRunner().invoke(main, f"{line} --draws 5").exit_code == 0
    assert CliRunner().invoke(main, f"{line} --draws 5 --strict").exit_code == 4


def shifted_label(fit):
    """The model does not change, but the loadings that a reader sees do."""
    fit.components_[1, 9:12] += 0.3


def longer_rows(fit):
    fit.components_, fit.explained_variance_ = fit.components_ * 1.15, fit.explained_variance_ / 1.15**2


@pytest.mark.parametrize(
    ("plant", "figure"), [(shifted_label, "standardised loading"), (longer_rows, "length")]
)
def test_attributes_are_judged_as_they_stand(sound, plant, figure):
    wrong = copy.deepcopy(sound.fit)
    plant(wrong)
    assert figure in set(bayes.validate(wrong, sound.X, sound.idata).differences["figure"])


@pytest.mark.slow
def test_oblique_components_must_correlate_as_the_posteriors_do(rng):
    z = rng.normal(size=(1500, 2))
    X = np.repeat(z, [6, 4], axis=1) + 0.7 * rng.normal(size=(1500, 10))
    fit = MTPCA(2, rotation="oblimin").fit(X)
    check, axes = bayes.validate(fit, X), fit.model_.solution.axes
    cos, sin = np.cos(np.radians(10)), np.sin(np.radians(10))
    leaning = np.array([[cos, sin], [sin, cos]])
    pattern = axes.factors @ np.linalg.inv(leaning)
    lengths = np.linalg.norm(pattern, axis=0)
    wrong = with_solution(fit, axes=type(axes)((pattern / lengths).T, lengths**2, leaning @ leaning.T))
    assert check.verdict == "agrees"
    assert list(bayes.validate(wrong, X, check.idata).differences["figure"]) == ["correlation"]


def test_the_centre_has_the_tables_own_scale_and_its_supplementary_columns(rng):
    X = pd.DataFrame(rng.normal(size=(300, 1)) + rng.normal(size=(300, 6))).add_prefix("x")
    right, wrong = (MTPCA(1, supplementary=["x5"]).fit(table) for table in (X, X.assign(x0=10 * X.x0)))
    check = bayes.validate(wrong, X)
    assert "scale" in set(check.differences["figure"])
    assert_allclose(check.to_fit().components_, right.components_, atol=0.03)
    assert_allclose(check.to_fit().supplementary_["PC1"], right.supplementary_["PC1"], atol=0.03)


@pytest.mark.slow
def test_a_small_subset_does_not_blame_a_sound_fit():
    X = mixed_table(3000, FOUR * 4, d=4)[0]
    check = bayes.validate(MTPCA(4, FOUR * 4).fit(X), X, max_rows=100)
    assert check.figures.query("figure == 'log-likelihood a cell'")["status"].item() == "agrees"
