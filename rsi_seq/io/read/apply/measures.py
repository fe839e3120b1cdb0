"""The variables of the panel's cells: the signal, its two amounts, and who is due."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsi_seq.errors import RsiError, RsiWarning
from rsi_seq.io.read.apply.entries import Entries, Grid, Placed, mark
from rsi_seq.io.read.columnar import Mask
from rsi_seq.io.read.parse.numbers import Numbers, bare_rows, has_value
from rsi_seq.io.read.vocabulary import AMOUNTS
from rsi_seq.language import tr, translatable

CellArrays = dict[str, NDArray[Any]]  # each by (period, entity, rule)
Floats = NDArray[np.float64]
_FLAGS = ("applies", "nil")
_UNDEFINED = translatable(
    "{count:,} return(s) have an amount declared over an amount due of 0 or none, so no signal: "
    "first {entity!r} in {period}, under {rule!r}."
)
_NIL_WITH_SIGNAL = translatable(
    "{count:,} return(s) are 0 over 0 and yet have a signal, which is kept: first {entity!r} in "
    "{period}, under {rule!r}."
)
_UNSTATED = translatable(
    "{count:,} return(s) do not say whether the rule applies, and count as due if they report: "
    "first {entity!r} in {period}, under {rule!r}."
)
_NOT_DUE = translatable(
    "{count:,} return(s) have a signal but are not due, so it will not be used: first {entity!r} "
    "in {period}, under {rule!r}."
)


class LinkWarning(RsiWarning):
    """A rule's signals call for another link than it has."""


def cell_variables(parts: dict[str, list[Entries]], listed: Mask, grid: Grid) -> CellArrays:
    """From the columns of each role. A `listed` cell is due, unless `applies` says not."""
    cells: CellArrays = {}
    has_amounts = {*AMOUNTS} <= parts.keys()
    has_signal = np.zeros(grid.shape, dtype=bool)
    values = {role: _values(role, entries, grid) for role, entries in parts.items()}
    if grid.layout.duplicates == "sum" and has_amounts:
        _check_instalments(parts, values, grid)
    for role, entries in parts.items():
        placed = _placed(role, entries, values.pop(role), has_amounts, grid)
        cells[role] = placed.dense(grid.shape, np.nan)
        if role == "signal" and has_amounts:
            mark(has_signal, placed.at)
    if "signal" not in cells:
        cells["signal"] = np.full(grid.shape, np.nan)
    if "nil" in cells:
        cells["nil"] = (cells["nil"] == 1) & np.isnan(cells["signal"])
    if has_amounts:
        _divide(cells, ~has_signal, grid)
    cells["applies"] = (
        _applies(cells, listed, parts["applies"], grid) if "applies" in cells else listed
    )
    return cells


def _values(role: str, parts: list[Entries], grid: Grid) -> list[Floats]:
    if role != "signal":
        return [_checked(role, part, grid.numbers(part)) for part in parts]
    if grid.layout.duplicates == "count":
        return [has_value(part.column, grid.layout.missing).astype(np.float64) for part in parts]
    return [_signals(part, grid.numbers(part), grid) for part in parts]


def _placed(
    role: str, parts: list[Entries], values: list[Floats], has_amounts: bool, grid: Grid
) -> Placed:
    """Of instalments, amounts are added, and the signal is worked out again from their sums."""
    if not grid.combines:
        return grid.place(parts, values)
    if role in _FLAGS:
        return grid.place(parts, values, "last")
    if role == "signal" and grid.layout.duplicates == "mean":
        return _averaged(parts, values, grid)
    if grid.layout.duplicates in ("mean", "max"):
        return grid.place(parts, values, grid.layout.duplicates)
    if role != "signal" or grid.layout.duplicates == "count":
        return grid.place(parts, values, "sum")
    rows = grid.gather(parts, values)
    repeats = rows.repeats()
    if has_amounts:
        return Placed(rows.at[~repeats], rows.values[~repeats])
    names = grid.labels["rule"][np.unique(rows.at[repeats] % grid.shape[-1])]
    are_shares = any(grid.rules.rule(name).transform.is_share for name in names)
    return grid.place(parts, values, None if are_shares else "sum")


def _averaged(parts: list[Entries], values: list[Floats], grid: Grid) -> Placed:
    """The mean of a cell's rows. A rule of yes or no has no halves, so it takes the worse."""
    at, means = grid.place(parts, values, "mean")
    for code, name in enumerate(grid.labels["rule"]):
        rule = grid.rules.rule(name)
        mixed = (at % grid.shape[-1] == code) & (means > 0) & (means < 1)
        if rule.link == "binary" and mixed.any():
            means = np.where(mixed, float(rule.sign < 0), means)
            message = tr(
                "{count:,} period(s) of an entity have both a yes and a no under {name!r}. The "
                "worse is kept.",
                count=int(mixed.sum()),
                name=name,
            )
            grid.notes.warn(message)
    return Placed(at, means)


