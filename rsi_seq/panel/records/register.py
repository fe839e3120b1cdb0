"""The register: who is registered when, and which of a firm's rows holds in each period."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from rsi_seq.errors import RsiError, listing, warn
from rsi_seq.language import tr, trn
from rsi_seq.panel.records.grid import Grid
from rsi_seq.panel.records.stacking import (
    Days,
    Mask,
    Positions,
    codes_of,
    counts_of,
    days_of,
    is_filled,
    is_text,
    stacked,
)
from rsi_seq.panel.records.taxes import tax_numbers
from rsi_seq.rules.rulebook import Rulebook


class Registrations:
    """Some rows of a register on a grid, in the order of their entities and then of their dates."""

    def __init__(self, rows: pd.DataFrame, grid: Grid) -> None:
        starts, ends = _dates(rows)
        entities = grid.entities_of(rows)
        order = np.lexsort((ends, starts, entities))
        self.grid = grid
        self.rows = rows.iloc[order]
        self.entities = entities[order]
        self.starts = starts[order]
        self.ends = ends[order]
        # A row that ends on the day on which the next begins has handed that day over.
        follows = (self.entities[1:] == self.entities[:-1]) & (self.starts[1:] == self.ends[:-1])
        self.ends[:-1][follows] -= 1

    def registered(self, first_days: Days) -> Mask:
        """Who is registered at any time from these days to the end of each period."""
        periods, entities = self.grid.shape
        changes = np.zeros((periods + 1, entities), np.int32)
        np.add.at(changes, (np.searchsorted(self.grid.last_days, self.starts), self.entities), 1)
        np.add.at(changes, (np.searchsorted(first_days, self.ends, "right"), self.entities), -1)
        return changes.cumsum(axis=0, dtype=np.int32)[:-1] > 0

    def latest(self) -> Positions:
        """The row that describes each entity at the end of each period.

        Before its registration that is its first row, and afterwards its last.
        """
        return self._begun_by(self.grid.last_days)

    def each_holding(self, first_days: Days) -> Iterator[Positions]:
        """`latest`, then the rows before it that held at some time since these days."""
        latest = self.latest()
        yield latest
        for back in range(1, int(np.bincount(self.entities).max(initial=0))):
            earlier = np.maximum(latest - back, 0)
            is_own = (latest >= back) & (self.entities[earlier] == self.entities[latest])
            held = is_own & (self.ends[earlier] >= first_days[:, None])
            if held.any():
                yield np.where(held, earlier, latest)

    def _begun_by(self, days: Days) -> Positions:
        periods, entities = self.grid.shape
        since = np.searchsorted(days, self.starts)
        since[np.diff(self.entities, prepend=-1) != 0] = 0
        rows = np.full((periods + 1, entities), -1, np.int32)
        np.maximum.at(rows, (since, self.entities), np.arange(len(since), dtype=np.int32))
        return np.maximum.accumulate(rows[:-1], axis=0)


def check_register(rows: pd.DataFrame, place: Callable[[int], str], book: Rulebook) -> None:
    """Refuse dates out of order, and two rows that hold at once and disagree."""
    starts, ends = _dates(rows)
    if (reversed_ := ends < starts).any():
        position = int(reversed_.argmax())
        raise RsiError(
            tr(
                "{place}: {entity!r} ceased before it was registered. Correct the dates.",
                place=place(position),
                entity=rows["entity"].iloc[position],
            )
        )
    first, second = _overlaps(rows, book)
    for name in rows.columns.difference(["entity", "rule", "registered"], sort=False):
        values = codes_of(rows[name]) if is_text(rows[name]) else pd.factorize(rows[name])[0]
        differs = values[first] != values[second]
        if name == "ceased":  # which only two accounts of one registration must agree on
            differs &= starts[first] == starts[second]
        if differs.any():
            one = int(first[differs][0])
            other = int(second[differs][0])
            raise RsiError(
                tr(
                    "{place} and {other}: {entity!r} is registered twice at the same time, and the "
                    "rows disagree on {column!r}. End one with a date of cessation before the "
                    "other begins, or remove one.",
                    place=place(one),
                    other=place(other),
                    entity=rows["entity"].iloc[one],
                    column=name,
                )
            )


def renewed(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """The register once another is given: the new one, unless that only has a few changed firms."""
    known = counts_of(old["entity"]).index
    absent = known[~known.isin(counts_of(new["entity"]).index)]
    if 2 * len(absent) > len(known):
        warn(
            tr(
                "The new register lacks {absent:,} of the {known:,} entities of the last, so it is "
                "taken as a list of changes. Its entities have its rows, and the rest keep theirs.",
                absent=len(absent),
                known=len(known),
            )
        )
        return stacked([old[old["entity"].isin(absent)], new])
    if len(absent):
        warn(
            trn(
                "The new register replaces the last, and lacks {n:,} of its entities: {names}. It "
                "now counts as never registered. To keep its past, list it with a date of "
                "cessation.",
                "The new register replaces the last, and lacks {n:,} of its entities: {names}. "
                "They now count as never registered. To keep their past, list them with a date of "
                "cessation.",
                len(absent),
                names=listing(absent, 5),
            )
        )
    return new


def _dates(rows: pd.DataFrame) -> tuple[Days, Days]:
    """The first and last day of each row. One with no date has always held, or still holds."""
    starts = np.nan_to_num(days_of(rows, "registered"), nan=-np.inf)
    return starts, np.nan_to_num(days_of(rows, "ceased"), nan=np.inf)


def _overlaps(rows: pd.DataFrame, book: Rulebook) -> tuple[Positions, Positions]:
    """The pairs of rows that speak of one entity and one tax at the same time."""
    starts, ends = _dates(rows)
    taxes = tax_numbers(rows, book)
    named = is_filled(rows["rule"]) if "rule" in rows else np.zeros(len(rows), dtype=bool)
    table = pd.DataFrame({"entity": codes_of(rows["entity"]), "row": np.arange(len(rows))})
    table = table[table.duplicated("entity", keep=False)]
    pairs = table.merge(table, on="entity")
    first = pairs["row_x"].to_numpy()
    second = pairs["row_y"].to_numpy()
    same_tax = (taxes[first] == taxes[second]) | ~named[first] | ~named[second]
    at_once = (starts[first] < ends[second]) & (starts[second] < ends[first])
    found = (first < second) & same_tax & at_once
    return first[found], second[found]
