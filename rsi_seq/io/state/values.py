"""Python values as JSON and back, for those that NetCDF and Zarr have no type for."""

import datetime as dt
import json
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd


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
    """JSON in which an object is always `{tag: parts}`. An unknown type raises `TypeError`."""
    return json.dumps(_tagged(value))


def loads(text: str) -> Any:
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
    raise TypeError(f"a value of type {type(value).__name__}")


def _untagged(tagged: dict[str, list[Any]]) -> object:
    [(tag, parts)] = tagged.items()
    return _TYPES[tag][2](*parts)
