import errno
import io
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import mtpca
from mtpca import MTPCA
from mtpca.cli import fitting, main, tables
from mtpca.support.remedies import spelling_flags

pytestmark = pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")
ZOO, PBC, VOTES = mtpca.datasets.load_zoo(), mtpca.datasets.load_pbc(), mtpca.datasets.load_votes()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MTPCA_DEBUG", "1")
    for home in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(home, str(tmp_path))
    for name, table in {"zoo": ZOO, "pbc": PBC, "votes": VOTES}.items():
        table.to_csv(f"{name}.csv", index=False)
    return tmp_path


@pytest.fixture
def no_report(monkeypatch):
    """The rows that the report was given. Drawing it is most of a small command's time."""
    given = []
    monkeypatch.setattr("mtpca.report.fit.write_fit_page", lambda fit, X, *_, **__: given.append(X))
    return given


def run(line, status=0, **options):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False, **options)
    assert result.exit_code == status, result.stderr
    return result


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def test_fit_writes_what_the_library_gives():
    Path("titled.csv").write_text("Animals <b>\n\n" + ZOO.to_csv(index=False))
    result = run("fit titled.csv --components 3 --ignore type --out a/b")
    with spelling_flags():
        fit = MTPCA(3, families={"type": "ignore"}).fit(ZOO)
        assert result.stdout == fit.summary() + "\n"
    assert result.stderr.startswith("Note: The column names are taken from line 3")
    assert sorted(path.name for path in Path("a/b").iterdir()) == sorted(fitting.FIT_FILES)
    scores = pd.read_csv("a/b/scores.csv", index_col="animal")
    assert scores.index.tolist() == ZOO["animal"].tolist()
    np.testing.assert_allclose(scores, fit.transform(ZOO), atol=1e-9)
    np.testing.assert_allclose(pd.read_csv("a/b/loadings.csv", index_col=0).T, fit.components_, atol=1e-9)
    assert "skipping &#39;Animals &lt;b&gt;&#39;" in Path("a/b/report.html").read_text("utf-8")
    assert run("transform a/b/model.nc titled.csv").stdout == Path("a/b/scores.csv").read_text()


@pytest.mark.parametrize(
    ("flags", "settings"),
    [
        ("--nonzero 5,3", {"n_nonzero": [5, 3]}),
        ("--penalty 0.1", {"penalty": 0.1}),
        ("--rotation promax -d 3", {"rotation": "promax", "n_components": 3}),
        ("--noise 0.5 --no-standardize", {"noise": 0.5, "standardize": False}),
        ("--method likelihood --noise shared", {"method": "likelihood", "noise": "shared"}),
        (
            "--method paper --family time=Exponential",
            {"method": "paper", "families": {"time": "exponential"}},
        ),
        ("--components auto --seed 4", {"n_components": "auto", "random_state": 4}),
    ],
)
def test_flags_reach_the_estimator(flags, settings):
    result = run(f"fit pbc.csv --json --quiet {flags}")
    found = json.loads(result.stdout, parse_constant=pytest.fail)
    np.testing.assert_allclose(found["loadings"], MTPCA(**settings).fit(PBC).components_.T, atol=1e-6)
    assert "'id'" in found["notes"][0]
    assert not result.stderr


def test_weights_count_as_repeated_rows():
    times = 1 + np.arange(len(VOTES)) % 3
    VOTES.assign(times=times).to_csv("weighted.csv", index=False)
    weighted = json.loads(run("fit weighted.csv --weights times --json").stdout)
    repeated = run("fit - --json", input=VOTES.loc[VOTES.index.repeat(times)].to_csv(index=False))
    np.testing.assert_allclose(weighted["loadings"], json.loads(repeated.stdout)["loadings"], atol=1e-6)


@pytest.mark.parametrize(
    ("table", "flags", "labels"),
    [
        (VOTES, "", list(range(1, 436))),
        (VOTES, "--labels party", VOTES["party"].tolist()),
        (PBC[::-1], "", PBC["id"].tolist()[::-1]),
        (PBC[::-1], "--ignore id", PBC["id"].tolist()[::-1]),
        (ZOO, "--ignore animal", ZOO["animal"].tolist()),
        (ZOO.rename(columns={"animal": ""}), "", ZOO["animal"].tolist()),
        (ZOO.assign(animal="=" + ZOO["animal"]), "", ("'=" + ZOO["animal"]).tolist()),
    ],
)
def test_scores_keep_the_rows_labels(table, flags, labels, no_report):
    table.to_csv("table.csv", index=False)
    run(f"fit table.csv --out results {flags}")
    assert pd.read_csv("results/scores.csv").iloc[:, 0].tolist() == labels
    run("transform results/model.nc table.csv --out scores.json")
    rows = json.loads(Path("scores.json").read_text())["data"]
    assert run("transform results/model.nc table.csv --json").stdout == Path("scores.json").read_text()
    assert [str(row[0]) for row in rows] == [str(label).removeprefix("'") for label in labels]


