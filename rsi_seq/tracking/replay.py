"""Run one rule's entity filters again, against the levels that a result holds."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from rsi_seq.tracking import results
from rsi_seq.tracking.engine import block
from rsi_seq.tracking.model import FilterStep, RuleModel, gaps


def replay(result: xr.Dataset, model: RuleModel) -> Iterator[FilterStep]:
    """Entities are independent given the levels, so `result` may hold any selection of them."""
    one = result.sel(rule=model.name)
    cells = one.variables["signal"], block.status_of(one)
    signal, status = (variable.transpose("period", "entity").values for variable in cells)
    rate = one["n_observed"].values / np.maximum((one["n_due"] - one["n_nil"]).values, 1)
    levels = zip(one["psi_mean"].values, one["psi_sd"].values ** 2, strict=True)
    entity_filter = model.filter
    state, scratch = entity_filter.start(signal.shape[1]), tuple(np.empty((2, signal.shape[1])))
    for t, (gap, level) in enumerate(zip(gaps(results.periods_of(result)), levels, strict=True)):
        due = block.due(status[t]).copy()
        y = block.transformed(signal[t], due, model.link)
        entity_filter.predict(state, gap)
        entity_filter.condition(state, y, block.asked(status[t]), rate[t])
        predicted = state.copy()
        entity_filter.update(state, y, due, level, scratch)
        yield FilterStep(y, due, predicted, state.copy())
