"""The coming periods: the population's level, and what each entity will report."""

from collections.abc import Sequence
from functools import partial
from numbers import Integral
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from rsi_seq.core import beta, population, student
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.core.cavi import Evidence
from rsi_seq.core.entities import MEAN, VAR, BinaryFilter
from rsi_seq.core.fit_trend import trend_grid
from rsi_seq.errors import RsiError
from rsi_seq.rules.calendar import Period
from rsi_seq.tracking import results
from rsi_seq.tracking.engine.blockwise import blockwise
from rsi_seq.tracking.model import Tracked, schedule

MAX_STEPS = 120


class _Outlook(NamedTuple):
    """One rule's level in each coming period."""

    tracked: Tracked
    periods: list[Period]
    mean: Floats
    var: Floats
    quantiles: Floats  # by (period, quantile), on the link scale


def forecast(
    result: xr.Dataset, steps: int = 1, quantiles: Sequence[float] = (0.05, 0.5, 0.95)
) -> xr.Dataset:
    """Forecast the next `steps` periods, under any change that the rulebook dates in them.

    Returns:
        `compliance`, the population's level; `signal`, what each entity will report; and `risk`,
        as in `score`. The last two cover every entity to which the rule has ever applied. All are
        NaN while a rule is not in force.
    """
    results.check_latest(result)
    if not isinstance(steps, Integral) or not 1 <= steps <= MAX_STEPS:
        raise RsiError(f"steps is {steps!r}. Give a whole number from 1 to {MAX_STEPS}.")
    levels = checked_quantiles(quantiles)
    outlooks = _outlooks(result, int(steps), levels)
    ever = result.variables["applies"].any("period").transpose("rule", "entity").data
    work = partial(_entities, outlooks, levels)
    cells = blockwise(work, (steps, 1 + len(levels)), ever, *results.state_of(result))
    compliance = [_in_force(o, o.tracked.rule.transform.inverse(o.quantiles)) for o in outlooks]
    return xr.Dataset(
        {
            "compliance": (
                ("period", "rule", "quantile"),
                np.stack(compliance, axis=1),
                {"long_name": "forecast signal of the typical entity"},
            ),
            "signal": (
                ("period", "entity", "rule", "quantile"),
                cells[:, 1:].transpose(0, 3, 2, 1),
                {"long_name": "forecast of the reported signal"},
            ),
            "risk": (
                ("period", "entity", "rule"),
                cells[:, 0].transpose(0, 2, 1),
                {"long_name": "probability of being on the wrong side of the standard"},
            ),
        },
        {
            "period": np.array([str(period) for period in outlooks[0].periods], dtype=object),
            "entity": result["entity"].reset_coords(drop=True),
            "rule": result["rule"].reset_coords(drop=True),
            "quantile": levels,
        },
    )


