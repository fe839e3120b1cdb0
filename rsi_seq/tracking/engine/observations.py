"""A first look at the cells: count them, and refuse a signal that its link cannot take."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.core.links import Link
from rsi_seq.errors import RsiError, warn
from rsi_seq.language import tr, trn
from rsi_seq.panel.contract import scheduled
from rsi_seq.rules.calendar import Period, parse_periods
from rsi_seq.rules.rulebook import Rulebook, check_dates
from rsi_seq.tracking.engine import block
from rsi_seq.tracking.engine.backend import PERIOD_RULE_ENTITY, Backend
from rsi_seq.tracking.engine.status import is_due, status_of
from rsi_seq.tracking.engine.threaded import ThreadBackend


@dataclass(frozen=True)
class Observations:
    """Checked cells, with their counts by (period, rule)."""

    backend: Backend
    periods: list[Period]
    names: list[str]
    entities: pd.Index
    n_due: Floats
    n_observed: Floats
    n_nil: Floats
    n_capped: Floats
    signed: Bools  # by rule: some signal is negative, under a link that asks
    strides: list[float]  # by rule: the calendar steps from one due period to the next


def observations_of(panel: xr.Dataset, book: Rulebook, *, quiet: bool = False) -> Observations:
    """`quiet` is for cells whose warnings were already given."""
    periods = parse_periods(panel["period"].values)
    names = panel["rule"].values.tolist()
    if not names:
        raise RsiError(
            tr(
                "The panel has no rule. Give it a 'signal' by rule, or a rulebook with signal "
                "formulas."
            )
        )
    for name in names:
        check_dates(name, book.rule(name), periods[0])
    links = [book.rule(name).transform for name in names]
    backend = _backend_of(panel)
    counts = np.sum(
        backend.each(range(len(periods)), partial(block.count_signals, links=links)), axis=1
    )
    n_nil, n_expected, n_observed, outside, invalid, negative = counts.transpose(2, 0, 1)
    for k, link in enumerate(links):
        if (faults := invalid[:, k] + (0 if link.caps else outside[:, k])).any():
            raise _refusal(panel, backend, int(np.argmax(faults > 0)), k, link, int(faults.sum()))
    if outside.any() and not quiet:
        by_rule = zip(names, outside.sum(axis=0), strict=True)
        warn(
            tr(
                "{count:,} signals outside [0, 1] were capped ({rules}). If a rule's signal is not "
                'a ratio, give it link = "log" or "identity".',
                count=outside.sum(),
                rules=", ".join(tr("{name}: {n:,}", name=name, n=n) for name, n in by_rule if n),
            )
        )
    months = [scheduled(book.rule(name), name, panel).due_months for name in names]
    strides = [max(periods[0].per_year / len(due), 1.0) if due else 1.0 for due in months]
    signed = negative.any(axis=0)
    entities = panel.get_index("entity")
    n_due = n_expected + n_nil
    return Observations(
        backend, periods, names, entities, n_due, n_observed, n_nil, outside, signed, strides
    )


def _backend_of(panel: xr.Dataset) -> Backend:
    """The Dask back end for a chunked panel, and otherwise that of threads."""
    cells = panel.variables["signal"], status_of(panel)
    signal, status = (variable.transpose(*PERIOD_RULE_ENTITY).data for variable in cells)
    if all(variable.chunks is None for variable in cells):
        return ThreadBackend(signal, status)
    from rsi_seq.tracking.engine.chunked import DaskBackend

    return DaskBackend(signal, status, from_formulas="listed" in panel)


def _refusal(
    panel: xr.Dataset, backend: Backend, t: int, k: int, link: Link, count: int
) -> RsiError:
    """The error that names the first signal in period `t` that rule `k`'s link cannot take."""
    signal, due = backend.fetch(backend.signal[t, k], is_due(backend.status[t, k]))
    wrong = np.isinf(signal)
    if not link.caps:
        wrong |= (signal < link.bounds[0]) | (signal > link.bounds[1])
    if link.discrete:
        wrong |= (signal > 0) & (signal < 1)
    j = int(np.argmax(wrong & due))
    infinite = tr("An infinite signal often comes from a division by zero: correct it or empty it.")
    return RsiError(
        trn(
            "The signal of entity {entity!r} for rule {rule!r} in period {period!r} is {signal:g}. "
            "{hint}",
            "The signal of entity {entity!r} for rule {rule!r} in period {period!r} is {signal:g} "
            "({n:,} such cells). {hint}",
            count,
            entity=panel["entity"][j].item(),
            rule=panel["rule"][k].item(),
            period=panel["period"][t].item(),
            signal=signal[j],
            hint=infinite if np.isinf(signal[j]) else link.hint(signal[j]),
        )
    )
