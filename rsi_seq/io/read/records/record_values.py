"""Settle how the values of an office's tables are written, and read them so."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rsi_seq.errors import RsiError
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.apply.attributes import texts_of
from rsi_seq.io.read.apply.labelled import Labelled, place_of
from rsi_seq.io.read.columnar import Column, Labels, Table
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect import dates, writing
from rsi_seq.io.read.detect.decimals import decimal_mark
from rsi_seq.io.read.detect.periods import Calendar
from rsi_seq.io.read.faults import Notes, Unsettled
from rsi_seq.io.read.layout import Notation, Use
from rsi_seq.io.read.parse.days import day_labels, is_blank, read_day, read_days
from rsi_seq.io.read.parse.numbers import read_numbers
from rsi_seq.io.read.records.office_tables import DATES
from rsi_seq.io.read.settings import hint, hints
from rsi_seq.language import tr
from rsi_seq.panel.records.extracts import Records

_SPAN_ENDS = {"registered": False, "ceased": True}  # a register may give only a year or a month
_TEXT = Notation("text")


def days_of(tables: Sequence[Labelled], context: Context) -> dates.Days:
    """What each text in the columns of dates may mean. One that is no date is refused."""
    days = {}
    for table, use in ((each.table, use) for each in tables for use in each.uses):
        if use.name not in DATES:
            continue
        column = table.column(use.header)
        labels = day_labels(column)
        for code, text in enumerate(labels.names):
            if is_blank(text, context.missing):
                continue
            if (day := read_day(text, _SPAN_ENDS.get(use.name))) is None:
                raise RsiError(dates.not_a_date(table, column, labels.first_row(code)))
            days[text] = day
    return days


def date_order(
    tables: Sequence[Labelled], days: dates.Days, elsewhere: dates.Days, context: Context
) -> bool | None:
    """Whether days come first: as these dates show, or else as the other tables' do."""
    doubtful = [text for text, day in days.items() if day.dayfirst != day.monthfirst]
    if not doubtful:
        return None
    orders = dates.orders_of(days, context)
    fitting = [order for order in orders if all(day.under(order) for day in days.values())]
    if not fitting:
        text = next(text for text, day in days.items() if not day.under(orders[0]))
        raise RsiError(
            tr(
                "{cell} is not a date under {hint}, which is how the others are read. "
                "Write every date in one order.",
                cell=_about(text, tables),
                hint=hint("dayfirst", orders[0]),
            )
        )
    if fitting[1:]:
        fitting = [o for o in fitting if all(day.under(o) for day in elsewhere.values())]
    if len(fitting) != 1:
        message = tr(
            "{cell} may be {one} or {other}. Say which with {hints}.",
            cell=_about(doubtful[0], tables),
            one=str(days[doubtful[0]].dayfirst),
            other=str(days[doubtful[0]].monthfirst),
            hints=hints("dayfirst", (True, False)),
        )
        raise Unsettled(message, ({"dayfirst": order} for order in (True, False)))
    context.settle("dayfirst", fitting[0])
    return fitting[0]


def _about(text: str, tables: Sequence[Labelled]) -> str:
    """Where a date first stands."""
    columns = (
        (e.table, e.table.column(u.header)) for e in tables for u in e.uses if u.name in DATES
    )
    table, column = next(pair for pair in columns if text in day_labels(pair[1]).names)
    labels = day_labels(column)
    return table.about(labels.first_row(labels.names.index(text)), column)


