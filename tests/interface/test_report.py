import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import mtpca
from mtpca import MTPCA
from mtpca.plots.style import detached_axes
from mtpca.report import Plot, Section, fit_conclusion, render

HOSTILE = ["<script>alert(1)</script>", "$x^{$ and $", "_{{7*7}}", '"><img src=x>', "胆固醇\x01"]


def one_trait(names, signs):
    rng = np.random.default_rng(1)
    return pd.DataFrame(rng.normal(size=(200, 1)) * signs + rng.normal(size=(200, len(names))), columns=names)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)


def test_the_report_stands_alone_and_keeps_names_as_text(tmp_path):
    table = one_trait(HOSTILE, np.ones(5)).assign(same=1, group=np.resize(HOSTILE, 200))
    with pytest.warns(mtpca.MTPCAWarning):
        fit = MTPCA().fit(table)
    figures = pyplot.get_fignums()
    mtpca.write_report(fit, table, tmp_path / "report.html")
    page = Page((tmp_path / "report.html").read_text("utf-8"))
    assert "script" not in page.tags
    assert all(link.startswith(("#", "data:image/svg+xml")) for link in page.links)
    assert {*HOSTILE, fit.model_.notes[0], f"{fit.components_[0, 0]:.3f}"} <= set(page.texts)
    images = [base64.b64decode(link.partition(",")[2]) for link in page.links if link.startswith("data")]
    for image in images[1:]:
        assert set(HOSTILE[1:4]) <= {text.strip() for text in ElementTree.fromstring(image).itertext()}
    assert len(images) == 5
    assert pyplot.get_fignums() == figures


def test_any_page_can_be_rendered():
    frame = pd.DataFrame({"<a>": [0.12345, np.nan]}, index=pd.Index(["x", "y"], name="row"))
    figure = detached_axes().figure
    page = Page(
        render("<t>", "first\nsecond", [Section("<h>", "<p>", frame, Plot(figure, "<c>"), Plot(figure, ""))])
    )
    shown = [text for text in page.texts if text.strip() and "{" not in text]
    assert shown[1:-1] == [
        "<t>",
        "first",
        "second",
        "<h>",
        "<h>",
        "<p>",
        "row",
        "<a>",
        "x",
        "0.123",
        "y",
        "<c>",
    ]


def test_the_conclusion_says_which_way_each_variable_goes():
    table = one_trait(["a", "عمر", "b" * 200, "unrelated", "wait"], [3, 1.5, -2, 0, 1])
    table["wait"] = np.random.default_rng(2).exponential(np.exp(-table["a"] / 3))
    line = fit_conclusion(MTPCA(1, {"wait": "exponential"}).fit(table)).splitlines()[2]
    assert line == f"PC1 rises with a, \u2068عمر\u2069; it falls with {'b' * 30}…{'b' * 29}, wait."


def test_a_name_cannot_reverse_its_sentence():
    assert "a rises" in render("title", "a\u202e rises", [])


def test_a_notebook_shows_a_fit_as_a_table_of_text():
    fit = MTPCA(1).fit(one_trait(HOSTILE[:4], np.ones(4)))
    page = Page(fit._repr_mimebundle_()["text/html"])
    assert "table" in page.tags
    assert not page.tags & {"script", "img"}
    assert {*HOSTILE[:4], f"{fit.standardized_loadings_[0, 0]:.2f}"} <= set(page.texts)
