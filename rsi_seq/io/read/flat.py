"""A few named columns of a small table that is not a panel, such as the outcomes of audits."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.columnar import Column, Table
from rsi_seq.io.read.formats.sources import Source, from_dataset, open_sources
from rsi_seq.io.read.layout.headers import Expectations
from rsi_seq.io.read.layout.rows import data_rows
from rsi_seq.io.read.parse.numbers import read_numbers
from rsi_seq.io.read.parse.periods import Calendar
from rsi_seq.io.read.settings import Options
from rsi_seq.rules.rulebook import Rulebook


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
    expected = Expectations(Options.of(**options), Rulebook())
    opened = open_sources(source, expected)
    tables = [item if isinstance(item, Table) else from_dataset(item) for item in opened]
    frames = [_frame(table, headers, numbers, expected) for table in tables]
    return pd.concat(frames, ignore_index=True)


def _frame(
    table: Table,
    headers: Mapping[str, Sequence[str]],
    numbers: Collection[str],
    expected: Expectations,
) -> pd.DataFrame:
    found = {role: h for role in headers if (h := _header(role, headers[role], table))}
    if "entity" in found:
        table = data_rows(table, {"entity": found["entity"]})
    cells: dict[str, Any] = {}
    for role, header in found.items():
        column = table.column(header)
        if role in numbers:
            cells[role] = read_numbers(column, table, expected.options).values
        else:
            names = _periods(column, table, expected) if role == "period" else column.labels.names
            cells[role] = np.array(names, dtype=object)[column.labels.codes]
    return pd.DataFrame(cells | {"place": [table.place(row) for row in range(len(table))]})


def _header(role: str, spellings: Sequence[str], table: Table) -> str | None:
    own = [vocabulary.key(spelling) for spelling in (role, *spellings)]
    ranks = {}
    for header in (column.header for column in table.columns):
        meant, rank = vocabulary.meaning(header) or ("", 0)
        if vocabulary.key(header) in own:
            ranks[header] = own.index(vocabulary.key(header))
        elif meant == role and header.casefold() not in ("date", "time"):  # of the audit itself
            ranks[header] = len(own) + rank
    return min(ranks, key=ranks.__getitem__, default=None)


def _periods(column: Column, table: Table, expected: Expectations) -> list[str]:
    labels = column.labels

    def place(label: str) -> str:
        return table.place(labels.first_row(labels.names.index(label)), column)

    given = list(dict.fromkeys(filter(None, labels.names)))
    calendar = Calendar(place, expected.options, vocabulary.per_year(column.header))
    periods = calendar.read(given) if given else {}
    return [str(periods.get(name, "")) for name in labels.names]
