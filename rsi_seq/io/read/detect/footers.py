"""The sources and notes that stand under a table."""

import re

import numpy as np

from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.columnar import Table
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect.headers import is_value
from rsi_seq.io.read.parse.spellings import is_calendar

_REMARK = re.compile(r"[^:]*\w ?: ")  # such as 'Coverage: large firms'
_SENTENCE = re.compile(r"(\S+ +){5}\S|(\S+ +){2}.*[a-z]{4}\.$")
_FULL = 3  # cells from which a row is data, unless it starts as a note does


def footer_rows(table: Table, context: Context) -> list[int]:
    """The rows of notes under the last row that has a value.

    An entity with no value may stand there too. So a row is a note only if it reads like one,
    or follows one.
    """
    counts = table.filled_counts()
    last = next((row for row in np.flatnonzero(counts)[::-1] if _is_data(table, row)), None)
    if last is None:
        return []
    notes: list[int] = []
    for row in (last + 1 + np.flatnonzero(counts[last + 1 :])).tolist():
        texts = table.texts(row)
        is_apart = not counts[last:row].all() or table.lines[row] - table.lines[last] > row - last
        continues = bool(notes) and not any(map(is_calendar, texts[:1]))
        is_note = continues or _starts_a_note(texts) or (is_apart and _is_prose(table, row, last))
        if is_note and not context.is_data(texts[0]):
            notes.append(row)
    return notes


def is_note(text: str) -> bool:
    """Whether a cell starts as a source or a footnote does."""
    return bool(vocabulary.NOTE.match(text) or vocabulary.NOTE.match(vocabulary.plain(text)))


def _is_data(table: Table, row: int) -> bool:
    texts = table.texts(row)
    if not texts:
        return False
    if any(map(is_value, texts[1:])):
        return not (is_note(texts[0]) and texts[0].endswith(":"))
    is_full = len(texts) >= _FULL or any(map(is_calendar, texts[1:]))
    return is_full and not _starts_a_note(texts)


def _starts_a_note(texts: list[str]) -> bool:
    is_remark = bool(_REMARK.match(texts[0])) if len(texts) == 1 else texts[0].endswith(":")
    return is_remark or is_note(texts[0])


def _is_prose(table: Table, row: int, last: int) -> bool:
    """Whether a row holds a sentence, or words where the last row of data has a value."""
    for column in table.columns:
        text = column.cell(row)
        above = column.cell(last)
        if _SENTENCE.match(text) or (text and above and is_value(above) and not is_value(text)):
            return True
    return False