def test_a_spreadsheet_users_file_gives_the_clean_files_fit():
    saved = PBC.assign(sex=PBC["sex"].where(PBC.index % 3 > 0, PBC["sex"].str.upper() + " "))
    totals = PBC[["time", "chol", "copper"]].sum().to_frame().T
    text = "Liver trial\n\n" + pd.concat([saved, totals]).to_csv(
        sep=";", decimal=",", na_rep="n/a", index=False
    )
    found = json.loads(run("fit - --json", input=text.encode("utf-16")).stdout)
    np.testing.assert_allclose(found["loadings"], MTPCA().fit(PBC).components_.T, atol=1e-6)


def test_impute_changes_only_the_gaps():
    Path("original.csv").write_bytes((Path(mtpca.datasets.__file__).parent / "pbc.csv").read_bytes())
    fit = MTPCA().fit(PBC)
    fit.save("model.nc")
    run("impute model.nc original.csv --out full.csv")
    before, after = pd.read_csv("original.csv", dtype=str), pd.read_csv("full.csv", dtype=str)
    pd.testing.assert_frame_equal(after.where(before.notna()), before)
    pd.testing.assert_frame_equal(pd.read_csv("full.csv"), fit.impute(PBC), check_dtype=False)


def test_inspect_gives_families_reasons_and_gaps():
    found = json.loads(run("inspect pbc.csv --json --family time=gamma").stdout)
    columns = pd.DataFrame(found["columns"]).set_index("column")
    assert columns["gaps"].to_dict() == PBC.isna().sum().to_dict()
    assert columns.loc[["time", "sex", "bili"], "family"].tolist() == ["gamma", "bernoulli", "lognormal"]
    assert "'m' counts as 1" in run("inspect pbc.csv").stdout


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_streamed_file_gives_what_a_whole_one_does(suffix, monkeypatch, no_report):
    table = pd.concat([PBC.drop(columns="id")] * 6, ignore_index=True)
    table["site"] = np.repeat(["north", "south", "late"], len(table) // 3)
    getattr(table, f"to_{suffix}")(name := f"long.{suffix}", index=False)
    run(f"fit {name} --out whole")
    lines = [f"inspect {name}", f"impute whole/model.nc {name}"]
    whole = [run(line).stdout for line in lines]
    monkeypatch.setattr(tables, "CHUNK_CELLS", 20_000)
    monkeypatch.setattr(tables, "read_whole", None)
    run(f"fit {name} --out streamed")
    for output in ("scores.csv", "loadings.csv"):
        pd.testing.assert_frame_equal(
            pd.read_csv(f"streamed/{output}"), pd.read_csv(f"whole/{output}"), atol=1e-5
        )
    assert run(lines[0]).stdout == whole[0]
    pd.testing.assert_frame_equal(
        pd.read_csv(io.StringIO(run(lines[1]).stdout)), pd.read_csv(io.StringIO(whole[1]))
    )
    sample = no_report[1]
    assert len(sample) == sample.index.nunique() == 1000
    assert sample["age"].tolist() == table["age"][sample.index - 1].tolist()
    assert sample["site"].nunique() == 3


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit absent.csv", "No such file"),
        ("fti zoo.csv", "Did you mean 'fit'"),
        ("fit zoo.csv --ignore tpye", "Did you mean 'type'"),
        ("fit zoo.csv --family legs=poison", "Did you mean 'poisson'"),
        ("fit zoo.csv --family legs", "COLUMN=NAME"),
        ("fit zoo.csv --family legs=poisson --ignore legs", "two roles"),
        ("fit zoo.csv --family legs=bernoulli", "holds 0 in row 3,"),
        ("fit zoo.csv --method moment", "Did you mean 'moments'"),
        ("fit zoo.csv --method paper --noise column", "Use --noise shared, or --method moments"),
        ("fit zoo.csv --components 0", "from 1 up"),
        ("fit zoo.csv --components 99 --out new/results", "--components must be"),
        ("fit zoo.csv --nonzero 99", "--nonzero must"),
        ("fit zoo.csv --nonzero 2 --penalty 1", "Give --nonzero or --penalty"),
        ("fit zoo.csv --decimal x", "--decimal must be"),
        ("fit pbc.csv --weights chol", "holds nothing in row 14"),
        ("fit zoo.csv --weights type", "holds 'mammal' in row 1."),
        ("fit zoo.csv --out pbc.csv", "must name a folder"),
        ("fit scores.csv --out .", "would overwrite the input"),
        ("transform zoo.csv model.nc", "not an mtpca model"),
        ("transform model.nc pbc.csv --out zoo.csv", "lacks the column"),
        ("transform model.nc zoo.csv --out model.nc", "would overwrite the input"),
        ("impute model.nc zoo.csv --out ./zoo.csv", "would overwrite the input"),
        ("impute model.nc zoo.csv --out full.xlsx", "Use .csv"),
        ("impute model.nc zoo.csv --out=~/zoo.csv", "would overwrite the input"),
        ("fit ~$zoo.xlsx", "No such file"),
        ("transform ~old.nc zoo.csv", "No such file"),
        ("fit zoo.csv --ignore legs,type", "Repeat the flag"),
        ("fit zoo.csv --family type=ordinal", "'1 low', or declare it categorical"),
        ("transform model.nc zoo.csv --ignore tpye", "Did you mean 'type'"),
        ("transform model.nc scores.csv", "needs a column 'legs', and the table has 'Legs'"),
    ],
)
def test_bad_input_is_one_message_and_changes_nothing(line, message):
    MTPCA(method="moments").fit(ZOO).save("model.nc")
    ZOO.rename(columns={"legs": "Legs"}).to_csv("scores.csv")
    before = contents()
    result = run(line, status=2)
    assert message in result.stderr
    assert result.stderr.count("Error:") == 1
    assert not result.stdout
    assert contents() == before


