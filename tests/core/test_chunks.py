"""`partial_fit`, streams and Dask give the fit of the whole table."""

import os
import signal
import tracemalloc
from functools import partial

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from simulate import FOUR, TEN, assert_same_fit, labelled_frame, mixed_table

from mtpca import MTPCA, InputError, MTPCAWarning
from mtpca.data.table.partitions import Stream

strict = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def late():
    """Gaps, levels that come late, and columns that start empty or constant."""
    frame = labelled_frame(1500, gaps=0.1)
    frame.loc[:999, "categorical"] = frame.categorical.replace("blue", "red")
    frame.loc[:699, "ordinal"] = frame.ordinal.replace("fair", "good")
    frame.loc[:499, ["bernoulli", "gaussian"]] = "yes", np.nan
    frame.loc[:299, "categorical"] = np.nan
    return frame


def pieces(table, size):
    return [table[start : start + size] for start in range(0, len(table), size)]


def in_chunks(estimator, table, size, weights=None):
    for i, piece in enumerate(pieces(table, size)):
        estimator.partial_fit(piece, sample_weight=None if weights is None else pieces(weights, size)[i])
    return estimator


@strict
@pytest.mark.parametrize("size", [37, 250, 1500])
def test_partial_fit_equals_fit(late, size):
    fit, whole = in_chunks(MTPCA(2, TEN), late, size), MTPCA(2, TEN, "moments").fit(late)
    assert_same_fit(fit, whole)
    assert fit.model_.schema == whole.model_.schema
    assert_allclose(fit.transform(late), whole.transform(late), atol=1e-5)


@strict
def test_partial_fit_infers_levels_from_all_chunks(late):
    frame = late[["gaussian", "bernoulli", "ordinal", "categorical", "lognormal", "negative_binomial"]]
    assert_same_fit(in_chunks(MTPCA(), frame, 250), MTPCA(method="moments").fit(frame))


@strict
def test_partial_fit_takes_single_rows():
    X = mixed_table(60, gaps=0.1)[0]
    assert_same_fit(in_chunks(MTPCA(2, TEN), X, 1), MTPCA(2, TEN, "moments").fit(X), 1e-5)


@pytest.mark.filterwarnings("ignore:.*binary pairs")
@pytest.mark.parametrize("method", ["paper", "moments"])
def test_partial_fit_with_weights_and_a_mean_of_a_billion(method, rng):
    families = FOUR * 3
    X, weights = mixed_table(900, families, gaps=0.1)[0], rng.integers(0, 4, 900)
    fit = in_chunks(MTPCA(2, families, method=method), X + 1e9 * (np.arange(12) == 0), 100, weights)
    whole = MTPCA(2, families, method=method).fit(X, sample_weight=weights)
    assert_allclose(fit.latent_covariance_, whole.latent_covariance_, atol=1e-5)
    assert fit.mean_[0] - 1e9 == pytest.approx(whole.mean_[0], abs=1e-5)
    assert fit.scale_[0] == pytest.approx(whole.scale_[0], rel=1e-6)


@strict
def test_partial_fit_continues_a_fit_and_may_be_read_between_chunks():
    frame = labelled_frame(900, gaps=0.1)
    fit = MTPCA(2, TEN).fit(frame[:300]).partial_fit(frame[300:600].iloc[:, ::-1])
    assert_same_fit(fit, MTPCA(2, TEN, "moments").fit(frame[:600]))
    assert_same_fit(fit.partial_fit(frame[600:]), MTPCA(2, TEN, "moments").fit(frame))


@pytest.mark.parametrize(("name", "value"), [("poisson", -1), ("bernoulli", "maybe"), ("gaussian", np.inf)])
def test_a_refused_chunk_leaves_the_fit_as_it_was(name, value):
    frame = labelled_frame(400)
    fit, bad = MTPCA(2, TEN).partial_fit(frame[:200]), frame[200:].copy()
    bad.loc[250, name] = value
    with pytest.raises(InputError, match=f"'{name}' holds {value!r} in row 250"):
        fit.partial_fit(bad)
    assert_same_fit(fit.partial_fit(frame[200:]), MTPCA(2, TEN, "moments").fit(frame))


def test_a_family_fixed_by_an_untypical_first_chunk_is_reported(rng):
    frame = pd.DataFrame(mixed_table(1000, ["gaussian"] * 4)[0])
    frame["cost"] = np.r_[rng.uniform(5, 9, 50), rng.lognormal(2, 1, 950)]
    with pytest.warns(MTPCAWarning, match="'cost' gaussian, and all rows would make it lognormal"):
        assert in_chunks(MTPCA(1), frame, 50).families_[4] == "gaussian"


def test_likelihood_says_that_it_needs_all_rows(late):
    estimator = MTPCA(method="likelihood")
    assert not hasattr(estimator, "partial_fit")
    with pytest.raises(InputError, match="reads the rows many times"):
        estimator.partial_fit(late)


