"""A column of text as numbers: what its cells allow, and their values under a notation.

Every answer here is about the whole column, so a number reads the same in a file of any size.
A column of bare numbers is converted by Arrow, and any other by `read_cell`, text by text.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rsi_seq.errors import RsiError
from rsi_seq.io.read.buffers import holds, initials_of, lengths_of, with_nulls
from rsi_seq.io.read.columnar import Column, Mask, Table, in_parts, parts_of
from rsi_seq.io.read.faults import Fault
from rsi_seq.io.read.layout import Notation
from rsi_seq.io.read.parse.notations import MARKS, Cell, read_cell
from rsi_seq.io.read.settings import hint
from rsi_seq.io.read.vocabulary import MISSING, clean
from rsi_seq.language import tr

T = TypeVar("T")
Floats = NDArray[np.float64]
Words = tuple[str, ...]  # that stand for no value, beside the usual ones

LARGEST_RATIO = 1.5  # more than this is an outlier when rare, and another unit when usual
LARGEST_COUNT = 10  # the median of a column of counts, such as violations found at a visit
# What a number would lose: the zeros of 007, a sixteenth digit, the + of a phone number.
_CODE = r'^\s*(0[0-9]+|[0-9]{16,}|\+[0-9]{10,}|="[0-9]+")\s*$'
_TWO_WAYS = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"  # as 1.234 may be 1234
_NO_VALUE = (Fault.ERROR, Fault.SUPPRESSED)


class NotNumbers(RsiError):
    """A column holds something else. `share` of its distinct values are numbers all the same."""

    def __init__(self, message: str, share: float = 1.0) -> None:
        super().__init__(message)
        self.share = share


class Numbers(NamedTuple):
    """The values, with the cells that had a percent sign and those that said yes or no."""

    values: Floats
    percent: Mask
    answer: Mask
    faults: Mapping[Fault, Mask] = MappingProxyType({})  # the rows that have each


class Survey(NamedTuple):
    """What the cells of a column of numbers show of how it is written."""

    marks: tuple[str, ...]  # the decimal marks under which every cell is a number
    doubtful: int | None = None  # the first row whose value depends on the mark
    largest_sure: float = np.inf  # in size, of the values that allow one mark alone
    marked: float = 0.0  # the share of distinct cells that have a flag or are a bound


class Contents(NamedTuple):
    """The numbers of a column that is mostly numbers. One like 1,234 is taken at its smaller."""

    by_row: Floats  # NaN where a cell is not a number
    has_answers: bool = False

    @property
    def values(self) -> Floats:
        return self.by_row[~np.isnan(self.by_row)]

    def mostly_within(self, top: float) -> bool:
        """Whether most of them, zeros aside, lie between 0 and `top`."""
        values = self.values
        telling = values[values != 0] if values.any() else values
        within = np.count_nonzero((telling >= 0) & (telling <= top))
        return bool(telling.size and 2 * within >= telling.size)


class _Bare(NamedTuple):
    """A column with nothing but digits, signs, exponents and one decimal mark."""

    values: Floats
    mark: str  # empty if no cell has one
    text: pa.ChunkedArray  # null where there is no value


def _once(function: Callable[..., T]) -> Callable[..., T]:
    """Keep a function's answer with the column that it is about."""

    @functools.wraps(function)
    def wrapper(column: Column, *arguments: object) -> T:
        key = function.__name__, arguments
        if key not in column.known:
            column.known[key] = function(column, *arguments)
        return column.known[key]

    return wrapper


def survey(column: Column, table: Table, missing: Words) -> Survey:
    """Raises `NotNumbers` if no one notation makes every cell a number."""
    if (bare := _bare(column, missing)) is not None:
        return _bare_survey(bare)
    cells = _cells(column, missing)
    typed = 0 if column.numbers is None else np.count_nonzero(~np.isnan(column.numbers))
    marked = sum(c.fault not in (None, Fault.ERROR) and bool(c.readings) for c in cells.values())
    if unread := [code for code, cell in cells.items() if not cell.readings]:
        share = 1 - (len(unread) + marked) / (len(cells) + typed)
        raise _not_a_number(column, table, column.written.first_row(unread[0]), share)
    share = marked / max(len(cells) + typed, 1)
    cells = {code: cell for code, cell in cells.items() if cell.fault not in _NO_VALUE}
    _check_one_unit(cells, column, table)
    doubtful = next((n for n, cell in cells.items() if len({*cell.readings.values()}) > 1), None)
    sure = [abs(*cell.readings.values()) for cell in cells.values() if len(cell.readings) == 1]
    return Survey(
        _possible_marks(cells, column, table),
        None if doubtful is None else column.written.first_row(doubtful),
        max(sure, default=np.inf),
        share,
    )


