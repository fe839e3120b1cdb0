"""Results side by side: before and after a change, or country by country."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from rsi_seq.analysis.audit.scores import score
from rsi_seq.errors import RsiError
from rsi_seq.language import localised, tr, translatable
from rsi_seq.panel import merge
from rsi_seq.progress import working
from rsi_seq.tracking import results
from rsi_seq.tracking.results import notes
from rsi_seq.tracking.results.movement import movement

_RENAMED = {
    "compliance": "effective",
    "compliance_lower": "effective_lower",
    "compliance_upper": "effective_upper",
    "standard": "nominal",
}


@localised
def compare_countries(
    countries: Mapping[str, xr.Dataset],
    period: str | int | None = None,
    *,
    language: str | None = None,
) -> xr.Dataset:
    """Set each country's effective compliance beside what its law asks, in one period.

    Args:
        countries: Each country's result, by its name, as `track_countries` gives them.
        period: By default, the latest that all of them have.
        language: The language of messages, such as "fr".

    Returns:
        By (country, rule): the typical entity's signal (`effective`), the standard (`nominal`),
        the `gap`, which is negative for a shortfall, `share_below` and `n_observed`. `_lower` and
        `_upper` give 95% intervals. By country: `eta_mean` and `eta_sd`.

    Raises:
        RsiError: A country lacks the period, or they have none in common.

    Example:
        >>> import rsi_seq as rsi
        >>> north, south = (rsi.simulate("togo", entities=50, seed=seed)[0] for seed in (1, 2))
        >>> tracked = rsi.track_countries({"North": north, "South": south}, estimate=False)
        >>> rsi.compare_countries(tracked)["gap"].dims
        ('country', 'rule')
    """
    for result in countries.values():
        results.check_result(result)
        notes.warn_of_yes_no(result)
    held = [set(results.periods_of(result)) for result in countries.values()]
    if period is None and not (held and set.intersection(*held)):
        raise RsiError(tr("The countries have no period in common. Update those that are behind."))
    period = str(max(set.intersection(*held)) if period is None else period)
    rows = [_row(result, period) for result in countries.values()]
    found = xr.concat(rows, "country", join="outer").assign_coords(country=list(countries))
    names = dict.fromkeys(name for row in rows for name in row["rule"].values)
    return found.sel(rule=list(names)).drop_attrs(deep=False).assign_attrs(period=period)


def _row(result: xr.Dataset, period: str) -> xr.Dataset:
    """One country's variables, by rule."""
    now = result.isel(period=results.position(result, "period", period), drop=True)
    row = now[[*_RENAMED, "share_below", "n_observed", "eta_mean", "eta_sd"]].rename(_RENAMED)
    sign = np.array([model.rule.sign for model in results.models_of(result)])
    effective = row[["effective", "effective_lower", "effective_upper"]].to_dataarray().values
    gap, *ends = sign * (effective - row["nominal"].values)
    gaps = {
        "gap": (gap, "margin of effective compliance over the standard"),
        "gap_lower": (np.min(ends, axis=0), "lower end of the 95% interval of the gap"),
        "gap_upper": (np.max(ends, axis=0), "upper end of the 95% interval of the gap"),
    }
    described = {name: ("rule", data, {"long_name": text}) for name, (data, text) in gaps.items()}
    return row.assign(described).reset_coords(drop=True)


@localised
@working(translatable("Measuring change"))
def compare(before: xr.Dataset, after: xr.Dataset, *, language: str | None = None) -> xr.Dataset:
    """Who entered and left scope, and how levels and scores moved.

    Args:
        before: A result.
        after: The same after `amend` or `update`.
        language: The language of messages, such as "fr".

    Returns:
        By (period, rule): `entered`, `left` and `signals` (counts), and `compliance` and
        `share_below`, each `_before` and `_after`. By (period, entity, rule): `scope`, +1 for an
        entry and -1 for an exit. By (entity, rule), in the last period of `before`: `risk_before`
        and `risk_after`.

    Raises:
        RsiError: Either is not a result, or `after` lacks the last period of `before`.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, _ = rsi.simulate("togo", entities=50)
        >>> rules = rsi.scenario_rulebook().to_dict()
        >>> before = rsi.track(panel, rules, estimate=False)
        >>> rules["rules"]["vat"]["repealed"] = "2025"
        >>> bool(rsi.compare(before, rsi.amend(before, rules))["left"].any())
        True
    """
    for result in (before, after):
        results.check_result(result)
    period = str(before["period"].values[-1])
    labels = {dim: merge.union(after, before, dim) for dim in ("entity", "rule")}
    found = movement(before, merge.extended(after, **labels))
    for side, result in ("before", before), ("after", after):
        risk = merge.extended(score(result, period)[["risk"]].drop_vars("period"), **labels)["risk"]
        found[f"risk_{side}"] = risk.assign_attrs(long_name=f"risk in {period}, {side}")
    return found