def with_notations(
    tables: Sequence[Labelled], dayfirst: bool | None, context: Context
) -> list[Labelled]:
    """The tables, with how each column is written. An attribute is of one kind in all of them."""
    sources: dict[str, list[dates.Source]] = {}
    for each in tables:
        for use in each.uses:
            sources.setdefault(use.name, []).append((each.table, each.table.column(use.header)))
    found: dict[str, dict[Column, Notation]] = {}
    texts = {}
    for name, own in sources.items():
        if name in DATES:
            found[name] = {column: Notation("date", dayfirst=dayfirst) for _, column in own}
        elif name in ("name", "receipt"):
            found[name] = {column: _TEXT for _, column in own}
        elif name == "amount_paid":
            found[name] = {column: _amount(table, column, context) for table, column in own}
        elif numbers := writing.as_numbers(name, own, context):
            found[name] = numbers
        else:
            texts[name] = own
    for name, notation in dates.text_notations(texts, context).items():
        found[name] = {column: notation for _, column in texts[name]}
    return [
        replace(
            e, uses=[u._replace(notation=found[u.name][e.table.column(u.header)]) for u in e.uses]
        )
        for e in tables
    ]


def _amount(table: Table, column: Column, context: Context) -> Notation:
    """A payment of '-' is one of 0, which adds nothing either way."""
    mark = decimal_mark(column, table, context, is_amount=True)
    return Notation(decimal=mark, dash_is_zero=writing.dash_option(context) is not False)


def periods_of(tables: Sequence[Labelled], context: Context) -> dict[str, str]:
    """The period of each label, at its own frequency. A fiscal year is given by its last month."""
    dated = [each for each in tables if "period" in each.keys and len(each.table)]
    if not dated:
        return {}
    stated = next(filter(None, (vocabulary.per_year(e.keys["period"].called) for e in dated)), None)
    calendar = Calendar(partial(place_of, dated, "period"), context, stated)
    read = calendar.read(list(dict.fromkeys(n for e in dated for n in e.spellings("period"))))
    for label, (period, offset) in read.items():
        if offset is None:
            raise RsiError(calendar.needs_start(label))
        if offset and period.per_year < 12:
            read[label] = read[label]._replace(period=read[label].last(12))
    return {label: str(each.period) for label, each in read.items()}


def records_of(
    labelled: Labelled, periods: Mapping[str, str], missing: tuple[str, ...], notes: Notes
) -> Records:
    """The rows of a table, as its layout says they are written."""
    table = labelled.table
    rows = {}
    for role, column in labelled.keys.items():
        codes, names = column.labels
        rows[role] = _categorical(
            Labels(codes, [periods[n] for n in names] if role == "period" else names)
        )
    for use in labelled.uses:
        rows[use.name] = _values(table, use, missing, notes)
    # Only the line numbers are held on to, so that the table's text can be freed.
    lines = replace(table, columns=[])
    return Records(table.name, pd.DataFrame(rows, copy=False), lambda row: lines.place(int(row)))


def _values(table: Table, use: Use, missing: tuple[str, ...], notes: Notes) -> object:
    column = table.column(use.header)
    if use.name in DATES:
        dayfirst = use.notation.dayfirst is not False
        return read_days(column, dayfirst, missing, _SPAN_ENDS.get(use.name))
    if use.name == "receipt" and column.numbers is None:
        return _receipts(column)
    if use.notation.kind != "number":
        return _categorical(Labels(column.labels.codes, texts_of(column, use.notation, missing)))
    numbers = read_numbers(column, table, use.notation, missing)
    notes.cell_faults(numbers.faults, column, table)
    return np.array(numbers.values)


def _receipts(column: Column) -> pd.Categorical:
    """There may be millions, all different, so they stay in Arrow."""
    text = pc.utf8_trim(column.text, " \t\xa0\"='").cast(pa.large_string())
    is_word = pc.is_in(pc.ascii_lower(text), pa.array(sorted(vocabulary.MISSING)))
    encoded = pc.if_else(is_word, "", text).combine_chunks().dictionary_encode()
    names = pd.Index(pd.array(encoded.dictionary, dtype="string[pyarrow]"))
    return pd.Categorical.from_codes(encoded.indices.to_numpy(), names, validate=False)


def _categorical(labels: Labels) -> pd.Categorical:
    merged, names = pd.factorize(np.array(labels.names, dtype=object))
    codes = labels.codes if len(names) == len(merged) else merged.astype(np.int32)[labels.codes]
    return pd.Categorical.from_codes(codes, pd.Index(names, dtype=object), validate=False)
