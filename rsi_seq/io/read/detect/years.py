"""Tables that give the year in one place, and the quarter, month or week in another."""

import itertools
import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from rsi_seq.errors import RsiError
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.apply.labelled import added_header
from rsi_seq.io.read.apply.steps import label_pairs
from rsi_seq.io.read.columnar import Column, Table
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.faults import Unsettled, several_columns
from rsi_seq.io.read.layout import Doubt, JoinPeriods
from rsi_seq.io.read.parse.spellings import Part, as_year, is_calendar, parse, within_year
from rsi_seq.io.read.settings import PER_YEAR, hint
from rsi_seq.io.read.vocabulary import per_year
from rsi_seq.language import tr
from rsi_seq.rules.calendar import WEEKS

_LETTERS = {2: "H", 4: "Q", 12: "M", WEEKS: "W"}
_WHOLE_YEAR = re.compile(r"|annual|annuel(le)?|anual|year|annee|ano|full year|fy")
_MOST_PARTS = 400  # spellings of the years, or of the weeks, months or quarters, in one column


def year_and_part(
    table: Table, period: str, entity: str, free: list[str], context: Context
) -> tuple[str, str] | None:
    """The headers of a year and of its part, if one is `period` and the other is `free`."""
    column = table.column(period)
    if _mostly(as_year, column):
        is_chosen = "period" in context.options.columns
        if is_chosen and context.options.duplicates:
            return None  # the user is adding up over the year
        for header in free:
            is_stated = per_year(period) == 1 and per_year(header) and not is_chosen
            if holds_parts(table.column(header)) and (
                is_stated or _varies(table, header, [period, entity])
            ):
                return period, header
        return None
    if _mostly(is_calendar, column):
        return None
    # Periods that are numbered right through have their year as a mere attribute.
    if not (holds_parts(column) or context.options.year_starts):
        free = [
            h
            for h in free
            if _holds_years(table.column(h)) and _starts_again(column, table.column(h))
        ]
    year = year_column(table, entity, free, context)
    return (year, period) if year else None


def year_column(table: Table, entity: str, free: list[str], context: Context) -> str | None:
    """The header of the years: one that says so, or else the only one that holds them."""
    if named := [header for header in free if per_year(header) == 1]:
        return named[0]
    # A year of founding differs between entities, and never within one.
    found = [
        header
        for header in free
        if _holds_years(table.column(header))
        and (len(_labels(table.column(header))) == 1 or _varies(table, header, [entity]))
    ]
    if found[1:]:
        raise several_columns(table.name, "year", found)
    for header in found:
        evidence = tr(
            "{place} is taken to hold the year of each period. Confirm it with {hint}.",
            place=table.place(column=header),
            hint=hint("columns", {"year": header}),
        )
        context.notes.doubt(Doubt(evidence, {"columns": {"year": header}}), "year")
        context.settle("columns", ("year", header))
    return next(iter(found), None)


def holds_parts(column: Column) -> bool:
    """Whether a column has quarters, months or weeks with no year."""
    most = {None: 0, 1: 0, WEEKS: 53}.get(per_year(column.header), 12)
    return _is_few(column) and _mostly(
        lambda label: within_year(label) or 1 <= _number(label) <= most, column
    )


def joined_periods(table: Table, parts: Column, years: Column, context: Context) -> JoinPeriods:
    """The step that makes one column of periods, from the parts of years and their years."""
    options = context.options
    _, pairs = label_pairs(years, parts)
    largest = max(map(_number, parts.labels.names))
    count = per_year(parts.header) or PER_YEAR.get(
        options.frequency or "", 12 if 4 < largest <= 12 else 1
    )
    # Month 1 is January, but an accountant's period 1 is the first month of the fiscal year.
    shift = (options.year_starts or 1) - 1 if count == 12 and not per_year(parts.header) else 0

    def spelt(name: str) -> str:
        if not (number := _number(name)) or count == 1:
            return str(number or name)
        if shift and number <= 12:
            number = (number + shift - 1) % 12 + 1
        return f"{_LETTERS[count]}{number}"

    periods = dated([(year, spelt(part)) for year, part in pairs], table, years, context)
    triples = tuple((*pair, period) for pair, period in zip(pairs, periods, strict=True))
    return JoinPeriods(added_header("period"), years.header, parts.header, triples)


