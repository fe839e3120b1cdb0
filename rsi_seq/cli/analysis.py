"""Commands that say what happened, what will, and how far to trust it."""

from pathlib import Path
from typing import Annotated, Any

import typer

import rsi_seq as rsi
from rsi_seq.cli import options
from rsi_seq.cli.cluster import cluster
from rsi_seq.cli.display import say, show, write
from rsi_seq.cli.files import draw, open_files
from rsi_seq.cli.reading import with_read_options

Picture = Annotated[Path | None, typer.Option(help="Draw it to .png, .svg or .pdf.")]


def forecast(
    state: options.State,
    steps: Annotated[int, typer.Option(help="How many periods ahead.")] = 1,
    quantile: Annotated[
        list[float] | None, typer.Option(help="Repeatable. 0.05, 0.5 and 0.95 if left out.")
    ] = None,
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
        result = rsi.load(state)
        ahead = rsi.forecast(result, steps, quantile or (0.05, 0.5, 0.95))
        table = tables.entity_forecast(ahead) if entities else tables.population_forecast(ahead)
    show(table, f"Forecast of {'each signal' if entities else 'the typical entity'}, by quantile")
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
) -> None:
    """Each rule's change between two periods, and the entities that stand out."""
    from rsi_seq.cli import tables

    result = rsi.load(state)
    found = rsi.trend(result, start, end, by)
    table = tables.flat(found, "rule", *["group"] * bool(by)).dropna(subset="change")
    split = ["raw_change", "lasting", "passing", "entry_exit"]
    title = f"Change from {found.attrs['start']} to {found.attrs['end']}, with its 95% interval"
    show(table.drop(columns=split), title)
    show(table[["rule", *["group"] * bool(by), *split]], "Where the raw change comes from")
    show(rsi.movers(result, start, end, top=2), "Improved and slipped most")
    show(rsi.alerts(result).head(10), "Latest signals that broke most from the entity's own record")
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
) -> None:
    """Forecast past periods from the ones before them, beside two plain alternatives."""
    from rsi_seq.cli import tables

    book = rsi.read_rulebook(rules) if rules else None
    panel = open_files(files, book, reading)
    found = rsi.backtest(panel, book, origins, rho=rho, estimate=estimate, show_progress=True)
    table, periods = tables.backtest(found), found["period"].values
    show(table, f"One step ahead, {periods[0]} to {periods[-1]}", most=None)
    say("A pinball ratio under 1 beats the last value. Coverage is that of 90% intervals.")
    write(table, out, french)


def diagnose(
    state: options.State,
    silence: Annotated[
        bool, typer.Option("--silence", help="Also show the level under other slopes of silence.")
    ] = False,
    out: options.Out = None,
    picture: Picture = None,
    french: options.French = False,
) -> None:
    """Show the parameters, and say where the model does not fit."""
    from rsi_seq.cli import tables

    result = rsi.load(state)
    fit = rsi.diagnose(result)
    fitted = result[["gamma2", "sigma2", "persistence", "q2", "omega2", "nu", "silence"]]
    table = tables.flat(fitted.assign(coverage=fit["coverage"].sel(nominal=0.9)), "rule")
    show(table, f"Parameters (rho = {float(result['rho']):.2f}) and the coverage of 90% intervals")
    for rule, notes in result["notes"].to_series().items():
        for note in notes.splitlines():
            say(f"{rule}: {note}")
    if not fit.attrs["warnings"]:
        say("No check of the fit failed.")
    if silence:
        levels = rsi.silence_sensitivity(result)["compliance"].isel(period=-1)
        columns = levels.assign_coords(slope=[f"slope {s:g}" for s in levels["slope"].values])
        show(
            tables.flat(columns.to_dataset("slope"), "rule"), "Latest level if silence is strategic"
        )
    write(table, out, french)
    if picture:
        draw(rsi.plot.calibration(fit), picture)
