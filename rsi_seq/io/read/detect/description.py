"""What of a layout should hold for the next file, as reading options."""

from typing import Any

from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.apply.labelled import Labelled, added_header
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect import bands, roles
from rsi_seq.io.read.detect.implied import split_title
from rsi_seq.io.read.parse.spellings import is_calendar
from rsi_seq.io.read.settings import OTHER_COLUMNS
from rsi_seq.io.read.vocabulary import MEASURES


def describe(tables: list[Labelled], context: Context) -> dict[str, Any]:
    """The options that were given, and those that detection settled.

    Whatever belongs to this file alone is left out: line numbers, the columns of its periods, an
    assumed period, and a sheet that is named for one.
    """
    options = context.options.given()
    settled = context.settled
    columns = _roles(tables, context) | dict(settled.get("columns", ()))
    columns |= {name: _undated(name, h, tables) for name, h in context.options.columns.items()}
    options |= {
        "columns": columns,
        "assume": {k: v for k, v in context.options.assume.items() if k != "period"},
        "sheet": lasting_sheets(list(context.options.sheet)),
        "skip_rows": [*dict.fromkeys([*context.options.skip_rows, *_totals(context)])],
        "decimal": _decimal(settled.get("decimal", [])) or context.options.decimal,
        # That values are not percentages is worth keeping only where they looked it.
        "percent": context.options.percent or next(iter(settled.get("percent", ())), None),
        OTHER_COLUMNS: _other_columns(columns, context),
    }
    for name in ("separator", "dayfirst", "frequency", "dash"):
        if len(found := set(settled.get(name, ()))) == 1:
            options[name] = found.pop()
    return {name: value for name, value in options.items() if value not in (None, [], {})}


def lasting_sheets(titles: list[str]) -> list[str]:
    """Some sheets, unless one is named for a period, since the next file's will be another."""
    return [] if any(split_title(title)[0] or title.isdecimal() for title in titles) else titles


def _roles(tables: list[Labelled], context: Context) -> dict[str, str]:
    """The header of each role that one plain column has, in every table that has the column."""
    written = context.settled["headers"][0]
    found: dict[str, set[str]] = {}
    for each in tables:
        own = {header: role for role, header in each.key_headers.items()}
        for use in each.uses:
            if use.name in context.roles and not (use.period or use.rule):
                own.setdefault(use.header, use.name)
        for header in each.table.headers:
            found.setdefault(header, set()).add(own.get(header, ""))
    headers: dict[str, list[str]] = {}
    for header, held in found.items():
        is_plain = header in written or header.startswith("column ")
        if is_plain and len(held) == 1 and (role := held.pop()):
            headers.setdefault(role, []).append(header)
    columns = {role: headers[role][0] for role in context.roles if len(headers.get(role, ())) == 1}
    # A signal that is named is no longer looked for across the periods or rules of another table.
    if any(use.period or use.rule for each in tables for use in each.measures):
        return {role: header for role, header in columns.items() if role not in MEASURES}
    return columns


def _undated(name: str, header: str, tables: list[Labelled]) -> str:
    """A header such as 'Rate 2023', in a table of that one year, as 'Rate {period}'."""
    is_assumed = all(each.key_headers.get("period") == added_header("period") for each in tables)
    if name not in MEASURES or roles.pattern(header) or not is_assumed:
        return header
    if is_calendar(header):
        return "{period}"
    split = bands.split_header(header)
    return header.replace(split[0], "{period}", 1) if split else header


def _totals(context: Context) -> list[str]:
    """The entities that only their amounts showed to be totals, which next year's may not."""
    return [name for name in context.settled.get("skip_rows", ()) if not {*name} & {*"*?"}]


def _decimal(marks: list[tuple[str, str]]) -> str | dict[str, str]:
    """One mark, or each column's if they differ."""
    distinct = {mark for _, mark in marks}
    return distinct.pop() if len(distinct) == 1 else dict(marks)


def _other_columns(columns: dict[str, str], context: Context) -> list[str]:
    headers = context.settled["headers"][0]
    named = {
        use.header
        for name, wanted in columns.items()
        for use in roles.matching(name, wanted, headers)
    }
    ignored = context.options.ignore
    return [h for h in headers if h not in named and not vocabulary.matches(h, ignored)]
