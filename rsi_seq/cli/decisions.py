"""Commands that turn a state into decisions."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

import rsi_seq as rsi
from rsi_seq.cli import options
from rsi_seq.cli.cluster import cluster
from rsi_seq.cli.display import say, show, tell, write
from rsi_seq.cli.files import draw, open_state
from rsi_seq.errors import RsiError
from rsi_seq.language import period_label, tr, translatable

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

CAUTION = translatable("A score says where to look first. It is not a finding.")
Capacity = Annotated[
    list[str] | None,
    typer.Option(
        "--capacity",
        "-n",
        metavar="N | GROUP=N",
        help="Cases in all, or in each group of --by, or in one named group. Repeatable.",
    ),
]
Rank = Annotated[
    Literal["shortfall", "risk", "amount"],
    typer.Option(help="By expected shortfall, by risk, or by amount at stake."),
]
Outcomes = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE | history",
        help="Finished audits: columns entity and outcome (yes/no or an amount). Or history, to "
        "learn from the panel's own past.",
    ),
]
Ignored = Annotated[
    list[str] | None,
    typer.Option("--ignore-attribute", help="An attribute not to learn from. Repeatable."),
]
Nowcast = Annotated[
    bool, typer.Option("--nowcast", help="Judge a missing return by the entity's other ones.")
]
Only = Annotated[list[str] | None, typer.Option(help="A rule to consider. Repeatable.")]
_NAMES = "An entity, or @FILE with one a line. Repeatable."


def score(
    state: options.State,
    period: options.PeriodLabel = None,
    out: options.Out = None,
    french: options.French = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
    nowcast: Nowcast = False,
) -> None:
    """Every entity's risk and shortfall under every rule that applies to it."""
    from rsi_seq.cli import tables

    with cluster(scheduler, workers):
        result = open_state(state)
        table = tables.scores(result, period, nowcast)
    shown = tables.in_currency(table, result, "at_stake")
    show(shown, tr("Risk of being on the wrong side of the standard"), most=20)
    write(table, out, french)


def audit(
    state: options.State,
    capacity: Capacity = None,
    by: options.By = None,
    rank: Rank = "shortfall",
    threshold: Annotated[
        float | None,
        typer.Option(
            help="List instead all whose latest signal alone scores above this, from 0 (complies) "
            "to 1 (does not). The score is the column nc."
        ),
    ] = None,
    include: Annotated[list[str] | None, typer.Option(help=f"Inspectors' picks. {_NAMES}")] = None,
    exclude: Annotated[list[str] | None, typer.Option(help=f"To leave out. {_NAMES}")] = None,
    random_share: Annotated[float, typer.Option(help="Share of the cases drawn at random.")] = 0.0,
    seed: Annotated[int, typer.Option(help="Fixes the random draw. Each period has its own.")] = 0,
    only: Only = None,
    period: options.PeriodLabel = None,
    out: options.Out = None,
    french: options.French = False,
    outcomes: Outcomes = None,
    ignored: Ignored = None,
    nowcast: Nowcast = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
    hold_out: Annotated[
        float, typer.Option(help="Share of the cases left alone by lot, to measure the effect.")
    ] = 0.0,
) -> None:
    """Draw up an audit list, with reasons. It has 20 cases unless told otherwise."""
    with cluster(scheduler, workers):
        result = open_state(state)
        cases = rsi.audit(
            result,
            _capacity(capacity) if capacity else 20 if threshold is None else None,
            by=by,
            rank=rank,
            threshold=threshold,
            include=_names(include),
            exclude=_names(exclude),
            random_share=random_share,
            seed=seed,
            only=only,
            period=period,
            outcomes=outcomes,
            ignore_attributes=ignored or (),
            nowcast=nowcast,
            hold_out=hold_out,
        )
        show_cases(cases, tr("Audit list"), result)
        if out is not None and out.suffix.lower() == ".xlsx":
            rsi.write_list(result, cases, out)
            tell(tr("Wrote {path}", path=out))
        else:
            write(cases, out, french)
        if hold_out and out is None:
            tell(tr("Add --out list.xlsx to keep the record of who is held out."))
        elif hold_out and out and out.suffix.lower() != ".xlsx":
            tell(tr("That file also has the cases held out. For a sheet to hand out, write .xlsx."))


def stopped(
    state: options.State,
    missed: Annotated[
        int | None,
        typer.Option(help="Returns missed in a row. If left out, 3 if monthly, and otherwise 2."),
    ] = None,
    by: options.By = None,
    only: Only = None,
    period: options.PeriodLabel = None,
    out: options.Out = None,
    french: options.French = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
) -> None:
    """List those who have stopped filing, with the estimated tax on the returns they missed."""
    from rsi_seq.cli import tables

    with cluster(scheduler, workers):
        result = open_state(state)
        table = rsi.stopped(result, missed, by=by, only=only, period=period)
    shown = table.assign(
        last_return=[label and period_label(label) for label in table["last_return"]]
    )
    if by and by != "name":
        shown.insert(0, "group", shown.pop(by))
    shown = tables.in_currency(shown.dropna(axis="columns", how="all"), result, "estimated_tax")
    show(shown, tr("Those who have stopped filing"))
    if table["estimated_tax"].notna().any():
        say(
            tr("The tax is an estimate, which assumes that they still trade. Some may have closed.")
        )
    write(table, out, french)


