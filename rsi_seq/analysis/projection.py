"""A total in the coming periods.

The latest total is hard to beat, so it moves only with the season and the forecast of the lasting
trend. The model says how fast doubt grows, and the total's own past says how large it is.
"""

from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.core.links import Link
from rsi_seq.panel.contract import scheduled
from rsi_seq.tracking import results
from rsi_seq.tracking.forecast import Outlook, outlooks
from rsi_seq.tracking.model import History
from rsi_seq.tracking.results.variables import INTERVAL

_PRIOR = 1.0  # the model's variance counts for this many past changes
_DECAY = 0.85  # of a past change, for each later one


class Band(NamedTuple):
    """An estimate and its 95% interval."""

    centre: Floats
    lower: Floats
    upper: Floats

    def widened(self, reach: Floats, low: Floats | float, high: Floats | float) -> Self:
        """Allow for a further independent error, within these limits."""
        lower = self.centre - np.hypot(self.centre - self.lower, reach)
        upper = self.centre + np.hypot(self.upper - self.centre, reach)
        return self._replace(lower=np.maximum(lower, low), upper=np.minimum(upper, high))


class Held(NamedTuple):
    """The weight behind totals, by (rule, period, group)."""

    total: Floats
    squares: Floats  # the sum of the entities' squared weights
    reported: Floats  # the share of the total that reported
    final: Bools  # by (rule, period): no late returns or payments are still to come


def project(
    result: xr.Dataset, steps: int, rates: Band, weight: Held, signal: Floats, sizes: Floats
) -> tuple[Band, Floats]:
    """The coming rates and their total weight, by (rule, step, group).

    `rates` are by (rule, period, group). `signal` and its weights, `sizes`, are those of a sample,
    by (rule, period, entity).
    """
    shape = len(weight.total), steps, weight.total.shape[-1]
    out, held = np.full((3, *shape), np.nan), np.zeros(shape)
    for k, outlook in enumerate(outlooks(result, steps, np.array([0.5]))):
        if not (due := np.flatnonzero(weight.total[k].any(axis=1))).size:
            continue
        trend = results.table(result, "phi_mean")[due[-1], k]
        if weight.final[k, due].any():  # a period that is still filling is no guide to the next
            due = due[weight.final[k, due]]
        model, last = outlook.model, due[-1]
        rule = scheduled(model.rule, model.name, result)
        wanted = [rule.falls_due(period) for period in outlook.periods]
        with np.errstate(invalid="ignore", divide="ignore"):
            found = _rule(
                outlook,
                results.history_of(result, model),
                due,
                trend,
                Band(*(values[k, due] for values in rates)),
                weight.reported[k, due],
                weight.squares[k, last] / weight.total[k, last] ** 2,
                _response(model.link, signal[k, last], sizes[k, last]),
            )
        out[:, k, wanted], held[k, wanted] = found[:, wanted], weight.total[k, last]
    return Band(*out), held


def _response(link: Link, signal: Floats, sizes: Floats) -> float:
    """How far a total moves on the link scale when every entity moves by 1.

    It is under 1 for ratios, since those near an end of the scale have little room to move.
    """
    seen = ~np.isnan(signal) & (sizes > 0)
    if link.discrete or not link.is_share or not seen.any():
        return 1.0
    moved = link.inverse(link.forward(signal[seen]) + np.array([[-0.25], [0.25]]))
    down, up = link.forward(np.average(moved, axis=1, weights=sizes[seen]))
    return float(up - down) / 0.5


def _rule(
    outlook: Outlook,
    history: History,
    due: np.ndarray,
    trend: float,
    rates: Band,
    reported: Floats,
    concentration: Floats,
    response: float,
) -> Floats:
    """By (centre then ends, step, group), from `rates` by (period in `due`, group).

    `reported` is the share of the weight behind each rate that reported. `concentration`, by
    group, is the sum of the squared shares of the weight. `trend` is the lasting trend in the last
    period that had any weight.
    """
    model, v, periods = outlook.model, outlook.model.parameters, history.periods + outlook.periods
    terms, calendar = model.terms(periods, None), np.array([period.index for period in periods])
    last, coming = due[-1], np.arange(len(history.periods), len(periods))
    walked = np.cumsum(terms["growth"])

    def variance(start: np.ndarray, end: np.ndarray) -> Floats:
        """By (pair, group): the model's variance of the change between pairs of periods."""
        level = walked[end] - walked[start] + terms["omega2"][end] + terms["omega2"][start]
        kept = v.gamma2 * v.persistence ** (calendar[end] - calendar[start])
        own = 2 * v.dispersion * (v.sigma2 - kept)
        return response**2 * (level[:, None] + own[:, None] * concentration)

    y = Band(*model.link.forward(np.clip(rates, *model.link.bounds)))
    # A period with no signal shows no change. In one with few, the silent were filled in at a level
    # that is itself in doubt, and a change counts for as much of its variance as is not that doubt.
    shown = history.n_observed[due] > 0
    seen = due[shown]
    changes = np.diff(y.centre[shown] - response * terms["season"][seen, None], axis=0)
    doubt = (response * (1 - reported[shown]) * history.psi_sd[seen, None]) ** 2
    moving = variance(seen[:-1], seen[1:])
    expected = moving + doubt[:-1] + doubt[1:]
    squares = changes**2 / expected
    recency = _DECAY ** np.arange(len(squares))[::-1, None]
    counts = np.where(np.isfinite(squares), recency * moving / expected, 0.0)
    count = _PRIOR + counts.sum(axis=0)
    scale = (_PRIOR + np.nansum(counts * squares, axis=0)) / count
    dof = np.minimum(count + 2, 5)  # totals jump now and then, however calm their past
    reach = stdtrit(dof, 0.5 + INTERVAL / 2) * np.sqrt(scale * variance(due[-1:], coming))
    known = outlook.mean - trend - terms["season"][last]
    ahead = Band(*(values[-1] + response * known[:, None] for values in y))
    return model.link.inverse(np.array(ahead.widened(reach, -np.inf, np.inf)))
