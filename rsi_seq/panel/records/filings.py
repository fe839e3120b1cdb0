"""The return that stands for each entity and period, among those filed and amended."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rsi_seq.panel.records.grid import Grid, lasting, taken
from rsi_seq.panel.records.joins import Attributes
from rsi_seq.panel.records.stacking import (
    Days,
    Mask,
    Positions,
    counts_of,
    days_of,
    is_filled,
    is_text,
)


class Placed(NamedTuple):
    """A table of returns or payments, with each row's place on a grid and its date."""

    rows: pd.DataFrame
    periods: Positions
    entities: Positions
    days: Days

    @classmethod
    def on(cls, grid: Grid, rows: pd.DataFrame, date: str) -> "Placed":
        return cls(rows, grid.periods_of(rows), grid.entities_of(rows), days_of(rows, date))

    def look_up(self, cells: np.ndarray) -> np.ndarray:
        """What an array on the grid holds for each row. It means nothing for a row off the grid."""
        return cells[self.periods, self.entities]


class Filings(NamedTuple):
    """By period and entity."""

    row: Positions  # of the return filed last, which gives the amounts; -1 if there is none
    first_day: Days  # on which the first was filed
    tied: Positions  # the rows that stand only because they come later in the files

    @property
    def filed(self) -> Mask:
        return self.row >= 0


def filings_of(returns: Placed, chosen: Mask, grid: Grid) -> Filings:
    """Of the chosen rows. Among a cell's returns of one date, the last in the files stands."""
    positions = np.flatnonzero(chosen).astype(np.int32)
    cells = np.ravel_multi_index((returns.periods[chosen], returns.entities[chosen]), grid.shape)
    days = returns.days[chosen]
    size = grid.shape[0] * grid.shape[1]
    row = np.full(size, -1, np.int32)
    first_day = np.full(size, np.nan)
    row[cells] = positions
    first_day[cells] = days
    several = np.bincount(cells, minlength=size)[cells] > 1
    amended = pd.DataFrame(
        {"cell": cells[several], "day": days[several], "row": positions[several]}
    )
    amended = amended.sort_values(["day", "row"], na_position="first")
    by_cell = amended.groupby("cell").agg(row=("row", "last"), day=("day", "min"))
    row[by_cell.index] = by_cell["row"]
    first_day[by_cell.index] = by_cell["day"]
    tied = np.intersect1d(amended["row"][amended.duplicated(["cell", "day"])], by_cell["row"])
    return Filings(row.reshape(grid.shape), first_day.reshape(grid.shape), tied)


def attributes_of(
    rows: pd.DataFrame, standing: Positions, names: list[str], reported: set[str]
) -> Attributes:
    """The columns of the returns that stand, by period and entity.

    A label, such as an office, also holds in the periods with no return: without it, no office
    would have any non-filer. Dates do not, nor do the `reported` columns that a signal judges.
    """
    labels = [n for n in names if is_label(rows[n]) and n.casefold() not in reported]
    nearest = _nearest(standing) if labels else standing
    return {
        name: lasting(rows[name], nearest) if name in labels else taken(rows[name], standing)
        for name in names
    }


def is_label(column: pd.Series) -> bool:
    """Whether a column holds text other than dates."""
    if not is_text(column):
        return False
    texts = counts_of(column).index.drop("", errors="ignore")
    return not texts.str.fullmatch(r"\d{4}-\d\d-\d\d").all()


def filled_names(rows: pd.DataFrame, chosen: Mask, names: list[str]) -> list[str]:
    """The columns in which some chosen row has a value."""
    return [name for name in names if (is_filled(rows[name]) & chosen).any()]


def _nearest(standing: Positions) -> Positions:
    """Where there is no return, the entity's last one before, or else its first."""
    filed = standing >= 0
    periods = np.where(filed, np.arange(len(standing))[:, None], filed.argmax(axis=0))
    return np.take_along_axis(standing, np.maximum.accumulate(periods, axis=0), axis=0)
