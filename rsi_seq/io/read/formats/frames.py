"""Tables whose headers and types are stated: data frames, Parquet, Stata, SPSS and NetCDF."""

import io
import math
import re
import struct
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from rsi_seq.errors import RsiError, warn
from rsi_seq.io.read.columnar import Column, Region, Table, arrow_may_use_threads, as_text
from rsi_seq.io.read.faults import Notes, damaged
from rsi_seq.io.read.settings import MAX_COLUMNS, MAX_TABLE_CELLS, check_limit, hint
from rsi_seq.io.read.vocabulary import MISSING
from rsi_seq.io.state.format import VERSION
from rsi_seq.language import tr
from rsi_seq.panel.columns import ORIGINAL, VISITED
from rsi_seq.panel.contract import DUE_MONTHS

_ICONV_NAMES = {
    "mac-roman": "macintosh",
    "mac-latin2": "mac-centraleurope",
    "utf-8-sig": "utf-8",
}

ValueLabels = Mapping[str, Mapping[Any, str]]  # of each coded column, the label of each code


@dataclass
class Frame:
    """A data frame. Rows are numbered from 0, as `iloc` does. A named index counts as columns."""

    name: str
    stem: str
    data: pd.DataFrame
    value_labels: ValueLabels = field(default_factory=dict)

    def __post_init__(self) -> None:
        advice = tr("Give it in long form.")
        check_limit(self.data.shape[1], MAX_COLUMNS, tr("columns"), self.name, advice)
        levels = self.data.index.names
        if index := [level for level in levels if level is not None and level not in self.data]:
            self.data = self.data.reset_index(index)

    def header_rows(self) -> list[list[str]]:
        names = self.data.columns
        return [list(map(as_text, names.get_level_values(n))) for n in range(names.nlevels)]

    def labels_used(self, position: int) -> set[str]:
        """The labels of the codes that a column holds. Empty if it is not coded."""
        labels = self.value_labels.get(self.data.columns[position], {})
        codes = self.data.iloc[:, position].dropna().unique() if labels else ()
        return {labels.get(code, as_text(code)) for code in codes}

    def table(self, region: Region, notes: Notes) -> Table:
        columns = [
            replace(
                Column.of(header.name, self._cells(n, n in region.labelled)), parts=header.parts
            )
            for n, header in enumerate(region.headers)
        ]
        titles = (self.stem,) if self.stem else ()
        return Table(region.name, columns, np.arange(len(self.data)), region, titles=titles)

    def _cells(self, position: int, by_label: bool) -> pd.Series:
        """A column, by its labels or by its codes. A code for no value is empty either way."""
        cells = self.data.iloc[:, position]
        labels = self.value_labels.get(self.data.columns[position])
        if not labels:
            return cells
        if by_label:
            return cells.map(labels).astype(object).where(cells.isin(list(labels)), cells)
        return cells.mask(cells.isin([c for c in labels if labels[c].casefold() in MISSING]))


def is_frame(item: object) -> bool:
    # Polars and DuckDB are asked by type, as their objects take any attribute for a column.
    is_lazy = type(item).__name__ == "LazyFrame"
    is_stream = hasattr(type(item), "__arrow_c_stream__") and not isinstance(item, pd.Series)
    return isinstance(item, pd.DataFrame) or is_lazy or is_stream


def as_pandas(item: Any, name: str) -> pd.DataFrame:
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
    return table.to_pandas(integer_object_nulls=True, use_threads=arrow_may_use_threads())


def from_dataset(dataset: xr.Dataset) -> Frame:
    """A row for each cell, with what a rulebook once computed undone."""
    name = dataset.encoding.get("source", "Dataset")
    _check_cells(math.prod(dataset.sizes.values()) * len(dataset.data_vars), name)
    if not dataset.dims:
        raise RsiError(tr("{name} has no dimensions, so it is not a table.", name=name))
    own = {kept: key for key, kept in ORIGINAL.items() if kept in dataset}
    made = [*own.values(), "present", "appeared", "derived", DUE_MONTHS, VISITED]
    unused = [dim for dim, size in dataset.sizes.items() if dim == "rule" and not size]
    frame = dataset.drop_dims(unused).to_dataframe()
    frame = frame[frame["present"] == 1] if "present" in frame else frame
    return Frame(name, "", frame.drop(columns=made, errors="ignore").rename(columns=own))


