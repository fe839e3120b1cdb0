"""Tell rows that sum up others from entities, by their names and by their amounts."""

import contextlib
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsi_seq.errors import RsiError, listing, warn
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.columnar import Codes, Column, Mask, Table
from rsi_seq.io.read.parse.notations import read_cell
from rsi_seq.io.read.parse.numbers import read_numbers, sample
from rsi_seq.io.read.parse.spellings import is_calendar
from rsi_seq.io.read.settings import Context, hint
from rsi_seq.io.read.vocabulary import plain
from rsi_seq.language import tr

# A quick search for every name that could be a total's.
WORTH_A_LOOK = (
    "tota|gesamt|summe|ensemble|overall|average|moyenne|promedio|"
    "^(all|tou|tod|na[tc]|whole|s[uo]m|me[ad])"
)
_NEAR = 50  # rows on each side that are looked at before a whole group is
_MOST_NAMES = 200  # whose amounts are added up. Past that many, names alone decide
_ROUNDING = 0.002  # the share by which a total may differ from the sum of its rounded parts


def names_a_total(text: str) -> bool:
    """Whether a label has the word 'total' in it, or is another word for a summary."""
    return bool(vocabulary.TOTAL_WORD.search(plain(text))) or vocabulary.is_summary(text)


def is_name(header: str) -> bool:
    """Whether a column names entities, as one beside their numbers does."""
    return (vocabulary.meaning(header) or ("",))[0] == "entity"


@dataclass
class Summaries:
    """Judges the rows of one table. A row's group is the rows of its period and its rule."""

    table: Table
    keys: Mapping[str, str]
    amounts: Sequence[str]  # the headers of the columns that a total would add up
    context: Context

    def __post_init__(self) -> None:
        self.entity = self.table.column(self.keys["entity"])
        self.suspects = {
            name: rows for name, rows in self._suspects() if not self.context.is_kept(name)
        }
        self.set_aside = set(self.suspects)  # the names that no total is taken to include

    def _suspects(self) -> Iterator[tuple[str, Codes]]:
        """Each name that may be a total's, with its rows."""
        codes, names = self.entity.labels
        chosen = {
            code for code in self.entity.labels.search(WORTH_A_LOOK) if may_be_total(names[code])
        }
        position = self.table.headers.index(self.entity.header)
        for n, column in enumerate(self.table.columns):
            if column.header in self.keys.values():
                continue
            if is_name(column.header):
                # A total may have a name, and a mere stand-in for a number.
                for code in column.labels.search(WORTH_A_LOOK):
                    name, rows = (
                        column.labels.names[code],
                        np.flatnonzero(column.labels.codes == code),
                    )
                    if vocabulary.is_summary(name) and re.fullmatch(
                        r"\D+|0+|9+", self.entity.cell(rows[0])
                    ):
                        yield name, rows
            elif n < position and self.amounts and 2 * len(column.labels.names) <= len(names):
                # A region's total may go by the region's own name.
                regions = {*column.labels.names} - {""}
                chosen |= {code for code, name in enumerate(names) if name in regions}
        yield from ((names[code], np.flatnonzero(codes == code)) for code in sorted(chosen))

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

    def is_total(self, row: int, written: Table) -> bool:
        """Whether a row that lacks a key, or has 'total' for one, is a total.

        `written` is the table before any label was filled in.
        """
        cells = {role: written.column(header).cell(row) for role, header in self.keys.items()}
        entity, rule = cells.pop("entity"), cells.pop("rule", None)
        if any(map(names_a_total, cells.values())):
            return True
        # 'Total tax' may be a rule, and so may the only one that a table has.
        if rule and vocabulary.is_summary(rule) and not self.context.rule_named(rule):
            return len(self.table.column(self.keys["rule"]).labels.names) > 1
        if entity:
            return names_a_total(entity) and "" in (rule, *cells.values())
        last = max(map(written.headers.index, self.keys.values()))
        is_filled_in = bool(self.entity.cell(row))
        labels = [c.cell(row) for c in written.columns[: last if is_filled_in else None]]
        if name := next((text for text in labels if names_a_total(text) and text != rule), None):
            return (
                vocabulary.is_summary(name)
                or not self.amounts
                or self._is_labelled(name, row)
                or self._parts(row) > 0
            )
        return not is_filled_in and (self._parts(row) > 1 or self._stands_apart(row))

    def _stands_apart(self, row: int) -> bool:
        """Whether a row with a name and no entity is outside its group, with nothing against it."""
        group, table = self._group(row), self.table
        if not len(group) or group[0] < row < group[-1]:
            return False
        neighbour = row + 1 if row < group[0] else row - 1
        named = [
            c
            for c in table.columns
            if c.header not in self.keys.values()
            and c.cell(row)
            and not read_cell(c.cell(row)).readings
        ]
        if not table.texts(neighbour):
            return bool(named)
        return not self.amounts and any(is_name(column.header) for column in named)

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
        if not may_be_total(name):
            return False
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
        if vocabulary.SECTION.search(rest) or vocabulary.COMPASS.fullmatch(rest.strip()):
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


def may_be_total(name: str) -> bool:
    return names_a_total(name) or bool(vocabulary.LIKE_A_SUMMARY.match(plain(name)))


def _agree(sums: NDArray[np.float64], own: NDArray[np.float64]) -> NDArray[np.bool_]:
    return (np.abs(sums - own) <= _ROUNDING * np.abs(own)) & (own != 0)
