"""What a spreadsheet says of its cells beside their values, which calamine does not report.

That is errors, formulas with no result, hidden rows and columns, and percent formats.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree

from rsi_seq.io.read.faults import Fault
from rsi_seq.io.read.settings import MAX_SHEET_CELLS, check_limit
from rsi_seq.language import tr

_EXTENT = re.compile(rb'<(?:\w+:)?dimension ref="[A-Z0-9]+:([A-Z]+[0-9]+)"')
# A cell of xlsx that holds an error, or a formula that is not text: its attributes and its value.
_COMPUTED = re.compile(
    rb'<(?:\w+:)?c ((?=[^>]* t="e"|[^>/]*>\s*<(?:\w+:)?f[ >/])[^>]*)>\s*'
    rb"(?:<(?:\w+:)?f(?:[^>]*/>|[^>]*>[^<]*</(?:\w+:)?f>))?\s*(?:<(?:\w+:)?v>([^<]*))?"
)
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row (?=[^>]*\bhidden="(?:1|true)")[^>]*?\br="(\d+)"')
_HIDDEN_COLUMNS = re.compile(
    rb'<(?:\w+:)?col (?=[^>]*\bhidden="(?:1|true)")(?=[^>]*\bmin="(\d+)")[^>]*?\bmax="(\d+)"'
)
_BUILT_IN_PERCENT = {"9": "0%", "10": "0.00%"}  # the formats that xlsx knows by number

Place = tuple[int, int]  # a row and a column, from 0


@dataclass
class Unseen:
    """Of one sheet. A whole row stands as its first cell, and so does a whole column."""

    faults: dict[Fault, list[Place]] = field(default_factory=dict)
    merged: list[tuple[Place, Place]] = field(default_factory=list)  # each range's two corners
    percent: list[Place] = field(default_factory=list)

    def add(self, fault: Fault, row: int, column: int) -> None:
        self.faults.setdefault(fault, []).append((row, column))


def shows_percent(number_format: str) -> bool:
    """Whether a format shows 0.62 as 62%. A sign in quotes or after a backslash is mere text."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format)


def cell_name(row: int, column: int) -> str:
    """Such as B7."""
    from xlsxwriter.utility import xl_rowcol_to_cell

    return xl_rowcol_to_cell(row, column)


def in_xlsx(archive: zipfile.ZipFile, title: str, name: str) -> Unseen:
    """Also refuses a sheet that a stray cell has made vast."""
    parts = {part.filename.replace("\\", "/").lstrip("/"): part for part in archive.infolist()}
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= parts.keys():
        return Unseen()
    book = ElementTree.fromstring(archive.read(parts["xl/workbook.xml"]))
    links = ElementTree.fromstring(archive.read(parts["xl/_rels/workbook.xml.rels"]))
    paths = {
        link.get("Id"): posixpath.join("/xl", link.get("Target", "")).lstrip("/") for link in links
    }
    own = [
        paths.get(value, "")
        for sheet in book.findall("{*}sheets/{*}sheet")
        for key, value in sheet.items()
        if sheet.get("name") == title and key.endswith("}id")
    ]
    if not own or own[0] not in parts:
        return Unseen()
    xml = archive.read(parts[own[0]])
    _check_extent(xml, name)
    # Programs that write formulas and cannot work them out store 0, and ask for a calculation.
    is_stale = any(
        node.get("fullCalcOnLoad") in ("1", "true") for node in book.findall("{*}calcPr")
    )
    unseen = Unseen(_without_value(xml, is_stale))
    for row in _HIDDEN_ROW.findall(xml):
        unseen.add(Fault.HIDDEN_ROW, int(row) - 1, 0)
    for first, last in _HIDDEN_COLUMNS.findall(xml):
        for column in range(int(first) - 1, min(int(last), 2**14)):
            unseen.add(Fault.HIDDEN_COLUMN, 0, column)
    if "xl/styles.xml" in parts and (
        styles := _percent_styles(archive.read(parts["xl/styles.xml"]))
    ):
        styled = rb'<(?:\w+:)?c (?=[^>]*\bs="(?:%s)")[^>]*?\br="(\w+)"' % "|".join(styles).encode()
        unseen.percent = list(map(_place, re.findall(styled, xml)))
    return unseen


def _check_extent(xml: bytes, name: str) -> None:
    if extent := _EXTENT.search(xml, 0, 4096):
        row, column = _place(extent[1])
        advice = tr("Delete what stands as far out as {cell}, or use CSV.", cell=extent[1].decode())
        check_limit((row + 1) * (column + 1), MAX_SHEET_CELLS, tr("cells in a sheet"), name, advice)


def _percent_styles(xml: bytes) -> list[str]:
    """The numbers of the cell styles that show percentages."""
    styles = ElementTree.fromstring(xml)
    formats = _BUILT_IN_PERCENT | {
        form.get("numFmtId", ""): form.get("formatCode", "")
        for form in styles.findall("{*}numFmts/{*}numFmt")
    }
    return [
        str(number)
        for number, style in enumerate(styles.findall("{*}cellXfs/{*}xf"))
        if shows_percent(formats.get(style.get("numFmtId", ""), ""))
    ]


