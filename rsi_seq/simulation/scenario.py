"""Synthetic panels with their hidden truth.

A register of firms is drawn, then their conduct and their returns. The rulebook does the rest.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from rsi_seq.core.links import Link, Log, Logit
from rsi_seq.language import localised, translatable
from rsi_seq.panel.contract import CELL
from rsi_seq.panel.law.apply import apply_rulebook
from rsi_seq.progress import working
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.rulebook import Rule, Rulebook
from rsi_seq.simulation.spec import Conduct, Scenario, Source, load_countries, load_scenario

_DRAWING = translatable("Drawing synthetic firms")
_ROW = ("period", "entity")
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


@localised
@working(_DRAWING)
def simulate(
    scenario: Source = "togo",
    *,
    seed: int = 0,
    entities: int | None = None,
    language: str | None = None,
    **overrides: Any,
) -> tuple[xr.Dataset, xr.Dataset]:
    """Draw a synthetic panel, and the truth behind it.

    Args:
        scenario: "togo", "togo-silence" or the path of a scenario file.
        seed: Another seed draws other firms.
        entities: The number of firms. By default the scenario's.
        language: Of messages. By default `RSI_SEQ_LANGUAGE`, or English.
        **overrides: Keys that replace the file's, as in `silence={"non_compliant": 0.8}`.

    Returns:
        The panel, ready for `track`, and the truth: the trend `phi` and the level `psi` by
        (period, rule), and each firm's compliance `c` and whether it is `below` the standard by
        (period, entity, rule).

    Raises:
        RsiError: The scenario cannot be read, has a wrong key or value, or has several countries.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, truth = rsi.simulate(entities=50)
        >>> truth["below"].shape
        (4, 50, 7)
    """
    return _panel_and_truth(_load(scenario, entities, overrides), np.random.default_rng(seed))


@localised
@working(_DRAWING)
def simulate_returns(
    scenario: Source = "togo",
    *,
    seed: int = 0,
    entities: int | None = None,
    language: str | None = None,
    **overrides: Any,
) -> pd.DataFrame:
    """Draw the raw returns behind the panel of `simulate`, as an office would hold them.

    Args:
        scenario: "togo", "togo-silence" or the path of a scenario file.
        seed: Another seed draws other firms.
        entities: The number of firms. By default the scenario's.
        language: Of messages. By default `RSI_SEQ_LANGUAGE`, or English.
        **overrides: Keys that replace the file's, as in `silence={"non_compliant": 0.8}`.

    Returns:
        A row for each firm and period, with its segment, office, status, turnover, profit and
        payroll, and a column for what it declared under each rule.

    Raises:
        RsiError: The scenario cannot be read, has a wrong key or value, or has several countries.

    Example:
        >>> import rsi_seq as rsi
        >>> returns = rsi.simulate_returns(entities=50)
        >>> "vat_declared" in returns
        True
    """
    returns, _ = _draw(_load(scenario, entities, overrides), np.random.default_rng(seed))
    table = returns.to_dataframe(_ROW).reset_index()
    return table[table.pop("present")].reset_index(drop=True).convert_dtypes()


@localised
def scenario_rulebook(
    scenario: Source = "togo", *, language: str | None = None, **overrides: Any
) -> Rulebook:
    """The rulebook that turns a scenario's returns into its panel.

    Args:
        scenario: "togo", "togo-silence" or the path of a scenario file.
        language: Of messages. By default `RSI_SEQ_LANGUAGE`, or English.
        **overrides: Keys that replace the file's, as in `silence={"non_compliant": 0.8}`.

    Returns:
        The scenario's rules, with their formulas and standards.

    Raises:
        RsiError: The scenario cannot be read, has a wrong key or value, or has several countries.

    Example:
        >>> import rsi_seq as rsi
        >>> rsi.scenario_rulebook().rules["vat"].standard
        0.7
    """
    return load_scenario(scenario, overrides).rulebook


@localised
@working(_DRAWING)
def simulate_countries(
    scenario: Source = "waemu", *, seed: int = 0, language: str | None = None, **overrides: Any
) -> dict[str, tuple[xr.Dataset, xr.Dataset]]:
    """Draw a synthetic panel and its truth for each of several countries.

    Args:
        scenario: "waemu", or the path of a scenario file with a [countries] table.
        seed: Another seed draws other firms.
        language: Of messages. By default `RSI_SEQ_LANGUAGE`, or English.
        **overrides: Keys that replace the file's, as in `silence={"non_compliant": 0.8}`.

    Returns:
        By country, the panel and the truth that `simulate` would return.

    Raises:
        RsiError: The scenario cannot be read, has a wrong key or value, or has no countries.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, truth = rsi.simulate_countries()["Togo"]
        >>> panel.sizes["entity"]
        500
    """
    countries = load_countries(scenario, overrides)
    streams = np.random.default_rng(seed).spawn(len(countries))
    return dict(zip(countries, map(_panel_and_truth, countries.values(), streams), strict=True))


@localised
def country_rulebooks(
    scenario: Source = "waemu", *, language: str | None = None, **overrides: Any
) -> dict[str, Rulebook]:
    """The rulebooks that go with the panels of `simulate_countries`.

    Args:
        scenario: "waemu", or the path of a scenario file with a [countries] table.
        language: Of messages. By default `RSI_SEQ_LANGUAGE`, or English.
        **overrides: Keys that replace the file's, as in `silence={"non_compliant": 0.8}`.

    Returns:
        By country, the rulebook with that country's thresholds.

    Raises:
        RsiError: The scenario cannot be read, has a wrong key or value, or has no countries.

    Example:
        >>> import rsi_seq as rsi
        >>> list(rsi.country_rulebooks()["Benin"].rules)
        ['vat', 'cit', 'wages']
    """
    return {name: one.rulebook for name, one in load_countries(scenario, overrides).items()}


def _load(source: Source, entities: int | None, overrides: dict[str, Any]) -> Scenario:
    return load_scenario(source, overrides | ({} if entities is None else {"entities": entities}))


def _panel_and_truth(scenario: Scenario, rng: np.random.Generator) -> tuple[xr.Dataset, xr.Dataset]:
    returns, truth = _draw(scenario, rng)
    return apply_rulebook(returns, scenario.rulebook), truth


def _draw(scenario: Scenario, rng: np.random.Generator) -> tuple[xr.Dataset, xr.Dataset]:
    rules = scenario.rulebook
    register, size = _draw_register(scenario, rng)
    blank = xr.full_like(register["turnover"], np.nan)
    returns = register.assign({conduct.column: blank for conduct in scenario.conduct.values()})
    law = apply_rulebook(returns, rules)  # who is due and what they owe, before anyone files
    world = _World(scenario, size, rng.standard_normal(blank.shape), rng)
    outcomes = []
    for name, rule in rules.rules.items():
        conduct = scenario.conduct[name]
        cells = law.sel(rule=name)
        outcomes.append(_draw_outcome(conduct, rule, cells["applies"].values, world))
        declared = outcomes[-1].signal
        if rule.uses("amount_due"):
            owed = cells["amount_due"].values
            declared = np.where(np.isnan(owed), declared, (declared * owed).round())
        elif rule.link == "log":
            declared = declared.round()
        returns[conduct.column] = (_ROW, declared)
    attrs = {"title": scenario.title or "Synthetic scenario", "source": "synthetic"}
    return returns.assign_attrs(attrs), _truth(outcomes, law).assign_attrs(attrs)


def _truth(outcomes: list[_Outcome], law: xr.Dataset) -> xr.Dataset:
    variables = {
        name: (dims, np.stack([getattr(one, name) for one in outcomes], -1), {"long_name": words})
        for name, (dims, words) in _TRUTH.items()
    }
    return xr.Dataset(variables, law.coords)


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
        "status": (_ROW, np.select([closed, entered], ["closed", "active"], "").astype(object)),
        **{
            name: (_ROW, np.where(entered & ~closed, amount.round(), np.nan))
            for name, amount in amounts.items()
        },
        "present": (_ROW, entered),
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


def _draw_outcome(conduct: Conduct, rule: Rule, due: NDArray, world: _World) -> _Outcome:
    """`due` is by (period, entity). Whoever is not due has no conduct and no signal."""
    scenario = world.scenario
    rng = world.rng
    link = _RATE_LINKS.get(rule.link, rule.transform.unsigned())
    start = rng.normal(link.forward(conduct.level), scenario.country_spread)
    phi = start + conduct.trend * np.arange(len(due))
    psi = rng.normal(phi, conduct.drift)
    # The population's level is that of the firms first due, whoever enters or leaves later.
    cohort = due[due.any(axis=1).argmax()] | ~due.any()
    u = conduct.size * (world.size - world.size[cohort].mean()) + _habits(conduct, world)
    c = psi[:, None] + u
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
    seen = due & (rng.random(c.shape) >= missed)
    return _Outcome(phi, psi, np.where(due, c, np.nan), below, np.where(seen, signal, np.nan))


def _habits(conduct: Conduct, world: _World) -> NDArray:
    """Each firm's lasting departure from the population, by (period, entity): an AR(1)."""
    own = world.rng.standard_normal(world.shocks.shape)
    u = np.sqrt(conduct.shared) * world.shocks + np.sqrt(1 - conduct.shared) * own
    for period in range(1, len(u)):
        fresh = np.sqrt(1 - conduct.persistence**2) * u[period]
        u[period] = conduct.persistence * u[period - 1] + fresh
    return conduct.spread * u
