"""Extra columns as attributes of entities, over as few dimensions as lose nothing."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from rsi_seq.io.read.apply.entries import Entries, Grid, Placed, same
from rsi_seq.io.read.columnar import Column
from rsi_seq.io.read.layout import Notation
from rsi_seq.io.read.parse.numbers import bare_rows
from rsi_seq.io.read.parse.spellings import Day, parse
from rsi_seq.language import tr
from rsi_seq.panel.columns import variable_of
from rsi_seq.panel.contract import CELL


def attributes(columns: dict[str, list[Entries]], grid: Grid) -> dict[str, xr.Variable]:
    """A variable for each name, from the columns that hold it."""
    variables = {}
    for name, parts in columns.items():
        is_number = parts[0].notation.kind == "number"
        variables[name] = _numbers(name, parts, grid) if is_number else _text(parts, grid)
        variables[name].attrs["long_name"] = name
    return variables


def _numbers(name: str, parts: list[Entries], grid: Grid) -> xr.Variable:
    keep = grid.layout.duplicates if grid.combines else None
    if keep in ("sum", "count"):
        keep = "sum" if name in grid.layout.added else "last"
    placed = grid.place(parts, [_values(part, grid) for part in parts], keep)
    # An amount belongs to its rule even where each entity has only one.
    by_rule = parts[0].rule is not None
    shared = _without_last(placed, grid.shape) if by_rule and name != "amount_due" else None
    dims = CELL if by_rule and shared is None else CELL[:2]
    return xr.Variable(dims, (shared or placed).dense(grid.shape[: len(dims)], np.nan))


def _values(part: Entries, grid: Grid) -> NDArray[np.float64]:
    numbers = grid.numbers(part)
    if numbers.percent.any():
        bare = (np.abs(numbers.values) > 0) & bare_rows(part.column, numbers)
        if bare.any():
            grid.notes.warn(
                tr("{cell} has no percent sign, and is read as it stands.", cell=part.about(bare)),
                "attribute_without_its_percent_sign",
            )
    return numbers.values


def texts_of(column: Column, notation: Notation, missing: tuple[str, ...]) -> list[str]:
    """A column's distinct texts. Dates take the one form in which formulas can compare them."""
    names = column.labels.names
    if missing:
        names = ["" if name in missing else name for name in names]
    if notation.kind != "date":
        return names
    days = map(parse, names)
    dayfirst = notation.dayfirst is not False
    return [str(day.under(dayfirst)) if isinstance(day, Day) else "" for day in days]


def _text(parts: list[Entries], grid: Grid) -> xr.Variable:
    """Works on codes, in which 0 is the empty text."""
    labels = [part.column.labels for part in parts]
    missing = grid.layout.missing
    names = ["", *(name for p in parts for name in texts_of(p.column, p.notation, missing))]
    codes, texts = pd.factorize(np.array(names, dtype=object))
    starts = np.cumsum([1, *(len(each.names) for each in labels)])
    values = [
        codes.astype(np.int32)[start + each.codes]
        for start, each in zip(starts, labels, strict=False)
    ]
    if grid.combines:  # the last that is not empty, such as the date of the final payment
        at, kept = grid.place(parts, [np.where(each > 0, each, np.nan) for each in values], "last")
        placed = Placed(at, np.nan_to_num(kept).astype(np.int32))
    else:
        placed = grid.place(parts, values)

    def variable(dims: tuple[str, ...], cells: Placed, shape: tuple[int, ...]) -> xr.Variable:
        return variable_of(dims, texts[cells.dense(shape, 0)])

    if parts[0].rule is not None:
        shared = _without_last(placed, grid.shape, blank=0)
        if shared is None:
            return variable(CELL, placed, grid.shape)
        placed = shared
    periods, entities, _ = grid.shape
    by_entity = Placed(placed.at % entities * periods + placed.at // entities, placed.values)
    if lasting := _without_last(by_entity, (entities, periods)):
        return variable(("entity",), lasting, (entities,))
    return variable(CELL[:2], placed, (periods, entities))


def _without_last(placed: Placed, shape: tuple[int, ...], blank: Any = None) -> Placed | None:
    """Drop the last dimension, if values agree along it. One that is `blank` agrees with any."""
    at = placed.at // shape[-1]
    given = slice(None) if blank is None else placed.values != blank
    merged = Placed(at[given], placed.values[given]).dense(shape[:-1], 0).reshape(-1)[at]
    return Placed(at, merged) if same(merged, placed.values)[given].all() else None
