"""The folder of `--out`: written whole or not at all, and with no earlier run's file left unmentioned."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import click

from mtpca.io.paths import user_path
from mtpca.io.writing import atomic_directory, is_input, refuse_overwrite
from mtpca.support.errors import InputError, warn

# Every file that a command may write beside a model: its name, and a pattern for its content. A user's own
# file may have the name, so both must match.
RESULTS = {
    r"model\.nc|posterior\.nc": rb"\x89HDF",
    r"report\.html": rb".*Written by mtpca",
    r"scores\.csv": rb"",
    r"(loadings|coefficients)\.csv": rb"variable,",
    r"intervals\.csv": rb"quantity,variable,term,",
    r"imputations\.csv": rb"\.imp,\.id,",
    r"(fit_indices|modification_indices|reliability)\.csv": rb"kind,c|component,omega,",
    r"(fit_indices|modification_indices|reliability)\.(md|tex)": rb".*(RMSEA|An index|Omega)",
    r"(fit_indices|modification_indices|reliability)\.xlsx": rb'.*<sheet [^>]*name="(table|loadings)"',
    r"table\.csv": rb"variable,level,",
    r"table\.md": rb"\| variable +\|.*Standardised loadings",
    r"table\.tex": rb"% Needs \\usepackage\{booktabs",
    r"table\.xlsx": rb'.*<sheet [^>]*name="loadings"',
    r"plots/paths\.(svg|pdf|png)": rb".*Matplotlib",
    r"plots/(scree|heatmap|circle|biplot|scores(-1-3)?|coefficients(-\d)?)\.(svg|pdf|png)": rb".*Matplotlib",
    r"(effects|shares|means)\.csv": rb"component,",
    r"(terms|invariance|shifts)\.csv": rb"term,statistic,|column,shift,|variable,",
    r"(effects|invariance)-table\.(csv|md|tex|xlsx)": rb"",
    r"(effects(-biplot)?|curves-\d+)\.(svg|pdf|png)": rb".*Matplotlib",
    r"effects-posterior\.nc": rb"\x89HDF",
}
# A folder within the results that holds another fit's files.
CENTRE = "posterior_fit"
_MOST_BYTES = 2**25

clean_flag = click.option(
    "--clean",
    is_flag=True,
    help="Remove the files of an earlier run that this one does not replace in --out.",
)


@contextmanager
def results_folder(
    out: str | None, names: tuple[str, ...], source: str, clean: bool = False
) -> Iterator[Path | None]:
    """Where to write `names`. Enter it before the work, so that a bad --out costs no wait."""
    if out is None:
        if clean:
            raise InputError("--clean tidies a folder of results. Name it with --out.")
        yield None
        return
    folder = user_path(out)
    refuse_overwrite([folder, *(folder / name for name in names)], [source])
    if out in ("", "-") or (folder.exists() and not folder.is_dir()):
        raise InputError(f"--out must name a folder for the results, and {out!r} is not one.")
    with atomic_directory(folder) as staging:
        yield staging
        # What lies beside a model is taken to be of that model.
        earlier = _results_in(folder) if (staging / "model.nc").exists() else []
        stale = [
            name for name in earlier if not (staging / name).exists() and not is_input(folder / name, source)
        ]
    if stale and clean:
        _remove(folder, stale)
        warn(f"Removed the files of an earlier run: {', '.join(stale)}.")
    elif stale:
        warn(
            f"{out!r} still holds files of an earlier run, which are not of this fit: {', '.join(stale)}. "
            "Add --clean to remove them."
        )


def _results_in(folder: Path) -> list[str]:
    found = []
    for root in (folder, folder / CENTRE):
        for path in sorted([*root.glob("*"), *root.glob("plots/*")]):
            name = path.relative_to(root).as_posix()
            start = next((start for names, start in RESULTS.items() if re.fullmatch(names, name)), None)
            if start is not None and path.is_file() and _begins(path, start):
                found.append(path.relative_to(folder).as_posix())
    return found


def _begins(path: Path, start: bytes) -> bool:
    try:
        file = zipfile.Path(path, "xl/workbook.xml") if path.suffix == ".xlsx" else path
        with file.open("rb") as stream:
            return re.match(start, stream.read(_MOST_BYTES), re.DOTALL) is not None
    except (OSError, zipfile.BadZipFile):
        return False


def _remove(folder: Path, names: list[str]) -> None:
    for name in names:
        try:
            (folder / name).unlink()
        except OSError as error:
            raise InputError(
                f"The results are written, but {name!r} cannot be removed: {error.strerror}."
            ) from None
        for parent in Path(name).parents[:-1]:
            with suppress(OSError):  # unless it still holds something
                (folder / parent).rmdir()
