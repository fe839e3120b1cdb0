"""Signals that can be read, and still deserve a look."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from rsi_seq.language import tr
from rsi_seq.panel.contract import CELL
from rsi_seq.rules.rulebook import Rule, Rulebook

_FAR = 10  # interquartile ranges from the median, on the link scale
_ROUNDING = 0.01  # by how much a signal may differ from the ratio of its amounts

Cases = Iterator[tuple[str, NDArray[np.bool_]]]


def suspects_of(panel: xr.Dataset, book: Rulebook) -> pd.DataFrame:
    """A row for each suspect signal, with the first reason that holds, the most extreme first."""
    found = []
    for name in panel["rule"].values:
        cells = panel.sel(rule=name)
        signal = cells["signal"].values
        unexplained = cells["applies"].values.copy()
        for reason, cases in (*_by_link(signal, book.rule(name)), *_by_amounts(cells)):
            period, entity = np.nonzero(cases & unexplained)
            unexplained &= ~cases
            labels = panel["period"].values[period], panel["entity"].values[entity], name
            rows = dict(zip(CELL, labels, strict=True))
            found.append(pd.DataFrame(rows | {"signal": signal[period, entity], "reason": reason}))
    if not found:
        return pd.DataFrame(columns=[*CELL, "signal", "reason"])
    table = pd.concat(found).sort_values("signal", key=np.abs, ascending=False, kind="stable")
    return table.reset_index(drop=True)


def _by_link(signal: NDArray[np.float64], rule: Rule) -> Cases:
    low, high = rule.transform.domain
    link = rule.transform
    if link.discrete:
        yield tr("neither 0 nor 1"), ~np.isnan(signal) & ~np.isin(signal, (0, 1))
        return
    if link.caps:
        yield tr("below {low:g}, so it will be capped", low=low), signal < low
        yield tr("above {high:g}, so it will be capped", high=high), signal > high
    yield tr("below {low:g}", low=low), signal < low
    yield tr("above {high:g}", high=high), signal > high
    transformed = link.forward(signal)
    finite = transformed[np.isfinite(transformed)]
    if not link.is_share and finite.size:
        lower, median, upper = np.quantile(finite, [0.25, 0.5, 0.75])
        is_far = np.abs(transformed - median) > _FAR * (upper - lower)
        yield tr("far from the rule's other signals"), is_far & (upper > lower)


def _by_amounts(cells: xr.Dataset) -> Cases:
    if not {"numerator", "denominator"} <= cells.keys():
        return
    signal, declared, due = (
        cells[name].broadcast_like(cells["signal"]).values
        for name in ("signal", "numerator", "denominator")
    )
    yield tr("an amount is negative"), (declared < 0) | (due < 0)
    yield (
        tr("a signal or an amount where nothing is due"),
        (due == 0) & (~np.isnan(signal) | (declared > 0)),
    )
    yield tr("not the ratio of its amounts"), np.abs(signal * due - declared) > _ROUNDING * due
