"""A few named columns of a table that is not a panel, such as the outcomes of audits.

It is opened, cleaned and refused as a table of returns is. Only the roles differ.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rsi_seq.errors import RsiError
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.apply.steps import after
from rsi_seq.io.read.columnar import Column, Table
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect import rows, spare, years
from rsi_seq.io.read.detect.decimals import decimal_mark
from rsi_seq.io.read.detect.detection import tables_of
from rsi_seq.io.read.detect.headers import SEARCHED_ROWS, surest
from rsi_seq.io.read.detect.periods import Calendar
from rsi_seq.io.read.faults import Fault, several_columns
from rsi_seq.io.read.formats.sources import Documents, Source
from rsi_seq.io.read.formats.workbook import Workbook
from rsi_seq.io.read.kept import context_of, opened
from rsi_seq.io.read.layout import Notation
from rsi_seq.io.read.parse.numbers import read_numbers
from rsi_seq.language import tr
from rsi_seq.rules.rulebook import Rulebook

_SPECIFIC = 1  # the last rank of a header, such as 'NIF', that can only be the entity's


def read_columns(
    source: Source,
    headers: Mapping[str, Sequence[str]],
    *,
    numbers: Collection[str] = (),
    needed: Collection[str] = (),
    entities: pd.Index,
    description: Mapping[str, Any],
    frequency: int,
) -> pd.DataFrame:
    """A column for each role that is found, and `place`, which names each row for a message.

    Args:
        source: Whatever `read_panel` takes.
        headers: For each role, the headers that it may have besides its own name, the surest
            first. The entity and the period also answer to those that `read_panel` knows.
        numbers: The roles to read as floats. The others are text, with "" for an empty cell.
        needed: Roles of which one must be there. Of a workbook, the sheet in which one has been
            filled in is read.
        entities: Those that the table may name, which tell its entity's column from others.
        description: That of the returns, whose encoding and entity's header may serve here too.
        frequency: The periods in a year.
    """
    own = {"encoding": description.get("encoding")}
    context = context_of({"frequency": frequency}, Rulebook(), description=own)
    entity = description.get("columns", {}).get("entity")
    headers = {**headers, "entity": [entity] if entity else []}
    try:
        keys = {vocabulary.key(header) for role in needed for header in (role, *headers[role])}
        items = [_narrowed(item, keys) for item in opened(source, context)]
        documents = Documents.of(items, context.notes)
        # The table's own headers help to find the row that they are on.
        named = {header: header for spellings in headers.values() for header in spellings}
        searching = replace(context, options=replace(context.options, columns=named))
        tables = [_without_empty(table, keys) for table in tables_of(documents, searching)]
        frames = [_frame(table, headers, numbers, entities, context) for table in tables]
    finally:
        context.notes.issue_warnings()
    return pd.concat(frames, ignore_index=True)


def _narrowed(item: Any, keys: Collection[str]) -> Any:
    """A workbook as if it had only the sheet that is filled in under one of these headers.

    If none is, it is the sheet that has such a header. If several are, the choice stays open.
    """
    if not isinstance(item, Workbook) or len(item.visible) < 2:
        return item
    headed = []
    filled = []
    for title in item.visible:
        cells = item.sheet(title).cells
        below = [
            cells[line:, position]
            for line, row in item.first_rows(title, SEARCHED_ROWS).items()
            for position, text in enumerate(row)
            if vocabulary.key(text) in keys
        ]
        if below:
            headed.append(title)
        if any((column != "").any() for column in below):
            filled.append(title)
    chosen = filled or headed
    for title in chosen:  # a list that was handed out hides its period, which is as it should be
        item.sheet(title).unseen.faults.pop(Fault.HIDDEN_COLUMN, None)
    return replace(item, titles=chosen, visible=chosen) if len(chosen) == 1 else item


def _without_empty(table: Table, keys: Collection[str]) -> Table:
    """Without the columns under these headers that were left empty, if another was filled in."""
    own = [column for column in table.columns if vocabulary.key(column.called) in keys]
    empty = [column for column in own if not column.filled.any()]
    if len(empty) == len(own):
        return table
    return replace(table, columns=[c for c in table.columns if not any(c is e for e in empty)])


def _frame(
    table: Table,
    headers: Mapping[str, Sequence[str]],
    numbers: Collection[str],
    entities: pd.Index,
    context: Context,
) -> pd.DataFrame:
    table = spare.data_columns(rows.without_footer(table, context)[0], context)
    ranks = {role: _ranks(role, spellings, table) for role, spellings in headers.items()}
    ranks["entity"] = _naming(ranks["entity"], table, entities)
    found = {role: _surest(role, own, table) for role, own in ranks.items() if own}
    if "entity" in found:
        table = rows.data_rows(table, {"entity": found["entity"]}, context)
    if {"entity", "period"} <= found.keys() and len(table):
        free = [header for header in table.headers if header not in found.values()]
        if pair := years.year_and_part(table, found["period"], found["entity"], free, context):
            step = years.joined_periods(
                table, table.column(pair[1]), table.column(pair[0]), context
            )
            table = after(table, step)
            found["period"] = step.header
    cells: dict[str, Any] = {}
    for role, header in found.items():
        column = table.column(header)
        if role in numbers:
            cells[role] = _numbers(column, table, context)
        else:
            names = _periods(column, table, context) if role == "period" else column.labels.names
            cells[role] = np.array(names, dtype=object)[column.labels.codes]
    return pd.DataFrame(cells | {"place": [table.place(row) for row in range(len(table))]})


def _ranks(role: str, spellings: Sequence[str], table: Table) -> dict[str, int]:
    """The headers that may have a role, each with its rank: the lower, the surer."""
    own = [vocabulary.key(spelling) for spelling in (role, *spellings)]
    ranks = {}
    for header in table.headers:
        meant, rank = vocabulary.meaning(header) or ("", 0)
        if meant == role and header.casefold() not in ("date", "time"):  # of the audit itself
            ranks[header] = rank
        elif vocabulary.key(header) in own:
            ranks[header] = own.index(vocabulary.key(header))
    return ranks


def _naming(ranks: dict[str, int], table: Table, entities: pd.Index) -> dict[str, int]:
    """Of the columns that may be the entity's, those that name known entities.

    A case's number may be a taxpayer's too, so a header such as 'id' does not settle it.
    """
    if not len(table):
        return ranks
    known = {h: (entities.get_indexer(table.column(h).labels.names) >= 0).mean() for h in ranks}
    naming = {h: rank for h, rank in ranks.items() if 2 * known[h] >= max(known.values())}
    if not any(known.values()) or min(naming.values()) <= _SPECIFIC:
        return naming
    first, *others = (table.column(header).labels for header in naming)
    are_alike = all(o.names == first.names and (o.codes == first.codes).all() for o in others)
    return dict(list(naming.items())[:1]) if are_alike else dict.fromkeys(naming, 0)


def _surest(role: str, ranks: dict[str, int], table: Table) -> str:
    best = surest(ranks)
    if best[1:]:
        raise several_columns(table.name, role, best, has_options=False)
    return best[0]


def _numbers(column: Column, table: Table, context: Context) -> np.ndarray:
    """Numbers, or yes and no, but not both: a yes among amounts is not an amount of 1."""
    notation = Notation(decimal=decimal_mark(column, table, context, is_amount=True))
    numbers = read_numbers(column, table, notation, context.missing)
    context.notes.cell_faults(numbers.faults, column, table)
    is_yes = numbers.answer & (numbers.values == 1)
    is_amount = ~np.isnan(numbers.values) & ~np.isin(numbers.values, (0, 1))
    if is_yes.any() and is_amount.any():
        raise RsiError(
            tr(
                "{cell} is not an amount, as {other!r} ({where}) is. Give every row its amount, "
                "or every row yes or no.",
                cell=table.about(int(is_yes.argmax()), column),
                other=column.cell(int(is_amount.argmax())),
                where=table.position([int(is_amount.argmax())]),
            )
        )
    return numbers.values


def _periods(column: Column, table: Table, context: Context) -> list[str]:
    labels = column.labels

    def place(label: str) -> str:
        return table.place(labels.first_row(labels.names.index(label)), column)

    given = list(dict.fromkeys(filter(None, labels.names)))
    calendar = Calendar(place, context, vocabulary.per_year(column.called))
    periods = calendar.read(given) if given else {}
    for label, (period, _) in periods.items():
        if calendar.given not in (None, period.per_year):
            raise RsiError(calendar.clash(label, period.per_year, calendar.given or 1))
    return [str(periods[name].period) if name else "" for name in labels.names]
