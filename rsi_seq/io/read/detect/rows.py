"""Set aside what is not data: blanks, notes, headings, totals and other indicators."""

from collections.abc import Mapping, Sequence

import numpy as np

from rsi_seq.errors import RsiError, listing
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.apply.labelled import added_header
from rsi_seq.io.read.apply.steps import after, drop_rows
from rsi_seq.io.read.columnar import Codes, Column, Mask, Table
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect.footers import footer_rows, is_note
from rsi_seq.io.read.detect.summaries import Summaries, is_name, is_section, names_a_total
from rsi_seq.io.read.faults import Unsettled
from rsi_seq.io.read.layout import AddLabels, Doubt, FillDown, LeftOut
from rsi_seq.io.read.parse.numbers import contents
from rsi_seq.io.read.parse.spellings import is_calendar
from rsi_seq.io.read.settings import hint
from rsi_seq.io.read.vocabulary import WORTH_A_LOOK, plain
from rsi_seq.language import tr

_LARGEST_PERCENTAGE = 150
PART = "part"  # the key of a quarter or month beside its year, which an annual row leaves empty

Keys = Mapping[str, str]  # the headers of the period, the entity and the rule, if there are any


def without_rows(table: Table, groups: Mapping[str, Codes], reason: str, context: Context) -> Table:
    """Drop the rows of each label, and note them for `check`."""
    context.notes.left_out += [
        LeftOut(table.name, table.position(rows), label, reason) for label, rows in groups.items()
    ]
    return drop_rows(table, _marked(groups, len(table)))


def without_footer(table: Table, context: Context) -> tuple[Table, list[LeftOut]]:
    """The table without the notes under it, and those notes."""
    notes = {row: table.texts(row)[0] for row in footer_rows(table, context)}
    if not notes:
        return table, []
    _warn_of_skipped(table, {text: np.array([row]) for row, text in notes.items()}, context)
    reason = tr("note, total or header")
    left_out = [LeftOut(table.name, table.position([n]), text, reason) for n, text in notes.items()]
    return drop_rows(table, np.isin(np.arange(len(table)), list(notes))), left_out


def _marked(groups: Mapping[str, Codes], size: int) -> Mask:
    rows = np.zeros(size, dtype=bool)
    for own in groups.values():
        rows[own] = True
    return rows


def rows_of(column: Column, labels: Sequence[str]) -> dict[str, Codes]:
    """The rows that have each of some labels."""
    return {label: np.flatnonzero(column.labels.among([label])) for label in labels}


def data_rows(table: Table, keys: Keys, context: Context, amounts: Sequence[str] = ()) -> Table:
    """Only the rows of data. `amounts` are the headers of the columns that a total adds up."""
    if patterns := context.options.skip_rows:
        for header in _label_headers(table, keys):
            column = table.column(header)
            labels = [
                name for name in column.labels.names if name and vocabulary.matches(name, patterns)
            ]
            table = without_rows(table, rows_of(column, labels), tr("skipped"), context)
    written = table
    table = filled_down(table, keys, context)
    summaries = Summaries(table, keys, amounts, context)
    skipped = summaries.entities()
    odd = _odd_rows(written, keys) & ~_marked(skipped, len(table))
    blank = table.filled_counts() == 0 if odd.any() else odd
    found: dict[str, list[int]] = {}
    for row in np.flatnonzero(odd & ~blank).tolist():
        if not _is_data(row, written, summaries):
            texts = written.texts(row)
            label = next(filter(names_a_total, texts), written.column(keys["entity"]).cell(row))
            found.setdefault(label or texts[0], []).append(row)
    skipped |= {label: np.array(rows) for label, rows in found.items()}
    if skipped:
        _warn_of_skipped(table, skipped, context)
        context.notes.left_out += [
            LeftOut(table.name, table.position(rows), label, tr("note, total or header"))
            for label, rows in skipped.items()
        ]
    return drop_rows(table, blank | _marked(skipped, len(table)))


def _warn_of_skipped(table: Table, skipped: Mapping[str, Codes], context: Context) -> None:
    firsts = sorted((rows[0], label) for label, rows in skipped.items())
    message = tr(
        "{table}: skipped notes, totals or repeated headers ({rows}). If one is an entity, "
        "say so with {hint}.",
        table=table.name,
        rows=listing((f"{table.position([row])}: {label[:40]}" for row, label in firsts), 4),
        hint=hint("keep_rows", "NAME"),
    )
    context.notes.warn(message, ("skipped", *skipped))


