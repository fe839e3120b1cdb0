"""The periods, years and rules that a table has no one column for."""

import itertools
import re
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from rsi_seq.errors import RsiError, listing, warn
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.columnar import Column, Table
from rsi_seq.io.read.layout.roles import Use, fiscal_label
from rsi_seq.io.read.parse.numbers import LARGEST_RATIO, Cell, sample
from rsi_seq.io.read.parse.spellings import Part, as_year, is_calendar, parse, within_year
from rsi_seq.io.read.settings import PER_YEAR, Context, Options, hint, hints
from rsi_seq.io.read.vocabulary import COUNT, PERCENT, per_year, plain
from rsi_seq.language import tr
from rsi_seq.rules.calendar import WEEKS

_LETTERS = {2: "H", 4: "Q", 12: "M", WEEKS: "W"}
_WHOLE_YEAR = re.compile(r"|annual|annuel(le)?|anual|year|annee|ano|full year|fy")
_DEFAULT_TITLE = re.compile(r"(sheet|feuille?|hoja|folha|planilha|tabelle|foglio|table|page)\d*")


def implied_period(table: Table, context: Context) -> str | None:
    """The period that was given, or else the one in the names of the sheet and the file."""
    label = context.options.assume.get("period")
    found = label or next(filter(None, (split_title(title)[0] for title in table.titles)), None)
    if found and table.book and as_year(found) and within_year(table.titles[0]):
        found = fiscal_label([table.titles[0], found], context)  # a sheet a month
    if found and not label:
        warn(
            tr(
                "{table} has no period column, so its name is taken to mean {period!r}. Give "
                "another with {hint}.",
                table=table.name,
                period=found,
                hint=hint("assume", {"period": "PERIOD"}),
            )
        )
    return found


def split_title(title: str) -> tuple[str, str]:
    """The longest run of a name's words that is a period, if any is, and the rest of it."""
    words = list(re.finditer(r"[^\W_]+", title))
    years = len(re.findall(r"(?<!\d)\d{4}(?!\d)", title))
    for length in range(len(words), 0, -1):
        for first, last in zip(words, words[length - 1 :], strict=False):
            run = title[first.start() : last.end()]
            if is_calendar(run):
                # A date is more often that of the export, and two years are not one period.
                part = parse(run)
                if isinstance(part, Part) and part.sure and years <= len(re.findall(r"\d{4}", run)):
                    return run, (title[: first.start()] + title[last.end() :]).strip(" _-,.()")
                return "", title
    return "", title


def sheet_name(table: Table) -> str:
    """What a sheet is called, apart from its period. Empty if that says nothing."""
    name = split_title(table.titles[0])[1] if table.book else ""
    return (
        ""
        if _DEFAULT_TITLE.fullmatch(vocabulary.key(name)) or within_year(name) or name.isdecimal()
        else name
    )


def year_and_part(
    table: Table, period: str, entity: str, free: list[str], context: Context
) -> tuple[str, str] | None:
    """The headers of a year and of the quarter, month or week in it, if the period is in two."""
    labels = _labels(table.column(period))
    if _mostly(as_year, labels):
        # A year that was chosen to add up over stays a year.
        if context.options.duplicates and "period" in context.options.columns:
            return None
        parts = [
            h
            for h in free
            if holds_parts(table.column(h)) and _tells_apart(table, h, [period, entity])
        ]
        return (period, parts[0]) if parts else None
    if _mostly(is_calendar, labels):
        return None
    year = year_column(
        table,
        entity,
        free,
        certain=holds_parts(table.column(period)) or _tells_apart(table, None, [period, entity]),
    )
    is_numbered = not holds_parts(table.column(period))
    if year and is_numbered and not _tells_apart(table, year, [period]):
        return None  # periods numbered right through, whose year is a mere attribute
    return (year, period) if year else None


