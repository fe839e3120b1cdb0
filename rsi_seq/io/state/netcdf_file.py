"""A state as one NetCDF4 file."""

import contextlib
import mmap
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from rsi_seq.io.atomic import drafting
from rsi_seq.io.state.chars import from_chars, to_chars
from rsi_seq.io.state.codec import Parts
from rsi_seq.io.state.fields import TEXT, Field
from rsi_seq.io.state.format import Attrs, check_header, damaged, foreign
from rsi_seq.io.state.seal import add_seal, check_seal

LIBRARY = threading.Lock()  # the C library is not thread-safe
_SLAB = 1 << 20  # cells converted at a time, so that no large array is copied whole


def header(path: Path) -> Attrs | None:
    """The attributes of the state at `path`, or None if nothing is there yet."""
    if not path.exists() or (path.is_file() and not path.stat().st_size):
        return None
    with _opened(path) as file:
        return _attrs(file)


def read(path: Path) -> Parts:
    with _opened(path) as file:
        return Parts(_attrs(file), [_read_variable(v) for v in file.variables.values()])


def write(parts: Parts, path: Path) -> None:
    with drafting(path) as draft:
        with LIBRARY, _created(draft) as file:
            file.setncatts(parts.attrs)
            for dim, size in parts.sizes.items():
                file.createDimension(dim, size)
            for field, data in parts.arrays:
                _write_variable(file, field, data)
        add_seal(draft)


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[netCDF4.Dataset]:
    """Python opens the file, so any name works and the bytes checked are the bytes read."""
    if path.is_dir():
        raise foreign(path)
    with path.open("rb") as stream:
        check_seal(stream, path)
        image = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    with LIBRARY:
        try:
            with netCDF4.Dataset("state.nc", memory=image) as file:
                check_header(_attrs(file), path)
                yield file
        except (OSError, RuntimeError) as error:
            raise damaged(path, error) from None
        finally:
            with contextlib.suppress(BufferError):  # the library keeps an image it failed to open
                image.close()


@contextlib.contextmanager
def _created(path: Path) -> Iterator[netCDF4.Dataset]:
    # The C library mistakes some names, such as accented ones on Windows. Those files are built
    # in memory and written by Python.
    direct = str(path).isascii() and "\\" not in path.as_posix()
    try:
        file = netCDF4.Dataset(path if direct else "state.nc", "w", memory=None if direct else 1)
        try:
            yield file
        finally:
            image = file.close()
    except RuntimeError as error:
        raise OSError(str(error)) from None
    if not direct:
        path.write_bytes(image)


def _write_variable(file: netCDF4.Dataset, field: Field, data: np.ndarray) -> None:
    is_table = field.storage == TEXT and data.ndim > 1
    if is_table and (chars := to_chars(field.pack(data))) is not None:
        width = file.createDimension(f"_{field.key}_bytes", chars.shape[-1])
        text = _create(file, field, "S1", width.name)
        text.setncattr("_Encoding", "utf-8")
        text[...] = chars
        return
    variable = _create(file, field, {TEXT: str, "bool": "int8"}.get(field.storage, field.storage))
    if field.storage == "bool":
        variable.setncattr("dtype", "bool")  # NetCDF has no booleans; this is xarray's mark
    for slab in _slabs(data.shape):
        variable[slab] = field.pack(data[slab])


def _create(file: netCDF4.Dataset, field: Field, kind: Any, *more_dims: str) -> netCDF4.Variable:
    variable = file.createVariable(field.key, kind, field.dims + more_dims, fill_value=False)
    variable.setncatts(field.attrs)
    _turn_off_conversions(variable)
    return variable


def _read_variable(variable: netCDF4.Variable) -> tuple[Field, np.ndarray]:
    _turn_off_conversions(variable)
    attrs, is_chars = _attrs(variable), variable.dtype == "S1"
    storage = TEXT if is_chars or variable.dtype is str else variable.dtype.name
    storage = "bool" if attrs.get("dtype") == "bool" else storage
    ndim = variable.ndim - is_chars
    field = Field(variable.name, variable.dimensions[:ndim], storage, attrs)
    data = np.empty(variable.shape[:ndim], field.dtype)
    for slab in _slabs(data.shape):
        data[slab] = field.unpack(from_chars(variable[slab]) if is_chars else variable[slab])
    return field, data


def _turn_off_conversions(variable: netCDF4.Variable) -> None:
    variable.set_auto_maskandscale(False)
    variable.set_auto_chartostring(False)


def _slabs(shape: tuple[int, ...]) -> list[Any]:
    if not shape:
        return [...]
    if 0 in shape:
        return []
    rows = max(_SLAB // int(np.prod(shape[1:])), 1)
    return [slice(start, min(start + rows, shape[0])) for start in range(0, shape[0], rows)]


def _attrs(owner: netCDF4.Dataset | netCDF4.Variable) -> Attrs:
    attrs = {key: owner.getncattr(key) for key in owner.ncattrs()}
    return {key: v.item() if isinstance(v, np.generic) else v for key, v in attrs.items()}
