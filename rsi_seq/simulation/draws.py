"""Draw a scenario's register of firms, then their conduct and their returns."""

from copy import deepcopy
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rsi_seq.core.links import Link, Log, Logit
from rsi_seq.panel.contract import CELL
from rsi_seq.panel.law.apply import apply_rulebook
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.rulebook import Rule
from rsi_seq.simulation.practice import behaviour_of
from rsi_seq.simulation.spec import (
    Campaign,
    Conduct,
    Scenario,
)

ROW = ("period", "entity")
# These signals are drawn at a rate, which moves on the scale of another link.
_RATE_LINKS: dict[str, Link] = {"binary": Logit(0.0), "count": Log(0.0)}
_TRUTH = {
    "phi": (("period", "rule"), "true trend, on the link scale"),
    "psi": (("period", "rule"), "true population level, on the link scale"),
    "c": (CELL, "true compliance, on the link scale (the rate itself for a yes or a count)"),
    "below": (CELL, "true compliance is on the wrong side of the standard"),
}


class _World(NamedTuple):
    """What all rules share."""

    scenario: Scenario
    size: NDArray  # (entity,), the log of starting turnover
    shocks: NDArray  # (period, entity), which move a firm's conduct under every rule
    rng: np.random.Generator


class _Outcome(NamedTuple):
    """One rule's truth, as `_TRUTH` describes it, and the signals that the office sees."""

    phi: NDArray  # (period,)
    psi: NDArray  # (period,)
    c: NDArray  # (period, entity), as are the next two
    below: NDArray
    signal: NDArray


def panel_and_truth(scenario: Scenario, rng: np.random.Generator) -> tuple[xr.Dataset, xr.Dataset]:
    returns, truth = returns_and_truth(scenario, rng)
    return apply_rulebook(returns, scenario.rulebook), truth


def returns_and_truth(
    scenario: Scenario, rng: np.random.Generator
) -> tuple[xr.Dataset, xr.Dataset]:
    rules = scenario.rulebook
    register, size = _draw_register(scenario, rng)
    practice = scenario.practice
    if practice:  # from a stream of its own, so that the firms stay as they were
        behaviour = behaviour_of(practice, register["turnover"].values, rng.spawn(1)[0])
        register["turnover"] = (ROW, behaviour.turnover)
    blank = xr.full_like(register["turnover"], np.nan)
    returns = register.assign({conduct.column: blank for conduct in scenario.conduct.values()})
    law = apply_rulebook(returns, rules)  # who is due and what they owe, before anyone files
    world = _World(scenario, size, rng.standard_normal(blank.shape), rng)
    outcomes = []
    effects: dict[str, xr.DataArray] = {}
    for name, rule in rules.rules.items():
        conduct = scenario.conduct[name]
        cells = law.sel(rule=name)
        due = cells["applies"].values
        declares = behaviour.declares if practice and practice.rule == name else due
        if scenario.campaign and scenario.campaign.rule == name:
            # The same random numbers are used without the campaign and with it.
            without = _draw_outcome(conduct, rule, due, declares, deepcopy(world))
            treated, shift = _draw_campaign(scenario.campaign, rule.sign * without.signal, world)
            outcomes.append(_draw_outcome(conduct, rule, due, declares, world, rule.sign * shift))
            effects = _effects(treated, outcomes[-1].signal - without.signal, law["rule"] == name)
        else:
            outcomes.append(_draw_outcome(conduct, rule, due, declares, world))
        declared = outcomes[-1].signal
        if rule.uses("amount_due"):
            owed = cells["amount_due"].values
            declared = np.where(np.isnan(owed), declared, (declared * owed).round())
        elif rule.link == "log":
            declared = declared.round()
        returns[conduct.column] = (ROW, declared)
    if practice:
        effects |= behaviour.truth(practice)
    attrs = {"title": scenario.title or "Synthetic scenario", "source": "synthetic"}
    return returns.assign_attrs(attrs), _truth(outcomes, law).assign(effects).assign_attrs(attrs)


def _truth(outcomes: list[_Outcome], law: xr.Dataset) -> xr.Dataset:
    variables = {
        name: (dims, np.stack([getattr(one, name) for one in outcomes], -1), {"long_name": words})
        for name, (dims, words) in _TRUTH.items()
    }
    return xr.Dataset(variables, law.coords)


def _draw_campaign(campaign: Campaign, merit: NDArray, world: _World) -> tuple[NDArray, NDArray]:
    """Who is treated, by entity, and the shift of their conduct, by (period, entity).

    `merit` is the signal by (period, entity), with the sign that makes higher better.
    """
    start = world.scenario.periods.index(campaign.start)
    last = merit[start - 1]
    worst = np.argsort(last, kind="stable")[: round(campaign.worst * np.isfinite(last).sum())]
    lottery = world.rng.spawn(1)[0]  # its own stream, so that the firms stay as they were
    treated = np.zeros(len(last), bool)
    treated[lottery.choice(worst, round(campaign.share * len(worst)), replace=False)] = True
    after = np.arange(len(merit)) >= start
    return treated, campaign.effect * np.outer(after, treated)


