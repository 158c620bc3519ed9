"""Covariates and survey designs on the command line, in the report and in plots."""

import json

import numpy as np
import pandas as pd
import pytest
from adjusted import ADJUSTED, Study, survey_table
from click.testing import CliRunner
from matplotlib.figure import Figure

import mtpca
from mtpca.cli import main

FLAGS = ["--covariate", "age", "--covariate", "site"]


def run(*arguments):
    result = CliRunner().invoke(main, ["fit", *map(str, arguments), "--json", "--quiet"])
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def test_a_survey_gives_the_intervals_that_python_gives(tmp_path):
    table = survey_table()
    table.to_csv(tmp_path / "survey.csv", index=False)
    design = [
        "--weights",
        "weight",
        "--weight-type",
        "sampling",
        "--strata",
        "stratum",
        "--clusters",
        "cluster",
    ]
    printed = run(tmp_path / "survey.csv", "-d", 1, *FLAGS, *design, "-o", tmp_path / "out")
    found = mtpca.intervals(mtpca.load(tmp_path / "out/model.nc"), table, "weight", "stratum", "cluster")
    written = pd.read_csv(tmp_path / "out/intervals.csv", index_col=0).loc["coefficients"]
    np.testing.assert_allclose(written.se, found.coefficients_se.to_numpy().ravel(), rtol=1e-4)
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "out/coefficients.csv", index_col=0), printed["coefficients"]
    )
    assert printed["variables"] == ["y0", "y1", "y2", "y3"]
    assert "Lines are 95% intervals" in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_file_in_chunks_gives_the_fit_of_the_whole_table(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    table = Study.random(rng, ["poisson", "gaussian"] * 4).draw(rng, 2500, size=0.5)
    table.to_csv(tmp_path / "counts.csv", index=False)
    arguments = [tmp_path / "counts.csv", *FLAGS, "--exposure", "effort", "--size-factor"]
    whole = run(*arguments)
    monkeypatch.setattr("mtpca.cli.tables.CHUNK_CELLS", 11_000)
    chunked = run(*arguments)
    np.testing.assert_allclose(chunked["coefficients"], whole["coefficients"], atol=1e-4)
    assert chunked["size_variance"] == pytest.approx(0.25, abs=0.05)


def test_the_plot_draws_each_interval():
    rng = np.random.default_rng(1)
    study = Study.random(rng, ["poisson", "bernoulli"] * 3)
    table = study.draw(rng, 400)
    fit = mtpca.MTPCA(1, study.families, **ADJUSTED).fit(table)
    found = mtpca.intervals(fit, table, n_groups=10)
    ax = mtpca.plots.coefficients(fit, "site=c", found, Figure().add_subplot())
    ends = np.array(ax.collections[0].get_segments())[:, :, 0]
    np.testing.assert_allclose(ends.T, [found.coefficients_lower[:, 2], found.coefficients_upper[:, 2]])
