"""Commands for a first look at one's own files."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rsi_seq.cli.display import say, show, tell_warning, write
from rsi_seq.cli.options import Files, French, Rules
from rsi_seq.cli.reading import with_read_options
from rsi_seq.errors import RsiError, listing

if TYPE_CHECKING:
    from rsi_seq.io.read.check import Checked

_FEW = 10  # duplicates and suspects shown

Suspects = Annotated[
    Path | None, typer.Option("--out", "-o", help="Write every suspect value to a table.")
]
Draft = Annotated[Path, typer.Option("--out", "-o", help="Where to write it; - to print it.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace a file that is there.")]


@with_read_options
def check(
    files: Files,
    rules: Rules = None,
    out: Suspects = None,
    french: French = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Show what is understood of your tables, and what looks wrong."""
    from rsi_seq.io.read.check import check as check_tables

    checked = check_tables(files, rules, **reading)
    _show_contents(checked)
    _show_faults(checked)
    write(checked.suspects, out, french)
    for message in checked.warnings:
        tell_warning(message)
    if checked.problems:
        raise RsiError("\n".join(checked.problems))


@with_read_options
def init(
    files: Files,
    out: Draft = Path("rules.toml"),
    overwrite: Overwrite = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Draft a commented rulebook from your tables."""
    from rsi_seq.io.read.draft import draft_rulebook
    from rsi_seq.io.rulebook_file import write_text

    if str(out) == "-":
        say(draft_rulebook(files, **reading).rstrip())
        return
    if out.expanduser().exists() and not overwrite:
        raise RsiError(f"'{out}' exists. Give another name with --out, or add --overwrite.")
    write_text(draft_rulebook(files, **reading), out)
    say(f"Wrote {out}. Edit it, then pass it to check and track with --rules.")


def _show_contents(checked: Checked) -> None:
    if len(checked.files):
        show(checked.files, "Files", most=None)
        # Files of one layout are shown once.
        columns = checked.columns.drop_duplicates(["column", "read_as"])
        show(columns if columns["file"].nunique() > 1 else columns.iloc[:, 1:], "Columns", None)
    periods, sizes = checked.panel["period"].values, checked.panel.sizes
    gaps = f", without {listing(checked.gaps)}" if checked.gaps else ""
    say(f"Periods: {len(periods):,} ({checked.frequency}), {periods[0]} to {periods[-1]}{gaps}")
    say(f"Entities: {sizes['entity']:,}, such as {listing(checked.panel['entity'].values[:3])}\n")
    if sizes["rule"]:
        for dim in ("rule", "period"):
            totals = checked.counts.groupby(dim, sort=False).sum(numeric_only=True)
            show(totals.reset_index(), f"Returns by {dim}", most=None)


def _show_faults(checked: Checked) -> None:
    for title, table, count in (
        ("Duplicates", checked.duplicates, checked.n_duplicates),
        ("Suspect values", checked.suspects, len(checked.suspects)),
    ):
        if count:
            show(table.head(_FEW), f"{title}: {count:,}" + f" (the first {_FEW})" * (count > _FEW))
        else:
            say(f"{title}: none")
