"""CSV and its kin."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv

from rsi_seq.errors import RsiError, warn
from rsi_seq.io.decoding import decode
from rsi_seq.io.read.columnar import LINE, Codes, Column, Table
from rsi_seq.io.read.formats.faults import encoding_advice, not_a_table
from rsi_seq.io.read.layout.headers import (
    SEARCHED_ROWS,
    UNNAMED,
    filled,
    find_headers,
    likeliest_row,
    note_titles,
    score,
)
from rsi_seq.io.read.settings import Context, hint
from rsi_seq.io.read.vocabulary import MEASURES
from rsi_seq.language import tr

_SEPARATORS = ",;\t|"
_HINT = re.compile(r'"?sep=(.)"?[,;\t ]*(?=\n)', re.IGNORECASE)
_OTHER_FORMAT = re.compile(r"\s*(<\?xml|<html|<!doctype|<table|%PDF|\[?\s*\{)", re.IGNORECASE)
_PADDING = re.compile(rb'(?<!\0)\0++(?=[,;|"\t\r\n]|$)')  # as fixed-width exports end their cells
_BARE = re.compile(r"|NA|-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?(e-[0-9]+)?")
_HEAD = 1 << 20  # bytes in which the headers are looked for
_SCANNED = 1 << 18  # bytes checked at a time, which fit the processor's cache
_BLOCK, _BATCH = 1 << 22, 50_000  # bytes parsed at a time the fast way, and rows the slow way

Record = tuple[int, list[str]]  # the line on which a row starts, and its cells
Cells = tuple[list[pa.ChunkedArray], Codes]  # the columns, and each row's line


class _Text(NamedTuple):
    """A file in UTF-8, in which every line ends with a line feed."""

    file: BinaryIO
    encoding: str  # that it came in
    is_quoted: bool


def read_delimited(file: BinaryIO, name: str, context: Context) -> Table:
    text = _as_utf8(file, name, context.options.encoding)
    text.file.seek(0)
    head = text.file.read(_HEAD).decode("utf-8-sig", "ignore").replace("\r\n", "\n")
    if _OTHER_FORMAT.match(head):
        raise not_a_table(name)
    if not head.strip():
        raise RsiError(tr("{name} is empty.", name=name))
    separator = context.options.separator
    if stated := _HINT.match(head):
        separator, head = separator or stated[1], head[stated.end() :]
    separator, rows = _first_rows(head, separator, context)
    span, headers = find_headers(list(rows.values()), name, context)
    line, last = list(rows.items())[span.stop - 1]
    first = line + 1 + sum(cell.count("\n") for cell in last)
    text.file.seek(0)
    start = sum(map(len, itertools.islice(text.file, first - 1)))
    types = [pa.string()] * len(headers)
    found = None
    if separator == "," and not text.is_quoted and len(head) > _HEAD // 2:
        # In such a file a point is decimal, so a long column of measures need never be text.
        guess = [
            pa.float64() if _is_measure(h.name, n, rows, span, context) else pa.string()
            for n, h in enumerate(headers)
        ]
        found = _regular(text, start, first, separator, guess) if guess != types else None
    found = found or _regular(text, start, first, separator, types)
    if found is None:
        text.file.seek(start)
        body = text.file.read().replace(b"\r\n", b"\n").decode()
        names = ["" if UNNAMED.fullmatch(header.name) else header.name for header in headers]
        found = _irregular(body, first, separator, names, name)
    columns = [
        replace(_column(h.name, cells), parts=h.parts)
        for h, cells in zip(headers, found[0], strict=True)
    ]
    table = Table(
        name, columns, found[1], LINE, dialect={"encoding": text.encoding, "separator": separator}
    )
    return note_titles(table, rows, span, context)


def _is_measure(
    header: str, position: int, rows: dict[int, list[str]], span: range, context: Context
) -> bool:
    """Whether a column is the signal or an amount by its header, and starts with bare numbers."""
    cells = ["".join(row[position : position + 1]) for row in list(rows.values())[span.stop :]]
    return context.role_of(header) in MEASURES and all(map(_BARE.fullmatch, cells))


def _column(header: str, cells: pa.ChunkedArray) -> Column:
    return (
        Column(header, cells)
        if cells.type == pa.string()
        else Column.typed(header, cells.to_numpy())
    )


def _blocks(file: BinaryIO, start: int = 0) -> Iterator[bytes]:
    """Whole lines, a few at a time, so that a large file is never in memory beside its cells."""
    file.seek(start)
    while block := file.read(_SCANNED):
        yield block + file.readline()


def _as_utf8(file: BinaryIO, name: str, encoding: str | None) -> _Text:
    """A clean file is not copied, since that takes as long as parsing it."""
    is_quoted = False
    for number, block in enumerate(_blocks(file)):
        if encoding or not _is_clean(block if number else block.removeprefix(codecs.BOM_UTF8)):
            break
        is_quoted = is_quoted or b'"' in block
    else:
        return _Text(file, "utf-8", is_quoted)
    file.seek(0)
    data = file.read()
    text, encoding = decode(data, name, encoding_advice(data), encoding)
    data = text.encode()
    if b"\0" in data and b"\0" in (data := _PADDING.sub(b"", data)):
        raise not_a_table(name)
    data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return _Text(io.BytesIO(data), encoding, b'"' in data)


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


def _first_rows(
    head: str, separator: str | None, context: Context
) -> tuple[str, dict[int, list[str]]]:
    """The separator that makes the best row of headers, and the first rows under it, by line."""
    found = {
        candidate: dict(itertools.islice(_records(head, 1, candidate), SEARCHED_ROWS)) or {1: []}
        for candidate in separator or _SEPARATORS
    }

    def merit(candidate: str) -> tuple[int, int]:
        rows = list(found[candidate].values())
        row = rows[likeliest_row(rows, context)]
        return score(row, context), filled(row)

    best = max(found, key=merit)
    return best, found[best]


def _regular(
    text: _Text, start: int, first: int, separator: str, types: list[pa.DataType]
) -> Cells | None:
    """The fast way, for a file in which every line from `start` on is one full row."""
    lines = quotes = 0
    for block in _blocks(text.file, start) if text.is_quoted else ():
        if f'{separator} "'.encode() in block:
            return None
        lines += block.count(b"\n") + (not block.endswith(b"\n"))
        quotes += block.count(b'"')
    if separator == " " or quotes % 2:
        return None
    named = {str(position): kind for position, kind in enumerate(types)}
    text.file.seek(start)
    try:
        table = pyarrow.csv.read_csv(
            text.file,
            pyarrow.csv.ReadOptions(column_names=list(named), block_size=_BLOCK),
            pyarrow.csv.ParseOptions(
                delimiter=separator, quote_char=bool(quotes) and '"', ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(
                column_types=named, check_utf8=False, null_values=["", "NA"]
            ),
        )
    except pa.ArrowInvalid:
        return None
    if quotes and len(table) != lines:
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
                tr(
                    "{name}, line {line}: {row!r} has {cells} cells under {width} headers. Put "
                    "quotes "
                    "around a cell that holds {separator!r} or, if that is not what parts the "
                    "columns, name what does with {hint}.",
                    name=name,
                    line=line,
                    row=separator.join(cells)[:120],
                    cells=len(cells),
                    width=width,
                    separator=separator,
                    hint=hint("separator", "CHAR"),
                )
            )
        if len(cells) < named and filled(cells) > 1:
            short.append(line)
        yield line, cells + [""] * (width - len(cells))
    if short:
        warn(
            tr(
                "{name}: {count:,} row(s) have fewer cells than there are headers, first on line "
                "{line}. Their last cells are read as empty.",
                name=name,
                count=len(short),
                line=short[0],
            )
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
                tr(
                    "{name}, line {line}: a quote is opened and not closed ({error}). "
                    "Close it or remove it.",
                    name=name,
                    line=first + done,
                    error=error,
                )
            ) from None
