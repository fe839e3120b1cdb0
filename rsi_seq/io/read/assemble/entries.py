"""Columns placed on the panel's grid, and what to do when two rows claim one cell."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rsi_seq.errors import warn
from rsi_seq.io.read.columnar import Codes, Column, Table
from rsi_seq.io.read.settings import Notes, hint

LISTED = 1_000  # duplicates that `check` describes one by one
Mask = NDArray[np.bool_]


class Entries(NamedTuple):
    """A column, and each of its rows' position along the panel's dimensions."""

    table: Table
    column: Column
    period: Codes
    entity: Codes
    rule: Codes | None

    def about(self, rows: Mask) -> str:
        """The place and value of the first of some rows."""
        row = int(rows.argmax())
        return f"{self.table.place(row, self.column)}: {self.column.cell(row)!r}"


class Placed(NamedTuple):
    """Values, each at a position of its own in a flattened array."""

    at: Codes
    values: NDArray[Any]

    def dense(self, shape: tuple[int, ...], fill: Any) -> NDArray[Any]:
        array = np.full(shape, fill, dtype=self.values.dtype)
        array.reshape(-1)[self.at] = self.values
        return array


@dataclass
class Grid:
    labels: dict[str, NDArray[np.object_]]  # of period, entity and rule
    duplicates: str | None
    notes: Notes

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.labels.values()))

    def place(self, parts: list[Entries], values: list[NDArray[Any]]) -> Placed:
        """One value for each cell. Either every part has a rule or none has."""
        at, merged = (
            _joined([self.positions(part.period, part.entity, part.rule) for part in parts]),
            _joined(values),
        )
        seen = np.zeros(self.shape[: 2 if parts[0].rule is None else 3], dtype=bool)
        seen.reshape(-1)[at] = True
        if np.count_nonzero(seen) == len(at):
            return Placed(at, merged)
        index = pd.Index(at)
        is_extra = index.duplicated(keep="last" if self.duplicates == "last" else "first")
        kept, extra = np.flatnonzero(~is_extra), np.flatnonzero(is_extra)
        twins = kept[index[kept].get_indexer(at[extra])]
        self._report(parts, np.sort([twins, extra], axis=0), same(merged[twins], merged[extra]))
        return Placed(at[kept], merged[kept])

    def positions(self, period: Codes, entity: Codes, rule: Codes | None) -> Codes:
        """In a flattened array by period and entity, and by rule if there is one."""
        _, entities, rules = self.shape
        at = np.multiply(period, entities, dtype=np.int32)  # the limits keep this from overflowing
        at += entity
        if rule is not None:
            at *= rules
            at += rule
        return at

    def _report(self, parts: list[Entries], pairs: Codes, agree: Mask) -> None:
        """Rows that repeat do so in every column, so only the first and worst is described."""
        notes, conflicts = self.notes, int((~agree).sum())
        if notes.duplicates and not (conflicts and notes.duplicates[0]["agree"]):
            return
        order = np.argsort(agree, kind="stable")[:LISTED]
        notes.duplicates = [
            self._describe(parts, *pairs[:, n]) | {"agree": agree[n]} for n in order
        ]
        notes.n_duplicates = len(agree)
        first = self._sentence(parts, *pairs[:, order[0]])
        if not conflicts:
            warn(f"{first} Such repeats ({len(agree):,} in all) are counted once.")
        elif self.duplicates:
            warn(f"{first} Of rows that disagree ({conflicts:,}), the {self.duplicates} is kept.")
        else:
            notes.refuse(
                f"{first} Remove one ({conflicts:,} row(s) disagree in all), or keep the later, "
                f"amended return with {hint('duplicates', 'last')}."
            )

    def _describe(self, parts: list[Entries], first: int, second: int) -> dict[str, object]:
        found: dict[str, object] = {}
        for which, position in (("first", first), ("second", second)):
            part, row = _locate(parts, position)
            found |= self._cell(part, row)
            found |= {which: part.table.place(row), f"{which}_value": part.column.cell(row)}
        return found

    def _sentence(self, parts: list[Entries], first: int, second: int) -> str:
        (one, row), (other, later) = _locate(parts, first), _locate(parts, second)
        table = one.table
        where = f"{table.place(row, one.column)} and {other.table.place(later, other.column)}"
        if one.column is other.column:
            lines = f"{table.unit}s {table.lines[row]} and {table.lines[later]}"
            where = f"{table.name}, {lines}, column {one.column.header!r}"
        cell = ", ".join(f"{dim} {name!r}" for dim, name in self._cell(one, row).items() if name)
        values = f"{one.column.cell(row)!r} and {other.column.cell(later)!r}"
        return f"{where}: {values} are both for {cell}."

    def _cell(self, part: Entries, row: int) -> dict[str, object]:
        codes = {dim: getattr(part, dim) for dim in self.labels}
        return {dim: "" if at is None else self.labels[dim][at[row]] for dim, at in codes.items()}


def same(one: NDArray[Any], other: NDArray[Any]) -> Mask:
    """Equality, with NaN equal to itself."""
    return (one == other) | ((one != one) & (other != other))


def _joined(arrays: list[NDArray[Any]]) -> NDArray[Any]:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _locate(parts: list[Entries], position: int) -> tuple[Entries, int]:
    for part in parts:
        if position < len(part.table):
            break
        position -= len(part.table)
    return part, position
