"""Run one rule's entity filters again, against the levels that a result holds."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.tracking import results
from rsi_seq.tracking.engine import block
from rsi_seq.tracking.model import Tracked, gaps


class Moment(NamedTuple):
    """One period of a rule, over entities."""

    y: Floats
    due: Bools
    predicted: Floats  # the state before the signal
    updated: Floats


def replay(result: xr.Dataset, tracked: Tracked) -> Iterator[Moment]:
    """Entities are independent given the levels, so `result` may hold any selection of them."""
    one = result.sel(rule=tracked.name)
    cells = one.variables["signal"], block.status_of(one)
    signal, status = (variable.transpose("period", "entity").values for variable in cells)
    rate = one["n_observed"].values / np.maximum((one["n_due"] - one["n_nil"]).values, 1)
    levels = zip(one["psi_mean"].values, one["psi_sd"].values ** 2, strict=True)
    model = tracked.filter
    state, scratch = model.start(signal.shape[1]), tuple(np.empty((2, signal.shape[1])))
    for t, (gap, level) in enumerate(zip(gaps(results.periods_of(result)), levels, strict=True)):
        due = block.due(status[t]).copy()
        y = block.transformed(signal[t], due, tracked.rule.transform)
        model.predict(state, gap)
        model.condition(state, y, block.asked(status[t]), rate[t])
        predicted = state.copy()
        model.absorb(state, y, due, level, scratch)
        yield Moment(y, due, predicted, state.copy())
