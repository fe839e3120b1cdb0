"""A first look at the cells: count them, and refuse a signal that its link cannot take."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from rsi_seq.core.arrays import Floats
from rsi_seq.core.links import Link
from rsi_seq.errors import RsiError, warn
from rsi_seq.rules.calendar import Period, parse_periods
from rsi_seq.rules.rulebook import Rulebook, check_dates
from rsi_seq.tracking.engine import block
from rsi_seq.tracking.engine.cells import Cells, open_cells


@dataclass(frozen=True)
class Observations:
    """Checked cells, with their counts by (period, rule)."""

    cells: Cells
    periods: list[Period]
    names: list[str]
    n_due: Floats
    n_observed: Floats
    n_nil: Floats
    n_capped: Floats


def observations_of(panel: xr.Dataset, book: Rulebook, *, quiet: bool = False) -> Observations:
    """`quiet` is for cells whose warnings were already given."""
    periods, names = parse_periods(panel["period"].values), panel["rule"].values.tolist()
    if not names:
        raise RsiError(
            "The panel has no rule. Give it a 'signal' by rule, or a rulebook with signal formulas."
        )
    for name in names:
        check_dates(name, book.rule(name), periods[0])
    links = [book.rule(name).transform for name in names]
    cells = open_cells(panel)
    counts = np.sum(
        cells.each(range(len(periods)), partial(block.count_signals, links=links)), axis=1
    )
    n_nil, n_asked, n_observed, outside, invalid = counts.transpose(2, 0, 1)
    for k, link in enumerate(links):
        if (faults := invalid[:, k] + (0 if link.caps else outside[:, k])).any():
            raise _refusal(panel, cells, int(np.argmax(faults > 0)), k, link, int(faults.sum()))
    if outside.any() and not quiet:
        by_rule = zip(names, outside.sum(axis=0), strict=True)
        warn(
            f"{outside.sum():,} signals outside [0, 1] were capped "
            f"({', '.join(f'{name}: {n:,}' for name, n in by_rule if n)}). If a rule's signal is "
            'not a ratio, give it link = "log" or "identity".'
        )
    return Observations(cells, periods, names, n_asked + n_nil, n_observed, n_nil, outside)


def _refusal(panel: xr.Dataset, cells: Cells, t: int, k: int, link: Link, count: int) -> RsiError:
    signal, due = cells.fetch(cells.signal[t, k], block.due(cells.status[t, k]))
    wrong = np.isinf(signal)
    if not link.caps:
        wrong |= (signal < link.bounds[0]) | (signal > link.bounds[1])
    if link.discrete:
        wrong |= (signal > 0) & (signal < 1)
    j = int(np.argmax(wrong & due))
    infinite = "An infinite signal often comes from a division by zero: correct it or empty it."
    hint = infinite if np.isinf(signal[j]) else link.hint(signal[j])
    others = f" ({count:,} such cells)" if count > 1 else ""
    period, entity, rule = panel["period"][t], panel["entity"][j], panel["rule"][k]
    return RsiError(
        f"The signal of entity {entity.item()!r} for rule {rule.item()!r} in period "
        f"{period.item()!r} is {signal[j]:g}{others}. {hint}"
    )
