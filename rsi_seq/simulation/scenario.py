"""Synthetic panels with their hidden truth: raw returns are drawn, the rulebook does the rest."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.panel.contract import CELL
from rsi_seq.panel.law.apply import apply_rulebook
from rsi_seq.rules.rulebook import Rulebook
from rsi_seq.simulation.conduct import Outcome, World, draw_outcome
from rsi_seq.simulation.firms import ROW, draw_register
from rsi_seq.simulation.spec import Scenario, Source, load_countries, load_scenario

_TRUTH = {
    "phi": (("period", "rule"), "true trend, on the link scale"),
    "psi": (("period", "rule"), "true population level, on the link scale"),
    "c": (CELL, "true compliance, on the link scale (a probability for a binary rule)"),
    "below": (CELL, "true compliance is on the wrong side of the standard"),
}


def simulate(
    scenario: Source = "togo", *, seed: int = 0, entities: int | None = None, **overrides: Any
) -> tuple[xr.Dataset, xr.Dataset]:
    """A synthetic panel and its truth, from a shipped scenario or a TOML file.

    Further keywords override the file's keys, as in `silence={"non_compliant": 0.8}`.
    """
    return _panel_and_truth(_load(scenario, entities, overrides), np.random.default_rng(seed))


def simulate_returns(
    scenario: Source = "togo", *, seed: int = 0, entities: int | None = None, **overrides: Any
) -> pd.DataFrame:
    """The raw returns behind `simulate`'s panel, with a row for each firm and period."""
    returns, _ = _draw(_load(scenario, entities, overrides), np.random.default_rng(seed))
    table = returns.to_dataframe(ROW).reset_index()
    return table[table.pop("present")].reset_index(drop=True).convert_dtypes()


def scenario_rulebook(scenario: Source = "togo", **overrides: Any) -> Rulebook:
    """The rulebook that turns a scenario's returns into its panel."""
    return load_scenario(scenario, overrides).rulebook


def simulate_countries(
    scenario: Source = "waemu", *, seed: int = 0, **overrides: Any
) -> dict[str, tuple[xr.Dataset, xr.Dataset]]:
    """A synthetic panel and its truth for each country."""
    countries = load_countries(scenario, overrides)
    streams = np.random.default_rng(seed).spawn(len(countries))
    return dict(zip(countries, map(_panel_and_truth, countries.values(), streams), strict=True))


def country_rulebooks(scenario: Source = "waemu", **overrides: Any) -> dict[str, Rulebook]:
    """Each country's rulebook, with its own thresholds."""
    return {name: one.rulebook for name, one in load_countries(scenario, overrides).items()}


def _load(source: Source, entities: int | None, overrides: dict[str, Any]) -> Scenario:
    return load_scenario(source, overrides | ({} if entities is None else {"entities": entities}))


def _panel_and_truth(scenario: Scenario, rng: np.random.Generator) -> tuple[xr.Dataset, xr.Dataset]:
    returns, truth = _draw(scenario, rng)
    return apply_rulebook(returns, scenario.rulebook), truth


def _draw(scenario: Scenario, rng: np.random.Generator) -> tuple[xr.Dataset, xr.Dataset]:
    rules = scenario.rulebook
    register, size = draw_register(scenario, rng)
    blank = xr.full_like(register["turnover"], np.nan)
    returns = register.assign({conduct.column: blank for conduct in scenario.conduct.values()})
    law = apply_rulebook(returns, rules)  # who is due and what they owe, before anyone files
    world = World(scenario, size, rng.standard_normal(blank.shape), rng)
    outcomes = []
    for name, rule in rules.rules.items():
        conduct, cells = scenario.conduct[name], law.sel(rule=name)
        outcomes.append(draw_outcome(conduct, rule, cells["applies"].values, world))
        declared = outcomes[-1].signal
        if rule.uses("amount_due"):
            owed = cells["amount_due"].values
            declared = np.where(np.isnan(owed), declared, (declared * owed).round())
        elif rule.link == "log":
            declared = declared.round()
        returns[conduct.column] = (ROW, declared)
    attrs = {"title": scenario.title or "Synthetic scenario", "source": "synthetic"}
    return returns.assign_attrs(attrs), _truth(outcomes, law).assign_attrs(attrs)


def _truth(outcomes: list[Outcome], law: xr.Dataset) -> xr.Dataset:
    variables = {
        name: (dims, np.stack([getattr(one, name) for one in outcomes], -1), {"long_name": words})
        for name, (dims, words) in _TRUTH.items()
    }
    return xr.Dataset(variables, law.coords)
