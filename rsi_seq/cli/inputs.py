"""Commands for a first look at one's own files."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rsi_seq.cli.display import say, show, tell_warning, write
from rsi_seq.cli.options import Files, French, Rules
from rsi_seq.cli.reading import with_read_options
from rsi_seq.errors import RsiError, listing
from rsi_seq.language import tr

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
        raise RsiError(
            tr("'{path}' exists. Give another name with --out, or add --overwrite.", path=out)
        )
    write_text(draft_rulebook(files, **reading), out)
    say(tr("Wrote {path}. Edit it, then pass it to check and track with --rules.", path=out))


def _show_contents(checked: Checked) -> None:
    if len(checked.files):
        show(checked.files, tr("Files"), most=None)
        # Files of one layout are shown once.
        columns = checked.columns.drop_duplicates(["column", "read_as"])
        for title, table in ((tr("Columns"), columns), (tr("Left out"), checked.left_out)):
            show(table if checked.files["file"].nunique() > 1 else table.iloc[:, 1:], title, None)
    periods, sizes = checked.panel["period"].values, checked.panel.sizes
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
            show(totals.reset_index(), title, most=None)


def _show_faults(checked: Checked) -> None:
    for title, table, count in (
        (tr("Duplicates"), checked.duplicates, checked.n_duplicates),
        (tr("Suspect values"), checked.suspects, len(checked.suspects)),
    ):
        if count > _FEW:
            title = tr("{title}: {count:,} (the first {few})", title=title, count=count, few=_FEW)
        elif count:
            title = tr("{title}: {count:,}", title=title, count=count)
        show(table.head(_FEW), title)
