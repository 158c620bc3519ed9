"""The likelihood, weights and results for each row, on streams, files in chunks and Dask."""

import json
import os
import re
import signal
import time

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from adjusted import ADJUSTED, MIXED, Study
from click.testing import CliRunner
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from simulate import FOUR, assert_same_fit, labelled_frame, mixed_table

import mtpca
from mtpca import MTPCA, InputError
from mtpca.cli import main, tables
from mtpca.data.table.partitions import Stream
from mtpca.fitting import likelihood
from mtpca.support import progress

pytestmark = pytest.mark.filterwarnings("error:.*converged", "ignore::mtpca.FindingWarning")
# The ascent stops within 1e-6 of the top for each row, which fixes a parameter to about the root of that.
CONVERGED = 2e-3


@pytest.fixture(scope="module")
def study():
    """Covariates, an exposure, a label, gaps, censored cells, and weights that are zero for many rows."""
    rng = np.random.default_rng(0)
    study = Study.random(rng, [*MIXED[:7], "categorical"])
    table = study.draw(rng, 600)
    table["y1"] = table.y1.mask(rng.random(600) < 0.1)
    limit = round(table.y4.quantile(0.2), 3)
    table["y4"] = table.y4.astype(str).mask(table.y4 < limit, f"<{limit}")
    weights = pd.Series(rng.lognormal(5, 0.5, 600) * (table.index >= 150))
    return table, weights, {"families": study.families, "weight_type": "sampling", **ADJUSTED}


@pytest.fixture
def reread(monkeypatch):
    """As of a long table. A short one is held in memory after its second pass."""
    for name, value in {"SHORT_CELLS": 0, "SAMPLE_CELLS": 0, "FEWEST_ROWS": 150}.items():
        monkeypatch.setattr(f"mtpca.fitting.corrected.{name}", value)


def assert_same_likelihood_fit(fit, whole):
    assert_same_fit(fit, whole, CONVERGED)
    assert_allclose(fit.coef_, whole.coef_, atol=CONVERGED)


def stream(table, size):
    return Stream(lambda: (table[i : i + size] for i in range(0, len(table), size)), table.columns)


@pytest.mark.usefixtures("reread")
def test_partitions_give_the_likelihood_fit_of_the_whole(study):
    table, weights, settings = study
    table = table.assign(w=weights)
    whole, streamed, lazy, moments = (
        MTPCA(2, method=method, **settings).fit(X, sample_weight="w")
        for method, X in [
            ("likelihood", table),
            ("likelihood", stream(table, 250)),
            ("likelihood", dd.from_pandas(table, 4)),
            ("moments", table),
        ]
    )
    assert_same_likelihood_fit(streamed, whole)
    assert_same_likelihood_fit(lazy, whole)
    assert np.abs(moments.latent_covariance_ - whole.latent_covariance_).max() > 10 * CONVERGED


@pytest.mark.slow
@pytest.mark.usefixtures("reread")
def test_a_sparse_fit_with_row_sizes_has_the_same_top_in_a_stream(study, monkeypatch):
    """That top is flat, so both ascents go further than usual."""
    monkeypatch.setattr("mtpca.fitting.likelihood.TOLERANCE", 1e-5)
    monkeypatch.setattr("mtpca.fitting.likelihood.ROW_TOLERANCE", 1e-8)
    table, weights, settings = study
    table, settings = table.assign(w=weights), settings | {"size_factor": True, "n_nonzero": 8}
    streamed, whole = (
        MTPCA(2, method="likelihood", **settings).fit(X, sample_weight="w")
        for X in (stream(table, 250), table)
    )
    assert_same_likelihood_fit(streamed, whole)


@pytest.mark.usefixtures("reread")
def test_a_table_that_changes_during_the_refinement_is_refused():
    table, lengths = labelled_frame(300), iter([300, 300, 300, 300, 200])
    with pytest.raises(InputError, match="changed between two passes"):
        MTPCA(method="likelihood").fit(Stream(lambda: [table[: next(lengths)]], table.columns))


def test_dask_weights_from_files(study, tmp_path):
    table, weights, settings = study
    dd.from_pandas(table.assign(w=weights), 6).to_parquet(tmp_path)
    lazy = dd.read_parquet(tmp_path)
    settings = settings | {"supplementary": "y0", "families": settings["families"] | {"y0": None}}
    fit = MTPCA(**settings).fit(lazy.drop(columns="w"), sample_weight=lazy.w)
    whole = MTPCA(**settings).fit(table, sample_weight=weights)
    assert_same_fit(fit, whole)
    pd.testing.assert_frame_equal(fit.supplementary_, whole.supplementary_, atol=1e-5)


