"""The table that a paper prints, in each format, and the plots and words that go with it."""

import json
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.patches import Ellipse

import mtpca
from mtpca import MTPCA, InputError, plots
from mtpca.cli import main
from mtpca.plots.style import detached_axes

HOSTILE = ["=1+1", "a|b *c* <i>", r"50% & \input{x}_$", "[x]\ny"]


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    z = rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], 2000)
    frame = pd.DataFrame(
        z[:, [1, 0, 1, 0, 0, 1, 0]] * [0.8, 1, 1.3, -3, 2, 0.5, 1.4] + rng.normal(size=(2000, 7)),
        columns=[*HOSTILE, "e", "f", "g"],
    )
    return frame.assign(
        kind=np.array(["@u", "v", "w"])[(z[:, :1] * [1.2, 0, -1] + rng.gumbel(size=(2000, 3))).argmax(1)]
    )


@pytest.fixture(scope="module")
def fit(table):
    return MTPCA(2, rotation="oblimin").fit(table)


def test_rows_are_sorted_by_component_and_a_label_keeps_its_levels(fit):
    frame = mtpca.loadings_table(fit).to_frame()
    names = [HOSTILE[3], "e", "g", HOSTILE[1], *["kind"] * 4, HOSTILE[2], HOSTILE[0], "f"]
    assert list(frame.index.get_level_values(0)) == [
        *names,
        "Share explained",
        "Cumulative",
        "Correlation with PC2",
    ]
    assert list(frame.index.get_level_values(1)[4:8]) in (["", "w", "v", "@u"], ["", "@u", "v", "w"])
    np.testing.assert_allclose(
        frame.iloc[7 if frame.index[7][1] == "w" else 5, :2], fit.standardized_loadings_[:, -1]
    )
    assert frame.iloc[4, 2] == pytest.approx(fit.communalities_[-3:].mean())
    np.testing.assert_allclose(frame.iloc[-3, :2], fit.explained_variance_ratio_)
    assert frame.iloc[-1, 0] == fit.component_correlation_[0, 1]


def test_the_summary_and_the_report_lead_with_it(fit, table, tmp_path):
    assert fit.summary().partition("\n\n")[2].startswith(str(mtpca.loadings_table(fit)))
    mtpca.write_report(fit, table, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert re.findall("<h2>(.*)</h2>", page)[0] == "Standardised loadings"
    assert "&lt;i&gt;" in page and "<i>" not in page
    assert f"<strong>{fit.standardized_loadings_[1, 0]:.2f}</strong>" in page
    assert "Heinonen, L. and Virta, J. (2026)" in page


def test_names_stay_text_in_every_format(fit, tmp_path):
    sheet = mtpca.loadings_table(fit)
    for ending in ("csv", "xlsx", "md", "tex"):
        sheet.save(tmp_path / f"table.{ending}")
    read = pd.read_csv(tmp_path / "table.csv")
    assert {"'=1+1", "'@u"} <= {*read["variable"], *read["level"]}
    np.testing.assert_allclose(read.iloc[:, 2:], sheet.to_frame())
    rows = {row[0].value: row for row in openpyxl.load_workbook(tmp_path / "table.xlsx").active}
    assert rows["=1+1"][0].data_type == "s"
    assert [cell.value for cell in rows["=1+1"][1:3]] == pytest.approx(fit.standardized_loadings_[:, 0])
    assert rows["=1+1"][1].font.color.rgb == "FF767676" != rows["=1+1"][2].font.color.rgb
    markdown, latex = ((tmp_path / name).read_text("utf-8") for name in ("table.md", "table.tex"))
    assert r"a\|b \*c\* \<i\>" in markdown
    assert {len(re.findall(r"(?<!\\)\|", line)) for line in markdown.partition("\n\n")[0].splitlines()} == {5}
    assert r"50\% \& \textbackslash{}input\{x\}\_\$ & \textcolor{gray}" in latex
    assert "\n{[}x{]} y & " in latex
    with pytest.raises(InputError, match="'xlsx'"):
        sheet.save(tmp_path / "table.docx")


def test_intervals_stand_beside_their_own_fits_estimates(fit, table):
    pattern, axes = fit.standardized_loadings_.T, ("variable", "component")
    ends = {"": 0, "_lower": -0.1, "_upper": 0.2}
    intervals = xr.Dataset(
        {f"standardized_loadings{end}": (axes, pattern + step) for end, step in ends.items()},
        attrs={"level": 0.9},
    )
    sheet, x = mtpca.loadings_table(fit, intervals), pattern[0, 1]
    assert f"**{x:.2f}** [{x - 0.1:.2f}, {x + 0.2:.2f}]" in sheet.to_markdown()
    assert "cover 90%" in str(sheet)
    assert sheet.to_frame()["PC2_upper"]["=1+1", ""] == x + 0.2
    with pytest.raises(InputError, match="another fit"):
        mtpca.loadings_table(MTPCA(2).fit(table), intervals)


def test_contributions_are_shares_of_the_squared_loadings(table):
    fit = MTPCA(2, rotation="varimax").fit(table)
    np.testing.assert_allclose(fit.contributions_.sum(1), 1)
    np.testing.assert_allclose(
        fit.contributions_[:, 0], fit.standardized_loadings_[:, 0] ** 2 / 8 / fit.explained_variance_ratio_
    )


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        (
            {"rotation": "oblimin"},
            ["8 variables in 2,000 rows", "7 as Gaussian and 1 as nominal", "quartimin"],
        ),
        ({"n_nonzero": [4, 3], "noise": 0.5}, ["4 and 3 non-zero", "fixed at 0.5"]),
        ({"n_components": "auto", "standardize": False}, ["Parallel analysis kept 2", "own units"]),
    ],
)
def test_the_methods_paragraph_follows_the_settings(table, settings, said):
    paragraph = mtpca.methods_paragraph(MTPCA(**settings).fit(table))
    assert [words for words in said if words not in paragraph] == []