def _label_headers(table: Table, keys: Keys) -> list[str]:
    """The keys, and the columns of text that stand before the values."""
    last = max(map(table.headers.index, keys.values()))
    return [
        column.header
        for position, column in enumerate(table.columns)
        if column.header in keys.values()
        or ((position <= last + 1 or is_name(column.header)) and contents(column) is None)
    ]


def filled_down(table: Table, keys: Keys, context: Context) -> Table:
    """With each empty label repeating the one above, if the user said that it does."""
    if not context.options.fill_down:
        return table
    last = max(keys.values(), key=table.headers.index)
    return after(table, FillDown(tuple(_label_headers(table, keys)), last, keys["entity"]))


def _odd_rows(table: Table, keys: Keys) -> Mask:
    """Rows that may not be data: a key is empty, is its own header, or says 'total' or 'note'."""
    odd = np.zeros(len(table), dtype=bool)
    for role, header in keys.items():
        labels = table.column(header).labels
        marked = {"", header} if role != PART else {header}
        if role != "entity":
            marked |= {labels.names[code] for code in labels.search(WORTH_A_LOOK)}
        if not marked.isdisjoint(labels.names):
            odd |= labels.among(marked)
        if notes := {n for code in labels.search(":|^[#*]") if is_note(n := labels.names[code])}:
            odd |= labels.among(notes) & (table.filled_counts() == 1)
    return odd


def _is_data(row: int, written: Table, summaries: Summaries) -> bool:
    """Whether an odd row is to be read. `written` is the table before any label was filled in."""
    table = summaries.table
    keys = summaries.keys
    context = summaries.context
    texts = written.texts(row)
    cells = {role: table.column(header).cell(row) for role, header in keys.items()}
    empty = [keys[role] for role, cell in cells.items() if not cell and role != PART]
    if not empty and any(map(context.is_data, cells.values())):
        return True
    if all(cell == keys[role] for role, cell in cells.items()):
        return False
    if len(texts) == 1:
        is_filled_in = not empty and len(table.texts(row)) > 1
        return is_filled_in and not (names_a_total(texts[0]) or is_note(texts[0]))
    if not any(cells.values()) and {text.casefold() for text in texts} <= vocabulary.MISSING:
        return False
    is_heading = {*texts} <= {*cells.values()} and is_section(cells["entity"])
    if summaries.is_total(row, written) or (empty and is_heading):
        return False
    if not empty:
        return True
    fields = {"place": table.place(row, empty[0]), "cells": listing(texts, 4)}
    skip = hint("skip_rows", "LABEL")
    if context.options.fill_down or not table.column(empty[0]).filled[:row].any():
        raise RsiError(
            tr(
                "{place}: the cell is empty, in a row that holds {cells}. Fill it in, or leave the "
                "row out with {skip}.",
                skip=skip,
                **fields,
            )
        )
    message = tr(
        "{place}: the cell is empty, in a row that holds {cells}. If an empty label repeats "
        "the one above, use {fill}. Otherwise fill it in, or leave the row out with {skip}.",
        fill=hint("fill_down", True),
        skip=skip,
        **fields,
    )
    raise Unsettled(message, [{"fill_down": True}])


def with_sections(table: Table, keys: Keys, context: Context) -> tuple[Table, Keys]:
    """With a column for the period or the rule, if headings among the rows give them."""
    if len(keys) == 3 or len(table.columns) < 2 or not len(table) or len(table.texts(0)) != 1:
        return table, keys
    rows = np.flatnonzero(table.filled_counts() == 1)
    for role, is_label in (("period", is_calendar), ("rule", context.rule_named)):
        labels = {row: label for row in rows.tolist() if is_label(label := table.texts(row)[0])}
        if role not in keys and 0 in labels and role not in table.headers:
            header = added_header(role)
            table = after(table, AddLabels(header, tuple(labels), tuple(labels.values())))
            headings = {
                label: np.array([r for r in labels if labels[r] == label])
                for label in labels.values()
            }
            return without_rows(table, headings, tr("heading"), context), {**keys, role: header}
    return table, keys


