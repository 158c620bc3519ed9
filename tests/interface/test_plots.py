import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.patches import FancyArrowPatch

import mtpca
from mtpca import MTPCA, InputError, plots
from mtpca.plots.components import loadings_size
from mtpca.plots.style import detached_axes


@pytest.fixture(scope="module")
def zoo():
    table = mtpca.datasets.load_zoo()
    return MTPCA(3, families={"type": "ignore"}).fit(table), table


def measurements(n, p):
    rng = np.random.default_rng(1)
    values = rng.normal(size=(n, 2)) @ rng.normal(size=(2, p)) + rng.normal(size=(n, p))
    return pd.DataFrame(values).add_prefix("variable ")


def assert_apart(ax, texts):
    FigureCanvasAgg(ax.figure).draw()
    boxes = [text.get_window_extent() for text in texts if text.get_visible()]
    assert not any(a.fully_overlaps(b) for a, b in itertools.combinations(boxes, 2))
    return len(boxes)


def test_scree_shows_the_correlation_spectrum_beyond_the_fit():
    table = measurements(300, 8)
    ax = plots.scree(MTPCA(2).fit(table))
    np.testing.assert_allclose(ax.lines[0].get_ydata(), np.linalg.eigvalsh(table.corr())[::-1], atol=1e-8)
    assert len(ax.lines[1].get_ydata()) == 2
    pyplot.close(ax.figure)


def test_an_exponential_column_is_drawn_the_way_its_values_go():
    table = measurements(500, 5)
    table["wait"] = np.random.default_rng(2).exponential(np.exp(table["variable 0"] / 2))
    fit = MTPCA(families={"wait": "exponential"}).fit(table)
    observed = np.array([np.corrcoef(score, np.log(table["wait"]))[0, 1] for score in fit.transform(table).T])
    k = np.abs(observed).argmax()
    ax = plots.loadings(fit, detached_axes())
    assert (
        np.sign(ax.images[0].get_array()[-1, k]) == np.sign(observed[k]) == -np.sign(fit.components_[k, -1])
    )
    assert ax.get_yticklabels()[-1].get_text() == "wait †"
    ax = plots.biplot(fit, table, ax=detached_axes())
    (label,) = [text for text in ax.texts if text.get_text() == "wait"]
    assert np.sign(label.xy[k]) == np.sign(observed[k])


def test_a_hundred_variables_stay_legible():
    table = measurements(300, 100)
    fit = MTPCA().fit(table)
    ax = plots.loadings(fit, detached_axes(loadings_size(fit)))
    assert assert_apart(ax, ax.get_yticklabels()) == 100
    small = plots.loadings(fit, detached_axes((5, 4)))
    assert f"the {assert_apart(small, small.get_yticklabels())} of 100" in small.get_xlabel()
    ax = plots.biplot(fit, table, ax=detached_axes())
    assert sum(isinstance(patch, FancyArrowPatch) for patch in ax.patches) == 15


def test_each_point_has_its_score_and_its_groups_colour(zoo):
    fit, table = zoo
    ax = plots.scores(fit, table, "type", (3, 1), ax=detached_axes())
    key = {handle.get_label(): tuple(handle.get_color()[:3]) for handle in ax.get_legend().legend_handles}
    expected = [
        (*xy, *key[kind]) for xy, kind in zip(fit.transform(table)[:, [2, 0]], table["type"], strict=True)
    ]
    drawn = np.column_stack([ax.collections[0].get_offsets(), ax.collections[0].get_facecolors()[:, :3]])
    np.testing.assert_allclose(sorted(drawn.tolist()), sorted(expected))
    assert (ax.get_xlabel(), ax.get_ylabel()) == tuple(
        f"PC{k + 1} ({fit.explained_variance_ratio_[k]:.1%})" for k in (2, 0)
    )


def test_labels_stand_at_their_rows_and_never_overlap(zoo):
    fit, table = zoo
    ax = plots.biplot(fit, table, labels=True, ax=detached_axes((7, 6)))
    assert assert_apart(ax, ax.texts) > 40
    (crab,) = [text for text in ax.texts if text.get_text() == "crab"]
    np.testing.assert_allclose(crab.xy, fit.transform(table[table["animal"] == "crab"])[0, :2], atol=1e-6)


@pytest.mark.parametrize("draw", [plots.scores, plots.biplot])
def test_one_component_and_many_rows_with_gaps_in_the_colour(draw):
    table = measurements(5000, 4)
    fit = MTPCA(1).fit(table)
    ax = draw(fit, table, np.where(np.arange(5000) % 9, table["variable 0"], np.nan), ax=detached_axes())
    points = ax.collections[0]
    np.testing.assert_allclose(np.sort(points.get_offsets()[:, 0]), np.sort(fit.transform(table)[:, 0]))
    assert points.get_rasterized()
    assert "missing" in ax.figure.axes[-1].get_ylabel()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"color": "tpye"}, "Did you mean 'type'"),
        ({"labels": ["a"]}, "each of the 101 rows"),
        ({"components": (0, 1)}, "from 1 to 3"),
    ],
)
def test_bad_arguments_are_explained(zoo, arguments, message):
    with pytest.raises(InputError, match=message):
        plots.scores(*zoo, **arguments)


def test_arrows_stay_within_the_dotted_line_when_components_correlate():
    rng = np.random.default_rng(3)
    traits = rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 1000)
    table = np.repeat(traits, 4, axis=1) + 0.3 * rng.normal(size=(1000, 8))
    fit = MTPCA(rotation="promax").fit(table)
    ax = plots.biplot(fit, table, ax=detached_axes())
    bound = ax.lines[-1]
    assert np.linalg.norm(fit.correlations_, axis=0).min() > 1  # so a circle would not hold them
    assert bound.get_path().contains_points([text.xy for text in ax.texts]).all()
    assert not bound.get_path().contains_points([1.2 * np.array(text.xy) for text in ax.texts]).any()


def test_named_rows_in_a_crowd_are_ringed():
    table = measurements(5000, 6)
    fit = MTPCA().fit(table)
    ax = plots.scores(fit, table, labels=True, ax=detached_axes())
    rows = [int(text.get_text()) for text in ax.texts]
    np.testing.assert_allclose(ax.collections[1].get_offsets(), fit.transform(table)[rows])