@strict
def test_a_stream_equals_the_whole(late):
    assert_same_fit(MTPCA().fit(Stream(partial(pieces, late, 100), late.columns)), MTPCA().fit(late))


def test_a_stream_that_changes_is_refused(late):
    reads = iter([pieces(late, 500), pieces(late, 500)[:2]])
    with pytest.raises(InputError, match="changed between two passes"):
        MTPCA().fit(Stream(lambda: next(reads), late.columns))


@strict
def test_later_rows_of_a_long_table_still_settle_its_columns(late):
    """A declared table is first judged by its opening rows."""
    frame = late.assign(gaussian=late.gaussian.where(late.index > 1200), gamma=late.gamma.round() + 1)
    frame.loc[1400, ["exponential", "gamma"]] = 0, 0.5
    fit, backwards = MTPCA(2, TEN).fit(frame), MTPCA(2, TEN).fit(frame[::-1])
    assert fit.model_.schema == backwards.model_.schema
    assert_same_fit(fit, backwards)


@pytest.mark.slow
@pytest.mark.parametrize("families", [FOUR * 5, None], ids=["declared", "inferred"])
def test_memory_does_not_grow_with_the_rows(families, monkeypatch):
    monkeypatch.setattr("mtpca.support.threads.MAX_THREADS", 1)
    monkeypatch.setattr("mtpca.data.profiles.profile.SPAN_ROWS", 20_000)
    monkeypatch.setattr("mtpca.data.sample.SPAN_ROWS", 20_000)
    monkeypatch.setattr("mtpca.data.sample.TALLIED", 2)  # so that the shorter table fills the tally too
    X, peaks = mixed_table(200_000, FOUR * 5)[0], []
    for table in (X[:20_000], X):
        tracemalloc.start()
        scores = MTPCA(2, families).fit_transform(table)
        peaks.append(tracemalloc.get_traced_memory()[1] - scores.nbytes)
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def check_dask_frame(frame):
    lazy, whole = dd.from_pandas(frame, 11), MTPCA().fit(frame)
    fit = MTPCA().fit(lazy)
    assert_same_fit(fit, whole)
    scores = fit.transform(lazy)
    assert isinstance(scores, dd.DataFrame)
    expected = pd.DataFrame(whole.transform(frame), frame.index, whole.get_feature_names_out())
    pd.testing.assert_frame_equal(scores.compute(), expected, atol=1e-5, check_column_type=False)


def check_dask_array():
    X = mixed_table(1000, gaps=0.1)[0]
    lazy, whole = da.from_array(X, chunks=(170, 4)), MTPCA(2, TEN).fit(X)
    fit = MTPCA(2, TEN).fit(lazy)
    assert_same_fit(fit, whole)
    assert isinstance(fit.transform(lazy), da.Array)
    assert_allclose(fit.transform(lazy).compute(), whole.transform(X), atol=1e-5)


def test_dask_frames(late):
    check_dask_frame(late)


def test_dask_arrays():
    check_dask_array()


def test_dask_partitions_may_be_empty_or_of_unknown_length(late):
    lazy = dd.from_pandas(late.assign(kept=late.index >= 400), 10)
    lazy, kept = lazy[lazy.kept].drop(columns="kept"), late[400:]
    fit = MTPCA().fit(lazy)
    assert_same_fit(fit, MTPCA().fit(kept))
    assert_allclose(fit.transform(lazy).compute(), fit.transform(kept), atol=1e-9)
    numbers = ["gaussian", "lognormal", "gamma", "poisson", "negative_binomial"]
    array = lazy[numbers].to_dask_array()
    assert_allclose(MTPCA().fit_transform(array).compute(), MTPCA().fit_transform(kept[numbers]), atol=1e-5)


def test_dask_errors_name_the_cell_and_what_needs_memory_says_so(late):
    lazy = dd.from_pandas(late.assign(poisson=late.poisson.mask(late.index == 1234, -2)), 5)
    with pytest.raises(InputError, match="'poisson' holds -2 in row 1234"):
        MTPCA(2, TEN).fit(lazy)
    with pytest.raises(InputError, match="needs the rows in memory"):
        MTPCA().fit(late).to_xarray(lazy)


@pytest.fixture
def client():
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        yield client


@pytest.mark.slow
def test_dask_on_worker_processes(late, client):
    assert os.getpid() not in client.run(os.getpid).values()
    check_dask_frame(late)
    check_dask_array()


@pytest.mark.slow
def test_a_worker_killed_midway_changes_nothing(late, client, tmp_path):
    workers, marker = set(client.run(os.getpid).values()), tmp_path / "killed"

    def read(piece):
        if piece.index[0] == 700 and os.getpid() in workers and not marker.exists():
            marker.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return piece

    lazy = dd.from_pandas(late, 15)
    assert_same_fit(MTPCA().fit(lazy.map_partitions(read, meta=lazy._meta)), MTPCA().fit(late))
    assert int(marker.read_text()) in workers - set(client.run(os.getpid).values())
