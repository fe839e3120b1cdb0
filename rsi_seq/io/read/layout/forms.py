"""What each column of a table holds, in any of the forms that tables take."""

from dataclasses import dataclass

from rsi_seq.errors import RsiError, listing, warn
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.columnar import Column, Table
from rsi_seq.io.read.layout.headers import Expectations
from rsi_seq.io.read.layout.implied import (
    by_year,
    implied_period,
    implied_rule,
    rule_columns,
    with_year,
)
from rsi_seq.io.read.layout.roles import MEASURES, Use, find_roles, renamed
from rsi_seq.io.read.layout.rows import data_columns, data_rows
from rsi_seq.io.read.settings import Notes, hint
from rsi_seq.panel.columns import ORIGINAL
from rsi_seq.panel.contract import CELL

_RESERVED = {*vocabulary.ROLES, *ORIGINAL.values(), "present", "appeared", "derived"}


@dataclass(frozen=True)
class Layout:
    table: Table
    keys: dict[str, Column]  # the entity, and the period and rule unless headers give them
    uses: list[Use]  # the other columns

    @property
    def form(self) -> str:
        measures = [use for use in self.uses if use.name in MEASURES]
        across = [dim for dim in CELL[::2] if any(getattr(use, dim) for use in measures)]
        if across:
            return "one column a " + " and ".join(across)
        return "long" if measures else "raw returns"


def lay_out(table: Table, expected: Expectations, notes: Notes) -> list[Layout]:
    options = expected.options
    table = data_columns(table, options.ignore, list(options.columns.values()))
    return [_lay_out(part, expected, notes) for part in by_year(renamed(table, expected), expected)]


def _lay_out(table: Table, expected: Expectations, notes: Notes) -> Layout:
    found = find_roles(table, expected)
    headers = {use.name: use.header for use in found if use.name in CELL}
    uses = [use for use in found if use.name not in CELL]
    if "entity" not in headers:
        raise RsiError(_lacks("entity", table))
    table = data_rows(table, headers)
    if not len(table):
        raise RsiError(f"{table.name} has headers but no rows of data.")

    keys = {role: table.column(header) for role, header in headers.items()}
    taken = {*headers.values(), *(use.header for use in uses)}
    rest = [column for column in table.columns if column.header not in taken]
    if "period" in keys:
        keys["period"], rest = with_year(keys["period"], rest)
    elif not any(use.period for use in uses):
        across = hint("columns", {"signal": "rate {period}"})
        lacking = f"{_lacks('period', table)} If periods are in the headers, use one like {across}."
        keys["period"] = implied_period(table, expected.options, lacking)
    if "rule" not in keys and not any(use.name in MEASURES for use in uses):
        uses += rule_columns(table, rest, expected)
    elif "rule" not in keys and not any(use.rule for use in uses if use.name in MEASURES):
        keys["rule"] = implied_rule(table, uses[0].header, expected)
    _check_signal(table, uses, expected, notes)
    spare = {column.header for column in rest} - {use.header for use in uses}
    if "rule" not in keys and not any(use.rule for use in uses):
        # Raw returns have no cells for a column such as `applies` to speak of.
        spare |= {use.header for use in uses if use.name in vocabulary.ROLES}
        uses = [use for use in uses if use.header not in spare]
    return Layout(table, keys, uses + _attributes(table, spare, expected))


def _lacks(role: str, table: Table) -> str:
    headers = listing(column.header for column in table.columns)
    return (
        f"{table.name}: found no {role} column among {headers or 'its headers'}. "
        f"Name it with {hint('columns', {role: 'HEADER'})}."
    )


def _check_signal(table: Table, uses: list[Use], expected: Expectations, notes: Notes) -> None:
    names = {use.name for use in uses}
    if "signal" in names or {"numerator", "denominator"} <= names or expected.has_formulas:
        return
    amounts = hint("columns", {"numerator": "HEADER", "denominator": "HEADER"})
    notes.refuse(
        f"{_lacks('signal', table)} Or name two amounts with {amounts}, or give the rulebook "
        "signal formulas."
    )


def _attributes(table: Table, spare: set[str], expected: Expectations) -> list[Use]:
    """The spare columns, and those with a role that formulas or audit lists also need."""
    attributes = []
    for header in (column.header for column in table.columns):
        name = _attribute_name(header, expected)
        if header in spare and name in _RESERVED:
            name = f"{name}_column"
            warn(f"{table.name}: the column {header!r} is kept as {name!r}.")
        is_needed = vocabulary.key(name) in expected.used or name == "amount_due"
        if header in spare or (is_needed and name not in _RESERVED):
            attributes.append(Use(header, name))
    return attributes


def _attribute_name(header: str, expected: Expectations) -> str:
    """The name that a formula or the user gave, or the header: in lower case unless it is mixed."""
    known = {"amountdue": "amount_due"} | expected.used
    if header in expected.options.columns:
        return header
    is_styled = header.isupper() or header.istitle() or header == header.capitalize()
    return known.get(vocabulary.key(header), header.lower() if is_styled else header)
