"""Open whatever was given, by what it holds rather than by its extension."""

import gzip
import io
import math
import os
import struct
import zlib
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, Protocol, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from rsi_seq.errors import RsiError
from rsi_seq.io.decoding import existing_file
from rsi_seq.io.read.columnar import Column, Table, as_text
from rsi_seq.io.read.formats.delimited import read_delimited
from rsi_seq.io.read.formats.faults import damaged
from rsi_seq.io.read.formats.markup import is_markup
from rsi_seq.io.read.formats.workbook import read_web_workbook, read_workbook
from rsi_seq.io.read.layout.headers import headers_of
from rsi_seq.io.read.settings import (
    MAX_BYTES,
    MAX_COLUMNS,
    MAX_TABLE_CELLS,
    Context,
    check_bytes,
    check_limit,
)
from rsi_seq.io.read.vocabulary import ANSWERS, MISSING
from rsi_seq.io.state.format import VERSION
from rsi_seq.language import tr
from rsi_seq.panel.columns import ORIGINAL
from rsi_seq.panel.contract import CELL, DUE_MONTHS


class ArrowStream(Protocol):
    """An Arrow table, a Polars frame, a DuckDB relation, or any other that speaks Arrow."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


One: TypeAlias = str | os.PathLike[str] | pd.DataFrame | xr.Dataset | ArrowStream
Source: TypeAlias = One | Iterable[One]
_HEAD = 1 << 20  # bytes by which a file's format is told


def open_sources(source: Source, context: Context) -> list[Table | xr.Dataset]:
    """The tables in a source. A Dataset is left as it is, since it may be a panel already."""
    is_one = isinstance(source, str | bytes | dict | io.IOBase | xr.Dataset) or _is_frame(source)
    items: list[Any] = list(source) if isinstance(source, Iterable) and not is_one else [source]
    if not items:
        raise RsiError(tr("There is nothing to read: the list of files is empty."))
    opened: list[Table | xr.Dataset] = []
    for number, item in enumerate(items, start=1):
        if isinstance(item, xr.Dataset):
            opened.append(item)
        elif isinstance(item, str | os.PathLike):
            opened += _open_file(os.fspath(item), context)
        elif _is_frame(item):
            name = f"DataFrame {number}" if items[1:] else "DataFrame"
            opened.append(from_frame(_as_pandas(item, name), name, context))
        else:
            raise RsiError(
                tr(
                    "Expected a path, a DataFrame, an Arrow table, a Dataset or a list of them, "
                    "but received {kind}.",
                    kind=type(item).__name__,
                )
            )
    return opened


def from_frame(frame: pd.DataFrame, name: str, context: Context) -> Table:
    """Rows are numbered from 0, as `iloc` does. A named index counts as columns."""
    check_limit(frame.shape[1], MAX_COLUMNS, tr("columns"), name, tr("Give it in long form."))
    index = [level for level in frame.index.names if level is not None and level not in frame]
    frame = frame.reset_index(index) if index else frame
    levels = [
        list(map(as_text, frame.columns.get_level_values(n))) for n in range(frame.columns.nlevels)
    ]
    columns = [
        replace(Column.of(header.name, frame.iloc[:, n]), parts=header.parts)
        for n, header in enumerate(headers_of(levels, context))
    ]
    return Table(name, columns, np.arange(len(frame)))


def as_table(item: Table | xr.Dataset, context: Context) -> Table:
    """A Dataset gets a row for each cell, with what a rulebook once computed undone."""
    if isinstance(item, Table):
        return item
    name = item.encoding.get("source", "Dataset")
    _check_cells(math.prod(item.sizes.values()) * len(item.data_vars), name)
    if not item.dims:
        raise RsiError(tr("{name} has no dimensions, so it is not a table.", name=name))
    own = {kept: key for key, kept in ORIGINAL.items() if kept in item}
    made = [*own.values(), "present", "appeared", "derived", DUE_MONTHS]
    unused = [dim for dim, size in item.sizes.items() if dim == "rule" and not size]
    frame = item.drop_dims(unused).to_dataframe()
    frame = frame[frame["present"] == 1] if "present" in frame else frame
    return from_frame(frame.drop(columns=made, errors="ignore").rename(columns=own), name, context)


def _is_frame(item: object) -> bool:
    # Polars and DuckDB are asked by type, as their objects take any attribute for a column.
    is_lazy = type(item).__name__ == "LazyFrame"
    is_stream = hasattr(type(item), "__arrow_c_stream__") and not isinstance(item, pd.Series)
    return isinstance(item, pd.DataFrame) or is_lazy or is_stream


def _as_pandas(item: Any, name: str) -> pd.DataFrame:
    if isinstance(item, pd.DataFrame):
        return item
    try:
        table = pa.table(item.collect() if type(item).__name__ == "LazyFrame" else item)
    except (pa.ArrowException, TypeError) as error:
        raise RsiError(tr("{name} is not a table ({error}).", name=name, error=error)) from None
    _check_cells(table.num_rows * table.num_columns, name)
    return _from_arrow(table)


def _from_arrow(table: pa.Table) -> pd.DataFrame:
    # pandas does not take Polars' categories, which are views of text under unsigned codes.
    plain = [
        pa.chunked_array(
            [c.dictionary.cast(pa.large_string()).take(c.indices) for c in column.chunks],
            pa.large_string(),
        )
        if pa.types.is_dictionary(column.type) and pa.types.is_string_view(column.type.value_type)
        else column
        for column in table.columns
    ]
    table = pa.table(plain, table.column_names, metadata=table.schema.metadata)
    return table.to_pandas(integer_object_nulls=True)


def _open_file(name: str, context: Context) -> list[Table | xr.Dataset]:
    if name.rstrip("/\\").lower().endswith(".zarr"):
        raise RsiError(
            tr(
                "'{name}' is a Zarr store. Open a panel with open_panel, a state with load.",
                name=name,
            )
        )
    path = existing_file(name)
    check_bytes(path.stat().st_size, name)
    with path.open("rb") as file:
        found = _open_stream(file if file.seekable() else io.BytesIO(file.read()), name, context)
    stem = Path(path.name.removesuffix(".gz")).stem
    return [replace(t, titles=(*t.titles, stem)) if isinstance(t, Table) else t for t in found]


def _open_stream(file: BinaryIO, name: str, context: Context) -> list[Table] | list[xr.Dataset]:
    head = file.read(_HEAD)
    file.seek(0)
    if head.startswith(b"\x1f\x8b"):
        return _open_stream(io.BytesIO(_unpacked(file, name)), name, context)
    if head.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        return [_read_netcdf(file.read(), name)]
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_workbook(file.read(), name, context)
    if head.startswith(b"PAR1"):
        return [from_frame(_read_parquet(file, name), name, context)]
    # Before its version 13, Stata's file starts with the format's number and the byte order.
    if head.startswith(b"<stata_dta>") or (
        head[1:4] in (b"\1\1\0", b"\2\1\0") and 102 <= head[0] <= 115
    ):
        return [from_frame(_read_stata(file, name, context), name, context)]
    if head.startswith((b"$FL2", b"$FL3")):
        return [from_frame(_read_spss(file, name, context), name, context)]
    if is_markup(head):
        return read_web_workbook(file.read(), name, context)
    return [read_delimited(file, name, context)]


def _unpacked(file: BinaryIO, name: str) -> bytes:
    try:
        # Measured first, since seeking holds nothing in memory.
        check_bytes(gzip.GzipFile(fileobj=file).seek(MAX_BYTES + 1), name)
        file.seek(0)
        return gzip.decompress(file.read())
    except (OSError, EOFError, zlib.error) as error:
        raise damaged(name, "gzip", error) from None


def _read_parquet(file: BinaryIO, name: str) -> pd.DataFrame:
    import pyarrow.parquet

    try:
        parquet = pyarrow.parquet.ParquetFile(pa.BufferReader(file.read()))
        _check_cells(parquet.metadata.num_rows * parquet.metadata.num_columns, name)
        return _from_arrow(parquet.read())
    except (pa.ArrowException, OSError) as error:
        raise damaged(name, "Parquet", error) from None


def _read_stata(file: BinaryIO, name: str, context: Context) -> pd.DataFrame:
    from pandas.io.stata import StataReader

    data = file.read()
    try:
        codes = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
        with StataReader(io.BytesIO(data), convert_dates=False, order_categoricals=False) as reader:
            labelled = reader.read() if reader.value_labels() else codes
    except (ValueError, struct.error, EOFError, IndexError, KeyError) as error:
        raise damaged(name, "Stata", error) from None
    for header in codes.select_dtypes("float32"):
        # Stata's default type has seven digits, in which 0.98 would be 0.9800000190734863.
        codes[header] = codes[header].to_numpy().astype(str).astype(float)
    return _with_labels(codes, labelled, context)


def _read_spss(file: Any, name: str, context: Context) -> pd.DataFrame:
    try:
        import pyreadstat
    except ImportError:
        raise RsiError(
            tr(
                "{name} is an SPSS file. To read it, run in the checkout: pip install '.[spss]'",
                name=name,
            )
        ) from None
    try:
        codes, about = pyreadstat.read_sav(file, encoding=context.options.encoding)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        raise damaged(name, "SPSS", error) from None
    return _with_labels(
        codes, pyreadstat.set_value_labels(codes, about, formats_as_category=True), context
    )


def _with_labels(codes: pd.DataFrame, labelled: pd.DataFrame, context: Context) -> pd.DataFrame:
    """A coded column by its labels, but a signal by its codes, whatever they are called."""
    for header, labels in labelled.select_dtypes("category").items():
        words = {str(label).casefold() for label in labels.dropna()}
        is_value = context.role_of(str(header)) not in (*CELL, None) or context.rule_named(
            str(header)
        )
        if not is_value or words <= {*ANSWERS, *MISSING}:
            codes[header] = labels.astype(object)
        else:
            codes[header] = codes[header].mask(labels.astype(str).str.casefold().isin(MISSING))
    return codes


def _read_netcdf(data: bytes, name: str) -> xr.Dataset:
    from rsi_seq.io.state.netcdf_file import LIBRARY

    try:
        # From memory, since the C library mistakes accented paths on Windows.
        with LIBRARY, xr.open_dataset(memoryview(data), engine="netcdf4") as dataset:  # type: ignore[arg-type]
            if VERSION in dataset.attrs:
                raise RsiError(
                    tr("{name} is a saved state, not a table. Open it with load.", name=name)
                )
            _check_cells(max((v.size for v in dataset.variables.values()), default=0), name)
            dataset = dataset.load().drop_encoding()
    except (OSError, RuntimeError) as error:
        raise damaged(name, "NetCDF", error) from None
    dataset.encoding["source"] = name
    return dataset


def _check_cells(count: int, name: str) -> None:
    advice = tr("Split it, or open it from Zarr with open_panel.")
    check_limit(count, MAX_TABLE_CELLS, tr("cells"), name, advice)
