"""`--language` on every command, and help and usage errors in that language."""

import inspect
import sys
from collections.abc import Iterator, Sequence
from copy import copy
from functools import cache
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from rsi_seq.cli.display import tell
from rsi_seq.cli.help import tell_usage_error, write_sections
from rsi_seq.language import relayed, tr, using_language

_FLAGS = ("--language", "--lang")
_HELP = "Such as en or fr. RSI_SEQ_LANGUAGE sets it for every command."


def language_in(arguments: Sequence[str] | None) -> str | None:
    """The last language on a command line. Help and usage errors need it before any parsing."""
    language = None
    words = iter(sys.argv[1:] if arguments is None else arguments)
    for word in words:
        if word == "--":
            break
        flag, equals, value = word.partition("=")
        if flag in _FLAGS:
            language = value if equals else next(words, None)
    return language


def help_texts(command: Any) -> Iterator[tuple[Any, str, str]]:
    """Each text in the help of a command and those under it, with its owner and attribute."""
    for owner in (command, *command.params):
        for attribute in ("help", "short_help", "epilog", "rich_help_panel"):
            if (text := getattr(owner, attribute, None)) and isinstance(text, str):
                yield owner, attribute, inspect.cleandoc(text)
    for subcommand in getattr(command, "commands", {}).values():
        yield from help_texts(subcommand)


@cache
def _language_option() -> Any:
    """Typer makes options only from a function's signature. `Program.main` reads the value."""
    holder = typer.Typer(add_completion=False)

    @holder.command()
    def _(language: Annotated[str | None, typer.Option(*_FLAGS, help=_HELP)] = None) -> None:
        pass

    option = typer.main.get_command(holder).params[0]
    option.expose_value = False
    return option


class Command(TyperCommand):
    """A command that takes `--language`, and translates the words that Click adds to its help."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.params.append(copy(_language_option()))

    def format_usage(self, ctx: Any, formatter: Any) -> None:
        pieces = " ".join(self.collect_usage_pieces(ctx))
        formatter.write_usage(ctx.command_path, pieces, prefix=tr("Usage:") + " ")

    def format_options(self, ctx: Any, formatter: Any) -> None:
        write_sections(self, ctx, formatter)

    def get_help_option(self, ctx: Any) -> Any:
        option: Any = super().get_help_option(ctx)
        option.help = relayed(option.help)
        return option


class Program(TyperGroup, Command):
    """All the commands. Typer builds them anew for each run, so they are translated in place."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        write_sections(self, ctx, formatter)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if not args:
            typer.echo(ctx.get_help())
            raise typer.Exit(2)
        return super().parse_args(ctx, args)

    def main(self, args: Sequence[str] | None = None, *more: Any, **kwargs: Any) -> Any:
        # Outside its standalone mode, Typer prints no error and returns the status.
        kwargs["standalone_mode"] = False
        with using_language(language_in(args)):
            for owner, attribute, text in help_texts(self):
                setattr(owner, attribute, tr(text))
            try:
                status = super().main(args, *more, **kwargs)
            except typer.TyperException as error:
                tell_usage_error(error)
                status = error.exit_code
            except typer.Abort:
                tell(tr("Aborted."))
                status = 1
        sys.exit(status or 0)
