"""A table as it was found: headers, cells, and where each row stands in its file."""

from __future__ import annotations

import datetime
import decimal
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rsi_seq.io.read.buffers import initials_of, lengths_of
from rsi_seq.io.read.vocabulary import clean
from rsi_seq.language import tr, translatable
from rsi_seq.panel.contract import pandas_label

Codes = NDArray[np.integer]
T = TypeVar("T")
Mask = NDArray[np.bool_]
LINE, ROW = translatable("line {at}"), translatable("row {at}")
PLURALS = {LINE: translatable("lines {at}"), ROW: translatable("rows {at}")}
_RUN_SAMPLE = 300  # first cells that show whether a column is sorted
_SMALLEST_PART, _MOST_THREADS = 100_000, 8


class Labels(NamedTuple):
    """Distinct texts in order of first appearance, and which of them each row has."""

    codes: Codes
    names: list[str]

    def where(self, chosen: Sequence[bool]) -> Mask:
        """For each row, whether its text is among those chosen."""
        return np.array(chosen, dtype=bool)[self.codes]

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

    @classmethod
    def of(cls, header: str, cells: Any) -> Column:
        """From a pandas or numpy array of any type."""
        if cells.dtype.kind == "f":
            return cls.typed(header, pd.Series(cells).to_numpy(np.float64, na_value=np.nan))
        # Each distinct value is looked at once. A missing one has the code -1.
        codes, distinct = pd.factorize(cells)
        values = [*distinct.tolist(), ""]
        typed = [isinstance(value, float | np.floating | decimal.Decimal) for value in values]
        pairs = list(zip(values, typed, strict=True))
        texts = pa.array(["" if is_typed else as_text(v) for v, is_typed in pairs], pa.string())
        numbers = np.array([float(v) if is_typed else np.nan for v, is_typed in pairs])
        text = pa.chunked_array([texts.take(codes % len(values))])
        return cls(header, text, numbers[codes] if any(typed) else None)

    @classmethod
    def typed(cls, header: str, numbers: NDArray[np.float64]) -> Column:
        """Numbers alone. Their empty text takes no memory, as zeros that are never written."""
        offsets = pa.py_buffer(np.zeros(len(numbers) + 1, dtype=np.int32))
        text = pa.StringArray.from_buffers(len(numbers), offsets, pa.py_buffer(b""))
        return cls(header, pa.chunked_array([text]), numbers)

    @classmethod
    def constant(cls, header: str, text: str, size: int) -> Column:
        return cls(header, pa.chunked_array([pa.repeat(text, size)]))

    @classmethod
    def coded(cls, header: str, names: Sequence[str], codes: Codes) -> Column:
        """The column whose cells are `names[codes]`."""
        return cls(header, pa.chunked_array([pa.array(names, pa.string()).take(codes)]))

    @property
    def has_text(self) -> bool:
        return any(len(chunk.buffers()[2] or b"") for chunk in self.text.chunks)

    @cached_property
    def written(self) -> Labels:
        """The text cells alone, cleaned."""
        encoded = pa.chunked_array(in_threads(_encoded, self.text)).combine_chunks()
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
        lengths, initials = lengths_of(self.text), initials_of(self.text)
        written = lengths > 0
        # Only a cell that starts with no visible ASCII character may be all spaces.
        if (unsure := written & ((initials <= ord(" ")) | (initials > ord("~")))).any():
            trimmed = pc.utf8_trim_whitespace(self.text.filter(unsure))
            written[unsure] = pc.not_equal(trimmed, "").to_numpy()
        return written if self.numbers is None else written | ~np.isnan(self.numbers)

    @property
    def dashed(self) -> Mask:
        """For each row, whether its cell is a dash, as publishers put where a value would be."""
        dashes = pa.array(["-", "--", "---", "–", "—"])
        return pc.is_in(pc.utf8_trim_whitespace(self.text), dashes).to_numpy()

    def cell(self, row: int) -> str:
        if self.numbers is not None and not np.isnan(self.numbers[row]):
            return as_text(self.numbers[row])
        return clean(self.text[row].as_py())

    def take(self, rows: Codes) -> Column:
        numbers = None if self.numbers is None else self.numbers[rows]
        # Arrow joins a column's chunks before it takes from them, so it is given few.
        low, high = (int(rows.min()), int(rows.max()) + 1) if len(rows) else (0, 0)
        return replace(self, text=self.text[low:high].take(rows - low), numbers=numbers)


@dataclass(frozen=True, eq=False)
class Table:
    name: str  # the file, and its sheet if it has several
    columns: list[Column]
    lines: Codes
    unit: str = ROW
    titles: tuple[str, ...] = ()  # of its sheet and its file, which may name a period or a rule
    dialect: dict[str, str] = field(default_factory=dict)
    book: str = ""  # the file, if the table is one of several sheets that are read

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def headers(self) -> list[str]:
        return [column.header for column in self.columns]

    def position(self, rows: Sequence[int] | Codes) -> str:
        """Where some rows stand, as in 'line 4' or 'lines 4-6, 9'."""
        lines = np.sort(self.lines[rows])
        runs = np.split(lines, np.flatnonzero(np.diff(lines) > 1) + 1)
        spans = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
        return tr(PLURALS[self.unit] if len(lines) > 1 else self.unit, at=", ".join(spans))

    def place(self, row: int | None = None, column: Column | str | None = None) -> str:
        """The file, then the row and the column, whichever are given."""
        parts = [self.name] if row is None else [self.name, self.position([row])]
        if column is not None:
            parts.append(tr("column {header!r}", header=getattr(column, "header", column)))
        return ", ".join(parts)

    def about(self, row: int, column: Column) -> str:
        """A cell's place and its text, with which a message about it starts."""
        return tr("{place}: {text!r}", place=self.place(row, column), text=column.cell(row))

    def texts(self, row: int) -> list[str]:
        """The cells of a row that are not empty."""
        return [cell for column in self.columns if (cell := column.cell(row))]

    def column(self, header: str) -> Column:
        return next(column for column in self.columns if column.header == header)

    def renamed(self, names: dict[str, str]) -> Table:
        columns = [
            replace(c, header=names[c.header], parts=()) if c.header in names else c
            for c in self.columns
        ]
        return replace(self, columns=columns)

    def with_column(self, column: Column) -> Table:
        """With a column in place of the one of its header, or else before the others."""
        others = [column if other.header == column.header else other for other in self.columns]
        return replace(self, columns=others if column.header in self.headers else [column, *others])

    def without(self, headers: Collection[str]) -> Table:
        return replace(self, columns=[c for c in self.columns if c.header not in headers])

    def take(self, rows: Codes) -> Table:
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows])


def in_threads(work: Callable[[pa.ChunkedArray], T], cells: pa.ChunkedArray) -> list[T]:
    """`work` on consecutive parts of a column. Arrow lets go of the interpreter as it runs."""
    size = max(len(cells) // min(pa.cpu_count(), _MOST_THREADS) + 1, _SMALLEST_PART)
    if len(cells) <= size:
        return [work(cells)]
    with ThreadPoolExecutor() as pool:
        return list(pool.map(work, (cells[n : n + size] for n in range(0, len(cells), size))))


def _encoded(cells: pa.ChunkedArray) -> pa.DictionaryArray:
    """A sorted column comes in runs, and then only the first cell of each is looked up."""
    head = cells[:_RUN_SAMPLE].combine_chunks()
    if len(head) < _RUN_SAMPLE or len(pc.run_end_encode(head).values) > _RUN_SAMPLE // 3:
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
