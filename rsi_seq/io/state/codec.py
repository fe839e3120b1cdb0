"""Take a Dataset apart into what any file can hold, and put it together again."""

import math
import re
import zlib
from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.io.state.format import DESCRIPTION, REVISION, VERSION, Attrs
from rsi_seq.io.state.packing import (
    NOTE,
    Field,
    UnsavableTypeError,
    dumps,
    is_writable,
    read_note,
    storage_of,
    time_attrs,
)
from rsi_seq.panel.columns import variable_of

# Valid in NetCDF, and as a folder's name on every system.
_SAFE_NAME = re.compile(r"(?!(con|prn|aux|nul|com\d|lpt\d)$)[a-z]\w{0,63}", re.ASCII | re.I)
# Attributes that xarray, HDF5 or the store itself would act on.
_RESERVED = re.compile(
    r"coordinates|dtype|scale_factor|add_offset|missing_value"
    rf"|{NOTE}|{VERSION}|{REVISION}|{DESCRIPTION}|NAME|CLASS|(DIMENSION|REFERENCE)_LIST"
)


class Parts(NamedTuple):
    """A Dataset as a file sees it. The arrays, NumPy or Dask, are not packed."""

    attrs: Attrs
    arrays: list[tuple[Field, Any]]

    @property
    def fields(self) -> list[Field]:
        return [field for field, _ in self.arrays]

    @property
    def sizes(self) -> dict[str, int]:
        return {d: n for f, data in self.arrays for d, n in zip(f.dims, data.shape, strict=True)}


def take_apart(dataset: xr.Dataset) -> Parts:
    """With names and attributes that any file accepts, and notes that restore the rest."""
    keys = _keys({*dataset.variables, *dataset.dims})
    arrays = []
    for name, variable in dataset.variables.items():
        try:
            arrays.append(_describe(name, variable, keys))
        except UnsavableTypeError as error:
            raise error.in_variable(name) from None
    attrs = _written_attrs(dataset.attrs, {})
    if coordinates := [keys[name] for name in dataset.coords if name not in dataset.dims]:
        attrs["coordinates"] = " ".join(coordinates)
    return Parts(attrs, arrays)


def put_together(parts: Parts) -> xr.Dataset:
    """The inverse of `take_apart`."""
    variables = {}
    coordinates = []
    all_attrs = [parts.attrs, *(field.attrs for field in parts.fields)]
    marked = {key for attrs in all_attrs for key in attrs.get("coordinates", "").split()}
    for field, data in parts.arrays:
        note = field.note
        name = note.get("name", field.key)
        dims = note.get("dims", field.dims)
        attrs = note["attrs"] if field.dtype.kind in "Mm" else _read_attrs(field.attrs)
        variables[name] = variable_of(dims, _to_pandas(data, note), attrs)
        if field.key in marked:
            coordinates.append(name)
    return xr.Dataset(variables, attrs=_read_attrs(parts.attrs)).set_coords(coordinates)


def _keys(names: set[Hashable]) -> dict[Hashable, str]:
    """Names for the file, which differ even where case is ignored."""
    spellings = Counter(str(name).lower() for name in names)
    keys = {}
    for name in names:
        text = str(name)
        if _is_safe(name) and (text.islower() or spellings[text.lower()] == 1):
            keys[name] = text
        else:
            words = "_".join(re.findall("[A-Za-z0-9]+", text))[:40]
            keys[name] = f"x_{words}_{zlib.crc32(dumps(name).encode()):08x}"
    return keys


def _describe(
    name: Hashable, variable: xr.Variable, keys: Mapping[Hashable, str]
) -> tuple[Field, Any]:
    data, note = _from_pandas(variable)
    dims = tuple(keys[dim] for dim in variable.dims)
    storage = storage_of(data.dtype)
    if keys[name] != name:
        note["name"] = name
    if dims != variable.dims:
        note["dims"] = list(variable.dims)
    if data.dtype.name not in (storage, "object"):
        note["dtype"] = "T" if data.dtype.kind == "T" else data.dtype.str
    attrs = _written_attrs(variable.attrs, note)
    if data.dtype.kind in "Mm":
        attrs |= time_attrs(data.dtype) | {NOTE: dumps(note | {"attrs": variable.attrs})}
    return Field(keys[name], dims, storage, attrs), data


def _from_pandas(variable: xr.Variable) -> tuple[Any, Attrs]:
    """Categories, nullable numbers, periods and zoned times as a NumPy array and a note."""
    if isinstance(variable.dtype, np.dtype):
        return variable.data, {}
    array = pd.array(variable.data)
    note: Attrs = {"pandas": str(array.dtype)}
    if isinstance(array, pd.Categorical):
        note |= {"categories": array.categories.tolist(), "ordered": array.ordered}
    if array.dtype.kind in "biuf":
        floats = array.to_numpy(np.float64, na_value=np.nan)
        if not (np.abs(floats) >= 2**53).any():
            return floats, note
    return np.asarray(array.astype(object)), note


def _to_pandas(data: Any, note: Attrs) -> Any:
    if "categories" in note:
        return pd.Categorical(np.asarray(data), note["categories"], note["ordered"])
    if "pandas" not in note:
        return data
    array = pd.array(np.asarray(data), dtype=note["pandas"])
    # xarray keeps a time zone only in an index.
    return pd.Index(array) if array.dtype.kind == "M" else array


def _written_attrs(attrs: Mapping[Any, Any], note: Attrs) -> Attrs:
    """Plain attributes as they are, and the others inside the note."""
    plain = {key: value for key, value in attrs.items() if _is_plain(key, value)}
    others = {key: value for key, value in attrs.items() if key not in plain}
    for key, value in others.items():
        try:
            dumps(value)
        except UnsavableTypeError as error:
            raise error.in_attribute(key) from None
    note = note | {"attrs": others} if others else note
    return plain | {NOTE: dumps(note)} if note else plain


def _read_attrs(attrs: Attrs) -> Attrs:
    own = {k: v for k, v in attrs.items() if not (k.startswith("_") or _RESERVED.fullmatch(k))}
    return own | read_note(attrs).get("attrs", {})


def _is_plain(key: object, value: object) -> bool:
    if not _is_safe(key) or _RESERVED.fullmatch(str(key)):
        return False
    if isinstance(value, str):
        return is_writable(value) and not (key == "units" and "since" in value)
    if isinstance(value, float):
        return math.isfinite(value)
    return type(value) is int and abs(value) < 2**63


def _is_safe(name: object) -> bool:
    return isinstance(name, str) and bool(_SAFE_NAME.fullmatch(name))
