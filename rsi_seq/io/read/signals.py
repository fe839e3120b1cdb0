"""Signals as each rule takes them: fractions rather than percentages, or yes and no."""

import numpy as np
from numpy.typing import NDArray

from rsi_seq.errors import RsiError, warn
from rsi_seq.io.read.entries import Entries, Mask
from rsi_seq.io.read.notes import Notes
from rsi_seq.io.read.numbers import Numbers
from rsi_seq.io.read.options import hint
from rsi_seq.rules.rulebook import Rule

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
        warn(f'The rule {name!r} holds yes and no. Give it link = "binary" in the rulebook.')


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
