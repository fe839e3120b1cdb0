"""The variables of the panel's cells: the signal, its two amounts, and who is due."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsi_seq.errors import RsiError, warn
from rsi_seq.io.read.entries import Entries, Grid, Mask
from rsi_seq.io.read.headers import Expectations
from rsi_seq.io.read.numbers import Numbers, read_numbers
from rsi_seq.io.read.signals import read_signals

Cells = dict[str, NDArray[Any]]
_FLAGS = ("applies", "nil")


def cell_variables(
    parts: dict[str, list[Entries]], listed: Mask, grid: Grid, expected: Expectations
) -> Cells:
    """From the columns of each role. A `listed` cell is due, unless `applies` says not."""
    cells: Cells = {}
    has_signal = np.zeros(grid.shape, dtype=bool)
    for role, entries in parts.items():
        placed = grid.place(entries, _values(role, entries, grid, expected))
        cells[role] = placed.dense(grid.shape, np.nan)
        if role == "signal" and "numerator" in parts:
            has_signal.reshape(-1)[placed.at] = True
    if "signal" not in cells:
        cells["signal"] = np.full(grid.shape, np.nan)
    if "nil" in cells:
        cells["nil"] = (cells["nil"] == 1) & np.isnan(cells["signal"])
    if {"numerator", "denominator"} <= cells.keys():
        _divide(cells, ~has_signal, grid)
    cells["applies"] = (
        _applies(cells, listed, parts["applies"], grid) if "applies" in cells else listed
    )
    return cells


def _values(
    role: str, parts: list[Entries], grid: Grid, expected: Expectations
) -> list[NDArray[np.float64]]:
    columns = {part.column: part.table for part in parts}
    numbers = {c: read_numbers(c, table, expected.options) for c, table in columns.items()}
    if role != "signal":
        return [_checked(role, part, numbers[part.column]) for part in parts]
    rules = {name: expected.rules.rule(name) for name in grid.labels["rule"]}
    percent = expected.options.percent
    return [read_signals(part, numbers[part.column], rules, percent, grid.notes) for part in parts]


def _checked(role: str, part: Entries, numbers: Numbers) -> NDArray[np.float64]:
    values = numbers.values
    wrong = (np.abs(values) > 0) & (values != 1) if role in _FLAGS else numbers.answer
    if wrong.any():
        kind = "yes or no" if role in _FLAGS else "an amount"
        raise RsiError(f"{part.about(wrong)} is not {kind}, as the column for {role!r} must be.")
    return values


def _divide(cells: Cells, wanted: Mask, grid: Grid) -> None:
    """Take the ratio of the amounts, wherever no column gave the signal."""
    signal, declared, due = cells["signal"], cells["numerator"], cells["denominator"]
    np.divide(declared, due, out=signal, where=wanted & (due != 0))
    zeros = (declared == 0) & (due == 0)
    cells["nil"] = (zeros & np.isnan(signal)) | cells.get("nil", False)
    undefined = wanted & ~np.isnan(declared) & np.isnan(signal) & ~zeros
    _warn(undefined, grid, "have an amount declared over an amount due of 0 or none, so no signal")
    _warn(zeros & ~np.isnan(signal), grid, "are 0 over 0 and yet have a signal, which is kept")


def _applies(cells: Cells, listed: Mask, parts: list[Entries], grid: Grid) -> Mask:
    stated, reported = cells["applies"], ~np.isnan(cells["signal"]) | cells.get("nil", False)
    blank = np.zeros(grid.shape, dtype=bool)
    for part in parts:
        blank[part.period, part.entity, part.rule] = True
    blank &= np.isnan(stated)
    _warn(blank, grid, "do not say whether the rule applies, and count as due if they report")
    _warn((stated == 0) & reported, grid, "have a signal but are not due, so it will not be used")
    return np.where(blank, reported, listed & (stated != 0))


def _warn(cases: Mask, grid: Grid, fault: str) -> None:
    if cases.any():
        first = np.unravel_index(cases.argmax(), cases.shape)
        period, entity, rule = (
            names[n] for names, n in zip(grid.labels.values(), first, strict=True)
        )
        warn(f"{cases.sum():,} return(s) {fault}: first {entity!r} in {period}, under {rule!r}.")
