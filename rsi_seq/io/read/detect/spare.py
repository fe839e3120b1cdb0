"""Set aside the columns that are not data: ignored, unnamed, totals, or periods with no value."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rsi_seq.errors import RsiError, listing
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.apply.labelled import Labelled
from rsi_seq.io.read.apply.steps import after
from rsi_seq.io.read.columnar import Column, Table
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect.decimals import rough_values
from rsi_seq.io.read.detect.implied import split_title
from rsi_seq.io.read.detect.roles import matching, pattern
from rsi_seq.io.read.detect.summaries import ROUNDING, may_be_total
from rsi_seq.io.read.layout import Doubt, DropColumns, LeftOut, Use
from rsi_seq.io.read.parse.numbers import has_value
from rsi_seq.io.read.settings import hint
from rsi_seq.io.read.vocabulary import MEASURES
from rsi_seq.language import tr


def data_columns(table: Table, context: Context) -> Table:
    """Without the ignored columns and those with no header, unless the user named them.

    Unnamed columns on the left may hold the keys, so they wait for `without_corner`.
    """
    options = context.options
    ignored = {header for header in table.headers if vocabulary.matches(header, options.ignore)}
    named: set[str] = set()
    for name, wanted in options.columns.items():
        found = {use.header for use in matching(name, wanted, table.headers)}
        # A pattern is narrowed by `ignore`, but not to nothing.
        named |= found - ignored if pattern(wanted) and found - ignored else found
    unwanted = [header for header in table.headers if header in ignored - named]
    table = without_columns(table, unwanted, tr("ignored"), context)
    unnamed = [c for c in table.columns if not c.header_is_named and c.header not in named]
    if empty := tuple(column.header for column in unnamed if not column.filled.any()):
        table = after(table, DropColumns(empty))
    first = next((n for n, column in enumerate(table.columns) if column.header_is_named), 0)
    for column in table.columns[first:]:
        if column in unnamed:
            raise _has_no_header(column, table)
    _check_distinct(table)
    return table


def without_corner(table: Table, used: Sequence[str], context: Context) -> Table:
    """Without the unnamed columns on the left that turned out to hold no key."""
    for column in table.columns:
        if column.header_is_named or column.header in used or not column.filled.any():
            continue
        row = int(column.filled.argmax())
        message = tr(
            "{place}: {text!r} is in a column with no header, which is skipped as row numbers. "
            "To use it, name it, as with {hint}.",
            place=table.place(row),
            text=column.cell(row),
            hint=hint("columns", {"entity": column.header}),
        )
        context.notes.warn(message, "no_header")
        table = without_columns(table, [column.header], tr("no header"), context)
    return table


def without_columns(table: Table, headers: Sequence[str], reason: str, context: Context) -> Table:
    """Drop some columns, and note them for `check`."""
    context.notes.left_out += [LeftOut(table.name, tr("column"), h, reason) for h in headers]
    return after(table, DropColumns(tuple(headers))) if headers else table


def _has_no_header(column: Column, table: Table) -> RsiError:
    row = int(column.filled.argmax())
    return RsiError(
        tr(
            "{place}: {text!r} is in a column with no header. If it is the end of a number "
            "with a decimal comma, put that number in quotes. Otherwise name the column with "
            "{naming}, or skip it with {skipping}.",
            place=table.place(row),
            text=column.cell(row),
            naming=hint("columns", {"NAME": column.header}),
            skipping=hint("ignore", column.header),
        )
    )


def _check_distinct(table: Table) -> None:
    seen: dict[str, str] = {}
    for header in table.headers:
        if header.casefold() in seen:
            raise RsiError(
                tr(
                    "{table} has two columns of one name: {headers}. Rename or remove one.",
                    table=table.name,
                    headers=listing([seen[header.casefold()], header]),
                )
            )
        seen[header.casefold()] = header


def total_columns(table: Table, uses: list[Use], free: list[str], context: Context) -> list[str]:
    """In a wide table, the columns that sum up the others. Warns of those that name a year."""
    across = [use for use in uses if use.name in MEASURES and (use.period or use.rule)]
    if all(is_like_a_total(use.rule or "", context) for use in across):
        return []
    suspects = [
        use
        for use in (*uses, *map(Use, free, free))
        if is_like_a_total(use.rule or use.name, context)
    ]
    # 'Total Nitrogen' is a rule, unless its values are those of a total.
    disproved = {
        use.rule
        for use in suspects
        if use.rule and use.name in MEASURES and not _sums_up(use, across, table, context)
    }
    totals = [
        use.header
        for use in suspects
        if vocabulary.is_summary(name := use.rule or use.name)
        or _is_dated(name)
        or (use.rule and use.rule not in disproved)
    ]
    if totals:
        message = tr(
            "{table}: the columns {headers} are left out as totals. If one is a rule, name it "
            "in the rulebook.",
            table=table.name,
            headers=listing(totals),
        )
        context.notes.warn(message, ("total_columns", *totals))
    dated = [header for header in free if header not in totals and _is_dated(header)]
    if dated and any(use.period for use in uses if not table.column(use.header).parts):
        context.notes.warn(
            tr(
                "{table}: the columns {headers} are read as attributes, not as periods. If one is "
                "a period, give it a header that is only that.",
                table=table.name,
                headers=listing(dated),
            )
        )
    return totals


def is_like_a_total(name: str, context: Context) -> bool:
    is_known = context.rule_named(name) or context.is_used(name) or name in context.options.columns
    return may_be_total(name) and not is_known


def _sums_up(use: Use, across: list[Use], table: Table, context: Context) -> bool:
    """Whether on every row a column is the sum of two or more others, or lies between them."""
    others = [
        other
        for other in across
        if (other.name, other.period) == (use.name, use.period)
        and not may_be_total(other.rule or "")
    ]
    if len(others) < 2:
        return False
    own, *parts = (rough_values(table.column(u.header), table, context) for u in (use, *others))
    known = ~np.isnan([own, *parts]).any(axis=0)
    own = own[known]
    values = np.array(parts)[:, known]
    is_sum = np.abs(values.sum(axis=0) - own) <= ROUNDING * np.abs(own)
    is_between = (values.min(axis=0) <= own) & (own <= values.max(axis=0))
    return bool(known.any() and (is_sum.all() or (use.name == "signal" and is_between.all())))


def _is_dated(name: str) -> bool:
    return bool(split_title(name)[0])


def without_empty_periods(labelled: Labelled, context: Context) -> Labelled:
    """Without the columns of a period in which nobody has a value, such as a year to come.

    One row alone cannot show that, since its entity may be silent.
    """
    table = labelled.table
    periods = {use.period: False for use in labelled.measures if use.period}
    for use in labelled.measures:
        if use.period and not periods[use.period]:
            periods[use.period] = bool(has_value(table.column(use.header), context.missing).any())
    empty = [label for label, has in periods.items() if not has and not context.is_data(label)]
    if not empty or len(empty) == len(periods) or len(table) < 2:
        return labelled
    evidence = tr(
        "{table}: nobody has a value for {periods}, so that is no period. If everyone was due and "
        "silent, use {hint}.",
        table=table.name,
        periods=listing(empty, 4),
        hint=hint("keep_rows", empty if len(empty) <= 4 else "PERIOD"),
    )
    context.notes.doubt(Doubt(evidence, {}, ({"keep_rows": empty},)), ("empty", *empty))
    headers = [use.header for use in labelled.uses if use.period in empty]
    return replace(
        labelled,
        table=without_columns(table, headers, tr("no value"), context),
        uses=[use for use in labelled.uses if use.period not in empty],
    )
