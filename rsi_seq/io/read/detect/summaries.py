"""Tell rows that sum up others from entities, by their names and by their amounts."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rsi_seq.errors import listing
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.columnar import Codes, Column, Table
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect.decimals import rough_values
from rsi_seq.io.read.layout import Doubt
from rsi_seq.io.read.parse.notations import read_cell
from rsi_seq.io.read.parse.numbers import contents
from rsi_seq.io.read.parse.spellings import is_calendar
from rsi_seq.io.read.settings import hint
from rsi_seq.io.read.vocabulary import WORTH_A_LOOK, plain
from rsi_seq.language import tr

ROUNDING = 0.002  # the share by which a total may differ from the sum of its rounded parts
_UNLISTED = 0.25  # the share by which it may exceed them, for parts that are not shown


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
            name: rows for name, rows in self._suspects() if not self.context.is_data(name)
        }
        self._groups: dict[tuple[tuple[str, int], ...], Codes] = {}
        self._set_aside(dict.fromkeys(self.suspects, True))

    def _set_aside(self, verdicts: Mapping[str, bool | None]) -> None:
        """Mark the rows that a total may include: those of entities that are not totals."""
        self._may_be_part = self.entity.filled.copy()
        for name in filter(verdicts.get, verdicts):
            self._may_be_part[self.suspects[name]] = False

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
                    name = column.labels.names[code]
                    rows = np.flatnonzero(column.labels.codes == code)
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
        self._set_aside(verdicts)
        verdicts = {name: verdict or self._verdict(name) for name, verdict in verdicts.items()}
        self._set_aside(verdicts)
        totals: dict[str, Codes] = {
            name: self.suspects[name] for name, verdict in verdicts.items() if verdict
        }
        if doubtful := [name for name, verdict in verdicts.items() if verdict is None]:
            evidence = tr(
                "{place}: {names} is read as an entity. If it is a sum of others, leave it "
                "out with {hint}.",
                place=self.table.place(self.suspects[doubtful[0]][0], self.entity),
                names=listing(doubtful, 4),
                hint=hint("skip_rows", doubtful[0] if len(doubtful) == 1 else "NAME"),
            )
            doubt = Doubt(evidence, {"keep_rows": doubtful}, ({"skip_rows": doubtful},))
            self.context.notes.doubt(doubt, ("totals", *doubtful))
        # A table's first or last entity may be the whole country, under any name.
        for row in {0, len(self.table) - 1} if self.amounts[1:] and len(self.table) else ():
            name = self.entity.cell(row)
            if (
                name
                and name not in verdicts
                and not self.context.is_data(name)
                and self._is_whole(row)
            ):
                totals[name] = np.flatnonzero(
                    self.entity.labels.codes == self.entity.labels.codes[row]
                )
                self.context.settle("skip_rows", name)
        return totals

    def is_total(self, row: int, written: Table) -> bool:
        """Whether a row that lacks a key, or has 'total' for one, is a total.

        `written` is the table before any label was filled in.
        """
        cells = {role: written.column(header).cell(row) for role, header in self.keys.items()}
        entity = cells.pop("entity")
        rule = cells.pop("rule", None)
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
        group = self._group(row)
        table = self.table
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
        """Whether an entity is a total. None if that cannot be told. Its name alone never tells."""
        rows = self.suspects[name]
        text = plain(name)
        has_amounts = self._values(rows).any(axis=1)
        row = int(rows[has_amounts.argmax()])
        group = self._group(row)
        if not len(group):
            return None
        parts = self._parts(row)
        if parts > 1 or re.search(vocabulary.SUBTOTAL, text):
            return True
        if not may_be_total(name):
            return False
        if vocabulary.is_summary(name):
            # A firm that is called Total stands among the others, or its amounts are not theirs.
            is_repeated = np.isin(rows, self._beside(row)).sum() > 1
            if group[0] < row < group[-1] and not is_repeated:
                return None
            if not (self.amounts and has_amounts.any()) or vocabulary.AVERAGE.search(text):
                return True
            return True if parts or self._is_about_the_sum(row) else None
        is_labelled = self._is_labelled(name, row)
        is_last = [other for other in self.suspects if re.search(r"\w\W+total$", plain(other))]
        if (is_labelled or (name in is_last and is_last[1:])) and (parts or not self.amounts):
            return True
        return False if self.amounts and not parts and not is_labelled else None

    def _is_labelled(self, name: str, row: int) -> bool:
        """Whether the rest of a name like 'North Total' is a period, or a label above its row."""
        if not vocabulary.TOTAL_WORD.search(plain(name)) and not plain(name).startswith("ensemble"):
            return False
        rest = re.sub(
            r"^\W*(de|du|des|for|of|do|da|del)\b", "", vocabulary.TOTAL_WORD.sub("", plain(name))
        )
        if is_calendar(rest) or rest.strip().startswith(("(", "all ")):
            return True
        if is_section(rest.strip()):
            return True
        above = set(self._headings)
        for column in self.table.columns[: self.table.headers.index(self.entity.header) + 1]:
            filled = np.flatnonzero(column.filled[:row])
            above |= {column.cell(n) for n in filled[-1:]}
        return any(
            vocabulary.key(rest)
            in (vocabulary.key(label), vocabulary.key(vocabulary.SECTION.sub("", plain(label))))
            for label in above - {"", name}
        )

    @cached_property
    def _headings(self) -> list[str]:
        """The labels that stand alone on a row."""
        alone = self.entity.labels.codes[self.table.filled_counts() == 1]
        return [self.entity.labels.names[code] for code in np.unique(alone)]

    def _beside(self, row: int) -> Codes:
        """The rows of a row's period and rule."""
        columns = (self.table.column(h) for role, h in self.keys.items() if role != "entity")
        key = tuple((c.header, int(c.labels.codes[row])) for c in columns if c.cell(row))
        if key not in self._groups:
            same = np.ones(len(self.table), dtype=bool)
            for header, code in key:
                same &= self.table.column(header).labels.codes == code
            self._groups[key] = np.flatnonzero(same)
        return self._groups[key]

    def _group(self, row: int) -> Codes:
        """The rows beside a row that it could be the total of."""
        rows = self._beside(row)
        return rows[self._may_be_part[rows] & (rows != row)]

    @cached_property
    def _columns(self) -> list[NDArray[np.float64]]:
        """The amounts, or else every column of numbers but rates, which are not added up."""
        return [
            rough_values(column, self.table, self.context)
            for column in self.table.columns
            if column.header in self.amounts or (not self.amounts and self._is_numeric(column))
        ]

    def _values(self, rows: Codes) -> NDArray[np.float64]:
        """By (row, column), with 0 for a gap."""
        values = [column[rows] for column in self._columns]
        return np.nan_to_num(np.reshape(values, (len(values), len(rows))).T)

    def _is_numeric(self, column: Column) -> bool:
        found = None if column.header in self.keys.values() else contents(column)
        return found is not None and bool((found.values > 100).any())

    def _parts(self, row: int) -> int:
        """How many rows, just before or just after a row, add up to it. 0 if none do."""
        group = self._group(row)
        values = self._values(group)
        [own] = self._values(np.array([row]))
        before = group < row
        for run in (values[before][::-1], values[~before], values) if own.any() else ():
            agree = _agree(run.cumsum(axis=0), own).sum(axis=1) >= min(np.count_nonzero(own), 2)
            if agree.any():
                return int(np.flatnonzero(agree)[-1]) + 1
        return 0

    def _is_about_the_sum(self, row: int) -> bool:
        """Whether a row is a little over its group's sum, or that sum counts it two or three times.

        A table may leave some parts out, and may list regions beside their towns.
        """
        [own] = self._values(np.array([row]))
        sums = self._values(self._group(row)).sum(axis=0)
        fits = (own >= sums * (1 - ROUNDING)) & (own <= sums * (1 + _UNLISTED)) & (own > 0)
        fits |= _agree(sums / 2, own) | _agree(sums / 3, own)
        return bool(fits.sum() >= min(np.count_nonzero(own), 2))

    def _is_whole(self, row: int) -> bool:
        """Whether a row is the sum of its whole group, of three or more."""
        group = self._group(row)
        [own] = self._values(np.array([row]))
        return len(group) >= 3 and int(_agree(self._values(group).sum(axis=0), own).sum()) > 1


def is_section(name: str) -> bool:
    """Whether a name starts or ends with a word such as 'district', or is one such as 'North'."""
    words = re.findall(r"[^\W_]+|:$", plain(name))
    is_compass = vocabulary.COMPASS.fullmatch(plain(name))
    return bool(is_compass or any(map(vocabulary.SECTION.search, words[:1] + words[-1:])))


def may_be_total(name: str) -> bool:
    return names_a_total(name) or bool(vocabulary.LIKE_A_SUMMARY.match(plain(name)))


def _agree(sums: NDArray[np.float64], own: NDArray[np.float64]) -> NDArray[np.bool_]:
    return (np.abs(sums - own) <= ROUNDING * np.abs(own)) & (own != 0)
