"""Headers in several parts, such as '2022' over 'Declared', or 'vat' over '%'."""

import re

from rsi_seq.errors import RsiError
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.apply.steps import after
from rsi_seq.io.read.columnar import Column, Header, Table
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect.headers import surest
from rsi_seq.io.read.detect.summaries import may_be_total
from rsi_seq.io.read.detect.years import period_label
from rsi_seq.io.read.layout import Rename, Use
from rsi_seq.io.read.parse.notations import read_cell
from rsi_seq.io.read.parse.numbers import has_fractions
from rsi_seq.io.read.parse.spellings import is_calendar, within_year
from rsi_seq.io.read.vocabulary import AMOUNTS
from rsi_seq.language import tr
from rsi_seq.panel.contract import CELL


def split_headers(table: Table, context: Context) -> Table:
    """Read 'Rate 2022' and 'Rate 2023' as two rows would be, if nothing else gives the period."""
    is_told = "period" in context.options.assume or any(
        "{" in header for header in context.options.columns.values()
    )
    if is_told or any(
        context.role_of(h) in ("period", "signal") or is_calendar(h) for h in table.headers
    ):
        return table
    splits = {
        c.header: parts for c in table.columns if not c.parts and (parts := split_header(c.header))
    }
    if len({period for period, _ in splits.values()}) < 2:
        return table
    # Beside a signal that has no period in its header, 'turnover 2022' is a mere attribute.
    others = [column for column in table.columns if column.header not in splits]
    if any(map(context.is_used, splits)) or any(_is_measure(column, context) for column in others):
        return table
    return after(table, *(Rename(h, Header(h, parts)) for h, parts in splits.items()))


def _is_measure(column: Column, context: Context) -> bool:
    is_known = context.rule_named(column.header) or context.role_of(column.header) in AMOUNTS
    return bool(is_known) or (not context.role_of(column.header) and has_fractions(column))


def split_header(header: str) -> tuple[str, str] | None:
    """The longest period with which a header starts or ends, and the rest of it."""
    halves = [
        (header[: gap.start()], header[gap.end() :])
        for gap in re.finditer(r"[ _.,:-]+|(?<=[a-z])(?=\d)", header)
    ]
    splits = [
        pair for half in halves for pair in (half, half[::-1]) if is_calendar(pair[0]) and pair[1]
    ]
    return max(splits, key=lambda pair: len(pair[0]), default=None)


def banded(columns: list[Column], table: Table, context: Context) -> list[Use]:
    """Columns whose header has several parts: a period, a role, and a rule or a name."""
    periods = {column.header: _period_parts(column.parts, context) for column in columns}
    words = {
        c.header: [part if _is_word(part, periods[c.header]) else "" for part in c.parts]
        for c in columns
    }
    level, roles = _role_level(list(words.values()), context) or _ratio_level(words, table)
    _check_aligned(roles, table)
    uses = []
    for header, parts in words.items():
        period = period_label(periods[header], context) if periods[header] else None
        own = "" if level is None else parts[level]
        band = " ".join(part for n, part in enumerate(parts) if part and n != level)
        uses.append(Use(header, own, period, band or None))
    rules = {use.rule for use in uses if use.name in roles} - {None}
    # One band over everything, such as 'Filed on time', is a title and not a rule.
    is_title = len(rules) == 1 and not any(
        context.rule_named(str(band)) or may_be_total(str(band)) for band in rules
    )
    return [
        use._replace(name=roles.get(use.name, use.name), rule=None if is_title else use.rule)
        if use.name in roles or (use.name and use.rule in rules)
        else Use(use.header, " ".join(filter(None, words[use.header])) or "signal", use.period)
        for use in uses
    ]


def _is_word(part: str, periods: list[str]) -> bool:
    """Whether a part of a header is neither a period nor a unit such as '(FCFA)'."""
    is_unit = read_cell(f"1 {part.strip('()[]')}").unit not in ("", "%")
    return not (part in periods or is_calendar(part) or is_unit)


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


def _role_level(headers: list[list[str]], context: Context) -> tuple[int, dict[str, str]] | None:
    """The row of the headers that says which column is the signal, and its labels' roles."""
    levels = []
    for level in range(max(map(len, headers), default=0)):
        labels = [parts[level] for parts in headers if parts[level:]]
        roles = _roles(labels, context)
        if "signal" in roles.values() or {*AMOUNTS} <= {*roles.values()}:
            levels.append((sum(label in roles for label in labels), level, roles))
    return max(levels)[1:] if levels else None


def _ratio_level(words: dict[str, list[str]], table: Table) -> tuple[int | None, dict[str, str]]:
    """Where no word says so, the one lower label that has fractions under every band."""
    fractions: dict[str, bool] = {}
    for header, parts in words.items():
        if any(parts[:-1]) and parts[-1]:
            is_ratio = has_fractions(table.column(header))
            fractions[parts[-1]] = fractions.get(parts[-1], True) and is_ratio
    ratios = [label for label in fractions if fractions[label]]
    if len(ratios) == 1 < len(fractions):
        return max(map(len, words.values())) - 1, {ratios[0]: "signal"}
    return None, {}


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
    likeliest = {role: surest(found) for role, found in ranked.items()}
    roles = {best[0]: role for role, best in likeliest.items() if len(best) == 1}
    if len(likeliest.keys() & {*AMOUNTS}) == 1 and not context.options.columns.keys() & {*AMOUNTS}:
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
