"""Web pages and XML, which many systems export under the name .xls."""

import email
import email.policy
import re
from dataclasses import dataclass, field
from html.parser import HTMLParser
from xml.etree import ElementTree

from rsi_seq.errors import RsiError
from rsi_seq.io.decoding import decode
from rsi_seq.io.read.faults import Fault, damaged, encoding_advice, not_a_table
from rsi_seq.io.read.formats.unseen import Unseen, shows_percent
from rsi_seq.io.read.settings import MAX_COLUMNS, MAX_SHEET_CELLS, check_limit
from rsi_seq.language import tr

_START = re.compile(r"\s*(<[?!]?[a-z-]|mime-version:)", re.IGNORECASE)
_TABLE = re.compile(r"<(\w+:)?(table|worksheet)\b|^mime-version:", re.IGNORECASE)
_ROW = re.compile(r"(?m)^\s*<table[^>]*>\s*<t[rhb]", re.IGNORECASE)  # after a title in plain text
_DECLARED = re.compile(rb"""(?:charset|encoding)=["']?([\w-]+)""", re.IGNORECASE)
_EXCEL = "{urn:schemas-microsoft-com:office:spreadsheet}"


@dataclass
class Sheet:
    """Cells by (row, column), from 0."""

    title: str
    cells: dict[tuple[int, int], object] = field(default_factory=dict)
    row: int = -1
    column: int = 0
    unseen: Unseen = field(default_factory=Unseen)

    def next_row(self, row: int | None = None) -> None:
        self.row, self.column = self.row + 1 if row is None else row, 0

    def add(self, value: object, rows: int, columns: int, is_percent: bool = False) -> None:
        """Put a cell in the next free place. Merged down, it counts for each of its rows."""
        while (self.row, self.column) in self.cells:
            self.column += 1
        if is_percent:
            self.unseen.percent.append((self.row, self.column))
        size = (self.row + rows) * (self.column + columns)
        check_limit(size, MAX_SHEET_CELLS, tr("cells in a sheet"), self.title, tr("Use CSV."))
        for row in range(max(self.row, 0), self.row + min(rows, MAX_COLUMNS)):
            for step in range(min(columns, MAX_COLUMNS)):
                self.cells[row, self.column + step] = "" if step else value
        self.column += columns

    def rows(self) -> list[list[object]]:
        height, width = (max(places) + 1 for places in zip(*self.cells, strict=True))
        return [[self.cells.get((row, n), "") for n in range(width)] for row in range(height)]


def is_markup(data: bytes) -> bool:
    """Whether a file is a web page, or XML, with a table in it."""
    head = data[: 1 << 20].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").decode("latin-1")
    return bool((_START.match(head) and _TABLE.search(head)) or _ROW.search(head, 0, 2_000))


def read_markup(data: bytes, name: str, encoding: str | None) -> dict[str, Sheet]:
    """Each sheet of Excel 2003 XML, or each table of a web page, by title."""
    if data.lstrip()[:13].lower() == b"mime-version:":
        parts = email.message_from_bytes(data, policy=email.policy.default).walk()
        pages = [
            part.get_payload(decode=True)
            for part in parts
            if part.get_content_type() == "text/html"
        ]
        data = b"".join(page for page in pages if isinstance(page, bytes))
    text = _decoded(data, name, encoding)
    if re.search(r"<(\w+:)?Workbook\b", text) and not re.search(r"(?i)<(html|td)\b", text):
        sheets = _worksheets(text, name)
    else:
        page = _Page()
        page.feed(text)
        page.close()
        sheets = page.sheets
    if not any(sheet.cells for sheet in sheets):
        raise not_a_table(name)
    return {sheet.title: sheet for sheet in sheets if sheet.cells}


def _decoded(data: bytes, name: str, encoding: str | None) -> str:
    """A page's word for its encoding is often wrong, so UTF-8 is taken wherever it fits."""
    declared = _DECLARED.search(data, 0, 4096)
    if encoding is None and declared and not declared[1].lower().startswith(b"utf"):
        try:
            data.decode()
        except UnicodeDecodeError:
            encoding = declared[1].decode()
    try:
        return decode(data, name, encoding_advice(data), encoding)[0]
    except LookupError:
        return decode(data, name, encoding_advice(data))[0]


