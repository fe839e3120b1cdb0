"""The flags that say how to read a table, for every command that reads one."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from rsi_seq.errors import RsiError

_PANEL = "Reading the files (worked out from them unless given)"
# Each option of `read_panel`: its type, flag, placeholder and help.
_FLAGS: dict[str, tuple[Any, str, str | None, str]] = {
    "columns": (
        list[str],
        "--column",
        "NAME=HEADER",
        "Say what a column holds, as in entity=NIF or signal=rate_{rule}. Repeatable.",
    ),
    "ignore": (list[str], "--ignore", "HEADER", "Skip a column; * matches anything. Repeatable."),
    "assume": (
        list[str],
        "--assume",
        "NAME=VALUE",
        "The period or rule of a table with no such column, as in period=2024.",
    ),
    "sheet": (list[str], "--sheet", "NAME", "A sheet to read. Repeatable."),
    "encoding": (str, "--encoding", "NAME", "The encoding of a text file, such as cp850."),
    "separator": (str, "--separator", "CHAR", "What separates the columns: a character, or tab."),
    "decimal": (str, "--decimal", "CHAR", "The decimal mark where 1,234 could be read two ways."),
    "percent": (bool, "--percent/--no-percent", None, "Whether a ratio written 62 means 62%."),
    "missing": (list[str], "--missing", "WORD", "One more word for no value. Repeatable."),
    "frequency": (str, "--frequency", "NAME", "annual, half-yearly, quarterly or monthly."),
    "dayfirst": (bool, "--dayfirst/--monthfirst", None, "How to read the date 01/02/2024."),
    "duplicates": (str, "--duplicates", "WHICH", "Of rows that disagree, keep the first or last."),
}


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reading flags. Those in use reach it as `reading`, for `read_panel`."""

    @functools.wraps(command)
    def wrapper(*args: Any, **kwargs: Any) -> None:
        flags = {name: kwargs.pop(name, None) for name in _FLAGS}
        reading = {name: value for name, value in flags.items() if value not in (None, [])}
        for name in reading.keys() & {"columns", "assume"}:
            reading[name] = _pairs(name, reading[name])
        command(*args, reading=reading, **kwargs)

    signature = inspect.signature(command, eval_str=True)
    own = [parameter for name, parameter in signature.parameters.items() if name != "reading"]
    parameters = [*own, *map(_parameter, _FLAGS)]
    wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def _parameter(name: str) -> inspect.Parameter:
    kind, flag, metavar, text = _FLAGS[name]
    option = typer.Option(
        flag, metavar=metavar, help=text, rich_help_panel=_PANEL, show_default=False
    )
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[kind | None, option],
    )


def _pairs(name: str, items: list[str]) -> dict[str, str]:
    _, flag, metavar, _ = _FLAGS[name]
    pairs: dict[str, str] = {}
    for item in items:
        key, sign, value = (part.strip() for part in item.partition("="))
        if not (key and sign and value):
            raise RsiError(f"Expected {flag} {metavar}, but received {item!r}.")
        if pairs.setdefault(key, value) != value:
            raise RsiError(f"{flag} gives {key!r} twice, as {pairs[key]!r} and {value!r}.")
    return pairs
