"""Write a table as delimited text that a spreadsheet opens without running any of it."""

import numbers
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

# The signs that start a formula, in their full-width forms too, after any blanks.
_FORMULA = re.compile(r" *[\t\r]|[\s\0\ufeff]*[=+\-@＝＋－＠]")
# Every usual separator, since a spreadsheet may split at another one than the file's.
_NEEDS_QUOTES = re.compile(r'[,;\t"\r\n]')


def write_csv(
    frame: pd.DataFrame, path: Path, separator: str, *, french: bool, excel: bool
) -> None:
    """Write the headers and the cells of `frame`, without its index.

    `french` gives decimal commas, VRAI and FAUX. `excel` gives a byte-order mark and Windows' line
    ends. The rows are joined here because the `csv` module of some Python releases leaves a
    carriage return unquoted, and a spreadsheet would start a new row there.
    """
    end = "\r\n" if excel else "\n"
    columns = [_cells(column, french) for _, column in frame.items()]
    with path.open("w", encoding="utf-8-sig" if excel else "utf-8", newline="") as file:
        file.write(separator.join(map(_text, frame.columns)) + end)
        for row in zip(*columns, strict=True):
            # A row of one empty cell would be a blank line, which readers skip.
            file.write((separator.join(row) or '""') + end)


def _cells(column: pd.Series, french: bool) -> Iterator[str]:
    """Each cell as it stands in the file. A missing one is empty."""
    if column.dtype.kind == "f":
        values = column.to_numpy(na_value=np.nan)  # so that a float32 keeps its own few digits
    elif column.dtype.kind in "Mm":
        values = column.astype(str).to_numpy()  # with no time of day if no cell has one
    else:
        values = column.to_numpy(dtype=object)
    for value, is_missing in zip(values, column.isna().tolist(), strict=True):
        yield "" if is_missing else _cell(value, french)


def _cell(value: object, french: bool) -> str:
    """Whatever is not a number or a boolean is text, whatever the type of its column."""
    if isinstance(value, str):
        return _text(value)
    if isinstance(value, bool | np.bool_):
        return ("VRAI" if value else "FAUX") if french else str(value)
    if isinstance(value, float | numbers.Number):
        return str(value).replace(".", ",") if french else str(value)
    return _text(str(value))


def _text(text: str) -> str:
    """An apostrophe stops a spreadsheet from running text, and quotes keep it in one cell."""
    if _FORMULA.match(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
