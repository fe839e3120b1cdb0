"""A table as it was found: headers, cells, and where each row stands in its file."""

from __future__ import annotations

import datetime
import decimal
import re
from collections.abc import Callable, Container, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rsi_seq.core import arrays
from rsi_seq.io.read.buffers import chunks_of, has_bytes, initials_of, is_visible_ascii
from rsi_seq.io.read.vocabulary import clean
from rsi_seq.language import tr, translatable
from rsi_seq.panel.contract import pandas_label

Codes = NDArray[np.integer]
T = TypeVar("T")
Mask = NDArray[np.bool_]
LINE = translatable("line {at}")
ROW = translatable("row {at}")
PLURALS = {LINE: translatable("lines {at}"), ROW: translatable("rows {at}")}
UNNAMED = re.compile(r"column \d+")  # what a column with no header is called
DASHES = ("-", "--", "---", "–", "—", "−")
_PART = 1_250_000  # cells that one thread takes at a time
_RUN_PROBE = 300  # first cells that show whether a column is likely to come in runs
_MOST_SPANS = 12  # runs of lines that a message lists


class Header(NamedTuple):
    """A column's name, and its cell on each row if the header takes several."""

    name: str
    parts: tuple[str, ...] = ()

    @property
    def is_named(self) -> bool:
        return not UNNAMED.fullmatch(self.name)


class Region(NamedTuple):
    """Where a table stands in its file, and what its columns are called."""

    document: int  # the file's position among those that are read
    name: str  # the file, and its sheet if it has several
    headers: tuple[Header, ...]
    header_lines: tuple[int, ...] = ()
    first_line: int = 0  # of the rows under the headers
    sheet: str = ""
    separator: str = ""
    book: str = ""  # the file, if several of its sheets are read
    labelled: tuple[int, ...] = ()  # the coded columns of Stata or SPSS that are read as labels


class Labels(NamedTuple):
    """Distinct texts in order of first appearance, and which of them each row has."""

    codes: Codes
    names: list[str]

    def where(self, chosen: Sequence[bool]) -> Mask:
        """For each row, whether its text is among those chosen."""
        return np.array(chosen, dtype=bool)[self.codes]

    def among(self, labels: Container[str]) -> Mask:
        """For each row, whether its text is one of some labels."""
        return self.where([name in labels for name in self.names])

    def counts(self) -> NDArray[np.int64]:
        """How many rows have each name."""
        return np.bincount(self.codes, minlength=len(self.names))

    def search(self, pattern: str) -> list[int]:
        """The codes of the names in which a regular expression is found, in any case."""
        found = pc.match_substring_regex(pa.array(self.names, pa.string()), f"(?i){pattern}")
        return np.flatnonzero(found).tolist()

    def first_row(self, code: int) -> int:
        return int((self.codes == code).argmax())


