"""A total in the coming periods.

The latest total is hard to beat, so it moves only with the season and the forecast of the lasting
trend. The model says how fast doubt grows, and the total's own past says how large it is.
"""

from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.panel.contract import scheduled
from rsi_seq.tracking import results
from rsi_seq.tracking.forecast import Outlook
from rsi_seq.tracking.model import History
from rsi_seq.tracking.results.variables import INTERVAL

_PRIOR = 1.0  # the model's variance counts for this many past changes
_MOST_DOF = 5  # of the interval's Student-t: totals jump now and then, however calm their past


class Band(NamedTuple):
    """An estimate and its 95% interval."""

    centre: Floats
    lower: Floats
    upper: Floats

    def widened(self, reach: Floats, low: Floats | float, high: Floats | float) -> Self:
        """Add in quadrature an independent error with this half-width, within these limits."""
        lower = self.centre - np.hypot(self.centre - self.lower, reach)
        upper = self.centre + np.hypot(self.upper - self.centre, reach)
        return self._replace(lower=np.maximum(lower, low), upper=np.minimum(upper, high))


class TotalWeights(NamedTuple):
    """The weight behind totals, by (rule, period, group)."""

    total: Floats
    squares: Floats  # the sum of the entities' squared weights
    reported: Floats  # the share of the total that reported
    final: Bools  # by (rule, period): no late returns or payments are still to come


def project(
    result: xr.Dataset, ahead: list[Outlook], rates: Band, weight: TotalWeights
) -> tuple[Band, Floats]:
    """The coming rates and their total weight, by (rule, step, group).

    `ahead` has each rule's coming levels, and `rates` are by (rule, period, group).
    """
    shape = (len(ahead), len(ahead[0].periods), weight.total.shape[-1])
    out = np.full((3, *shape), np.nan)
    held = np.zeros(shape)
    for k, outlook in enumerate(ahead):
        if not (due := np.flatnonzero(weight.total[k].any(axis=1))).size:
            continue
        trend = results.table(result, "phi_mean")[due[-1], k]
        if weight.final[k, due].any():  # a period that is still filling is no guide to the next
            due = due[weight.final[k, due]]
        model = outlook.model
        last = due[-1]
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
            )
        out[:, k, wanted] = found[:, wanted]
        held[k, wanted] = weight.total[k, last]
    return Band(*out), held


def _rule(
    outlook: Outlook,
    history: History,
    due: np.ndarray,
    trend: float,
    rates: Band,
    reported: Floats,
    concentration: Floats,
) -> Floats:
    """By (centre then ends, step, group), from `rates` by (period in `due`, group).

    `reported` is the share of the weight behind each rate that reported. `concentration`, by
    group, is the sum of the squared shares of the weight. `trend` is the lasting trend in the last
    period that had any weight.

    On the link scale, the forecast is the last total plus the change in the trend and the season.
    Its variance is the model's for that change, times a scale: the mean of the total's past
    squared changes, each over the variance that the model gave it.
    """
    model = outlook.model
    v = model.parameters
    periods = history.periods + outlook.periods
    terms = model.terms(periods, None)
    calendar = np.array([period.index for period in periods])
    coming = np.arange(len(history.periods), len(periods))
    walked = np.cumsum(terms["growth"])

    def variance(start: np.ndarray, end: np.ndarray) -> Floats:
        """By (pair, group): the model's variance of the change between pairs of periods."""
        level = walked[end] - walked[start] + terms["omega2"][end] + terms["omega2"][start]
        kept = v.gamma2 * v.persistence ** (calendar[end] - calendar[start])
        own = 2 * v.dispersion * (v.sigma2 - kept)
        return level[:, None] + own[:, None] * concentration

    y = Band(*model.link.forward(np.clip(rates, *model.link.bounds)))
    # A period with no signal shows no change. In one with few, the silent were filled in at a level
    # that is itself in doubt, and a change counts for as much of its variance as is not that doubt.
    shown = history.n_observed[due] > 0
    seen = due[shown]
    changes = np.diff(y.centre[shown] - terms["season"][seen, None], axis=0)
    doubt = ((1 - reported[shown]) * history.psi_sd[seen, None]) ** 2
    moving = variance(seen[:-1], seen[1:])
    expected = moving + doubt[:-1] + doubt[1:]
    squares = changes**2 / expected
    counts = np.where(np.isfinite(squares), moving / expected, 0.0)
    count = _PRIOR + counts.sum(axis=0)
    scale = (_PRIOR + np.nansum(counts * squares, axis=0)) / count
    dof = np.minimum(count + 2, _MOST_DOF)
    reach = stdtrit(dof, 0.5 + INTERVAL / 2) * np.sqrt(scale * variance(due[-1:], coming))
    known = outlook.mean - trend - terms["season"][due[-1]]
    ahead = Band(*(values[-1] + known[:, None] for values in y))
    return model.link.inverse(np.array(ahead.widened(reach, -np.inf, np.inf)))
