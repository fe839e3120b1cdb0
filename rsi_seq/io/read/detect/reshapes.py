"""Tables in other shapes: one column an entity, amounts in rows, or returns split into parts."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from rsi_seq.errors import RsiError, listing, suggestion
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.apply.steps import after, drop_rows
from rsi_seq.io.read.columnar import Column, Header, Table
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect import roles
from rsi_seq.io.read.detect.keys import holds_periods
from rsi_seq.io.read.layout import (
    Doubt,
    KeepRows,
    LeftOut,
    Pivot,
    Relabel,
    Rename,
    Unpivot,
    Use,
)
from rsi_seq.io.read.parse.numbers import contents, has_fractions, has_numbers
from rsi_seq.io.read.settings import hint
from rsi_seq.io.read.vocabulary import AMOUNTS, plain
from rsi_seq.language import tr
from rsi_seq.panel.contract import CELL

_AMOUNT_WORDS = {"numerator": vocabulary.PAID, "denominator": vocabulary.DUE}
_MOST_MEASURES = 50  # labels in a column that says what each row measures


def entities_down(table: Table, context: Context) -> Table:
    """With a row for each entity, if `{entity}` in a pattern says that each has a column."""
    patterns = {n: wanted for n, wanted in context.options.columns.items() if "{entity}" in wanted}
    cells: dict[str, tuple[str, dict[str, str]]] = {}
    for name, wanted in sorted(patterns.items(), key=lambda item: -len(item[1])):
        for header, labels in roles.captures(wanted, table.headers).items():
            if header not in cells and (wanted != "{entity}" or _is_entity(table, header, context)):
                cells[header] = name, labels
    if not cells:
        return table
    keys = tuple(dim for dim in CELL if all(dim in labels for _, labels in cells.values()))
    for column in table.columns:
        is_free = column.header not in cells and "period" not in keys
        if is_free and not column.header_is_named and holds_periods(column):
            table = after(table, Rename(column.header, Header("period")))
    spec = ((h, name, tuple(labels[k] for k in keys)) for h, (name, labels) in cells.items())
    return after(drop_rows(table, table.filled_counts() == 0), Unpivot(keys, tuple(spec)))


def _is_entity(table: Table, header: str, context: Context) -> bool:
    """Whether a column is one of those that a bare `{entity}` means: values, and no key."""
    column = table.column(header)
    if context.role_of(header) or not column.header_is_named or contents(column) is None:
        return False
    return not holds_periods(column) or header != table.headers[0]


def with_chosen_rows(table: Table, context: Context) -> Table:
    """Only the rows that `where` asks for."""
    for wanted, label in context.options.where.items():
        for use in roles.matching("", wanted, table.headers):
            column = table.column(use.header)
            names = [name for name in column.labels.names if vocabulary.matches(name, [label])]
            if not names:
                raise RsiError(
                    tr(
                        "{place} has no label {label!r}, which {hint} asks for. {nearest}",
                        place=table.place(column=column),
                        label=label,
                        hint=hint("where", {wanted: label}),
                        nearest=suggestion(label, filter(None, column.labels.names)),
                    )
                )
            table = _only(table, column, names, tr("not asked for"), context)
    return table


def totals_of_breakdowns(
    table: Table, keys: Mapping[str, str], free: list[str], context: Context
) -> Table:
    """Only the rows of totals, where a column such as sex splits each return and sums it up."""
    totals = {
        header: names
        for header in free
        if header not in context.options.where and (names := _all_parts(table.column(header)))
    }
    if not totals:
        return table
    key = table.key_codes(list(keys.values()))
    named = table.column(keys["entity"]).filled
    for header, names in totals.items():
        column = table.column(header)
        is_total = column.labels.among(names)
        has_total = np.isin(key, key[is_total & named])
        is_part = named & ~is_total & column.filled
        # A region's total is a row of its own, whereas these totals share their key with parts.
        if 2 * np.count_nonzero(is_part & has_total) <= np.count_nonzero(is_part):
            continue
        parts = [name for name in column.labels.names if name and name not in names]
        evidence = tr(
            "{place} splits each return into {parts}, so only the rows of {total!r} are read. To "
            "read a part instead, use {hint}.",
            place=table.place(column=column),
            parts=listing(parts, 4),
            total=names[0],
            hint=hint("where", {header: parts[0]}),
        )
        if lacking := len(np.unique(key[is_part & ~has_total])):
            evidence += " " + tr("{count:,} return(s) have no such row.", count=lacking)
        others = tuple({"where": {header: part}} for part in parts[:8])
        context.notes.doubt(Doubt(evidence, {"where": {header: names[0]}}, others), header)
        table = _only(table, column, names, tr("part of a total"), context)
        return totals_of_breakdowns(table, keys, [h for h in free if h != header], context)
    return table


def _all_parts(column: Column) -> list[str]:
    """The labels of a column that stand for all of its parts together."""
    if not column.has_text or has_numbers(column):
        return []
    found = [name for name in column.labels.names if vocabulary.ALL_PARTS.fullmatch(plain(name))]
    found = [name for name in found if vocabulary.is_summary(name)] or found
    return found if len({*map(vocabulary.key, found)}) == 1 else []


def _only(table: Table, column: Column, names: list[str], reason: str, context: Context) -> Table:
    for name in dict.fromkeys(column.labels.names):
        if name and name not in names:
            rows = np.flatnonzero(column.labels.among([name]))
            context.notes.left_out.append(LeftOut(table.name, table.position(rows), name, reason))
    return after(table, KeepRows(column.header, frozenset(names)))


def amounts_across(
    table: Table, keys: Mapping[str, str], uses: list[Use], context: Context
) -> Table:
    """With a column for each amount, if the amounts due and paid are rows under one column."""
    if any(use.name in AMOUNTS for use in uses):
        return table
    taken = {*keys.values(), *(use.header for use in uses)}
    free = [column for column in table.columns if column.header not in taken]
    values = [use for use in uses if use.name == "signal" and not use.rule]
    numeric = [] if values else [c for c in free if has_numbers(c) and not holds_periods(c)]
    if len(numeric) == 1:
        values = [Use(numeric[0].header, "signal")]
    texts = [column for column in free if not has_numbers(column)]
    for column in [*texts, *(table.column(keys[role]) for role in keys.keys() & {"rule"})]:
        labels = _amount_labels(column, context) if values and column.has_text else {}
        if labels and not all(has_fractions(table.column(use.header)) for use in values):
            return _pivoted(table, column, labels, keys, values, context)
    return table


def splits_returns(column: Column, context: Context) -> bool:
    """Whether a column's labels are parts of one return, as amounts and sexes are."""
    is_breakdown = vocabulary.BREAKDOWN.search(plain(column.header).replace("_", " "))
    return bool(is_breakdown or (column.has_text and _amount_labels(column, context)))


