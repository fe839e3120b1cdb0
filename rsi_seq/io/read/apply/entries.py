"""Columns placed on the panel's grid, and what to do when two rows claim one cell."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rsi_seq.errors import listing
from rsi_seq.io.read.apply import repeats
from rsi_seq.io.read.apply.labelled import Labelled
from rsi_seq.io.read.columnar import PLURALS, Codes, Column, Mask, Table
from rsi_seq.io.read.faults import Notes, Unsettled
from rsi_seq.io.read.layout import Choice, Layout, Notation
from rsi_seq.io.read.parse.numbers import Numbers, read_numbers
from rsi_seq.io.read.settings import hint
from rsi_seq.io.read.vocabulary import AMOUNTS
from rsi_seq.language import joined, tr
from rsi_seq.rules.rulebook import Rulebook

COMBINED = ("sum", "mean", "max", "count")  # the ways in which the rows of a cell make one value
LISTED = 1_000  # duplicates that `check` describes one by one


class Entries(NamedTuple):
    """A column, and each of its rows' position along the panel's dimensions."""

    table: Table
    column: Column
    period: Codes
    entity: Codes
    rule: Codes | None
    notation: Notation

    def about(self, rows: Mask) -> str:
        """The place and value of the first of some rows."""
        return self.table.about(int(rows.argmax()), self.column)


class Placed(NamedTuple):
    """Values, and their positions in a flattened array."""

    at: Codes
    values: NDArray[Any]

    def repeats(self) -> Mask:
        """For each value, whether another has its position."""
        return pd.Index(self.at).duplicated(keep=False)

    def varies(self) -> bool:
        """Whether any position has two different numbers."""
        return bool((pd.Series(self.values).groupby(self.at).nunique() > 1).any())

    def dense(self, shape: tuple[int, ...], fill: Any) -> NDArray[Any]:
        if _is_whole(self.at, math.prod(shape)):
            return self.values.reshape(shape).copy()
        array = np.full(shape, fill, dtype=self.values.dtype)
        array.reshape(-1)[self.at] = self.values
        return array


@dataclass
class Grid:
    labels: dict[str, NDArray[np.object_]]  # of period, entity and rule
    tables: list[Labelled]
    layout: Layout
    rules: Rulebook
    notes: Notes
    # By the identities of its keys, which are held so that no other array can take them.
    _found: dict[tuple[int, ...], tuple[Codes, object]] = field(default_factory=dict, repr=False)

    @property
    def combines(self) -> bool:
        """Whether the rows of one cell all count, as instalments and visits do."""
        return self.layout.duplicates in COMBINED

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.labels.values()))

    def numbers(self, part: Entries) -> Numbers:
        """A column as numbers, with a note of the flags, bounds and errors among them."""
        numbers = read_numbers(part.column, part.table, part.notation, self.layout.missing)
        self.notes.cell_faults(numbers.faults, part.column, part.table)
        return numbers

    def gather(self, parts: list[Entries], values: list[NDArray[Any]]) -> Placed:
        """Every row's value, so perhaps several for a cell. All parts have a rule, or none has."""
        return Placed(
            _joined([self.positions(p.period, p.entity, p.rule) for p in parts]), _joined(values)
        )

    def place(
        self,
        parts: list[Entries],
        values: list[NDArray[Any]],
        keep: str | None = None,
    ) -> Placed:
        """One value for each cell.

        `keep` settles repeats without a word: "sum", "mean", "max" or "last". Without it, the
        layout says which is kept, and they are reported.
        """
        at, merged = self.gather(parts, values)
        seen = np.zeros(self.shape[: 2 if parts[0].rule is None else 3], dtype=bool)
        mark(seen, at)
        if np.count_nonzero(seen) == len(at):
            return Placed(at, merged)
        if keep:
            # Each passes over gaps, and a cell with nothing but gaps stays one.
            cells = pd.Series(merged).groupby(at, sort=False)
            kept = cells.sum(min_count=1) if keep == "sum" else cells.agg(keep)
            return Placed(kept.index.to_numpy(), kept.to_numpy())
        index = pd.Index(at)
        is_extra = index.duplicated(keep="last" if self.layout.duplicates == "last" else "first")
        firsts = np.flatnonzero(~is_extra)
        extra = np.flatnonzero(is_extra)
        twins = firsts[index[firsts].get_indexer(at[extra])]
        self._report(parts, np.sort([twins, extra], axis=0), same(merged[twins], merged[extra]))
        return Placed(at[firsts], merged[firsts])

    def positions(self, period: Codes, entity: Codes, rule: Codes | None) -> Codes:
        """In a flattened array by period and entity, and by rule if there is one."""
        keys = period, entity, rule
        if (known := tuple(map(id, keys))) in self._found:
            return self._found[known][0]
        _, entities, rules = self.shape
        at = np.multiply(period, entities, dtype=np.int32)  # the limits keep this from overflowing
        at += entity
        if rule is not None:
            at *= rules
            at += rule
        # Keys that are columns serve every other column. One from a header is a mere constant.
        if all(key is None or key.strides != (0,) for key in keys):
            self._found[known] = at, keys
        return at

    def _report(self, parts: list[Entries], pairs: Codes, agree: Mask) -> None:
        """Rows that repeat do so in every column, so only the first and worst is described."""
        notes = self.notes
        conflicts = int((~agree).sum())
        if notes.duplicates and not (conflicts and notes.duplicates[0]["agree"]):
            return
        order = np.argsort(agree, kind="stable")[:LISTED]
        notes.duplicates = [
            self._describe(parts, *pairs[:, n]) | {"agree": agree[n]} for n in order
        ]
        notes.n_duplicates = len(agree)
        pair = pairs[:, order[0]]
        message = [self._sentence(parts, *pair)]
        duplicates = self.layout.duplicates
        if not conflicts:
            message.append(
                tr("Such repeats ({count:,} in all) are counted once.", count=len(agree))
            )
            message += [] if duplicates else [sentence for sentence, _ in self._instalments()]
            notes.warn(" ".join(message))
            return
        breakdown, advice = self._advice(parts, *pair)
        if duplicates in ("first", "last"):
            message.append(
                tr("Of rows that disagree ({count:,}), the first is kept.", count=conflicts)
                if duplicates == "first"
                else tr("Of rows that disagree ({count:,}), the last is kept.", count=conflicts)
            )
            notes.warn(" ".join(message + breakdown))
            return
        message.append(tr("In all, {count:,} row(s) disagree.", count=conflicts))
        message += breakdown + [sentence for sentence, _ in advice]
        notes.refuse(Unsettled(" ".join(message), (choice for _, choice in advice if choice)))

    def _instalments(self) -> list[tuple[str, Choice]]:
        """The advice to add amounts up, if there are any."""
        has_amounts = any(use.name in AMOUNTS for each in self.tables for use in each.uses)
        has_formulas = any(rule.uses("signal") for rule in self.rules.rules.values())
        if self.combines or not (has_amounts or has_formulas):
            return []
        sentence = tr(
            "If they are separate payments, add them up with {hint}.",
            hint=hint("duplicates", "sum"),
        )
        return [(sentence, {"duplicates": "sum"})]

    def _advice(
        self, parts: list[Entries], first: int, second: int
    ) -> tuple[list[str], list[tuple[str, Choice]]]:
        """What is said of a breakdown, if there is one, and each thing that the rows may be."""
        one, row = _locate(parts, first)
        other, later = _locate(parts, second)
        advice = self._instalments()
        if self.combines:
            advice.append((tr("Only amounts can be added, and the table has none for these."), {}))
        labelled = next(each for each in self.tables if each.table is one.table)
        columns = repeats.parting_columns(labelled, row, later) if one.table is other.table else []
        breakdown = repeats.breakdown_among(columns, labelled) if columns else None
        advice += repeats.other_roles([breakdown] if breakdown else columns, labelled)
        if breakdown:
            return [repeats.breakdown_sentence(breakdown)], advice
        amended = tr(
            "If the later is an amended return, keep it with {hint}.",
            hint=hint("duplicates", "last"),
        )
        return [], [*advice, (amended, {"duplicates": "last"})]

    def _describe(self, parts: list[Entries], first: int, second: int) -> dict[str, object]:
        found: dict[str, object] = {}
        for which, position in (("first", first), ("second", second)):
            part, row = _locate(parts, position)
            found |= self._cell(part, row)
            found |= {which: part.table.place(row), f"{which}_value": part.column.cell(row)}
        return found

    def _sentence(self, parts: list[Entries], first: int, second: int) -> str:
        one, row = _locate(parts, first)
        other, later = _locate(parts, second)
        table = one.table
        where = joined([table.place(row, one.column), other.table.place(later, other.column)])
        if one.column is other.column:
            lines = tr(PLURALS[table.unit], at=joined(table.lines[[row, later]]))
            where = ", ".join(
                [table.name, lines, tr("column {header!r}", header=one.column.header)]
            )
        return tr(
            "{where}: {one!r} and {other!r} are both for {cell}.",
            where=where,
            one=one.column.cell(row),
            other=other.column.cell(later),
            cell=listing(filter(None, self._cell(one, row).values())),
        )

    def _cell(self, part: Entries, row: int) -> dict[str, object]:
        codes = {dim: getattr(part, dim) for dim in self.labels}
        return {dim: "" if at is None else self.labels[dim][at[row]] for dim, at in codes.items()}


def same(one: NDArray[Any], other: NDArray[Any]) -> Mask:
    """Equality, with NaN equal to itself."""
    return (one == other) | ((one != one) & (other != other))


def mark(cells: Mask, at: Codes) -> None:
    """Set some positions of an array, as it is when flattened."""
    cells.reshape(-1)[slice(None) if _is_whole(at, cells.size) else at] = True


def _is_whole(at: Codes, size: int) -> bool:
    """Whether rows fill a grid in its own order, as a sorted table with no row left out does."""
    return len(at) == size and bool((at[1:] > at[:-1]).all())


def _joined(arrays: list[NDArray[Any]]) -> NDArray[Any]:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _locate(parts: list[Entries], position: int) -> tuple[Entries, int]:
    for part in parts:
        if position < len(part.table):
            break
        position -= len(part.table)
    return part, position