def without_headings(table: Table, keys: Keys, context: Context) -> Table:
    """A name with no value on its row is a silent entity, unless such names divide the table."""
    entity = table.column(keys["entity"])
    values = [column for column in table.columns if column.header not in keys.values()]
    is_alone = len(keys) == 1
    if not (values and len(table) and (is_alone or is_section(entity.cell(0)))):
        return table
    reports = np.zeros(len(entity.labels.names), dtype=bool)
    has_value = np.any([column.filled & ~column.dashed for column in values], axis=0)
    reports[entity.labels.codes[has_value]] = True
    names = np.array(entity.labels.names, dtype=object)
    empty = [name for name in names[~reports] if not context.is_data(name)]
    if not empty or not reports.any():
        return table
    headings = _headings(empty, list(names[reports]), names[0], entity.cell(len(table) - 1))
    if silent := [name for name in empty if name not in headings and is_alone]:
        evidence = tr(
            "{table}: {names} have no value at all, and are read as silent entities. If they "
            "are headings, leave them out with {hint}.",
            table=table.name,
            names=listing(silent, 4),
            hint=hint("skip_rows", silent if len(silent) <= 8 else "NAME"),
        )
        context.notes.doubt(Doubt(evidence, {"keep_rows": silent}), ("silent", *silent))
    if headings:
        evidence = tr(
            "{table}: {names} are skipped as headings. If one is an entity that is silent, "
            "say so with {hint}.",
            table=table.name,
            names=listing(headings, 4),
            hint=hint("keep_rows", "NAME"),
        )
        doubt = Doubt(evidence, {"skip_rows": headings}, ({"keep_rows": headings},))
        context.notes.doubt(doubt, ("headings", *headings))
    return without_rows(table, rows_of(entity, headings), tr("heading"), context)


def _headings(empty: list[str], entities: Sequence[str], first: str, last: str) -> list[str]:
    """Those of the names with no value that are written as no entity is, and head some rows.

    Headings come several at a time, and the first opens the table. One name alone is a heading
    only if it can be nothing else, as 'Northern district' or 'Large firms:'.
    """
    headings = []
    for is_like in (is_section, str.isupper):
        alike = [name for name in empty if is_like(name) and name != last]
        # Among districts, 'Northern district' is one more.
        if not alike or any(map(is_like, entities)):
            continue
        if alike[1:] and first in alike:
            headings += alike
        elif is_like is is_section:
            headings += filter(_is_only_a_heading, alike)
    return [name for name in empty if name in headings]


def _is_only_a_heading(name: str) -> bool:
    rest = vocabulary.SECTION.sub("", plain(name)).strip()
    return name.endswith(":") or (rest != plain(name) and bool(vocabulary.COMPASS.fullmatch(rest)))


def without_other_indicators(
    table: Table, rule: str, signals: Sequence[str], context: Context
) -> Table:
    """Only the rulebook's rules, if the table lists other things beside them.

    It does if its header says 'indicator' or the like, or if some rows cannot be ratios.
    """
    column = table.column(rule)
    labels = list(dict.fromkeys(column.labels.names))
    others = [name for name in labels if not context.rule_named(name) and not context.is_data(name)]
    if not others or not any(map(context.rule_named, labels)):
        return table
    groups = rows_of(column, others)
    if not vocabulary.lists_indicators(rule) and not any(
        _is_no_ratio([table.column(header).take(rows) for header in signals])
        for rows in groups.values()
    ):
        if not vocabulary.meaning(rule):
            context.notes.warn(
                tr(
                    "{place}: {names} are read as rules, though the rulebook does not name them. "
                    "If they are not, leave them out with {hint}.",
                    place=table.place(column=column),
                    names=listing(others, 4),
                    hint=hint("skip_rows", "NAME"),
                )
            )
        return table
    context.notes.warn(
        tr(
            "{place}: the rows of {names} are left out, since the rulebook does not name them. To "
            "read one, name it there or with {hint}.",
            place=table.place(column=column),
            names=listing(others, 4),
            hint=hint("keep_rows", "NAME"),
        )
    )
    return without_rows(table, groups, tr("not in the rulebook"), context)


def _is_no_ratio(columns: list[Column]) -> bool:
    """Whether cells are mostly text, or too large even for percentages."""
    found = [contents(column) for column in columns]
    values = np.concatenate([[], *(own.values for own in found if own is not None)])
    is_text = 2 * sum(own is None for own in found) > len(found)
    return is_text or bool(2 * np.sum(np.abs(values) > _LARGEST_PERCENTAGE) > len(values))
