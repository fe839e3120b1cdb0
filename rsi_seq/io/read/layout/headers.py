"""Find the row of headers, below whatever titles a table has."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

from rsi_seq.errors import RsiError, listing
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.parse.spellings import is_calendar
from rsi_seq.io.read.settings import MAX_COLUMNS, Options, check_limit
from rsi_seq.panel.law.apply import columns_used
from rsi_seq.rules.rulebook import Rulebook

SEARCHED_ROWS = 100
UNNAMED = re.compile(r"column \d+")


@dataclass(frozen=True)
class Expectations:
    """What the options and the rulebook lead one to look for in a table."""

    options: Options
    rules: Rulebook

    @cached_property
    def used(self) -> dict[str, str]:
        """The columns that formulas name, by key."""
        return {vocabulary.key(name): name for name in sorted(columns_used(self.rules))}

    @cached_property
    def has_formulas(self) -> bool:
        return any(rule.uses("signal") for rule in self.rules.rules.values())

    def rule_named(self, text: str) -> str | None:
        """The rulebook's name for a rule, from its name in any spelling or its title."""
        return text if text in self.rules.rules else self._rule_names.get(vocabulary.key(text))

    @cached_property
    def _rule_names(self) -> dict[str, str]:
        titles = {
            vocabulary.key(title): name
            for name, rule in self.rules.rules.items()
            for title in filter(None, (rule.title, *rule.titles.values()))
        }
        return titles | {vocabulary.key(name): name for name in self.rules.rules}

    def score(self, row: Sequence[str]) -> int:
        """How many kinds of header a row has. A row of data has none, or one by chance."""
        cells = [cell for cell in map(vocabulary.clean, row[:200]) if cell]
        kinds = {self._kind(cell) for cell in cells} - {None} if len(cells) > 1 else set()
        if not kinds:
            # A pivot table has periods across, and nothing over its first column.
            return 2 if cells[1:] and not row[0].strip() and all(map(is_calendar, cells)) else 0
        across = "period" not in kinds and sum(map(is_calendar, cells)) > 1
        return len(kinds) + across + 2 * ("entity" in kinds)

    def _kind(self, cell: str) -> str | None:
        for name, header in self.options.columns.items():
            if vocabulary.key(header) == vocabulary.key(cell):
                return name
        if found := vocabulary.meaning(cell):
            return found[0]
        return "named" if vocabulary.key(cell) in self.used or self.rule_named(cell) else None

    def header_row(self, rows: Sequence[Sequence[str]]) -> int:
        """The likeliest row. With nothing to go by, the first of the fullest."""
        scores = [self.score(row) for row in rows]
        if max(scores) < 2:
            scores = [filled(row) for row in rows]
        return scores.index(max(scores))


def filled(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def header_names(cells: Sequence[str], table: str) -> list[str]:
    """The headers on one line each. A column that has none is named by its position."""
    check_limit(len(cells), MAX_COLUMNS, "columns", table, "Give it in long form.")
    names = [" ".join(vocabulary.clean(cell).split()) for cell in cells]
    return [
        name if name and not name.startswith("Unnamed: ") else f"column {position}"
        for position, name in enumerate(names, start=1)
    ]


def check_distinct(headers: Sequence[str], table: str) -> None:
    seen: dict[str, str] = {}
    for header in headers:
        if header.casefold() in seen:
            twins = listing([seen[header.casefold()], header])
            raise RsiError(f"{table} has two columns of one name: {twins}. Rename or remove one.")
        seen[header.casefold()] = header


@cache
def pattern(header: str) -> re.Pattern[str] | None:
    """A header with {rule} or {period} in it, as an expression that captures them."""
    pieces = re.split(r"\{(rule|period)\}", vocabulary.clean(header))
    if len(pieces) == 1:
        return None
    if len(set(pieces[1::2])) < len(pieces[1::2]):
        raise RsiError(f"The pattern {header!r} may hold {{rule}} and {{period}} once each.")
    # A period begins or ends with its year, which tells 'pay_vat_2024_Q1' where to split.
    groups = {"rule": "(?P<rule>.+?)", "period": r"(?P<period>\d.*|[^\W_]+[ .-]*\d+)"}
    groups["period"] = groups["period"] if "rule" in pieces[1::2] else "(?P<period>.+)"
    parts = [groups[piece] if i % 2 else re.escape(piece) for i, piece in enumerate(pieces)]
    return re.compile("".join(parts), re.IGNORECASE)
