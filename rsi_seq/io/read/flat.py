"""A few named columns of a small table that is not a panel, such as the outcomes of audits."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rsi_seq.errors import RsiError, warn
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.columnar import Column, Table
from rsi_seq.io.read.formats.sources import Source, as_table, open_sources
from rsi_seq.io.read.layout.rows import data_rows
from rsi_seq.io.read.parse.numbers import read_numbers
from rsi_seq.io.read.parse.periods import Calendar
from rsi_seq.io.read.settings import Context, Options


def read_columns(
    source: Source,
    headers: Mapping[str, Sequence[str]],
    *,
    numbers: Collection[str] = (),
    **options: Any,
) -> pd.DataFrame:
    """A column for each role that is found, and `place`, which names each row for a message.

    Args:
        source: Whatever `read_panel` takes.
        headers: For each role, the headers that it may have besides its own name, the surest
            first. The entity and the period also answer to those that `read_panel` knows.
        numbers: The roles to read as floats. The others are text, with "" for an empty cell.
        **options: Those of `read_panel`.
    """
    context = Context(Options.of(**options))
    opened = open_sources(source, context)
    tables = [as_table(item, context) for item in opened]
    frames = [_frame(table, headers, numbers, context) for table in tables]
    return pd.concat(frames, ignore_index=True)


def _frame(
    table: Table, headers: Mapping[str, Sequence[str]], numbers: Collection[str], context: Context
) -> pd.DataFrame:
    found = {role: h for role in headers if (h := _header(role, headers[role], table))}
    if "entity" in found:
        table = data_rows(table, {"entity": found["entity"]}, context)
    cells: dict[str, Any] = {}
    for role, header in found.items():
        column = table.column(header)
        if role in numbers:
            parsed = read_numbers(column, table, context.options)
            cells[role] = parsed.values
            for remark in parsed.remarks.values():
                warn(remark)
        else:
            names = _periods(column, table, context) if role == "period" else column.labels.names
            cells[role] = np.array(names, dtype=object)[column.labels.codes]
    return pd.DataFrame(cells | {"place": [table.place(row) for row in range(len(table))]})


def _header(role: str, spellings: Sequence[str], table: Table) -> str | None:
    own = [vocabulary.key(spelling) for spelling in (role, *spellings)]
    ranks = {}
    for header in table.headers:
        meant, rank = vocabulary.meaning(header) or ("", 0)
        if vocabulary.key(header) in own:
            ranks[header] = own.index(vocabulary.key(header))
        elif meant == role and header.casefold() not in ("date", "time"):  # of the audit itself
            ranks[header] = len(own) + rank
    return min(ranks, key=ranks.__getitem__, default=None)


def _periods(column: Column, table: Table, context: Context) -> list[str]:
    labels = column.labels

    def place(label: str) -> str:
        return table.place(labels.first_row(labels.names.index(label)), column)

    given = list(dict.fromkeys(filter(None, labels.names)))
    calendar = Calendar(place, context.options, vocabulary.per_year(column.header))
    periods = calendar.read(given) if given else {}
    for label, (period, _) in periods.items():
        if calendar.given not in (None, period.per_year):
            raise RsiError(calendar.clash(label, period.per_year, calendar.given or 1))
    return [str(periods[name].period) if name else "" for name in labels.names]
