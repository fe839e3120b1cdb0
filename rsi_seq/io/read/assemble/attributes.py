"""Extra columns as attributes of entities, over as few dimensions as lose nothing."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from rsi_seq.errors import warn
from rsi_seq.io.read.assemble.entries import Entries, Grid, Placed, same
from rsi_seq.io.read.parse.numbers import NotNumbers, is_code, read_numbers
from rsi_seq.io.read.parse.spellings import Day, parse
from rsi_seq.io.read.settings import Options, hint
from rsi_seq.panel.contract import CELL


def attribute(name: str, parts: list[Entries], grid: Grid, options: Options) -> xr.Variable:
    by_rule = parts[0].rule is not None
    numbers = _numbers(name, parts, grid, options)
    if numbers is None:
        variable = _text(parts, grid, options)
    else:
        placed = grid.place(parts, numbers)
        # An amount belongs to its rule even where each entity has only one.
        shared = _without_last(placed, grid.shape) if by_rule and name != "amount_due" else None
        dims = CELL if by_rule and shared is None else CELL[:2]
        variable = xr.Variable(dims, (shared or placed).dense(grid.shape[: len(dims)], np.nan))
    variable.attrs["long_name"] = name
    return variable


def _numbers(
    name: str, parts: list[Entries], grid: Grid, options: Options
) -> list[NDArray[np.float64]] | None:
    """Each part's numbers, or None if the attribute is text."""
    columns = {part.column: part for part in parts}
    if any(map(is_code, columns)):
        return None
    try:
        found = {c: read_numbers(c, part.table, options) for c, part in columns.items()}
    except NotNumbers as fault:
        if fault.share >= 0.5:
            grid.notes.not_numbers[name] = fault
            warn(f"{fault} Until then the column is kept as text.")
        return None
    for column, numbers in found.items():
        bare = (np.abs(numbers.values) > 0) & ~numbers.percent
        if numbers.percent.any() and bare.any():
            warn(f"{columns[column].about(bare)} has no percent sign, and is read as it stands.")
    # 'N' alone is as likely to be the north.
    letters = {
        text.casefold() for c, n in found.items() if n.answer.any() for text in c.written.names
    }
    if len(letters - {""}) == 1 and len(max(letters)) == 1:
        return None
    return [found[part.column].values for part in parts]


def _text(parts: list[Entries], grid: Grid, options: Options) -> xr.Variable:
    """Works on codes, in which 0 is the empty text."""
    labels = [part.column.labels for part in parts]
    names = ["", *("" if n in options.missing else n for each in labels for n in each.names)]
    codes, texts = pd.factorize(np.array(_iso_dates(names, parts[0], options), dtype=object))
    starts = np.cumsum([1, *(len(each.names) for each in labels)])
    placed = grid.place(
        parts, [codes[start + each.codes] for start, each in zip(starts, labels, strict=False)]
    )
    if parts[0].rule is not None:
        shared = _without_last(placed, grid.shape, blank=0)
        if shared is None:
            return xr.Variable(CELL, texts[placed.dense(grid.shape, 0)])
        placed = shared
    periods, entities, _ = grid.shape
    by_entity = Placed(placed.at % entities * periods + placed.at // entities, placed.values)
    if lasting := _without_last(by_entity, (entities, periods)):
        return xr.Variable("entity", texts[lasting.dense((entities,), 0)])
    return xr.Variable(CELL[:2], texts[placed.dense((periods, entities), 0)])


def _iso_dates(names: list[str], part: Entries, options: Options) -> list[str]:
    """Dates in the one form in which formulas can compare them. Other text is left as it is."""
    days: dict[str, Day] = {}
    for name in filter(None, names):
        day = parse(name) if re.search(r"\b\d{4}\b", name) and ":" not in name else None
        if not isinstance(day, Day):
            return names
        days[name] = day
    orders = [o for o in (True, False) if options.dayfirst in (o, None)]
    readings = [{name: day.under(order) for name, day in days.items()} for order in orders]
    whole = [reading for reading in readings if all(reading.values())]
    if whole and whole[0] == whole[-1]:
        return [str(whole[0].get(name, "")) for name in names]
    warn(
        f"{part.table.name}, column {part.column.header!r}: dates such as {next(iter(days))!r} are "
        f"kept as written. Give their order with {hint('dayfirst', True)} or "
        f"{hint('dayfirst', False)}."
    )
    return names


def _without_last(placed: Placed, shape: tuple[int, ...], blank: Any = None) -> Placed | None:
    """Drop the last dimension, if values agree along it. One that is `blank` agrees with any."""
    at = placed.at // shape[-1]
    given = slice(None) if blank is None else placed.values != blank
    merged = Placed(at[given], placed.values[given]).dense(shape[:-1], 0).reshape(-1)[at]
    return Placed(at, merged) if same(merged, placed.values)[given].all() else None