def _check_instalments(
    parts: dict[str, list[Entries]], values: dict[str, list[Floats]], grid: Grid
) -> None:
    """A log may repeat the whole amount due beside each payment, and adding that would be wrong."""
    declared, due = (grid.gather(parts[role], values[role]) for role in AMOUNTS)
    given = Placed(due.at[due.values > 0], due.values[due.values > 0])
    if declared.varies() and given.repeats().any() and not given.varies():
        first = parts["denominator"][0]
        grid.notes.warn(
            tr(
                "{place} is the same on every row of a return, and is added up too. If it is the "
                "whole amount due, leave it on one row of each.",
                place=first.table.place(column=first.column),
            )
        )


def _checked(role: str, part: Entries, numbers: Numbers) -> Floats:
    values = numbers.values
    if role in _FLAGS and (wrong := (np.abs(values) > 0) & (values != 1)).any():
        raise RsiError(
            tr(
                "{cell} is not yes or no, as the column for {role!r} must be.",
                cell=part.about(wrong),
                role=role,
            )
        )
    if role not in _FLAGS and numbers.answer.any():
        raise RsiError(
            tr(
                "{cell} is not an amount, as the column for {role!r} must be.",
                cell=part.about(numbers.answer),
                role=role,
            )
        )
    return values


def _divide(cells: CellArrays, wanted: Mask, grid: Grid) -> None:
    """Take the ratio of the amounts, wherever no column gave the signal."""
    signal = cells["signal"]
    declared = cells["numerator"]
    due = cells["denominator"]
    np.divide(declared, due, out=signal, where=wanted & (due != 0))
    zeros = (declared == 0) & (due == 0)
    cells["nil"] = (zeros & np.isnan(signal)) | cells.get("nil", False)
    _warn(wanted & ~np.isnan(declared) & np.isnan(signal) & ~zeros, grid, _UNDEFINED)
    _warn(zeros & ~np.isnan(signal), grid, _NIL_WITH_SIGNAL)


def _applies(cells: CellArrays, listed: Mask, parts: list[Entries], grid: Grid) -> Mask:
    stated = cells["applies"]
    reported = ~np.isnan(cells["signal"]) | cells.get("nil", False)
    blank = np.zeros(grid.shape, dtype=bool)
    for part in parts:
        blank[part.period, part.entity, part.rule] = True
    blank &= np.isnan(stated)
    _warn(blank, grid, _UNSTATED)
    _warn((stated == 0) & reported, grid, _NOT_DUE)
    return np.where(blank, reported, listed & (stated != 0))


def _warn(cases: Mask, grid: Grid, message: str) -> None:
    if cases.any():
        first = np.unravel_index(cases.argmax(), cases.shape)
        cell = {dim: names[n] for (dim, names), n in zip(grid.labels.items(), first, strict=True)}
        grid.notes.warn(tr(message, count=int(cases.sum()), **cell))


def _signals(entries: Entries, numbers: Numbers, grid: Grid) -> Floats:
    """A column's signals as each rule takes them."""
    values = numbers.values
    has_answers = numbers.answer.any()
    for code, name in enumerate(grid.labels["rule"]):
        is_discrete = grid.rules.rule(name).transform.discrete
        if not (is_discrete or has_answers or name in entries.notation.percent):
            continue
        rows = (entries.rule == code) & ~np.isnan(values)
        if is_discrete or (numbers.answer & rows).any():
            _check_answers(entries, values, rows, name, grid)
        elif name in entries.notation.percent:
            values = np.where(rows & bare_rows(entries.column, numbers), values / 100, values)
    return values


def _check_answers(entries: Entries, values: Floats, rows: Mask, name: str, grid: Grid) -> None:
    if (other := rows & (values != 0) & (values != 1)).any():
        raise RsiError(
            tr(
                "{cell} is not yes, no, 1 or 0, as the rule {name!r} otherwise is. Correct it, or "
                "the rule's link.",
                cell=entries.about(other),
                name=name,
            )
        )
    if not grid.rules.rule(name).transform.discrete:
        message = tr(
            'The rule {name!r} holds yes and no. Give it link = "binary" in the rulebook.',
            name=name,
        )
        grid.notes.warn(message, category=LinkWarning)
