"""Tell rows that sum up others from entities, by their names and by their amounts."""

import contextlib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsi_seq.errors import RsiError, listing, warn
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.columnar import Codes, Column, Mask, Table
from rsi_seq.io.read.parse.numbers import read_numbers, sample
from rsi_seq.io.read.parse.spellings import is_calendar
from rsi_seq.io.read.settings import Context, hint
from rsi_seq.io.read.vocabulary import plain
from rsi_seq.language import tr

# A quick search for every name that could be a total's.
_WORTH_A_LOOK = (
    "tota|gesamt|summe|ensemble|overall|average|moyenne|promedio|"
    "^(all|tou|tod|na[tc]|whole|s[uo]m|me[ad])"
)
_NEAR = 50  # rows on each side that are looked at before a whole group is
_MOST_NAMES = 200  # whose amounts are added up. Past that many, names alone decide
_ROUNDING = 0.002  # the share by which a total may differ from the sum of its rounded parts


def names_a_total(text: str) -> bool:
    """Whether a label has the word 'total' in it, or is another word for a summary."""
    return bool(vocabulary.TOTAL_WORD.search(plain(text))) or vocabulary.is_summary(text)


@dataclass
class Summaries:
    """Judges the rows of one table. A row's group is the rows of its period and its rule."""

    table: Table
    keys: Mapping[str, str]
    amounts: Sequence[str]  # the headers of the columns that a total would add up
    context: Context

    def __post_init__(self) -> None:
        self.entity = self.table.column(self.keys["entity"])
        names = self.entity.labels.names
        codes = self.entity.labels.search(_WORTH_A_LOOK)
        self.suspects = {
            names[code]: np.flatnonzero(self.entity.labels.codes == code)
            for code in codes
            if not self.context.is_kept(names[code])
            and (names_a_total(names[code]) or vocabulary.LIKE_A_SUMMARY.match(plain(names[code])))
        }
        self.set_aside = set(self.suspects)  # the names that no total is taken to include

    def entities(self) -> dict[str, Codes]:
        """The rows of each entity that is a total. One that may be is warned of."""
        verdicts = {name: self._verdict(name) for name in self.suspects}
        # A firm such as Total Energies is then counted among the parts of the others.
        self.set_aside = {name for name, verdict in verdicts.items() if verdict}
        verdicts = {name: verdict or self._verdict(name) for name, verdict in verdicts.items()}
        self.set_aside = {name for name, verdict in verdicts.items() if verdict}
        totals: dict[str, Codes] = {
            name: self.suspects[name] for name, verdict in verdicts.items() if verdict
        }
        if doubtful := [name for name, verdict in verdicts.items() if verdict is None]:
            warn(
                tr(
                    "{place}: {names} is read as an entity. If it is a sum of others, leave it "
                    "out with {hint}.",
                    place=self.table.place(self.suspects[doubtful[0]][0], self.entity),
                    names=listing(doubtful, 4),
                    hint=hint("skip_rows", doubtful[0] if len(doubtful) == 1 else "NAME"),
                )
            )
        # A table's first or last entity may be the whole country, under any name.
        for row in {0, len(self.table) - 1} if self.amounts[1:] and len(self.table) else ():
            name = self.entity.cell(row)
            if (
                name
                and name not in verdicts
                and not self.context.is_kept(name)
                and self._is_whole(row)
            ):
                totals[name] = np.flatnonzero(
                    self.entity.labels.codes == self.entity.labels.codes[row]
                )
        return totals

    def is_unnamed_total(self, row: int, written: Table) -> bool:
        """Whether a row with no entity is a total. `written` is the table before any filling."""
        words = [text for text in written.texts(row) if names_a_total(text)]
        if words or self.entity.cell(row):
            # A label such as 'Total tax' under a filled entity is its rule.
            rule = self.table.column(self.keys["rule"]).cell(row) if "rule" in self.keys else ""
            return any(text != rule for text in words) and not self._is_firm(row, words[0])
        return self._parts(row) > 1

    def _is_firm(self, row: int, name: str) -> bool:
        """Whether a name like 'Total Energies' is on a row that adds nothing up."""
        return bool(self.amounts) and not self._is_labelled(name, row) and not self._parts(row)

    def _verdict(self, name: str) -> bool | None:
        """Whether an entity is a total. None if that cannot be told."""
        rows, text = self.suspects[name], plain(name)
        row = int(rows[0])
        group = self._group(row)
        if not len(group):
            return None
        parts = self._parts(row) if len(self.suspects) <= _MOST_NAMES else 0
        if parts > 1 or re.search(vocabulary.SUBTOTAL, text):
            return True
        if vocabulary.is_summary(name):
            # A firm that is called Total stands among the others, and is no larger than all.
            is_inside = group[0] < row < group[-1] and self._beside(row)[rows].sum() == 1
            is_small = (
                self.amounts and vocabulary.TOTAL.fullmatch(text) and not self._exceeds(row, np.max)
            )
            return None if is_small or (is_inside and not self.amounts) else True
        if self._is_labelled(name, row) and (parts or not self.amounts):
            return True
        is_last = [other for other in self.suspects if re.search(r"\w\W+total$", plain(other))]
        if name in is_last and len(is_last) > 1 and (parts or not self.amounts):
            return True
        return False if self.amounts and not parts and not self._is_labelled(name, row) else None

    def _is_labelled(self, name: str, row: int) -> bool:
        """Whether the rest of a name like 'North Total' is a period, or a label above its row."""
        rest = re.sub(
            r"^\W*(de|du|des|for|of|do|da|del)\b", "", vocabulary.TOTAL_WORD.sub("", plain(name))
        )
        if is_calendar(rest) or rest.strip().startswith(("(", "all ")):
            return True
        near = self.table.take(np.arange(max(row - _NEAR, 0), min(row + _NEAR, len(self.table))))
        labels = {label for column in near.columns for label in column.written.names}
        return any(
            vocabulary.key(rest)
            in (vocabulary.key(label), vocabulary.key(vocabulary.SECTION.sub("", plain(label))))
            for label in labels - {""}
        )

    def _beside(self, row: int) -> Mask:
        """The rows of a row's period and rule."""
        same = np.ones(len(self.table), dtype=bool)
        for role, header in self.keys.items():
            column = self.table.column(header)
            if role != "entity" and column.cell(row):
                same &= column.labels.codes == column.labels.codes[row]
        return same

    def _group(self, row: int) -> Codes:
        """The rows beside a row that it could be the total of."""
        same = self._beside(row) & self.entity.filled
        for name in self.set_aside:
            same[self.suspects[name]] = False
        same[row] = False
        return np.flatnonzero(same)

    def _values(self, rows: Codes) -> NDArray[np.float64]:
        """By (row, column), for the amounts, or else for every column of numbers."""
        some, values = self.table.take(rows), []
        for column in some.columns:
            if column.header in self.amounts or (not self.amounts and self._is_numeric(column)):
                with contextlib.suppress(RsiError):
                    values.append(read_numbers(column, some, self.context.options).values)
        return np.nan_to_num(np.reshape(values, (len(values), len(rows))).T)

    def _is_numeric(self, column: Column) -> bool:
        cells = None if column.header in self.keys.values() else sample(column)
        # Rates are not added up.
        return any(min(cell.readings.values()) > 100 for cell in cells or ())

    def _parts(self, row: int) -> int:
        """How many rows, just before or just after a row, add up to it. 0 if none do."""
        group = self._group(row)
        values = self._values(np.append(group, row))
        own, before = values[-1], group < row
        runs = values[:-1][before][::-1], values[:-1][~before], values[:-1]
        for run in runs if own.any() else ():
            agree = _agree(run.cumsum(axis=0), own).sum(axis=1) >= min(np.count_nonzero(own), 2)
            if agree.any():
                return int(np.flatnonzero(agree)[-1]) + 1
        return 0

    def _exceeds(self, row: int, combined: Callable[..., Any]) -> bool:
        """Whether a row is at least the largest, or the sum, of its neighbours in two amounts."""
        group = self._group(row)
        at = int(np.searchsorted(group, row))
        values = self._values(np.append(group[max(at - _NEAR, 0) : at + _NEAR], row))
        floor = combined(values[:-1], axis=0) * (1 - _ROUNDING)
        return int(np.sum((values[-1] >= floor) & (values[-1] > 0))) >= min(values.shape[1], 2)

    def _is_whole(self, row: int) -> bool:
        """Whether a row is the sum of its whole group, of three or more."""
        group = self._group(row)
        if len(group) < 3 or not self._exceeds(row, np.sum):
            return False
        values = self._values(np.append(group, row))
        return int(_agree(values[:-1].sum(axis=0), values[-1]).sum()) > 1


def _agree(sums: NDArray[np.float64], own: NDArray[np.float64]) -> NDArray[np.bool_]:
    return (np.abs(sums - own) <= _ROUNDING * np.abs(own)) & (own != 0)
