"""The flags that say how to read a table, for every command that reads one."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from rsi_seq.errors import RsiError
from rsi_seq.language import tr

_PANEL = "Reading the files (unless given: as last time, or worked out from them)"
_BESIDE = "An office's other records"


class _Flag(NamedTuple):
    kind: Any
    flag: str
    placeholder: str | None
    help: str


_FLAGS = {  # for each option of `read_panel`
    "columns": _Flag(
        list[str],
        "--column",
        "NAME=HEADER",
        "Say what a column holds, as in entity=NIF or signal=rate_{rule}. Repeatable.",
    ),
    "ignore": _Flag(
        list[str], "--ignore", "HEADER", "Skip a column; * matches anything. Repeatable."
    ),
    "assume": _Flag(
        list[str],
        "--assume",
        "NAME=VALUE",
        "The period or rule of a table with no such column, as in period=2024.",
    ),
    "sheet": _Flag(list[str], "--sheet", "NAME", "A sheet to read. Repeatable."),
    "encoding": _Flag(str, "--encoding", "NAME", "The encoding of a text file, such as cp850."),
    "separator": _Flag(
        str, "--separator", "CHAR", "What separates the columns: a character, or tab."
    ),
    "decimal": _Flag(
        str, "--decimal", "CHAR", "The decimal mark where 1,234 could be read two ways."
    ),
    "percent": _Flag(bool, "--percent/--no-percent", None, "Whether a ratio written 62 means 62%."),
    "missing": _Flag(list[str], "--missing", "WORD", "One more word for no value. Repeatable."),
    "frequency": _Flag(
        str, "--frequency", "NAME", "annual, half-yearly, quarterly, monthly or weekly."
    ),
    "dayfirst": _Flag(bool, "--dayfirst/--monthfirst", None, "How to read the date 01/02/2024."),
    "duplicates": _Flag(
        str,
        "--duplicates",
        "WHICH",
        "Of rows for one return: keep the first or last, or take their sum, mean, max or count.",
    ),
    "year_starts": _Flag(
        str, "--year-starts", "MONTH", "The month in which a fiscal year starts, from 1 to 12."
    ),
    "fill_down": _Flag(bool, "--fill-down", None, "An empty label repeats the one above."),
    "skip_rows": _Flag(
        list[str],
        "--skip-rows",
        "LABEL",
        "Leave out a label's rows; * matches anything. Repeatable.",
    ),
    "keep_rows": _Flag(
        list[str],
        "--keep-rows",
        "LABEL",
        "Read a label's rows, though they look like a total or a heading. Repeatable.",
    ),
    "merge_ids": _Flag(
        bool, "--merge-ids/--no-merge-ids", None, "Whether 00417 and 417 are one entity."
    ),
    "where": _Flag(
        list[str], "--where", "HEADER=LABEL", "Read only the rows with a label, as in Sex=Total."
    ),
    "dash": _Flag(str, "--dash", "WHICH", "What a dash among amounts is: zero or empty."),
    "visits": _Flag(
        bool, "--visits/--no-visits", None, "Whether the table is a log with a row for each visit."
    ),
    "register": _Flag(
        list[Path], "--register", "FILE", "Who is due and from when, with names and attributes."
    ),
    "payments": _Flag(list[Path], "--payments", "FILE", "A row for each payment. Repeatable."),
    "join": _Flag(
        list[Path], "--join", "FILE", "Another table by entity, such as imports. Repeatable."
    ),
    "as_of": _Flag(
        str, "--as-of", "DAY", "When the records were taken. By default, their latest date."
    ),
}
_RECORDS = ("register", "payments", "join", "as_of")


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reading flags. Those in use reach it as `reading`, for `read_panel`."""

    @functools.wraps(command)
    def wrapper(*args: Any, **kwargs: Any) -> None:
        flags = {name: kwargs.pop(name, None) for name in _FLAGS}
        reading = {name: value for name, value in flags.items() if value not in (None, [])}
        for name in reading.keys() & {"columns", "assume", "where"}:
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
        flag,
        metavar=metavar,
        help=text,
        rich_help_panel=_BESIDE if name in _RECORDS else _PANEL,
        show_default=False,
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
            raise RsiError(
                tr(
                    "Expected {flag} {form}, but received {item!r}.",
                    flag=flag,
                    form=metavar,
                    item=item,
                )
            )
        if pairs.setdefault(key, value) != value:
            raise RsiError(
                tr(
                    "{flag} gives {key!r} twice, as {one!r} and {other!r}.",
                    flag=flag,
                    key=key,
                    one=pairs[key],
                    other=value,
                )
            )
    return pairs
