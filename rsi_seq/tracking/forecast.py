"""The coming periods: the population's level, and what each entity will report."""

import pickle
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from numbers import Integral
from typing import NamedTuple

import numpy as np
import xarray as xr

from rsi_seq.core import population
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.core.entities import Level
from rsi_seq.errors import RsiError
from rsi_seq.language import localised, tr, translatable
from rsi_seq.panel.contract import scheduled
from rsi_seq.progress import working
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.rulebook import Rule
from rsi_seq.tracking import results
from rsi_seq.tracking.engine.blockwise import map_entities
from rsi_seq.tracking.model import History, Predictive, RuleModel, schedule
from rsi_seq.tracking.results import notes
from rsi_seq.tracking.results.variables import STATE

MAX_STEPS = 120


class Outlook(NamedTuple):
    """One rule's level in each coming period."""

    model: RuleModel
    periods: list[Period]
    levels: list[Level]
    quantiles: Floats  # by (period, quantile), on the link scale

    @property
    def mean(self) -> Floats:
        """The level's mean, by coming period."""
        return np.array([level.mean for level in self.levels])

    @property
    def var(self) -> Floats:
        """The level's variance, by coming period."""
        return np.array([level.var for level in self.levels])

    def predictive(self, state: Floats, h: int) -> Predictive:
        """Of the signals of `periods[h]`, given a state by (row, entity) predicted that far."""
        return self.model.predictive(state, *self.levels[h])