def dated(pairs: list[tuple[str, str]], table: Table, years: Column, context: Context) -> list[str]:
    """One label for each year and part of it, which come in the table's order."""
    labels = []
    months: dict[str, list[int]] = {}
    for written, part in pairs:
        year = written
        if re.fullmatch(r"\d\d", year):
            year = f"{20 if year < '69' else 19}{year}"
        if not as_year(year):
            cell = table.about(years.labels.first_row(years.labels.names.index(written)), years)
            raise RsiError(tr("{cell} is not a year. Write it like 2024.", cell=cell))
        if is_calendar(part) or _WHOLE_YEAR.fullmatch(vocabulary.plain(part)):
            labels.append(part if is_calendar(part) else year)
            continue
        if (found := within_year(part)) and (found.named or 12 in found.numbers):
            count, number = next(iter(found.numbers.items()))
            months.setdefault(year, []).append((number - 1) * 12 // count + found.offset + 1)
        labels.append(period_label([part, year], context, vocabulary.is_fiscal(years.header)))
    if not context.options.year_starts:
        _check_order(list(months.values()), table.place(column=years), context)
    return labels


def period_label(parts: Sequence[str], context: Context, fiscal: bool = False) -> str:
    """One label from a part of a year and its year, which is fiscal if anything says so."""
    year = as_year(parts[-1])
    if len(parts) == 1 or year is None:
        return " ".join(parts)
    if year.split:
        return f"{parts[0]} {year.year}/{year.year + 1}"
    is_fiscal = fiscal or year.fiscal or context.options.year_starts
    return f"{parts[0]} {'FY' if is_fiscal else ''}{year.year}"


def _check_order(years: list[list[int]], place: str, context: Context) -> None:
    """Months that run Nov, Dec, Jan within one year show that it is not the calendar's."""
    starts = []
    is_certain = False
    for months in years:
        steps = [(later - earlier) % 12 for earlier, later in itertools.pairwise(months)]
        if months[-1] < months[0] and sum(steps) < 12 and (steps[1:] or steps == [1]):
            starts.append(months[0])
            is_certain = is_certain or (len(steps) > 1 and {*steps} in ({1}, {3}))
    if starts:
        message = tr(
            "{place}: the months of a year run past December, as a fiscal year's do. Give the "
            "month in which it starts, such as {start}, or {january} if the rows are only out of "
            "order.",
            place=place,
            start=hint("year_starts", min(starts)),
            january=hint("year_starts", 1),
        )
        choices = ({"year_starts": min(starts)}, {"year_starts": 1})
        if is_certain:
            context.notes.refuse(Unsettled(message, choices), "fiscal_order")
        else:
            context.notes.doubt(Doubt(message, choices[1], choices[:1]), "fiscal_order")


def _number(label: str) -> int:
    """What a label such as '3' or 'P03' is, or 0."""
    found = parse(label)
    return found.year if isinstance(found, Part) and found.is_year and not is_calendar(label) else 0


def _labels(column: Column) -> list[str]:
    return [name for name in column.labels.names if name and not vocabulary.is_summary(name)]


def _mostly(test: Callable[[str], object], column: Column) -> bool:
    """Whether half of a column's distinct labels pass. The count stops once it is decided."""
    labels = _labels(column)
    passed = 0
    for seen, label in enumerate(labels, start=1):
        passed += bool(test(label))
        if 2 * passed >= len(labels) or 2 * (seen - passed) > len(labels):
            break
    return passed > 0 and 2 * passed >= len(labels)


def _is_few(column: Column) -> bool:
    """Whether a column has few enough labels to be years or their parts, as amounts have not."""
    return len(column.labels.names) <= _MOST_PARTS


def _holds_years(column: Column) -> bool:
    return _is_few(column) and _mostly(as_year, column)


def _varies(table: Table, header: str, keys: list[str]) -> bool:
    """Whether rows that agree in some columns differ in another."""
    rows = pd.DataFrame({each: table.column(each).labels.codes for each in (*keys, header)})
    rows = rows[table.column(header).filled].drop_duplicates()
    return bool(rows.duplicated(keys).any())


def _starts_again(periods: Column, years: Column) -> bool:
    """Whether numbered periods ever fail to go up when the year does."""
    numbers = np.array([_number(name) for name in periods.labels.names])[periods.labels.codes]
    found = [as_year(name) for name in years.labels.names]
    year = np.array([each.year if each else 0 for each in found])[years.labels.codes]
    known = (numbers > 0) & (year > 0)
    spans = pd.Series(numbers[known]).groupby(year[known]).agg(["min", "max"])
    return bool((spans["min"].to_numpy()[1:] <= spans["max"].to_numpy()[:-1]).any())