def _effects(treated: NDArray, change: NDArray, is_target: xr.DataArray) -> dict[str, xr.DataArray]:
    """A campaign's truth, from the change in its rule's signals by (period, entity)."""
    effect = xr.DataArray(change, dims=ROW).where(is_target, 0.0)
    return {
        "treated": xr.DataArray(treated, dims="entity", attrs={"long_name": "was acted on"}),
        "effect": effect.assign_attrs(long_name="true effect of the campaign on the signal"),
    }


def _draw_register(scenario: Scenario, rng: np.random.Generator) -> tuple[xr.Dataset, NDArray]:
    """What the administration knows of each firm, and the log of each one's starting turnover."""
    firms = scenario.firms
    shape = (len(scenario.periods), scenario.entities)
    segments = list(scenario.segments.values())
    segment = _pick([one.share for one in segments], scenario.entities, rng)
    office = _pick(list(scenario.offices.values()), scenario.entities, rng)
    median, spread = np.array([(one.median, one.spread) for one in segments])[segment].T
    size = rng.normal(np.log(median), spread, scenario.entities)

    growth = rng.normal(firms.growth, firms.growth_sd, shape)
    turnover = np.exp(size + growth.cumsum(axis=0) - growth[0])
    amounts = {
        "turnover": turnover,
        "profit": turnover * rng.normal(firms.margin, firms.margin_sd, shape),
        "payroll": turnover * firms.wage_share * rng.lognormal(0.0, 0.3, scenario.entities),
    }
    entered, closed = _lives(scenario, rng)
    register = {
        "segment": ("entity", np.array(list(scenario.segments), dtype=object)[segment]),
        "office": ("entity", np.array(list(scenario.offices), dtype=object)[office]),
        "status": (ROW, np.select([closed, entered], ["closed", "active"], "").astype(object)),
        **{
            name: (ROW, np.where(entered & ~closed, amount.round(), np.nan))
            for name, amount in amounts.items()
        },
        "present": (ROW, entered),
    }
    width = max(5, len(str(scenario.entities)))
    ids = [f"{scenario.prefix}-{number + 1:0{width}}" for number in range(scenario.entities)]
    labels = {"period": np.array(scenario.periods, "O"), "entity": np.array(ids, "O")}
    return xr.Dataset(register, labels), size


def _pick(weights: list[float], count: int, rng: np.random.Generator) -> NDArray[np.intp]:
    return rng.choice(len(weights), count, p=np.divide(weights, sum(weights)))


def _lives(scenario: Scenario, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
    """Who has entered, and who has closed, each by (period, entity)."""
    periods = np.arange(len(scenario.periods))[:, None]
    first = _pick([1.0] + [scenario.firms.entry] * (len(periods) - 1), scenario.entities, rng)
    closes = rng.random((len(periods), scenario.entities)) < scenario.firms.closure
    return periods >= first, np.logical_or.accumulate(closes & (periods > first), axis=0)


def _draw_outcome(
    conduct: Conduct,
    rule: Rule,
    due: NDArray,
    declares: NDArray,
    world: _World,
    shift: NDArray | float = 0.0,
) -> _Outcome:
    """Whoever is not due has no conduct, and only those who declare may have a signal.

    Both are by (period, entity), as is the `shift` that a campaign adds on the link scale.
    """
    scenario = world.scenario
    rng = world.rng
    link = _RATE_LINKS.get(rule.link, rule.transform.unsigned())
    start = rng.normal(link.forward(conduct.level), scenario.country_spread)
    phi = start + conduct.trend * np.arange(len(due))
    psi = rng.normal(phi, conduct.drift)
    # The population's level is that of the firms first due, whoever enters or leaves later.
    cohort = due[due.any(axis=1).argmax()] | ~due.any()
    u = conduct.size * (world.size - world.size[cohort].mean()) + _habits(conduct, world)
    c = psi[:, None] + u + shift
    if rule.link in _RATE_LINKS:
        c = link.inverse(c)
        rates = (link.inverse(level[:, None] + u[:, cohort]).mean(axis=1) for level in (phi, psi))
        phi, psi = map(link.forward, rates)
        signal = (rng.poisson(c) if rule.link == "count" else rng.random(c.shape) < c).astype(float)
    else:
        signal = link.inverse(rng.normal(c, conduct.noise))
    if rule.link == "logit":
        heaps = [signal < conduct.nothing_below, signal > conduct.in_full_above]
        signal = np.select(heaps, [0.0, 1.0], signal)

    standards = np.array([[rule.at(Period.parse(p)).standard] for p in scenario.periods])
    judged = signal if rule.link == "count" else c  # no rate is 0, but many counts are
    below = due & (rule.sign * (judged - rule.transform.forward(standards)) < 0)
    missed = np.where(below, scenario.silence.non_compliant, scenario.silence.compliant)
    seen = declares & (rng.random(c.shape) >= missed)
    return _Outcome(phi, psi, np.where(due, c, np.nan), below, np.where(seen, signal, np.nan))


def _habits(conduct: Conduct, world: _World) -> NDArray:
    """Each firm's lasting departure from the population, by (period, entity): an AR(1)."""
    own = world.rng.standard_normal(world.shocks.shape)
    u = np.sqrt(conduct.shared) * world.shocks + np.sqrt(1 - conduct.shared) * own
    for period in range(1, len(u)):
        fresh = np.sqrt(1 - conduct.persistence**2) * u[period]
        u[period] = conduct.persistence * u[period - 1] + fresh
    return conduct.spread * u
