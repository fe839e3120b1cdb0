"""Settle whether a ratio written 62 means 62%."""

from typing import NamedTuple

import numpy as np

from rsi_seq.io.read.apply.entries import Entries
from rsi_seq.io.read.apply.measures import LinkWarning
from rsi_seq.io.read.columnar import Mask
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.faults import Fault, Unsettled
from rsi_seq.io.read.layout import Choice, Doubt
from rsi_seq.io.read.parse.numbers import (
    LARGEST_COUNT,
    LARGEST_RATIO,
    Numbers,
    bare_rows,
    read_numbers,
)
from rsi_seq.io.read.settings import hint
from rsi_seq.io.read.vocabulary import PERCENT, plain
from rsi_seq.language import tr

_TELLING = 5  # so many values in one period show that it has a unit of its own
_CHOICES: tuple[Choice, ...] = ({"percent": True}, {"percent": False})


class _Signals(NamedTuple):
    """One rule's signals in one column."""

    entries: Entries
    numbers: Numbers
    rows: Mask
    bare: Mask  # those above 0 that do not show their scale

    @property
    def large(self) -> Mask:
        return self.bare & (self.numbers.values > LARGEST_RATIO)

    @property
    def says_percent(self) -> bool:
        return _says_percent(self.entries)


def in_percent(parts: list[Entries], rules: list[str], context: Context) -> list[tuple[str, ...]]:
    """For each column of signals, the rules under which its bare values are percentages."""
    found: list[tuple[str, ...]] = [() for _ in parts]
    read = [read_numbers(p.column, p.table, p.notation, context.missing) for p in parts]
    unclear = [n for n, part in enumerate(parts) if not _is_plain(part, read[n], context)]
    for code, name in enumerate(rules):
        if not unclear or not context.rules.rule(name).transform.is_share:
            continue
        columns = {}
        for n in unclear:
            rows = np.asarray(parts[n].rule == code)
            bare = rows & bare_rows(parts[n].column, read[n]) & (read[n].values > 0)
            if bare.any() and not (rows & read[n].answer).any():
                columns[n] = _Signals(parts[n], read[n], rows, bare)
        for n, signals in columns.items():
            alike = [
                other
                for other in columns.values()
                if other.entries.table.name == signals.entries.table.name and other.says_percent
            ]
            if _are_percentages(signals, alike, name, context):
                found[n] += (name,)
    return found


def _is_plain(part: Entries, numbers: Numbers, context: Context) -> bool:
    """Whether a column holds fractions, and nothing says otherwise."""
    is_said = context.options.percent or _says_percent(part) or numbers.percent.any()
    return not (is_said or (numbers.values > LARGEST_RATIO).any())


def _says_percent(entries: Entries) -> bool:
    return bool(PERCENT.search(plain(entries.column.header)))


def _are_percentages(signals: _Signals, alike: list[_Signals], name: str, context: Context) -> bool:
    """`alike` are the rule's columns in the same table whose headers say that they are."""
    entries, numbers, rows, bare = signals
    large = signals.large
    telling = _mostly(large, bare, entries)
    if context.options.percent is False:
        if telling.any():
            context.settle("percent", False)
        return False
    if _are_counts(signals, context):
        message = tr(
            "{cell} and the rest of {name!r} look like counts, and would be capped at 1 as ratios. "
            'Give the rule link = "count" in the rulebook.',
            cell=entries.about(large),
            name=name,
        )
        if telling.any() and not context.options.visits:
            context.notes.refuse(Unsettled(message, _CHOICES), "percent")
        else:
            context.notes.warn(message, "counts", LinkWarning)
        return False
    if context.options.percent:
        _check_not_fractions(signals, name, context)
        return True
    if signals.says_percent and 2 * sum(s.large.sum() for s in alike) > sum(
        s.bare.sum() for s in alike
    ):
        _check_not_fractions(signals, name, context)
        return True
    fields = {"name": name, "yes": hint("percent", True), "no": hint("percent", False)}
    are_large = 2 * large.sum() > bare.sum()
    with_sign = rows & numbers.percent
    bounds = numbers.faults.get(Fault.BOUNDED, np.zeros(len(rows), dtype=bool))
    if with_sign.any() and bounds[with_sign].all() and (are_large or not large.any()):
        # A spreadsheet keeps '<5%' as text, and the cells beside it as numbers.
        evidence = tr(
            "{cell} stands beside bounds in percent, and is read as {value:.3g}%. If that is "
            "wrong, use {hint}.",
            cell=entries.about(bare),
            value=numbers.values[bare.argmax()] * (1 if are_large else 100),
            hint=hint("percent", not are_large),
        )
        _doubt(evidence, are_large, context)
        return bool(are_large)
    if telling.any():
        _refuse_large(signals, telling, fields, context)
    elif with_sign.any():
        message = tr(
            "{cell} has no percent sign, as others of the rule {name!r} do, but may be a "
            "percentage too. If so, use {yes}; if not, {no}.",
            cell=entries.about(bare),
            **fields,
        )
        context.notes.refuse(Unsettled(message, _CHOICES), "percent")
    elif signals.says_percent:
        evidence = tr(
            "{cell} is read as a fraction, but may be a percentage. If so, use {yes}; if not, "
            "{no}.",
            cell=entries.about(bare),
            **fields,
        )
        _doubt(evidence, False, context)
    return False


