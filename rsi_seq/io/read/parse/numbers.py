"""Text as numbers, under one convention for a whole column."""

import contextlib
import re
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rsi_seq.errors import RsiError
from rsi_seq.io.read.buffers import holds, initials_of, lengths_of, with_nulls
from rsi_seq.io.read.columnar import Column, Table, in_threads
from rsi_seq.io.read.parse.notations import MARKS, SUPPRESSED, Cell, proven_marks, read_cell
from rsi_seq.io.read.settings import Options, hint, hints
from rsi_seq.io.read.vocabulary import MISSING, SPREADSHEET_ERROR, clean
from rsi_seq.language import tr, translatable

LARGEST_RATIO = 1.5  # more than this is an outlier when rare, and another unit when usual
_ERROR = translatable("{cell} is a spreadsheet's error. It and any like it are read as empty.")
_SAMPLE = 1_000  # cells by which a column is first judged
_NO_VALUE = sorted({form(word) for word in MISSING for form in (str, str.upper, str.title)})
# What a number would lose: the zeros of 007, a sixteenth digit, the + of a phone number.
_CODE = r'^\s*(0[0-9]+|[0-9]{16,}|\+[0-9]{10,}|="[0-9]+")\s*$'


class NotNumbers(RsiError):
    """A column holds something else. `share` of its distinct values are numbers all the same."""

    def __init__(self, message: str, share: float = 1.0) -> None:
        super().__init__(message)
        self.share = share


class Numbers(NamedTuple):
    """The values, with the cells that had a percent sign and those that said yes or no."""

    values: NDArray[np.float64]
    percent: NDArray[np.bool_]
    answer: NDArray[np.bool_]
    remarks: Mapping[str, str] = MappingProxyType({})  # warnings by kind, for the caller to issue
    marked: float = 0.0  # the share of distinct cells that had a flag or were a bound


def read_numbers(column: Column, table: Table, options: Options) -> Numbers:
    is_typed = column.numbers is not None and not column.has_text
    values = column.numbers if is_typed else _plain(column.text, options)
    if values is None:
        numbers = _varied(column, table, options)
    else:
        numbers = Numbers(values, none := np.broadcast_to(False, len(values)), none)
    values = numbers.values
    if column.numbers is not None and not is_typed:
        values = np.where(np.isnan(column.numbers), values, column.numbers)
    if stand_ins := [float(w) for w in options.missing if re.fullmatch(r"-?\d+(\.\d+)?", w)]:
        values = np.where(np.isin(values, stand_ins), np.nan, values)
    if (infinite := np.isinf(values)).any():
        raise _not_a_number(column, table, int(infinite.argmax()), 1.0)
    return numbers._replace(values=values)


def is_code(column: Column) -> bool:
    """Whether a column has cells that would lose something as numbers."""
    if not column.has_text:
        return False
    # Only a cell that is long, or starts with 0, +, = or a space, is worth the search.
    text = column.text
    lengths, initials = lengths_of(text), initials_of(text)
    odd = (lengths > 15) | ((lengths > 1) & ((initials <= ord("0")) | (initials == ord("="))))
    return bool(odd.any() and pc.any(pc.match_substring_regex(text.filter(odd), _CODE)).as_py())


