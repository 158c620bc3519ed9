"""The flags for stated factors, names, signs and kinds of scores, and the tables that they add."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import click
import pandas as pd

from mtpca.analysis.structure import scores
from mtpca.analysis.structure.assessment import Assessment
from mtpca.cli.options import together
from mtpca.estimator import MTPCA
from mtpca.io.model_file import read_model_file
from mtpca.io.writing import write_csv
from mtpca.results import frames
from mtpca.results.model import Model
from mtpca.support.errors import InputError

TABLES = ("fit_indices", "reliability", "modification_indices")

scores_flag = click.option(
    "--scores",
    type=click.Choice(["latent", *scores.KINDS], case_sensitive=False),
    default="latent",
    help="The kind of scores: on the latent scale (the default); standardized, in standard deviations of the "
    "components; or bartlett, which do not shrink towards zero.",
)
flags = together(
    click.option(
        "--factors",
        "--model",
        "factors",
        metavar="FILE",
        help="Confirm a structure, in place of --components. FILE is in lavaan's notation: lines such as "
        "`speed =~ a + b + c`, and `a ~~ b` for a pair's correlated residual. Implies --indices.",
    ),
    click.option(
        "--independent",
        multiple=True,
        metavar="FACTOR",
        help="A stated factor that correlates with no other, as in a bifactor model. May be repeated.",
    ),
    click.option("--indices", is_flag=True, help="Give fit indices, reliability and modification indices."),
    click.option("--rename", multiple=True, metavar="PC1=NAME", help="Name a component. May be repeated."),
    click.option(
        "--flip", multiple=True, metavar="NAME", help="Reverse a component's sign. May be repeated."
    ),
    scores_flag,
)


def stated(given: Mapping[str, Any]) -> dict[str, Any]:
    """`MTPCA`'s `factors` and `independent`."""
    factors, pairs = (None, []) if given.get("factors") is None else read_model_file(given["factors"])
    return {"factors": factors, "independent": [*given.get("independent", ()), *pairs] or None}


def relabelled(fit: MTPCA, given: Mapping[str, Any]) -> MTPCA:
    """--flip takes a component's old name or its new one."""
    if wrong := [text for text in given.get("rename", ()) if "=" not in text]:
        raise InputError(f"--rename takes OLD=NEW, such as PC1=anxiety, not {wrong[0]!r}.")
    names = dict(text.split("=", 1) for text in given.get("rename", ()))
    fit = fit.renamed(names) if names else fit
    flips = [
        name if name in fit.component_names_ else names.get(name, name) for name in given.get("flip", ())
    ]
    return fit.flipped(*flips) if flips else fit


def scorer(given: Mapping[str, Any]) -> Callable[[Model, pd.DataFrame], pd.DataFrame]:
    kind = given.get("scores", "latent")
    return frames.scores_frame if kind == "latent" else partial(scores.scores_frame, kind=kind)


def asks_for_indices(given: Mapping[str, Any]) -> bool:
    return bool(given.get("indices")) or given.get("factors") is not None


def added_files(given: Mapping[str, Any]) -> tuple[str, ...]:
    endings = dict.fromkeys(["csv", *given["table"]]) if asks_for_indices(given) else ()
    return tuple(f"{name}.{ending}" for ending in endings for name in TABLES)


def write_files(found: Assessment | None, folder: Path, given: Mapping[str, Any]) -> None:
    if found is None:
        return
    for path in map(folder.joinpath, added_files(given)):
        if path.suffix == ".csv":
            write_csv(found.frames()[path.stem], path)
        else:
            found.sheets()[path.stem].save(path)
