"""Long simulations, with the rates that they must reach.

pytest benchmarks -n auto
"""

import tracemalloc
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import selection
from adjusted import (
    ADJUSTED,
    R_ERRORS,
    Study,
    check_against_the_bootstrap,
    covered,
    factor_error,
    small_study,
    survey_table,
)
from core.test_adjustment import factors_of
from core.test_awkward_tables import check_random_table, problems
from core.test_residual_correlations import normals
from hypothesis import HealthCheck, given, settings
from scipy import sparse
from simulate import FOUR, TEN, free_design, loading_error, mixed_table, paper_design

import mtpca
from mtpca import MTPCA


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("rule", ["parallel", "ladle"])
@pytest.mark.parametrize("d", [1, 2, 3])
def test_right_nine_times_in_ten(d, rule):
    assert selection.share_right(selection.STANDARD[f"d = {d}"], rule, 30) >= 0.9


@pytest.mark.parametrize("rule", ["parallel", "ladle"])
def test_right_on_other_designs(rule):
    rates = {name: selection.share_right(design, rule, 5) for name, design in selection.OTHERS.items()}
    assert np.mean(list(rates.values())) >= 0.9, rates
    assert min(rates.values()) >= 0.6, rates


def test_intervals_cover_between_90_and_98_per_cent():
    rates = pd.DataFrame([selection.coverage(design, 20) for design in selection.STANDARD.values()])
    assert rates[["loadings", "latent_mean"]].stack().between(0.9, 0.98).all(), rates
    # Only 120 variances in all, so their rate has a standard error of two points.
    assert np.average(rates["explained_variance"], weights=[1, 2, 3]) >= 0.9, rates


@pytest.mark.parametrize("method", ["moments", "likelihood"])
def test_intervals_cover_under_clustered_sampling(method, rng):
    study = Study.random(rng, ["gaussian", "poisson", "bernoulli", "ordinal"] * 3)
    shares = pd.DataFrame(
        [covered(study, rng, 1000, method, clusters=50, n_groups=20) for _ in range(50)]
    ).mean()
    assert shares[["loadings", "standardized_loadings", "coefficients"]].between(0.92, 0.98).all(), shares


def test_simulation_shows_the_papers_findings(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "examples")
    paper_simulation = import_module("paper_simulation")
    means = paper_simulation.study(50).groupby(["n", "q"]).mean()
    ours, rivals = means.filter(regex="paper|moments|likelihood"), means.filter(like="PCA")
    assert (ours.max(axis=1) < rivals.min(axis=1)).all()
    assert (rivals.max(axis=1) < means["random"]).all()
    assert (ours.loc[1500] < ours.loc[250]).all(axis=None)
    assert (means.loc[1500, "paper"] < 0.6 * means.loc[250, "paper"]).all()
    assert (rivals.loc[1500] > 0.8 * rivals.loc[250]).all(axis=None)
    # Two spare loadings cost nothing. At q = 5 they are not level with the dense fit but ahead of it.
    cost = means["paper r=q+2"] - means["paper"]
    assert cost.max() < 0.05
    assert cost.xs(5, level="q").max() < 0


