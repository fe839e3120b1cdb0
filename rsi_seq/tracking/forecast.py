"""The coming periods: the population's level, and what each entity will report."""

from collections.abc import Sequence
from functools import partial
from numbers import Integral
from typing import NamedTuple

import numpy as np
import xarray as xr

from rsi_seq.core import population
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.errors import RsiError
from rsi_seq.rules.calendar import Period
from rsi_seq.tracking import results
from rsi_seq.tracking.engine.blockwise import blockwise
from rsi_seq.tracking.model import Predictive, RuleModel, schedule

MAX_STEPS = 120


class Outlook(NamedTuple):
    """One rule's level in each coming period."""

    model: RuleModel
    periods: list[Period]
    mean: Floats
    var: Floats
    quantiles: Floats  # by (period, quantile), on the link scale

    def predictive(self, state: Floats, h: int) -> Predictive:
        """Of the signals of `periods[h]`, given a state by (row, entity) predicted that far."""
        return self.model.predictive(state, self.mean[h], self.var[h])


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
    levels = checked_quantiles(quantiles)
    ahead = outlooks(result, checked_steps(steps), levels)
    ever = result.variables["applies"].any("period").transpose("rule", "entity").data
    work = partial(_entities, ahead, levels)
    cells = blockwise(work, (steps, 1 + len(levels)), ever, *results.state_of(result))
    compliance = [_in_force(o, o.model.link.inverse(o.quantiles)) for o in ahead]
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
            "period": np.array([str(period) for period in ahead[0].periods], dtype=object),
            "entity": result["entity"].reset_coords(drop=True),
            "rule": result["rule"].reset_coords(drop=True),
            "quantile": levels,
        },
    )


def checked_steps(steps: int) -> int:
    if not isinstance(steps, Integral) or not 1 <= steps <= MAX_STEPS:
        raise RsiError(f"steps is {steps!r}. Give a whole number from 1 to {MAX_STEPS}.")
    return int(steps)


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


def outlooks(result: xr.Dataset, steps: int, levels: Floats) -> list[Outlook]:
    models, past = results.models_of(result), results.periods_of(result)
    coming = [past[-1] + step for step in range(1, steps + 1)]
    phi_mean, phi_sd = (results.table(result, name)[-1] for name in ("phi_mean", "phi_sd"))
    trend, moments = population.Trend(phi_mean, phi_sd**2, np.ones(len(models))), []
    for terms in schedule(models, coming, past[-1], np.ones((steps, len(models)), dtype=bool)):
        trend = population.predict(trend, terms)
        moments.append((trend.mean + terms.season, trend.var + terms.omega2))
    means, variances = np.transpose(moments, (1, 2, 0))

    found = []
    for model, mean, var in zip(models, means, variances, strict=True):
        fitted = result.attrs["parameters"] == "estimated"
        history = results.history_of(result, model) if fitted else None
        var, quantiles = model.forecast_level(history, mean, var, levels)
        found.append(Outlook(model, coming, mean, var, quantiles))
    return found


def _entities(outlooks: list[Outlook], levels: Floats, ever: Bools, *rows: Floats) -> Floats:
    """By (period, risk then quantiles, rule, entity)."""
    out = np.empty((len(outlooks[0].periods), 1 + len(levels), *ever.shape))
    for k, outlook in enumerate(outlooks):
        state = np.stack([row[k] for row in rows])
        for h, period in enumerate(outlook.periods):
            outlook.model.filter.predict(state, 1)
            predictive = outlook.predictive(state, h)
            out[h, 0, k], out[h, 1:, k] = predictive.risk(period), predictive.quantiles(levels)
            wanted = ever[k] & outlook.model.rule.in_force(period)
            if not wanted.all():
                out[h, :, k, ~wanted] = np.nan
    return out


def _in_force(outlook: Outlook, values: Floats) -> Floats:
    in_force = np.array([outlook.model.rule.in_force(period) for period in outlook.periods])
    return np.where(in_force[:, None], values, np.nan)
