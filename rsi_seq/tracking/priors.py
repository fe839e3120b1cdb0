"""Priors for a rulebook, from published rates or from an earlier result."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.core.fit_trend import VariancePrior, trend_grid
from rsi_seq.core.population import Measurement
from rsi_seq.errors import RsiError, listing, warn
from rsi_seq.language import localised, tr
from rsi_seq.panel.contract import standard_panel
from rsi_seq.rules.calendar import parse_periods
from rsi_seq.rules.rulebook import Rule, Rulebook, RulesLike, as_rulebook
from rsi_seq.tracking import results
from rsi_seq.tracking.kinds import kind_of
from rsi_seq.tracking.kinds.continuous import ContinuousModel
from rsi_seq.tracking.model import Parameters, RuleModel

# An aggregate rate is not the typical entity's signal. This sd on the link scale allows for that.
AGGREGATE_GAP = 0.5
Rates = Mapping[str, Mapping[str | int, float]]


@localised
def priors_from(
    history: Rates | xr.Dataset, rules: RulesLike = None, *, language: str | None = None
) -> Rulebook:
    """A rulebook with mu, tau2, q2 and omega2 for the period after a history.

    Args:
        history: Aggregate rates as `{rule: {period: rate}}` or as a panel of one entity; or a
            result.
        rules: The rulebook to write them into. For a result, its own by default.
        language: The language of messages, such as "fr".

    Returns:
        The rulebook, with those keys stated for each rule that has a history.

    Raises:
        RsiError: A rate is one that its link cannot take, the panel has several entities, or a
            rule's link is not the one it had in the result.

    Example:
        >>> import rsi_seq as rsi
        >>> rules = rsi.priors_from({"vat": {2022: 0.61, 2023: 0.66, 2024: 0.64}})
        >>> round(rules.rule("vat").mu, 1)  # on the logit scale, where 64% is about 0.6
        0.6
    """
    if isinstance(history, xr.Dataset) and "phi_mean" in history:
        earlier = results.models_of(history)
        book = results.rulebook_of(history) if rules is None else as_rulebook(rules)
        found = {r.name: _from_result(history, r, book.rule(r.name)) for r in earlier}
    else:
        book = as_rulebook(rules)
        rates = _rates(history) if isinstance(history, xr.Dataset) else history
        found = {name: _from_rates(name, book.rule(name), series) for name, series in rates.items()}
    stated = {name: book.rule(name).model_copy(update=keys) for name, keys in found.items() if keys}
    if empty := [name for name, keys in found.items() if not keys]:
        warn(
            tr(
                "The history has no value for {names}, whose priors are left as they were.",
                names=listing(empty),
            )
        )
    return book.model_copy(update={"rules": book.rules | stated})


def _rates(panel: xr.Dataset) -> Rates:
    """The signals of a panel of one entity, by rule and period."""
    panel = standard_panel(panel)
    if panel.sizes["entity"] != 1:
        raise RsiError(
            tr(
                "Expected the rates of one entity, but received {names}. Select one, or track the "
                "panel and pass the result.",
                names=listing(panel["entity"].values),
            )
        )
    signal = panel["signal"].where(panel["applies"]).isel(entity=0)
    return {str(name): signal.sel(rule=name).to_series().to_dict() for name in panel["rule"].values}


def _from_result(result: xr.Dataset, earlier: RuleModel, rule: Rule) -> dict[str, float]:
    """The keys that start a trend where a result's ended."""
    if rule.transform != earlier.rule.transform:
        raise RsiError(
            tr(
                "Rule {name!r} has another link or offset than in the result, so its priors would "
                "be on another scale. Make them agree.",
                name=earlier.name,
            )
        )
    history = results.history_of(result, earlier)
    if not history.n_observed.any():
        return {}
    keys = earlier.prior_after(history)
    # Dated shifts are added to mu when a trend starts, and this mean already holds the past ones.
    past = rule.changes_between(None, history.periods[-1])
    return _rounded(keys | {"mu": keys["mu"] - sum(change.shift for change in past)})


def _from_rates(name: str, rule: Rule, series: Mapping[str | int, float]) -> dict[str, float]:
    """The keys that the trend's grid predicts for the period after some published rates."""
    known = {label: rate for label, rate in series.items() if not pd.isna(rate)}
    if not known:
        return {}
    periods, rates = zip(
        *sorted(zip(parse_periods(known), known.values(), strict=True)), strict=True
    )
    gaussian = kind_of(rule).gaussian
    link = kind_of(rule).trend_link(rule)
    z = link.forward(rates)
    low, high = link.domain
    for period, rate, y in zip(periods, rates, z, strict=True):
        if not (low <= rate <= high and np.isfinite(y)):
            raise RsiError(
                tr(
                    "The rate of {name!r} in '{period}' is {rate:g}, which its {link} link cannot "
                    "take. Correct it or leave it out; write 62% as 0.62.",
                    name=name,
                    period=period,
                    rate=rate,
                    link=rule.link,
                )
            )
    unit = (float(np.mean(z**2)) or 1.0) if link.name == "identity" else 1.0
    vague = Parameters(mu=z[0], tau2=10 * unit, sigma2=unit, gamma2=0.0, persistence=0.0)
    dynamics = ContinuousModel(name, Rule(), vague).dynamics([*periods, periods[-1] + 1])
    measured = Measurement.exact(np.append(z, np.nan))
    grid = trend_grid(dynamics, measured, VariancePrior(0.15**2 * unit, 0.1**2 * unit), 0, unit)
    mean, cov = grid.moments()
    q2, omega2 = grid.variances()
    mu = mean[0, 0]
    trend_var = cov[0, 0, 0] - grid.weight[0] @ grid.points.omega2
    keys = {"mu": mu, "tau2": trend_var + AGGREGATE_GAP**2 * unit}
    return _rounded(keys | {"q2": q2, "omega2": omega2} if gaussian else keys)


def _rounded(keys: dict[str, float]) -> dict[str, float]:
    """To digits that a person can read in a rulebook."""
    return {key: float(f"{value:.5g}") for key, value in keys.items()}
