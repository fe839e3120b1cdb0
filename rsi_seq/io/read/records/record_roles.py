"""What each column of a register, of returns, of payments or of a joined table holds."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from rsi_seq.errors import listing
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.apply.labelled import Labelled
from rsi_seq.io.read.columnar import Column, Table
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect import forms, implied, keys, roles, rows, spare, years
from rsi_seq.io.read.detect.dating import with_periods
from rsi_seq.io.read.detect.headers import surest
from rsi_seq.io.read.detect.reshapes import with_chosen_rows
from rsi_seq.io.read.faults import Unsettled, several_columns
from rsi_seq.io.read.layout import Doubt, Use
from rsi_seq.io.read.parse.days import day_labels, is_blank, read_day
from rsi_seq.io.read.parse.numbers import has_numbers
from rsi_seq.io.read.records import office_tables as office
from rsi_seq.io.read.records.office_tables import DATES, Kind
from rsi_seq.io.read.records.repeated_returns import check_repeated_returns
from rsi_seq.io.read.records.statuses import with_statuses_checked
from rsi_seq.io.read.settings import hint
from rsi_seq.language import tr
from rsi_seq.panel.columns import DEADLINE

Found = dict[str, str]  # the header of each role
_NAMES = 3  # the rank from which an entity's header, such as 'taxpayer', may be over names


def label_records(table: Table, kind: Kind, known: pd.Index, context: Context) -> Labelled:
    """A table's rows of data, with each column's role. `known` are the other tables' entities."""
    table, footer = rows.without_footer(table, context)
    table = roles.renamed(spare.data_columns(table, context), context)
    found = _by_header(table, kind, context)
    found["entity"] = _entity(table, found, known, context)
    table = spare.without_corner(table, list(found.values()), context)
    found |= _by_content(table, kind, found, context)
    _check_needed(table, kind, found, context)
    key_headers = _with_year(table, {r: found[r] for r in kind.keys if r in found}, found, context)
    amounts = [h for h in table.headers if h == found.get("amount_paid") or context.is_used(h)]
    table = rows.data_rows(with_chosen_rows(table, context), key_headers, context, amounts)
    table = with_statuses_checked(table, kind, {**found, **key_headers}, context)
    context.notes.left_out += footer
    uses = [Use(found[role], role) for role in kind.roles if role in found]
    taken = {*key_headers.values(), *(use.header for use in uses)}
    free = [header for header in table.headers if header not in taken]
    if kind is office.PAYMENTS:
        table = spare.without_columns(table, free, tr("not used"), context)
    else:
        uses += _attributes(table, kind, free, context)
    labelled = Labelled(table, key_headers, uses)
    if len(table) and ("period" in key_headers or kind is office.RETURNS):
        [labelled] = with_periods(labelled, context)
    if kind is office.RETURNS:
        check_repeated_returns(labelled, context)
    rule = context.options.assume.get("rule")
    is_assumed = rule and "rule" not in key_headers and "period" in labelled.key_headers
    return labelled.with_key("rule", str(rule)) if is_assumed and "rule" in kind.keys else labelled


def _by_header(table: Table, kind: Kind, context: Context) -> Found:
    """The roles that the user gave, and those that headers name. The entity may be left open."""
    found = {
        name: use.header
        for name, wanted in context.options.columns.items()
        if name in (*kind.keys, *kind.roles)
        for use in roles.matching(name, wanted, table.headers)
    }
    ranks: dict[str, dict[str, int]] = {}
    for column in table.columns:
        if column.header not in found.values() and (named := _role(column, kind, context)):
            ranks.setdefault(named[0], {})[column.header] = named[1]
    for role, own in ranks.items():
        best = surest(own)
        if role in found:
            continue
        if best[1:] and role != "name":
            raise several_columns(table.name, role, best)
        found[role] = best[0]
    return found


