"""Spreadsheets: xlsx, xls and ods."""

import io
import re
import zipfile
from typing import Any

import numpy as np
import python_calamine as calamine

from rsi_seq.errors import RsiError, listing, suggestion, warn
from rsi_seq.io.read.columnar import Column, Table, as_text
from rsi_seq.io.read.layout.headers import SEARCHED_ROWS, Expectations, header_names
from rsi_seq.io.read.settings import MAX_SHEET_CELLS, check_bytes, check_limit, hint
from rsi_seq.io.read.vocabulary import key

_EXTENT = re.compile(rb'<dimension ref="[A-Z0-9]+:([A-Z]+)([0-9]+)"')
# Cells that reach us as empty though they are not: errors, and formulas never calculated.
_NO_VALUE = re.compile(rb' t="e"|(?<!t="str")><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def read_workbook(data: bytes, name: str, expected: Expectations) -> list[Table]:
    """The sheets that were asked for, or else the visible ones that look most like returns."""
    try:
        _inspect_archive(data, name)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = _titles(book, name, expected)
        sheets = {title: book.get_sheet_by_name(title) for title in titles}
    except (calamine.CalamineError, zipfile.BadZipFile) as error:
        raise RsiError(
            f"{name} cannot be opened as a workbook ({error}). Unpack it if it is an archive, "
            "remove any password, or save it again as xlsx."
        ) from None
    several = len(book.sheet_names) > 1
    tables = {
        title: _table(sheet, f"{name}, sheet {title!r}" if several else name, expected)
        for title, sheet in sheets.items()
        if sheet.start is not None
    }
    if not tables:
        raise RsiError(f"{name} is empty.")
    chosen = list(tables) if expected.options.sheet else _likeliest(tables, name, expected)
    return [tables[title] for title in chosen]


def _inspect_archive(data: bytes, name: str) -> None:
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_bytes(sum(part.file_size for part in archive.infolist()), name)
        sheets = [part for part in archive.namelist() if re.match(r"xl/worksheets/\w+\.xml", part)]
        faults = sum(_inspect_sheet(archive.read(part), name) for part in sheets)
    if faults:
        warn(
            f"{name}: {faults:,} cell(s) hold an error such as #DIV/0!, or a formula with no "
            "result. They are read as empty."
        )


def _inspect_sheet(xml: bytes, name: str) -> int:
    """Refuse a sheet that a stray cell has made vast, and count the cells with no value."""
    if extent := _EXTENT.search(xml, 0, 4096):
        width = sum((letter - 64) * 26**n for n, letter in enumerate(reversed(extent[1])))
        mend = f"Delete what stands as far out as {(extent[1] + extent[2]).decode()}, or use CSV."
        check_limit(width * int(extent[2]), MAX_SHEET_CELLS, "cells in a sheet", name, mend)
    return len(_NO_VALUE.findall(xml))


def _titles(book: Any, name: str, expected: Expectations) -> list[str]:
    known = {key(title): title for title in book.sheet_names}
    for title in expected.options.sheet:
        if key(title) not in known:
            raise RsiError(f"{name} has no sheet {title!r}. {suggestion(title, book.sheet_names)}")
    return [known[key(title)] for title in expected.options.sheet] or [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.visible == calamine.SheetVisibleEnum.Visible
        and sheet.typ == calamine.SheetTypeEnum.WorkSheet
    ]


def _likeliest(tables: dict[str, Table], name: str, expected: Expectations) -> list[str]:
    scores = {title: expected.score([c.header for c in t.columns]) for title, t in tables.items()}
    chosen = [title for title, score in scores.items() if score == max(scores.values())]
    if len(tables) > 1:
        others = [title for title in tables if title not in chosen]
        skipped = f" and skipped {listing(others)}" if others else ""
        warn(
            f"{name}: read the sheet(s) {listing(chosen)}{skipped}. "
            f"Choose with {hint('sheet', chosen[0])}."
        )
    return chosen


def _table(sheet: Any, name: str, expected: Expectations) -> Table:
    cells = np.array(sheet.to_python(skip_empty_area=False), dtype=object)
    # A cell merged down a column speaks for each of its rows.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        if top < cells.shape[0] and left < cells.shape[1]:
            cells[top : bottom + 1, left] = cells[top, left]
    start = sheet.start[0]
    head = [[as_text(cell) for cell in row] for row in cells[start : start + SEARCHED_ROWS]]
    found = expected.header_row(head)
    first = start + found + 1
    names = header_names(head[found], name)
    columns = [Column.of(header, cells[first:, n]) for n, header in enumerate(names)]
    lines = np.arange(first, len(cells)) + 1
    return Table(name, columns, lines, titles=(sheet.name,), dialect={"headers on": f"row {first}"})
