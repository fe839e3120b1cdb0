"""What commands print. Users' text is never read as markup."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Literal

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 60


def say(message: str) -> None:
    """A line of results, on standard output."""
    Console().print(Text(message), soft_wrap=True)


def tell(message: str, label: str = "", style: str = "") -> None:
    """A line about the run, on standard error."""
    Console(stderr=True).print(Text.assemble((label, style), message), soft_wrap=True)


def show(frame: pd.DataFrame, title: str, most: int | None = MOST_ROWS) -> None:
    """Print a table's columns. A narrow terminal wraps cells and never cuts them."""
    if frame.empty:
        say(f"{title}: none.")
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    columns = []
    for name, column in frame.iloc[:most].items():
        side: Literal["left", "right"] = "right" if column.dtype.kind in "fiu" else "left"
        table.add_column(Text(str(name).replace("_", " ")), justify=side, overflow="fold")
        columns.append(_cells(column))
    for row in zip(*columns, strict=True):
        table.add_row(*map(Text, row))
    console = Console()
    if not console.is_terminal:
        console.width = 200
    console.print(Text(title, "bold"), soft_wrap=True)
    console.print(table, "")
    if most is not None and len(frame) > most:
        say(f"First {most} of {len(frame):,} rows. Use --out to write them all.")


def write(frame: pd.DataFrame, out: Path | None, french: bool = False) -> None:
    """Write a table where `--out` says, if it does."""
    if out is not None:
        from rsi_seq.io.export import write_table

        write_table(frame, out, french=french)
        tell(f"Wrote {out}")


def _cells(column: pd.Series) -> list[str]:
    """Three decimals, and more for a column of small numbers."""
    decimals = 5 if column.dtype.kind == "f" and 0 < column.abs().max() < 0.05 else 3

    def text(value: object) -> str:
        if isinstance(value, float):
            return f"{value:,.{0 if abs(value) >= 1e3 else decimals}f}"
        return str(value)

    return ["" if gap else text(value) for value, gap in zip(column, column.isna(), strict=True)]
