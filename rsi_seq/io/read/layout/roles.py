"""Give columns their roles: first as the user says, then as their headers do."""

from typing import NamedTuple

from rsi_seq.errors import RsiError, listing, suggestion
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.columnar import Table
from rsi_seq.io.read.layout.headers import Expectations, pattern
from rsi_seq.io.read.parse.numbers import sample
from rsi_seq.io.read.parse.spellings import is_calendar, parse
from rsi_seq.io.read.settings import hint
from rsi_seq.panel.contract import CELL

MEASURES = ("signal", "numerator", "denominator")


class Use(NamedTuple):
    """What a column holds: a role or an attribute, for one period or rule if its header says."""

    header: str
    name: str
    period: str | None = None
    rule: str | None = None


def check_mapping(tables: list[Table], expected: Expectations) -> None:
    """Every header that the user gave must be in one table at least."""
    headers = list(dict.fromkeys(column.header for table in tables for column in table.columns))
    for name, wanted in expected.options.columns.items():
        if name in CELL and pattern(wanted):
            raise RsiError(f"The {name} is one column, so {wanted!r} cannot be a pattern.")
        if not _matches(name, wanted, headers):
            raise RsiError(
                f"{tables[0].name} has no column {wanted!r}, which "
                f"{hint('columns', {name: wanted})} asks for. {suggestion(wanted, headers)}"
            )


def renamed(table: Table, expected: Expectations) -> Table:
    """With the user's names on columns that have no role, such as an attribute or a rule."""
    headers = [column.header for column in table.columns]
    names = {
        use.header: name
        for name, wanted in expected.options.columns.items()
        if name not in vocabulary.ROLES and not pattern(wanted)
        for use in _matches(name, wanted, headers)
    }
    return table.renamed(names)


def find_roles(table: Table, expected: Expectations) -> list[Use]:
    """The columns that hold a period, an entity, a rule or a part of the signal."""
    headers = [column.header for column in table.columns]
    uses = _mapped(headers, expected)
    free = [h for h in headers if all(h != use.header for use in uses)]
    settled = {use.name for use in uses} | {d for d in CELL[::2] for u in uses if getattr(u, d)}
    if settled & {*MEASURES}:
        # The user has said where the signal is, so it is not looked for elsewhere.
        settled |= {"signal"} | (set() if settled & {*MEASURES[1:]} else {*MEASURES})
    ranked = {
        role: _ranked(role, free, expected) for role in vocabulary.ROLES if role not in settled
    }
    across = _across(free, ranked, uses)
    _drop_unlikely(ranked, table, settled | {use.name for use in across}, expected)
    for role, candidates in ranked.items():
        if candidates and not (across and role == "period"):
            uses.append(Use(_best(role, candidates, table), role))
    return uses + across


def _mapped(headers: list[str], expected: Expectations) -> list[Use]:
    """Where two patterns fit a column, the one that spells out more of it wins."""
    mapping = sorted(
        expected.options.columns.items(),
        key=lambda item: (bool(pattern(item[1])), -len(item[1].replace("{period}", "{rule}"))),
    )
    uses: list[Use] = []
    for name, wanted in mapping:
        taken = {use.header for use in uses} if pattern(wanted) else set()
        if wanted in ("{rule}", "{period}"):
            taken |= {header for header in headers if vocabulary.meaning(header)}
        if name in vocabulary.ROLES or pattern(wanted):
            uses += _matches(name, wanted, [header for header in headers if header not in taken])
    return uses


def _matches(name: str, wanted: str, headers: list[str]) -> list[Use]:
    if expression := pattern(wanted):
        found = filter(None, map(expression.fullmatch, headers))
        uses = [Use(match[0], name, **match.groupdict()) for match in found]
        return [use for use in uses if use.period is None or parse(use.period)]
    alike = [header for header in headers if vocabulary.key(header) == vocabulary.key(wanted)]
    return [Use(wanted if wanted in alike else header, name) for header in alike[:1]]


def _ranked(role: str, headers: list[str], expected: Expectations) -> dict[str, int]:
    """A header that the rulebook knows is the rulebook's, unless it is a role's own name."""
    ranked = {}
    for header in headers:
        meant, rank = vocabulary.meaning(header) or ("", 0)
        known = vocabulary.key(header) in expected.used or expected.rule_named(header)
        if meant == role and (rank == 0 or role in CELL[:2] or not known):
            ranked[header] = rank
    return ranked


def _across(free: list[str], ranked: dict[str, dict[str, int]], uses: list[Use]) -> list[Use]:
    """The signal of a table with one column a period."""
    has_measure = any(use.name in MEASURES for use in uses) or ranked.get("signal")
    if has_measure or "period" not in ranked or 0 in ranked["period"].values():
        return []
    headers = list(filter(is_calendar, free))
    if not headers and not ranked["period"]:
        headers = list(filter(parse, free))
    return [Use(header, "signal", period=header) for header in headers]


def _drop_unlikely(
    ranked: dict[str, dict[str, int]], table: Table, settled: set[str], expected: Expectations
) -> None:
    """Words like 'rate', 'tax' and 'due' have a role only where the table needs them to."""

    def only_own_names(*roles: str) -> None:
        for role in ranked.keys() & roles:
            ranked[role] = {header: rank for header, rank in ranked[role].items() if rank == 0}

    def has(role: str) -> bool:
        return role in settled or bool(ranked.get(role))

    # In raw returns, 'tax' is more often an amount than the rule.
    for column in table.columns:
        if ranked.get("rule", {}).get(column.header, 0) > 1 and sample(column):
            del ranked["rule"][column.header]
    names_a_rule = any(expected.rule_named(column.header) for column in table.columns)
    if not has("rule") and (expected.has_formulas or names_a_rule):
        only_own_names(*MEASURES, "applies")
    if not (has("numerator") and has("denominator")):
        only_own_names("numerator", "denominator")


def _best(role: str, candidates: dict[str, int], table: Table) -> str:
    best = [header for header, rank in candidates.items() if rank == min(candidates.values())]
    if len(best) > 1:
        raise RsiError(
            f"{table.name}: each of the columns {listing(best)} could hold the {role}. "
            f"Choose, as with {hint('columns', {role: best[0]})}."
        )
    return best[0]
