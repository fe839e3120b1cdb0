"""Write tables for people and for other programs."""

import csv
import datetime
import math
import numbers
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.errors import RsiError, listing
from rsi_seq.io.atomic import StrPath, replacing
from rsi_seq.io.csv_file import write_csv
from rsi_seq.io.decoding import decode
from rsi_seq.language import localised, tr, translatable
from rsi_seq.panel.contract import DUE_MONTHS
from rsi_seq.progress import working

XLSX_ROWS = 1_048_575
XLSX_COLUMNS = 16_384
XLSX_CHARACTERS = 32_767
_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")
_XLSX_DIGITS = 15  # Excel rounds any further ones


@localised
@working(translatable("Writing"))
def write_table(
    table: pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray,
    path: StrPath,
    *,
    french: bool = False,
    excel: bool = False,
    language: str | None = None,
) -> None:
    """Write a table as .csv, .tsv, .xlsx or .parquet, whole or not at all.

    Text stays text: a spreadsheet never runs it as a formula. In .xlsx, a column with an integer
    of more than 15 digits is written as text, since Excel would round it.

    Args:
        table: A named index, or a Dataset's coordinates, become the first columns.
        path: The file to write. Its extension gives the format.
        french: Write the CSV that French Excel expects: semicolons, decimal commas and a
            byte-order mark.
        excel: Write the CSV that English Excel expects: commas, and the byte-order mark without
            which it garbles accents.
        language: The language of messages, such as "fr".

    Raises:
        RsiError: The format is unknown or cannot hold the table, the disk refuses the file, or
            `path` is a state. Also if `path` was read as an input and the table lacks some of its
            columns, so that it cannot be a corrected copy.

    Example:
        >>> import rsi_seq as rsi
        >>> returns = rsi.simulate_returns(entities=20)
        >>> rsi.write_table(returns, "returns.csv", excel=True)
    """
    suffix = Path(path).suffix.lower()
    if suffix not in _SUFFIXES:
        raise RsiError(
            tr(
                "Cannot tell the format of '{path}'. End its name in {endings}.",
                path=path,
                endings=listing(_SUFFIXES),
            )
        )
    frame = as_frame(table)
    if suffix == ".xlsx":
        check_fits_a_sheet(frame, path)
    with replacing(path, lambda old: _keeps_columns(frame, old, suffix)) as draft:
        if suffix == ".xlsx":
            with workbook(draft) as book:
                add_sheet(book, frame)
        elif suffix == ".parquet":
            _write_parquet(frame, draft)
        else:
            separator = "\t" if suffix == ".tsv" else ";" if french else ","
            write_csv(frame, draft, separator, french=french, excel=excel or french)


def _keeps_columns(frame: pd.DataFrame, old: Path, suffix: str) -> bool:
    """Whether `frame` has every column of the table in the file `old`."""
    try:
        if suffix == ".xlsx":
            headers = pd.read_excel(old, nrows=0, engine="calamine").columns
        elif suffix == ".parquet":
            headers = pd.read_parquet(old).columns
        else:
            with old.open("rb") as file:
                line = decode(file.readline(), old.name, "")[0].strip()
            headers = next(csv.reader([line], delimiter=max(",;\t|", key=line.count)))
    except Exception:  # each reader has errors of its own, and none shows a corrected copy
        return False
    return set(map(str, headers)) <= set(frame.columns)


def as_frame(table: Any) -> pd.DataFrame:
    """Any table as a frame whose headers are text, with a named index as its first columns."""
    if isinstance(table, xr.DataArray):
        table = table.to_dataset(name=table.name or "value")
    if isinstance(table, xr.Dataset):
        table = table.drop_vars(DUE_MONTHS, errors="ignore")  # the reader's mark, not data
        table = (
            table.to_dataframe()
            if table.dims
            else table.expand_dims("row").to_dataframe().reset_index(drop=True)
        )
    if isinstance(table, pd.Series):
        table = table.to_frame(table.name or "value")
    if not isinstance(table, pd.DataFrame):
        raise RsiError(
            tr("Expected a DataFrame or a Dataset, but received {kind}.", kind=type(table).__name__)
        )
    names = [name for name in table.index.names if name is not None and name not in table.columns]
    labelled = table.index.names == [None] and table.index.inferred_type == "string"
    frame = table.reset_index(names or None, drop=not (names or labelled))
    return frame.set_axis([_header(name) for name in frame.columns], axis="columns")


