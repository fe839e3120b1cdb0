"""Synthetic panels with their hidden truth."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.errors import RsiError
from rsi_seq.language import localised, tr, translatable
from rsi_seq.progress import working
from rsi_seq.rules.rulebook import Rulebook
from rsi_seq.simulation.draws import ROW, panel_and_truth, returns_and_truth
from rsi_seq.simulation.spec import Scenario, Source, load_countries, load_scenario

_DRAWING = translatable("Drawing synthetic firms")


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
        scenario: The name of one that comes with rsi_seq, such as "togo", or a file's path.
        seed: Another seed draws other firms.
        entities: The number of firms. By default the scenario's.
        language: Of messages. By default `RSI_SEQ_LANGUAGE`, or English.
        **overrides: Keys that replace the file's, as in `silence={"non_compliant": 0.8}`.

    Returns:
        The panel, ready for `track`, and the truth: the trend `phi` and the level `psi` by
        (period, rule), and each firm's compliance `c` and whether it is `below` the standard by
        (period, entity, rule). A scenario with a campaign adds who was `treated`, by entity, and
        the `effect` on each signal.

    Raises:
        RsiError: The scenario cannot be read, has a wrong key or value, or has several countries.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, truth = rsi.simulate(entities=50)
        >>> truth["below"].shape
        (4, 50, 7)
    """
    return panel_and_truth(_load(scenario, entities, overrides), np.random.default_rng(seed))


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
        scenario: The name of one that comes with rsi_seq, such as "togo", or a file's path.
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
    returns, _ = returns_and_truth(
        _load(scenario, entities, overrides), np.random.default_rng(seed)
    )
    table = returns.to_dataframe(ROW).reset_index()
    return table[table.pop("present")].reset_index(drop=True).convert_dtypes()


@localised
@working(_DRAWING)
def simulate_actions(
    scenario: Source = "togo-letters",
    *,
    seed: int = 0,
    entities: int | None = None,
    language: str | None = None,
    **overrides: Any,
) -> pd.DataFrame:
    """List the firms that a scenario's campaign acted on, as `effect` takes them.

    Args:
        scenario: "togo-letters", or the path of a scenario file with a [campaign] table.
        seed: The one given to `simulate`.
        entities: The number of firms. By default the scenario's.
        language: Of messages. By default `RSI_SEQ_LANGUAGE`, or English.
        **overrides: Keys that replace the file's, as in `campaign={"effect": 0}`.

    Returns:
        A row for each of those firms: its `entity`, and the first `period` that was affected.

    Raises:
        RsiError: The scenario cannot be read, has a wrong key or value, or has no campaign.

    Example:
        >>> import rsi_seq as rsi
        >>> list(rsi.simulate_actions(entities=200))
        ['entity', 'period']
    """
    loaded = _load(scenario, entities, overrides)
    if loaded.campaign is None:
        raise RsiError(
            tr(
                "The scenario {source!r} has no [campaign] table. Try 'togo-letters'.",
                source=str(scenario),
            )
        )
    _, truth = returns_and_truth(loaded, np.random.default_rng(seed))
    treated = truth["entity"].values[truth["treated"].values]
    return pd.DataFrame({"entity": treated, "period": loaded.campaign.start})


@localised
def scenario_rulebook(
    scenario: Source = "togo", *, language: str | None = None, **overrides: Any
) -> Rulebook:
    """The rulebook that turns a scenario's returns into its panel.

    Args:
        scenario: The name of one that comes with rsi_seq, such as "togo", or a file's path.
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
    return dict(zip(countries, map(panel_and_truth, countries.values(), streams), strict=True))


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
