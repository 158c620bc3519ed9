"""Outputs are whole or absent, never replace an input, and hold no formulas."""

import csv
import errno
import io
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from mtpca.io.reading import read_table
from mtpca.io.writing import atomic_directory, atomic_path, refuse_overwrite, write_csv
from mtpca.support.errors import InputError

FAILURES = [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space left"), InputError)]


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.is_file() and path.read_text() for path in folder.rglob("*")
    }


def test_file_appears_with_ordinary_permissions(tmp_path):
    (tmp_path / "plain").write_text("")
    with atomic_path(tmp_path / "out.csv") as path:
        path.write_text("new")
        assert not (tmp_path / "out.csv").exists()
    assert contents(tmp_path) == {"plain": "", "out.csv": "new"}
    assert (tmp_path / "out.csv").stat().st_mode == (tmp_path / "plain").stat().st_mode


@pytest.mark.parametrize(("failure", "raised"), FAILURES)
def test_failure_leaves_things_as_they_were(tmp_path, failure, raised):
    (tmp_path / "old").write_text("old")
    with pytest.raises(raised), atomic_path(tmp_path / "old") as path:
        path.write_text("half")
        raise failure
    for folder in (tmp_path, tmp_path / "a" / "b"):
        with pytest.raises(raised), atomic_directory(folder) as staging:
            (staging / "old").write_text("half")
            raise failure
    assert contents(tmp_path) == {"old": "old"}


def test_unusable_destinations(tmp_path):
    for path in (tmp_path, tmp_path / "absent" / "out.csv"):
        with pytest.raises(InputError, match=path.name), atomic_path(path):
            pass
    (tmp_path / "file").write_text("")
    with pytest.raises(InputError, match="file"), atomic_directory(tmp_path / "file"):
        pass


def test_folder_gains_files_and_keeps_others(tmp_path):
    for names in (["a", "b"], ["b", "sub/c"]):
        with atomic_directory(tmp_path / "out") as staging:
            for name in names:
                (staging / name).parent.mkdir(exist_ok=True)
                (staging / name).write_text(names[0])
    assert contents(tmp_path) == {
        "out": False,
        "out/a": "a",
        "out/b": "b",
        "out/sub": False,
        "out/sub/c": "b",
    }


def test_interrupted_move_is_undone(tmp_path, monkeypatch):
    (tmp_path / "a").write_text("old")
    replace = Path.replace

    def interrupted(source, target):
        if source.name == "c":
            raise KeyboardInterrupt
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt), atomic_directory(tmp_path) as staging:
        for name in "abc":
            (staging / name).write_text("new")
    assert contents(tmp_path) == {"a": "old"}


def test_input_is_never_an_output(tmp_path):
    (source := tmp_path / "in.csv").write_text("a")
    (tmp_path / "soft").symlink_to(source)
    (tmp_path / "hard").hardlink_to(source)
    for name in ("in.csv", "soft", "hard", "not-yet-made/../in.csv"):
        with pytest.raises(InputError, match="overwrite"):
            refuse_overwrite([tmp_path / name], [source])
    refuse_overwrite([tmp_path / "other", None, "-"], [source, "-"])


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-1+A1", "@SUM(A1)", " =1", "\t=1", "\r=1", "a;=1", "＝1"])
def test_text_cannot_run(text):
    frame = pd.DataFrame({text: [text], "level": pd.Categorical([text])}, index=pd.Index([text], name=text))
    write_csv(frame, stream := io.StringIO())
    for separator in ",;":
        cells = [
            cell for row in csv.reader(io.StringIO(stream.getvalue()), delimiter=separator) for cell in row
        ]
        assert not any(cell.strip().startswith(tuple("=+-@＝")) for cell in cells)
    assert frame.iloc[0, 0] == frame.index.name == text


def test_chunks_round_trip_exactly(tmp_path):
    frame = pd.DataFrame({"-x": [-0.1 - 0.2, 1e-300], "n": [-1, 2], "word": ["=é", "+"]}, index=["@a", "b"])
    write_csv((frame[:1], frame[1:]), tmp_path / "out.csv")
    assert_frame_equal(read_table(tmp_path / "out.csv"), frame, check_exact=True)


def test_numbers_among_text_stay_numbers():
    write_csv(pd.DataFrame({-1: [-2.5, "-3", None, "=x"], "n": 1}), stream := io.StringIO(), index=False)
    assert stream.getvalue() == "-1,n\n-2.5,1\n-3,1\n,1\n'=x,1\n"


@pytest.mark.skipif(not Path("/dev/fd").exists(), reason="needs names for open files")
def test_a_name_for_an_open_file_adds_to_it(tmp_path):
    """As `--out /dev/stdout >> log` does."""
    log, link = tmp_path / "log", tmp_path / "stdout"
    log.write_text("earlier\n")
    with log.open("a") as stream:
        link.symlink_to(f"/dev/fd/{stream.fileno()}")
        write_csv(pd.DataFrame({"a": [1]}), link, index=False)
        stream.write("later\n")
    assert log.read_text() == "earlier\na\n1\nlater\n"