@dataclass(frozen=True, eq=False)
class Column:
    """Cells as text, but for numbers that the source itself typed: those need no convention."""

    header: str
    text: pa.ChunkedArray  # "" where the cell is empty or in `numbers`
    numbers: NDArray[np.float64] | None = None
    parts: tuple[str, ...] = ()  # of a header of several rows, from the top; some may be empty
    formatted: Mask | None = None  # the numbers that a spreadsheet shows as percentages
    lines: Codes | None = None  # of its cells, if they are not those of its table's rows
    source: str = ""  # what messages call it, if it was made from other columns
    # What has been worked out from the cells, so that detecting and applying do it once.
    known: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, header: str, cells: Any) -> Column:
        """From a pandas or numpy array of any type."""
        if cells.dtype.kind == "f":
            return cls.typed(header, _as_written(pd.Series(cells)))
        # Each distinct value is looked at once. A missing one has the code -1.
        try:
            codes, distinct = pd.factorize(cells)
        except (TypeError, NotImplementedError):  # lists and records, which are kept as text
            codes, distinct = pd.factorize(np.array([as_text(cell) for cell in cells], object))
        values = [*distinct.tolist(), ""]
        typed = [isinstance(value, float | np.floating | decimal.Decimal) for value in values]
        pairs = list(zip(values, typed, strict=True))
        texts = pa.array(["" if is_typed else as_text(v) for v, is_typed in pairs], pa.string())
        numbers = np.array([float(str(v)) if is_typed else np.nan for v, is_typed in pairs])
        text = pa.chunked_array([texts.take(codes % len(values))])
        return cls(header, text, numbers[codes] if any(typed) else None)

    @classmethod
    def typed(cls, header: str, numbers: NDArray[np.float64]) -> Column:
        """Numbers alone. Their empty text takes no memory, as zeros that are never written."""
        offsets = pa.py_buffer(np.zeros(len(numbers) + 1, dtype=np.int32))
        text = pa.StringArray.from_buffers(len(numbers), offsets, pa.py_buffer(b""))
        return cls(header, pa.chunked_array([text]), numbers)

    @classmethod
    def coded(cls, header: str, names: Sequence[str], codes: Codes) -> Column:
        """The column whose cells are `names[codes]`."""
        return cls(header, pa.chunked_array([pa.array(names, pa.string()).take(codes)]))

    @classmethod
    def stacked(cls, header: str, columns: Sequence[Column]) -> Column:
        """The cells of several columns, one after another."""
        text = pa.chunked_array([c for column in columns for c in column.text.chunks], pa.string())
        if all(column.numbers is None for column in columns):
            return cls(header, text)
        numbers = [
            np.full(len(c.text), np.nan) if c.numbers is None else c.numbers for c in columns
        ]
        shown = [
            np.zeros(len(c.text), bool) if c.formatted is None else c.formatted for c in columns
        ]
        return cls(header, text, np.concatenate(numbers), formatted=np.concatenate(shown))

    @property
    def header_is_named(self) -> bool:
        return Header(self.header).is_named

    @property
    def called(self) -> str:
        """Its name in messages."""
        return self.source or self.header

    @cached_property
    def has_text(self) -> bool:
        return any(offsets[-1] > offsets[0] for offsets, _ in chunks_of(self.text))

    @cached_property
    def written(self) -> Labels:
        """The text cells alone, cleaned."""
        encoded = pa.chunked_array(in_parts(_encoded, self.text)).combine_chunks()
        names = encoded.dictionary.to_numpy(zero_copy_only=False).tolist()
        for odd in np.flatnonzero(pc.match_substring_regex(encoded.dictionary, "[^0-9A-Za-z_.-]")):
            names[odd] = clean(names[odd])
        return Labels(encoded.indices.to_numpy(), names)

    @cached_property
    def labels(self) -> Labels:
        """Every cell as cleaned text. Two names may be equal, if cleaning made them so."""
        if self.numbers is None:
            return self.written
        typed, numbers = pd.factorize(self.numbers)
        names = [*self.written.names, *map(as_text, numbers.tolist())]
        merged = np.where(typed < 0, self.written.codes, len(self.written.names) + typed)
        codes, used = pd.factorize(merged)
        return Labels(codes, [names[code] for code in used])

    @cached_property
    def filled(self) -> Mask:
        """For each row, whether its cell holds anything."""
        written = has_bytes(self.text)
        if not is_visible_ascii(self.text):
            # Only a cell that starts with no visible ASCII character may be all spaces.
            initials = initials_of(self.text)
            if (unsure := written & ((initials <= ord(" ")) | (initials > ord("~")))).any():
                trimmed = pc.utf8_trim_whitespace(self.text.filter(unsure))
                written[unsure] = pc.not_equal(trimmed, "").to_numpy()
        return written if self.numbers is None else written | ~np.isnan(self.numbers)

    @cached_property
    def dashed(self) -> Mask:
        """For each row, whether its cell is a dash, as publishers put where a value would be."""
        return pc.is_in(pc.utf8_trim_whitespace(self.text), pa.array(DASHES)).to_numpy()

    def cell(self, row: int) -> str:
        if self.numbers is not None and not np.isnan(self.numbers[row]):
            return as_text(self.numbers[row])
        return clean(self.text[row].as_py())

    def take(self, rows: Codes) -> Column:
        by_row = {
            name: values[rows]
            for name in ("numbers", "formatted", "lines")
            if (values := getattr(self, name)) is not None
        }
        # Arrow joins a column's chunks before it takes from them, so it is given few.
        low, high = (int(rows.min()), int(rows.max()) + 1) if len(rows) else (0, 0)
        return replace(self, text=self.text[low:high].take(rows - low), **by_row)


@dataclass(frozen=True, eq=False)
class Table:
    """The cells of a region of a file, after some steps of its layout."""

    name: str  # the file, and its sheet or its title if it has several
    columns: list[Column]
    lines: Codes
    region: Region
    unit: str = ROW
    titles: tuple[str, ...] = ()  # of its sheet and its file, which may name a period or a rule
    dialect: dict[str, str] = field(default_factory=dict)
    book: str = ""  # the file, if the table is one of several in it
    steps: tuple[Any, ...] = ()
    # The table after each step that has been taken from here, so that none is worked out twice.
    results: dict[Hashable, Table] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def headers(self) -> list[str]:
        return [column.header for column in self.columns]

    def position(self, rows: Sequence[int] | Codes) -> str:
        """Where some rows stand, as in 'line 4' or 'lines 4-6, 9'."""
        return spoken_lines(self.lines[rows], self.unit)

    def place(self, row: int | None = None, column: Column | str | None = None) -> str:
        """The file, then the row and the column, whichever are given."""
        parts = [self.name]
        if row is not None:
            own = getattr(column, "lines", None)
            parts.append(spoken_lines((self.lines if own is None else own)[[row]], self.unit))
        if column is not None:
            parts.append(tr("column {header!r}", header=getattr(column, "called", column)))
        return ", ".join(parts)

    def about(self, row: int, column: Column) -> str:
        """A cell's place and its text, with which a message about it starts."""
        return tr("{place}: {text!r}", place=self.place(row, column), text=column.cell(row))

    def texts(self, row: int) -> list[str]:
        """The cells of a row that are not empty."""
        return [cell for column in self.columns if (cell := column.cell(row))]

    def column(self, header: str) -> Column:
        return next(column for column in self.columns if column.header == header)

    def filled_counts(self) -> NDArray[np.int32]:
        """For each row, how many of its cells hold anything."""
        counts = np.zeros(len(self), dtype=np.int32)
        for column in self.columns:
            counts += column.filled
        return counts

    def key_codes(self, headers: Sequence[str]) -> Codes:
        """For each row, a number that it shares with the rows that agree in some columns."""
        codes = np.zeros(len(self), dtype=np.int64)
        for header in headers:
            labels = self.column(header).labels
            distinct = pd.factorize(np.array(labels.names, dtype=object))[0]
            codes = pd.factorize(codes * len(labels.names) + distinct[labels.codes])[0]
        return codes

    def with_column(self, column: Column) -> Table:
        """With a column in place of the one of its header, or else before the others."""
        others = [column if other.header == column.header else other for other in self.columns]
        return replace(self, columns=others if column.header in self.headers else [column, *others])

    def take(self, rows: Codes) -> Table:
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows])