def _are_counts(signals: _Signals, context: Context) -> bool:
    """Whether values are small whole numbers, from 0 up, which nothing says are percentages."""
    if context.options.percent or signals.says_percent or signals.numbers.percent.any():
        return False
    values = signals.numbers.values[signals.rows]
    values = values[~np.isnan(values)]
    is_whole = signals.large.any() and values.min() >= 0 and not (values % 1).any()
    return bool(is_whole and np.median(values[values > 0]) <= LARGEST_COUNT)


def _doubt(evidence: str, taken: bool, context: Context) -> None:
    doubt = Doubt(evidence, {"percent": bool(taken)}, ({"percent": not taken},))
    context.notes.doubt(doubt, "fractions")


def _refuse_large(
    signals: _Signals, telling: Mask, fields: dict[str, str], context: Context
) -> None:
    cell = signals.entries.about(telling)
    count = signals.bare.sum()
    choices = _CHOICES
    if 2 * np.count_nonzero(signals.numbers.values[signals.bare] > 100 * LARGEST_RATIO) > count:
        choices = _CHOICES[1:]
        message = tr(
            "{cell} and others of the rule {name!r} are too large for ratios or percentages. Give "
            'it link = "log" or "identity" in the rulebook or, if it is truly a ratio, use {no}.',
            cell=cell,
            **fields,
        )
    elif 2 * signals.large.sum() > count:
        message = tr(
            "{cell} and others of the rule {name!r} look like percentages. If so, use {yes}; "
            'if not, {no}, with link = "log" or "identity" in the rulebook if it is not a '
            "ratio.",
            cell=cell,
            **fields,
        )
    else:
        choices = _CHOICES[1:]
        message = tr(
            "{cell} and others of its period look like percentages, among fractions of the "
            "rule {name!r}. Write them one way or, if they are truly so large, use {no}.",
            cell=cell,
            **fields,
        )
    context.notes.refuse(Unsettled(message, choices), "percent")


def _check_not_fractions(signals: _Signals, name: str, context: Context) -> None:
    """Warn of percentages that are all tiny. If nobody said so of this file, refuse them."""
    entries, numbers, _, bare = signals
    small = bare & ~signals.large
    if signals.large.any():
        n_small = np.bincount(entries.period[small], minlength=entries.period.max() + 1)
        is_fractions = n_small >= _TELLING
        is_fractions[entries.period[signals.large]] = False
        small &= is_fractions[entries.period]
    if not small.any():
        return
    cell = entries.about(small)
    is_kept = context.kept.percent and context.flags.percent is None
    if is_kept and not signals.says_percent and numbers.values[small].max() <= 1:
        message = tr(
            "{cell} and the rest of {name!r} look like fractions, but percent = true was kept from "
            "an earlier file. If they are fractions, use {no}; if they are under 1%, {yes}.",
            cell=cell,
            name=name,
            yes=hint("percent", True),
            no=hint("percent", False),
        )
        context.notes.refuse(Unsettled(message, _CHOICES[::-1]), "percent")
        return
    message = tr("{cell} and the rest of {name!r} are read as at most 1.5%.", cell=cell, name=name)
    context.notes.warn(message, "tiny_percentages")


def _mostly(large: Mask, bare: Mask, entries: Entries) -> Mask:
    """The large values, if they are the most of all or of their period."""
    if 2 * large.sum() > bare.sum():
        return large
    size = entries.period.max() + 1
    n_large, n_bare = (np.bincount(entries.period[rows], minlength=size) for rows in (large, bare))
    return large & ((n_large >= _TELLING) & (2 * n_large > n_bare))[entries.period]
