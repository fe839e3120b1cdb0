"""What commands print. Users' text is never read as markup or as terminal codes."""

from __future__ import annotations

import codecs
import errno
import io
import os
import re
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from rsi_seq.language import cell, heading, number, tr
from rsi_seq.progress import paused

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 60
# Characters that a terminal would obey, and those that reverse the text after them.
_CONTROLS = re.compile(r"[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")

for_excel = ContextVar("for_excel", default=False)  # whether the command was given --excel
_titles: ContextVar[Mapping[str, str]] = ContextVar("titles")


def title_rules(titles: Mapping[str, str]) -> None:
    """From now on, tables show these in place of the rules' names. Files keep the names.

    Rules that share a title keep their names, which tell them apart.
    """
    uses = Counter(titles.values())
    _titles.set({name: title for name, title in titles.items() if uses[title] == 1})


def rule_title(name: str) -> str:
    return _titles.get({}).get(name, name)


def tolerate_encodings() -> None:
    """Have the standard streams print a stand-in for any character that their encoding lacks."""
    codecs.register_error("rsi_seq", _stand_in)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="rsi_seq")


@paused()
def say(message: str, style: str = "") -> None:
    """A line of results, on standard output."""
    _Console().print(_text(message, style), soft_wrap=True)


@paused()
def tell(message: str, label: str = "", style: str = "") -> None:
    """A line about the run, on standard error."""
    _Console(stderr=True).print(Text.assemble((label, style), _text(message)), soft_wrap=True)


def tell_warning(message: str) -> None:
    """A warning, on standard error."""
    tell(message, tr("Warning: "), "yellow")


def ask_number(question: str, choices: Sequence[str]) -> int | None:
    """Put a numbered choice to the person at the terminal. None if they leave it unanswered."""
    with paused():
        tell(question)
        for count, choice in enumerate(choices, start=1):
            tell(f"  {count}. {choice}")
        prompt = tr(
            "Type a number from 1 to {count}, or Enter to decide later: ", count=len(choices)
        )
        while True:
            _Console(stderr=True).print(_text(prompt), end="", soft_wrap=True)
            answer = sys.stdin.readline().strip()
            if not answer:
                return None
            if answer.isdecimal() and 1 <= int(answer) <= len(choices):
                return int(answer) - 1


def show(frame: pd.DataFrame, title: str, most: int | None = MOST_ROWS) -> None:
    """Print a table's columns. A narrow terminal wraps cells and never cuts them."""
    if frame.empty:
        say(tr("{title}: none.", title=title))
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    columns = []
    for name, column in frame.iloc[:most].items():
        side: Literal["left", "right"] = "right" if column.dtype.kind in "fiu" else "left"
        table.add_column(_text(heading(name)), justify=side, overflow="fold")
        columns.append(_cells(column))
    for row in zip(*columns, strict=True):
        table.add_row(*map(_text, row))
    with paused():
        console = _Console()
        if not console.is_terminal:
            console.width = 200
        console.print(_text(title, "bold"), soft_wrap=True)
        console.print(table, "")
    if most is not None and len(frame) > most:
        say(
            tr(
                "First {most} of {count:,} rows. Use --out to write them all.",
                most=most,
                count=len(frame),
            )
        )


def write(frame: pd.DataFrame, out: Path | None, french: bool = False) -> None:
    """Write a table where `--out` says, if it does."""
    if out is not None:
        from rsi_seq.io.export import write_table

        write_table(frame, out, french=french, excel=for_excel.get())
        tell(tr("Wrote {path}", path=out))


class _Console(Console):
    """Goes on when its reader has gone, as under `| head`, so that files are still written."""

    def print(self, *objects: Any, **settings: Any) -> None:
        try:
            super().print(*objects, **settings)
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EINVAL):  # Windows gives the second
                raise
            self.on_broken_pipe()

    def on_broken_pipe(self) -> None:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), self.file.fileno())


def _stand_in(error: Any) -> tuple[str, int]:
    """A plain space for a typographic one, and for the rest an escape, which loses nothing."""
    lacking = re.sub(r"\s", " ", error.object[error.start : error.end])
    return lacking.encode("ascii", "backslashreplace").decode(), error.end


def _text(words: str, style: str = "") -> Text:
    """With each control character spelt out, as in \\x1b."""
    return Text(
        _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], words.replace("\r\n", "\n")), style
    )


def _cells(column: pd.Series) -> list[str]:
    """Three decimals, and more for a column of small numbers."""
    decimals = 5 if column.dtype.kind == "f" and 0 < column.abs().max() < 0.05 else 3

    def text(value: object) -> str:
        if isinstance(value, float):
            return number(value, f"z,.{0 if abs(value) >= 1e3 else decimals}f")
        return rule_title(str(value)) if column.name == "rule" else cell(value, column.name)

    return ["" if gap else text(value) for value, gap in zip(column, column.isna(), strict=True)]
