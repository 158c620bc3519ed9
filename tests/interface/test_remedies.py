"""A remedy is data, which Python and the command line each spell their own way."""

import re
from pathlib import Path

import pytest

import mtpca
from mtpca.cli import main
from mtpca.support.remedies import Remedy, argument, either, spelling_flags

ROOT = Path(mtpca.__file__).parents[1]


@pytest.mark.parametrize(
    ("remedy", "python", "flags"),
    [
        (Remedy("method", "likelihood"), "method='likelihood'", "--method likelihood"),
        (Remedy("n_components", 3), "n_components=3", "--components 3"),
        (Remedy("header_row"), "header_row=", "--header-row"),
        (Remedy("long", ("a", "b", "c")), "long=('a', 'b', 'c')", "--long a b c"),
        (Remedy("size_factor", True), "size_factor=True", "--size-factor"),
        (Remedy("standardize", False), "standardize=False", "--no-standardize"),
        (Remedy("choices", {}), "choices={}", "--no-choices"),
        (Remedy("missing", [-9, "n a"]), "missing=[-9, 'n a']", "--missing -9 --missing 'n a'"),
        (Remedy("missing", {"a": [8, 9]}), "missing={'a': [8, 9]}", "--missing a=8 --missing a=9"),
        (Remedy.ignore("n_components"), "families={'n_components': 'ignore'}", "--ignore n_components"),
        (Remedy.declare(["a {b}"], "gamma"), "families={'a {b}': 'gamma'}", "--family 'a {b}=gamma'"),
        (
            Remedy.ignore(*"abcde"),
            "families={'a': 'ignore', 'b': 'ignore', 'c': 'ignore', 'd': 'ignore'}, and so on",
            "--ignore a --ignore b --ignore c --ignore d, and so on",
        ),
    ],
)
def test_each_side_spells_a_remedy_its_own_way(remedy, python, flags):
    with spelling_flags():
        assert f"{remedy}" == flags
    assert f"{remedy}" == python


def test_a_name_alone_and_advice_without_a_counterpart():
    with spelling_flags():
        assert (argument("weight_type"), either("to_fit()", "--fit")) == ("--weight-type", "--fit")
    assert (argument("weight_type"), either("to_fit()", "--fit")) == ("weight_type", "to_fit()")


def test_every_remedy_in_the_source_has_a_flag():
    commands = [main.get_command(None, name) for name in main.list_commands(None)]
    flags = {flag for command in commands for option in command.params for flag in option.opts}
    flags |= {flag.replace("--no-", "--") for flag in flags}
    sources = [path for package in ("mtpca", "bayes") for path in (ROOT / package).rglob("*.py")]
    named = {name for path in sources for name in re.findall(r"Remedy\([\"'](\w+)", path.read_text("utf-8"))}
    with spelling_flags():
        assert "method" in named
        assert {argument(name) for name in named} <= flags
