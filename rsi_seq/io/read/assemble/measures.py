"""The variables of the panel's cells: the signal, its two amounts, and who is due."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsi_seq.errors import RsiError, RsiWarning, warn
from rsi_seq.io.read.assemble.entries import Entries, Grid, Mask
from rsi_seq.io.read.layout.headers import Expectations
from rsi_seq.io.read.parse.numbers import Numbers, read_numbers
from rsi_seq.io.read.settings import Notes, hint
from rsi_seq.rules.rulebook import Rule

Cells = dict[str, NDArray[Any]]
_FLAGS = ("applies", "nil")


class LinkWarning(RsiWarning):
    """A rule's signals call for another link than it has."""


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


LARGEST_RATIO = 1.5  # more than this is an outlier when rare, and another unit when usual
_TELLING = 5  # so many large values in one period show that it has a unit of its own


def read_signals(
    entries: Entries, numbers: Numbers, rules: dict[str, Rule], percent: bool | None, notes: Notes
) -> NDArray[np.float64]:
    """A column's signals. `rules` are the panel's, in its order."""
    values = numbers.values
    is_plain = not (numbers.percent.any() or numbers.answer.any() or percent)
    is_plain = is_plain and "%" not in entries.column.header and not (values > LARGEST_RATIO).any()
    for code, (name, rule) in enumerate(rules.items()):
        if is_plain and rule.link != "binary":
            continue
        rows = (entries.rule == code) & ~np.isnan(values)
        if rule.link == "binary" or (numbers.answer & rows).any():
            _check_answers(entries, values, rows, name, rule)
        elif rule.link == "logit" and _in_percent(entries, numbers, rows, name, percent, notes):
            values = np.where(rows & ~numbers.percent, values / 100, values)
    return values


def _check_answers(
    entries: Entries, values: NDArray[np.float64], rows: Mask, name: str, rule: Rule
) -> None:
    if (other := rows & (values != 0) & (values != 1)).any():
        raise RsiError(
            f"{entries.about(other)} is not yes, no, 1 or 0, as the rule {name!r} otherwise is. "
            "Correct it, or the rule's link."
        )
    if rule.link != "binary":
        message = f'The rule {name!r} holds yes and no. Give it link = "binary" in the rulebook.'
        warnings.warn(message, LinkWarning, stacklevel=2)


def _in_percent(
    entries: Entries, numbers: Numbers, rows: Mask, name: str, percent: bool | None, notes: Notes
) -> bool:
    """Whether a rule's values that have no percent sign are percentages all the same."""
    bare = rows & ~numbers.percent & (numbers.values > 0)
    large = bare & (numbers.values > LARGEST_RATIO)
    if percent is False or not bare.any():
        return False
    is_stated = "%" in entries.column.header
    if percent or (is_stated and 2 * large.sum() > bare.sum()):
        if not large.any():
            warn(f"{entries.about(bare)} and the rest of {name!r} are read as at most 1.5%.")
        return True
    choice = f"If so, use {hint('percent', True)}; if not, {hint('percent', False)}"
    if (telling := _mostly(large, bare, entries)).any():
        notes.refuse(
            f"{entries.about(telling)} and others of the rule {name!r} look like percentages. "
            f'{choice}, with link = "log" or "identity" in the rulebook if it is not a ratio.'
        )
    elif (rows & numbers.percent).any():
        notes.refuse(
            f"{entries.about(bare)} has no percent sign, as others of the rule {name!r} do, but "
            f"may be a percentage too. {choice}."
        )
    elif is_stated:
        warn(f"{entries.about(bare)} is read as a fraction, but may be a percentage. {choice}.")
    return False


def _mostly(large: Mask, bare: Mask, entries: Entries) -> Mask:
    """The large values, if they are the most of all or of their period."""
    if 2 * large.sum() > bare.sum():
        return large
    size = entries.period.max() + 1
    n_large, n_bare = (np.bincount(entries.period[rows], minlength=size) for rows in (large, bare))
    return large & ((n_large >= _TELLING) & (2 * n_large > n_bare))[entries.period]