def _amount_labels(column: Column, context: Context) -> dict[str, list[str]]:
    """The labels that say 'paid' and those that say 'due', if a column has as many of each."""
    names = list(filter(None, dict.fromkeys(column.labels.names)))
    if len(names) > _MOST_MEASURES or any(map(context.rule_named, names)):
        return {}
    exact = {role: [name for name in names if context.role_of(name) == role] for role in AMOUNTS}
    if all(len({*map(vocabulary.key, found)}) == 1 for found in exact.values()):
        return exact
    said = {n: [r for r, words in _AMOUNT_WORDS.items() if words.search(plain(n))] for n in names}
    found = {role: [name for name in names if said[name] == [role]] for role in AMOUNTS}
    paid, due = ({vocabulary.key(_subject(name)) for name in found[role]} for role in AMOUNTS)
    is_pair = len(found["numerator"]) == len(found["denominator"]) == 1
    return found if is_pair or (paid and paid == due) else {}


def _subject(label: str) -> str:
    """A label such as 'VAT paid' without its word for the amount."""
    words = re.findall(r"[^\W_]+", label)
    return " ".join(w for w in words if not any(p.search(plain(w)) for p in _AMOUNT_WORDS.values()))


def _pivoted(
    table: Table,
    column: Column,
    labels: dict[str, list[str]],
    keys: Mapping[str, str],
    values: list[Use],
    context: Context,
) -> Table:
    header = column.header
    names = [name for found in labels.values() for name in found]
    evidence = tr(
        "{place}: the signal is the rows of {paid} over those of {due}.",
        place=table.place(column=column),
        paid=listing(labels["numerator"], 3),
        due=listing(labels["denominator"], 3),
    )
    if others := [name for name in column.labels.names if name and name not in names]:
        evidence += " " + tr("The rows of {names} are left out.", names=listing(others, 4))
    taken = {"columns": {role: found[0] for role, found in labels.items()}}
    context.notes.doubt(Doubt(evidence, taken), "amounts_in_rows", quiet=not others)
    if not all(name in names for name in column.labels.names):
        _check_measured(table, column, values)
        table = _only(table, column, names, tr("neither due nor paid"), context)
    joined_by = [own for own in keys.values() if own != header]
    if len({*map(vocabulary.key, labels["numerator"])}) > 1:
        subjects = tuple((name, _subject(name)) for name in names)
        table = after(table, Relabel(header, "rule", subjects))
        joined_by.append("rule")
    spent = {header, *joined_by, *(use.header for use in values)}
    joined_by += [
        h for h in table.headers if h not in spent and _pairs_agree(table, h, header, joined_by)
    ]
    cells = tuple(
        (use.header, frozenset(labels[role]), _amount_header(role, use))
        for use in values
        for role in AMOUNTS
    )
    return after(table, Pivot(header, tuple(joined_by), cells))


def _check_measured(table: Table, column: Column, values: list[Use]) -> None:
    """A value that does not say what it measures cannot be left out as something else."""
    has_value = np.any([table.column(use.header).filled for use in values], axis=0)
    if (unsaid := has_value & ~column.filled).any():
        raise RsiError(
            tr(
                "{place}: the cell is empty, so the row is neither due nor paid. Fill it in.",
                place=table.place(int(unsaid.argmax()), column),
            )
        )


def _pairs_agree(table: Table, header: str, measure: str, keys: list[str]) -> bool:
    """Whether a column has the same labels beside the amounts paid as beside the amounts due."""
    rows = pd.DataFrame({"key": table.key_codes(keys), "own": table.key_codes([*keys, header])})
    rows["measure"] = table.column(measure).labels.codes
    by_key = rows.groupby("key")["measure"].transform("nunique")
    return bool((rows.groupby("own")["measure"].transform("nunique") == by_key).all())


def _amount_header(role: str, use: Use) -> Header:
    if not use.period:
        return Header(role)
    return Header(f"{use.period} {role}", (use.period, role))