def _without_value(xml: bytes, is_stale: bool) -> dict[Fault, list[Place]]:
    """The cells of an xlsx sheet that hold an error, or a formula with no true result."""
    errors = []
    blanks = []
    zeros = []
    has_results = False
    for attributes, value in _COMPUTED.findall(xml):
        reference = re.search(rb'\br="(\w+)"', attributes)
        if reference is None or b't="str"' in attributes:
            continue
        if b't="e"' in attributes:
            errors.append(_place(reference[1]))
        elif value == b"":
            blanks.append(_place(reference[1]))
        elif value == b"0":
            zeros.append(_place(reference[1]))
        else:
            has_results = True
    faults = {Fault.ERROR: errors, Fault.UNCALCULATED: blanks}
    if is_stale and not has_results:
        faults[Fault.UNCALCULATED] = sorted(blanks + zeros)
    elif is_stale or not has_results:
        faults[Fault.MAYBE_UNCALCULATED] = zeros
    return faults


def in_ods(archive: zipfile.ZipFile) -> dict[str, Unseen]:
    """By sheet."""
    xml = archive.read("content.xml") if "content.xml" in archive.namelist() else b""
    if not re.search(rb'rows-spanned|value-type="(error|percentage)"|:formula=|:visibility=', xml):
        return {}
    found = {}
    for table in ElementTree.fromstring(xml).iter(f"{_ODS}table"):
        unseen = found[table.get(f"{_ODS}name", "")] = Unseen()
        for columns, element in _repeated(table.iter(f"{_ODS}table-column"), "columns"):
            for column in columns[: 2**14] if _is_hidden(element) else ():
                unseen.add(Fault.HIDDEN_COLUMN, 0, column)
        for rows, cells in _repeated(table.iter(f"{_ODS}table-row"), "rows"):
            if _is_hidden(cells) and any(map(len, cells)):
                unseen.add(Fault.HIDDEN_ROW, rows.start, 0)
            for columns, cell in _repeated(iter(cells), "columns"):
                _note_ods_cell(cell, rows.start, columns[: 2**14], unseen)
    return found


def _note_ods_cell(cell: ElementTree.Element, row: int, columns: range, unseen: Unseen) -> None:
    if (height := int(cell.get(f"{_ODS}number-rows-spanned", 1))) > 1:
        unseen.merged.append(((row, columns.start), (row + height - 1, columns.start)))
    kinds = [value for name, value in cell.items() if name.endswith("}value-type")]
    if "error" in kinds:
        unseen.add(Fault.ERROR, row, columns.start)
    elif "percentage" in kinds:
        unseen.percent += [(row, column) for column in columns]
    elif cell.get(f"{_ODS}formula") and not kinds and not len(cell):
        unseen.add(Fault.UNCALCULATED, row, columns.start)


def _is_hidden(element: ElementTree.Element) -> bool:
    return element.get(f"{_ODS}visibility") in ("collapse", "filter")


def _repeated(
    elements: Iterator[ElementTree.Element], what: str
) -> Iterator[tuple[range, ElementTree.Element]]:
    """Each row, column or cell of ods with the positions that it stands for."""
    position = 0
    for element in elements:
        count = int(element.get(f"{_ODS}number-{what}-repeated", 1))
        yield range(position, position + count), element
        position += count


def in_xls(data: bytes) -> dict[str, Unseen]:
    """By sheet."""
    import xlrd

    try:
        book = xlrd.open_workbook(
            file_contents=data,
            logfile=io.StringIO(),
            formatting_info=True,
            ignore_workbook_corruption=True,
        )
    except Exception:  # calamine has opened the file, and xlrd fails in many ways on what it cannot
        return {}
    percent_formats = {
        key for key, f in book.format_map.items() if shows_percent(f.format_str or "")
    }
    percent_styles = {
        style.xf_index for style in book.xf_list if style.format_key in percent_formats
    }
    found = {}
    for sheet in book.sheets():
        unseen = found[sheet.name] = Unseen()
        for row in range(sheet.nrows):
            if row in sheet.rowinfo_map and sheet.rowinfo_map[row].hidden:
                unseen.add(Fault.HIDDEN_ROW, row, 0)
            for column, cell in enumerate(sheet.row(row)):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    unseen.add(Fault.ERROR, row, column)
                elif cell.xf_index in percent_styles:
                    unseen.percent.append((row, column))
        for column, about in sorted(sheet.colinfo_map.items()):
            if about.hidden:
                unseen.add(Fault.HIDDEN_COLUMN, 0, column)
    return found


def _place(reference: bytes) -> Place:
    """The row and the column, from 0, of a cell such as B7."""
    letters = reference.rstrip(b"0123456789")
    column = sum((letter - 64) * 26**n for n, letter in enumerate(reversed(letters)))
    return int(reference[len(letters) :] or 1) - 1, column - 1
