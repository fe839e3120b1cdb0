"""A state as one NetCDF4 file, with a checksum after its end, where other readers ignore it.

The C library can hang, crash or return wrong values on a damaged file, so it is never shown one.
"""

import contextlib
import mmap
import threading
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import netCDF4
import numpy as np
import pandas as pd
import pyarrow as pa

from rsi_seq.io.atomic import HDF5_SIGNATURE, drafting
from rsi_seq.io.state.codec import Parts
from rsi_seq.io.state.format import Attrs, check_header, damaged, foreign
from rsi_seq.io.state.packing import TEXT, Field
from rsi_seq.language import tr

LIBRARY = threading.Lock()  # the C library is not thread-safe
_SLAB = 1 << 20  # cells converted at a time, so that no large array is copied whole
_FEW_TEXTS = 10_000  # more are stored as rows of bytes, which NetCDF handles far faster
_WIDEST = 64  # every cell is as wide as the longest, so long text is left to strings
_LENGTH_AT = {b"\0": 40, b"\1": 44, b"\2": 28, b"\3": 28}  # by version of the HDF5 superblock
_BLOCK = 1 << 22


def header(path: Path) -> Attrs | None:
    """The attributes of the state at `path`, or None if nothing is there yet."""
    if not path.exists() or (path.is_file() and not path.stat().st_size):
        return None
    with _opened(path) as (file, _):
        return _attrs(file)


def read(path: Path, only: Collection[str] | None = None) -> Parts:
    """The whole state in memory, or `only` some variables."""
    arrays = []
    with _opened(path) as (file, image):
        for key, variable in file.variables.items():
            if only is None or key in only:
                arrays.append(_read_variable(variable))
            if hasattr(mmap, "MADV_DONTNEED") and variable.size > _SLAB:
                image.madvise(mmap.MADV_DONTNEED)  # or the file would stay in memory too
        return Parts(_attrs(file), arrays)


def write(parts: Parts, path: Path) -> None:
    """Replace the file at `path`. The caller holds its lock."""
    with drafting(path) as draft:
        with LIBRARY, _created(draft) as file:
            file.setncatts(parts.attrs)
            for dim, size in parts.sizes.items():
                file.createDimension(dim, size)
            for field, data in parts.arrays:
                _write_variable(file, field, data)
        _add_seal(draft)


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[tuple[netCDF4.Dataset, mmap.mmap]]:
    """Python opens the file, so any name works and the bytes checked are the bytes read."""
    if path.is_dir():
        raise foreign(path)
    with path.open("rb") as stream:
        _check_seal(stream, path)
        image = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    with LIBRARY:
        try:
            with netCDF4.Dataset("state.nc", memory=image) as file:
                check_header(_attrs(file), path)
                yield file, image
        except (OSError, RuntimeError) as error:
            raise damaged(path, tr("It cannot be read ({reason}).", reason=error)) from None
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
    is_long_text = field.storage == TEXT and (data.ndim > 1 or data.size > _FEW_TEXTS)
    if is_long_text and (chars := _to_chars(field.pack(data))) is not None:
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
    attrs = _attrs(variable)
    is_chars = variable.dtype == "S1"
    storage = TEXT if is_chars or variable.dtype is str else variable.dtype.name
    storage = "bool" if attrs.get("dtype") == "bool" else storage
    ndim = variable.ndim - is_chars
    field = Field(variable.name, variable.dimensions[:ndim], storage, attrs)
    if storage == field.dtype.name != "bool" and variable.size:
        return field, np.asarray(variable[...])
    data = np.empty(variable.shape[:ndim], field.dtype)
    for slab in _slabs(data.shape):
        data[slab] = (
            _from_chars(field, variable[slab]) if is_chars else field.unpack(variable[slab])
        )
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


def _to_chars(texts: np.ndarray) -> np.ndarray | None:
    """The texts with one more dimension, of bytes, or None if one is too long."""
    codes, distinct = pd.factorize(texts.ravel())
    encoded = list(map(str.encode, distinct))
    width = max([1, *map(len, encoded)])
    if width > _WIDEST:
        return None
    return np.array(encoded, f"S{width}")[codes].view("S1").reshape(*texts.shape, width)


def _from_chars(field: Field, chars: np.ndarray) -> np.ndarray:
    """Values from bytes, which are along the last dimension. Each distinct text is read once."""
    rows = np.ascontiguousarray(chars).view(f"S{chars.shape[-1]}")
    coded = pa.array(rows.ravel()).dictionary_encode()
    texts = coded.dictionary.cast(pa.string()).to_numpy(zero_copy_only=False)
    return field.unpack(texts, distinct=True)[coded.indices.to_numpy()].reshape(chars.shape[:-1])


def _add_seal(path: Path) -> None:
    with path.open("r+b") as file:
        file.write(_seal(file, _stated_length(file, path)))
        file.truncate()


def _check_seal(file: BinaryIO, path: Path) -> None:
    """Refuse a file that is cut short or altered. One that xarray rewrote has no seal to check."""
    length = _stated_length(file, path)
    size = file.seek(0, 2)
    if size < length:
        raise damaged(
            path, tr("It is cut short, at {size:,} bytes of {length:,}.", size=size, length=length)
        )
    if size > length and _seal(file, length) != file.read(_BLOCK):
        raise damaged(path, tr("Its contents do not match its checksum."))


def _stated_length(file: BinaryIO, path: Path) -> int:
    file.seek(0)
    start = file.read(64)
    if not HDF5_SIGNATURE.startswith(start[:8]):
        raise foreign(path)
    if len(start) < 64 or start[8:9] not in _LENGTH_AT:
        raise damaged(path, tr("It has no complete header."))
    return int.from_bytes(start[_LENGTH_AT[start[8:9]] :][:8], "little")


def _seal(file: BinaryIO, length: int) -> bytes:
    """The seal of the first `length` bytes. The file is left just after them."""
    file.seek(0)
    checksum = 0
    for done in range(0, length, _BLOCK):
        checksum = zlib.crc32(file.read(min(_BLOCK, length - done)), checksum)
    return b"\nrsi-seq crc32 %08x\n" % checksum