def year_column(table: Table, entity: str, free: list[str], certain: bool = True) -> str | None:
    """The header of the years: one that says so or, if there must be one, that holds them."""
    if named := [header for header in free if per_year(header) == 1]:
        return named[0]
    columns = [table.column(header) for header in free] if certain else []
    # A year of founding differs between entities, and never within one.
    found = [
        column.header
        for column in columns
        if _mostly(as_year, _labels(column.take(np.arange(min(len(table), 1000)))), share=0.9)
        and (len(_labels(column)) == 1 or _tells_apart(table, column.header, [entity]))
    ]
    if found[1:]:
        raise RsiError(
            tr(
                "{table}: each of the columns {headers} could hold the {role}. Choose with "
                "{hints}.",
                table=table.name,
                headers=listing(found),
                role="year",
                hints=hints("columns", ({"year": header} for header in found)),
            )
        )
    if found:
        warn(
            tr(
                "{place} is taken to hold the year of each period. Confirm it with {hint}.",
                place=table.place(column=found[0]),
                hint=hint("columns", {"year": found[0]}),
            )
        )
    return next(iter(found), None)


def _labels(column: Column) -> list[str]:
    return [name for name in column.labels.names if name and not vocabulary.is_summary(name)]


def _mostly(test: Callable[[str], object], labels: list[str], share: float = 0.5) -> bool:
    passed = sum(bool(test(label)) for label in labels[:200])
    return passed > 0 and passed >= share * len(labels[:200])


def holds_parts(column: Column) -> bool:
    """Whether a column has quarters, months or weeks with no year."""
    stated = per_year(column.header) or 1
    head = column if stated > 1 else column.take(np.arange(min(len(column.text), 200)))
    return _mostly(
        lambda label: within_year(label) or (stated > 1 and _is_position(label, stated)),
        _labels(head),
    )


def _is_position(label: str, count: int) -> bool:
    found = parse(label)
    return (
        isinstance(found, Part)
        and found.is_year
        and 1 <= found.year <= max(count, 12) + (count == WEEKS)
    )


def _tells_apart(table: Table, header: str | None, keys: list[str]) -> bool:
    """Whether rows that agree in some columns differ in another, or with None exist at all."""
    frame = pd.DataFrame({key: table.column(key).labels.codes for key in keys})
    distinct = len(frame.drop_duplicates())
    if header is None:
        return distinct < len(frame)
    column = table.column(header)
    given = frame.assign(**{"": column.labels.codes})[column.filled]
    return len(given.drop_duplicates(keys)) < len(given.drop_duplicates())


def joined_periods(table: Table, parts: Column, years: Column, context: Context) -> Column:
    """One column of periods, from the parts of years and their years."""
    codes, pairs = pd.factorize(
        years.labels.codes.astype(np.int64) * len(parts.labels.names) + parts.labels.codes
    )
    found = [
        (years.labels.names[y], parts.labels.names[p])
        for y, p in zip(*np.divmod(pairs, len(parts.labels.names)), strict=True)
    ]
    stated = per_year(parts.header) or 1
    numbers = [int(part) for _, part in found if part.isdecimal()]
    if stated == 1 and numbers and context.options.frequency != "annual":
        stated = PER_YEAR.get(context.options.frequency or "", 12 if 4 < max(numbers) <= 12 else 1)
    labels = dated(found, stated, table, years, context)
    return Column.coded(parts.header, labels, codes)


