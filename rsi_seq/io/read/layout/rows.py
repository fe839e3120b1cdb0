"""Set aside what is not data: blank rows and columns, notes, totals and repeated headers."""

import fnmatch
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rsi_seq.errors import RsiError, listing, warn
from rsi_seq.io.read.columnar import Column, Table
from rsi_seq.io.read.layout.headers import UNNAMED, check_distinct
from rsi_seq.io.read.settings import hint
from rsi_seq.io.read.vocabulary import TOTAL, clean

_NOTE = re.compile(r"[#*]+ |[^:]*\w ?: ")
_ENDING = 5  # rows at the end among which a note may stand where an entity would


def is_ignored(header: str, patterns: Sequence[str]) -> bool:
    name = header.casefold()
    globs = (clean(pattern).casefold().replace("[", "[[]") for pattern in patterns)
    return any(fnmatch.fnmatchcase(name, glob) for glob in globs)


def data_columns(table: Table, ignore: Sequence[str], named: Sequence[str]) -> Table:
    """Without the ignored columns, and those with no header unless the user `named` them."""
    columns = []
    for position, column in enumerate(table.columns):
        if is_ignored(column.header, ignore):
            continue
        if UNNAMED.fullmatch(column.header) and not is_ignored(column.header, named):
            _check_unnamed(column, table, is_first=position == 0)
        else:
            columns.append(column)
    check_distinct([column.header for column in columns], table.name)
    return replace(table, columns=columns)


def _check_unnamed(column: Column, table: Table, is_first: bool) -> None:
    rows = np.flatnonzero(_filled(column))
    if not rows.size:
        return
    about = f"{table.place(rows[0])}: {column.cell(rows[0])!r} is in a column with no header"
    naming = hint("columns", {"entity" if is_first else "NAME": column.header})
    if not is_first:
        # A decimal comma in a file of commas spills over in just this way.
        raise RsiError(
            f"{about}. Name it with {naming}, or skip it with {hint('ignore', column.header)}."
        )
    warn(f"{about}, which is skipped as row numbers. To use it, name it, as with {naming}.")


def data_rows(table: Table, keys: dict[str, str]) -> Table:
    """Only the rows of data. `keys` gives the headers of the period, entity and rule."""
    columns = {
        role: c for role, header in keys.items() for c in table.columns if c.header == header
    }
    odd = np.zeros(len(table), dtype=bool)
    for role, column in columns.items():
        if any(marked := _odd_names(column, totals=role != "entity")):
            odd |= column.labels.where(marked)
    ending = range(max(len(table) - _ENDING, 0), len(table))
    odd[[row for row in ending if _is_note(table, row)]] = True
    if odd.any():
        rows = np.flatnonzero(odd)
        odd[rows] = _not_data(table.take(rows), [column.header for column in columns.values()])
    return table.take(np.flatnonzero(~odd)) if odd.any() else table


def _odd_names(column: Column, totals: bool) -> list[bool]:
    names, marked = column.labels.names, {"", column.header}
    if totals:
        marked |= set(filter(TOTAL.fullmatch, names))
    return [name in marked for name in names]


def _is_note(table: Table, row: int) -> bool:
    cells = [cell for column in table.columns if (cell := column.cell(row))]
    return len(cells) == 1 and bool(_NOTE.match(cells[0]))


def _not_data(odd: Table, keys: list[str]) -> NDArray[np.bool_]:
    """Which of the odd rows to skip. One that has data but lacks a key is an error."""
    counts = np.sum([_filled(column) for column in odd.columns], axis=0)
    columns = [column for column in odd.columns if column.header in keys]
    skipped, shown = counts == 0, []
    for row in np.flatnonzero(counts).tolist():
        cells = [column.cell(row) for column in odd.columns]
        texts = [cell for cell in cells if cell]
        is_headers = all(column.cell(row) == column.header for column in columns)
        if counts[row] == 1 or is_headers or _is_total(texts):
            skipped[row] = True
            shown.append(f"{odd.unit} {odd.lines[row]}: {texts[0][:40]}")
        elif empty := next((column for column in columns if not column.cell(row)), None):
            raise RsiError(
                f"{odd.place(row, empty)}: the cell is empty, in a row that holds "
                f"{listing(texts, 4)}. Fill it in or remove the row."
            )
    if shown:
        warn(f"{odd.name}: skipped notes, totals or repeated headers ({listing(shown, 4)}).")
    return skipped


def _is_total(texts: list[str]) -> bool:
    """A row that names a total, or begins like 'Total 2024'."""
    return any(map(TOTAL.fullmatch, texts)) or bool(re.match(r"(?i)total \d", texts[0]))


def _filled(column: Column) -> NDArray[np.bool_]:
    return column.labels.where([bool(name) for name in column.labels.names])
