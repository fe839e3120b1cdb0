"""The command that says what letters, visits or a law changed."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

import rsi_seq as rsi
from rsi_seq.cli import options
from rsi_seq.cli.analysis import Picture
from rsi_seq.cli.cluster import cluster as dask_cluster
from rsi_seq.cli.display import say, show, write
from rsi_seq.cli.files import draw, open_state
from rsi_seq.language import tr

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

Chosen = Annotated[
    Literal["record", "lot", "group"],
    typer.Option(
        help="How the treated were chosen: by their record in the panel, by lot, or as a group or "
        "on other knowledge."
    ),
]


def effect(
    state: options.State,
    actions: Annotated[
        Path,
        typer.Argument(
            help="Who was acted on and when, or a list with entities held out.", show_default=False
        ),
    ],
    chosen: Chosen = "record",
    periods: Annotated[
        int | None, typer.Option(help="How many periods to count from each start. All if left out.")
    ] = None,
    cluster: Annotated[
        str | None, typer.Option(help="A column, such as office, if whole groups were chosen.")
    ] = None,
    by: options.By = None,
    lags: Annotated[
        bool, typer.Option("--lags", help="Show and write the effect by periods since the start.")
    ] = False,
    dayfirst: Annotated[
        bool | None,
        typer.Option("--dayfirst/--monthfirst", help="How to read the date 01/02/2024."),
    ] = None,
    out: options.Out = None,
    picture: Picture = None,
    french: options.French = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
) -> None:
    """What letters, visits or a law changed for those who were subject to them."""
    from rsi_seq.analysis.effect.conclusions import (
        assumption,
        by_chance,
        each_of,
        sentence,
        title_of,
    )
    from rsi_seq.cli import tables

    with dask_cluster(scheduler, workers):
        result = open_state(state)
        found = rsi.effect(result, actions, chosen, periods, cluster, by, dayfirst=dayfirst)
    keys = [str(dim) for dim in found["effect"].dims]
    names = [name for name in found if [*found[name].dims] == keys and "overall" not in str(name)]
    table = tables.flat(found[names], *keys)
    ends = {"effect_lower": "lower", "effect_upper": "upper"}
    brief = table[[*keys, "effect", *ends, "other", "silence", "n_treated"]].dropna(subset="effect")
    headings = ends | {"other": "if_chosen_otherwise", "n_treated": "treated"}
    show(brief.rename(columns=headings), tr("Effect on the signal, with its 95% interval"))
    if len(keys) > 1:
        ends = {"overall": "effect", "overall_lower": "lower", "overall_upper": "upper"}
        show(tables.flat(found[list(ends)], "rule").rename(columns=ends), tr("All together"))
    if lags:
        table = _by_lag(found, keys)
        title = tr("By periods since the start. Those before it are a placebo")
        show(table.rename(columns={"effect_lower": "lower", "effect_upper": "upper"}), title)
    for one in each_of(found):
        if one["n_treated"] or len(keys) == 1:
            say(tr("{rule}: {note}", rule=title_of(one), note=sentence(one)))
    say("\n" + " ".join(filter(None, [assumption(found), by_chance(found)])))
    write(table, out, french)
    if picture:
        from rsi_seq.report.plot_effect import every_effect

        draw(every_effect(found), picture)


def _by_lag(found: xr.Dataset, keys: list[str]) -> pd.DataFrame:
    from rsi_seq.cli import tables

    names = {f"by_lag{end}": f"effect{end}" for end in ("", "_lower", "_upper")}
    table = tables.flat(found[["observed", "expected", *names]], *keys, "lag")
    return table.rename(columns=names).dropna(subset="effect")