def _worksheets(text: str, name: str) -> list[Sheet]:
    try:
        if "<!ENTITY" in text:
            raise ElementTree.ParseError("<!ENTITY")
        book = ElementTree.fromstring(re.sub(r"^\s*<\?xml .*?\?>", "", text).lstrip())
        percent_styles = {
            _get(style, "ID")
            for style in book.findall("{*}Styles/{*}Style")
            for form in style.findall("{*}NumberFormat")
            if shows_percent(_get(form, "Format").replace("Percent", "%"))
        }
        return [_worksheet(element, percent_styles) for element in book.findall("{*}Worksheet")]
    except RsiError:
        raise
    except (ElementTree.ParseError, ValueError) as error:
        raise damaged(name, "XML", error) from None


def _get(node: ElementTree.Element, key: str, default: object = "") -> str:
    return str(node.get(_EXCEL + key, node.get(key, default)))


def _worksheet(element: ElementTree.Element, percent_styles: set[str]) -> Sheet:
    sheet = Sheet(_get(element, "Name"))
    for row in element.findall("{*}Table/{*}Row"):
        sheet.next_row(int(_get(row, "Index", sheet.row + 2)) - 1)
        if _get(row, "Hidden") == "1":
            sheet.unseen.add(Fault.HIDDEN_ROW, sheet.row, 0)
        for cell in row.findall("{*}Cell"):
            sheet.column = int(_get(cell, "Index", sheet.column + 1)) - 1
            data = cell.find("{*}Data")
            text = "" if data is None else "".join(data.itertext())
            is_number = data is not None and _get(data, "Type") == "Number"
            sheet.add(
                _typed(text) if is_number else re.sub(r"T00:00:00(\.0+)?$", "", text),
                1 + int(_get(cell, "MergeDown", 0)),
                1 + int(_get(cell, "MergeAcross", 0)),
                is_number and _get(cell, "StyleID") in percent_styles,
            )
    return sheet


def _typed(text: str) -> object:
    """A number that the file says is one. An identifier keeps its zeros and all its digits."""
    if re.fullmatch(r"\s*-?\d*\.\d+([eE][-+]?\d+)?\s*", text):
        return float(text)
    return text


class _Page(HTMLParser):
    """Collects a page's tables. One inside another is a table of its own."""

    def __init__(self) -> None:
        super().__init__()
        self.sheets: list[Sheet] = []
        self.open: list[Sheet] = []
        self.cell: dict[str, str | None] | None = None  # the attributes of the cell being read
        self.text: list[str] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag in ("table", "tr", "td", "th"):
            self._end_cell()
        if tag == "table":
            self.sheets.append(Sheet(f"Table{len(self.sheets) + 1}"))
            self.open.append(self.sheets[-1])
        elif tag == "tr" and self.open:
            self.open[-1].next_row()
            if re.search(r"display: ?none", dict(attrs).get("style") or "") or "hidden" in dict(
                attrs
            ):
                self.open[-1].unseen.add(Fault.HIDDEN_ROW, self.open[-1].row, 0)
        elif tag in ("td", "th") and self.open:
            if self.open[-1].row < 0:
                self.open[-1].next_row()
            self.cell = dict(attrs)
            self.text = []
        elif tag in ("br", "p", "div", "sup"):
            self.text.append("[" if tag == "sup" else " ")  # a footnote's number is not a digit

    def handle_endtag(self, tag: str) -> None:
        if tag in ("table", "tr", "td", "th"):
            self._end_cell()
        if tag == "table" and self.open:
            self.open.pop()
        elif tag == "sup":
            self.text.append("]")

    def handle_data(self, data: str) -> None:
        if self.cell is not None and self.cdata_elem is None:
            self.text.append(data)

    def close(self) -> None:
        super().close()
        self._end_cell()

    def _end_cell(self) -> None:
        if self.cell is None:
            return
        text = re.sub(
            r"\[(er?|re|ère|ème|o|º|st|nd|rd|th)\]",
            r"\1",
            re.sub(r"[ \t\r\n]+", " ", "".join(self.text)),
        )
        # Excel keeps a number's every digit beside the rounded text that it shows.
        exact = _typed(self.cell.get("x:num") or self.cell.get("sdval") or "")
        spans = (self.cell.get(name) or "" for name in ("rowspan", "colspan"))
        value = exact if isinstance(exact, float) else text.strip()
        rows, columns = (max(int(span), 1) if span.isdecimal() else 1 for span in spans)
        self.open[-1].add(value, rows, columns, text.rstrip().endswith("%"))
        self.cell = None
