"""Give every row and column of a table its whole period."""

from dataclasses import replace

from rsi_seq.io.read.apply.labelled import Labelled
from rsi_seq.io.read.apply.steps import after
from rsi_seq.io.read.columnar import Table
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect import implied, keys, years
from rsi_seq.io.read.detect.rows import PART
from rsi_seq.io.read.faults import Unsettled
from rsi_seq.io.read.parse.spellings import as_year, is_calendar, within_year
from rsi_seq.io.read.settings import hint
from rsi_seq.language import tr


def with_periods(labelled: Labelled, context: Context) -> list[Labelled]:
    """The table, or one for each year if quarters or months run across and years down."""
    across = dict.fromkeys(use.period for use in labelled.uses if use.period)
    parts = list(filter(within_year, across))
    if PART in labelled.keys:
        joined = _joined(labelled, labelled.key_headers[PART], context)
        return [replace(joined, year=labelled.key_headers["period"])]
    if "period" in labelled.keys and not parts:
        return [_with_year(labelled, context)]
    if across and not parts:
        return [labelled]
    if "period" not in labelled.keys:
        if (label := implied.implied_period(labelled.table, context)) is None:
            raise _lacks_period(labelled.table, parts)
        labelled = labelled.with_key("period", label)
    return _by_year(labelled, parts, context) if parts else [labelled]


def _joined(labelled: Labelled, part: str, context: Context, year: str = "period") -> Labelled:
    """With one column of periods, from that of the key `year` and that of their parts."""
    table = labelled.table
    step = years.joined_periods(table, table.column(part), labelled.keys[year], context)
    others = {role: h for role, h in labelled.key_headers.items() if role not in (PART, year)}
    return replace(labelled, table=after(table, step), key_headers=others | {"period": step.header})


def _with_year(labelled: Labelled, context: Context) -> Labelled:
    """Quarters or months down a column, in a table whose name or options give the year."""
    table = labelled.table
    column = labelled.keys["period"]
    if not years.holds_parts(column) or any(map(is_calendar, column.labels.names)):
        return labelled
    if (year := implied.implied_period(table, context)) and as_year(year):
        return _joined(labelled.with_key("year", year), column.header, context, "year")
    message = tr(
        "{cell} has no year. Name the column of years with {column}, or give the whole table's "
        "with {assume}.",
        cell=table.about(0, column),
        column=hint("columns", {"year": "HEADER"}),
        assume=hint("assume", {"period": "YEAR"}),
    )
    if any(map(within_year, column.labels.names)):
        raise NoPeriod(message)
    context.notes.warn(message + " " + tr("Until then the periods are only numbered."), "no_year")
    return labelled


def _by_year(labelled: Labelled, parts: list[str], context: Context) -> list[Labelled]:
    """A table a year, with that year in the periods of its headers."""
    column = labelled.keys["period"]
    others = {role: header for role, header in labelled.key_headers.items() if role != "period"}
    pairs = [(year, part) for year in column.labels.names for part in parts]
    labels = dict(zip(pairs, years.dated(pairs, labelled.table, column, context), strict=True))
    tables = []
    for year in dict.fromkeys(column.labels.names):
        uses = [
            use._replace(period=labels.get((year, use.period or ""), use.period))
            for use in labelled.uses
        ]
        whole = replace(labelled, key_headers=others, uses=uses, year=column.header)
        tables.append(whole.where(column.header, [year]))
    return tables


class NoPeriod(Unsettled):
    """A table does not say which period, or which year, it is about."""


def _lacks_period(table: Table, parts: list[str]) -> NoPeriod:
    if parts:
        return NoPeriod(
            tr(
                "{table}: headers such as {header!r} need a year. Add a year column, or give the "
                "whole table's with {hint}.",
                table=table.name,
                header=parts[0],
                hint=hint("assume", {"period": "YEAR"}),
            )
        )
    advice = tr(
        "If periods are in the headers, use a pattern like {across}. Or give the whole table's, "
        "as {assume} does for 2024.",
        across=hint("columns", {"signal": "rate {period}"}),
        assume=hint("assume", {"period": "2024"}),
    )
    dated = (column.header for column in table.columns if keys.holds_periods(column))
    choices = ({"columns": {"period": header}} for header in dated)
    return NoPeriod(f"{keys.lacks('period', table)} {advice}", choices)
