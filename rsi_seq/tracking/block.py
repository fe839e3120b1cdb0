"""One period's work on one block of entities, wherever that block lives.

Arrays are by (rule, entity), and a state is by (rule, row, entity).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rsi_seq.core import kernels
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.core.entities import EntityFilter
from rsi_seq.rules.links import Link


class Step(NamedTuple):
    """What every block is told before a period."""

    gap: int
    links: Sequence[Link]
    filters: Sequence[EntityFilter]
    rate: Floats  # the share of those due who reported
    standard: Floats


class Level(NamedTuple):
    """The population's answer."""

    mean: Floats
    var: Floats


def bounds(link: Link) -> tuple[float, float]:
    """The signals that the link takes as they are."""
    low, high = link.domain
    if link.offset == 0 and link.name in ("logit", "log"):
        return np.nextafter(low, high), np.nextafter(high, low)
    return low, high


def census(signal: Floats, due: Bools, links: Sequence[Link]) -> Floats:
    """By (rule, count): due, observed, out of bounds, invalid."""
    return np.array(
        [
            kernels.census(_row(signal[k]), _row(due[k]), *bounds(link), link.name == "binary")
            for k, link in enumerate(links)
        ]
    )


def transformed(signal: Floats, due: Bools, link: Link) -> Floats:
    """y, which is NaN wherever the rule does not apply."""
    return _row(link.forward(signal if due.all() else np.where(due, signal, np.nan)))


def moments(signal: Floats, due: Bools, k: int, link: Link) -> tuple[int, float, float]:
    """The count, the mean and the sum of squared deviations of one rule's y."""
    y = transformed(signal[k], due[k], link)
    y = y[~np.isnan(y)]
    mean = y[0] + (y - y[0]).mean() if y.size else 0.0  # exact when all are equal
    return y.size, mean, float(np.square(y - mean).sum())


def start(filters: Sequence[EntityFilter], size: int) -> Floats:
    return np.stack([model.start(size) for model in filters])


def gather(step: Step, state: Floats, signal: Floats, due: Bools) -> tuple[list[Floats], Floats]:
    """Predict in place. Returns y, and the sums by (rule, sum)."""
    ys, sums = [], []
    for k, model in enumerate(step.filters):
        liable = _row(due[k])
        ys.append(y := transformed(signal[k], liable, step.links[k]))
        model.predict(state[k], step.gap)
        model.condition(state[k], y, liable, step.rate[k])
        sums.append(model.gather(state[k], y, liable))
    return ys, np.array(sums)


def absorb(
    step: Step, level: Level, state: Floats, y: Sequence[Floats], due: Bools, out: Sequence[Floats]
) -> Floats:
    """Update in place, filling `out` with c_mean, c_sd and, if it has a third array, c_dof.

    Returns the expected number below the standard, by rule.
    """
    below = np.empty(len(step.filters))
    for k, model in enumerate(step.filters):
        c = out[0][k], out[1][k]
        model.absorb(state[k], y[k], _row(due[k]), (level.mean[k], level.var[k]), c)
        below[k] = model.expected_below(state[k], c, step.standard[k])
        if len(out) > 2:
            out[2][k] = np.where(due[k], model.dof(state[k]), np.nan)
    return below


def outputs(filters: Sequence[EntityFilter]) -> dict[str, type]:
    """The arrays that `absorb` fills. Only Student-t rules need degrees of freedom."""
    volatile = any(getattr(model, "nu", np.inf) < np.inf for model in filters)
    return {"c_mean": np.float64, "c_sd": np.float64} | ({"c_dof": np.float32} if volatile else {})


def _row(values: np.ndarray) -> np.ndarray:
    """The one memory layout for which the kernels are compiled."""
    return np.require(values, requirements=("C", "W"))
