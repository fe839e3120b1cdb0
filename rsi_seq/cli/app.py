"""The `rsi-seq` program. Commands import the library when they run, so `--help` is instant."""

import sys
import warnings
from typing import Annotated

import typer

from rsi_seq import __version__
from rsi_seq.cli.commands import GROUPS
from rsi_seq.cli.display import say, tell
from rsi_seq.errors import RsiError, RsiWarning

app = typer.Typer(
    help="Track compliance across periods from noisy signals, without labels.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for group, commands in GROUPS.items():
    for command in commands:
        app.command(rich_help_panel=group)(command)


def _print_version(asked: bool) -> None:
    if asked:
        say(f"rsi-seq {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    """Run a command. A user's mistake ends it with one message and status 1."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", RsiWarning)
        warnings.showwarning = lambda message, *_, **__: tell(str(message), "Warning: ", "yellow")
        try:
            app(arguments, prog_name="rsi-seq")
        except (RsiError, OSError) as error:
            tell(str(error), "Error: ", "bold red")
            sys.exit(1)
