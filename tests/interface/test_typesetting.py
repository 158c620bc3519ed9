"""Any table, in each format, and on a real page of LaTeX."""

import re
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest

import mtpca
from mtpca.results.typesetting import SHARE, Entry, Line, Sheet

QUESTION = "How much do you agree that thing {} is as good as it should be?"
SIGNS = [
    "CO₂",
    "TNF-α",
    "m²",
    "Δ weight ≥ 5 ℃",
    "Größe ± µg",
    "Łódź Gdańsk Wąsy",
    "Việt",
    "50% & {x}_$",
    "[x]",
]


def loadings(names, d, intervals):
    half = 0.1 if intervals else np.nan
    entries = [Entry(x, x - half, x + half, abs(x) > 0.3) for x in np.linspace(-0.7, -0.2, d + 1)]
    body = [Line(name, None, entries) for name in names]
    foot = [Line("Share explained", None, [*[Entry(0.3, 0.3 - half, 0.3 + half, form=SHARE)] * d, None])]
    headings = [*(f"PC{k + 1}" for k in range(d)), "communality"]
    return Sheet("Standardised loadings", headings, body, foot, ["A note of some length."] * 8, 0.3)


SHEETS = [
    loadings([QUESTION.format(j) for j in range(25)], 2, False),
    loadings([f"item {j}" for j in range(16)], 3, True),
    loadings([QUESTION.format(j).upper().replace(" ", "_") for j in range(6)], 8, True),
    loadings([*SIGNS, "W" * 70], 1, True),
    Sheet.of(
        pd.DataFrame({"reason": [QUESTION * 4] * 3, "remedy": QUESTION}, pd.Index(list("abc"))), "Words"
    ),
]


@pytest.fixture(scope="module")
def effects():
    index = pd.MultiIndex.from_product([["PC1"], ["age", "=1+1"]], names=["component", "predictor"])
    columns = {"estimate": [0.5, -1], "lower": [0.25, -3], "upper": [0.75, 1], "pvalue": [1e-9, 0.3174]}
    return pd.DataFrame(columns | {"rows": [10, 200], "kind": ["a<b", "=c"]}, index)


def test_a_frame_is_set_with_its_intervals_levels_and_words(effects, tmp_path):
    sheet = Sheet.of(effects, "Effects", ["A *note*."], ".2f")
    assert sheet.to_text().splitlines() == [
        "Effects:",
        "",
        "component             estimate  pvalue  rows  kind",
        "PC1",
        "  age       0.50  [0.25, 0.75]  <0.001    10  a<b",
        "  =1+1     -1.00 [-3.00, 1.00]   0.317   200  =c",
        "",
        "A *note*.",
    ]
    pd.testing.assert_frame_equal(sheet.to_frame(), effects, check_dtype=False)
    assert "&lt;0.001" in sheet.to_html() and "a&lt;b" in sheet.to_html()
    assert sheet.to_markdown().endswith("Effects. A \\*note\\*.\n")
    sheet.save(tmp_path / "effects.xlsx")
    row = openpyxl.load_workbook(tmp_path / "effects.xlsx").active[4]
    assert [cell.value for cell in row] == ["=1+1", -1, -3, 1, 0.3174, 200, "=c"]
    assert (row[0].data_type, row[-1].data_type, row[1].number_format) == ("s", "s", "0.00")


@pytest.mark.parametrize("sheet", SHEETS)
def test_printed_tables_fit_100_columns_and_lose_no_number(sheet):
    text = sheet.to_text()
    assert max(map(len, text.splitlines())) <= 100
    assert text.count("-0.70") == len(sheet.body) * (sheet.title != "Words")
    assert all(heading in text for heading in sheet.headings)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdfLaTeX")
@pytest.mark.parametrize("size", [10, 12])
def test_latex_tables_compile_and_stay_on_the_page(size, effects, tmp_path):
    tables = [sheet.to_latex() for sheet in [*SHEETS, Sheet.of(effects, "Effects")]]
    start = (
        f"\\documentclass[{size}pt]{{article}}\\usepackage{{booktabs,longtable,xcolor}}\\begin{{document}}\n"
    )
    (tmp_path / "paper.tex").write_text(start + "\\clearpage\n".join(tables) + "\\end{document}\n", "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "paper.tex"]
    for _ in range(2):  # a long table learns its widths in the first run
        log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace").stdout
    assert re.findall("^!.*|Overfull.*|Float too large.*", log, re.MULTILINE) == []
    assert "Output written" in log


def test_latex_sets_signs_by_command_and_names_the_letters_that_need_another_engine():
    text = loadings(SIGNS[:2], 1, False).to_latex()
    assert r"CO\textsubscript{2}" in text and r"TNF-$\alpha$" in text
    assert r"\={x}" in loadings(["x̄"], 1, False).to_latex()
    with pytest.warns(mtpca.MTPCAWarning, match="cannot set '胆'.*XeLaTeX"):
        assert "胆" in loadings(["胆"], 1, False).to_latex()
