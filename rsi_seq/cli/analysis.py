"""Commands that say what happened, what will, and how far to trust it."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import rsi_seq as rsi
from rsi_seq.cli import options
from rsi_seq.cli.cluster import cluster
from rsi_seq.cli.display import MOST_ROWS, rule_title, say, show, title_rules, write
from rsi_seq.cli.files import draw, open_files, open_state
from rsi_seq.cli.reading import with_read_options
from rsi_seq.language import period_label, tr

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

Picture = Annotated[Path | None, typer.Option(help="Draw it to .png, .svg or .pdf.")]
Quantiles = Annotated[
    list[float] | None, typer.Option(help="Repeatable. 0.05, 0.5 and 0.95 if left out.")
]
Peers = Annotated[
    str | None, typer.Option(help="An attribute, such as sector, whose members inform each other.")
]
Weight = Annotated[
    str | None,
    typer.Option(help="A column, or 'equal'. If left out, amount_due or else the denominator."),
]
_QUANTILES = 0.05, 0.5, 0.95


def totals(
    state: options.State,
    weight: Weight = None,
    by: options.By = None,
    steps: Annotated[int, typer.Option(help="How many coming periods to add.")] = 0,
    peers: Peers = None,
    out: options.Out = None,
    picture: Picture = None,
    french: options.French = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
) -> None:
    """The overall rate, counting those who have not reported, and the amount missing."""
    from rsi_seq.analysis.silent.totals import CAVEAT
    from rsi_seq.cli import tables

    with cluster(scheduler, workers):
        total = rsi.totals(open_state(state), weight, by, steps, peers=peers)
    keys = ["rule", "period"] if by is None else ["rule", "group", "period"]
    table = tables.flat(total.reset_coords(), *keys).query("weight > 0")
    marks = ["weighted_by", "forecast", "gap_in", "counted", "still_filling"]
    table = table.filter([*keys, *total.data_vars, *marks])
    # As many of the last periods as fit, so that every rule and group is seen.
    series = table.groupby(keys[:-1], sort=False)
    recent = series.tail(max(MOST_ROWS // max(series.ngroups, 1), steps + 1))
    rates = ["rate", "rate_lower", "rate_upper", "reported_rate", "share_reported"]
    show(recent[keys + rates], tr("Overall rate, with its 95% interval"))
    _show_gaps(recent.dropna(subset="gap"), keys, total)
    if steps:
        say(
            tr(
                "Periods from {period} on are forecasts.",
                period=period_label(total["period"].values[-steps]),
            )
        )
    say(tr(CAVEAT))
    write(table, out, french)
    if picture:
        from rsi_seq.report.plot_totals import every_total

        draw(every_total(total), picture)


def _show_gaps(table: pd.DataFrame, keys: list[str], total: xr.Dataset) -> None:
    """Where the rulebook speaks of money, amounts are shown apart from gaps in other units."""
    from rsi_seq.analysis.amounts import AMOUNTS
    from rsi_seq.cli import tables
    from rsi_seq.tracking.results import rulebook_of

    book = rulebook_of(total)
    gaps = ["gap", "gap_lower", "gap_upper"]
    unit = table["gap_in" if book.obligations else "weighted_by"]
    is_money = unit.isin(AMOUNTS) & bool(book.currency or book.obligations)
    if is_money.any():
        amounts = tables.in_currency(table.loc[is_money, keys + gaps], total, *gaps)
        show(amounts, tr("The amount that is missing, with its 95% interval"))
    if table.empty or not is_money.all():
        others = table.loc[~is_money, [*keys, *gaps, "weight", "weighted_by"]]
        show(others, tr("What is missing, in the weight's units"))
    if book.obligations:
        for line in filter(None, [tables.gap_in_all(total), *total.attrs["notes"].splitlines()]):
            say(line)


def nowcast(
    state: options.State,
    period: options.PeriodLabel = None,
    quantile: Quantiles = None,
    peers: Peers = None,
    out: options.Out = None,
    french: options.French = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
) -> None:
    """Estimate what the silent would have reported."""
    import numpy as np
    import pandas as pd

    with cluster(scheduler, workers):
        guess = rsi.nowcast(open_state(state), period, quantile or _QUANTILES, peers).compute()
    entity, rule = np.nonzero(guess["silent"].values)
    label = guess["period"].item()
    keys = {"entity": guess["entity"].values[entity], "rule": guess["rule"].values[rule]}
    names = [f"{100 * level:g}%" for level in guess["quantile"].values]
    values = dict(zip(names, guess["signal"].values[entity, rule].T, strict=True))
    table = pd.DataFrame({"period": label} | keys | values)
    title = tr(
        "What the silent would have reported in {period}, by quantile", period=period_label(label)
    )
    show(table.drop(columns="period"), title)
    write(table, out, french)


def forecast(
    state: options.State,
    steps: Annotated[int, typer.Option(help="How many periods ahead.")] = 1,
    quantile: Quantiles = None,
    entities: Annotated[
        bool, typer.Option("--entities", help="Each entity's signal and risk, not the population.")
    ] = False,
    out: options.Out = None,
    picture: Picture = None,
    french: options.French = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
) -> None:
    """Forecast the coming periods."""
    from rsi_seq.cli import tables

    with cluster(scheduler, workers):
        result = open_state(state)
        ahead = rsi.forecast(result, steps, quantile or _QUANTILES)
        if entities:
            table = tables.entity_forecast(ahead)
            title = tr("Forecast of each signal, by quantile")
        else:
            table = tables.population_forecast(ahead)
            title = tr("Forecast of the typical entity, by quantile")
    show(table, title)
    write(table, out, french)
    if picture:
        draw(rsi.plot.overview(result, ahead), picture)


def trend(
    state: options.State,
    start: options.Start = None,
    end: options.End = None,
    by: options.By = None,
    out: options.Out = None,
    french: options.French = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
) -> None:
    """Each rule's change between two periods, and the entities that stand out."""
    from rsi_seq.cli import tables

    with cluster(scheduler, workers):
        result = open_state(state)
        found = rsi.trend(result, start, end, by)
        movers = rsi.movers(result, start, end, top=2)
        alerts = rsi.alerts(result)
    keys = ["rule", "group"] if by else ["rule"]
    table = tables.flat(found, *keys).dropna(subset="change")
    split = ["raw_change", "lasting", "passing", "entry_exit"]
    span = {name: period_label(found.attrs[name]) for name in ("start", "end")}
    show(
        table.drop(columns=split), tr("Change from {start} to {end}, with its 95% interval", **span)
    )
    show(table[keys + split], tr("Where the raw change comes from"))
    show(movers, tr("Improved and slipped most"))
    show(alerts.head(10), tr("Latest signals that broke most from the entity's own record"))
    write(table, out, french)


