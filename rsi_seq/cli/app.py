"""The `rsi-seq` program. Commands import the library when they run, so `--help` is instant."""

import functools
import inspect
import sys
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from typing import Annotated, Any

import typer

from rsi_seq import __version__
from rsi_seq.cli import options
from rsi_seq.cli.commands import GROUPS
from rsi_seq.cli.display import for_excel, say, tell, tell_warning, title_rules, tolerate_encodings
from rsi_seq.cli.files import checked_paths
from rsi_seq.cli.translation import Command, Program, language_in
from rsi_seq.errors import RsiError, RsiWarning
from rsi_seq.language import ENGLISH, relayed, tr, using_language
from rsi_seq.progress import ANYTHING, working


def _registered(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command what all have: its paths checked, progress, and `--excel` with `--french`."""

    @functools.wraps(command)
    def wrapper(*, excel: bool = False, **arguments: Any) -> None:
        for_excel.set(excel)
        title_rules({})
        arguments = checked_paths(arguments)
        with working(ANYTHING):
            command(**arguments)

    signature = inspect.signature(command, eval_str=True)
    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = []
    for parameter in signature.parameters.values():
        parameters.append(parameter.replace(kind=keyword))
        if parameter.name == "french":
            parameters.append(
                inspect.Parameter("excel", keyword, default=False, annotation=options.Excel)
            )
    wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


app = typer.Typer(
    cls=Program,
    help="Track compliance across periods from noisy signals, without labels.",
    rich_markup_mode=None,
    context_settings={"max_content_width": 100},
    add_completion=False,
    pretty_exceptions_enable=False,
)
for group, commands in GROUPS.items():
    for command in commands:
        app.command(cls=Command, rich_help_panel=group)(_registered(command))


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
    tolerate_encodings()
    with warnings.catch_warnings(), ExitStack() as stack:
        warnings.simplefilter("default", RsiWarning)
        warnings.showwarning = lambda message, *_, **__: tell_warning(str(message))
        language: str | None = ENGLISH  # for the error that says a language is unknown
        try:
            stack.enter_context(using_language(language_in(arguments)))
            language = None
            # Typer would expand the wildcard in --ignore "rate_*" too.
            app(arguments, prog_name="rsi-seq", windows_expand_args=False)
        except (RsiError, OSError, MemoryError) as error:
            with using_language(language):
                tell(_explanation(error), tr("Error: "), "bold red")
            sys.exit(1)


def _explanation(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return tr(
            "There is not enough memory. Close other programs, use fewer periods or columns, or "
            "keep the panel and the state in .zarr folders, which are read a part at a time."
        )
    if isinstance(error, RsiError) or not isinstance(error, OSError) or not error.filename:
        return str(error)
    facts = {"path": error.filename, "reason": relayed(str(error.strerror))}
    if isinstance(error, PermissionError):
        return tr(
            "Could not open '{path}' ({reason}). If it is open in Excel or another program, close "
            "it and try again. Otherwise check that you may use it and its folder.",
            **facts,
        )
    return tr("Could not open '{path}' ({reason}). Check its name and its disk.", **facts)
