"""Tables that give the year in one place, and the quarter or month in another."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsi_seq.errors import RsiError
from rsi_seq.io.read.headers import Expectations
from rsi_seq.io.read.implied import implied_period
from rsi_seq.io.read.roles import MEASURES
from rsi_seq.io.read.rows import data_rows
from rsi_seq.io.read.spellings import is_calendar, parse
from rsi_seq.io.read.table import Column, Table
from rsi_seq.io.read.words import meaning, per_year
from rsi_seq.rules.calendar import Period


def with_year(period: Column, rest: list[Column]) -> tuple[Column, list[Column]]:
    """Join a column of quarters or months, such as 'T1', to the column of their years."""
    year = _year_column(rest)
    if year is None or any(map(is_calendar, period.labels.names)):
        return period, rest
    parts, years = (pa.array(c.labels.names).take(c.labels.codes) for c in (period, year))
    text = pa.chunked_array([pc.binary_join_element_wise(parts, years, " ")])
    is_numbered = all(re.fullmatch(r"\d+", name) for name in period.labels.names)
    if is_numbered and not per_year(period.header) and len(text.unique()) == len(parts.unique()):
        return period, rest  # periods numbered right through, whose year is a mere attribute
    return replace(period, text=text, numbers=None), [c for c in rest if c is not year]


def by_year(table: Table, expected: Expectations) -> list[Table]:
    """A table whose headers are 'T1' or 'janv.' as one table a year, with the year in them."""
    headers = [column.header for column in table.columns]
    parts = [h for h in headers if _is_part_of_a_year(h) and not expected.rule_named(h)]
    roles = {found[0] for found in map(meaning, headers) if found} | {*expected.options.columns}
    if len(parts) < 2 or expected.has_formulas or roles & {*MEASURES}:
        return [table]
    year = _year_column(table.columns)
    if year is None:
        lacking = f"{table.name}: headers such as {parts[0]!r} need a year. Add a year column."
        return [_dated(table, parts, implied_period(table, expected.options, lacking))]
    table = data_rows(table, {"period": year.header})
    year = table.column(year.header)
    table = replace(table, columns=[column for column in table.columns if column is not year])
    rows = (np.flatnonzero(year.labels.codes == code) for code in range(len(year.labels.names)))
    return [_dated(table.take(some), parts, year.take(some)) for some in rows] or [table]


def _year_column(columns: list[Column]) -> Column | None:
    return next((column for column in columns if per_year(column.header) == 1), None)


def _is_part_of_a_year(header: str) -> bool:
    found = parse(f"{header} 2000")
    return isinstance(found, Period) and found.per_year > 1 and not parse(header)


def _dated(table: Table, parts: list[str], year: Column) -> Table:
    label = year.cell(0)
    if not is_calendar(f"{parts[0]} {label}"):
        raise RsiError(f"{table.place(0, year)}: {label!r} is not a year. Write it like 2024.")
    return table.renamed({header: f"{header} {label}" for header in parts})
