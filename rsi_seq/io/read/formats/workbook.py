"""Spreadsheets: xlsx, xlsb, xls and ods. Calamine reads the cells; what it hides is put back."""

import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
import python_calamine as calamine
from numpy.typing import NDArray

from rsi_seq.errors import RsiError, listing, suggestion, warn
from rsi_seq.io.read.columnar import Column, Table, as_text
from rsi_seq.io.read.formats.markup import read_markup
from rsi_seq.io.read.layout.headers import SEARCHED_ROWS, find_headers, note_titles, score
from rsi_seq.io.read.settings import (
    MAX_SHEET_CELLS,
    Context,
    LeftOut,
    check_bytes,
    check_limit,
    hint,
)
from rsi_seq.io.read.vocabulary import key
from rsi_seq.language import tr, translatable

_EXTENT = re.compile(rb'<(?:\w+:)?dimension ref="[A-Z0-9]+:([A-Z]+[0-9]+)"')
# A cell of xlsx that holds an error, or a formula that is not text: its attributes and its value.
_COMPUTED = re.compile(
    rb'<(?:\w+:)?c ((?=[^>]* t="e"|[^>/]*>\s*<(?:\w+:)?f[ >/])[^>]*)>\s*'
    rb"(?:<(?:\w+:)?f(?:[^>]*/>|[^>]*>[^<]*</(?:\w+:)?f>))?\s*(?:<(?:\w+:)?v>([^<]*))?"
)
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_ERRORS = translatable(
    "{table}: {count:,} cell(s) hold an error such as #DIV/0!, first {cell}. They are read as "
    "empty."
)
_UNCALCULATED = translatable(
    "{table}: {count:,} cell(s) hold a formula that was never calculated, first {cell}. They are "
    "read as empty. Open the file in a spreadsheet, let it calculate, and save it."
)
_ZEROS = translatable(
    "{table}: {count:,} formula(s) give 0 and may never have been calculated, first {cell}. To be "
    "sure, open the file in a spreadsheet, let it calculate, and save it."
)
_ALL_SHEETS = translatable("{name}: read the sheet(s) {chosen}. Choose with {hint}.")
_SOME_SHEETS = translatable(
    "{name}: read the sheet(s) {chosen} and skipped {others}. Choose with {hint}."
)

Cells = NDArray[np.object_]  # by (row, column), from A1
Place = tuple[int, int]


class _Hidden(NamedTuple):
    """What calamine does not report of a sheet."""

    faults: dict[str, list[Place]]  # the cells that each message is about
    merged: list[tuple[Place, Place]]  # the first and the last cell of each range


def read_workbook(data: bytes, name: str, context: Context) -> list[Table]:
    """The sheets that were asked for, or else the visible ones that look most like returns."""
    try:
        archive = _archive(data, name) if data.startswith(b"PK") else None
        book = _opened(data, archive)
        visible = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.visible == calamine.SheetVisibleEnum.Visible
            and sheet.typ == calamine.SheetTypeEnum.WorkSheet
        ]
        titles = _asked_for(book.sheet_names, name, context) or visible
        hidden = (
            _in_xls(data) if archive is None else _in_ods(archive) | _in_xlsx(archive, titles, name)
        )
        sheets = {
            title: _cells(book.get_sheet_by_name(title), hidden.get(title)) for title in titles
        }
    except (
        calamine.CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        ElementTree.ParseError,
        EOFError,
        NotImplementedError,
    ) as error:
        raise RsiError(
            tr(
                "{name} cannot be opened as a workbook ({error}). Unpack it if it is an archive, "
                "remove any password, or save it again as xlsx.",
                name=name,
                error=error,
            )
        ) from None
    tables = _chosen(sheets, book.sheet_names, name, context)
    for table in tables:
        for message, places in hidden.get(table.titles[0], _Hidden({}, [])).faults.items():
            if places:
                warn(tr(message, table=table.name, count=len(places), cell=_reference(*places[0])))
    return tables


def read_web_workbook(data: bytes, name: str, context: Context) -> list[Table]:
    """As `read_workbook`, for a web page or XML."""
    sheets = read_markup(data, name, context.options.encoding)
    titles = _asked_for(list(sheets), name, context) or sheets
    return _chosen(
        {t: np.array(sheets[t], dtype=object) for t in titles}, list(sheets), name, context
    )


def _archive(data: bytes, name: str) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(data))
    check_bytes(sum(part.file_size for part in archive.infolist()), name)
    if any(part.flag_bits & 1 for part in archive.infolist()):
        raise zipfile.BadZipFile("encrypted")
    return archive