def read_numbers(column: Column, table: Table, notation: Notation, missing: Words) -> Numbers:
    """The values of a column whose `survey` allows this notation."""
    bare = _bare(column, missing)
    if bare is not None and bare.mark in ("", notation.decimal):
        none = np.broadcast_to(False, len(table))
        numbers = Numbers(bare.values, none, none)
    else:
        numbers = _by_cell(column, notation.decimal or ".", missing)
    values = _with_typed(numbers.values, column)
    if notation.dash_is_zero:
        values = np.where(column.dashed, 0.0, values)
    if stand_ins := _stand_ins(missing):
        values = np.where(np.isin(values, stand_ins), np.nan, values)
    if (infinite := np.isinf(values)).any():
        raise _not_a_number(column, table, int(infinite.argmax()), 1.0)
    return numbers._replace(values=values)


def bare_rows(column: Column, numbers: Numbers) -> Mask:
    """The rows whose scale is not shown, by a percent sign or by a spreadsheet's format.

    A format counts only if its cells are mostly ratios, since 62 shown as 6200% is a slip.
    """
    if column.formatted is None or not column.formatted.any():
        return ~numbers.percent
    is_sound = Contents(numbers.values[column.formatted]).mostly_within(LARGEST_RATIO)
    return ~numbers.percent & ~(column.formatted & is_sound)


@_once
def is_code(column: Column) -> bool:
    """Whether a column has cells that would lose something as numbers."""
    if not column.has_text:
        return False
    # Only a cell that is long, or starts with +, =, a space or 0 and a digit, is worth the search.
    text = column.text
    lengths = lengths_of(text)
    initials = initials_of(text)
    starts_odd = (initials <= ord("+")) | (initials == ord("="))
    starts_odd |= (initials == ord("0")) & (initials_of(text, 1) >= ord("0"))
    odd = (lengths > 15) | ((lengths > 1) & starts_odd)
    return bool(odd.any() and pc.any(pc.match_substring_regex(text.filter(odd), _CODE)).as_py())


@_once
def contents(column: Column) -> Contents | None:
    """A column's numbers, or None if it is mostly text. A slip is for the reading to report."""
    if is_code(column):
        return None
    if (bare := _bare(column, ())) is not None:
        return Contents(_with_typed(bare.values, column))
    written = column.written
    counts = written.counts()
    counts[[name.casefold() in MISSING for name in written.names]] = 0
    typed = 0 if column.numbers is None else np.count_nonzero(~np.isnan(column.numbers))
    allowed = (counts.sum() + typed) / 2  # rows of text
    by_name = np.full(len(counts), np.nan)
    has_answers = False
    for code in np.flatnonzero(counts):
        cell = read_cell(written.names[code])
        by_name[code] = min(cell.readings.values(), key=abs, default=np.nan)
        has_answers = has_answers or cell.is_answer
        allowed -= 0 if cell.readings else counts[code]
        if allowed < 0:
            return None
    return Contents(_with_typed(by_name[written.codes], column), has_answers)


def has_numbers(column: Column) -> bool:
    """Whether a column is mostly numbers, and not empty."""
    found = contents(column)
    return found is not None and bool(found.values.size)


def has_fractions(column: Column) -> bool:
    found = contents(column)
    return found is not None and found.mostly_within(LARGEST_RATIO)


def has_value(column: Column, missing: Words = ()) -> Mask:
    """For each row, whether its cell holds more than a word for no value."""
    if not column.has_text:
        return column.filled
    words = pa.array(sorted(_no_value(missing)))
    bare = pc.utf8_lower(pc.utf8_trim_whitespace(column.text))
    is_word = pc.is_in(bare, words).to_numpy() & (lengths_of(column.text) > 0)
    return column.filled & ~is_word


def _no_value(missing: Words) -> frozenset[str]:
    return MISSING | {clean(word).casefold() for word in missing}


def _stand_ins(missing: Sequence[str]) -> list[float]:
    """The numbers among some words for no value, such as -999."""
    cells = (read_cell(word) for word in missing)
    return [
        cell.readings["."]
        for cell in cells
        if "." in cell.readings and not (cell.is_answer or cell.unit or cell.fault)
    ]


def _with_typed(values: Floats, column: Column) -> Floats:
    if column.numbers is None:
        return values
    return np.where(np.isnan(column.numbers), values, column.numbers)


