"""Run the filters of a result's entities again."""

from collections.abc import Iterator, Sequence

import xarray as xr

from rsi_seq.core.arrays import Floats
from rsi_seq.core.filtering import PeriodSignals, run_filter
from rsi_seq.tracking import results
from rsi_seq.tracking.engine import block
from rsi_seq.tracking.engine.loop import run_filters
from rsi_seq.tracking.engine.observations import observations_of
from rsi_seq.tracking.engine.status import Statuses, is_due, status_of
from rsi_seq.tracking.model import FilterStep, History, RuleModel, gaps


def replay(result: xr.Dataset, model: RuleModel) -> Iterator[FilterStep]:
    """Each period of one rule's entity filters, against the levels that the result holds.

    Entities are independent given the levels, so `result` may hold any selection of them. A step's
    arrays may be kept, but not changed.
    """
    one = result.sel(rule=model.name)
    signal = one.variables["signal"].transpose("period", "entity").values
    status = status_of(one).transpose("period", "entity").values
    return replay_cells(model, results.history_of(result, model), signal, status)


def replay_cells(
    model: RuleModel, history: History, signal: Floats, status: Statuses
) -> Iterator[FilterStep]:
    """As `replay`, for signals and statuses by (period, entity)."""
    link = model.link
    periods = (
        PeriodSignals(
            block.transformed(signal[t], status[t], link), block.expected_row(status[t]), *terms
        )
        for t, terms in enumerate(zip(gaps(history.periods), history.reporting, strict=True))
    )
    steps = run_filter(model.filter, periods, lambda t, _: history.level(t))
    for t, (y, predicted, updated) in enumerate(steps):
        yield FilterStep(y, is_due(status[t]), predicted, updated)


def track_group(cells: xr.Dataset, models: Sequence[RuleModel]) -> list[History]:
    """By rule: the level of some entities, tracked as a population of their own.

    `cells` has a result's `signal`, `applies`, any `nil`, and its `attrs`. The models' parameters
    are used as they are, and the rules are taken as independent.
    """
    models = [model.with_parameters(m_from=0) for model in models]
    data = observations_of(cells, results.rulebook_of(cells), quiet=True)
    table = run_filters(data, models, 0.0, keep=False).table()
    return [
        History(data.periods, *(table[name][:, k] for name in History._fields[1:]))
        for k in range(len(models))
    ]
