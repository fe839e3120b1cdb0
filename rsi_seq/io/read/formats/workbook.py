"""Spreadsheets: xlsx, xlsb, xls and ods, and the web pages that are exported as such."""

import io
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
import python_calamine as calamine
from numpy.typing import NDArray

from rsi_seq.errors import RsiError
from rsi_seq.io.read.columnar import Column, Region, Table, as_text
from rsi_seq.io.read.faults import Fault, Notes
from rsi_seq.io.read.formats.markup import read_markup
from rsi_seq.io.read.formats.unseen import Unseen, cell_name, in_ods, in_xls, in_xlsx
from rsi_seq.io.read.settings import check_bytes
from rsi_seq.language import tr


class Sheet(NamedTuple):
    cells: NDArray[np.object_]  # by (row, column), from A1
    unseen: Unseen


@dataclass
class Workbook:
    """Sheets by title, each loaded when it is first asked for."""

    name: str
    stem: str
    titles: list[str]
    visible: list[str]
    load: Callable[[str], Sheet]
    _loaded: dict[str, Sheet] = field(default_factory=dict)

    def sheet(self, title: str) -> Sheet:
        if title not in self._loaded:
            self._loaded[title] = self.load(title)
        return self._loaded[title]

    def first_rows(self, title: str, count: int) -> dict[int, list[str]]:
        """The first rows of a sheet that hold anything, as text, by their number."""
        cells = self.sheet(title).cells
        rows = np.flatnonzero((cells != "").any(axis=1))[:count].tolist()
        return {row + 1: [as_text(cell) for cell in cells[row]] for row in rows}

    def table(self, region: Region, notes: Notes) -> Table:
        cells, unseen = self.sheet(region.sheet)
        _note_faults(cells, unseen, region, notes)
        percent = np.zeros(cells.shape, dtype=bool)
        for row, column in unseen.percent:
            percent[row : row + 1, column : column + 1] = True
        first = region.first_line - 1
        columns = []
        for position, header in enumerate(region.headers):
            own = Column.of(header.name, cells[first:, position])
            columns.append(replace(own, parts=header.parts, formatted=percent[first:, position]))
        lines = np.arange(first, len(cells)) + 1
        titles = region.sheet, self.stem
        return Table(region.name, columns, lines, region, titles=titles, book=region.book)


def open_workbook(data: bytes, name: str, stem: str) -> Workbook:
    """Calamine reads the cells, and `unseen` what it leaves out."""
    with _explained(name):
        archive = _archive(data, name) if data.startswith(b"PK") else None
        book = _opened(data, archive)
        whole = in_xls(data) if archive is None else in_ods(archive)
    visible = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.visible == calamine.SheetVisibleEnum.Visible
        and sheet.typ == calamine.SheetTypeEnum.WorkSheet
    ]

    def load(title: str) -> Sheet:
        with _explained(name):
            unseen = whole.get(title) or (in_xlsx(archive, title, name) if archive else Unseen())
            return Sheet(_cells(book.get_sheet_by_name(title), unseen), unseen)

    return Workbook(name, stem, book.sheet_names, visible, load)


def open_web_workbook(data: bytes, name: str, stem: str, encoding: str | None) -> Workbook:
    """As `open_workbook`, for a web page or XML."""
    sheets = read_markup(data, name, encoding)

    def load(title: str) -> Sheet:
        return Sheet(np.array(sheets[title].rows(), dtype=object), sheets[title].unseen)

    return Workbook(name, stem, list(sheets), list(sheets), load)


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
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


def _cells(sheet: Any, unseen: Unseen) -> NDArray[np.object_]:
    cells = np.array(
        [] if sheet.start is None else sheet.to_python(skip_empty_area=False), dtype=object, ndmin=2
    )
    for fault in (Fault.ERROR, Fault.UNCALCULATED):
        for row, column in unseen.faults.get(fault, ()):
            cells[row : row + 1, column : column + 1] = ""
    # A cell merged down a column speaks for each of its rows.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or unseen.merged:
        if top < cells.shape[0] and left < cells.shape[1]:
            cells[top : bottom + 1, left] = cells[top, left]
    return cells


def _note_faults(cells: NDArray[np.object_], unseen: Unseen, region: Region, notes: Notes) -> None:
    """A row or a column that is hidden matters only if it holds something."""
    filled = cells != ""
    filled[: region.first_line - 1] = False
    for fault, places in unseen.faults.items():
        if fault is Fault.HIDDEN_ROW:
            found = [str(row + 1) for row, _ in places if filled[row : row + 1].any()]
        elif fault is Fault.HIDDEN_COLUMN:
            found = [cell_name(0, n)[:-1] for _, n in places if filled[:, n : n + 1].any()]
        else:
            found = [cell_name(*place) for place in places]
        if found:
            notes.fault(fault, region.name, found[0], len(found))
