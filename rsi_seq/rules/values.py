"""Columns of values that know where they are unknown and why, and three-valued logic on them."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

# Why a value is unknown: 0/0, any other sum with no finite answer, or an absent input.
# Where causes meet, the greatest is kept.
KNOWN, NIL, UNDEFINED, MISSING = np.arange(4, dtype=np.int8)
_NUMERIC = {"boolean", "decimal", "empty", "floating", "integer", "mixed-integer-float"}


class Value(NamedTuple):
    """Floats (true is 1, false 0, unknown NaN) or text (unknown ""), and the cause of each gap."""

    data: NDArray[Any]
    gap: NDArray[np.int8]

    @property
    def known(self) -> NDArray[np.bool_]:
        return np.asarray(self.gap == KNOWN)

    @property
    def is_text(self) -> bool:
        return self.data.dtype == object


def as_value(column: ArrayLike | Value) -> Value:
    """Read numbers, booleans or text. NaN, None and "" are missing; dates become ISO text."""
    if isinstance(column, Value):
        return column
    array = np.asarray(column)
    if array.dtype.kind in "fiub":
        return number(array, _gaps(np.isnan(array), MISSING))
    # Cells repeat, so each distinct one is looked at once. A missing one has the code -1.
    codes, distinct = pd.factorize(array.ravel())
    codes = codes.reshape(array.shape)
    if pd.api.types.infer_dtype(distinct) in _NUMERIC:
        return as_value(np.append(distinct.astype(np.float64), np.nan)[codes])
    if distinct.dtype.kind == "M":
        distinct = np.datetime_as_string(distinct, unit="D")
    words = np.array([*(unicodedata.normalize("NFC", str(w)) for w in distinct), ""], dtype=object)
    gaps = np.where(words == "", MISSING, KNOWN)
    return Value(np.asarray(words[codes], dtype=object), gaps[codes])


def number(data: ArrayLike, *gaps: ArrayLike) -> Value:
    """A result that is unknown where an operand was, or where it is not finite."""
    data, gap = np.asarray(data), reduce(_greater, gaps, np.asarray(KNOWN))
    gap = _greater(gap, _gaps((gap == KNOWN) & ~np.isfinite(data), UNDEFINED))
    data = np.array(np.broadcast_to(data, gap.shape), np.float64)
    # Arithmetic has already carried most NaNs, so few cells are left to blank.
    data[(gap != KNOWN) & ~np.isnan(data)] = np.nan
    return Value(data, gap)


def _gaps(unknown: NDArray[np.bool_], cause: Any) -> NDArray[np.int8]:
    """`cause` where `unknown`, and KNOWN elsewhere. np.where takes thirty times as long."""
    return np.asarray(-np.asarray(unknown).view(np.int8) & cause)


def _greater(first: ArrayLike, second: ArrayLike) -> NDArray[np.int8]:
    """NumPy vectorises the maximum of two arrays, but not that of an array and a number."""
    return np.asarray(np.maximum(*map(np.array, np.broadcast_arrays(first, second))))


def apply(function: np.ufunc, *operands: Value) -> Value:
    """Arithmetic or a comparison, with no warning from numpy: the gaps say what went wrong."""
    gaps = [operand.gap for operand in operands]
    if function is np.divide:
        gaps.append(_gaps((operands[0].data == 0) & (operands[1].data == 0), NIL))
    with np.errstate(all="ignore"):
        return number(function(*(operand.data for operand in operands)), *gaps)


def connect(decisive: bool, left: Value, right: Value) -> Value:
    """`or` when true is decisive, `and` when false is. One decisive side settles the answer."""
    settled = (left.data == decisive) | (right.data == decisive)
    return number(settled == decisive, _gaps(~settled, _greater(left.gap, right.gap)))


def choose(condition: Value, then: Value, otherwise: Value) -> Value:
    """The branch that the condition picks. A gap in the other branch does not matter."""
    picked = condition.data == 1
    gap = np.where(condition.known, np.where(picked, then.gap, otherwise.gap), condition.gap)
    data = np.where(picked, then.data, otherwise.data)
    return Value(np.where(gap == KNOWN, data, "" if then.is_text else np.nan), gap)


def total(terms: Iterable[Value], mean: bool = False) -> Value:
    """The sum or the mean of the known terms, which is unknown only where none is known."""
    added: Any = 0.0
    count: Any = 0
    cause = np.asarray(KNOWN)
    with np.errstate(all="ignore"):
        for term in terms:
            added = added + np.where(term.known, term.data, 0.0)
            count = count + term.known
            cause = _greater(cause, term.gap)
        return number(added / count if mean else added, _gaps(count == 0, cause))


def by_group(statistic: str, members: Value, group: Value) -> pd.Series:
    """The "median" or the "mean" of each group's known values."""
    data, labels, known = np.broadcast_arrays(members.data, group.data, members.known & group.known)
    return pd.Series(data[known]).groupby(labels[known], sort=False).agg(statistic)


def looked_up(statistics: pd.Series, group: Value) -> Value:
    """Each entity's figure, which is missing if its group is unknown or has none."""
    places = statistics.index.get_indexer(pd.Index(group.data.ravel())).reshape(group.data.shape)
    found = np.append(statistics.to_numpy(np.float64), np.nan)[places]
    return number(found, _gaps(places < 0, MISSING))


def blank(like: Value, text: bool) -> Value:
    """A wholly unknown value as text or as numbers: an empty column has no kind of its own."""
    return Value(np.full(like.data.shape, "" if text else np.nan, "O" if text else "f8"), like.gap)


def is_condition(value: Value) -> bool:
    """Whether every known cell is true or false, which a yes-or-no column holds as 1 and 0."""
    return bool(np.all((value.data == 0) | (value.data == 1) | ~value.known))