@_once
def _bare(column: Column, missing: Words) -> _Bare | None:
    """The column as Arrow converts it, or None if it holds more than bare numbers."""
    if not column.has_text:
        return _Bare(np.broadcast_to(np.nan, len(column.text)), "", column.text)
    # Most files leave a gap empty, and looking up words takes as long as converting.
    if not missing and (bare := _converted(with_nulls(column.text))):
        return bare
    is_word = pc.is_in(pc.ascii_lower(column.text), pa.array(sorted(_no_value(missing))))
    # Null in the mask gives null. if_else on the text itself garbles a slice in Arrow 19.
    kept = pc.if_else(is_word, None, True)
    return _converted(column.text.filter(kept, null_selection_behavior="emit_null"))


def _converted(text: pa.ChunkedArray) -> _Bare | None:
    marks = [mark for mark in MARKS if holds(text, mark)]

    def convert(part: pa.ChunkedArray) -> Floats:
        part = pc.replace_substring(part, ",", ".") if "," in marks else part
        return part.cast(pa.float64()).to_numpy()

    if marks[1:]:
        return None
    try:
        convert(text[:100])  # a column of words fails here, before any thread has tried it all
        values = np.concatenate(in_parts(convert, text))
    except pa.ArrowInvalid:
        return None
    # Arrow also reads words such as 'inf' and '-nan'.
    is_whole = np.count_nonzero(np.isfinite(values)) == len(text) - text.null_count
    return _Bare(values, "".join(marks), text) if is_whole else None


def _bare_survey(bare: _Bare) -> Survey:
    """One cell that allows its mark alone settles the column."""
    if not bare.mark:
        return Survey(MARKS)
    # Most columns are settled by their first cells, so those are searched first.
    for part in (bare.text[:100], *parts_of(bare.text)):
        marked = part.filter(pc.match_substring(part, bare.mark))
        if len(marked) and not pc.all(pc.match_substring_regex(marked, _TWO_WAYS)).as_py():
            return Survey((bare.mark,))
    return Survey(MARKS, pc.index(pc.match_substring(bare.text, bare.mark), True).as_py())


@_once
def _cells(column: Column, missing: Words) -> dict[int, Cell]:
    """What each distinct text reads as, by its code, but for those that stand for no value."""
    no_value = _no_value(missing)
    names = enumerate(column.written.names)
    return {code: read_cell(text) for code, text in names if text.casefold() not in no_value}


@_once
def _by_cell(column: Column, mark: str, missing: Words) -> Numbers:
    codes, names = column.written
    values = np.full(len(names), np.nan)
    percent = np.zeros(len(names), dtype=bool)
    answer = np.zeros(len(names), dtype=bool)
    faults: dict[Fault, Mask] = {}
    for code, cell in _cells(column, missing).items():
        values[code] = cell.readings[mark]
        percent[code] = cell.unit == "%"
        answer[code] = cell.is_answer
        if cell.fault:
            if cell.fault not in faults:
                faults[cell.fault] = np.zeros(len(names), dtype=bool)
            faults[cell.fault][code] = True
    by_row = {fault: found[codes] for fault, found in faults.items()}
    return Numbers(values[codes], percent[codes], answer[codes], by_row)


def _check_one_unit(cells: dict[int, Cell], column: Column, table: Table) -> None:
    units = {cell.unit: n for n, cell in reversed(cells.items()) if cell.unit not in ("", "%")}
    if len(units) > 1:
        raise NotNumbers(
            tr(
                "{cell} and {other!r} ({where}) are in different units. Write the whole column "
                "one way.",
                **_clash(sorted(units.values()), column, table),
            )
        )


def _possible_marks(cells: dict[int, Cell], column: Column, table: Table) -> tuple[str, ...]:
    against = {m: [n for n, cell in cells.items() if m not in cell.readings] for m in MARKS}
    if all(against.values()):
        raise NotNumbers(
            tr(
                "{cell} and {other!r} ({where}) use different decimal marks. Write the whole "
                "column one way.",
                **_clash(sorted(codes[0] for codes in against.values()), column, table),
            )
        )
    return tuple(mark for mark in MARKS if not against[mark])


def _clash(codes: list[int], column: Column, table: Table) -> dict[str, str]:
    """The fields of a message about the first two of some texts, which disagree."""
    one, other = map(column.written.first_row, codes[:2])
    return {
        "cell": table.about(other, column),
        "other": column.cell(one),
        "where": table.position([one]),
    }


def _not_a_number(column: Column, table: Table, row: int, share: float) -> NotNumbers:
    message = tr(
        "{cell} is not a finite number. Correct it or, if it stands for no value, say so with "
        "{hint}.",
        cell=table.about(row, column),
        hint=hint("missing", column.cell(row)),
    )
    return NotNumbers(message, share)
