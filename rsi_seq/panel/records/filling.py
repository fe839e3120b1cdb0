"""The day at which records stand, and the latest periods whose late news has not all come."""

import json
from datetime import date

import numpy as np
import xarray as xr

from rsi_seq.core.arrays import Floats
from rsi_seq.panel.records.coverage import day_number, labels_of
from rsi_seq.panel.records.schedule import Schedule
from rsi_seq.panel.records.stacking import Days, Mask, Positions

# Attributes of a panel and of its result: an ISO date, and the periods by rule as JSON.
AS_OF = "as_of"
FILLING = "still_filling"
_NEGLIGIBLE = 0.01  # the share of a period's returns or payments that may be still to come


def as_of(result: xr.Dataset) -> date | None:
    """The day at which the records stand. None without records, or if they have no dates."""
    return date.fromisoformat(result.attrs[AS_OF]) if AS_OF in result.attrs else None


def still_filling(result: xr.Dataset, rule: str) -> list[str]:
    """The latest periods whose figures under a rule will move as late returns and payments come.

    Empty for a rule that no obligation made, or whose obligation has `within`.
    """
    labels = json.loads(result.attrs.get(FILLING, "{}")).get(rule, [])
    held = np.atleast_1d(result["period"].values).tolist()
    return [label for label in labels if label in held]


def periods_filling(
    schedule: Schedule, counted: Mask, today: date | None, news: tuple[Positions, Days, Floats]
) -> list[str]:
    """The counted periods that are younger than the delays seen in the older half of them.

    `news` has the period, the day and the weight of each return or payment.
    """
    periods, days, weights = news
    order = np.flatnonzero(counted)
    if today is None or schedule.tax.law.within is not None or not order.size:
        return []
    older = (periods <= order[(order.size - 1) // 2]) & counted[periods] & ~np.isnan(days)
    delays = days[older] - schedule.deadlines[periods[older]]
    late_delays = delays[delays > 0]
    late_weights = weights[older][delays > 0]
    ages = day_number(today) - schedule.deadlines
    to_come = np.array([late_weights[late_delays > age].sum() for age in ages])
    return labels_of(schedule.grid, counted & (to_come > _NEGLIGIBLE * weights[older].sum()))