def read_parquet(data: bytes, name: str, stem: str) -> Frame:
    import pyarrow.parquet

    try:
        parquet = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        _check_cells(parquet.metadata.num_rows * parquet.metadata.num_columns, name)
        return Frame(name, stem, _from_arrow(parquet.read(use_threads=arrow_may_use_threads())))
    except (pa.ArrowException, OSError) as error:
        raise damaged(name, "Parquet", error) from None


def read_stata(data: bytes, name: str, stem: str) -> Frame:
    try:
        codes = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
        return Frame(name, stem, codes, _stata_labels(data, name))
    except (ValueError, struct.error, EOFError, IndexError, KeyError) as error:
        raise damaged(name, "Stata", error) from None


def _stata_labels(data: bytes, name: str) -> ValueLabels:
    """The labels of each coded column.

    pandas does not say which column has which set of labels. So it is asked to label each column
    in turn, which it refuses to do if the set has one label for two codes.
    """
    with pd.read_stata(io.BytesIO(data), iterator=True) as reader:
        sets = reader.value_labels()
    if not sets:
        return {}
    codes = pd.read_stata(io.BytesIO(data), convert_categoricals=False, convert_dates=False)
    found = {}
    for header, own in codes.select_dtypes("number").items():
        try:
            labels = pd.read_stata(io.BytesIO(data), convert_dates=False, columns=[header])[header]
        except ValueError:
            found[str(header)] = _set_with_repeats(str(header), own, sets, name)
            continue
        if labels.dtype == "category":
            pairs = pd.DataFrame({"code": own, "label": labels}).dropna().drop_duplicates().values
            found[str(header)] = {code: label for code, label in pairs if isinstance(label, str)}
    return found


def _set_with_repeats(header: str, codes: pd.Series, sets: Any, name: str) -> Mapping[Any, str]:
    """A column's set among those that repeat a label: the one of its name, or the one that fits."""
    repeating = {key: own for key, own in sets.items() if len({*own.values()}) < len(own)}
    if header in repeating:
        return repeating[header]
    fitting = [own for own in repeating.values() if codes.dropna().isin(list(own)).all()]
    candidates = fitting or list(repeating.values())
    if candidates and all(own == candidates[0] for own in candidates):
        return candidates[0]
    warn(
        tr(
            "{name}, column {header!r}: its labels cannot be told from another column's, so its "
            "codes are read. To read the labels, decode the column in Stata.",
            name=name,
            header=header,
        )
    )
    return {}


def read_spss(data: bytes, name: str, stem: str, encoding: str | None) -> Frame:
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
        codes, about = pyreadstat.read_sav(io.BytesIO(data), encoding=_iconv_name(encoding))
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        if not re.search(r"(?i)encod|decod|character set", str(error)):
            raise damaged(name, "SPSS", error) from None
        raise RsiError(
            tr(
                "{name} is not {encoding} text ({error}). Name its encoding with {hint}.",
                name=name,
                encoding=encoding or "UTF-8",
                error=error,
                hint=hint("encoding", "NAME"),
            )
        ) from None
    return Frame(name, stem, codes, about.variable_value_labels)


def _iconv_name(encoding: str | None) -> str | None:
    """SPSS files are decoded by iconv, which does not know all of Python's names."""
    if encoding is None:
        return None
    return _ICONV_NAMES.get(encoding, encoding.replace("_", "-").replace("iso8859", "iso-8859"))


def read_netcdf(data: bytes, name: str) -> xr.Dataset:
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
