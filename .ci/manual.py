"""MkDocs hooks. They add the pages that are not in docs/, so that the Markdown's links work on the site too.

Those are the README, any other file of the repository that a page links to, and the reference.
"""

import inspect
import os
import re
from importlib import import_module
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
DOCS, README = ROOT / "docs", ROOT / "README.md"
LINK = re.compile(r"(?<=\]\()(?!https?:|#)[^)#\s]+")
MODULES = ("mtpca", "mtpca.plots", "mtpca.datasets", "bayes", "bayes.plots")
# Classes that public functions return, and that have no public name themselves.
RESULTS = {
    "mtpca": (
        "mtpca.analysis.selection.choices.DimensionChoice",
        "mtpca.analysis.selection.choices.SparsityChoice",
        "mtpca.analysis.loadings_table.LoadingsTable",
        "mtpca.results.misfit.ResidualCorrelations",
        "mtpca.fitting.sparse.SparseComponents",
    )
}


def address(path: Path) -> str:
    """Where a file of the repository is on the site."""
    if path == README:
        return "index.md"
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return f"repository/{path.relative_to(ROOT).as_posix().replace('/', '-').removesuffix('.md')}.md"


def as_page(path: Path) -> str:
    text = path.read_text("utf-8")
    if path.suffix == ".md":
        return text
    language = "python" if path.suffix == ".py" else "text"
    return f"# `{path.relative_to(ROOT).as_posix()}`\n\n````{language}\n{text}````\n"


def entry(heading: str, found: type) -> str:
    """A function, or a class with those of its methods that have an example."""
    methods = [
        name
        for name, method in inspect.getmembers(found, inspect.isfunction)
        if method.__module__.startswith(MODULES) and ">>>" in (method.__doc__ or "")
    ]
    options = {
        "heading": heading,
        "toc_label": found.__name__,
        "members": methods,
        "inherited_members": methods,
    }
    return f"::: {found.__module__}.{found.__name__}\n    options: {options}\n"


def reference() -> dict[str, str]:
    estimator = import_module("mtpca").MTPCA
    pages = {"estimator": f"# The estimator\n\n{entry('mtpca.MTPCA', estimator)}"}
    for name in MODULES:
        module = import_module(name)
        public = {
            f"{name}.{each}": getattr(module, each) for each in sorted(module.__all__, key=str.swapcase)
        }
        for home, _, result in (path.rpartition(".") for path in RESULTS.get(name, ())):
            public[result] = getattr(import_module(home), result)
        entries = [entry(*pair) for pair in public.items() if callable(pair[1]) and pair[1] is not estimator]
        pages[name] = "\n".join([f"# {name}\n\n{inspect.getdoc(module)}\n", *entries])
    return pages


def on_files(files: Files, config: MkDocsConfig) -> Files:
    linked = {
        (page.parent / target).resolve()
        for page in (README, *DOCS.rglob("*.md"))
        for target in LINK.findall(page.read_text("utf-8"))
    }
    for path in sorted(linked | {README}):
        if path.is_file() and not path.is_relative_to(DOCS):
            files.append(File.generated(config, address(path), content=as_page(path)))
    for name, text in reference().items():
        files.append(File.generated(config, f"reference/{name}.md", content=text))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    uri = page.file.src_uri
    if uri.startswith(("repository/", "reference/")):
        return markdown
    folder = ROOT if uri == "index.md" else (DOCS / uri).parent

    def on_the_site(link: re.Match[str]) -> str:
        return Path(os.path.relpath(address((folder / link[0]).resolve()), Path(uri).parent)).as_posix()

    return LINK.sub(on_the_site, markdown)


def on_page_content(html: str, **_: object) -> str:
    """The theme would break a name in a table at any letter."""
    return f"<style>.md-typeset td code {{ word-break: normal; }}</style>{html}"