def checked_quantiles(quantiles: Sequence[float]) -> Floats:
    try:
        levels = np.array(quantiles, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        levels = np.array([])
    if not (levels.size and ((levels > 0) & (levels < 1)).all()) or len(np.unique(levels)) != len(
        levels
    ):
        raise RsiError(
            f"quantiles is {quantiles!r}. Give distinct probabilities between 0 and 1, such as "
            "0.05 for 5%."
        )
    return levels


def _outlooks(result: xr.Dataset, steps: int, levels: Floats) -> list[_Outlook]:
    rules, past = results.rules_of(result), results.periods_of(result)
    coming = [past[-1] + step for step in range(1, steps + 1)]
    phi_mean, phi_sd = (results.table(result, name)[-1] for name in ("phi_mean", "phi_sd"))
    trend, moments = population.Trend(phi_mean, phi_sd**2, np.ones(len(rules))), []
    for terms in schedule(rules, coming, past[-1], np.ones((steps, len(rules)), dtype=bool)):
        trend = population.predict(trend, terms)
        moments.append((trend.mean + terms.season, trend.var + terms.omega2))
    means, variances = np.transpose(moments, (1, 2, 0))

    outlooks = []
    for k, (tracked, mean, var) in enumerate(zip(rules, means, variances, strict=True)):
        if tracked.binary:
            quantiles = beta.Counts.from_moments(mean[:, None], var[:, None]).quantile(levels)
        elif result.attrs["parameters"] == "estimated":
            var, spread = _mixed_spread(result, k, tracked, past + coming, levels)
            quantiles = mean[:, None] + spread
        else:
            quantiles = mean[:, None] + np.sqrt(var)[:, None] * ndtri(levels)
        outlooks.append(_Outlook(tracked, coming, mean, var, quantiles))
    return outlooks


def _mixed_spread(
    result: xr.Dataset, k: int, tracked: Tracked, periods: list[Period], levels: Floats
) -> tuple[Floats, Floats]:
    """The variance of the level and its quantiles about the mean, mixed over q2 and omega2."""
    steps, v = len(periods) - result.sizes["period"], tracked.values
    history = (results.table(result, name)[:, k] for name in ("z", "n_observed", "z_var"))
    evidence = Evidence(*(np.pad(values, (0, steps)) for values in history))
    centres = v.q2_prior, v.omega2_prior
    grid = trend_grid(tracked.course(periods), evidence, centres, len(v.seasonal), v.data_variance)
    mean, var = grid.psi_mean[-steps:], grid.psi_var[-steps:]
    mean = mean - (mean @ grid.weight)[:, None]
    total = (var + mean**2) @ grid.weight
    # Bisection, inside the bounds that Chebyshev's inequality gives.
    high = np.sqrt(total)[:, None] / np.sqrt(np.minimum(levels, 1 - levels))
    low, sd = -high, np.sqrt(np.maximum(var, np.finfo(float).tiny))
    for _ in range(55):
        middle = (low + high) / 2
        short = ndtr((middle[..., None] - mean[:, None]) / sd[:, None]) @ grid.weight < levels
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return total, (low + high) / 2


def _entities(outlooks: list[_Outlook], levels: Floats, ever: Bools, *rows: Floats) -> Floats:
    """By (period, risk then quantiles, rule, entity)."""
    out = np.empty((len(outlooks[0].periods), 1 + len(levels), *ever.shape))
    for k, outlook in enumerate(outlooks):
        state = np.stack([row[k] for row in rows])
        for h, period in enumerate(outlook.periods):
            outlook.tracked.filter.predict(state, 1)
            out[h, 0, k], out[h, 1:, k] = _predictive(outlook, h, state, levels)
            wanted = ever[k] & outlook.tracked.rule.in_force(period)
            if not wanted.all():
                out[h, :, k, ~wanted] = np.nan
    return out


def _predictive(outlook: _Outlook, h: int, state: Floats, levels: Floats) -> tuple[Floats, Floats]:
    tracked, model = outlook.tracked, outlook.tracked.filter
    if isinstance(model, BinaryFilter):
        zero = 1 - model.rate(state, outlook.mean[h])
        return zero if tracked.rule.sign > 0 else 1 - zero, (levels[:, None] > zero).astype(
            np.float64
        )
    centre, scale, dof = outlook.mean[h] + state[MEAN], model.scale(state), model.dof(state)
    conduct = outlook.var[h] + scale * state[VAR]
    margin = tracked.rule.sign * (tracked.standard(outlook.periods[h]) - centre)
    signal = centre + np.sqrt(conduct + scale * model.noise2) * student.quantiles(levels, dof)
    return student.cdf(margin / np.sqrt(conduct), dof), tracked.rule.transform.inverse(signal)


def _in_force(outlook: _Outlook, values: Floats) -> Floats:
    in_force = np.array([outlook.tracked.rule.in_force(period) for period in outlook.periods])
    return np.where(in_force[:, None], values, np.nan)