@pytest.mark.parametrize(
    ("failure", "status", "message"),
    [
        (KeyboardInterrupt(), 130, "Interrupted"),
        (OSError(errno.ENOSPC, "No space"), 2, "'results': No space"),
    ],
)
def test_a_late_failure_leaves_earlier_results(failure, status, message, monkeypatch, no_report):
    run("fit votes.csv --out results")
    before = contents()

    def fail(*_, **__):
        raise failure

    monkeypatch.setattr("mtpca.report.fit.write_fit_page", fail)
    assert message in run("fit zoo.csv --out results", status).stderr
    assert contents() == before


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_being_terminated_leaves_no_partial_files(monkeypatch):
    before = contents()
    monkeypatch.setattr(
        "mtpca.report.fit.write_fit_page", lambda *_, **__: signal.raise_signal(signal.SIGTERM)
    )
    run("fit zoo.csv --out results", 143)
    assert contents() == before


@pytest.mark.skipif(os.name != "posix", reason="needs pipes")
def test_a_closed_pipe_ends_the_command_in_silence():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "mtpca", "inspect", "zoo.csv"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.skipif(os.name != "posix", reason="needs a shell")
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("impute model.nc - --out pbc.csv < pbc.csv", "would overwrite the input"),
        ("impute model.nc pbc.csv >> pbc.csv", "would overwrite the input"),
        ("inspect - <&- >&-", "It is empty"),
    ],
)
def test_what_a_shell_puts_behind_the_standard_streams(line, message):
    MTPCA().fit(PBC).save("model.nc")
    before = contents()
    done = subprocess.run(f"'{sys.executable}' -m mtpca {line}", shell=True, capture_output=True, text=True)
    assert done.returncode == 2
    assert message in done.stderr
    assert contents() == before


def test_help_and_a_plain_fit_import_nothing_heavy():
    script = (
        "import sys; from mtpca.cli import main\n"
        "for line in (['--help'], ['fit', 'zoo.csv']): main(line, standalone_mode=False)\n"
        "print({'pymc', 'arviz', 'matplotlib', 'xarray', 'jinja2', 'dask', 'h5py'} & set(sys.modules))"
    )
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "validate" in output
    assert output.splitlines()[-1] == "set()"


def test_every_public_name_loads():
    assert all(getattr(mtpca, name).__name__.endswith(name) for name in mtpca.__all__)
    assert run("--version").stdout == f"mtpca, version {mtpca.__version__}\n"


@pytest.mark.slow
def test_validate_writes_the_posterior_beside_the_fit():
    found = json.loads(
        run("validate zoo.csv --ignore type --draws 50 --chains 2 --json --out results").stdout
    )
    assert found["verdict"] in ("agrees", "differs", "inconclusive")
    assert {path.name for path in Path("results").iterdir()} == {*fitting.FIT_FILES, "posterior.nc"}
    assert found["verdict"] in Path("results/report.html").read_text("utf-8").lower()
