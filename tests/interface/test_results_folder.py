import shutil

import pytest
from click.testing import CliRunner

import mtpca
from mtpca.cli import main
from mtpca.cli.fitting import FIT_FILES


def files_in(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")
def test_an_earlier_runs_files_are_named_and_only_ours_are_removed(tmp_path, monkeypatch):
    def fit(*flags):
        result = CliRunner().invoke(
            main, ["fit", "in.csv", "-d1", "-o", "out", *flags], catch_exceptions=False
        )
        assert result.exit_code == 0, result.stderr
        return result.stderr

    monkeypatch.chdir(tmp_path)
    mtpca.datasets.load_pbc()[["albumin", "bili", "ast", "copper", "age"]].to_csv("in.csv", index=False)
    tables = [f"--table={kind}" for kind in ("csv", "xlsx", "md", "tex")]
    plots = [f"--plots={kind}" for kind in ("svg", "pdf", "png")]
    assert "earlier run" not in fit("--covariate=age", "--intervals", "--indices", *tables, *plots)
    out = tmp_path / "out"
    shutil.copytree(out, tmp_path / "copy")
    (tmp_path / "copy").rename(out / "posterior_fit")
    shutil.copy(out / "model.nc", out / "posterior.nc")
    own = {"notes.txt", "table.csv", "plots/mine.png"}
    for name in own:
        (out / name).write_text("mine")
    before, kept = files_in(out), {*FIT_FILES, *own}

    monkeypatch.setattr("mtpca.report.fit.write_fit_page", lambda fit, X, path, *_, **__: path.touch())
    named = fit().partition("not of this fit: ")[2].partition(". Add --clean")[0]
    assert set(named.split(", ")) == before - kept and files_in(out) == before
    assert "Removed" in fit("--clean")
    assert files_in(out) == kept and not (out / "posterior_fit").exists()
