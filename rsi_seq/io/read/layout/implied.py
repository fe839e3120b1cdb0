"""The periods, years and rules that a table has no one column for."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsi_seq.errors import RsiError, listing, warn
from rsi_seq.io.read.assemble.measures import LARGEST_RATIO
from rsi_seq.io.read.columnar import Column, Table
from rsi_seq.io.read.layout.headers import Expectations
from rsi_seq.io.read.layout.roles import MEASURES, Use
from rsi_seq.io.read.layout.rows import data_rows
from rsi_seq.io.read.parse.numbers import Cell, sample
from rsi_seq.io.read.parse.spellings import is_calendar, parse
from rsi_seq.io.read.settings import Options, hint
from rsi_seq.io.read.vocabulary import meaning, per_year
from rsi_seq.rules.calendar import Period


def implied_period(table: Table, options: Options, lacking: str) -> Column:
    """The period that was given, or else the one in the name of the sheet or file."""
    label = options.assume.get("period")
    if label is None:
        label = next(filter(None, map(_period_in, table.titles)), None)
        if label is None:
            raise RsiError(
                f"{lacking} Or give the whole table's with {hint('assume', {'period': '2024'})}."
            )
        warn(
            f"{table.name} has no period column, so its name is taken to mean {label!r}. "
            f"Give another with {hint('assume', {'period': 'PERIOD'})}."
        )
    return Column.constant("period", label, len(table))


def _period_in(title: str) -> str | None:
    """The longest run of words that is a period. A date is more often that of the export."""
    parts = re.findall(r"[^\W_]+", title)
    if len(re.findall(r"(?<!\d)\d{4}(?!\d)", title)) > 1:
        return None
    for length in range(len(parts), 0, -1):
        runs = (" ".join(parts[n : n + length]) for n in range(len(parts) - length + 1))
        if found := next(filter(is_calendar, runs), None):
            return str(period) if isinstance(period := parse(found), Period) else None
    return None


def implied_rule(table: Table, header: str, expected: Expectations) -> Column:
    """The one rule of a table with a signal, under `header`, and no rule column."""
    rules = expected.rules.rules
    named = (expected.rule_named(title) for title in (header, *table.titles))
    name = expected.options.assume.get("rule") or next(filter(None, named), None)
    if name is None and len(rules) > 1:
        raise RsiError(
            f"{table.name} does not say which of the rules {listing(rules)} it is about. Name its "
            f"rule column with {hint('columns', {'rule': 'HEADER'})}, or give the whole table's "
            f"with {hint('assume', {'rule': next(iter(rules))})}."
        )
    is_own_name = expected.options.columns.get("signal") and "{" not in header and not parse(header)
    name = name or next(iter(rules), header if is_own_name and not meaning(header) else "signal")
    return Column.constant("rule", name, len(table))


def rule_columns(table: Table, columns: list[Column], expected: Expectations) -> list[Use]:
    """The columns that are each a rule's signal: the rulebook's, or else those that look it."""
    rules = expected.rules.rules
    named = {c.header: rule for c in columns if (rule := expected.rule_named(c.header))}
    if expected.has_formulas:
        return [Use(h, "signal", rule=r) for h, r in named.items() if rules[r].signal is None]
    numeric = {c.header: n for c in columns if (n := sample(c)) is not None}
    ratios = _ratios(numeric, expected.options)
    chosen = named if rules else {header: header for header in ratios}
    left = [header for header in (ratios if rules else numeric) if header not in chosen]
    answers = not rules and any(cell.is_answer for h in chosen for cell in numeric[h])
    if chosen and (left or answers):
        others = f", and {listing(left)} as attributes" if left else ""
        warn(
            f"{table.name}: the columns {listing(chosen)} are read as rules{others}. "
            "The rules are those that the rulebook names, if there is one."
        )
    return [Use(header, "signal", rule=rule) for header, rule in chosen.items()]


def _ratios(numeric: dict[str, list[Cell]], options: Options) -> list[str]:
    """The columns that are mostly fractions or, failing any, mostly percentages."""
    fractions, percentages = (
        [header for header, cells in numeric.items() if _mostly_within(cells, top)]
        for top in (LARGEST_RATIO, 100 * LARGEST_RATIO)
    )
    ratios = percentages if options.percent or not fractions else fractions
    # An empty column beside a ratio is a rule under which everyone is silent.
    return [
        header for header, cells in numeric.items() if header in ratios or (ratios and not cells)
    ]


def _mostly_within(cells: list[Cell], top: float) -> bool:
    values = [min(cell.readings.values()) for cell in cells]
    telling = list(filter(None, values)) or values
    return bool(telling) and 2 * sum(0 <= value <= top for value in telling) >= len(telling)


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
