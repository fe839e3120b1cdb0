"""CSV and its kin."""

import csv
import io
import itertools
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.csv

from rsi_seq.errors import RsiError, warn
from rsi_seq.io.decoding import decode
from rsi_seq.io.read.columnar import Codes, Column, Table
from rsi_seq.io.read.layout.headers import SEARCHED_ROWS, Expectations, filled, header_names
from rsi_seq.io.read.settings import hint

_SEPARATORS = ",;\t|"
_HINT = re.compile(r'"?sep=(.)"?[,;\t ]*(?=\n)', re.IGNORECASE)
_OTHER_FORMAT = re.compile(rb"\s*(<\?xml|<html|<!doctype|<table|%PDF|\[?\s*\{)", re.IGNORECASE)
_PADDING = re.compile(rb'(?<!\0)\0++(?=[,;|"\t\r\n]|$)')  # as fixed-width exports end their cells
_HEAD = 1 << 20  # bytes in which the headers are looked for
_BLOCK, _BATCH = 1 << 22, 50_000  # bytes parsed at a time the fast way, and rows the slow way

Record = tuple[int, list[str]]  # the line on which a row starts, and its cells
Cells = tuple[list[pa.ChunkedArray], Codes]  # the columns, and each row's line


def read_delimited(data: bytes, name: str, expected: Expectations) -> Table:
    data, encoding = _as_utf8(data, name, expected.options.encoding)
    head, separator = data[:_HEAD].decode(errors="ignore"), expected.options.separator
    if stated := _HINT.match(head):
        separator, head = separator or stated[1], head[stated.end() :]
    separator, (line, headers) = _find_headers(head, separator, expected)
    names = header_names(headers, name)
    first = line + 1 + sum(cell.count("\n") for cell in headers)
    start = sum(map(len, itertools.islice(io.BytesIO(data), first - 1)))
    cells, lines = _regular(data, start, first, separator, len(names)) or _irregular(
        data[start:].decode(), first, separator, headers, name
    )
    columns = [Column(*column) for column in zip(names, cells, strict=True)]
    dialect = {"encoding": encoding, "separator": separator, "headers on": f"line {line}"}
    return Table(name, columns, lines, "line", dialect=dialect)


def _as_utf8(data: bytes, name: str, encoding: str | None) -> tuple[bytes, str]:
    """With Unix line ends. A clean file is not copied, since that takes as long as parsing it."""
    if encoding or not data.isascii() or b"\0" in data[:200] or data.endswith(b"\x1a"):
        mend = f"Name its encoding, as with {hint('encoding', 'cp850')}, or save it as CSV UTF-8."
        text, encoding = decode(data, name, mend, encoding)
        data = text.encode()
    if has_nul := b"\0" in data:
        data = _PADDING.sub(b"", data)
    if (has_nul and b"\0" in data) or _OTHER_FORMAT.match(data):
        raise RsiError(f"{name} is not a table in plain text. Save it as CSV, xlsx or Parquet.")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not data or data.isspace():
        raise RsiError(f"{name} is empty.")
    return data, encoding or "utf-8"


def _find_headers(head: str, separator: str | None, expected: Expectations) -> tuple[str, Record]:
    """The separator that makes the best row of headers, and that row."""
    found = {}
    for candidate in separator or _SEPARATORS:
        records = list(itertools.islice(_records(head, 1, candidate), SEARCHED_ROWS)) or [(1, [])]
        found[candidate] = records[expected.header_row([cells for _, cells in records])]
    return max(found.items(), key=lambda item: (expected.score(item[1][1]), filled(item[1][1])))


def _regular(data: bytes, start: int, first: int, separator: str, width: int) -> Cells | None:
    """The fast way, for a file in which every line from `start` on is one full row."""
    is_quoted = data.find(b'"', start) >= 0
    if separator == " " or (is_quoted and f'{separator} "'.encode() in data):
        return None
    types = {str(position): pa.string() for position in range(width)}
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[start:]),
            pyarrow.csv.ReadOptions(column_names=list(types), block_size=_BLOCK),
            pyarrow.csv.ParseOptions(
                delimiter=separator, quote_char=is_quoted and '"', ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(column_types=types, check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    if is_quoted:
        lines = data.count(b"\n", start) + (not data.endswith(b"\n"))
        if len(table) != lines or data.count(b'"', start) % 2:
            return None
    return table.columns, np.arange(first, first + len(table), dtype=np.uint32)


def _irregular(body: str, first: int, separator: str, headers: list[str], name: str) -> Cells:
    """Row by row, for cells of several lines and rows of other lengths."""
    rows = _padded(_records(body, first, separator, name), headers, separator, name)
    chunks: list[list[pa.Array]] = [[] for _ in headers]
    lines = [np.empty(0, dtype=np.int64)]
    while batch := list(itertools.islice(rows, _BATCH)):
        lines.append(np.array([line for line, _ in batch]))
        for position, chunk in enumerate(chunks):
            chunk.append(pa.array([cells[position] for _, cells in batch], pa.string()))
    return [pa.chunked_array(chunk, pa.string()) for chunk in chunks], np.concatenate(lines)


def _padded(
    records: Iterator[Record], headers: list[str], separator: str, name: str
) -> Iterator[Record]:
    width, short = len(headers), []
    named = max((n for n, header in enumerate(headers, 1) if header.strip()), default=0)
    for line, cells in records:
        if len(cells) > width and filled(cells[width:]):
            raise RsiError(
                f"{name}, line {line}: {separator.join(cells)[:120]!r} has {len(cells)} cells "
                f"under {width} headers. Put quotes around a cell that holds {separator!r}, or "
                f"name another separator, as with {hint('separator', ';')}."
            )
        if len(cells) < named and filled(cells) > 1:
            short.append(line)
        yield line, cells + [""] * (width - len(cells))
    if short:
        warn(
            f"{name}: {len(short):,} row(s) have fewer cells than there are headers, first on line "
            f"{short[0]}. Their last cells are read as empty."
        )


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
                f"{name}, line {first + done}: a quote is opened and not closed ({error}). "
                "Close it or remove it."
            ) from None