def _role(column: Column, kind: Kind, context: Context) -> tuple[str, int] | None:
    """The role that a column's header names, with its rank, if its cells can have that role."""
    header = column.header
    for role in kind.roles:
        named = office.role_among(header, [role])
        if named and (named[1] == 0 or _fits(column, role, kind)):
            return named
    role, rank = vocabulary.meaning(header) or ("", 0)
    if role == "period" and kind is not office.JOIN and not office.is_period(header):
        return None
    if role == "rule" and rank > 1 and (context.is_used(header) or has_numbers(column)):
        return None  # 'Tax' is an amount here
    return (role, rank) if role in kind.keys and role != "entity" else None


def _fits(column: Column, role: str, kind: Kind) -> bool:
    if role in DATES:
        return not column.filled.any() or holds_days(column, spans=kind is office.REGISTER)
    return role != "amount_paid" or not len(column.filled) or has_numbers(column)


def holds_days(column: Column, spans: bool = False) -> bool:
    """Whether most of a column's cells are dates. A slip is for the reading to report."""
    first = column.cell(int(column.filled.argmax())) if len(column.text) else ""
    if not any(map(str.isdigit, first)) and not is_blank(first, ()):
        return False
    labels = day_labels(column)
    counts = labels.counts()
    counts[[is_blank(name, ()) for name in labels.names]] = 0
    allowed = counts.sum() / 2  # rows that are not dates
    for code in np.flatnonzero(counts):
        allowed -= 0 if read_day(labels.names[code], False if spans else None) else counts[code]
        if allowed < 0:
            return False
    return bool(counts.any())


def _entity(table: Table, found: Found, known: pd.Index, context: Context) -> str:
    """The column that the user or a header names, unless only another names known entities."""
    if "entity" in found:
        return found["entity"]
    free = [h for h in table.headers if h not in found.values() or h == found.get("name")]
    ranks = {h: m[1] for h in free if (m := vocabulary.meaning(h)) and m[0] == "entity"}
    best = surest(ranks)
    if len(best) == 1 and (ranks[best[0]] <= 1 or len(free) == 1):
        return best[0]
    if len(known) and (matched := _matching(table, free, known)):
        if len(matched) > 1:
            raise several_columns(table.name, "entity", matched)
        return matched[0]
    # 'ID' may number the rows, beside a column that says 'taxpayer'.
    if len(ranks) > 1 and len(best) == 1 and keys.is_row_numbers(table.column(best[0])):
        best = surest({h: rank for h, rank in ranks.items() if h != best[0]})
        if best == [found.get("name")]:
            best = surest(ranks)
    if best[1:]:
        raise several_columns(table.name, "entity", best)
    others = {role: header for role, header in found.items() if role in ("period", "rule")}
    return best[0] if best else keys.entity_column(table, others, free, context)


def _matching(table: Table, headers: list[str], known: pd.Index) -> list[str]:
    """The columns that name the most known entities, if half of their labels are some.

    Leading zeros do not count, since a spreadsheet drops them.
    """
    bare = known.str.lstrip("0")
    counts = {}
    for header in headers:
        names = pd.Index(table.column(header).labels.names, dtype=object).str.lstrip("0")
        count = int(names.isin(bare).sum())
        if count and 2 * count >= min(len(names), len(bare)):
            counts[header] = count
    named = [h for h in counts if (vocabulary.meaning(h) or ("",))[0] == "entity"] or list(counts)
    unnumbered = [h for h in named if not keys.is_row_numbers(table.column(h))] or named
    return [h for h in unnumbered if 2 * counts[h] > max(counts[each] for each in unnumbered)]