def _opened(data: bytes, archive: zipfile.ZipFile | None) -> Any:
    try:
        return calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
    except calamine.CalamineError:
        if archive is None:
            raise
    # A zip file describes each part twice. Calamine wants the two to agree; spreadsheets do not.
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as repacked:
        for path, part in {
            p.filename.replace("\\", "/").lstrip("/"): p for p in archive.infolist()
        }.items():
            repacked.writestr(path, archive.read(part))
    copy.seek(0)
    return calamine.CalamineWorkbook.from_filelike(copy)


def _asked_for(titles: list[str], name: str, context: Context) -> list[str]:
    known = {key(title): title for title in titles}
    for title in context.options.sheet:
        if key(title) not in known:
            nearest = suggestion(title, titles)
            raise RsiError(
                tr(
                    "{name} has no sheet {title!r}. {nearest}",
                    name=name,
                    title=title,
                    nearest=nearest,
                )
            )
    return [known[key(title)] for title in context.options.sheet]


def _cells(sheet: Any, hidden: _Hidden | None) -> Cells:
    cells = np.array(
        [] if sheet.start is None else sheet.to_python(skip_empty_area=False), dtype=object, ndmin=2
    )
    faults, merged = hidden or ({}, [])
    for row, column in (*faults.get(_ERRORS, ()), *faults.get(_UNCALCULATED, ())):
        cells[row : row + 1, column : column + 1] = ""
    # A cell merged down a column speaks for each of its rows.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or merged:
        if top < cells.shape[0] and left < cells.shape[1]:
            cells[top : bottom + 1, left] = cells[top, left]
    return cells


def _chosen(
    sheets: dict[str, Cells], titles: list[str], name: str, context: Context
) -> list[Table]:
    """Of the sheets that were opened, all if they were asked for, or else the likeliest."""
    sheets = {title: cells for title, cells in sheets.items() if (cells != "").any()}
    if not sheets:
        raise RsiError(tr("{name} is empty.", name=name))
    heads = {title: _head(cells) for title, cells in sheets.items()}
    chosen = list(sheets)
    if not context.options.sheet and len(sheets) > 1:
        scores = {
            title: max(score(row, context) for row in head.values())
            for title, head in heads.items()
        }
        chosen = [
            t
            for t in sheets
            if scores[t] == max(scores.values()) or (scores[t] > 2 and context.rule_named(t))
        ]
        others = [title for title in sheets if title not in chosen]
        message = _SOME_SHEETS if others else _ALL_SHEETS
        warn(
            tr(
                message,
                name=name,
                chosen=listing(chosen),
                others=listing(others),
                hint=hint("sheet", "NAME"),
            )
        )
    context.notes.left_out += [
        LeftOut(name, tr("sheet"), t, tr("not read")) for t in titles if t not in chosen
    ]
    tables = []
    for title in chosen:
        called = tr("{name}, sheet {title!r}", name=name, title=title) if titles[1:] else name
        table = _table(sheets[title], heads[title], called, context)
        tables.append(replace(table, titles=(title,), book=name if chosen[1:] else ""))
    return tables


def _head(cells: Cells) -> dict[int, list[str]]:
    """The first rows that hold anything, as text, by their position."""
    rows = np.flatnonzero((cells != "").any(axis=1))[:SEARCHED_ROWS].tolist()
    return {row: [as_text(cell) for cell in cells[row]] for row in rows}


def _table(cells: Cells, head: dict[int, list[str]], name: str, context: Context) -> Table:
    span, headers = find_headers(list(head.values()), name, context)
    rows = list(head)[span.start : span.stop]
    first = rows[-1] + 1
    columns = [
        replace(Column.of(h.name, cells[first:, n]), parts=h.parts) for n, h in enumerate(headers)
    ]
    table = Table(name, columns, np.arange(first, len(cells)) + 1)
    return note_titles(table, {row + 1: texts for row, texts in head.items()}, span, context)