@pytest.mark.usefixtures("reread")
def test_dask_arrays_take_weights_in_other_chunks_and_give_lazy_rows(rng, monkeypatch):
    # Weighted and repeated rows climb by different paths, so both must go on to the top.
    for name in ("TOLERANCE", "ROW_TOLERANCE"):
        monkeypatch.setattr(likelihood, name, getattr(likelihood, name) / 100)
    X, weights = mixed_table(400, FOUR * 2, gaps=0.1)[0], rng.integers(0, 4, 400)
    lazy, fit = da.from_array(X, chunks=(170, 3)), MTPCA(1, FOUR * 2, "likelihood")
    fit.fit(lazy, sample_weight=da.from_array(weights, 90))
    assert_same_likelihood_fit(fit, MTPCA(1, FOUR * 2, "likelihood").fit(X.repeat(weights, axis=0)))
    for method in (fit.impute, fit.score_samples, fit.standard_errors):
        assert method(lazy).shape == method(X).shape
        assert_allclose(method(lazy).compute(), method(X), atol=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda w: dd.from_pandas(w, 3), "has 3 partition"),
        (lambda w: dd.from_pandas(w[:-2], 2), "300 rows, and 299 weights"),
        (lambda w: dd.from_pandas(w[::-1], 2, sort=False), "another index"),
        (lambda w: dd.from_pandas(w.mask(w.index == 444, -1), 2), "-1.0 in row 444"),
        (lambda w: dd.from_pandas(w.to_frame("w"), 2), "of one dimension"),
        (lambda w: w, "or a Dask series or array"),
    ],
)
def test_weights_that_do_not_match_the_partitions_are_refused(study, change, message):
    table, weights, settings = study
    with pytest.raises(InputError, match=message):
        MTPCA(**settings).fit(dd.from_pandas(table, 2), sample_weight=change(weights))


def test_results_for_the_rows_of_a_dask_frame_are_lazy():
    table, reads = labelled_frame(300, gaps=0.1), []
    table["gaussian"] = table.gaussian.astype("string").mask(table.index == 290, "<0")
    fit, source = MTPCA().fit(table), dd.from_pandas(table, 4)
    lazy = source.map_partitions(
        lambda piece: reads.append(1) or piece[piece.index >= 100], meta=source._meta
    )
    filled, scored, errors = fit.impute(lazy), fit.score_samples(lazy), fit.standard_errors(lazy)
    assert not reads
    kept = lazy.compute(scheduler="sync")
    assert reads
    pd.testing.assert_frame_equal(filled.compute(), fit.impute(kept), atol=1e-5)
    assert filled.dtypes["gaussian"] == filled.partitions[1].compute().dtypes["gaussian"] == "float64"
    assert scored.compute().index.equals(kept.index)
    assert_allclose(scored.compute(), fit.score_samples(kept), atol=1e-5)
    assert_allclose(errors.compute(), fit.standard_errors(kept), atol=1e-5)


@pytest.mark.slow
def test_a_slow_pass_counts_its_partitions(monkeypatch, capsys):
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr(progress, "LOG_INTERVAL", 0)
    lazy = dd.from_pandas(labelled_frame(100), 2)
    # One ends well before the other, in either order and on any number of threads.
    slow = lazy.map_partitions(
        lambda rows: time.sleep(1.1 if rows.index[0] else 0.5) or rows, meta=lazy._meta
    )
    MTPCA().fit(slow)
    assert re.search("Reading partitions: .* 1/2 ", capsys.readouterr().err)


@pytest.mark.slow
@pytest.mark.usefixtures("reread")
def test_the_command_weighs_and_refines_a_file_in_chunks(study, tmp_path, monkeypatch):
    table, weights, _ = study
    table.assign(w=weights).to_csv(tmp_path / "long.csv", index=False)
    monkeypatch.chdir(tmp_path)
    plotted = []
    monkeypatch.setattr("mtpca.report.fit.write_fit_page", lambda fit, X, *_, **__: plotted.append(len(X)))

    def run(more):
        line = "fit long.csv --json --method likelihood --weights w --weight-type sampling --covariate age "
        result = CliRunner().invoke(main, (line + more).split(), catch_exceptions=False)
        assert result.exit_code == 0, result.stderr
        return json.loads(result.stdout)

    whole = run("--out whole")
    monkeypatch.setattr(tables, "CHUNK_CELLS", 3000)
    assert run("--intervals")["intervals"]
    monkeypatch.setattr(tables, "read_whole", lambda *_, **__: pytest.fail("The file was loaded."))
    chunked = run("--out chunked")
    assert (chunked["columns"], chunked["n_rows"]) == (whole["columns"], 450)
    assert_same_likelihood_fit(mtpca.load("chunked/model.nc"), mtpca.load("whole/model.nc"))
    assert any("Add --intervals" in note for note in chunked["notes"])
    assert plotted == [600, 600]


@pytest.mark.slow
@pytest.mark.usefixtures("reread")
def test_worker_processes_give_the_likelihood_fit_though_one_is_killed(study, tmp_path):
    table, weights, settings = study
    whole = MTPCA(2, method="likelihood", **settings).fit(table, sample_weight=weights)
    lazy, weights, log = dd.from_pandas(table, 4), dd.from_pandas(weights, 4), tmp_path / "reads"
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        workers = set(client.run(os.getpid).values())
        assert os.getpid() not in workers
        fit = MTPCA(2, method="likelihood", **settings).fit(lazy, sample_weight=weights)
        assert_same_likelihood_fit(fit, whole)

        def read(piece):
            if piece.index[0] == 300:
                with log.open("a") as file:
                    print(os.getpid(), file=file)
                # Three passes give the moments, so the seventh is well into the refinement.
                if len(log.read_text().split()) == 7 and os.getpid() in workers:
                    os.kill(os.getpid(), signal.SIGKILL)
            return piece

        fragile = lazy.map_partitions(read, meta=lazy._meta)
        again = MTPCA(2, method="likelihood", **settings).fit(fragile, sample_weight=weights)
        assert int(log.read_text().split()[6]) in workers - set(client.run(os.getpid).values())
    assert_same_fit(again, fit, 1e-9)
