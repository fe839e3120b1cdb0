"""The variables of the panel's cells: the signal, its two amounts, and who is due."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsi_seq.errors import RsiError, RsiWarning, warn
from rsi_seq.io.read.assemble.entries import Entries, Grid, Placed, mark
from rsi_seq.io.read.columnar import Mask
from rsi_seq.io.read.parse.numbers import LARGEST_RATIO, Numbers
from rsi_seq.io.read.settings import Context, hint
from rsi_seq.io.read.vocabulary import AMOUNTS, PERCENT, plain
from rsi_seq.language import tr, translatable
from rsi_seq.rules.rulebook import Rule

Cells = dict[str, NDArray[Any]]  # each by (period, entity, rule)
Floats = NDArray[np.float64]
_FLAGS = ("applies", "nil")
_TELLING = 5  # so many large values in one period show that it has a unit of its own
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


def cell_variables(parts: dict[str, list[Entries]], listed: Mask, grid: Grid) -> Cells:
    """From the columns of each role. A `listed` cell is due, unless `applies` says not."""
    cells: Cells = {}
    has_amounts = {*AMOUNTS} <= parts.keys()
    has_signal = np.zeros(grid.shape, dtype=bool)
    values = {role: _values(role, entries, grid) for role, entries in parts.items()}
    if grid.adds and has_amounts:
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
    numbers = grid.numbers(parts)
    # One of each kind is enough, when every year's column has flags.
    for remark in {
        kind: r for each in reversed(numbers.values()) for kind, r in each.remarks.items()
    }.values():
        warn(remark)
    if role != "signal":
        return [_checked(role, part, numbers[part.column]) for part in parts]
    rules = {name: grid.context.rules.rule(name) for name in grid.labels["rule"]}
    return [_signals(part, numbers[part.column], rules, grid.context) for part in parts]


def _placed(
    role: str, parts: list[Entries], values: list[Floats], has_amounts: bool, grid: Grid
) -> Placed:
    """Of instalments, amounts are added, and the signal is worked out again from their sums."""
    if not grid.adds:
        return grid.place(parts, values)
    if role != "signal":
        return grid.place(parts, values, "last" if role in _FLAGS else "sum")
    rows = grid.gather(parts, values)
    repeats = rows.repeats()
    if has_amounts:
        return Placed(rows.at[~repeats], rows.values[~repeats])
    names = grid.labels["rule"][np.unique(rows.at[repeats] % grid.shape[-1])]
    are_shares = any(grid.context.rules.rule(name).transform.is_share for name in names)
    return grid.place(parts, values, None if are_shares else "sum")


def _check_instalments(
    parts: dict[str, list[Entries]], values: dict[str, list[Floats]], grid: Grid
) -> None:
    """A log may repeat the whole amount due beside each payment, and adding that would be wrong."""
    declared, due = (grid.gather(parts[role], values[role]) for role in AMOUNTS)
    given = Placed(due.at[due.values > 0], due.values[due.values > 0])
    if declared.varies() and given.repeats().any() and not given.varies():
        first = parts["denominator"][0]
        warn(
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


def _divide(cells: Cells, wanted: Mask, grid: Grid) -> None:
    """Take the ratio of the amounts, wherever no column gave the signal."""
    signal, declared, due = cells["signal"], cells["numerator"], cells["denominator"]
    np.divide(declared, due, out=signal, where=wanted & (due != 0))
    zeros = (declared == 0) & (due == 0)
    cells["nil"] = (zeros & np.isnan(signal)) | cells.get("nil", False)
    _warn(wanted & ~np.isnan(declared) & np.isnan(signal) & ~zeros, grid, _UNDEFINED)
    _warn(zeros & ~np.isnan(signal), grid, _NIL_WITH_SIGNAL)


def _applies(cells: Cells, listed: Mask, parts: list[Entries], grid: Grid) -> Mask:
    stated, reported = cells["applies"], ~np.isnan(cells["signal"]) | cells.get("nil", False)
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
        warn(tr(message, count=int(cases.sum()), **cell))


def _signals(
    entries: Entries, numbers: Numbers, rules: dict[str, Rule], context: Context
) -> Floats:
    """A column's signals as each rule takes them. `rules` are the panel's, in its order."""
    values = numbers.values
    is_plain = not (numbers.percent.any() or numbers.answer.any() or context.options.percent)
    is_plain = is_plain and not _says_percent(entries) and not (values > LARGEST_RATIO).any()
    for code, (name, rule) in enumerate(rules.items()):
        link = rule.transform
        if is_plain and not link.discrete:
            continue
        rows = (entries.rule == code) & ~np.isnan(values)
        if link.discrete or (numbers.answer & rows).any():
            _check_answers(entries, values, rows, name, rule)
        elif link.is_share and _in_percent(entries, numbers, rows, name, context):
            values = np.where(rows & ~numbers.percent, values / 100, values)
    return values


def _says_percent(entries: Entries) -> bool:
    return bool(PERCENT.search(plain(entries.column.header)))


def _check_answers(entries: Entries, values: Floats, rows: Mask, name: str, rule: Rule) -> None:
    if (other := rows & (values != 0) & (values != 1)).any():
        raise RsiError(
            tr(
                "{cell} is not yes, no, 1 or 0, as the rule {name!r} otherwise is. Correct it, or "
                "the rule's link.",
                cell=entries.about(other),
                name=name,
            )
        )
    if not rule.transform.discrete:
        warn(
            tr(
                'The rule {name!r} holds yes and no. Give it link = "binary" in the rulebook.',
                name=name,
            ),
            LinkWarning,
        )


def _in_percent(
    entries: Entries, numbers: Numbers, rows: Mask, name: str, context: Context
) -> bool:
    """Whether a rule's values that have no percent sign are percentages all the same."""
    percent = context.options.percent
    bare = rows & ~numbers.percent & (numbers.values > 0)
    large = bare & (numbers.values > LARGEST_RATIO)
    if percent is False or not bare.any():
        return False
    if percent or (_says_percent(entries) and 2 * large.sum() > bare.sum()):
        if not large.any():
            warn(
                tr(
                    "{cell} and the rest of {name!r} are read as at most 1.5%.",
                    cell=entries.about(bare),
                    name=name,
                )
            )
        return True
    fields = {"name": name, "yes": hint("percent", True), "no": hint("percent", False)}
    if (telling := _mostly(large, bare, entries)).any():
        context.notes.refuse(
            tr(
                "{cell} and others of the rule {name!r} look like percentages. If so, use {yes}; "
                'if not, {no}, with link = "log" or "identity" in the rulebook if it is not a '
                "ratio.",
                cell=entries.about(telling),
                **fields,
            )
            if 2 * large.sum() > bare.sum()
            else tr(
                "{cell} and others of its period look like percentages, among fractions of the "
                "rule {name!r}. Write them one way or, if they are truly so large, use {no}.",
                cell=entries.about(telling),
                **fields,
            )
        )
    elif (rows & numbers.percent).any():
        context.notes.refuse(
            tr(
                "{cell} has no percent sign, as others of the rule {name!r} do, but may be a "
                "percentage too. If so, use {yes}; if not, {no}.",
                cell=entries.about(bare),
                **fields,
            )
        )
    elif _says_percent(entries):
        warn(
            tr(
                "{cell} is read as a fraction, but may be a percentage. If so, use {yes}; if not, "
                "{no}.",
                cell=entries.about(bare),
                **fields,
            )
        )
    return False


def _mostly(large: Mask, bare: Mask, entries: Entries) -> Mask:
    """The large values, if they are the most of all or of their period."""
    if 2 * large.sum() > bare.sum():
        return large
    size = entries.period.max() + 1
    n_large, n_bare = (np.bincount(entries.period[rows], minlength=size) for rows in (large, bare))
    return large & ((n_large >= _TELLING) & (2 * n_large > n_bare))[entries.period]
