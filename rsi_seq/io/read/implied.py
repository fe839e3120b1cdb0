"""The period and the rules of a table that has no column for them."""

import re

from rsi_seq.errors import RsiError, listing, warn
from rsi_seq.io.read.headers import Expectations
from rsi_seq.io.read.notation import Cell
from rsi_seq.io.read.numbers import sample
from rsi_seq.io.read.options import Options, hint
from rsi_seq.io.read.roles import Use
from rsi_seq.io.read.signals import LARGEST_RATIO
from rsi_seq.io.read.spellings import is_calendar, parse
from rsi_seq.io.read.table import Column, Table
from rsi_seq.io.read.words import meaning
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
