"""The `mtpca` command. Each subcommand is imported only when it is asked for."""

from __future__ import annotations

import gc
from importlib.metadata import EntryPoint, entry_points
from typing import Any

import click

from mtpca import __version__
from mtpca.cli.failures import without_tracebacks
from mtpca.support.errors import unknown

GROUP = "mtpca.commands"
_OWN = {
    "inspect": "mtpca.cli.inspect:inspect",
    "components": "mtpca.cli.components:components",
    "fit": "mtpca.cli.fit:fit",
    "transform": "mtpca.cli.apply:transform",
    "impute": "mtpca.cli.apply:impute",
    "explain": "mtpca.cli.groups:explain",
    "invariance": "mtpca.cli.groups:invariance",
}


class Commands(click.Group):
    """Our own subcommands, then those that installed packages add under the entry point group."""

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        """As a process of its own. Walking the libraries for garbage would slow its start and its exit."""
        gc.set_threshold(100_000)
        try:
            return super().__call__(*arguments, **options)
        finally:
            gc.freeze()

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*_OWN, *sorted(entry_points(group=GROUP).names - _OWN.keys())]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name in _OWN:
            return EntryPoint(cmd_name, _OWN[cmd_name], GROUP).load()
        for point in entry_points(group=GROUP, name=cmd_name):
            return point.load()
        raise unknown("command", cmd_name, self.list_commands(ctx))

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with without_tracebacks():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with without_tracebacks():
            return super().invoke(ctx)


@click.group("mtpca", Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="mtpca")
def main() -> None:
    """Principal components of a table that mixes measurements, counts, amounts, ratings and labels.

    A table is a CSV, TSV, xlsx, Parquet, SPSS, Stata, SAS or R file, or - for standard input. It has a row
    for each case and a column for each variable, and may have missing values.

    \b
    From a file to a report:
      mtpca inspect survey.xlsx             see how each column is understood
      mtpca fit survey.xlsx --out results   then open results/report.html
      mtpca transform results/model.nc new.csv
                                            score new rows

    Results go to standard output, and notes to standard error. Bad input ends with exit status 2.
    """
