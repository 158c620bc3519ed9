import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from scipy.stats import multivariate_normal, norm

from mtpca import MTPCA, InputError, MTPCAWarning
from mtpca.analysis.selection.dimension import RULES, select_components
from mtpca.analysis.selection.folds import INTEGRATION_POINTS
from mtpca.cli import main
from mtpca.model.inference.integration import log_likelihood


def gaussian_table(loadings, noise, n_rows, seed=0):
    rng = np.random.default_rng(seed)
    shared = rng.standard_normal((n_rows, loadings.shape[1])) @ loadings.T
    return shared + noise * rng.standard_normal(shared.shape)


@pytest.fixture(scope="module")
def two_blocks():
    return gaussian_table(np.repeat([[1.0, 0], [0, 0.8]], 4, axis=0), 0.8, 400)


@pytest.mark.parametrize("rule", ["ladle", "parallel"])
def test_unequal_noise_in_a_long_table_is_no_component(rule):
    table = gaussian_table(np.ones((10, 1)), np.geomspace(0.2, 5, 10), 50_000)
    assert select_components(table, rule, n_resamples=30).n_components == 1


@pytest.mark.parametrize("rule", ["ladle", "parallel"])
def test_strong_labels_in_a_long_table_add_no_component(study, rule):
    table, families, *_ = study.Design((80, 40), ["categorical"], 20_000, 10).draw(0)
    assert select_components(table, rule, families=families, n_resamples=30).n_components == 2


def test_finds_a_component_whose_eigenvalue_is_under_one():
    loadings = np.column_stack([np.ones(12), 0.2 * (-1) ** np.arange(12)])
    choice = select_components(gaussian_table(loadings, 0.4, 2000), "parallel")
    assert choice.eigenvalues[1] < 1
    assert choice.n_components == 2


def test_columns_never_seen_together_add_no_component():
    table = gaussian_table(np.ones((12, 1)), 1, 3000)
    table[:1500, :4] = table[1500:, 8:] = np.nan
    assert select_components(table, "parallel").n_components == 1


def test_scree_and_kaiser_of_gaussian_columns_are_those_of_their_correlations(two_blocks):
    expected = np.linalg.eigvalsh(np.corrcoef(two_blocks.T))[::-1]
    choice = select_components(two_blocks, "kaiser")
    np.testing.assert_allclose(choice.eigenvalues, expected)
    assert choice.n_components == (expected > 1).sum()


@pytest.mark.parametrize("shape", [(100, 10), (40, 120)])
def test_threshold_is_just_above_the_simulated_percentile(shape):
    rng = np.random.default_rng(0)
    largest = [np.linalg.eigvalsh(np.corrcoef(rng.standard_normal(shape).T))[-1] - 1 for _ in range(200)]
    choice = select_components(gaussian_table(np.ones((shape[1], 1)), 1, shape[0]), "parallel")
    assert 1 < choice.criterion["threshold"][0] / np.quantile(largest, 0.95) < 1.25


def test_held_out_likelihood_is_that_of_the_true_normal_density(two_blocks):
    loadings = np.repeat([[1.0, 0], [0, 0.8]], 4, axis=0)
    truth = multivariate_normal(cov=loadings @ loadings.T + 0.64 * np.eye(8)).logpdf(two_blocks).mean()
    # Estimating 31 parameters from 320 rows costs about 0.05 a row.
    assert -0.15 < select_components(two_blocks, "cv").criterion["log_likelihood"][2] - truth < 0


def test_the_folds_few_points_match_a_plain_grid_on_strong_binary_columns(study):
    table, families, *_ = study.Design((20, 12), ["bernoulli"], 1000, 8).draw(0)
    fit = MTPCA(2, families).fit(table)
    z = np.stack(np.meshgrid(*[np.linspace(-6, 6, 121)] * 2), axis=-1).reshape(-1, 2)
    w = fit.mean_ + z * np.sqrt(fit.explained_variance_) @ fit.components_
    log_joint = table.to_numpy() @ norm.logcdf(w).T + (1 - table.to_numpy()) @ norm.logcdf(-w).T
    exact = np.log(np.exp(log_joint) @ norm.pdf(z).prod(1) * 0.1**2)
    model = fit.model_
    found = log_likelihood(model.solution.parameters, model.encode(table).chunk, INTEGRATION_POINTS)
    assert abs((found - exact).mean()) < 0.005


@pytest.mark.parametrize("rule", RULES)
def test_says_when_there_is_no_structure(study, rule):
    table, families, *_ = study.Design((), n_rows=500).draw(0)
    with pytest.warns(MTPCAWarning, match="no structure"):
        choice = select_components(table, rule, families=families)
    assert choice.n_components == 0
    assert "no structure" in str(choice)


