"""Find the entity and the period by what their columns hold, where no header names them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from rsi_seq.errors import listing
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.columnar import Column, Table
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.faults import Unsettled, several_columns
from rsi_seq.io.read.layout import Doubt
from rsi_seq.io.read.parse.numbers import contents, has_fractions
from rsi_seq.io.read.parse.spellings import Day, is_calendar, is_month_edge, parse, within_year
from rsi_seq.io.read.settings import hint
from rsi_seq.language import tr

Keys = Mapping[str, str]  # the header of each of the period, the entity and the rule that is known


def entity_column(table: Table, keys: Keys, free: list[str], context: Context) -> str:
    """The only column of labels, or else the only one that tells the rows apart."""
    columns = [table.column(header) for header in free if header not in context.options.where]
    labels = [column.header for column in columns if holds_labels(column, context)]
    varying = [header for header in labels if len(_names(table.column(header))) > 1]
    codes = [column.header for column in columns[:1] if _holds_codes(column)]
    candidates = _recurring(varying, table, keys) or varying
    identifying = [header for header in candidates if _identifies(header, table, keys)]
    if not identifying:
        identifying = [h for h in _recurring(codes, table, keys) if _identifies(h, table, keys)]
    best = identifying or candidates or labels
    if not best:
        raise lacks_entity(table, columns)
    if best[1:]:
        raise several_columns(table.name, "entity", best)
    [header] = best
    others = [other for other in (*candidates, *codes) if other != header]
    fields = {"place": table.place(column=header), "hint": hint("columns", {"entity": header})}
    is_only = labels == best or (varying == best and not others)
    evidence = (
        tr("{place} is the only column of labels, so it is read as the entity.", **fields)
        if is_only
        else tr(
            "{place} is read as the entity, since it alone tells the rows apart. Confirm it with "
            "{hint}.",
            **fields,
        )
    )
    # A column that does not tell the rows apart is not offered.
    choices = tuple(_choice("entity", h) for h in others if _identifies(h, table, keys))
    context.notes.doubt(Doubt(evidence, _choice("entity", header), choices), "entity", is_only)
    return header


def lacks_entity(table: Table, free: list[Column]) -> Unsettled:
    message = lacks("entity", table)
    if sum(map(has_fractions, free)) > 1:
        across = {"signal": "{entity}"}
        advice = tr("If each column is an entity, use {hint}.", hint=hint("columns", across))
        return Unsettled(f"{message} {advice}", [{"columns": across}])
    return Unsettled(message, (_choice("entity", c.header) for c in free if not has_fractions(c)))


def lacks(role: str, table: Table) -> str:
    return tr(
        "{table}: found no {role} column among {headers}. Name it with {hint}.",
        table=table.name,
        role=role,
        headers=listing(table.headers) or tr("its headers"),
        hint=hint("columns", {role: "HEADER"}),
    )


def period_column(table: Table, keys: Keys, free: list[str], context: Context) -> str | None:
    """The only column of periods, if entities come back under several of them.

    A year of founding is no period, since each entity has one. Nor is the day of a filing.
    """
    found = [
        header
        for header in free
        if holds_periods(table.column(header), days=False)
        and table.key_codes([keys["entity"], header]).max()
        > table.key_codes([keys["entity"]]).max()
    ]
    if len(found) != 1:
        return None
    evidence = tr(
        "{place} is the only column of periods, so it is read as the period. Confirm it with "
        "{hint}.",
        place=table.place(column=found[0]),
        hint=hint("columns", {"period": found[0]}),
    )
    context.notes.doubt(Doubt(evidence, _choice("period", found[0])), "period")
    return found[0]


def holds_periods(column: Column, days: bool = True) -> bool:
    """Whether every label is a period. Without `days`, a date must start or end a month."""

    def is_period(label: str) -> bool:
        found = parse(label)
        if isinstance(found, Day) and not days:
            return any(day and is_month_edge(day) for day in found)
        return is_calendar(label)

    names = _names(column)
    return bool(names) and all(map(is_period, names))


def holds_labels(column: Column, context: Context) -> bool:
    """Whether a column has text on most rows, and that text is neither periods nor rules."""
    if 2 * np.count_nonzero(column.filled) < len(column.filled) or contents(column) is not None:
        return False
    names = _names(column)
    is_time = all(is_calendar(name) or within_year(name) for name in names)
    return not (is_time or all(map(context.rule_named, names)))


def is_row_numbers(column: Column) -> bool:
    """Whether a column counts the rows, right through or afresh in places, or ranks them."""
    found = contents(column)
    if found is None or found.values.size < 2 or found.values.max() < 2:
        return False
    values = found.values
    counts_up = values[0] in (0, 1) and ((np.diff(values) == 1) | (values[1:] == values[0])).all()
    return bool(counts_up or np.array_equal(np.sort(values), np.arange(len(values)) + 1))


def without_row_numbers(tables: list[Table], context: Context) -> Context:
    """The context with another entity, if a column such as 'ID' only numbers the rows.

    That shows when one name has different numbers in different periods, or in different files.
    """
    headers = dict.fromkeys(header for table in tables for header in table.headers)
    for header in (header for header in headers if context.role_of(header) == "entity"):
        having = [table for table in tables if header in table.headers]
        if not all(_counts_from_one(table.column(header)) for table in having):
            continue
        rivals = [
            other
            for other in headers
            if context.role_of(other) in ("entity", None)
            and all(other in t.headers and holds_labels(t.column(other), context) for t in having)
        ]
        for rival in sorted(rivals, key=lambda other: not context.role_of(other)):
            rows = _numbered_rows(having, header, rival, context)
            if not _are_numbered(rows):
                continue
            if (rows.groupby("name")["number"].nunique() > 1).any():
                return _with_entity(rival, header, having[0], context)
            if rows["period"].nunique() == 1 and "entity" not in context.options.columns:
                _doubt_numbers(header, rival, having[0], context)
                break
    return context


def _counts_from_one(column: Column) -> bool:
    if "1" not in column.labels.names:
        return False
    names = _names(column)
    return len(names) > 1 and all(map(str.isdecimal, names))


def _numbered_rows(tables: list[Table], number: str, name: str, context: Context) -> pd.DataFrame:
    """Each row's number and name, with a code for its period and one for its rule."""
    frames = []
    for position, table in enumerate(tables):
        roles = {header: context.role_of(header) for header in table.headers}
        period = table.key_codes([h for h in roles if roles[h] in ("period", "year")])
        labels = {"number": table.column(number).labels, "name": table.column(name).labels}
        frame = pd.DataFrame(
            {k: np.array(each.names, object)[each.codes] for k, each in labels.items()}
        )
        frame["period"] = period * len(tables) + position
        frame["rule"] = table.key_codes([h for h in roles if roles[h] == "rule"])
        frames.append(frame[frame["number"].str.isdecimal() & (frame["name"] != "")])
    rows = pd.concat(frames, ignore_index=True)
    return rows.assign(number=rows["number"].astype(float))


