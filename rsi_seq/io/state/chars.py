"""Short text as rows of UTF-8 bytes, which NetCDF handles far faster than its strings."""

import functools

import numpy as np
import pandas as pd

_WIDEST = 64  # every cell is as wide as the longest, so long text is left to strings


def to_chars(texts: np.ndarray) -> np.ndarray | None:
    """The texts with one more dimension, of bytes, or None if one is too long."""
    codes, distinct = pd.factorize(texts.ravel())
    encoded = [text.encode() for text in distinct]
    width = max([1, *map(len, encoded)])
    if width > _WIDEST:
        return None
    return np.array(encoded, f"S{width}")[codes].view("S1").reshape(*texts.shape, width)


def from_chars(chars: np.ndarray) -> np.ndarray:
    rows = np.ascontiguousarray(chars).view(f"S{chars.shape[-1]}")
    texts = map(functools.cache(bytes.decode), rows.ravel().tolist())
    return np.fromiter(texts, object, rows.size).reshape(chars.shape[:-1])
