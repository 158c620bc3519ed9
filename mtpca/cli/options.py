"""The flags that several commands share, and their help."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import click

from mtpca.fitting.methods import METHODS
from mtpca.fitting.rotation import ROTATIONS
from mtpca.fitting.settings import WEIGHT_TYPES
from mtpca.model.families import FAMILIES

Function = TypeVar("Function", bound=Callable[..., Any])


def together(*decorators: Callable[[Any], Any]) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def _parsed(parse: Callable[[str], Any], expected: str) -> Callable[[Any, Any, str | None], Any]:
    def callback(_context: Any, _option: Any, text: str | None) -> Any:
        try:
            return None if text is None else parse(text.strip().lower())
        except ValueError:
            raise click.BadParameter(f"{text!r} is not {expected}.") from None

    return callback


def _one_or_each(kind: type) -> Callable[[str], Any]:
    return lambda text: [kind(part) for part in text.split(",")] if "," in text else kind(text)


def _dimension(text: str) -> int | str:
    if text != "auto" and int(text) < 1:
        raise ValueError
    return text if text == "auto" else int(text)


columns = together(
    click.option(
        "--family",
        multiple=True,
        metavar="COLUMN=NAME",
        help="Overrule a column's inferred family. May be repeated. NAME alone sets all other "
        f"columns. The families: {', '.join(FAMILIES)}.",
    ),
    click.option("--ignore", multiple=True, metavar="COLUMN", help="Leave a column out. May be repeated."),
    click.option(
        "--labels",
        metavar="COLUMN",
        help="The column that names the rows. Default: one of names or identifiers, else row numbers from 1.",
    ),
    click.option("--weights", metavar="COLUMN", help="A column of weights. See --weight-type."),
    click.option(
        "--weight-type",
        default="frequency",
        metavar="|".join(WEIGHT_TYPES),
        callback=_parsed(str, "a type of weight"),
        help="A frequency weight counts as repeated rows (the default). Use sampling for survey weights.",
    ),
    click.option(
        "--covariate",
        "--covariates",
        "covariate",
        multiple=True,
        metavar="COLUMN",
        help="Adjust for a column, such as age or site, in place of modelling it. May be repeated.",
    ),
    click.option(
        "--missing-covariates",
        default="refuse",
        metavar="refuse|drop",
        callback=_parsed(str, "refuse or drop"),
        help="For a row that lacks a covariate or the exposure: refuse (the default), or drop and count it.",
    ),
    click.option(
        "--supplementary",
        multiple=True,
        metavar="COLUMN",
        help="An outcome or group to place among the components, without shaping them. May be repeated.",
    ),
    click.option(
        "--exposure",
        metavar="COLUMN",
        help="Effort, time at risk or library size. The counts are taken as proportional to it.",
    ),
    click.option(
        "--size-factor",
        is_flag=True,
        help="Give each row an unknown size that its counts share, such as sequencing depth.",
    ),
    click.option(
        "--method",
        default="auto",
        metavar="|".join(METHODS),
        callback=_parsed(str, "a method"),
        help="auto (the default) is likelihood, or for a long table the moments corrected on a sample. "
        "moments reads the rows once. likelihood reads them some tens of times. "
        "paper is Heinonen and Virta's estimator, to the letter.",
    ),
)

model = together(
    click.option(
        "--components",
        "-d",
        default="2",
        metavar="N|auto",
        callback=_parsed(_dimension, "a whole number from 1 up, or auto"),
        help="How many components to fit (default 2). auto keeps those that stand above chance.",
    ),
    columns,
    click.option(
        "--nonzero",
        metavar="R[,R...]",
        callback=_parsed(_one_or_each(int), "a whole number, or a list such as 5,3"),
        help="Keep only R variables in a component, to make it easy to read. One number, or one for each.",
    ),
    click.option(
        "--penalty",
        metavar="X[,X...]",
        callback=_parsed(_one_or_each(float), "a number, or a list such as 0.5,0.2"),
        help="A lasso penalty, in place of --nonzero. Larger leaves fewer variables.",
    ),
    click.option(
        "--rotation",
        metavar="|".join(ROTATIONS),
        callback=_parsed(str, "a rotation"),
        help="Rotate the components. varimax turns them towards separate groups of variables, and oblimin "
        "and promax also let them correlate. principal gives the axes of ordinary PCA.",
    ),
    click.option(
        "--noise",
        metavar="column|shared|X",
        callback=_parsed(
            lambda text: text if text in ("column", "shared") else float(text), "column, shared or a number"
        ),
        help="The noise variance of gaussian columns: one per column (the default), one shared (the default "
        "of --method paper), or a known value.",
    ),
    click.option(
        "--standardize/--no-standardize",
        default=True,
        help="Scale gaussian columns to unit variance, so that their units do not matter (the default).",
    ),
    click.option(
        "--mend", is_flag=True, help="Apply the remedies of the findings, say what changed, and fit again."
    ),
)

lonely_strata = click.option(
    "--lonely-strata",
    default="refuse",
    metavar="refuse|adjust|average|certainty",
    callback=_parsed(str, "a rule"),
    help="For a stratum with one cluster, as in R's survey. The default is to refuse.",
)

intervals = together(
    click.option(
        "--intervals", is_flag=True, help="Give 95% intervals, and write them to intervals.csv in --out."
    ),
    click.option("--strata", metavar="COLUMN", help="A survey's strata. Implies --intervals."),
    click.option(
        "--clusters",
        metavar="COLUMN",
        help="The groups in which rows were sampled, such as schools or plots. Implies --intervals.",
    ),
    lonely_strata,
)

reading = together(
    click.option(
        "--sheet",
        metavar="NAME|N",
        help="A workbook's sheet, or a table in an R workspace. Default: the first table.",
    ),
    click.option(
        "--separator", metavar="CHARACTER", help="Between fields, such as ';' or tab. Default: detect."
    ),
    click.option("--decimal", metavar=".|,", help="The decimal mark. Default: detect."),
    click.option("--encoding", metavar="NAME", help="Such as utf-8 or cp1252. Default: detect."),
    click.option(
        "--header-row",
        type=int,
        metavar="N",
        help="The line of column names, or 0 for none. Default: detect.",
    ),
    click.option(
        "--transpose",
        is_flag=True,
        help="The file has a row for each variable, and a column for each sample.",
    ),
    click.option(
        "--long",
        nargs=3,
        metavar="ROW NAME VALUE",
        help="The file has a line for each value. These columns hold its row, its variable and the value.",
    ),
    click.option(
        "--no-choices",
        is_flag=True,
        help="Do not read checkboxes and lists such as Car;Bike as yes or no columns.",
    ),
    click.option(
        "--missing",
        multiple=True,
        metavar="[COLUMN=]CODE",
        help="A code for a missing value, such as -999, or age=99 for one column. May be repeated.",
    ),
)

output = together(
    click.option("--json", "as_json", is_flag=True, help="Give the result as JSON."),
    click.option(
        "--seed",
        type=click.IntRange(0, 2**32 - 1),
        metavar="N",
        help="Seed whatever is random. A fit repeats exactly even without it.",
    ),
    click.option("--quiet", "-q", is_flag=True, help="Show no notes or progress."),
)
