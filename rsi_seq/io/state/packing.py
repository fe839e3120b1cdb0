"""Variables and Python values as a file can hold them: numbers, booleans, text and JSON."""

import datetime as dt
import json
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rsi_seq.errors import RsiError
from rsi_seq.io.state.format import Attrs
from rsi_seq.language import tr

NOTE = "rsi_seq_note"
TEXT = "str"
_ESCAPE = "json:"
_UNWRITABLE = re.compile("[\0\ud800-\udfff]")  # C strings end at NUL; UTF-8 has no surrogates
_TIME_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_NAT = int(np.iinfo(np.int64).min)


class UnsavableTypeError(TypeError):
    """A value that no state can hold. The argument is its type's name."""

    def in_variable(self, name: object) -> RsiError:
        return RsiError(
            tr(
                "The variable {name!r} holds a value of type {kind}, which cannot be saved. "
                "Convert it to text or numbers.",
                name=name,
                kind=self,
            )
        )

    def in_attribute(self, name: object) -> RsiError:
        return RsiError(
            tr(
                "The attribute {name!r} holds a value of type {kind}, which cannot be saved. "
                "Convert it to text or numbers.",
                name=name,
                kind=self,
            )
        )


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
        """An array of any shape as the file holds it."""
        if self.storage != TEXT:
            return np.asarray(values, dtype=self.storage)
        cells = np.asarray(values, dtype=object)
        try:
            return cells if _is_plain_text(cells) else _each(_escape, cells)
        except UnsavableTypeError as error:
            raise error.in_variable(self.note.get("name", self.key)) from None

    def unpack(self, packed: np.ndarray, distinct: bool = False) -> np.ndarray:
        """The inverse of `pack`. `distinct` says that no text comes twice."""
        if self.storage == TEXT:
            packed = np.asarray(packed, dtype=object)
            if not _is_plain_text(packed):
                packed = _each(_unescape, packed)
            elif not distinct:
                # Once interned, a million entities in four segments share four strings.
                packed = _each(sys.intern, packed)
        return np.asarray(packed).astype(self.dtype, copy=False)


def storage_of(dtype: np.dtype) -> str:
    """The type that a file gives to values of this one."""
    if dtype.kind in "OUST":
        return TEXT
    if dtype.kind in "Mm":
        return "int64"
    if dtype.kind not in "biuf" or dtype.itemsize > 8:
        raise UnsavableTypeError(dtype)
    return "float32" if dtype.name == "float16" else dtype.name


def time_attrs(dtype: np.dtype) -> Attrs:
    """What lets other programs read ticks as dates or durations."""
    unit = _TIME_UNITS[np.datetime_data(dtype)[0]]
    if dtype.kind == "m":
        return {"units": unit, "dtype": dtype.name}
    return {"units": f"{unit} since 1970-01-01", "calendar": "proleptic_gregorian"}


def read_note(attrs: Mapping[str, Any]) -> Attrs:
    """What a file's or a variable's note restores, if it has one."""
    return loads(attrs[NOTE]) if NOTE in attrs else {}


def is_writable(text: str) -> bool:
    """Whether a file can hold this text without an escape."""
    return text.isprintable() or not _UNWRITABLE.search(text)


def _is_plain_text(cells: np.ndarray) -> bool:
    """Whether no cell needs an escape. One look at them all is far faster than one at each."""
    try:
        whole = "".join(cells.ravel().tolist())
    except TypeError:
        return False
    return _ESCAPE not in whole and is_writable(whole)


def _each(function: Callable[[Any], object], cells: np.ndarray) -> np.ndarray:
    found = np.fromiter(map(function, cells.ravel().tolist()), object, cells.size)
    return found.reshape(cells.shape)


def _escape(cell: object) -> str:
    if isinstance(cell, str) and is_writable(cell) and not cell.startswith(_ESCAPE):
        return str(cell)
    return _ESCAPE + dumps(cell)


def _unescape(text: str) -> object:
    return loads(text.removeprefix(_ESCAPE)) if text.startswith(_ESCAPE) else sys.intern(text)


def _timestamp(text: str, zone: str | None) -> pd.Timestamp:
    return pd.Timestamp(text).tz_convert(zone) if zone else pd.Timestamp(text)


def _array(dtype: str, items: Any) -> np.ndarray:
    return np.array(items, dtype=dtype)


def _zone(moment: pd.Timestamp) -> str | None:
    return getattr(moment.tz, "key", None)


# A tag, its type, the parts of a value, and the value from its parts. Subclasses come first.
# Reading calls nothing outside this table, so a file cannot run code.
_TYPES: dict[str, tuple[type, Callable[[Any], Any], Callable[..., Any]]] = {
    "NA": (type(pd.NA), lambda _: [], lambda: pd.NA),
    "NaT": (type(pd.NaT), lambda _: [], lambda: pd.NaT),
    "dict": (dict, lambda v: map(list, v.items()), lambda *pairs: dict(pairs)),
    "tuple": (tuple, list, lambda *items: items),
    "set": (set, list, lambda *items: set(items)),
    "bytes": (bytes, lambda v: [v.hex()], bytes.fromhex),
    "array": (np.ndarray, lambda v: [str(v.dtype), v.tolist()], _array),
    "datetime64": (np.datetime64, lambda v: [str(v)], np.datetime64),
    "timedelta64": (np.timedelta64, lambda v: [np.array(v)], lambda array: array[()]),
    "timestamp": (pd.Timestamp, lambda v: [v.isoformat(), _zone(v)], _timestamp),
    "datetime": (dt.datetime, lambda v: [v.isoformat()], dt.datetime.fromisoformat),
    "date": (dt.date, lambda v: [v.isoformat()], dt.date.fromisoformat),
    "time": (dt.time, lambda v: [v.isoformat()], dt.time.fromisoformat),
    "duration": (dt.timedelta, lambda v: [pd.Timedelta(v).isoformat()], pd.Timedelta),
    "period": (pd.Period, lambda v: [str(v), v.freqstr], pd.Period),
    "interval": (pd.Interval, lambda v: [v.left, v.right, v.closed], pd.Interval),
    "decimal": (Decimal, lambda v: [str(v)], Decimal),
    "path": (Path, lambda v: [str(v)], Path),
}


def dumps(value: object) -> str:
    """JSON in which an object is always `{tag: parts}`. An unknown type is refused."""
    return json.dumps(_tagged(value))


def loads(text: str) -> Any:
    """The inverse of `dumps`."""
    return json.loads(text, object_hook=_untagged)


def _tagged(value: object) -> object:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list):
        return [_tagged(item) for item in value]
    if isinstance(value, np.generic) and value.dtype.kind in "biuf":
        return value.item()
    for tag, (kind, parts, _) in _TYPES.items():
        if isinstance(value, kind):
            return {tag: [_tagged(part) for part in parts(value)]}
    raise UnsavableTypeError(type(value).__name__)


def _untagged(tagged: dict[str, list[Any]]) -> object:
    [(tag, parts)] = tagged.items()
    return _TYPES[tag][2](*parts)
