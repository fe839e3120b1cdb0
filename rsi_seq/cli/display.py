"""What commands print. Users' text is never read as markup."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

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
    table = Table(title=Text(title, "bold"), title_justify="left", box=box.SIMPLE_HEAD)
    for name, dtype in frame.dtypes.items():
        heading = Text(str(name).replace("_", " "))
        table.add_column(
            heading, justify="right" if dtype.kind in "fiu" else "left", overflow="fold"
        )
    for row in frame.iloc[:most].itertuples(index=False):
        table.add_row(*(Text(_cell(value)) for value in row))
    if frame.empty:
        say(f"{title}: none.")
        return
    console = Console()
    if not console.is_terminal:
        console.width = 200
    console.print(table)
    if most is not None and len(frame) > most:
        say(f"First {most} of {len(frame):,} rows. Use --out to write them all.")


def write(frame: pd.DataFrame, out: Path | None, french: bool = False) -> None:
    """Write a table where `--out` says, if it does."""
    if out is not None:
        from rsi_seq.io.export import write_table

        write_table(frame, out, french=french)
        tell(f"Wrote {out}")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if value != value else f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.3f}"
    return "" if value is None else str(value)