@with_read_options
def backtest(
    files: options.Files,
    reading: dict[str, Any],
    rules: options.Rules = None,
    origins: Annotated[
        int | None, typer.Option(help="How many of the last periods. A third if left out, up to 6.")
    ] = None,
    rho: options.Rho = None,
    estimate: options.Estimate = True,
    out: options.Out = None,
    french: options.French = False,
    weight: Weight = None,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
) -> None:
    """Forecast past periods from the ones before them, beside two plain alternatives."""
    from rsi_seq.cli import tables
    from rsi_seq.rules.rulebook import title_of_rule

    book = rsi.read_rulebook(rules) if rules else None
    with cluster(scheduler, workers) as shared:
        panel = open_files(files, book, reading, shared)
        found = rsi.backtest(
            panel, book, origins, rho=rho, estimate=estimate, show_progress=True, weight=weight
        )
    table = tables.backtest(found)
    start, end = map(period_label, found["period"].values[[0, -1]])
    if book is not None:
        title_rules({name: title_of_rule(book, name) for name in book.rules})
    show(table, tr("One step ahead, {start} to {end}", start=start, end=end), most=None)
    say(tr("A pinball ratio under 1 beats the last value. Coverage is that of 90% intervals."))
    names = ["population_mae", "population_mae_ratio", "total_mae", "total_mae_ratio"]
    figures = tables.flat(found[names], "rule", "model")
    show(figures, tr("The same for the typical entity and for the total"), most=None)
    write(table.merge(figures, how="left", on=["rule", "model"]), out, french)


def diagnose(
    state: options.State,
    silence: Annotated[
        bool, typer.Option("--silence", help="Also show the level under other slopes of silence.")
    ] = False,
    out: options.Out = None,
    picture: Picture = None,
    french: options.French = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
) -> None:
    """Show the parameters, and say where the model does not fit."""
    from rsi_seq.cli import tables
    from rsi_seq.tracking.results import models_of, notes

    with cluster(scheduler, workers):
        result = open_state(state)
        fit = rsi.diagnose(result)
        sensitivity = rsi.silence_sensitivity(result) if silence else None
    fitted = result[["gamma2", "sigma2", "persistence", "q2", "omega2", "nu", "silence"]]
    table = tables.flat(fitted.assign(coverage=fit["coverage"].sel(nominal=0.9)), "rule")
    if yes_no := [model.name for model in models_of(result) if model.link.discrete]:
        table["strength"] = result["strength"].where(result["rule"].isin(yes_no)).values
    rho = float(result["rho"])
    show(table, tr("Parameters (rho = {rho:.2f}) and the coverage of 90% intervals", rho=rho))
    if yes_no:
        say(notes.about([rule_title(name) for name in yes_no], tr(notes.BINARY_PERSISTENCE)))
    for rule, lines in result["notes"].to_series().items():
        for note in lines.splitlines():
            say(tr("{rule}: {note}", rule=rule_title(str(rule)), note=tr(note)))
    if not fit.attrs["warnings"]:
        say(tr("No check of the fit failed."))
    if sensitivity is not None:
        levels = sensitivity["compliance"].isel(period=-1)
        slopes = [tr("slope {slope:g}", slope=slope) for slope in levels["slope"].values]
        columns = levels.assign_coords(slope=slopes).to_dataset("slope")
        show(tables.flat(columns, "rule"), tr("Latest level if silence is strategic"))
    write(table, out, french)
    if picture:
        draw(rsi.plot.calibration(fit), picture)