def _in_xlsx(archive: zipfile.ZipFile, titles: list[str], name: str) -> dict[str, _Hidden]:
    """The cells with no true value. Also refuses a sheet that a stray cell has made vast."""
    parts = {part.filename.replace("\\", "/").lstrip("/"): part for part in archive.infolist()}
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= parts.keys():
        return {}
    book = ElementTree.fromstring(archive.read(parts["xl/workbook.xml"]))
    links = ElementTree.fromstring(archive.read(parts["xl/_rels/workbook.xml.rels"]))
    paths = {
        link.get("Id"): posixpath.join("/xl", link.get("Target", "")).lstrip("/") for link in links
    }
    # Programs that write formulas and cannot work them out store 0, and ask for a calculation.
    is_stale = any(
        node.get("fullCalcOnLoad") in ("1", "true") for node in book.findall("{*}calcPr")
    )
    found = {}
    for sheet in book.findall("{*}sheets/{*}sheet"):
        path = next((paths.get(v) for k, v in sheet.items() if k.endswith("}id")), None)
        if (title := sheet.get("name")) in titles and path in parts:
            found[str(title)] = _Hidden(
                _without_value(archive.read(parts[str(path)]), is_stale, name), []
            )
    return found


def _without_value(xml: bytes, is_stale: bool, name: str) -> dict[str, list[Place]]:
    if extent := _EXTENT.search(xml, 0, 4096):
        row, column = _place(extent[1])
        advice = tr("Delete what stands as far out as {cell}, or use CSV.", cell=extent[1].decode())
        check_limit((row + 1) * (column + 1), MAX_SHEET_CELLS, tr("cells in a sheet"), name, advice)
    faults: dict[str, list[Place]] = {_ERRORS: [], _UNCALCULATED: [], _ZEROS: []}
    has_results = False
    for attributes, value in _COMPUTED.findall(xml):
        place = _place(found[1]) if (found := re.search(rb'\br="(\w+)"', attributes)) else None
        if place is None or b't="str"' in attributes:
            continue
        if b't="e"' in attributes or value in (b"", b"0"):
            faults[
                _ERRORS if b't="e"' in attributes else _ZEROS if value else _UNCALCULATED
            ].append(place)
        else:
            has_results = True
    if is_stale and not has_results:
        faults[_UNCALCULATED] = sorted(faults[_UNCALCULATED] + faults.pop(_ZEROS))
    elif not is_stale and has_results:
        del faults[_ZEROS]
    return faults


def _in_ods(archive: zipfile.ZipFile) -> dict[str, _Hidden]:
    """The merged cells and the errors."""
    xml = archive.read("content.xml") if "content.xml" in archive.namelist() else b""
    if not re.search(rb'rows-spanned|value-type="error"|:formula=', xml):
        return {}
    found = {}
    for table in ElementTree.fromstring(xml).iter(f"{_ODS}table"):
        hidden = found[table.get(f"{_ODS}name", "")] = _Hidden({_ERRORS: [], _UNCALCULATED: []}, [])
        for row, cells in _repeated(table.iter(f"{_ODS}table-row"), "rows"):
            for column, cell in _repeated(iter(cells), "columns"):
                if (rows := int(cell.get(f"{_ODS}number-rows-spanned", 1))) > 1:
                    hidden.merged.append(((row, column), (row + rows - 1, column)))
                kinds = [value for name, value in cell.items() if name.endswith("}value-type")]
                if "error" in kinds or (cell.get(f"{_ODS}formula") and not kinds and not len(cell)):
                    hidden.faults[_ERRORS if kinds else _UNCALCULATED].append((row, column))
    return found


def _repeated(
    elements: Iterator[ElementTree.Element], what: str
) -> Iterator[tuple[int, ElementTree.Element]]:
    """Each row or cell of ods with its position. One may stand for several."""
    position = 0
    for element in elements:
        yield position, element
        position += int(element.get(f"{_ODS}number-{what}-repeated", 1))


def _in_xls(data: bytes) -> dict[str, _Hidden]:
    """The errors."""
    import xlrd

    try:
        book = xlrd.open_workbook(
            file_contents=data, logfile=io.StringIO(), ignore_workbook_corruption=True
        )
    except Exception:  # calamine has opened the file, and xlrd fails in many ways on what it cannot
        return {}
    found = {}
    for sheet in book.sheets():
        kinds = np.array([sheet.row_types(row) for row in range(sheet.nrows)], ndmin=2)
        errors = [
            (row, column) for row, column in np.argwhere(kinds == xlrd.XL_CELL_ERROR).tolist()
        ]
        found[sheet.name] = _Hidden({_ERRORS: errors}, [])
    return found


def _place(reference: bytes) -> Place:
    """The row and the column, from 0, of a cell such as B7."""
    letters = reference.rstrip(b"0123456789")
    column = sum((letter - 64) * 26**n for n, letter in enumerate(reversed(letters)))
    return int(reference[len(letters) :] or 1) - 1, column - 1


def _reference(row: int, column: int) -> str:
    from xlsxwriter.utility import xl_rowcol_to_cell

    return xl_rowcol_to_cell(row, column)
