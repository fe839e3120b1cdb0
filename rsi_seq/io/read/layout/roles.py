"""Give columns their roles: first as the user says, then as their headers do."""

import re
from functools import cache
from typing import NamedTuple

from rsi_seq.errors import RsiError, listing, suggestion
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.columnar import Column, Table
from rsi_seq.io.read.parse.numbers import sample
from rsi_seq.io.read.parse.spellings import Part, is_calendar, parse, within_year
from rsi_seq.io.read.settings import Context, hint, hints
from rsi_seq.io.read.vocabulary import AMOUNTS, MEASURES
from rsi_seq.language import tr
from rsi_seq.panel.contract import CELL

_VAGUE = 8  # the rank from which a header, such as 'data', names a period only if it holds one


class Use(NamedTuple):
    """What a column holds: a role or an attribute, for one period or rule if its header says."""

    header: str
    name: str
    period: str | None = None
    rule: str | None = None


@cache
def pattern(header: str) -> re.Pattern[str] | None:
    """A header with {rule} or {period} in it, as an expression that captures them."""
    pieces = re.split(r"\{(rule|period)\}", vocabulary.clean(header))
    if len(pieces) == 1:
        return None
    if len(set(pieces[1::2])) < len(pieces[1::2]):
        raise RsiError(
            tr("The pattern {header!r} may hold {{rule}} and {{period}} once each.", header=header)
        )
    # A period begins or ends with its year, which tells 'pay_vat_2024_Q1' where to split.
    groups = {"rule": "(?P<rule>.+?)", "period": r"(?P<period>\d.*|[^\W_]+[ .-]*\d+)"}
    groups["period"] = groups["period"] if "rule" in pieces[1::2] else "(?P<period>.+)"
    parts = [groups[piece] if i % 2 else re.escape(piece) for i, piece in enumerate(pieces)]
    return re.compile("".join(parts), re.IGNORECASE)


def matching(name: str, wanted: str, headers: list[str]) -> list[Use]:
    """The columns that the user means by a header or a pattern."""
    if expression := pattern(wanted):
        found = filter(None, map(expression.fullmatch, headers))
        uses = [Use(match[0], name, **match.groupdict()) for match in found]
        return [
            use
            for use in uses
            if use.period is None or parse(use.period) or within_year(use.period)
        ]
    alike = [header for header in headers if vocabulary.key(header) == vocabulary.key(wanted)]
    return [Use(wanted if wanted in alike else header, name) for header in alike[:1]]


def check_mapping(tables: list[Table], context: Context) -> None:
    """Every header that the user gave must be in one table at least."""
    columns = [column for table in tables for column in table.columns]
    headers = list(dict.fromkeys(h for c in columns for h in (c.header, *c.parts) if h))
    for name, wanted in context.options.columns.items():
        if name in CELL and pattern(wanted):
            raise RsiError(
                tr(
                    "The {role} is one column, so {header!r} cannot be a pattern.",
                    role=name,
                    header=wanted,
                )
            )
        if not matching(name, wanted, headers):
            raise RsiError(
                tr(
                    "{table} has no column {header!r}, which {hint} asks for. {nearest}",
                    table=tables[0].name,
                    header=wanted,
                    hint=hint("columns", {name: wanted}),
                    nearest=suggestion(wanted, headers),
                )
            )


def renamed(table: Table, context: Context) -> Table:
    """With the user's names on columns that have no role, such as an attribute or a rule."""
    names = {
        use.header: name
        for name, wanted in context.options.columns.items()
        if name not in vocabulary.ROLES and not pattern(wanted)
        for use in matching(name, wanted, table.headers)
    }
    return table.renamed(names)


def find_roles(table: Table, context: Context) -> list[Use]:
    """The columns that hold a period, an entity, a rule or a part of the signal.

    Those under a band are here too, named by their own words if they have no role.
    """
    plain = [column.header for column in table.columns if not column.parts]
    uses = _mapped(table.headers, plain, context)
    taken = {use.header for use in uses}
    free = [column for column in table.columns if column.header not in taken]
    uses += _banded([column for column in free if column.parts], table, context)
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
            taken |= {header for header in plain if vocabulary.meaning(header)}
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
    if context.options.columns.keys() & {*MEASURES}:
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


def split_headers(table: Table, context: Context) -> Table:
    """Read 'Rate 2022' and 'Rate 2023' as two rows would be, if nothing else gives the period."""
    is_told = "period" in context.options.assume or any(
        map(pattern, context.options.columns.values())
    )
    if is_told or any(
        context.role_of(h) in ("period", "signal") or is_calendar(h) for h in table.headers
    ):
        return table
    splits = {c.header: parts for c in table.columns if not c.parts and (parts := _split(c.header))}
    if len({period for period, _ in splits.values()}) < 2:
        return table
    for header, parts in splits.items():
        column = table.column(header)
        table = table.with_column(Column(header, column.text, column.numbers, parts))
    return table


def _split(header: str) -> tuple[str, str] | None:
    """The longest period with which a header starts or ends, and the rest of it."""
    halves = [
        (header[: gap.start()], header[gap.end() :])
        for gap in re.finditer(r"[ _.,:-]+|(?<=[a-z])(?=\d)", header)
    ]
    splits = [
        pair for half in halves for pair in (half, half[::-1]) if is_calendar(pair[0]) and pair[1]
    ]
    return max(splits, key=lambda pair: len(pair[0]), default=None)


