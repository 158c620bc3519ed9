"""`invariance` on tables in which it is known which columns differ."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from grouped import deviation, families_of, first, fitted, measured, scores
from pytest import approx
from simulate import TWELVE

import mtpca
from mtpca import InputError, MTPCAWarning, invariance
from mtpca.analysis.groups.departures import Search
from mtpca.analysis.groups.multigroup import _rough
from mtpca.cli import main
from mtpca.fitting.exact import row_gradients
from mtpca.fitting.variational import first_belief

pytestmark = pytest.mark.filterwarnings("ignore::mtpca.FindingWarning")
FAMILIES = families_of()


def flagged(found):
    return set(found.columns.index[found.columns["differs"]])


@pytest.fixture(scope="module")
def survey():
    """Long enough to be sampled. y0 is shifted, and y6 has a smaller loading, in the higher group."""
    rng, group = np.random.default_rng(0), np.arange(12_000) % 2
    z = scores(rng, group, 0.5)
    table = measured(rng, z, FAMILIES, shifts={"y0": 0.5 * group}, slopes={"y6": 1 - 0.6 * group})
    fit = fitted(table, FAMILIES, rotation="varimax")
    return fit, table, group, invariance(fit, table, group)


def test_measures_a_shift_and_a_loading_and_keeps_the_means_unbiased(survey):
    fit, _, _, found = survey
    assert flagged(found) == {"y0", "y6"}
    assert found.columns.loc["y0", "shift"] == approx(0.5 / deviation(FAMILIES, "y0"), abs=0.06)
    assert found.shifts.loc["y0"].tolist() == approx([0, found.columns.loc["y0", "shift"]])
    assert found.columns.loc["y6", "loading_change"] == approx(0.6 * 0.63 * 0.75 / 0.85, abs=0.08)
    name, sign = first(fit)
    difference = found.means.loc[name].iloc[0]
    assert abs(sign * difference["estimate"] - 0.5) < 3 * difference["se"] < 0.09


def test_draws_a_curve_for_each_group(survey):
    found = survey[-1]
    low, high = (line.get_ydata() for line in found.plot("y0").lines)
    assert (high - low).mean() == approx(0.5, abs=0.06)
    assert "2 of 12 columns differ" in str(found)
    with pytest.raises(InputError, match="no column 'y99'"):
        found.plot("y99")


def test_means_spreads_and_noise_may_differ_in_every_family():
    rng, group, families = np.random.default_rng(0), np.arange(1500) % 3, families_of(12, TWELVE)
    z = (rng.standard_normal((1, 1500)) * np.array([0.6, 1, 1.4])[group] + 0.8 * (group == 1)) / 1.12
    table = measured(rng, z, families)
    table["y0"] += rng.normal(size=1500) * (group == 2)
    found = invariance(fit := fitted(table, families, 1), table, group)
    assert not flagged(found) and found.columns.notna().all(axis=None)
    means = found.means["estimate"].to_numpy() * np.sign(fit.standardized_loadings_[0, 0])
    assert means == approx(
        [(z[0, group == g].mean() - z[0, group == 0].mean()) / z.std() for g in (1, 2)], abs=0.08
    )
    assert all(len(found.plot(name).lines) == 3 for name in ("y3", "y8", "y9"))


@pytest.mark.parametrize("shifted", ["y0", "y1"])
def test_a_stated_pair_does_not_hide_which_of_its_columns_is_shifted(shifted):
    rng, group, families = np.random.default_rng(0), np.arange(2000) % 2, families_of(6, ["gaussian"])
    shifts = dict.fromkeys(["y0", "y1"], rng.normal(0, 0.5, 2000))
    shifts[shifted] = shifts[shifted] + 0.5 * group
    table = measured(rng, scores(rng, group, d=1), families, shifts=shifts)
    factors = {"pair": ["y0", "y1"], "f": list(families)}
    found = invariance(mtpca.MTPCA(factors=factors, independent="pair").fit(table), table, group)
    assert flagged(found) == {shifted}
    deviation = (0.63**2 + 0.6 + 0.5**2 + 0.25**2) ** 0.5
    assert found.columns.loc[shifted, "shift"] == approx(0.5 / deviation, abs=0.1)
    assert found.means["estimate"].to_dict() == {("f", "group=1"): approx(0.5, abs=0.1)}


def test_the_quick_gradients_of_a_long_table_follow_the_exact_ones():
    """What they miss, a sample of the rows must make up for."""
    rng, families = np.random.default_rng(0), families_of(12, TWELVE)
    table = measured(rng, scores(rng, np.zeros(300)), families)
    table["y4"] = table["y4"].astype(object).mask(table["y4"] < 1, "<1")
    model, weights = fitted(table, families).model_, rng.uniform(0.5, 2, 300)
    parameters, rows = model.solution.parameters, model.encode(table, None).weighted(weights)
    quick = _rough(parameters, False, rows.chunk)
    exact = row_gradients(parameters, rows.chunk, first_belief(parameters, rows.chunk)).reshape(quick.shape)
    assert ((exact - quick).var(1) <= 0.1 * exact.var(1)).all()
    assert _rough(parameters, False, rows.chunk, summed=True)[:, 0] == approx(quick @ weights)


def test_finds_a_label_whose_levels_shift():
    rng, group = np.random.default_rng(0), np.arange(1000) % 2
    families = FAMILIES | {"y11": "categorical"}
    table = measured(rng, scores(rng, group, d=1), families, shifts={"y11": 1.2 * group})
    assert flagged(invariance(fitted(table, families, 1), table, group)) == {"y11"}


def test_the_noise_that_a_cluster_shares_is_no_shift():
    rng, site = np.random.default_rng(0), np.arange(1200) // 50
    shifts = {name: rng.normal(0, 0.5, 24)[site] for name in FAMILIES}
    table = measured(rng, scores(rng, site % 2, d=1), FAMILIES, shifts=shifts)
    fit = fitted(table, FAMILIES, 1)
    assert flagged(invariance(fit, table, site % 2))
    assert not flagged(invariance(fit, table, site % 2, clusters=site))


@pytest.mark.slow
def test_the_anchor_is_doubted_when_half_of_the_columns_differ():
    rng, group = np.random.default_rng(0), np.arange(2000) % 2
    shifts = {f"y{j}": (-1) ** j * (0.5 + j / 10) * group for j in range(8)}
    table = measured(rng, scores(rng, group, d=1), FAMILIES, shifts=shifts)
    with pytest.warns(MTPCAWarning, match="doubtful anchor"):
        invariance(fitted(table, FAMILIES, 1), table, group)


@pytest.mark.filterwarnings("error:.*doubtful anchor")
def test_columns_at_the_edge_of_the_test_are_set_free_and_leave_the_anchor_undoubted(monkeypatch):
    """With only 44 men, three columns come and go in the search."""
    pbc, freed, variances = mtpca.datasets.load_pbc(), [], Search.variances
    monkeypatch.setattr(Search, "variances", lambda *given: freed.append(given[2]) or variances(*given))
    differs = invariance(mtpca.MTPCA(2).fit(pbc.drop(columns=["id", "sex"])), pbc, "sex").columns["differs"]
    assert differs.any() and set(np.flatnonzero(differs)) <= freed[-1]


def test_what_cannot_be_tested_is_named():
    rng, group = np.random.default_rng(0), np.arange(400) % 2
    table = measured(rng, scores(rng, group, d=1), FAMILIES)
    table["y4"] = table["y4"].mask(group == 1)
    fit = fitted(table, FAMILIES, 1)
    with pytest.warns(MTPCAWarning, match="'y4' cannot be tested"):
        columns = invariance(fit, table, group).columns
    assert columns["pvalue"].isna().tolist() == (columns.index == "y4").tolist()
    with pytest.raises(InputError, match=r"needs 10 rows\. Merge '2'"):
        invariance(fit, table, np.where(np.arange(400) < 5, 2, group))
    with pytest.raises(InputError, match="must be one column"):
        invariance(fit, table, pd.DataFrame({"a": group, "b": np.arange(400) % 3}))


def test_the_commands_give_what_python_gives(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, site = np.random.default_rng(0), np.arange(400) // 10
    table = measured(rng, scores(rng, site % 2, 0.8, site, 0.3, d=1), FAMILIES, shifts={"y0": site % 2})
    table = table.assign(arm=np.where(site % 2, "treated", "control"), site=site).round(4)
    table.to_csv("trial.csv", index=False)

    def run(line):
        result = CliRunner().invoke(main, line.split())
        assert result.exit_code == 0, result.output
        return result.stdout

    (fit := mtpca.MTPCA(1, FAMILIES | dict.fromkeys(["arm", "site"], "ignore")).fit(table)).save("model.nc")
    printed = json.loads(run("explain model.nc trial.csv --predictor arm --clusters site --json"))
    expected = mtpca.explain(fit, table, "arm", "site")
    assert printed["coefficients"][0]["upper"] == approx(expected.coefficients["upper"].item())
    assert "arm=treated:site" in run(
        "explain model.nc trial.csv --formula arm*site --table md --plots svg -o out"
    )
    assert "differ by arm: 'y0'" in run("invariance model.nc trial.csv --groups arm --plots svg -o out")
    assert {path.name for path in (tmp_path / "out").iterdir()} == {
        *("effects.csv", "shares.csv", "terms.csv", "effects-table.md", "effects.svg", "effects-biplot.svg"),
        *("invariance.csv", "means.csv", "shifts.csv", "curves-1.svg"),
    }
    refused = CliRunner().invoke(main, ["explain", "model.nc", "trial.csv", "--formula", "arm+(1|site)"])
    assert refused.exit_code == 2 and "--clusters" in refused.output
