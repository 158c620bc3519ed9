"""Long simulations, with the rates that they must reach.

pytest benchmarks -n auto
"""

from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import selection
from adjusted import Study, covered
from core.test_awkward_tables import check_random_table, problems
from hypothesis import HealthCheck, given, settings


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
def test_intervals_cover_under_clustered_sampling(method):
    rng = np.random.default_rng(0)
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
