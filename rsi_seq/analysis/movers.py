"""Entities that stand out over time."""

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.analysis.diagnostics import one_step_forecasts
from rsi_seq.analysis.trend import span
from rsi_seq.errors import RsiError
from rsi_seq.tracking import results
from rsi_seq.tracking.smooth import entity_paths


def movers(
    result: xr.Dataset, start: str | int | None = None, end: str | int | None = None, top: int = 5
) -> pd.DataFrame:
    """For each rule, the `top` entities that improved most and the `top` that slipped most.

    Levels are given all periods, on the signal's scale. Only entities due in both periods and
    observed at least twice from one to the other are ranked.
    """
    results.check_whole(result)
    if top < 1:
        raise RsiError(f"top is {top}. Ask for 1 or more.")
    (a, b), tables = span(result, start, end), []
    for k, model in enumerate(results.models_of(result)):
        mean = entity_paths(
            result, model, model.smooth_level(results.history_of(result, model))
        ).mean
        before, after = model.link.inverse(mean[[a, b]])
        one = result.isel(rule=k, period=slice(a, b + 1))
        followed = (one["signal"].notnull() & one["applies"]).sum("period").values > 1
        gain = np.where(followed, model.rule.sign * (after - before), np.nan)
        for direction, merit in ("improved", gain), ("slipped", -gain):
            best = np.argsort(-merit, kind="stable")[:top]
            best = best[merit[best] > 0]
            columns = {"entity": result["entity"].values[best], "direction": direction}
            columns |= {"before": before[best], "after": after[best]}
            tables.append(pd.DataFrame({"rule": model.name} | columns))
    found = pd.concat(tables, ignore_index=True)
    return found.assign(change=found["after"] - found["before"])


def alerts(result: xr.Dataset, rarity: float = 0.01) -> pd.DataFrame:
    """Entities whose latest signal broke from their own record, the most surprising first.

    `p_value` is the chance of a signal at least as far from the one `expected`, and those under
    `rarity` are listed. An entity with no earlier signal has no record to break from.
    """
    results.check_whole(result)
    if not 0 < rarity < 1:
        raise RsiError(f"rarity is {rarity}. Give a probability between 0 and 1, such as 0.01.")
    tables = []
    for model in results.models_of(result):
        *earlier, (predictive, y) = one_step_forecasts(result, model)
        signal = result["signal"].sel(rule=model.name).isel(period=-1).values
        has_record = np.any([~np.isnan(past) for _, past in earlier], axis=0)
        p, deviate = predictive.p_value(y), predictive.deviates(y)
        odd = np.flatnonzero((p < rarity) & has_record & ~np.isnan(deviate))
        columns = {
            "rule": model.name,
            "entity": result["entity"].values[odd],
            "direction": np.where(model.rule.sign * deviate[odd] > 0, "improved", "slipped"),
            "expected": model.link.inverse(predictive.expected()[odd]),
            "signal": signal[odd],
            "p_value": p[odd],
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables).sort_values(["p_value", "entity"], ignore_index=True)
