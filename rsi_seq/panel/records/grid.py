"""The periods and entities of a panel, and where a table's rows fall among them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from rsi_seq.errors import RsiError
from rsi_seq.language import tr
from rsi_seq.panel.columns import variable_of
from rsi_seq.panel.contract import CELL
from rsi_seq.panel.records.stacking import Days, Positions, by_text, codes_of, is_text, texts_of
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.iso_dates import first_and_last_day


@dataclass(frozen=True)
class Grid:
    """Arrays on it are by (period, entity). A row that is not on it has the position -1."""

    periods: list[Period]
    entities: pd.Index

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.periods), len(self.entities)

    @property
    def per_year(self) -> int:
        return self.periods[0].per_year

    @property
    def coords(self) -> dict[str, NDArray[np.object_]]:
        labels = np.array([str(period) for period in self.periods], dtype=object)
        return {"period": labels, "entity": self.entities.to_numpy(dtype=object)}

    @cached_property
    def first_days(self) -> Days:
        return np.array([days_spanned(period)[0] for period in self.periods])

    @cached_property
    def last_days(self) -> Days:
        return np.array([days_spanned(period)[1] for period in self.periods])

    @cached_property
    def _positions(self) -> dict[Period, int]:
        return {period: t for t, period in enumerate(self.periods)}

    def position(self, period: Period) -> int:
        """A slower period falls in the last of those that it spans."""
        return self._positions.get(ending(period, self.per_year), -1)

    def periods_of(self, rows: pd.DataFrame) -> Positions:
        return by_text(rows["period"], lambda label: self.position(Period.parse(label)), np.int32)

    def entities_of(self, rows: pd.DataFrame) -> Positions:
        positions = self.entities.get_indexer(texts_of(rows["entity"]))
        return positions.astype(np.int32)[codes_of(rows["entity"])]


def ending(period: Period, per_year: int) -> Period:
    """The period of a frequency in which this one ends, or which holds it if that is slower."""
    if period.per_year >= per_year:
        return period.to(per_year)
    return (period + 1).to(per_year) + -1


def days_spanned(period: Period) -> tuple[float, float]:
    """A period's first and last day, counted from 1970."""
    if (days := first_and_last_day(period)) is None:
        raise RsiError(
            tr(
                "The period '{period}' has no dates, so nobody can be registered or late in it. "
                "Write periods as years, quarters or months, such as 2024 or 2024-03.",
                period=period,
            )
        )
    first, last = np.array(days, "datetime64[D]").astype(np.int64).tolist()
    return float(first), float(last)


def taken(column: pd.Series, rows: Positions) -> xr.Variable:
    """A column's values at these rows, by entity or by (period, entity). Row -1 is empty."""
    dims = CELL[2 - rows.ndim : 2]
    if column.dtype.kind == "M":
        codes, dates = pd.factorize(column)
        texts = np.array([*dates.strftime("%Y-%m-%d"), ""], dtype=object)
        return variable_of(dims, texts[np.append(codes, -1)[rows]])
    if is_text(column):
        texts = np.array([*texts_of(column), ""], dtype=object)
        return variable_of(dims, texts[np.append(codes_of(column), -1)[rows]])
    return xr.Variable(dims, np.append(column.to_numpy(dtype=float), np.nan)[rows])


def lasting(column: pd.Series, rows: Positions) -> xr.Variable:
    """As `taken` from rows by (period, entity), but by entity alone if no value changes."""
    values = codes_of(column) if is_text(column) else pd.factorize(column)[0]
    cells = np.append(values, -1)[rows]
    return taken(column, rows[0] if (cells == cells[0]).all() else rows)
