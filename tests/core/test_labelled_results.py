import re

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from simulate import TEN, labelled_frame, mixed_table

from mtpca import MTPCA


def test_the_dataset_holds_the_attributes_under_their_labels():
    frame = labelled_frame(200).set_axis([f"r{i}" for i in range(200)])
    fit = MTPCA(2, TEN).fit(frame)
    results = fit.to_xarray(frame)
    assert results.loadings.sel(variable="categorical=green", component="PC2") == fit.components_[1, 10]
    assert results.family.sel(variable="gamma") == "gamma"
    assert_allclose(results.scores.sel(observation="r7"), fit.transform(frame[7:8])[0])
    assert_allclose(results.explained_share, (fit.correlations_**2).sum(0))


def test_the_summary_shows_loadings_codings_and_what_was_left_out():
    fit = MTPCA(2, [*TEN, "ignore"], n_nonzero=6).fit(labelled_frame(200).assign(spare=1))
    lines = fit.summary().splitlines()
    assert lines[0] == "MTPCA: 2 sparse components of 200 rows and 10 columns, by the 'likelihood' method"
    rows = {line.split()[0]: line for line in reversed(lines) if line}
    shown = [[float(cell.strip("()")) for cell in rows[name].split()[1:3]] for name in TEN[:3]]
    assert_allclose(shown, fit.standardized_loadings_.T[:3], atol=5e-3)
    assert "bernoulli=yes" in rows
    assert sum(line.split()[:2] == ["variable", "PC1"] for line in lines) == 1
    assert [[family, family] for family in TEN] == [line.split() for line in lines[-12:-2]]
    assert f"PC1 {fit.explained_variance_[0]:#.4g}, PC2" in fit.summary()
    assert lines[-1] == "Left out: spare (ignored)."


def test_a_users_text_stays_text_in_a_notebook():
    frame = labelled_frame(200).rename(columns={"gamma": "<b>x</b>"}).assign(**{"<i>": 1})
    html = MTPCA(families={"<i>": "ignore"}).fit(frame)._repr_mimebundle_()["text/html"]
    assert "&lt;b&gt;x&lt;/b&gt;" in html
    assert "<b>" not in html
    assert "<i>" not in html


def test_a_wide_summary_keeps_to_the_best_explained_variables():
    fit = MTPCA().fit(pd.DataFrame(mixed_table(200, ["gaussian"] * 80)[0]).add_prefix("v"))
    shown = set(re.findall(r"^v\d+", fit.summary(), re.MULTILINE))
    assert shown == set(fit.variable_names_[np.argsort(fit.noise_variance_)[:60]])


def test_long_names_lose_their_middles_unless_that_confuses_them():
    question = "How much do you agree that {} is as good as it should be?"
    names = [question.format("the food"), question.format("the bed"), "a" * 60 + "z" * 60, "short"]
    summary = MTPCA(1).fit(pd.DataFrame(mixed_table(200, ["gaussian"] * 4)[0], columns=names)).summary()
    shown = {line[:41].strip() for line in summary.splitlines()[5:9]}
    assert shown == {"…food…", "…bed…", "a" * 20 + "…" + "z" * 20, "short"}
    assert names[2] in summary._repr_html_()
