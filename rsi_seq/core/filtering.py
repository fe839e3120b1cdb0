"""The loop that takes one rule's entity filters through the periods, given each period's level."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.core.entities import EntityFilter, Level

_COMPILED = 5_000  # entities, from which the compiled update repays starting numba


class PeriodSignals(NamedTuple):
    """What one period gives the filters. Arrays run over entities."""

    y: Floats  # on the link scale, and NaN where there is no signal
    expected: Bools  # a signal was expected
    gap: int  # the calendar steps since the period before
    reporting: float  # the share of the signals expected that came, in the whole population


def run_filter(
    entity_filter: EntityFilter,
    periods: Iterable[PeriodSignals],
    level_of: Callable[[int, Floats], Level],
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yield each period's y, and the states before and after it, which are by (row, entity).

    The predicted state knows who reported, but not what. `level_of` is given the period's position
    and that state, and returns the level to update against. The states must not be changed.
    """
    state = None
    for t, (y, expected, gap, reporting) in enumerate(periods):
        predicted = entity_filter.start(len(y)) if state is None else state.copy()
        entity_filter.predict(predicted, gap)
        entity_filter.condition(predicted, y, expected, reporting)
        level = level_of(t, predicted)
        state = predicted.copy()
        if len(y) < _COMPILED:
            entity_filter.update(state, y, level)
        else:
            entity_filter.report(state, y, expected, level, tuple(np.empty((2, len(y)))))
        yield y, predicted, state
