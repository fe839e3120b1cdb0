"""Write tables for people and for other programs."""

import datetime
import math
import numbers
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.errors import RsiError, listing
from rsi_seq.io.atomic import StrPath, replacing

XLSX_ROWS, XLSX_COLUMNS, XLSX_CHARACTERS = 1_048_575, 16_384, 32_767
_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_ELSEWHERE = "Write .csv or .parquet instead."


def write_table(
    table: pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray,
    path: StrPath,
    *,
    french: bool = False,
) -> None:
    """Write a table as .csv, .tsv, .xlsx or .parquet, by the extension of `path`.

    A named index, or a Dataset's coordinates, become the first columns. `french` gives the CSV
    that French Excel expects: semicolons, decimal commas and a byte-order mark.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in _SUFFIXES:
        raise RsiError(f"Cannot tell the format of '{path}'. End its name in {listing(_SUFFIXES)}.")
    frame = _as_frame(table)
    if suffix == ".xlsx":
        _check_fits_a_sheet(frame, path)
    with replacing(path) as draft:
        if suffix == ".xlsx":
            _write_sheet(frame, draft)
        elif suffix == ".parquet":
            _write_parquet(frame, draft)
        else:
            _write_text(frame, draft, "\t" if suffix == ".tsv" else ";" if french else ",", french)


def _as_frame(table: Any) -> pd.DataFrame:
    if isinstance(table, xr.DataArray):
        table = table.to_dataset(name=table.name or "value")
    if isinstance(table, xr.Dataset):
        table = (
            table.to_dataframe()
            if table.dims
            else table.expand_dims("row").to_dataframe().reset_index(drop=True)
        )
    if isinstance(table, pd.Series):
        table = table.to_frame(table.name or "value")
    if not isinstance(table, pd.DataFrame):
        raise RsiError(f"Expected a DataFrame or a Dataset, but received {type(table).__name__}.")
    names = [name for name in table.index.names if name is not None and name not in table.columns]
    labelled = table.index.names == [None] and table.index.inferred_type == "string"
    frame = table.reset_index(names or None, drop=not (names or labelled))
    return frame.set_axis([_header(name) for name in frame.columns], axis="columns")


def _header(name: object) -> str:
    return " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)


def _write_text(frame: pd.DataFrame, path: Path, separator: str, french: bool) -> None:
    cells = frame.copy(deep=False)
    for position, (_, column) in enumerate(frame.items()):
        if column.dtype.kind == "O" or (french and column.dtype.kind == "b"):
            cells.isetitem(position, column.astype(object).map(lambda v: _text_cell(v, french)))
    cells.to_csv(
        path,
        sep=separator,
        decimal="," if french else ".",
        header=[_text_cell(name, french) for name in frame.columns],
        index=False,
        encoding="utf-8-sig" if french else "utf-8",
        lineterminator="\r\n" if french else "\n",
    )


def _text_cell(value: Any, french: bool) -> Any:
    """An apostrophe stops a spreadsheet from running text as a formula."""
    if isinstance(value, str):
        return "'" + value if value.lstrip(" ").startswith(_FORMULA_STARTS) else value
    if french and isinstance(value, bool | np.bool_):
        return "VRAI" if value else "FAUX"
    if french and isinstance(value, numbers.Number) and not pd.isna(value):
        return str(value).replace(".", ",")
    return value


def _write_parquet(frame: pd.DataFrame, path: Path) -> None:
    if not frame.columns.is_unique:
        repeated = listing(frame.columns[frame.columns.duplicated()])
        raise RsiError(f"Parquet needs distinct column names, but {repeated} is repeated.")
    mixed = {
        name: "string"
        for name, column in frame.items()
        if pd.api.types.infer_dtype(column) in ("mixed", "mixed-integer")
    }
    frame.astype(mixed).to_parquet(path, index=False)


def _check_fits_a_sheet(frame: pd.DataFrame, path: StrPath) -> None:
    rows, columns = frame.shape
    if rows > XLSX_ROWS or columns > XLSX_COLUMNS:
        raise RsiError(
            f"'{path}' would have {rows:,} rows of {columns:,} columns, and a sheet holds "
            f"{XLSX_ROWS:,} of {XLSX_COLUMNS:,}. {_ELSEWHERE}"
        )


def _write_sheet(frame: pd.DataFrame, path: Path) -> None:
    import xlsxwriter
    from xlsxwriter.exceptions import FileCreateError

    settings = {"default_date_format": "yyyy-mm-dd", "remove_timezone": True}
    try:
        with xlsxwriter.Workbook(path, settings) as book:
            sheet, bold = book.add_worksheet(), book.add_format({"bold": True})
            for position, (name, column) in enumerate(frame.items()):
                sheet.write_string(0, position, name, bold)
                for row, value in enumerate(column, start=1):
                    _write_cell(sheet, row, position, value)
            sheet.freeze_panes(1, 0)
            sheet.autofit()
    except FileCreateError as error:
        raise error.args[0] from None  # the OSError that it wraps


def _write_cell(sheet: Any, row: int, column: int, value: Any) -> None:
    """Each type by its own call, since the general one would turn text into formulas and links."""
    if pd.isna(value) is True or (isinstance(value, str) and not value):
        return
    if isinstance(value, bool | np.bool_):
        sheet.write_boolean(row, column, bool(value))
    elif isinstance(value, numbers.Real) and math.isfinite(value):
        sheet.write_number(row, column, value)
    elif isinstance(value, datetime.date):
        sheet.write_datetime(row, column, value)
    elif len(text := str(value)) <= XLSX_CHARACTERS:
        sheet.write_string(row, column, text)
    else:
        raise RsiError(
            f"Row {row} has a text of {len(text):,} characters, and a cell holds "
            f"{XLSX_CHARACTERS:,}. {_ELSEWHERE}"
        )
