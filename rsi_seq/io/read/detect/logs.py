"""Recognise a log with a row for each visit, or for each violation, and what its columns count."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.apply.labelled import Labelled
from rsi_seq.io.read.columnar import Column, Table
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect.implied import stated_period
from rsi_seq.io.read.detect.keys import is_row_numbers
from rsi_seq.io.read.faults import Unsettled
from rsi_seq.io.read.layout import Doubt, Use
from rsi_seq.io.read.parse.days import day_labels, read_day
from rsi_seq.io.read.parse.numbers import LARGEST_COUNT, contents, has_fractions
from rsi_seq.io.read.records.office_tables import is_bare_date, words_of
from rsi_seq.io.read.settings import PER_YEAR, hint, spelt
from rsi_seq.language import tr

_LASTING = 0.75  # the share of visits at which a fact about an entity is what it last was
_VISIT = re.compile(r"visit|inspec|control|survey|audit|enquete|vistoria|fiscaliza")
_VIOLATION = re.compile(r"violation|infraction|infraccion|infracao|manquement|breach|deficienc")
_VERDICT = re.compile(r"pass|fail|result|outcome|conform|complian|criti|grave|serious|echec")


def as_log(tables: list[Table], context: Context) -> Context:
    """The context with the options of a log, if the tables are one.

    Without `visits`, a log is refused or warned of. Only a first draft takes it for what it seems.
    """
    options = context.options
    table = tables[0]
    header = None if options.visits is False else _day_column(table, context)
    if options.visits:
        columns = {"period": header} if header and not context.role_of(header) else {}
        columns |= _violations(table, context) if options.duplicates == "count" else {}
        chosen = {
            "columns": columns | dict(options.columns),
            "duplicates": options.duplicates or "mean",
        }
        return replace(context, options=replace(options, **chosen))  # type: ignore[arg-type]
    if header is None or options.duplicates or not _is_log(table, header, context):
        return context
    choice: dict[str, object] = {"visits": True}
    evidence = tr(
        "{place} has days that fall anywhere in the month, as a log of visits has.",
        place=table.place(column=header),
    )
    if _lists_violations(table, header, context):
        choice["duplicates"] = "count"
        evidence += " " + tr("One visit has several rows, which can be counted.")
    evidence += " " + tr(
        "With {hint}, an entity stays due between visits. Without, it is due only when visited.",
        hint=spelt(choice),
    )
    if context.is_draft:
        context.notes.doubt(Doubt(evidence, choice, ({"visits": False},)))
        return as_log(tables, replace(context, options=replace(options, **choice)))  # type: ignore[arg-type]
    if options.frequency:
        context.notes.doubt(Doubt(evidence, {"visits": False}, (choice,)))
        return context
    advice = tr("Give the length of a period with {hint}.", hint=hint("frequency", "NAME"))
    context.notes.refuse(Unsettled(f"{evidence} {advice}", [choice]))
    return as_log(tables, replace(context, options=replace(options, **choice)))  # type: ignore[arg-type]


def _day_column(table: Table, context: Context) -> str | None:
    """The column of the day of each row, if that is what gives the period."""
    named = [header for header in table.headers if context.role_of(header) == "period"]
    if named or (stated_period(table, context) and not context.options.visits):
        is_day = len(named) == 1 and not vocabulary.per_year(named[0])
        return named[0] if is_day and _days(table.column(named[0])) is not None else None
    dated = [column.header for column in table.columns if _days(column) is not None]
    of_visits = [h for h in dated if _VISIT.search(words_of(h)) or is_bare_date(h)]
    found = of_visits or (dated if context.options.visits else [])
    return found[0] if len(found) == 1 else None


def _days(column: Column) -> np.ndarray | None:
    """Each row's day as a number, in whichever order fits, or None if some cell is no day."""
    if not column.filled.any() or not read_day(column.cell(int(column.filled.argmax()))):
        return None
    codes, names = day_labels(column)
    found = [read_day(name) for name in names]
    for order in (True, False):
        days = np.array([day and day.under(order) for day in found], "datetime64[D]")
        if all(not name or not np.isnat(day) for name, day in zip(names, days, strict=True)):
            return days[codes]
    return None


def _is_log(table: Table, header: str, context: Context) -> bool:
    """Whether days follow no calendar. A table of amounts is one of payments, and not of visits."""
    if any(context.role_of(other) in vocabulary.AMOUNTS for other in table.headers):
        return False
    days = np.unique(_days(table.column(header)))  # type: ignore[arg-type]
    days = days[~np.isnat(days)]
    is_weekly = not (np.diff(days).astype(int) % 7).any()
    months = days.astype("datetime64[M]")
    within = (days - months).astype(int)
    is_edge = (within == 0) | ((days + np.timedelta64(1, "D")).astype("datetime64[M]") > months)
    is_fixed = len({*within}) == 1  # as the 15th of each month is
    return len(days) > 2 and not (
        is_weekly or is_edge.all() or is_fixed or _is_first(table, header)
    )


