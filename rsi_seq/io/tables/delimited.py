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
from rsi_seq.io.tables.headers import SEARCHED_ROWS, Expectations, filled, header_names
from rsi_seq.io.tables.options import hint
from rsi_seq.io.tables.table import Codes, Column, Table

_SEPARATORS = ",;\t|"
_HINT = re.compile(r'"?sep=(.)"?[,;\t ]*(?=\n)', re.IGNORECASE)
_HEAD = 1 << 20  # characters in which the headers are looked for
_BATCH = 50_000

Record = tuple[int, list[str]]  # the line on which a row starts, and its cells
Cells = tuple[list[pa.ChunkedArray], Codes]  # the columns, and each row's line


def read_delimited(data: bytes, name: str, expected: Expectations) -> Table:
    text, encoding = _text(data, name, expected.options.encoding)
    separator = expected.options.separator
    if stated := _HINT.match(text):
        separator, text = separator or stated[1], text[stated.end() :]
    separator, (line, headers) = _find_headers(text[:_HEAD], separator, expected)
    names = header_names(headers, name)
    first = line + 1 + sum(cell.count("\n") for cell in headers)
    body = text.split("\n", first - 1)[-1] if text.count("\n", 0, _HEAD) >= first - 1 else ""
    del text
    cells, lines = _regular(body, first, separator, len(names)) or _irregular(
        body, first, separator, headers, name
    )
    columns = [Column(*column) for column in zip(names, cells, strict=True)]
    dialect = {"encoding": encoding, "separator": separator, "headers on": f"line {line}"}
    return Table(name, columns, lines, "line", dialect=dialect)


def _text(data: bytes, name: str, encoding: str | None) -> tuple[str, str]:
    mend = f"Name its encoding, as with {hint('encoding', 'cp850')}, or save it as CSV UTF-8."
    text, encoding = decode(data, name, mend, encoding)
    if "\0" in text or text[:200].lstrip().startswith(("<?xml", "<html", "<!DOC", "<table", "{")):
        raise RsiError(f"{name} is not a table in plain text. Save it as CSV, xlsx or Parquet.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text or text.isspace():
        raise RsiError(f"{name} is empty.")
    return text, encoding


def _find_headers(head: str, separator: str | None, expected: Expectations) -> tuple[str, Record]:
    """The separator that makes the best row of headers, and that row."""
    found = {}
    for candidate in separator or _SEPARATORS:
        records = list(itertools.islice(_records(head, 1, candidate), SEARCHED_ROWS)) or [(1, [])]
        found[candidate] = records[expected.header_row([cells for _, cells in records])]
    return max(found.items(), key=lambda item: (expected.score(item[1][1]), filled(item[1][1])))


def _regular(body: str, first: int, separator: str, width: int) -> Cells | None:
    """The fast way, for a file in which every line is one full row."""
    if separator == " " or ('"' in body and ' "' in body):
        return None
    names = [str(position) for position in range(width)]
    data = body.encode().rstrip(b"\n") + b"\n"
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != data.count(b"\n") or data.count(b'"') % 2:
        return None
    return table.columns, np.arange(first, first + len(table))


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
