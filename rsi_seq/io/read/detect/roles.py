"""Give columns their roles: first as the user says, then as their headers do."""

import re
from functools import cache

from rsi_seq.errors import RsiError, listing, suggestion
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.apply.steps import after
from rsi_seq.io.read.columnar import Header, Table
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect.bands import banded
from rsi_seq.io.read.detect.headers import surest
from rsi_seq.io.read.faults import several_columns
from rsi_seq.io.read.layout import Doubt, Rename, Use
from rsi_seq.io.read.parse.numbers import has_numbers
from rsi_seq.io.read.parse.spellings import Part, is_calendar, parse, within_year
from rsi_seq.io.read.settings import hint
from rsi_seq.io.read.vocabulary import AMOUNTS, MEASURES
from rsi_seq.language import tr
from rsi_seq.panel.contract import CELL

_VAGUE = 8  # the rank from which a header, such as 'data', names a period only if it holds one


@cache
def pattern(header: str) -> re.Pattern[str] | None:
    """A header with {rule}, {period} or {entity} in it, as an expression that captures them."""
    pieces = re.split(r"\{(rule|period|entity)\}", vocabulary.clean(header))
    if len(pieces) == 1:
        return None
    if len(set(pieces[1::2])) < len(pieces[1::2]):
        raise RsiError(
            tr(
                "The pattern {header!r} may hold {{rule}}, {{period}} and {{entity}} once each.",
                header=header,
            )
        )
    # A period begins or ends with its year, which tells 'pay_vat_2024_Q1' where to split.
    period = r"\d.*|[^\W_]+[ .-]*\d+" if len(pieces) > 3 else ".+"
    groups = {"rule": ".+?", "entity": ".+?", "period": period}
    parts = [
        f"(?P<{piece}>{groups[piece]})" if i % 2 else re.escape(piece)
        for i, piece in enumerate(pieces)
    ]
    return re.compile("".join(parts), re.IGNORECASE)


def captures(wanted: str, headers: list[str]) -> dict[str, dict[str, str]]:
    """The headers that a pattern fits, each with the labels that it gives."""
    expression = pattern(wanted)
    matches = (expression.fullmatch(h) for h in headers if expression and Header(h).is_named)
    found = {match[0]: match.groupdict() for match in filter(None, matches)}
    return {
        header: labels
        for header, labels in found.items()
        if (period := labels.get("period")) is None or parse(period) or within_year(period)
    }


def matching(name: str, wanted: str, headers: list[str]) -> list[Use]:
    """The columns that the user means by a header or a pattern."""
    if pattern(wanted):
        found = captures(wanted, headers).items()
        return [Use(header, name, own.get("period"), own.get("rule")) for header, own in found]
    alike = [header for header in headers if vocabulary.key(header) == vocabulary.key(wanted)]
    return [Use(wanted if wanted in alike else header, name) for header in alike[:1]]


def all_headers(tables: list[Table]) -> list[str]:
    """Every header, and every part of one that takes several rows."""
    columns = [column for table in tables for column in table.columns]
    return list(dict.fromkeys(h for c in columns for h in (c.header, *c.parts) if h))


def is_found(name: str, wanted: str, tables: list[Table]) -> bool:
    """Whether some table has what the user named. An amount may be a label among the rows."""
    if matching(name, wanted, all_headers(tables)):
        return True
    texts = (c for table in tables for c in table.columns if c.has_text and not has_numbers(c))
    return name in AMOUNTS and any(matching(name, wanted, c.labels.names) for c in texts)


def check_mapping(tables: list[Table], context: Context) -> None:
    """Every header that the user gave must be in one table at least."""
    for name, wanted in context.options.columns.items():
        if name in CELL and pattern(wanted):
            raise RsiError(
                tr(
                    "The {role} is one column, so {header!r} cannot be a pattern.",
                    role=name,
                    header=wanted,
                )
            )
        if not is_found(name, wanted, tables):
            raise _no_column(wanted, hint("columns", {name: wanted}), tables)
    for header, label in context.options.where.items():
        if not is_found("", header, tables):
            raise _no_column(header, hint("where", {header: label}), tables)


def _no_column(wanted: str, option: str, tables: list[Table]) -> RsiError:
    return RsiError(
        tr(
            "{table} has no column {header!r}, which {hint} asks for. {nearest}",
            table=tables[0].name,
            header=wanted,
            hint=option,
            nearest=suggestion(wanted, all_headers(tables)),
        )
    )


def renamed(table: Table, context: Context) -> Table:
    """With the user's names on columns that have no role, such as an attribute or a rule."""
    steps = [
        Rename(use.header, Header(name))
        for name, wanted in context.options.columns.items()
        if name not in context.roles and not pattern(wanted)
        for use in matching(name, wanted, table.headers)
    ]
    return after(table, *steps)


