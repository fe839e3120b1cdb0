"""Find the columns of dates, and settle whether day or month comes first in them."""

import re
from collections.abc import Mapping, Sequence

from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.columnar import Column, Table
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.layout import Doubt, Notation
from rsi_seq.io.read.parse.spellings import Day, parse
from rsi_seq.io.read.settings import hint, hints
from rsi_seq.language import tr

Days = dict[str, Day]  # what each text of a column of dates may mean
Source = tuple[Table, Column]
_COMPACT = re.compile(r"\b(19|20)\d\d[01]\d[0-3]\d\b")
_DATE = re.compile(r"\b\d{4}\b|^\d{8}$|^\d\d?([-/. ])(\d\d?|[^\W\d]+\.?)\1\d\d$")
_TEXT = Notation("text")


def are_compact_dates(name: str, column: Column, context: Context) -> bool:
    """Whether a formula's column holds dates like 20240331, and none compares with one."""
    if not context.is_used(name) or _COMPACT.search(context.rules.to_json()):
        return False
    if not column.filled.size:  # an extract with no row
        return False
    first = column.cell(int(column.filled.argmax()))
    return bool(_COMPACT.fullmatch(first)) and all(
        _COMPACT.fullmatch(text) and parse(text) for text in filter(None, column.labels.names)
    )


def text_notations(texts: Mapping[str, Sequence[Source]], context: Context) -> dict[str, Notation]:
    """For each attribute that is not numbers, whether it is dates, and in which order."""
    days = {name: _days(name, sources, context) for name, sources in texts.items()}
    every = {text: day for own in days.values() for text, day in own.items()}
    orders = orders_of(every, context)  # one table writes all its dates in one order
    return {
        name: _notation(name, own, orders, texts[name][0], context) if own else _TEXT
        for name, own in days.items()
    }


def orders_of(days: Days, context: Context) -> list[bool]:
    """The values of `dayfirst` that the options and some dates leave open."""
    if context.flags.dayfirst is not None:
        return [context.flags.dayfirst]
    fitting = [order for order in (True, False) if all(day.under(order) for day in days.values())]
    kept = context.kept.dayfirst
    if kept is not None and fitting and kept not in fitting:
        context.notes.warn(
            tr(
                "Dates such as {text!r} no longer fit {kept}, which was kept. They are read with "
                "{hint}.",
                text=next(text for text, day in days.items() if not day.under(kept)),
                kept=hint("dayfirst", kept),
                hint=hint("dayfirst", not kept),
            )
        )
    elif kept is not None:
        return [kept]
    # What an earlier column of the same files showed holds for this one.
    shown = [order for order in fitting if order in context.settled.get("dayfirst", ())]
    return shown or fitting or [True, False]


def _days(name: str, sources: Sequence[Source], context: Context) -> Days:
    """Empty unless every cell is a date. Times and short years are left, unless a formula asks."""
    days: Days = {}
    is_used = context.is_used(name)
    for table, column in sources:
        for code, text in enumerate(column.labels.names):
            is_missing = is_used and text.casefold() in vocabulary.MISSING
            if not text or text in context.missing or is_missing:
                continue
            is_plain = re.search(r"\b\d{4}\b", text) and ":" not in text
            day = parse(text) if is_plain or (is_used and _DATE.search(text)) else None
            if isinstance(day, Day):
                days[text] = day
                continue
            if days:
                context.notes.why_text[name] = not_a_date(
                    table, column, column.labels.first_row(code)
                )
            return {}
    return days


def not_a_date(table: Table, column: Column, row: int) -> str:
    return tr(
        "{cell} is not a date. Correct it or, if it stands for none, say so with {hint}.",
        cell=table.about(row, column),
        hint=hint("missing", column.cell(row)),
    )


def _notation(
    name: str, days: Days, orders: list[bool], source: Source, context: Context
) -> Notation:
    """Dates, if their order is clear, and otherwise text."""
    table, column = source
    fitting = [order for order in orders if all(day.under(order) for day in days.values())]
    if all(day.dayfirst == day.monthfirst for day in days.values()):
        return Notation("date")
    if len(fitting) == 1:
        context.settle("dayfirst", fitting[0])
        return Notation("date", dayfirst=fitting[0])
    fields = {"place": table.place(column=column), "text": next(iter(days))}
    if fitting:
        evidence = tr(
            "{place}: dates such as {text!r} are kept as written. Give their order with {hints}.",
            hints=hints("dayfirst", fitting),
            **fields,
        )
        context.notes.doubt(Doubt(evidence, {}, tuple({"dayfirst": o} for o in fitting)), "order")
    else:
        evidence = tr(
            "{place}: dates such as {text!r} are kept as written, since no one order of day and "
            "month fits them all. Write every date in one order.",
            **fields,
        )
        context.notes.warn(evidence)
    context.notes.why_text[name] = evidence
    return _TEXT
