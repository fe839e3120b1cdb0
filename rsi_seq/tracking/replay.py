"""Run one rule's entity filters again, against the levels that a result holds."""

from collections.abc import Iterator

import xarray as xr

from rsi_seq.core.arrays import Floats
from rsi_seq.tracking import results
from rsi_seq.tracking.engine import block
from rsi_seq.tracking.model import FilterStep, History, RuleModel, gaps


def replay(result: xr.Dataset, model: RuleModel) -> Iterator[FilterStep]:
    """Entities are independent given the levels, so `result` may hold any selection of them."""
    one = result.sel(rule=model.name)
    cells = one.variables["signal"], block.status_of(one)
    signal, status = (variable.transpose("period", "entity").values for variable in cells)
    return replay_cells(model, results.history_of(result, model), signal, status)


def replay_cells(
    model: RuleModel, history: History, signal: Floats, status: block.Status
) -> Iterator[FilterStep]:
    """The same for one block of entities, whose cells are by (period, entity)."""
    entity_filter, rate = model.filter, history.reporting
    state = entity_filter.start(signal.shape[1])
    for t, gap in enumerate(gaps(history.periods)):
        due = block.due(status[t]).copy()
        y = block.transformed(signal[t], due, model.link)
        entity_filter.predict(state, gap)
        entity_filter.condition(state, y, block.asked(status[t]), rate[t])
        predicted = state.copy()
        entity_filter.update(state, y, history.level(t))
        yield FilterStep(y, due, predicted, state.copy())