def sample(column: Column) -> list[Cell] | None:
    """Some of a column's numbers, if most of it is numbers: a slip is for the reading to report."""
    if is_code(column):
        return None
    texts = map(column.cell, range(0, len(column.text), len(column.text) // _SAMPLE + 1))
    cells = [read_cell(text) for text in texts if text.casefold() not in MISSING]
    numbers = [cell for cell in cells if cell.readings]
    return numbers if 2 * len(numbers) >= len(cells) else None


def mostly_within(cells: list[Cell], top: float) -> bool:
    """Whether most of some numbers, zeros aside, lie between 0 and `top`."""
    values = [min(cell.readings.values()) for cell in cells]
    telling = list(filter(None, values)) or values
    return bool(telling) and 2 * sum(0 <= value <= top for value in telling) >= len(telling)


def _plain(text: pa.ChunkedArray, options: Options) -> NDArray[np.float64] | None:
    """The fast way, for bare numbers whose first rows leave no doubt about the decimal mark."""
    no_value = pa.array([*_NO_VALUE, *options.missing])
    start = text[: 100 * _SAMPLE]
    marks = proven_marks(start.filter(pc.invert(pc.is_in(start, no_value)))[:_SAMPLE].to_pylist())

    def cast(part: pa.ChunkedArray) -> NDArray[np.float64]:
        part = pc.replace_substring(part, ",", ".") if "," in marks else part
        return part.cast(pa.float64()).to_numpy()

    def convert(part: pa.ChunkedArray) -> NDArray[np.float64]:
        if not options.missing:
            # Most files leave a gap empty, and looking up words takes as long as the cast.
            with contextlib.suppress(pa.ArrowInvalid):
                return cast(with_nulls(part))
        # Null in the mask gives null. if_else on the text itself garbles a slice in Arrow 19.
        kept = pc.if_else(pc.is_in(part, no_value), None, True)
        return cast(part.filter(kept, null_selection_behavior="emit_null"))

    # A comma that is not the mark fails the cast. A point would pass it.
    if len(marks) > 1 or ("." not in marks and holds(text, ".")):
        return None
    try:
        return np.concatenate(in_threads(convert, text))
    except pa.ArrowInvalid:
        return None


def _varied(column: Column, table: Table, options: Options) -> Numbers:
    """The slow way, which reads each distinct text."""
    written = column.written
    no_value = MISSING | {clean(word).casefold() for word in options.missing}
    cells = {
        n: Cell(dict.fromkeys(MARKS, np.nan), remark=_ERROR)
        if SPREADSHEET_ERROR.fullmatch(text.casefold())
        else read_cell(text)
        for n, text in enumerate(written.names)
        if text.casefold() not in no_value
    }
    typed = 0 if column.numbers is None else np.count_nonzero(~np.isnan(column.numbers))
    marked = sum(cell.remark not in ("", _ERROR) and bool(cell.readings) for cell in cells.values())
    if unread := [n for n, cell in cells.items() if not cell.readings]:
        share = 1 - (len(unread) + marked) / (len(cells) + typed)
        raise _not_a_number(column, table, written.first_row(unread[0]), share)
    firsts = {cell.remark: n for n, cell in reversed(cells.items()) if cell.remark}
    remarks = {
        kind: tr(kind, cell=table.about(written.first_row(n), column)) for kind, n in firsts.items()
    }
    share = marked / max(len(cells) + typed, 1)
    cells = {n: cell for n, cell in cells.items() if cell.remark not in (_ERROR, SUPPRESSED)}
    _check_one_unit(cells, column, table)
    mark = _mark(cells, column, table, options, remarks)
    found = np.tile([np.nan, 0, 0], (len(written.names), 1))
    for n, cell in cells.items():
        found[n] = cell.readings[mark], cell.unit == "%", cell.is_answer
    percent, answer = ((part == 1)[written.codes] for part in found.T[1:])
    return Numbers(found[written.codes, 0], percent, answer, remarks, share)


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


def _mark(
    cells: dict[int, Cell], column: Column, table: Table, options: Options, remarks: dict[str, str]
) -> str:
    """The decimal mark under which every cell is a number. A guess is added to `remarks`."""
    against = {m: [n for n, cell in cells.items() if m not in cell.readings] for m in MARKS}
    possible = [mark for mark in MARKS if not against[mark]]
    if not possible:
        raise NotNumbers(
            tr(
                "{cell} and {other!r} ({where}) use different decimal marks. Write the whole "
                "column one way.",
                **_clash(sorted(codes[0] for codes in against.values()), column, table),
            )
        )
    doubtful = next((n for n, cell in cells.items() if len({*cell.readings.values()}) > 1), None)
    if doubtful is None:
        return possible[0]
    cell, row = cells[doubtful], column.written.first_row(doubtful)
    if len(possible) > 1:
        return options.decimal or _mark_elsewhere(cell, row, column, table, remarks)
    [mark] = possible
    # Among ratios such as 0.5, '1,125' is more likely a slip than a thousand.
    sure = [abs(other.readings[mark]) for other in cells.values() if len(other.readings) == 1]
    if max(sure) < 2 and abs(cell.readings[mark]) >= 1000 and options.decimal != mark:
        raise RsiError(
            tr(
                "{cell} would be {value:g}, among fractions. Correct it or, if it is truly so "
                "large, confirm it with {hint}.",
                cell=table.about(row, column),
                value=cell.readings[mark],
                hint=hint("decimal", mark),
            )
        )
    return mark


def _mark_elsewhere(
    cell: Cell, row: int, column: Column, table: Table, remarks: dict[str, str]
) -> str:
    """Settle a column of numbers like 1.234 by what the rest of its table shows."""
    others = [other.text[:_SAMPLE].to_pylist() for other in table.columns if other is not column]
    marks = set().union(*(proven_marks(texts) for texts in others if _all_numbers(texts)))
    is_standard = table.dialect.get("separator") == "," and re.fullmatch(
        r"-?\d+\.\d+", column.cell(row)
    )
    if is_standard and "," not in marks:
        return "."
    about = table.about(row, column)
    if len(marks) != 1:
        raise RsiError(
            tr(
                "{cell} may be {point:.15g} or {comma:.15g}. Give the decimal mark with {hints}.",
                cell=about,
                point=cell.readings["."],
                comma=cell.readings[","],
                hints=hints("decimal", MARKS),
            )
        )
    [mark] = marks
    remarks[column.header] = tr(
        "{cell} is read as {value:.15g}, since other columns have the decimal mark {mark!r}. "
        "Confirm it with {hint}.",
        cell=about,
        value=cell.readings[mark],
        mark=mark,
        hint=hint("decimal", mark),
    )
    return mark


def _all_numbers(texts: list[str]) -> bool:
    cells = (clean(text) for text in texts)
    return all(cell.casefold() in MISSING or read_cell(cell).readings for cell in cells)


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