def dated(
    pairs: list[tuple[str, str]], stated: int, table: Table, years: Column, context: Context
) -> list[str]:
    """A label for each year and part of it. `stated` is the frequency of parts that are numbers."""
    labels = []
    months: dict[str, list[int]] = {}
    for year, part in pairs:
        if re.fullmatch(r"\d\d", year):
            year = f"{'20' if year < '69' else '19'}{year}"
        if not as_year(year):
            row = years.labels.first_row(years.labels.names.index(year))
            raise RsiError(
                tr("{cell} is not a year. Write it like 2024.", cell=table.about(row, years))
            )
        if _WHOLE_YEAR.fullmatch(plain(part)) or is_calendar(part):
            labels.append(part if is_calendar(part) else year)
            continue
        if stated > 1 and isinstance(number := parse(part), Part):
            part = f"{_LETTERS[stated]}{number.year}"
        if (position := within_year(part)) and (position.named or 12 in position.numbers):
            count, place = next(iter(position.numbers.items()))
            months.setdefault(year, []).append((place - 1) * 12 // count + position.offset + 1)
        labels.append(fiscal_label([part, year], context, vocabulary.is_fiscal(years.header)))
    if not context.options.year_starts and (start := _first_month(months.values())):
        context.notes.refuse(
            tr(
                "{place}: the months of a year run past December, as a fiscal year's do. Give "
                "the month in which it starts, such as {start}, or {january} if the rows are "
                "only out of order.",
                place=table.place(column=years),
                start=hint("year_starts", start),
                january=hint("year_starts", 1),
            )
        )
    return labels


def _first_month(years: Iterable[list[int]]) -> int | None:
    """The latest month in which years can start, if their months run like Nov, Dec, Jan."""
    firsts = []
    for months in years:
        steps = [(later - earlier) % 12 for earlier, later in itertools.pairwise(months)]
        if months[2:] and months[-1] < months[0] and set(steps) in ({1}, {3}):
            firsts.append(months[0])
    return min(firsts, default=None)


def implied_rule(table: Table, header: str, context: Context) -> str:
    """The one rule of a table with a signal, under `header`, and no rule column."""
    rules = context.rules.rules
    name = stated_rule(table, header, context)
    if name is None and len(rules) > 1:
        raise RsiError(
            tr(
                "{table} does not say which of the rules {rules} it is about. Name its rule column "
                "with {column}, or give the whole table's with {hints}.",
                table=table.name,
                rules=listing(rules),
                column=hint("columns", {"rule": "HEADER"}),
                hints=hints(
                    "assume", ({"rule": name} for name in (rules if len(rules) <= 4 else ["NAME"]))
                ),
            )
        )
    is_own_name = context.options.columns.get("signal") and "{" not in header and not parse(header)
    return name or next(
        iter(rules), header if is_own_name and not vocabulary.meaning(header) else "signal"
    )


def stated_rule(table: Table, header: str, context: Context) -> str | None:
    """The rule that was given, or that the signal's header, the sheet or the file is named for."""
    names = (header, *table.titles, *(split_title(title)[1] for title in table.titles))
    return context.options.assume.get("rule") or next(
        filter(None, map(context.rule_named, names)), None
    )


def rule_columns(table: Table, candidates: list[Use], context: Context) -> list[Use]:
    """The columns that are each a rule's signal: the rulebook's, or else those that look it."""
    rules = context.rules.rules
    # Beside 'vat %', 'vat #' is not the signal.
    if any(PERCENT.search(plain(use.name)) for use in candidates):
        candidates = [
            use
            for use in candidates
            if PERCENT.search(plain(use.name)) or not COUNT.search(plain(use.name))
        ]
    named = {use: rule for use in candidates if (rule := context.rule_named(use.name))}
    if context.has_formulas:
        return [
            use._replace(name="signal", rule=r)
            for use, r in named.items()
            if rules[r].signal is None
        ]
    numeric = {use: n for use in candidates if (n := sample(table.column(use.header))) is not None}
    ratios = _ratios(numeric, context.options)
    chosen = named if rules else {use: use.name for use in ratios}
    left = dict.fromkeys(use.name for use in (ratios if rules else numeric) if use not in chosen)
    if not named and all(use.period for use in ratios) and len({use.name for use in ratios}) == 1:
        return [use._replace(name="signal") for use in ratios]  # 'On time 2022', 'On time 2023'
    names = listing(dict.fromkeys(use.name for use in chosen))
    if chosen and left:
        warn(
            tr(
                "{table}: the columns {rules} are read as rules, and {others} as attributes. The "
                "rules are those that the rulebook names, if there is one.",
                table=table.name,
                rules=names,
                others=listing(left),
            )
        )
    elif not rules and any(cell.is_answer for use in chosen for cell in numeric[use]):
        warn(
            tr(
                "{table}: the columns {rules} are read as rules. The rules are those that the "
                "rulebook names, if there is one.",
                table=table.name,
                rules=names,
            )
        )
    return [use._replace(name="signal", rule=rule) for use, rule in chosen.items()]


def _ratios(numeric: dict[Use, list[Cell]], options: Options) -> list[Use]:
    """The columns that are mostly fractions or, failing any, mostly percentages."""
    fractions, percentages = (
        [use for use, cells in numeric.items() if _mostly_within(cells, top)]
        for top in (LARGEST_RATIO, 100 * LARGEST_RATIO)
    )
    ratios = percentages if options.percent or not fractions else fractions
    # An empty column beside a ratio is a rule under which everyone is silent.
    return [use for use, cells in numeric.items() if use in ratios or (ratios and not cells)]


def _mostly_within(cells: list[Cell], top: float) -> bool:
    values = [min(cell.readings.values()) for cell in cells]
    telling = list(filter(None, values)) or values
    return bool(telling) and 2 * sum(0 <= value <= top for value in telling) >= len(telling)