def _is_first(table: Table, header: str) -> bool:
    """Whether every date is the first of a month, when read in one order or the other."""
    found = list(filter(None, map(read_day, day_labels(table.column(header)).names)))
    return any(all((d := day.under(o)) and d.day == 1 for day in found) for o in (True, False))


def _lists_violations(table: Table, header: str, context: Context) -> bool:
    """Whether an entity has several rows on one day, with a column that names what was found."""
    keys = [h for h in table.headers if context.role_of(h) in ("entity", "rule")]
    if not keys or any(context.role_of(other) == "signal" for other in table.headers):
        return False
    repeats = pd.Index(table.key_codes([*keys, header])).duplicated()
    return bool(repeats.any() and (_violations(table, context) or 5 * repeats.sum() > len(table)))


def _violations(table: Table, context: Context) -> dict[str, str]:
    """The column that is empty on the row of a visit that found nothing, as the signal."""
    if any(
        context.role_of(header) == "signal" or context.rule_named(header)
        for header in table.headers
    ):
        return {}
    named = [c for c in table.columns if _VIOLATION.search(words_of(c.header))]
    texts = [c.header for c in named if not context.role_of(c.header) and not _are_counts(c)]
    return {"signal": texts[0]} if texts else {}


def finding_columns(table: Table, entity: str, candidates: list[Use]) -> list[Use]:
    """In a log, the columns of what visits found: counts, grades or ratios that change.

    A column such as 'sells alcohol' is the same at each of an entity's visits, so it is none.
    Nor is a column of 0 and 1 that stands beside counts, unless its header names a verdict: nothing
    says which of its answers is the wrong one.
    """
    codes = table.column(entity).labels.codes
    found = []
    for use in candidates:
        column = table.column(use.header)
        numbers = contents(column)
        if numbers is None or not (_are_counts(column) or has_fractions(column)):
            continue
        if not (is_row_numbers(column) or _stays(numbers.by_row, codes)):
            found.append(use)
    unexplained = [use for use in found if _is_bare_answer(table.column(use.header))]
    return [use for use in found if use not in unexplained] or found


def _is_bare_answer(column: Column) -> bool:
    """Whether a column holds both 0 and 1 and nothing else, under a header that is no verdict."""
    words = words_of(column.header)
    if _VERDICT.search(words) or _VIOLATION.search(words):
        return False
    numbers = contents(column)
    return numbers is not None and set(numbers.values) == {0, 1}


def _stays(values: np.ndarray, entities: np.ndarray) -> bool:
    """Whether an entity that has a value above 0 mostly has the same one at the next row."""
    earlier = pd.Series(values).groupby(entities).shift().to_numpy()
    telling = (earlier > 0) & ~np.isnan(values)
    return bool(np.count_nonzero(telling & (values == earlier)) > _LASTING * telling.sum())


def _are_counts(column: Column) -> bool:
    numbers = contents(column)
    values = np.empty(0) if numbers is None else numbers.values
    is_whole = values.size and values.min() >= 0 and not (values % 1).any()
    return bool(is_whole and np.median(values) <= LARGEST_COUNT)


def with_frequency(tables: list[Labelled], context: Context) -> Context:
    """The context of a log, with the shortest period that holds about one visit to an entity."""
    first = tables[0]
    column = first.keys.get("period")
    if not context.options.visits or context.options.frequency or column is None:
        return context
    if vocabulary.per_year(column.called) or (days := _days(column)) is None:
        return context
    rows = pd.DataFrame({"entity": first.keys["entity"].labels.codes, "day": days})
    gaps = rows.drop_duplicates().sort_values("day").groupby("entity")["day"].diff().dt.days
    usual = gaps.median()
    names = [name for name, count in PER_YEAR.items() if count <= 12]
    name = next((n for n in reversed(names) if usual <= 1.5 * 365 / PER_YEAR[n]), names[0])
    evidence = tr(
        "{table}: the visits are grouped into {frequency} periods, from how often an entity is "
        "visited again. Choose another length with {hint}.",
        table=first.table.name,
        frequency=tr(name),
        hint=hint("frequency", "NAME"),
    )
    others = tuple({"frequency": other} for other in names if other != name)
    context.notes.doubt(Doubt(evidence, {"frequency": name}, others))
    return replace(context, options=replace(context.options, frequency=name))
