"""The `drsim` command. Each command imports what it needs late, so that `--help` is quick."""

from collections.abc import Sequence
from typing import Annotated

import typer

from drsim.core.version import __version__
from drsim.experiments.cli import data, fitting, forecasting, household, research
from drsim.experiments.cli.exits import with_plain_errors
from drsim.experiments.cli.repeats import NotesRepeats

app = typer.Typer(
    help="Household demand response with the simulator in the loop.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    household.run,
    household.plan,
    research.validate,
    research.compare,
    research.study,
    research.report,
    data.read,
    fitting.fit,
    forecasting.forecast,
    household.check,
    household.rerun,
    household.init,
):
    app.command(cls=NotesRepeats)(with_plain_errors(command))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"drsim {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> None:
    app(arguments, prog_name="drsim")