@pytest.mark.parametrize(("method", "said"), [("auto", "at random"), ("moments", "completely at random")])
def test_the_methods_paragraph_gives_the_missing_values_and_what_it_assumes_of_them(method, said, tmp_path):
    X = mtpca.datasets.load_pbc()[["albumin", "bili", "chol", "copper", "status"]]
    MTPCA(1, {"status": "categorical"}, method).fit(X.reindex(range(450))).save(tmp_path / "model.nc")
    paragraph = mtpca.methods_paragraph(mtpca.load(tmp_path / "model.nc"))
    assert f"({X.isna().mean(axis=None):.1%}) as missing {said}." in paragraph
    assert "missing" not in mtpca.methods_paragraph(MTPCA(1, method=method).fit(X.dropna()))


def test_the_methods_paragraph_tells_of_roles_and_survey_weights(table):
    fit = MTPCA(covariates=["e"], supplementary=["f", "kind"], weight_type="sampling")
    paragraph = mtpca.methods_paragraph(fit.fit(table, sample_weight=np.resize([1, 2], len(table))))
    assert "adjusted for e. Rows had sampling weights. We treated f and kind as supplementary" in paragraph


def test_the_circle_and_the_heat_map_show_the_standardised_numbers(fit):
    ax = plots.circle(fit, ax=detached_axes())
    (label,) = [text for text in ax.texts if text.get_text() == "e"]
    np.testing.assert_allclose(label.xy, fit.correlations_[:, 4])
    assert ax.get_ylabel() == f"PC2 ({fit.explained_variance_ratio_[1]:.1%})"
    cells = plots.heatmap(fit, detached_axes()).images[0].get_array()
    np.testing.assert_allclose(cells, mtpca.loadings_table(fit).to_frame().iloc[:-3, :2].dropna())


def test_an_ellipse_holds_95_percent_of_its_group(fit, table):
    groups = np.resize(["a", "b"], len(table))
    ax = plots.scores(fit, table, groups, ax=detached_axes(), ellipses=True)
    first, _ = [patch for patch in ax.patches if isinstance(patch, Ellipse)]
    points = first.get_patch_transform().inverted().transform(fit.transform(table)[groups == "a"])
    assert (np.linalg.norm(points, axis=1) < 1).mean() == pytest.approx(0.95, abs=0.02)
    with pytest.raises(InputError, match="groups"):
        plots.scores(fit, table, "e", ellipses=True)


def test_a_hundred_long_questions_stay_distinct():
    rng = np.random.default_rng(1)
    names = [f"How much do you agree that thing {j} is as good as it should be?" for j in range(100)]
    values = rng.normal(size=(300, 2)) @ rng.normal(size=(2, 100)) + rng.normal(size=(300, 100))
    fit = MTPCA().fit(pd.DataFrame(values, columns=names))
    assert (
        len({text.get_text() for text in plots.heatmap(fit, detached_axes((6, 17))).get_yticklabels()}) == 100
    )
    ax = plots.circle(fit, ax=detached_axes((6, 6)))
    FigureCanvasAgg(ax.figure).draw()
    assert len({text.get_text() for text in ax.texts if text.get_visible()}) > 20


@pytest.mark.slow
def test_the_command_writes_tables_plots_and_row_quality(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    votes = mtpca.datasets.load_votes()
    votes.to_csv("votes.csv", index=False)

    def run(line):
        return CliRunner().invoke(main, line.split(), catch_exceptions=False)

    printed = json.loads(
        run("fit votes.csv --rotation oblimin --table md --plots svg --plots pdf -o out --json").stdout
    )
    fit = mtpca.load("out/model.nc")
    assert printed["residual_correlations"]["rms"] == mtpca.residual_correlations(fit).rms
    assert (tmp_path / "out/table.md").read_text("utf-8") == mtpca.loadings_table(fit).to_markdown()
    assert f"PC1 ({fit.explained_variance_ratio_[0]:.1%})" in (tmp_path / "out/plots/circle.svg").read_text(
        "utf-8"
    )
    assert (tmp_path / "out/plots/heatmap.pdf").read_bytes().startswith(b"%PDF")
    run("transform out/model.nc votes.csv --quality -o rows.csv")
    np.testing.assert_allclose(pd.read_csv("rows.csv")["cos2"], mtpca.row_quality(fit, votes)["cos2"])
    assert "--out" in run("fit votes.csv --table csv").stderr