def evaluate(
    state: options.State,
    outcomes: Outcomes = None,
    capacity: Annotated[
        int | None,
        typer.Option("--capacity", "-n", help="Cases on a list. 5% of those due if left out."),
    ] = None,
    only: Only = None,
    period: options.PeriodLabel = None,
    ignored: Ignored = None,
    out: options.Out = None,
    picture: Annotated[
        Path | None, typer.Option(help="Draw the gains curve to .png, .svg or .pdf.")
    ] = None,
    french: options.French = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
) -> None:
    """Say how each ranking would have done: on finished audits, or on the following period."""
    from rsi_seq.cli import tables

    with cluster(scheduler, workers):
        verdict = rsi.evaluate(
            open_state(state),
            outcomes,
            capacity,
            only=only,
            period=period,
            ignore_attributes=ignored or (),
        )
    counts = {"size": int(verdict["capacity"]), "count": int(verdict["n_outcomes"])}
    if verdict.attrs["basis"] == "next_period":
        title = tr("Past lists of {size:,}, scored on the following period", **counts)
        note = tr("A hit is an entity that then fell short. Give --outcomes to score real audits.")
    else:
        title = tr("Lists of {size:,}, scored on {count:,} outcomes", **counts)
        note = tr(
            "The audits that were made had a hit rate of {rate:.0%}.",
            rate=float(verdict["past_hit_rate"]),
        )
    show(tables.verdict_in_brief(verdict), title)
    say(tr("In brackets are 95% intervals. Caught is the share of what the best list would find."))
    say(note)
    if "caught_amount" in verdict:
        say(tr("Judge the ranking by amount on the last column, which counts the money missing."))
    if "history" in verdict["ranking"]:
        say(tr("The ranking by history was learnt only from what came before these lists."))
    write(tables.verdict(verdict), out, french)
    if picture:
        draw(rsi.plot.gains(verdict), picture)


def explain(
    state: options.State,
    entity: Annotated[str, typer.Argument(help="Its identifier.", show_default=False)],
    out: Annotated[
        list[Path] | None,
        typer.Option("--out", "-o", help="A picture (.png, .svg, .pdf) or a table. Repeatable."),
    ] = None,
    french: options.French = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
) -> None:
    """One entity's profile, as text and as a picture."""
    from rsi_seq.analysis.audit.profile import trajectories
    from rsi_seq.cli import tables

    with cluster(scheduler, workers):
        result = open_state(state)
        profile = rsi.explain(result, entity)
    figures = profile[["shortfall", "risk", "at_stake", "reason"]]
    show(tables.in_currency(figures.dropna(axis="columns", how="all"), result, "at_stake"), entity)
    one = result.sel(entity=[entity])
    history = tables.flat(trajectories(one).isel(entity=0), "rule", "period").dropna(subset="level")
    columns = ["rule", "period", "signal", "level", "lower", "upper"]
    show(history[columns], tr("Its record"), most=None)
    say(tr(CAUTION))
    for path in out or []:
        if path.suffix.lower() in (".png", ".svg", ".pdf"):
            draw(rsi.plot.profile(result, entity, rsi.forecast(one)), path)
        else:
            write(profile, path, french)
    if not out:
        tell(tr("Add --out profile.png for the picture."))


def show_cases(cases: pd.DataFrame, title: str, result: xr.Dataset | None = None) -> None:
    """Print the cases to visit, and the list's notes. `result` gives the currency."""
    from rsi_seq.analysis.audit.holding_out import to_visit
    from rsi_seq.cli import tables

    wanted = [
        "group",
        "rank",
        "entity",
        "name",
        "chance",
        "shortfall",
        "risk",
        "at_stake",
        "reason",
    ]
    if (cases["chosen_by"] != "score").any():
        wanted.append("chosen_by")
    shown = to_visit(cases).filter(wanted).dropna(axis="columns", how="all")
    show(shown if result is None else tables.in_currency(shown, result, "at_stake"), title)
    for note in cases.attrs.get("notes", []):
        if note not in cases.attrs["warnings"]:  # which have been shown
            say(note)
    say(tr(CAUTION))


def _capacity(items: list[str]) -> int | dict[str, int]:
    sizes = {}
    for item in items:
        group, _, size = item.rpartition("=")
        if not size.strip().isdecimal() or (not group and len(items) > 1):
            raise RsiError(
                tr("Expected --capacity 50, or GROUP=50 for each group, not {item!r}.", item=item)
            )
        sizes[group.strip()] = int(size)
    return sizes.get("", sizes)


def _names(items: list[str] | None) -> list[str]:
    lists = [_lines(item[1:]) if item.startswith("@") else [item] for item in items or []]
    return [name.strip() for names in lists for name in names if name.strip()]


def _lines(path: str) -> list[str]:
    from rsi_seq.io.decoding import decode, existing_file

    return decode(existing_file(path).read_bytes(), path, tr("Save it as UTF-8."))[0].splitlines()