def _header(name: object) -> str:
    return " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)


def _write_parquet(frame: pd.DataFrame, path: Path) -> None:
    if not frame.columns.is_unique:
        repeated = listing(frame.columns[frame.columns.duplicated()])
        raise RsiError(
            tr("Parquet needs distinct column names, but {names} is repeated.", names=repeated)
        )
    mixed = {
        name: "string"
        for name, column in frame.items()
        if pd.api.types.infer_dtype(column) in ("mixed", "mixed-integer")
    }
    frame.astype(mixed).to_parquet(path, index=False)


def check_fits_a_sheet(frame: pd.DataFrame, path: StrPath) -> None:
    rows, columns = frame.shape
    if rows > XLSX_ROWS or columns > XLSX_COLUMNS:
        raise RsiError(
            tr(
                "'{path}' would have {rows:,} rows of {columns:,} columns, and a sheet holds "
                "{most_rows:,} of {most_columns:,}. Write .csv or .parquet instead.",
                path=path,
                rows=rows,
                columns=columns,
                most_rows=XLSX_ROWS,
                most_columns=XLSX_COLUMNS,
            )
        )


@contextmanager
def workbook(path: Path) -> Iterator[Any]:
    """An XlsxWriter workbook, which is saved when the block ends."""
    import xlsxwriter
    from xlsxwriter.exceptions import FileCreateError

    settings = {"default_date_format": "yyyy-mm-dd", "remove_timezone": True}
    try:
        with xlsxwriter.Workbook(path, settings) as book:
            yield book
    except FileCreateError as error:
        raise error.args[0] from None  # the OSError that it wraps


def add_sheet(book: Any, frame: pd.DataFrame, title: str | None = None) -> None:
    """Add a sheet that holds a table under its headers."""
    sheet = book.add_worksheet(title)
    bold = book.add_format({"bold": True})
    for position, (name, column) in enumerate(frame.items()):
        _write_text(sheet, 0, position, str(name), bold)
        for row, value in enumerate(exact(column), start=1):
            write_cell(sheet, row, position, value)
    sheet.freeze_panes(1, 0)
    sheet.autofit()


def exact(column: pd.Series) -> list[Any]:
    """The cells, with all integers as text if Excel would round one, so that they sort alike."""
    cells = column.astype(object).tolist()
    if any(_is_integer(cell) and abs(int(cell)) >= 10**_XLSX_DIGITS for cell in cells):
        return [str(cell) if _is_integer(cell) else cell for cell in cells]
    return cells


def _is_integer(cell: object) -> bool:
    return isinstance(cell, int | np.integer) and not isinstance(cell, bool)


def write_cell(sheet: Any, row: int, column: int, value: Any, *style: Any) -> None:
    """Each type by its own call, since the general one would turn text into formulas and links."""
    if pd.isna(value) is True or (isinstance(value, str) and not value):
        sheet.write_blank(row, column, None, *style)
    elif isinstance(value, bool | np.bool_):
        sheet.write_boolean(row, column, bool(value), *style)
    elif isinstance(value, numbers.Real) and math.isfinite(value):
        sheet.write_number(row, column, value, *style)
    elif isinstance(value, datetime.date):
        sheet.write_datetime(row, column, value, *style)
    elif len(text := str(value)) <= XLSX_CHARACTERS:
        _write_text(sheet, row, column, text, *style)
    else:
        raise RsiError(
            tr(
                "Row {row} has a text of {length:,} characters, and a cell holds {most:,}. Write "
                ".csv or .parquet instead.",
                row=row,
                length=len(text),
                most=XLSX_CHARACTERS,
            )
        )


def _write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would take it for the workbook's own XML. In pieces, it is escaped.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], *style)
    else:
        sheet.write_string(row, column, text, *style)
