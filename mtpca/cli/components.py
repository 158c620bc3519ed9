"""`mtpca components`."""

from __future__ import annotations

from typing import Any

import click

from mtpca.analysis.selection.dimension import RULES, select_components
from mtpca.cli import adjusting, options
from mtpca.cli.console import print_json, print_text, showing_notes
from mtpca.cli.fitting import open_table, weights_in


@click.command()
@click.argument("file")
@click.option(
    "--rule",
    type=click.Choice(RULES, case_sensitive=False),
    default="all",
    help="The default, all, sets the rules side by side and recommends one number.",
)
@click.option("--clusters", metavar="COLUMN", help="The groups in which rows were sampled, such as schools.")
@options.columns
@options.reading
@options.output
def components(file: str, rule: str, as_json: bool, quiet: bool, **flags: Any) -> None:
    """Say how many components a table holds.

    \b
    Example:
      mtpca components survey.sav --ignore age
    """
    with showing_notes(quiet) as notes:
        table, families = open_table(file, flags, in_memory=True)
        assert table.whole is not None
        choice = select_components(
            table.whole,
            rule,
            sample_weight=weights_in(table.whole, flags["weights"]),
            random_state=flags["seed"],
            clusters=adjusting.design_columns(flags).get("clusters"),
            families=families or None,
            missing=table.missing,
            **adjusting.known_columns(flags),
            **{name: flags[name] for name in ("method", "size_factor", "weight_type")},
        )
    if as_json:
        found = {"n_components": choice.n_components, "rules": choice.rules, "kmo": choice.kmo}
        print_json(found | {"criterion": choice.criterion.reset_index().to_dict("records"), "notes": notes})
    else:
        print_text(choice.summary())
