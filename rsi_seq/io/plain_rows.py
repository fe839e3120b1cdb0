"""Rows of CSV as pandas would write them, in a fifth of its time, for tables of plain cells."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rsi_seq.core.arrays import Floats

_TEXT = pa.large_string()
_PLAIN = r"^([\pL\pN_][\pL\pN_ .'/()-]*)?$"  # needs no quotes, and starts no formula
_BATCH = 100_000  # rows


def is_plain(frame: pd.DataFrame) -> bool:
    """Whether every cell is a float or plain text. One column is not: its gaps need quotes."""
    return frame.shape[1] > 1 and all(_is_plain(column) for _, column in frame.items())


def plain_rows(frame: pd.DataFrame, separator: str, decimal: str, end: str) -> Iterator[bytes]:
    """The rows of a table that `is_plain`, many at a time, in UTF-8."""
    between, after, nothing = pa.array([separator, end, ""], _TEXT)
    for start in range(0, len(frame), _BATCH):
        cells = [
            _numbers(column.to_numpy(), decimal) if column.dtype == np.float64 else _texts(column)
            for _, column in frame.iloc[start : start + _BATCH].items()
        ]
        rows = pc.binary_join_element_wise(*cells, between, null_handling="replace")
        yield "".join(pc.binary_join_element_wise(rows, after, nothing).to_pylist()).encode()


def _is_plain(column: pd.Series) -> bool:
    if column.dtype == np.float64:
        return True
    if pd.api.types.infer_dtype(column) != "string":
        return False
    return bool(pc.all(pc.match_substring_regex(_texts(column), _PLAIN)).as_py())


def _texts(column: pd.Series) -> pa.Array:
    return pa.array(column, _TEXT, from_pandas=True)


def _numbers(values: Floats, decimal: str) -> pa.Array:
    """Arrow and Python give the same digits, but not the same whole numbers or exponents."""
    text, size = pa.array(values, from_pandas=True).cast(_TEXT), np.abs(values)
    endings, whole = pa.array(["", ".0"], _TEXT), values == np.trunc(values)
    text = pc.binary_join_element_wise(text, endings.take(whole.astype(np.int8)), endings[0])
    if (far := (size >= 1e9) | ((size < 1e-4) & (size > 0))).any():
        text = pc.replace_with_mask(text, far, pa.array(map(repr, values[far].tolist()), _TEXT))
    return text if decimal == "." else pc.replace_substring(text, ".", decimal)