@pytest.mark.parametrize("n_columns", [1, 6])
def test_auto_keeps_one_component_of_noise_and_warns(n_columns):
    with pytest.warns(MTPCAWarning) as caught:
        fit = MTPCA("auto").fit(np.random.default_rng(0).standard_normal((200, n_columns)))
    assert fit.n_components_ == 1
    assert any("no structure" in str(warning.message) for warning in caught)


@pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")
@pytest.mark.parametrize("method", ["moments", "paper"])
def test_auto_is_the_same_in_memory_and_in_pieces(study, method):
    table, families, *_ = study.Design(method=method).draw(0)
    pieces = MTPCA("auto", families, method).partial_fit(table[:700]).partial_fit(table[700:])
    assert pieces.n_components_ == MTPCA("auto", families, method).fit(table).n_components_ == 3


@pytest.mark.parametrize("rule", RULES)
def test_a_weight_counts_as_repeated_rows(study, rule):
    table = study.Design((20, 12), ["bernoulli"], 3000, 8).draw(0).table
    counted = table.value_counts().reset_index()
    quick = {"n_resamples": 30, "method": "moments"}
    weighted = select_components(counted[table.columns], rule, sample_weight=counted["count"], **quick)
    repeated = select_components(table, rule, **quick)
    assert weighted.n_components == repeated.n_components == 2
    np.testing.assert_allclose(weighted.eigenvalues, repeated.eigenvalues, atol=1e-8)
    np.testing.assert_allclose(weighted.criterion[:3], repeated.criterion[:3], atol=0.02)


def test_repeats_without_a_seed_and_varies_with_one(two_blocks):
    first, again, other = (
        select_components(two_blocks, n_resamples=10, random_state=seed) for seed in (None, None, 1)
    )
    pd.testing.assert_frame_equal(first.criterion, again.criterion)
    assert not first.criterion.equals(other.criterion)


@pytest.mark.parametrize("rule", RULES)
def test_warns_when_the_search_is_cut_short(two_blocks, rule):
    with pytest.warns(MTPCAWarning, match="max_components = 1"):
        assert select_components(two_blocks, rule, max_components=1, n_resamples=10).n_components == 1


@pytest.mark.parametrize("rule", RULES)
def test_prints_and_plots_its_choice(two_blocks, rule):
    choice, ax = select_components(two_blocks, rule, n_resamples=10), Figure().subplots()
    assert [line.split()[0] for line in str(choice).splitlines() if line.endswith("chosen")] == ["2"]
    assert "<table" in choice._repr_html_()
    assert choice.plot(ax) is ax
    assert ax.lines[-1].get_xdata()[0] == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rule": "laddle"}, "Did you mean 'ladle'"),
        ({"familes": "gaussian"}, "Did you mean 'families'"),
        ({"n_components": 3}, "max_components"),
        ({"max_components": 0}, "max_components"),
        ({"n_resamples": 1.5}, "n_resamples"),
        ({"rule": "cv", "n_folds": 401}, "too few"),
    ],
)
def test_refuses_bad_arguments(two_blocks, arguments, message):
    with pytest.raises(InputError, match=message):
        select_components(two_blocks, **arguments)


def visits(rng, n_clusters, size, d, icc=0.6, p=16):
    """Each column's own noise is partly the cluster's, as when people are measured again."""
    cluster = np.arange(n_clusters * size) // size
    noise = rng.normal(0, icc**0.5, (n_clusters, p))[cluster]
    noise += rng.normal(0, (1 - icc) ** 0.5, noise.shape)
    loadings = (np.arange(p) % max(d, 1) == np.arange(d)[:, None]) * 0.8
    values = rng.standard_normal((len(cluster), d)) @ loadings + noise
    return pd.DataFrame(values).add_prefix("x").assign(person=cluster)


@pytest.mark.parametrize("rule", ["parallel", "ladle", "cv"])
def test_rows_of_one_cluster_are_not_new_evidence(rule):
    table = visits(np.random.default_rng(0), 25, 24, d=2)
    assert select_components(table.drop(columns="person"), "parallel").n_components > 2
    options = {"n_resamples": 20, "method": "moments", "families": "gaussian"}
    assert select_components(table, rule, clusters="person", **options).n_components == 2


@pytest.mark.filterwarnings("ignore:The table shows no structure")
def test_clustered_noise_seldom_passes_for_a_component():
    rng = np.random.default_rng(0)
    tables = (visits(rng, 15, 10, d=0, p=10) for _ in range(20))
    found = [select_components(table, "parallel", clusters="person").n_components for table in tables]
    assert np.count_nonzero(found) <= 3
    with pytest.raises(InputError, match="too few"):
        select_components(visits(rng, 3, 50, d=1), clusters="person")


def test_the_command_chooses_by_its_clusters(tmp_path):
    visits(np.random.default_rng(0), 25, 24, d=2).to_csv(file := tmp_path / "visits.csv", index=False)
    flags = ["--components", "auto", "--method", "moments", "--clusters", "person"]
    assert "2 components of 600 rows" in CliRunner().invoke(main, ["fit", str(file), *flags]).stdout