@localised
@working(translatable("Forecasting"))
def forecast(
    result: xr.Dataset,
    steps: int = 1,
    quantiles: Sequence[float] = (0.05, 0.5, 0.95),
    *,
    language: str | None = None,
) -> xr.Dataset:
    """Forecast the next periods, under any change that the rulebook dates in them.

    Args:
        result: From `track`, `update` or `load`.
        steps: How many periods to forecast. A rule that is due less often than the panel, such as
            an annual one among monthly ones, counts its own due periods.
        quantiles: The probabilities at which to give each forecast.
        language: The language of messages, such as "fr".

    Returns:
        `compliance`, the population's level, by (period, rule, quantile); `signal`, what each
        entity will report, by (period, entity, rule, quantile); and `risk`, as in `score`, by
        (period, entity, rule). The last two cover every entity to which the rule has ever applied.
        All are NaN where a rule is not in force or not due.

    Raises:
        RsiError: `steps` or `quantiles` is out of range, or the result was cut short.

    Example:
        >>> import rsi_seq as rsi
        >>> result = rsi.track(rsi.simulate("togo", entities=50)[0], estimate=False)
        >>> rsi.forecast(result, steps=2)["period"].values.tolist()
        ['2026', '2027']
    """
    results.check_latest(result)
    notes.warn_of_yes_no(result)
    steps = checked_steps(steps)
    levels = checked_quantiles(quantiles)
    rules = [scheduled(model.rule, model.name, result) for model in results.models_of(result)]
    wanted = [_due_steps(rule, results.periods_of(result)[-1], steps) for rule in rules]
    shown = sorted(set().union(*wanted))
    ahead = outlooks(result, shown[-1] + 1, levels)
    periods = ahead[0].periods
    due = np.array(
        [
            [h in own and r.in_force(periods[h]) for r, own in zip(rules, wanted, strict=True)]
            for h in shown
        ]
    )
    filters = result[list(STATE)].assign(ever=result.variables["applies"].any("period"))
    work = partial(_entities, ahead, dict(zip(shown, due, strict=True)), levels)
    lead = {"period": len(shown), "figure": 1 + len(levels), "rule": len(rules)}
    cells = map_entities(work, filters, lead)
    compliance = np.stack([o.model.link.inverse(o.quantiles[shown]) for o in ahead], axis=1)
    return xr.Dataset(
        {
            "compliance": (
                ("period", "rule", "quantile"),
                np.where(due[..., None], compliance, np.nan),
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
            "period": np.array([str(periods[h]) for h in shown], dtype=object),
            "entity": result["entity"].reset_coords(drop=True),
            "rule": result["rule"].reset_coords(drop=True),
            "quantile": levels,
        },
    )


def checked_steps(steps: int) -> int:
    """A user's number of periods, or an error."""
    if not isinstance(steps, Integral) or not 1 <= steps <= MAX_STEPS:
        message = tr(
            "steps is {steps!r}. Give a whole number from 1 to {most}.", steps=steps, most=MAX_STEPS
        )
        raise RsiError(message)
    return int(steps)


def checked_quantiles(quantiles: Sequence[float]) -> Floats:
    """A user's probabilities as an array, or an error."""
    try:
        levels = np.array(quantiles, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        levels = np.array([])
    distinct = len(np.unique(levels)) == len(levels)
    if not (levels.size and distinct and ((levels > 0) & (levels < 1)).all()):
        raise RsiError(
            tr(
                "quantiles is {quantiles!r}. Give distinct probabilities between 0 and 1, such as "
                "0.05 for 5%.",
                quantiles=quantiles,
            )
        )
    return levels


def outlooks(result: xr.Dataset, steps: int, levels: Floats) -> list[Outlook]:
    """Each rule's next `steps` calendar periods, with quantiles at these `levels`.

    The result may be cut at any period: nothing later is used but the fitted parameters.
    """
    models = results.models_of(result)
    past = results.periods_of(result)
    coming = [past[-1] + step for step in range(1, steps + 1)]
    # As every figure is, a forecast is given that the rule is active.
    phi_mean, phi_sd = (results.table(result, name)[-1] for name in ("phi_mean", "phi_sd"))
    trend = results.trend_of(result)._replace(mean=phi_mean, var=phi_sd**2)
    filtered: list[list[Level]] = [[] for _ in models]
    for terms in schedule(models, coming, past[-1], np.ones((steps, len(models)), dtype=bool)):
        trend = population.predict(trend, terms)
        for k, own in enumerate(filtered):
            m = 0.0, trend.m_var[k], trend.m_cov[k], trend.reach[k]
            own.append(Level(trend.mean[k] + terms.season[k], trend.var[k] + terms.omega2[k], *m))

    found = []
    fitted = result.attrs["parameters"] == "estimated"
    for model, own in zip(models, filtered, strict=True):
        history = results.history_of(result, model) if fitted else None
        inputs = (model, history, own, levels)
        mixed, quantiles = _forecast_level(_LevelInputs(pickle.dumps(inputs), inputs))
        found.append(Outlook(model, coming, mixed.copy(), quantiles.copy()))
    return found


@dataclass(frozen=True)
class _LevelInputs:
    """A model and the arguments of its `forecast_level`. Two are equal if their bytes are."""

    content: bytes
    inputs: tuple[RuleModel, History | None, list[Level], Floats] = field(compare=False)


@lru_cache(maxsize=64)
def _forecast_level(asked: _LevelInputs) -> tuple[list[Level], Floats]:
    """It runs hundreds of Kalman filters, and a list or a report asks for it several times."""
    model, history, levels, probabilities = asked.inputs
    return model.forecast_level(history, levels, probabilities)


def _due_steps(rule: Rule, last: Period, steps: int) -> list[int]:
    """The positions, among the periods after `last`, of the rule's next `steps` due ones."""
    months = rule.due_months
    coming = range(steps * last.per_year if months else steps)
    return [h for h in coming if not months or (last + (h + 1)).months_ended & {*months}][:steps]


def _entities(
    ahead: list[Outlook], due: dict[int, Bools], levels: Floats, block: xr.Dataset
) -> Floats:
    """By (period, risk then quantiles, rule, entity), for one block of entities.

    `due` says which rules to forecast in each of the outlooks' periods that is wanted.
    """
    ever = block["ever"].transpose("rule", "entity").values
    rows = results.state_of(block)
    out = np.full((len(due), 1 + len(levels), *ever.shape), np.nan)
    for k, outlook in enumerate(ahead):
        own = slice(None) if ever[k].all() else np.flatnonzero(ever[k])
        state = np.stack([row[k, own] for row in rows])
        reached = -1
        for place, h in enumerate(due):
            if due[h][k]:
                outlook.model.filter.predict(state, h - reached)
                predictive = outlook.predictive(state, h)
                reached = h
                out[place, 0, k, own] = predictive.risk(outlook.periods[h])
                out[place, 1:, k][:, own] = predictive.quantiles(levels)
    return out
