"""Settle the decimal mark of a column in which 1,234 could be read two ways."""

import contextlib
import re

import numpy as np

from rsi_seq.errors import RsiError
from rsi_seq.io.read.columnar import Column, Table
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.faults import Unsettled
from rsi_seq.io.read.layout import Doubt, Notation
from rsi_seq.io.read.parse.notations import MARKS, read_cell
from rsi_seq.io.read.parse.numbers import Floats, NotNumbers, Survey, contents, read_numbers, survey
from rsi_seq.io.read.settings import hint, hints
from rsi_seq.language import tr

_CHOICES = tuple({"decimal": mark} for mark in MARKS)


def decimal_mark(column: Column, table: Table, context: Context, is_amount: bool = False) -> str:
    """A column's mark, or "" if it needs none. Raises `NotNumbers` if no mark fits."""
    found = survey(column, table, context.missing)
    if len(found.marks) == 1:
        mark = found.marks[0]
        _check_among_fractions(found, column, table, context)
    elif found.doubtful is None:
        return ""
    else:
        mark = context.flags.decimal_of(column.header) or _in_doubt(
            found.doubtful, column, table, context, is_amount
        )
    context.settle("decimal", (column.header, mark))
    return mark


def rough_values(column: Column, table: Table, context: Context) -> Floats:
    """A column's numbers, for a guess about rows or roles. A slip is NaN, and nothing is said."""
    with contextlib.suppress(RsiError):
        found = survey(column, table, context.missing)
        mark = found.marks[0]
        if found.marks[1:] and found.doubtful is not None:
            readings = read_cell(column.cell(found.doubtful)).readings
            # In amounts that are added up, 1,234 is more often a thousand.
            mark = context.options.decimal_of(column.header) or max(
                MARKS, key=lambda m: abs(readings[m])
            )
        return read_numbers(column, table, Notation(decimal=mark), context.missing).values
    numbers = contents(column)
    return np.full(len(table), np.nan) if numbers is None else numbers.by_row


def _check_among_fractions(found: Survey, column: Column, table: Table, context: Context) -> None:
    """Among ratios such as 0.5, '1,125' is more likely a slip than a thousand."""
    [mark] = found.marks
    if found.doubtful is None or context.flags.decimal_of(column.header) == mark:
        return
    value = read_cell(column.cell(found.doubtful)).readings[mark]
    if found.largest_sure < 2 and abs(value) >= 1000:
        raise RsiError(
            tr(
                "{cell} would be {value:g}, among fractions. Correct it or, if it is truly so "
                "large, confirm it with {hint}.",
                cell=table.about(found.doubtful, column),
                value=value,
                hint=hint("decimal", mark),
            )
        )


def _in_doubt(row: int, column: Column, table: Table, context: Context, is_amount: bool) -> str:
    """The mark that was kept, or else the one that the rest of the table shows."""
    readings = read_cell(column.cell(row)).readings
    fields = {"cell": table.about(row, column), "hints": hints("decimal", MARKS)}
    either = tr(
        "{cell} may be {point:.15g} or {comma:.15g}. Give the decimal mark with {hints}.",
        point=readings["."],
        comma=readings[","],
        **fields,
    )
    shown = _shown_elsewhere(column, table, context)
    if kept := context.kept.decimal_of(column.header):
        if isinstance(context.kept.decimal, str) and shown and kept not in shown:
            change = tr(
                "The decimal mark was {kept!r}, but this file's other columns have {mark!r}.",
                kept=kept,
                mark=min(shown),
            )
            raise Unsettled(f"{either} {change}", _CHOICES)
        if context.kept.separator not in (None, table.region.separator) and kept not in shown:
            evidence = tr(
                "{cell} is read as {value:.15g}, by the decimal mark that was kept, though the "
                "file is now saved another way. Confirm the mark with {hints}.",
                value=readings[kept],
                **fields,
            )
            _doubt(evidence, kept, context)
        return kept
    has_point = re.fullmatch(r"-?\d+\.\d+", column.cell(row))
    if table.region.separator == "," and has_point and "," not in shown:
        evidence = tr(
            "{cell} is read as {value:.15g}, since a point is decimal in a file of commas. If it "
            "parts thousands, use {hint}.",
            value=readings["."],
            hint=hint("decimal", ","),
            **fields,
        )
        # Money seldom has three decimals on every row, and a ratio often has.
        _doubt(evidence, ".", context, quiet=not is_amount)
        return "."
    if len(shown) != 1:
        raise Unsettled(either, _CHOICES)
    [mark] = shown
    evidence = tr(
        "{cell} is read as {value:.15g}, since other columns have the decimal mark {mark!r}. "
        "Confirm it with {hint}.",
        value=readings[mark],
        mark=mark,
        hint=hint("decimal", mark),
        **fields,
    )
    _doubt(evidence, mark, context)
    return mark


def _doubt(evidence: str, mark: str, context: Context, quiet: bool = False) -> None:
    others = tuple(choice for choice in _CHOICES if choice["decimal"] != mark)
    context.notes.doubt(Doubt(evidence, {"decimal": mark}, others), ("decimal", mark), quiet)


def _shown_elsewhere(column: Column, table: Table, context: Context) -> set[str]:
    """The marks that the table's other columns of numbers allow alone."""
    shown = set()
    for other in table.columns:
        if other is not column and other.has_text and contents(other) is not None:
            with contextlib.suppress(NotNumbers):
                marks = survey(other, table, context.missing).marks
                shown |= {*marks} if len(marks) == 1 else set()
    return shown
