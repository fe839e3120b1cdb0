"""The command that shows a threshold in practice."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import rsi_seq as rsi
from rsi_seq.cli import options
from rsi_seq.cli.analysis import Picture
from rsi_seq.cli.cluster import cluster
from rsi_seq.cli.display import MOST_ROWS, say, show, write
from rsi_seq.cli.files import STATES, draw, open_state
from rsi_seq.cli.reading import with_read_options
from rsi_seq.errors import RsiError
from rsi_seq.language import period_label, tr

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_LEADS_SHOWN = 10  # of each kind


@with_read_options
def threshold(
    files: Annotated[
        list[Path], typer.Argument(help="A saved state, or tables.", show_default=False)
    ],
    reading: dict[str, Any],
    rule: Annotated[
        str | None, typer.Option(help="The rule or obligation whose applies has the threshold.")
    ] = None,
    variable: Annotated[
        str | None, typer.Option(help="The column, or a formula, that the threshold is on.")
    ] = None,
    at: Annotated[
        list[str] | None,
        typer.Option(help="The legal threshold: a number, a column, or PERIOD=NUMBER, repeated."),
    ] = None,
    acts: Annotated[
        str | None, typer.Option(help="Who acts as liable, such as 'vat_declared > 0'.")
    ] = None,
    count: Annotated[
        str | None, typer.Option(help="For banded counts: the column of entities in each band.")
    ] = None,
    liable: Annotated[
        str | None,
        typer.Option(help="How a liable value compares with the threshold: >=, >, < or <=."),
    ] = None,
    amount: Annotated[
        str | None, typer.Option(help="The column, or a formula, of what an entity owes.")
    ] = None,
    period: Annotated[
        str | None, typer.Option(help="The one whose leads are listed. The latest if left out.")
    ] = None,
    rules: options.Rules = None,
    leads: Annotated[
        bool, typer.Option("--leads", help="Write the leads to --out, and not the periods.")
    ] = False,
    out: options.Out = None,
    picture: Picture = None,
    french: options.French = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
) -> None:
    """The threshold at which entities really act as liable, and who bunches below it."""
    from rsi_seq.analysis.threshold.answer import BY_PERIOD
    from rsi_seq.cli import tables

    given: dict[str, Any] = {"variable": variable, "acts": acts, "count": count, "liable": liable}
    given |= {"at": _limit(at or []), "amount": amount, "period": period, "rules": rules}
    with cluster(scheduler, workers):
        is_state = len(files) == 1 and files[0].suffix.lower() in STATES
        found = rsi.threshold(open_state(files[0]) if is_state else files, rule, **given, **reading)
    if leads and "entity" not in found.dims:
        raise RsiError(
            tr(
                "There are no leads without entities. Name their column with --column "
                "entity=HEADER, or leave out --leads."
            )
        )
    _show_periods(found)
    if found.sizes.get("entity"):
        _show_leads(found)
    periods = tables.flat(found[[*BY_PERIOD, "verdict"]], "period")
    write(_leads(found) if leads else periods, out, french)
    if picture:
        from rsi_seq.report.plot_threshold import every_view

        draw(every_view(found), picture)


def _limit(given: list[str]) -> float | str | dict[str, float | str] | None:
    pairs = [re.fullmatch(r"\s*(\d[\w-]*)\s*=([^=]+)", item) for item in given]
    if given and all(pairs):
        return {pair[1]: _number(pair[2]) for pair in pairs if pair}
    if given[1:]:
        raise RsiError(tr("Give --at once, or for each change in the law, as in --at 2025=100e6."))
    return _number(given[0]) if given else None


def _number(text: str) -> float | str:
    """Spaces may part the thousands. Text that does not start with a digit names a column."""
    bare = re.sub(r"[\s_]", "", text)
    if re.fullmatch(r"-?\d+\.?\d*([eE]\d+)?", bare) and not re.fullmatch(
        r"[1-9]\d{0,2}\.\d{3}", bare
    ):
        return float(bare)
    if re.fullmatch(r"\d[\d.,]*[a-zA-Z]{0,4}", bare):
        raise RsiError(
            tr(
                "Cannot be sure of the number in --at {text}. Write it like 85000, 100e6 or 40.5.",
                text=text,
            )
        )
    return text


def _show_periods(found: xr.Dataset) -> None:
    import pandas as pd

    from rsi_seq.analysis.threshold.formulas import NO_PERIOD
    from rsi_seq.report import threshold_words as words

    def with_interval(figure: str, interval: str) -> str:
        return f"{figure} ({interval})" if interval else figure

    rows = list(words.by_period(found).values())[-MOST_ROWS:]
    table = pd.DataFrame(
        {
            "period": row.Index,
            "legal": words.exact(row.legal),
            "in_practice": with_interval(
                words.value(row.in_practice), words.interval(row, "in_practice")
            ),
            "bunching": with_interval(words.bunching(row), words.interval(row, "bunching")),
            "cliff": (words.exact if row.cliff == row.legal else words.value)(row.cliff),
        }
        for row in rows
    )
    listed = found.attrs["leads_period"]
    title = tr("The threshold in law and in practice, with 95% intervals")
    if found.attrs["title"]:
        title = tr("{subject}: {remark}", subject=found.attrs["title"], remark=title)
    show(table.drop(columns=["period"] if listed == NO_PERIOD else []), title)
    findings = " ".join(words.summary(found))
    if findings and listed != NO_PERIOD:
        findings = tr("{subject}: {remark}", subject=period_label(listed), remark=findings)
    for line in filter(
        None, [findings, words.definition(found), *found.attrs["notes"].splitlines()]
    ):
        say(line)


def _leads(found: xr.Dataset) -> pd.DataFrame:
    from rsi_seq.cli import tables

    names = [name for name in ("name", "lead", "value", "periods", "amount") if name in found]
    return tables.flat(found[names], "entity").assign(period=found.attrs["leads_period"])


def _show_leads(found: xr.Dataset) -> None:
    from rsi_seq.analysis.threshold.answer import NOT_ACTING, STAYS_BELOW
    from rsi_seq.report.threshold_words import LEADS

    titles = {NOT_ACTING: tr("Liable, not acting so"), STAYS_BELOW: tr("Staying just below")}
    say("")
    for lead, table in _leads(found).groupby("lead"):
        first = table.head(_LEADS_SHOWN).drop(columns=["lead", "period"])
        if (first["value"] % 1 == 0).all() and first["value"].max() < 1000:  # such as pupils
            first = first.astype({"value": int})
        show(first.dropna(axis="columns", how="all"), titles[lead])
    say(tr(LEADS))
    say(tr("To write them all, add --leads and --out."))