def find_roles(table: Table, context: Context) -> list[Use]:
    """The columns that hold a period, an entity, a rule or a part of the signal.

    Those under a band are here too, named by their own words if they have no role.
    """
    plain = [column.header for column in table.columns if not column.parts]
    uses = _mapped(table.headers, plain, context)
    taken = {use.header for use in uses}
    free = [column for column in table.columns if column.header not in taken]
    uses += banded([column for column in free if column.parts], table, context)
    headers = [column.header for column in free if not column.parts]
    settled = {use.name for use in uses} | {
        d for d in CELL[::2] for u in uses if getattr(u, d) and u.header in taken
    }
    if settled & {*MEASURES}:
        # The signal has been found, so it is not looked for elsewhere.
        settled |= {"signal"} | (set() if settled & {*AMOUNTS} else {*MEASURES})
    ranked = {
        role: _ranked(role, headers, context) for role in vocabulary.ROLES if role not in settled
    }
    across = _across(headers, ranked, uses, context)
    _drop_unlikely(ranked, table, settled | {use.name for use in across}, context)
    if any(use.period and parse(use.period) for use in (*across, *uses) if use.header not in taken):
        ranked.pop("period", None)
    uses += [Use(_best(role, found, table), role) for role, found in ranked.items() if found]
    _note_rivals(ranked.get("entity", {}), table, context)
    return uses + across


def _mapped(headers: list[str], plain: list[str], context: Context) -> list[Use]:
    """Where two patterns fit a column, the one that spells out more of it wins."""
    mapping = sorted(
        context.options.columns.items(),
        key=lambda item: (bool(pattern(item[1])), -len(item[1].replace("{period}", "{rule}"))),
    )
    uses: list[Use] = []
    for name, wanted in mapping:
        taken = {use.header for use in uses} if pattern(wanted) else set()
        if wanted in ("{rule}", "{period}"):
            taken |= {header for header in plain if context.role_of(header)}
        if "{entity}" in wanted:  # its columns have become rows, under the role's own name
            wanted = name if name in vocabulary.ROLES else ""
        if name in vocabulary.ROLES or pattern(wanted):
            uses += matching(name, wanted, [header for header in headers if header not in taken])
    return uses


def _ranked(role: str, headers: list[str], context: Context) -> dict[str, int]:
    """A header that the rulebook knows is the rulebook's, unless it is a role's own name."""
    ranked = {}
    for header in headers:
        meant, rank = vocabulary.meaning(header) or ("", 0)
        known = context.is_used(header) or context.rule_named(header)
        if meant == role and (rank == 0 or role in CELL[:2] or not known):
            ranked[header] = rank
    return ranked


def _across(
    free: list[str], ranked: dict[str, dict[str, int]], uses: list[Use], context: Context
) -> list[Use]:
    """The signal of a table with one column a period, or a quarter or month of some year."""
    if any(use.name in MEASURES and not use.period for use in uses) or ranked.get("signal"):
        return []
    if any(use.name in MEASURES and use.header in context.options.columns.values() for use in uses):
        return []
    if any(map(pattern, (context.options.columns.get(role, "") for role in MEASURES))):
        return []
    headers = [h for h in free if within_year(h) and not context.rule_named(h)]
    if (
        len(headers) < 2
        or context.has_formulas
        or (ranked.get("numerator") and ranked.get("denominator"))
    ):
        if "period" not in ranked or 0 in ranked["period"].values():
            return []
        headers = list(filter(is_calendar, free))
        if not headers and not ranked["period"] and not any(use.period for use in uses):
            headers = list(filter(parse, free))
    # Beside '2024', a column '2024 (target)' is something else.
    found = {header: parse(header) for header in headers}
    return [
        Use(header, "signal", period=header)
        for header, part in found.items()
        if not (
            isinstance(part, Part) and part.marked and part._replace(marked=False) in found.values()
        )
    ]


def _drop_unlikely(
    ranked: dict[str, dict[str, int]], table: Table, settled: set[str], context: Context
) -> None:
    """Words like 'rate', 'tax' and 'due' have a role only where the table needs them to."""

    def only_own_names(*roles: str) -> None:
        for role in ranked.keys() & roles:
            ranked[role] = {header: rank for header, rank in ranked[role].items() if rank == 0}

    def has(role: str) -> bool:
        return role in settled or bool(ranked.get(role))

    for column in table.columns:
        header = column.header
        # In raw returns, 'tax' is more often an amount than the rule. In French, 'nombre' is.
        if ranked.get("rule", {}).get(header, 0) > 1 and has_numbers(column):
            del ranked["rule"][header]
        if (
            header in ranked.get("entity", {})
            and vocabulary.key(header) == "nombre"
            and has_numbers(column)
        ):
            del ranked["entity"][header]
        if ranked.get("period", {}).get(header, 0) >= _VAGUE and not any(
            map(is_calendar, column.labels.names)
        ):
            del ranked["period"][header]
    names_a_rule = any(map(context.rule_named, table.headers))
    # In a log, 'compliance' may be one of several things that a visit grades.
    is_open_log = context.options.visits and not context.rules.rules
    if not has("rule") and (context.has_formulas or names_a_rule or is_open_log):
        only_own_names(*MEASURES, "applies")
    if not (has("numerator") and has("denominator")):
        only_own_names(*AMOUNTS)


def _note_rivals(ranks: dict[str, int], table: Table, context: Context) -> None:
    """Record that a number was preferred to a name, as the entity."""
    if len(ranks) < 2 or min(ranks.values()) == 0:
        return
    best, *others = sorted(ranks, key=ranks.__getitem__)
    evidence = tr(
        "{place} is read as the entity, since its header says so more surely than {others}.",
        place=table.place(column=best),
        others=listing(others),
    )
    choices = tuple({"columns": {"entity": header}} for header in others)
    doubt = Doubt(evidence, {"columns": {"entity": best}}, choices)
    context.notes.doubt(doubt, "rivals", quiet=True)


def _best(role: str, candidates: dict[str, int], table: Table) -> str:
    best = surest(candidates)
    if best[1:]:
        raise several_columns(table.name, role, best)
    return best[0]
