"""Open whatever was given, by what it holds rather than by its extension."""

import gzip
import io
import math
import os
import zlib
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from rsi_seq.errors import RsiError
from rsi_seq.io.decoding import existing_file
from rsi_seq.io.read.columnar import Column, Table, as_text
from rsi_seq.io.read.formats.delimited import read_delimited
from rsi_seq.io.read.formats.workbook import read_workbook
from rsi_seq.io.read.layout.headers import Expectations, header_names
from rsi_seq.io.read.settings import MAX_BYTES, MAX_TABLE_CELLS, check_bytes, check_limit
from rsi_seq.io.state.format import VERSION
from rsi_seq.panel.columns import ORIGINAL

One: TypeAlias = str | os.PathLike[str] | pd.DataFrame | xr.Dataset
Source: TypeAlias = One | Iterable[One]
_SMALLER = "Split it, or open it from Zarr with open_panel."


def open_sources(source: Source, expected: Expectations) -> list[Table | xr.Dataset]:
    """The tables in a source. A Dataset is left as it is, since it may be a panel already."""
    is_one = isinstance(source, str | bytes | dict | io.IOBase | pd.DataFrame | xr.Dataset)
    items: list[Any] = list(source) if isinstance(source, Iterable) and not is_one else [source]
    if not items:
        raise RsiError("There is nothing to read: the list of files is empty.")
    opened: list[Table | xr.Dataset] = []
    for number, item in enumerate(items, start=1):
        if isinstance(item, pd.DataFrame):
            opened.append(from_frame(item, f"DataFrame {number}" if items[1:] else "DataFrame"))
        elif isinstance(item, xr.Dataset):
            opened.append(item)
        elif isinstance(item, str | os.PathLike):
            opened += _open_file(os.fspath(item), expected)
        else:
            raise RsiError(
                "Expected a path, a DataFrame, a Dataset or a list of them, but received "
                f"{type(item).__name__}."
            )
    return opened


def from_frame(frame: pd.DataFrame, name: str) -> Table:
    """Rows are numbered from 0, as `iloc` does. A named index counts as columns."""
    index = [level for level in frame.index.names if level is not None and level not in frame]
    frame = frame.reset_index(index) if index else frame
    headers = header_names([as_text(header) for header in frame.columns], name)
    columns = [Column.of(header, frame.iloc[:, n]) for n, header in enumerate(headers)]
    return Table(name, columns, np.arange(len(frame)))


def from_dataset(dataset: xr.Dataset) -> Table:
    """A row for each cell, with what a rulebook once computed undone."""
    name = dataset.encoding.get("source", "Dataset")
    _check_cells(math.prod(dataset.sizes.values()) * len(dataset.data_vars), name)
    if not dataset.dims:
        raise RsiError(f"{name} has no dimensions, so it is not a table.")
    own = {kept: key for key, kept in ORIGINAL.items() if kept in dataset}
    made = [*own.values(), "present", "appeared", "derived"]
    unused = [dim for dim, size in dataset.sizes.items() if dim == "rule" and not size]
    frame = dataset.drop_dims(unused).to_dataframe()
    frame = frame[frame["present"] == 1] if "present" in frame else frame
    return from_frame(frame.drop(columns=made, errors="ignore").rename(columns=own), name)


def _open_file(name: str, expected: Expectations) -> list[Table | xr.Dataset]:
    if name.rstrip("/\\").lower().endswith(".zarr"):
        raise RsiError(
            f"'{name}' is a Zarr store. Open a panel with open_panel, a state with load."
        )
    path = existing_file(name)
    check_bytes(path.stat().st_size, name)
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        data = _unpacked(data, name)
    if data.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        return [_read_netcdf(data, name)]
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        tables = read_workbook(data, name, expected)
    elif data.startswith(b"PAR1"):
        tables = [from_frame(_read_parquet(data, name), name)]
    else:
        tables = [read_delimited(data, name, expected)]
    stem = Path(path.name.removesuffix(".gz")).stem
    return [replace(table, titles=(*table.titles, stem)) for table in tables]


def _unpacked(data: bytes, name: str) -> bytes:
    try:
        # Measured first, since seeking holds nothing in memory.
        check_bytes(gzip.GzipFile(fileobj=io.BytesIO(data)).seek(MAX_BYTES + 1), name)
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise _damaged(name, "gzip", error) from None


def _read_parquet(data: bytes, name: str) -> pd.DataFrame:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        _check_cells(file.metadata.num_rows * file.metadata.num_columns, name)
        return file.read().to_pandas(integer_object_nulls=True)
    except (pa.ArrowException, OSError) as error:
        raise _damaged(name, "Parquet", error) from None


def _read_netcdf(data: bytes, name: str) -> xr.Dataset:
    from rsi_seq.io.state.netcdf_file import LIBRARY

    try:
        # From memory, since the C library mistakes accented paths on Windows.
        with LIBRARY, xr.open_dataset(memoryview(data), engine="netcdf4") as dataset:  # type: ignore[arg-type]
            if VERSION in dataset.attrs:
                raise RsiError(f"{name} is a saved state, not a table. Open it with load.")
            _check_cells(max((v.size for v in dataset.variables.values()), default=0), name)
            dataset = dataset.load().drop_encoding()
    except (OSError, RuntimeError) as error:
        raise _damaged(name, "NetCDF", error) from None
    dataset.encoding["source"] = name
    return dataset


def _check_cells(count: int, name: str) -> None:
    check_limit(count, MAX_TABLE_CELLS, "cells", name, _SMALLER)


def _damaged(name: str, kind: str, error: Exception) -> RsiError:
    return RsiError(f"{name} is a damaged {kind} file ({error}). Export it again.")
