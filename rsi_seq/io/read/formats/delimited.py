"""CSV and its kin."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from rsi_seq.errors import RsiError
from rsi_seq.io.decoding import decode
from rsi_seq.io.read.columnar import LINE, Codes, Column, Region, Table, arrow_may_use_threads
from rsi_seq.io.read.faults import Fault, Notes, encoding_advice, not_a_table
from rsi_seq.io.read.settings import hint
from rsi_seq.language import tr

_HINT = re.compile(r'"?sep=(.)"?[,;\t ]*(?=\n)', re.IGNORECASE)
_OTHER_FORMAT = re.compile(r"\s*(<\?xml|<html|<!doctype|<table|%PDF|\[?\s*\{)", re.IGNORECASE)
_PADDING = re.compile(rb'(?<!\0)\0++(?=[,;|"\t\r\n]|$)')  # as fixed-width exports end their cells
_HEAD = 1 << 20  # bytes in which the headers are looked for
_SCANNED = 1 << 18  # bytes checked at a time, which fit the processor's cache
_BLOCK = 1 << 22  # bytes that Arrow parses at a time
_BATCH = 50_000  # rows that Python parses at a time

Opener = Callable[[], BinaryIO]
Record = tuple[int, list[str]]  # the line on which a row starts, and its cells
TextColumns = tuple[list[pa.ChunkedArray], Codes]  # the columns, and each row's line


class TextFile:
    """A text file, whose separator and headers are still to be told."""

    def __init__(self, opener: Opener, name: str, stem: str, encoding: str | None) -> None:
        self.name = name
        self.stem = stem
        self._open, self.encoding, self._is_quoted = _as_utf8(opener, name, encoding)
        with self._open() as file:
            head = b"".join(itertools.islice(_blocks(file), _HEAD // _SCANNED))
        self._head = head.decode("utf-8-sig").replace("\r\n", "\n")
        if _OTHER_FORMAT.match(self._head):
            raise not_a_table(name)
        if not self._head.strip():
            raise RsiError(tr("{name} is empty.", name=name))
        stated = _HINT.match(self._head)
        self.separator = stated[1] if stated else None  # that Excel's first line may state
        self._head = self._head[stated.end() if stated else 0 :]

    def first_rows(self, separator: str, count: int) -> dict[int, list[str]]:
        """The first rows under a separator, by the line on which each starts."""
        return dict(itertools.islice(_records(self._head, 1, separator), count)) or {1: []}

    def table(self, region: Region, notes: Notes) -> Table:
        """Every cell is text, since only its whole column can show how a number is written."""
        with self._open() as file:
            start = sum(map(len, itertools.islice(file, region.first_line - 1)))
            found = _by_arrow(file, start, region, self._is_quoted)
            if found is None:
                file.seek(start)
                found = _by_row(file.read().replace(b"\r\n", b"\n").decode(), region, notes)
        cells, lines = found
        columns = [
            Column(header.name, text, parts=header.parts)
            for header, text in zip(region.headers, cells, strict=True)
        ]
        dialect = {"encoding": self.encoding, "separator": region.separator}
        return Table(region.name, columns, lines, region, LINE, (self.stem,), dialect)


def _blocks(file: BinaryIO, start: int = 0) -> Iterator[bytes]:
    """Whole lines, a few at a time, so that a large file is never in memory beside its cells."""
    file.seek(start)
    while block := file.read(_SCANNED):
        yield block + file.readline()


def _as_utf8(opener: Opener, name: str, encoding: str | None) -> tuple[Opener, str, bool]:
    """The file in UTF-8 with line feeds, the encoding that it came in, and whether it has quotes.

    A clean file is not copied, since that takes as long as parsing it.
    """
    is_quoted = False
    with opener() as file:
        for number, block in enumerate(_blocks(file)):
            if encoding or not _is_clean(block if number else block.removeprefix(codecs.BOM_UTF8)):
                break
            is_quoted = is_quoted or b'"' in block
        else:
            return opener, "utf-8", is_quoted
        file.seek(0)
        data = file.read()
    text, encoding = decode(data, name, encoding_advice(data), encoding)
    data = text.encode()
    if b"\0" in data and b"\0" in (data := _PADDING.sub(b"", data)):
        raise not_a_table(name)
    data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return lambda: io.BytesIO(data), encoding, b'"' in data


def _is_clean(block: bytes) -> bool:
    if (
        b"\0" in block
        or block.endswith(b"\x1a")
        or (b"\r" in block and re.search(rb"\r(?!\n)", block))
    ):
        return False
    try:
        return block.isascii() or "\ufeff" not in block.decode()
    except UnicodeDecodeError:
        return False


def _by_arrow(file: BinaryIO, start: int, region: Region, is_quoted: bool) -> TextColumns | None:
    """The cells from byte `start` on, if every line is one full row, and otherwise None."""
    separator = region.separator
    lines = quotes = 0
    for block in _blocks(file, start) if is_quoted else ():
        if f'{separator} "'.encode() in block or re.search(rb'(?m)^ +"|  "', block):
            return None  # Arrow would take a quote after spaces for text
        lines += block.count(b"\n") + (not block.endswith(b"\n"))
        quotes += block.count(b'"')
    if separator == " " or quotes % 2:
        return None
    names = [str(position) for position in range(len(region.headers))]
    file.seek(start)
    try:
        table = pyarrow.csv.read_csv(
            file,
            pyarrow.csv.ReadOptions(
                column_names=names, block_size=_BLOCK, use_threads=arrow_may_use_threads()
            ),
            pyarrow.csv.ParseOptions(
                delimiter=separator, quote_char=bool(quotes) and '"', ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    if quotes and len(table) != lines:
        return None
    first = region.first_line
    return table.columns, np.arange(first, first + len(table), dtype=np.uint32)


def _by_row(body: str, region: Region, notes: Notes) -> TextColumns:
    """The cells of any text, in which a cell may take several lines and a row be short."""
    rows = _padded(_records(body, region.first_line, region.separator, region.name), region, notes)
    chunks: list[list[pa.Array]] = [[] for _ in region.headers]
    lines = [np.empty(0, dtype=np.int64)]
    while batch := list(itertools.islice(rows, _BATCH)):
        lines.append(np.array([line for line, _ in batch]))
        for position, chunk in enumerate(chunks):
            chunk.append(pa.array([cells[position] for _, cells in batch], pa.string()))
    return [pa.chunked_array(chunk, pa.string()) for chunk in chunks], np.concatenate(lines)


def _padded(records: Iterator[Record], region: Region, notes: Notes) -> Iterator[Record]:
    """Each row with a cell for every header."""
    width = len(region.headers)
    named = max((n for n, header in enumerate(region.headers, 1) if header.is_named), default=0)
    short = []
    for line, cells in records:
        if len(cells) > width and any(map(str.strip, cells[width:])):
            raise RsiError(
                tr(
                    "{name}, line {line}: {row!r} has {cells} cells under {width} headers. Put "
                    "quotes around a cell that holds {separator!r} or, if that is not what parts "
                    "the columns, name what does with {hint}.",
                    name=region.name,
                    line=line,
                    row=region.separator.join(cells)[:120],
                    cells=len(cells),
                    width=width,
                    separator=region.separator,
                    hint=hint("separator", "CHAR"),
                )
            )
        if len(cells) < named and sum(bool(cell.strip()) for cell in cells) > 1:
            short.append(line)
        yield line, cells + [""] * (width - len(cells))
    if short:
        notes.fault(Fault.SHORT_ROW, region.name, short[0], len(short))


def _records(text: str, first: int, separator: str, name: str | None = None) -> Iterator[Record]:
    """The rows that are not blank lines. A fault is an error, or with no `name` just the end."""
    source, consumed = itertools.tee(io.StringIO(text))
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    done = 0
    try:
        for cells in reader:
            lines = list(itertools.islice(consumed, reader.line_num - done))
            if (
                len(lines) > 1
                or (cells and cells[-1].endswith("\n"))
                or not lines[0].endswith("\n")
            ):
                # A stray quote would swallow the rows after it, so such a row must be well formed.
                next(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
            if cells:
                yield first + done, cells
            done = reader.line_num
    except csv.Error as error:
        if name is not None:
            raise RsiError(
                tr(
                    "{name}, line {line}: a quote is opened and not closed ({error}). "
                    "Close it or remove it.",
                    name=name,
                    line=first + done,
                    error=error,
                )
            ) from None
