"""An obligation's filing, punctuality, payment and arrears, counted by period and by group.

The indicators are those of TADAT, the diagnostic by which tax administrations are assessed. They
are plain counts and sums, and owe nothing to the model.
"""

from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.panel.records.filling import as_of
from rsi_seq.panel.records.grid import days_spanned, ending
from rsi_seq.panel.records.ledger import EPOCH
from rsi_seq.panel.records.provenance import provenance_of
from rsi_seq.panel.records.stacking import by_text, days_of
from rsi_seq.panel.records.taxes import rows_under, spellings_of
from rsi_seq.rules.calendar import Period
from rsi_seq.tracking import results

# Each rate, as one of the sums of `tallies` over another.
RATES = {
    "filed": ("filed", "expected"),
    "on_time": ("on_time", "expected"),
    "paid_on_time": ("payments_on_time", "payments_due"),
    "value_on_time": ("value_on_time", "value_due"),
}


class Arrears(NamedTuple):
    """What was unpaid on a day, and what was collected in the year up to it, by group."""

    day: date
    unpaid: np.ndarray
    collected: np.ndarray


def tallies(result: xr.Dataset, obligation: str, codes: np.ndarray, groups: int) -> pd.DataFrame:
    """Sums by (period, group), with a column for each that the obligation's rules give.

    `codes` has each entity's group by (period, entity). A period is loaded at a time.
    """
    cells = xr.Dataset(_summands(result, obligation))
    rows = []
    for position, label in enumerate(result["period"].values):
        own = cells.isel(period=position).compute()
        sums = {
            str(name): np.bincount(codes[position], np.nan_to_num(values.values), groups)
            for name, values in own.data_vars.items()
        }
        rows.append(pd.DataFrame(sums).assign(period=label, group=range(groups)))
    return pd.concat(rows).set_index(["period", "group"])


def with_rates(sums: pd.DataFrame) -> pd.DataFrame:
    """Some sums, with each rate that they give. It is NaN where nothing was due."""
    rates = {
        f"{name}_rate": sums[part] / sums[whole].where(sums[whole] > 0)
        for name, (part, whole) in RATES.items()
        if part in sums and whole in sums
    }
    return sums.assign(**rates)


def _summands(result: xr.Dataset, obligation: str) -> dict[str, xr.Variable]:
    """What each (period, entity) adds to each sum."""
    found = {}
    if (filed := _cells(result, f"{obligation}_filed")) is not None:
        found["expected"] = filed["applies"]
        found["filed"] = filed["signal"] == 1
    if (on_time := _cells(result, f"{obligation}_on_time")) is not None:
        found["expected"] = on_time["applies"]
        found["on_time"] = on_time["signal"] == 1
    if (paid := _cells(result, f"{obligation}_paid")) is not None:
        found["value_due"] = paid["denominator"]
        found["unpaid"] = paid["denominator"] * (1 - paid["signal"])
    if (early := _cells(result, f"{obligation}_paid_on_time")) is not None:
        found["payments_due"] = early["denominator"] > 0
        found["payments_on_time"] = early["signal"] == 1
        found["value_due"] = early["denominator"]
        found["value_on_time"] = early["denominator"] * early["signal"]
    return {name: cells.variable.astype(float) for name, cells in found.items()}


def _cells(result: xr.Dataset, rule: str) -> xr.Dataset | None:
    if rule not in result.get_index("rule"):
        return None
    names = [name for name in ("applies", "signal", "denominator") if name in result]
    return result[names].sel(rule=rule)


def arrears(result: xr.Dataset, obligation: str, codes: np.ndarray, groups: int) -> list[Arrears]:
    """At each year's end, and on the day at which the records stand. Empty without dated payments.

    Arrears are the tax on returns whose deadline has passed, less what had been paid on each.
    `codes` has each entity's latest group.
    """
    records = provenance_of(result)
    today = as_of(result)
    paid = _cells(result, f"{obligation}_paid")
    sheet = records.ledger.payments if records else None
    if sheet is None or today is None or paid is None or "paid_on" not in sheet.rows:
        return []
    law = results.rulebook_of(result).obligations[obligation]
    periods = results.periods_of(result)
    rows = sheet.rows[rows_under(sheet.rows, spellings_of(obligation, law))]
    positions = {period: position for position, period in enumerate(periods)}
    per_year = periods[0].per_year
    when = by_text(
        rows["period"], lambda n: positions.get(ending(Period.parse(n), per_year), -1), int
    )
    who = result.get_index("entity").get_indexer(rows["entity"].cat.categories)[
        rows["entity"].cat.codes
    ]
    known = (when >= 0) & (who >= 0)
    cell = (when * len(codes) + who)[known]
    days = days_of(rows, "paid_on")[known]
    amounts = rows["amount_paid"].to_numpy()[known]
    due = np.nan_to_num(paid["denominator"].transpose("period", "entity").values)
    deadlines = np.array([days_spanned(p)[1] + (law.deadline_in(p) or 0) for p in periods])
    year_ends = (date(year, 12, 31) for year in range(periods[0].year, today.year))
    found = []
    for day in (*year_ends, today):
        last = (day - EPOCH).days
        by_then = ~(days > last)  # a payment with no date is taken as made
        received = np.bincount(cell[by_then], amounts[by_then], due.size).reshape(due.shape)
        unpaid = np.clip(due - received, 0, due)[deadlines <= last].sum(axis=0)
        first = (pd.Timestamp(day) - pd.DateOffset(years=1)).date()
        in_year = by_then & (days > (first - EPOCH).days)
        collected = np.bincount(codes[who[known][in_year]], amounts[in_year], groups)
        if (deadlines <= last).any():
            found.append(Arrears(day, np.bincount(codes, unpaid, groups), collected))
    return found