def _are_numbered(rows: pd.DataFrame) -> bool:
    """Whether the numbers leave no gap, as identifiers would, while the names tell rows apart."""
    spans = rows.groupby("period")["number"].agg(["min", "max", "nunique"])
    has_no_gap = (spans["max"] - spans["min"] + 1 == spans["nunique"]).all()
    is_once_each = rows["number"].is_unique and rows["number"].max() <= len(rows)
    names_recur = rows["period"].nunique() == 1 or rows["name"].duplicated().any()
    is_named = not rows.drop_duplicates().duplicated(["period", "rule", "name"]).any()
    return bool((has_no_gap or is_once_each) and names_recur and is_named)


def _with_entity(name: str, number: str, table: Table, context: Context) -> Context:
    """The context with `name` as the entity, unless the user chose one."""
    options = context.options
    fields = {"place": table.place(column=number), "name": name}
    evidence = tr(
        "{place} numbers the rows: one {name!r} has different numbers in different periods.",
        **fields,
    )
    if "entity" in options.columns:
        if vocabulary.key(options.columns["entity"]) == vocabulary.key(number):
            advice = tr("To follow the names, use {hint}.", hint=hint("columns", {"entity": name}))
            context.notes.warn(f"{evidence} {advice}")
        return context
    chosen = tr("So {name!r} is read as the entity.", **fields)
    context.notes.doubt(Doubt(f"{evidence} {chosen}", _choice("entity", name)))
    columns = {**options.columns, "entity": name}
    return replace(
        context, options=replace(options, columns=columns, ignore=(*options.ignore, number))
    )


def _doubt_numbers(number: str, name: str, table: Table, context: Context) -> None:
    """One period cannot show whether the numbers will stay with the names."""
    evidence = tr(
        "{place} is read as the entity, but it only counts from 1. If the next file may number "
        "its rows afresh, use {hint}.",
        place=table.place(column=number),
        hint=hint("columns", {"entity": name}),
    )
    ranks = {h: (vocabulary.meaning(h) or ("", np.inf))[1] for h in (number, name)}
    if ranks[number] < ranks[name]:
        doubt = Doubt(evidence, _choice("entity", number), (_choice("entity", name),))
        # The user who wrote 'entity' over a column has said what it is.
        context.notes.doubt(doubt, "numbers", quiet=ranks[number] == 0)


def _holds_codes(column: Column) -> bool:
    """Whether a column has whole numbers that are neither years, ratios nor a count of rows."""
    found = contents(column)
    if found is None or not found.values.size or (found.values % 1).any() or found.has_answers:
        return False
    return not (has_fractions(column) or holds_periods(column) or is_row_numbers(column))


def _identifies(header: str, table: Table, keys: Keys) -> bool:
    """Whether no two rows of one period and rule have the same label in a column."""
    codes = table.key_codes([*keys.values(), header])[table.column(header).filled]
    return not pd.Index(codes).has_duplicates


def _recurring(headers: list[str], table: Table, keys: Keys) -> list[str]:
    """The columns with a label that is in several periods, as an entity is and a remark is not."""
    if "period" not in keys or len(_names(table.column(keys["period"]))) < 2:
        return headers
    return [
        header
        for header in headers
        if table.key_codes([keys["period"], header]).max() > table.key_codes([header]).max()
    ]


def _names(column: Column) -> list[str]:
    """A column's labels, but for blanks and totals."""
    totals = set(column.labels.search(vocabulary.WORTH_A_LOOK))
    return [
        name
        for code, name in enumerate(column.labels.names)
        if name and not (code in totals and vocabulary.is_summary(name))
    ]


def _choice(role: str, header: str) -> dict[str, dict[str, str]]:
    return {"columns": {role: header}}