@pytest.mark.filterwarnings("error", "ignore::mtpca.FindingWarning")
@settings(
    max_examples=700, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
@given(problems())
def test_many_more_random_tables(problem):
    check_random_table(problem)


@pytest.mark.parametrize(
    ("design", "n", "reference"),
    [
        (lambda rng: paper_design(rng, 5), 250, 0.34),
        (lambda rng: paper_design(rng, 5), 1500, 0.13),
        (lambda rng: paper_design(rng, 2), 1500, 0.14),
        (lambda rng: free_design(rng, FOUR * 5), 1500, 0.11),
        (lambda rng: free_design(rng, ["bernoulli"] * 20), 1500, 0.15),
    ],
    ids=["paper-small", "paper", "paper-sparse", "mixed", "binary"],
)
def test_loading_error_is_within_a_tenth_of_an_independent_implementation(design, n, reference, rng):
    errors = []
    for _ in range(400):
        truth = design(rng)
        fit = MTPCA(2, truth.families, "moments", standardize=False, noise="shared").fit(truth.draw(rng, n))
        errors.append(loading_error(fit.components_.T, truth.loadings))
    assert np.mean(errors) < 1.1 * reference


def test_the_true_count_beats_a_dense_fit_on_the_papers_design(rng):
    errors = []
    for _ in range(25):
        truth = paper_design(rng, 5)
        X = truth.draw(rng, 1500)
        fits = [MTPCA(2, truth.families, n_nonzero=r, standardize=False, noise="shared") for r in (5, None)]
        errors.append([loading_error(fit.fit(X).components_.T, truth.loadings) for fit in fits])
    sparse, dense = np.mean(errors, axis=0)
    assert sparse < dense


@pytest.mark.parametrize("families", [TEN, None], ids=["declared", "inferred"])
def test_clean_tables_are_seldom_flagged(families):
    worded = dict(enumerate(["red", "green", "blue"]))
    tables = (pd.DataFrame(mixed_table(400, seed=seed, gaps=0.05 * (seed % 2))[0]) for seed in range(20))
    fits = [MTPCA(2, families).fit(X.drop(columns=9).assign(label=X[9].map(worded))) for X in tables]
    assert sum(len(fit.findings_) > 0 for fit in fits) <= 1


@pytest.mark.parametrize("method", ["moments", "likelihood"])
def test_adjusted_loadings_are_as_good_as_those_of_a_table_without_effects(method):
    rng, errors = np.random.default_rng(1), []
    for _ in range(6):
        study = Study.random(rng)
        plain = Study(study.truth, 0 * study.coefficients).draw(rng, 1500, exposure=0)[list(study.families)]
        table = study.draw(rng, 1500)
        fits = [
            (MTPCA(2, study.families, method).fit(plain), plain),
            (MTPCA(2, study.families, method, **ADJUSTED).fit(table), table),
        ]
        errors.append([factor_error(factors_of(f), study.centred(study.truth.factors, X)) for f, X in fits])
    without, adjusted = np.mean(errors, axis=0)
    assert adjusted < 1.2 * without


def test_the_bootstrap_of_that_design_agrees():
    table = survey_table()
    fit = MTPCA(
        1, {"stratum": "ignore", "cluster": "ignore"}, covariates=["age", "site"], weight_type="sampling"
    )
    fit.fit(table, sample_weight="weight")
    found = mtpca.bootstrap(fit, table, 300, sample_weight="weight", strata="stratum", clusters="cluster")
    np.testing.assert_allclose(found.coefficients_se[0], R_ERRORS[1:], rtol=0.15)


def test_chance_is_about_what_a_true_model_leaves():
    fit = MTPCA(1).fit(np.digitize(normals(400, np.linspace(0.5, 0.9, 16)), [-0.5, 0.7]))
    found = [mtpca.residual_correlations(MTPCA(1).fit(fit.sample(400, seed))) for seed in range(20)]
    assert 0.8 < np.mean([each.rms / each.chance_rms for each in found]) < 1.05
    assert sum(not each.notable.empty for each in found) <= 3


@pytest.mark.parametrize("more", [{}, {"rotation": "oblimin", "noise": "shared"}])
def test_the_likelihoods_errors_match_the_bootstrap(more):
    check_against_the_bootstrap(small_study(), method="likelihood", **more)


@pytest.mark.parametrize(("n", "p"), [(300_000, 100), (60_000, 1000)])
def test_sparse_counts_are_never_dense_as_a_whole(n, p, rng, monkeypatch):
    monkeypatch.setattr("mtpca.support.threads.MAX_THREADS", 1)
    cells = n * p // 100
    X = sparse.csr_array(
        (1.0 + rng.poisson(1, cells), (rng.integers(n, size=cells), rng.integers(p, size=cells)))
    )
    MTPCA(2, "poisson", "moments").fit(X[:3000]).score(
        X[:3000]
    )  # loads the kernels, which is no cost of the table
    tracemalloc.start()
    try:
        fit = MTPCA(2, "poisson", "moments").fit(X)
        fit.transform(X)
        fit.impute(X)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * n * p / 3
    variance = fit.latent_covariance_.diagonal()
    # Under a long loading the mean count is in doubt, and is matched within three standard errors.
    doubt = 3 * np.sqrt(np.expm1(variance) / n) * (variance > 1)
    assert (np.abs(fit.mean_ + variance / 2 - np.log(X.mean(0))) < 1e-7 + doubt).all()
    assert (doubt == 0).mean() > 0.95


@pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")
def test_more_loadings_do_not_fit_worse():
    """From the principal axes alone, 10 loadings lose 3 a row to 9, and 18 lose 0.8 to 17."""
    pbc = mtpca.datasets.load_pbc().drop(columns="id")
    fits = [MTPCA(3, method="moments", n_nonzero=count).fit(pbc) for count in (9, 10, 14, 15, 17, 18, 19)]
    assert np.diff([fit.score(pbc) for fit in fits]).min() > -0.005


@pytest.mark.parametrize("rule", ["ladle", "parallel", "cv"])
def test_finds_the_dimension_of_ten_families_with_gaps(rule):
    table, families, *_ = selection.Design((12, 6), selection.TEN, n_rows=800, gaps=0.1).draw(0)
    assert mtpca.select_components(table, rule, families=families, n_resamples=30).n_components == 2
