import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from mtpca import MTPCA, InputError, MTPCAWarning, select_sparsity

NAMES = ["$a_$", "_b", "<c>", *"defghij"]


@pytest.fixture(scope="module")
def table():
    """Two components of three columns each, and four columns of noise."""
    rng = np.random.default_rng(0)
    values = rng.standard_normal((600, 10))
    values[:, :6] += np.repeat(rng.normal(0, [2, 1.3], (600, 2)), 3, axis=1)
    return pd.DataFrame(values, columns=NAMES)


@pytest.fixture(scope="module")
def choice(table):
    return select_sparsity(table)


def test_finds_the_true_count_and_columns(choice):
    assert choice.n_nonzero == 3
    assert list(choice.criterion.index) == list(range(1, 11))
    kept = [list(row.index[row != 0]) for _, row in choice.path.xs(3, level="n_nonzero").iterrows()]
    assert kept == [NAMES[:3], NAMES[3:6]]


def test_path_holds_the_fits_themselves(table, choice):
    expected = MTPCA(n_nonzero=5).fit(table).components_
    np.testing.assert_allclose(choice.path.xs(5, level="n_nonzero"), expected, atol=1e-8)


def test_one_wild_count_does_not_excuse_too_few_loadings():
    rng = np.random.default_rng(0)
    z = rng.standard_normal(400)
    z[0] = 6
    counts = rng.poisson(np.exp(1 + 1.5 * z[:, None] * [1, 1, 1, 1, 0, 0]))
    assert select_sparsity(counts, [1, 2, 4], n_components=1, families="poisson").n_nonzero == 4


def test_chooses_the_dimension_too(table):
    choice = select_sparsity(table, [6, 3, 2], n_components="auto")
    assert choice.n_nonzero == 3
    assert list(choice.path.index.unique("component")) == ["PC1", "PC2"]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["moments", "likelihood"])
def test_is_the_same_in_two_processes(table, method):
    here, there = (select_sparsity(table, [2, 3], n_folds=2, method=method, n_jobs=n) for n in (1, 2))
    pd.testing.assert_frame_equal(here.criterion, there.criterion)
    pd.testing.assert_frame_equal(here.path, there.path)


def test_warns_when_there_is_no_structure(table):
    with pytest.warns(MTPCAWarning, match="no structure"):
        select_sparsity(table[NAMES[6:]], [1, 2], n_components=1)


def test_says_when_no_loading_can_be_spared(table):
    assert "Every sparser fit" in str(select_sparsity(table[NAMES[:3]], n_components=1))


def test_the_path_of_a_waiting_time_that_rises_with_the_rest_is_drawn_positive(table):
    waits = np.random.default_rng(0).exponential(np.exp(table["_b"] / 3))
    mixed = table[NAMES[:3]].assign(wait=waits)
    choice = select_sparsity(mixed, [4], n_components=1, families={"wait": "exponential"})
    drawn = {
        line.get_label(): line.get_ydata()[0] for line in choice.plot_loadings(Figure().subplots()).lines
    }
    assert choice.path["wait"].item() < 0 < min(drawn["wait (negated)"], drawn["<c>"])


def test_prints_and_plots_with_names_as_text(choice):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert str(choice).startswith("3 non-zero loadings")
    assert list(choice.plot(left).lines[0].get_ydata()) == list(choice.criterion["log_likelihood"])
    shown = {text.get_text() for text in choice.plot_loadings(right).get_legend().get_texts()}
    assert shown == {r"\$a_\$", " _b", "<c>"}
    figure.draw_without_rendering()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"candidates": []}, "must list"),
        ({"candidates": 3}, "must list"),
        ({"candidates": [2, 11]}, "from 1 to 10"),
        ({"n_folds": 1}, "n_folds"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"n_nonzero": 3}, "Drop n_nonzero"),
        ({"rotation": "varimax"}, "rotation"),
        ({"n_components": 0}, "n_components"),
        ({"n_components": "two"}, "n_components"),
    ],
)
def test_refuses_bad_arguments(table, arguments, message):
    with pytest.raises(InputError, match=message):
        select_sparsity(table, **arguments)
