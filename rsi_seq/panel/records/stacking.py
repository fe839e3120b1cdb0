"""Tables of records as data frames: their columns of text and of dates, and several as one."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from rsi_seq.errors import listing

Mask = NDArray[np.bool_]
Positions = NDArray[np.integer[Any]]
Days = NDArray[np.float64]  # since 1970, and NaN for no date
RECEIPT = pd.ArrowDtype(pa.large_string())  # nearly all distinct, so not worth categories
_EXAMPLES = 5


def is_text(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def codes_of(column: pd.Series) -> Positions:
    """Each row's position among `texts_of(column)`."""
    return column.array.codes


def texts_of(column: pd.Series) -> pd.Index:
    """A column's distinct texts, which may include some that no row has."""
    return pd.Index(column.cat.categories, dtype=object)


def counts_of(column: pd.Series) -> pd.Series:
    """The number of rows, for each text that has any."""
    texts = texts_of(column)
    counts = pd.Series(np.bincount(codes_of(column), minlength=len(texts)), texts)
    return counts[counts > 0]


def text_column(texts: Sequence[str] | pd.Index, codes: Positions) -> pd.Categorical:
    """The column whose rows are `texts[codes]`. A text may be there twice."""
    merged, distinct = pd.factorize(np.array(texts, dtype=object))
    categories = pd.Index(distinct, dtype=object)
    return pd.Categorical.from_codes(merged.astype(np.int32)[codes], categories)


def by_text(column: pd.Series, function: Callable[[str], Any], dtype: Any) -> NDArray[Any]:
    """A function of each row's text, which is called once for each text that a row has."""
    texts = texts_of(column)
    values = np.zeros(len(texts), dtype)
    used = counts_of(column).index
    values[texts.get_indexer(used)] = [function(text) for text in used]
    return values[codes_of(column)]


def is_filled(column: pd.Series) -> Mask:
    if is_text(column):
        return (texts_of(column) != "")[codes_of(column)]
    return column.notna().to_numpy()


def days_of(rows: pd.DataFrame, name: str) -> Days:
    """A column of dates, all unknown if the table has no such column."""
    if name not in rows:
        return np.full(len(rows), np.nan)
    dates = rows[name].to_numpy().astype("datetime64[D]")
    return np.where(np.isnat(dates), np.nan, dates.astype(np.int64))


def stacked(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The rows of all, in order. A column has its first spelling, and is empty where it lacks."""
    if len(tables) == 1:
        return tables[0]
    names: dict[str, str] = {}
    for table in tables:
        for name in table:
            names.setdefault(name.casefold(), name)
    tables = [table.rename(columns=lambda name: names[name.casefold()]) for table in tables]
    return pd.DataFrame({name: _joined(name, tables) for name in names.values()}, copy=False)


def file_numbers(tables: Sequence[pd.DataFrame]) -> Positions:
    """For each row of `stacked(tables)`, the table that it came from."""
    return np.repeat(np.arange(len(tables), dtype=np.int32), [len(table) for table in tables])


def without(rows: pd.DataFrame, dropped: Mask) -> pd.DataFrame:
    return rows[~dropped].reset_index(drop=True) if dropped.any() else rows


def examples(rows: pd.DataFrame, chosen: Mask | Positions) -> str:
    """The first few of some rows, by their entity and their period."""
    positions = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
    keys = [name for name in ("entity", "period") if name in rows]
    first = rows[keys].iloc[positions[:1000]].drop_duplicates().head(_EXAMPLES)
    return listing(", ".join(row) for row in first.itertuples(index=False))


def _joined(name: str, tables: Sequence[pd.DataFrame]) -> Any:
    present = [table[name] for table in tables if name in table]
    # A column that one file leaves wholly empty has no kind of its own there.
    telling = [column for column in present if is_filled(column).any()] or present
    if any(map(is_text, telling)):
        parts = [_as_text(table.get(name), len(table)) for table in tables]
        starts = np.cumsum([0, *(len(texts) for texts, _ in parts)])
        codes = [codes.astype(np.int32) + starts[k] for k, (_, codes) in enumerate(parts)]
        return text_column([text for texts, _ in parts for text in texts], np.concatenate(codes))
    dtype = telling[0].dtype
    columns = [
        table[name]
        if name in table and table[name].dtype == dtype
        else telling[0].iloc[:0].reindex(range(len(table)))
        for table in tables
    ]
    return pd.concat(columns, ignore_index=True)


def _as_text(column: pd.Series | None, length: int) -> tuple[list[str], Positions]:
    """Codes such as 12 are numbers in a file where none has a letter."""
    if column is None:
        return [""], np.zeros(length, np.int32)
    if is_text(column):
        return texts_of(column).tolist(), codes_of(column)
    codes, numbers = pd.factorize(column)
    return ["", *(f"{number:.15g}" for number in numbers)], codes + 1
