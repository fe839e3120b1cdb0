"""The command that writes the HTML report."""

from pathlib import Path
from typing import Annotated, Literal

import typer

import rsi_seq as rsi
from rsi_seq.cli import options
from rsi_seq.cli.decisions import Rank
from rsi_seq.cli.display import tell
from rsi_seq.errors import RsiError


def report(
    state: options.State,
    out: Annotated[Path, typer.Option("--out", "-o", help="The page.")] = Path("report.html"),
    language: Annotated[Literal["en", "fr"], typer.Option("--language", "--lang")] = "en",
    by: options.By = None,
    capacity: Annotated[int, typer.Option("--capacity", "-n", help="Cases to list.")] = 100,
    rank: Rank = "risk",
    title: Annotated[str | None, typer.Option(help="The rulebook's if left out.")] = None,
) -> None:
    """Write one self-contained HTML report, in English or French."""
    if out.suffix.lower() not in (".html", ".htm"):
        raise RsiError(
            f"The report is a web page. End '{out}' in .html; a browser prints it to PDF."
        )
    result = rsi.load(state)
    cases = rsi.audit(result, capacity, rank=rank)
    rsi.write_report(result, out, language=language, cases=cases, by=by, title=title)
    tell(f"Wrote {out}")
