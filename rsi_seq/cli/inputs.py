"""Commands for a first look at one's own files."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rsi_seq.cli.display import ask_number, say, show, tell_warning, write
from rsi_seq.cli.options import Files, French, Rules
from rsi_seq.cli.reading import with_read_options
from rsi_seq.errors import RsiError, listing
from rsi_seq.language import number, tr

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
    _show_doubts(checked)
    _show_faults(checked)
    write(checked.suspects, out, french)
    doubts = tuple(checked.doubts["evidence"])
    for message in checked.warnings:
        if not message.startswith(doubts):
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
    """Draft a commented rulebook, with a description of your tables."""
    from rsi_seq.io.read.draft import draft_rulebook
    from rsi_seq.io.rulebook_file import write_text

    ask = ask_number if sys.stdin and sys.stdin.isatty() and sys.stderr.isatty() else None
    if str(out) == "-":
        say(draft_rulebook(files, ask, **reading).rstrip())
        return
    if out.expanduser().exists() and not overwrite:
        raise RsiError(
            tr("'{path}' exists. Give another name with --out, or add --overwrite.", path=out)
        )
    write_text(draft_rulebook(files, ask, **reading), out)
    say(tr("Wrote {path}. Edit it, then pass it to check and track with --rules.", path=out))


def _show_contents(checked: Checked) -> None:
    from rsi_seq.panel.columns import VISITED

    if len(checked.files):
        show(checked.files, tr("Files"), most=None)
        # Files of one layout are shown once.
        columns = checked.columns.drop_duplicates(["column", "read_as"])
        for title, table in ((tr("Columns"), columns), (tr("Left out"), checked.left_out)):
            show(table if checked.files["file"].nunique() > 1 else table.iloc[:, 1:], title, None)
        show(checked.rows, tr("The first rows, as they were understood"), most=None)
    if len(checked.matches):
        show(checked.matches, tr("What each table matched"), most=None)
    periods = checked.panel["period"].values
    sizes = checked.panel.sizes
    span = tr(
        "Periods: {count:,} ({frequency}), {first} to {last}",
        count=len(periods),
        frequency=tr(checked.frequency),
        first=periods[0],
        last=periods[-1],
    )
    say(
        tr("{span}, without {gaps}", span=span, gaps=listing(checked.gaps))
        if checked.gaps
        else span
    )
    examples = listing(checked.panel["entity"].values[:3])
    say(
        tr("Entities: {count:,}, such as {examples}", count=sizes["entity"], examples=examples)
        + "\n"
    )
    if sizes["rule"]:
        for dim, title in (("rule", tr("Returns by rule")), ("period", tr("Returns by period"))):
            totals = checked.counts.groupby(dim, sort=False).sum(numeric_only=True)
            if VISITED in checked.panel:
                totals = totals.rename(columns={"silent": "not_visited"}).drop(columns="nil")
            show(totals.reset_index(), title, most=None)


def _show_doubts(checked: Checked) -> None:
    if checked.doubts.empty:
        return
    say(tr("Doubtful choices"), "bold")
    for count, doubt in enumerate(checked.doubts.itertuples(), start=1):
        say(f"{count}. {doubt.evidence}")
        if doubt.taken and doubt.taken not in doubt.evidence:
            say("   " + tr("To confirm it: {hint}", hint=doubt.taken))
        if doubt.otherwise and doubt.otherwise not in doubt.evidence:
            say("   " + tr("Otherwise: {hint}", hint=doubt.otherwise))
    say("")


def _show_faults(checked: Checked) -> None:
    """One table of the first duplicates and the first suspect values."""
    import pandas as pd

    cell = ["period", "entity", "rule"]
    rows = [
        (
            *(row[name] for name in cell),
            row["second_value"],
            tr("{second} repeats {first}, which has {first_value!r}", **row),
        )
        for row in checked.duplicates.head(_FEW).to_dict("records")
    ]
    rows += [
        (*(row[name] for name in cell), number(row["signal"], ".4g"), row["reason"])
        for row in checked.suspects.head(_FEW).to_dict("records")
    ]
    counts = {"duplicates": checked.n_duplicates, "suspects": len(checked.suspects)}
    title = tr("Duplicates: {duplicates:,}. Suspect values: {suspects:,}.", **counts)
    if sum(counts.values()) > len(rows):
        title += " " + tr("The first {few} of each are shown.", few=_FEW)
    if rows:
        show(pd.DataFrame(rows, columns=[*cell, "value", "reason"]), title)
    else:
        say(title)
