"""`--language` on every command, and help and usage errors in that language."""

import inspect
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from functools import cache
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from rsi_seq.language import ENGLISH, current_language, relayed, tr, using_language
from rsi_seq.locale.terms import TYPER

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

    def get_help_option(self, ctx: Any) -> Any:
        option: Any = super().get_help_option(ctx)
        option.help = relayed(option.help)
        return option


class Program(TyperGroup, Command):
    """All the commands. Typer builds them anew for each run, so they are translated in place."""

    def main(self, args: Sequence[str] | None = None, *more: Any, **kwargs: Any) -> Any:
        with using_language(language_in(args)):
            if current_language() == ENGLISH:
                return super().main(args, *more, **kwargs)
            for owner, attribute, text in help_texts(self):
                setattr(owner, attribute, tr(text))
            with _typer_translated():
                return super().main(args, *more, **kwargs)


@contextmanager
def _typer_translated() -> Iterator[None]:
    """Typer has no setting for its language, so its words are replaced for the length of a run."""
    from typer import rich_utils

    print_error = rich_utils.rich_format_error

    def print_translated(error: Any) -> None:
        message = relayed(error.format_message())
        error.format_message = lambda: message
        print_error(error)

    replaced = {name: tr(text) for name, text in TYPER.items()}
    original = {name: getattr(rich_utils, name) for name in (*replaced, "rich_format_error")}
    vars(rich_utils).update(replaced, rich_format_error=print_translated)
    try:
        yield
    finally:
        vars(rich_utils).update(original)
