"""A variable as a file holds it: numbers, booleans or text, with a note of what it was."""

import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rsi_seq.errors import RsiError
from rsi_seq.io.state.format import Attrs
from rsi_seq.io.state.values import dumps, loads

NOTE = "rsi_seq_note"
TEXT = "str"
_ESCAPE = "json:"
_UNWRITABLE = re.compile("[\0\ud800-\udfff]")  # C strings end at NUL; UTF-8 has no surrogates
_TIME_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_NAT = int(np.iinfo(np.int64).min)


@dataclass(frozen=True)
class Field:
    """The name, dimensions, type and attributes that a variable has in the file."""

    key: str
    dims: tuple[str, ...]
    storage: str
    attrs: Attrs

    @property
    def note(self) -> Attrs:
        return read_note(self.attrs)

    @property
    def packed_dtype(self) -> np.dtype:
        return np.dtype(object if self.storage == TEXT else self.storage)

    @property
    def dtype(self) -> np.dtype:
        """The type in memory."""
        return np.dtype(self.note.get("dtype", self.packed_dtype))

    @property
    def blank(self) -> object:
        """The packed value of an entity or a rule in the periods before it arrived."""
        blanks = {"f": np.nan, "b": False, "i": 0, "u": 0, "M": _NAT, "m": _NAT}
        return blanks.get(self.dtype.kind, "")

    def pack(self, values: np.ndarray) -> np.ndarray:
        if self.storage != TEXT:
            return np.asarray(values, dtype=self.storage)
        try:
            return _each(_escape, values)
        except TypeError as error:
            raise unsavable(f"The variable {self.note.get('name', self.key)!r}", error) from None

    def unpack(self, packed: np.ndarray) -> np.ndarray:
        values = _each(_unescape, packed) if self.storage == TEXT else np.asarray(packed)
        return values.astype(self.dtype, copy=False)


def storage_of(dtype: np.dtype) -> str:
    if dtype.kind in "OUST":
        return TEXT
    if dtype.kind in "Mm":
        return "int64"
    if dtype.kind not in "biuf" or dtype.itemsize > 8:
        raise TypeError(f"values of type {dtype}")
    return "float32" if dtype.name == "float16" else dtype.name


def time_attrs(dtype: np.dtype) -> Attrs:
    """What lets other programs read ticks as dates or durations."""
    unit = _TIME_UNITS[np.datetime_data(dtype)[0]]
    if dtype.kind == "m":
        return {"units": unit, "dtype": dtype.name}
    return {"units": f"{unit} since 1970-01-01", "calendar": "proleptic_gregorian"}


def read_note(attrs: Mapping[str, Any]) -> Attrs:
    return loads(attrs[NOTE]) if NOTE in attrs else {}


def is_writable(text: str) -> bool:
    return text.isprintable() or not _UNWRITABLE.search(text)


def unsavable(place: str, what: object) -> RsiError:
    return RsiError(f"{place} holds {what}, which cannot be saved. Convert it to text or numbers.")


def _each(function: Any, values: np.ndarray) -> np.ndarray:
    cells = np.asarray(values, dtype=object)
    return np.fromiter(map(function, cells.flat), object, cells.size).reshape(cells.shape)


def _escape(cell: object) -> str:
    if isinstance(cell, str) and is_writable(cell) and not cell.startswith(_ESCAPE):
        return str(cell)
    return _ESCAPE + dumps(cell)


def _unescape(text: str) -> object:
    # A million entities in four segments then share four strings.
    return loads(text.removeprefix(_ESCAPE)) if text.startswith(_ESCAPE) else sys.intern(text)
