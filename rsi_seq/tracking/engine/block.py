"""One period's work on one block of entities, wherever that block lives.

Arrays are by (rule, entity), and a state is by (rule, row, entity).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rsi_seq.core import entities, kernels
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.core.entities import EntityFilter
from rsi_seq.core.links import Link
from rsi_seq.tracking.engine.status import Statuses, is_due, is_expected

Levels = Sequence[entities.Level]  # the population's updated level, by rule


class Step(NamedTuple):
    """What every block needs to filter a period. Sequences and arrays run over rules."""

    gap: int  # calendar steps since the last period tracked
    links: Sequence[Link]
    filters: Sequence[EntityFilter]
    reporting: Floats  # the share of the signals expected that came
    standard: Floats | None  # None where nobody will read who is below it
    reach: Floats  # as in `population.Trend`


def count_signals(signal: Floats, status: Statuses, links: Sequence[Link]) -> Floats:
    """By (rule, count): nil, expected, observed, out of bounds, invalid, negative."""
    rows = []
    for k, link in enumerate(links):
        counts = kernels.count_signals(
            _row(signal[k]), expected_row(status[k]), *link.bounds, link.discrete
        )
        is_counted = link.unsigned() != link  # other links have no use for the count
        negative = np.count_nonzero((signal[k] < 0) & expected_row(status[k])) if is_counted else 0
        rows.append([np.count_nonzero(status[k]) - counts.due, *counts, negative])
    return np.array(rows)


def expected_row(status: Statuses) -> Bools:
    """Where a signal is expected, laid out for the kernels."""
    return _row(is_expected(status))


def transformed(signal: Floats, status: Statuses, link: Link) -> Floats:
    """y, which is NaN wherever the rule does not apply."""
    return _row(link.forward(signal if status.all() else np.where(status, signal, np.nan)))


def moments(signal: Floats, status: Statuses, k: int, link: Link) -> tuple[int, float, float]:
    """The count, the mean and the sum of squared deviations of one rule's y."""
    y = transformed(signal[k], status[k], link)
    y = y[~np.isnan(y)]
    mean = y[0] + (y - y[0]).mean() if y.size else 0.0  # exact when all are equal
    return y.size, mean, float(np.square(y - mean).sum())


def start(filters: Sequence[EntityFilter], size: int) -> Floats:
    """The states of `size` entities with no record, by (rule, row, entity)."""
    return np.stack([entity_filter.start(size) for entity_filter in filters])


def predict(
    step: Step, state: Floats, signal: Floats, status: Statuses
) -> tuple[list[Floats], Floats]:
    """Predict in place. Returns y, and the sufficient statistics by (rule, statistic)."""
    ys = []
    sums = []
    for k, entity_filter in enumerate(step.filters):
        expected = expected_row(status[k])
        ys.append(y := transformed(signal[k], expected, step.links[k]))
        entity_filter.predict(state[k], step.gap)
        entity_filter.condition(state[k], y, expected, step.reporting[k])
        sums.append(entity_filter.statistics(state[k], y, expected, step.reach[k]))
    return ys, np.array(sums)


def update(
    step: Step,
    levels: Levels,
    state: Floats,
    y: Sequence[Floats],
    status: Statuses,
    out: Sequence[Floats],
) -> Floats:
    """Update in place, filling `out` with c_mean, c_sd and, if it has a third array, c_dof.

    Returns the expected number below the standard, by rule.
    """
    below = np.zeros(len(step.filters))
    for k, entity_filter in enumerate(step.filters):
        c = (out[0][k], out[1][k])
        due = _row(is_due(status[k]))
        entity_filter.report(state[k], y[k], due, levels[k], c)
        if step.standard is None:
            continue
        below[k] = entity_filter.expected_below(state[k], c, step.standard[k], levels[k])
        if len(out) > 2:
            np.add(state[k][entities.COUNT], entity_filter.nu, out=out[2][k])
            np.copyto(out[2][k], np.nan, where=~due)
    return below


def outputs(filters: Sequence[EntityFilter]) -> dict[str, type]:
    """The arrays that `update` fills. Only Student-t rules need degrees of freedom."""
    volatile = any(entity_filter.nu < np.inf for entity_filter in filters)
    return {"c_mean": np.float64, "c_sd": np.float64} | ({"c_dof": np.float32} if volatile else {})


def _row(values: np.ndarray) -> np.ndarray:
    """The one memory layout for which the kernels are compiled."""
    return np.require(values, requirements=("C", "W"))