def spoken_lines(lines: Sequence[int] | Codes, unit: str) -> str:
    """Some lines or rows of a file, as in 'line 4' or 'lines 4-6, 9'."""
    if len(lines) == 1:  # asked for every row of a table of outcomes or actions
        return tr(unit, at=str(lines[0]))
    lines = np.unique(lines)
    starts = np.flatnonzero(np.diff(lines) > 1) + 1
    runs = np.split(lines, starts[:_MOST_SPANS])[:_MOST_SPANS]
    spans = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    if len(starts) >= _MOST_SPANS:
        spans.append("…")
    return tr(PLURALS[unit] if len(lines) > 1 else unit, at=", ".join(spans))


def parts_of(cells: pa.ChunkedArray) -> list[pa.ChunkedArray]:
    """Consecutive parts of a column, of which there is one at least."""
    return [cells[start : start + _PART] for start in range(0, max(len(cells), 1), _PART)]


def in_parts(work: Callable[[pa.ChunkedArray], T], cells: pa.ChunkedArray) -> list[T]:
    """`work` on each part of a column, in threads. Arrow lets go of the interpreter as it runs."""
    return arrays.in_threads(work, parts_of(cells))


def arrow_may_use_threads() -> bool:
    """Arrow runs on one thread or on its whole pool, which may be more than the user allows."""
    return arrays.thread_count() >= pa.cpu_count()


def _encoded(cells: pa.ChunkedArray) -> pa.DictionaryArray:
    """The same as `_looked_up`. Of a column in runs, only one cell of each is looked up."""
    head = cells[:_RUN_PROBE].combine_chunks()
    if len(head) < _RUN_PROBE or len(pc.run_end_encode(head).values) > _RUN_PROBE // 3:
        return _looked_up(cells)
    runs = pc.run_end_encode(cells).chunks
    firsts = _looked_up(pa.chunked_array([run.values for run in runs]))
    lengths = np.concatenate([np.diff(run.run_ends.to_numpy(), prepend=0) for run in runs])
    indices = np.repeat(firsts.indices.to_numpy(), lengths)
    return pa.DictionaryArray.from_arrays(indices, firsts.dictionary, safe=False)


def _looked_up(cells: pa.ChunkedArray) -> pa.DictionaryArray:
    """The last chunk's dictionary serves them all, and Arrow would compare it with each."""
    encoded = cells.dictionary_encode()
    if encoded.num_chunks < 2:
        return encoded.combine_chunks()
    indices = pa.concat_arrays([chunk.indices for chunk in encoded.chunks])
    return pa.DictionaryArray.from_arrays(indices, encoded.chunks[-1].dictionary, safe=False)


def _as_written(cells: pd.Series) -> NDArray[np.float64]:
    """Floats of any width. In 32 bits 0.98 is 0.9800000190734863, so its shortest text is read."""
    if cells.dtype.itemsize >= 8:
        return cells.to_numpy(np.float64, na_value=np.nan)
    narrow = cells.to_numpy(f"f{cells.dtype.itemsize}", na_value=np.nan)
    distinct, codes = np.unique(narrow, return_inverse=True)
    return distinct.astype(str).astype(np.float64)[codes]


def as_text(value: object) -> str:
    """A typed cell as its owner sees it: 2024 rather than 2024.0, and a date without midnight."""
    if isinstance(value, str):
        return value
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating):
        # Past 2^53 digits have been lost, and the exponent shows it.
        return (
            f"{value:.0f}" if value.is_integer() and -(2**53) < value < 2**53 else f"{value:.15g}"
        )
    if isinstance(value, pd.Period):
        return pandas_label(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)