def _banded(columns: list[Column], table: Table, context: Context) -> list[Use]:
    """Columns whose header has several parts: a period, a role, and a rule or a name."""
    periods = {column.header: _period_parts(column.parts, context) for column in columns}
    words = {
        c.header: [part if part not in periods[c.header] else "" for part in c.parts]
        for c in columns
    }
    level = _role_level(list(words.values()), context)
    uses = []
    for header, parts in words.items():
        period = fiscal_label(periods[header], context) if periods[header] else None
        own = "" if level is None else parts[level]
        rest = " ".join(part for n, part in enumerate(parts) if part and n != level)
        if level is None or not own:
            uses.append(Use(header, rest or "signal", period))
        else:
            uses.append(Use(header, own, period, rest or None))
    if level is None:
        return uses
    roles = _roles([use.name for use in uses], context)
    _check_aligned(roles, table)
    # One band over everything, such as 'Filed on time', is a title and not a rule.
    bands = {use.rule for use in uses if use.name in roles}
    is_title = len(bands) == 1 and not context.rule_named(next(iter(bands)) or "")
    return [
        use._replace(name=roles.get(use.name, use.name), rule=None if is_title else use.rule)
        for use in uses
    ]


def _period_parts(parts: tuple[str, ...], context: Context) -> list[str]:
    """The parts that give a period, the year last."""
    years = [part for part in parts if is_calendar(part)]
    within = [
        part
        for part in parts
        if (within_year(part) and not context.rule_named(part))
        or (years and part.isdecimal() and part not in years)
    ]
    return within[-1:] + years[-1:] if within else years[-1:]


def fiscal_label(parts: list[str], context: Context, fiscal: bool = False) -> str:
    """One label from a part of a year and its year, which is fiscal if anything says so."""
    year = parse(parts[-1])
    if len(parts) == 1 or not (isinstance(year, Part) and year.is_year):
        return " ".join(parts)
    is_fiscal = fiscal or year.fiscal or context.options.year_starts
    part = parts[0]
    if year.split:
        return f"{part} {year.year}/{year.year + 1}"
    return f"{part} FY{year.year}" if is_fiscal else f"{part} {year.year}"


def _role_level(headers: list[list[str]], context: Context) -> int | None:
    """The row of a header that says which column is the signal, or which are its amounts."""
    levels = {}
    for level in range(max(map(len, headers), default=0)):
        labels = [parts[level] for parts in headers if parts[level:]]
        roles = _roles(labels, context)
        if "signal" in roles.values() or {*AMOUNTS} <= {*roles.values()}:
            levels[level] = sum(label in roles for label in labels)
    return max(levels, key=lambda level: (levels[level], level), default=None)


def _roles(labels: list[str], context: Context) -> dict[str, str]:
    """The role of those labels that are the one surest for it. A percentage is a signal."""
    ranked: dict[str, dict[str, float]] = {}
    for label in dict.fromkeys(labels):
        role, rank = vocabulary.meaning(label) or ("", 0)
        named = [
            n
            for n, wanted in context.options.columns.items()
            if vocabulary.plain(wanted) == vocabulary.plain(label)
        ]
        if named:
            ranked.setdefault(named[0], {})[label] = -1
        elif context.is_used(label) or context.rule_named(label):
            continue
        elif vocabulary.PERCENT.search(vocabulary.plain(label)):
            ranked.setdefault("signal", {})[label] = 1.5
        elif role in vocabulary.ROLES[len(CELL) :]:
            ranked.setdefault(role, {})[label] = rank
    surest = {role: _surest(found) for role, found in ranked.items()}
    roles = {best[0]: role for role, best in surest.items() if len(best) == 1}
    if len(surest.keys() & {*AMOUNTS}) == 1 and not context.options.columns.keys() & {*AMOUNTS}:
        return {label: role for label, role in roles.items() if role not in AMOUNTS}
    return roles


def _check_aligned(roles: dict[str, str], table: Table) -> None:
    """A band that is centred over its columns leaves the first without one, and shifts the rest."""
    for column in table.columns:
        if not column.parts and column.header in roles:
            raise RsiError(
                tr(
                    "{place} has no label above it, as the others like it do. Put each label of "
                    "the upper row over the first of its columns.",
                    place=table.place(column=column),
                )
            )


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
        if ranked.get("rule", {}).get(header, 0) > 1 and sample(column):
            del ranked["rule"][header]
        if (
            header in ranked.get("entity", {})
            and vocabulary.key(header) == "nombre"
            and sample(column)
        ):
            del ranked["entity"][header]
        if ranked.get("period", {}).get(header, 0) >= _VAGUE and not any(
            map(is_calendar, column.labels.names[:5])
        ):
            del ranked["period"][header]
    names_a_rule = any(map(context.rule_named, table.headers))
    if not has("rule") and (context.has_formulas or names_a_rule):
        only_own_names(*MEASURES, "applies")
    if not (has("numerator") and has("denominator")):
        only_own_names(*AMOUNTS)


def _surest(candidates: dict[str, int] | dict[str, float]) -> list[str]:
    return [header for header, rank in candidates.items() if rank == min(candidates.values())]


def _best(role: str, candidates: dict[str, int], table: Table) -> str:
    best = _surest(candidates)
    if len(best) > 1:
        raise RsiError(
            tr(
                "{table}: each of the columns {headers} could hold the {role}. Choose with "
                "{hints}.",
                table=table.name,
                headers=listing(best),
                role=role,
                hints=hints("columns", ({role: header} for header in best)),
            )
        )
    return best[0]