def _by_content(table: Table, kind: Kind, found: Found, context: Context) -> Found:
    """Roles that no header names, where one column alone could have them."""
    free = [column for column in table.columns if column.header not in found.values()]
    more: Found = {}
    if kind is office.REGISTER and "name" not in found:
        meanings = {c.header: vocabulary.meaning(c.header) or ("", 0) for c in free}
        names = [h for h, (role, rank) in meanings.items() if role == "entity" and rank >= _NAMES]
        if names and not has_numbers(table.column(names[0])):
            more["name"] = names[0]
    dated = [
        column.header
        for column in free
        if not DEADLINE.search(office.words_of(column.header))
        and not vocabulary.meaning(column.header)
        and not has_numbers(column)
        and holds_days(column)
    ]
    dated = [c.header for c in free if office.is_bare_date(c.header) and holds_days(c)] or dated
    for role in (role for role in kind.roles if role in DATES and role not in found and dated):
        if kind is office.REGISTER:
            _warn_of_unused_dates(table, role, dated, context)
        elif len(dated) > 1:
            raise several_columns(table.name, role, dated)
        elif "period" in found or kind is office.RETURNS:
            more[role] = _only(table, role, dated[0], context)
    if kind is office.PAYMENTS and "amount_paid" not in found:
        amounts = [c.header for c in free if has_numbers(c) and not keys.is_row_numbers(c)]
        amounts = [h for h in amounts if not vocabulary.meaning(h) and h not in more.values()]
        if len(amounts) > 1:
            raise several_columns(table.name, "amount_paid", amounts)
        if amounts:
            more["amount_paid"] = _only(table, "amount_paid", amounts[0], context)
    return more


def _only(table: Table, role: str, header: str, context: Context) -> str:
    evidence = tr(
        "{place} is read as {role}, since no other column could be. Confirm it with {hint}.",
        place=table.place(column=header),
        role=role,
        hint=hint("columns", {role: header}),
    )
    doubt = Doubt(evidence, {"columns": {role: header}}, ({"ignore": [header]},))
    context.notes.doubt(doubt, role, quiet=office.is_bare_date(header))
    return header


def _warn_of_unused_dates(table: Table, role: str, dated: list[str], context: Context) -> None:
    """Without its dates, a register makes everyone due in every period."""
    evidence = tr(
        "{table}: no column is read as {role}, and {headers} hold dates. If one says when entities "
        "start or cease to be due, name it with {hint}.",
        table=table.name,
        role=role,
        headers=listing(dated),
        hint=hint("columns", {role: dated[0] if len(dated) == 1 else "HEADER"}),
    )
    choices = tuple({"columns": {role: header}} for header in dated)
    context.notes.doubt(Doubt(evidence, {}, choices), role)


def _check_needed(table: Table, kind: Kind, found: Found, context: Context) -> None:
    for role in (role for role in kind.needed if role not in found):
        if kind is office.RETURNS and implied.stated_period(table, context):
            continue
        free = [column for column in table.columns if column.header not in found.values()]
        periods = [column.header for column in free if keys.holds_periods(column, days=False)]
        message = keys.lacks(role, table)
        if role == "period":
            message += " " + tr(
                "It is the period that the return or the payment is for, and not the day on which "
                "it came."
            )
        raise Unsettled(message, ({"columns": {role: h}} for h in periods if role == "period"))


def _with_year(
    table: Table, key_headers: Found, found: Found, context: Context
) -> Mapping[str, str]:
    """The keys, with both columns if the year stands apart from the month or the quarter."""
    if "period" not in key_headers or not len(table):
        return key_headers
    free = [header for header in table.headers if header not in found.values()]
    pair = years.year_and_part(table, key_headers["period"], key_headers["entity"], free, context)
    return key_headers | ({"period": pair[0], rows.PART: pair[1]} if pair else {})


def _attributes(table: Table, kind: Kind, free: list[str], context: Context) -> list[Use]:
    """The other columns. A return's amount due is also there under that name, for obligations."""
    uses = [forms.named(Use(header, header), table, context, is_spare=True) for header in free]
    if kind is not office.RETURNS or any(use.name == "amount_due" for use in uses):
        return uses
    due = [h for h in free if context.role_of(h) == "denominator" and has_numbers(table.column(h))]
    return uses + [Use(header, "amount_due") for header in due if len(due) == 1]
