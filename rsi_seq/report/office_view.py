"""The opening of an office's report: each obligation by office and by period."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from rsi_seq.analysis.groups import attributes
from rsi_seq.io.read.vocabulary import plain
from rsi_seq.language import tr
from rsi_seq.panel.records.filling import still_filling
from rsi_seq.report import indicators, style, timeline
from rsi_seq.report.figures import Grouping
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.obligations import PARTS
from rsi_seq.tracking import results

MOST_PERIODS = 12  # that the table by period shows, and that the table by office adds up
_OFFICE = re.compile(r"\b(office|cent(re|er|ro)|bureau|oficina|agence|branch|station|cdi)\b")
_MARKERS = "osD^vPX"

Row = dict[str, Any]


@dataclass(frozen=True)
class ObligationView:
    """What the page shows of one obligation."""

    name: str
    title: str
    latest: Row  # the sums and rates of its last period
    periods: list[Row]  # the latest first
    span: tuple[str, str]  # the first and last of those periods
    groups: list[Row]  # over that span, and then all together
    arrears: list[Row]  # at each year's end, and today
    filling: list[str]  # the periods whose late returns or payments have not all come
    within: int | None
    charts: dict[str, Callable[..., None]]  # each draws on `ax`, under its title


def office_attribute(result: xr.Dataset) -> str | None:
    """The attribute that says which office an entity is with, if one is called so."""
    names = (n for n in attributes(result) if _OFFICE.search(plain(n).replace("_", " ")))
    return next(names, None)


def views_of(result: xr.Dataset, grouping: Grouping | None) -> list[ObligationView]:
    """One for each obligation under which a return was ever expected."""
    shape = result.sizes["period"], result.sizes["entity"]
    grouping = grouping or Grouping(np.zeros(shape, np.int8), [""])
    book = results.rulebook_of(result)
    owners = {owner[0] for name in result["rule"].values if (owner := book.obligation_of(name))}
    views = (_view(result, name, grouping) for name in book.obligations if name in owners)
    return [view for view in views if view]


def _view(result: xr.Dataset, name: str, grouping: Grouping) -> ObligationView | None:
    law = results.rulebook_of(result).obligations[name]
    count = len(grouping.names)
    sums = indicators.tallies(result, name, grouping.codes, count)
    totals = sums.groupby("period", sort=False).sum()
    totals = totals[totals.any(axis=1)]
    if totals.empty:
        return None
    recent = totals.index[-MOST_PERIODS:]
    by_group = sums.loc[recent].groupby("group").sum()
    by_group = by_group[by_group.any(axis=1)]
    owed = indicators.arrears(result, name, grouping.codes[-1], count)
    if owed:
        by_group["arrears"] = owed[-1].unpaid[by_group.index]
        by_group["collected"] = owed[-1].collected[by_group.index]
    groups = _rows(by_group.rename(dict(enumerate(grouping.names))))
    everyone = _rows(by_group.sum().to_frame(tr("All")).T)
    periods = _rows(totals.loc[recent[::-1]])
    rules = [rule for part in PARTS if (rule := f"{name}_{part}") in result.get_index("rule")]
    return ObligationView(
        name=name,
        title=law.local_title or name,
        latest=periods[0],
        periods=periods,
        span=(recent[0], recent[-1]),
        groups=groups + everyone if len(groups) > 1 else [],
        arrears=[
            {"day": a.day, "arrears": a.unpaid.sum(), "collected": a.collected.sum()} for a in owed
        ],
        filling=sorted({label for rule in rules for label in still_filling(result, rule)}),
        within=law.within,
        charts=_charts(indicators.with_rates(sums.loc[totals.index]), grouping.names),
    )


def _rows(sums: pd.DataFrame) -> list[Row]:
    return indicators.with_rates(sums).rename_axis("label").reset_index().to_dict("records")


def _charts(table: pd.DataFrame, names: list[str]) -> dict[str, Callable[..., None]]:
    titles = {
        "filed_rate": tr("Returns filed"),
        "on_time_rate": tr("Returns filed on time"),
        "value_on_time_rate": tr("Tax paid on time"),
        "unpaid": tr("Tax still unpaid, by the period that it is for"),
    }
    return {
        title: partial(_draw, table[column].unstack("group", sort=False), names, column != "unpaid")
        for column, title in titles.items()
        if column in table
    }


def _draw(values: pd.DataFrame, names: list[str], is_rate: bool, ax: Axes) -> None:
    """A line for each group. `values` is by (period, group)."""
    periods = [Period.parse(label) for label in values.index]
    timeline.calendar(ax, min(periods), max(periods))
    shown = [code for code in values if (values[code] > 0).any()]
    for number, code in enumerate(shown):
        ax.plot(
            [period.index for period in periods],
            values[code],
            color=style.SERIES[number % len(style.SERIES)],
            marker=_MARKERS[number % len(_MARKERS)],
            markersize=3,
            linewidth=1.4,
            linestyle="-" if number < len(style.SERIES) else "--",
            label=style.plain(names[code], 20, 1),
        )
    if is_rate:
        style.scale(ax, ratio=True)
    else:
        ax.set_ylim(bottom=0)
        in_millions = values.max(axis=None) >= 1e6
        style.number(ax, 1e-6 if in_millions else 1)
        ax.set_ylabel(tr("Millions") if in_millions else "", color=style.GREY, fontsize=style.SMALL)
    if len(shown) > 1:
        style.legend(ax)
