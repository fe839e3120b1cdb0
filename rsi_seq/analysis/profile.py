"""What the posterior says of a few entities, in figures and in a sentence."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.analysis.scores import score
from rsi_seq.analysis.stakes import at_stake
from rsi_seq.panel.contract import CELL
from rsi_seq.rules.calendar import Period
from rsi_seq.tracking import results
from rsi_seq.tracking.model import Conduct, RuleModel
from rsi_seq.tracking.results.variables import INTERVAL


def explain(result: xr.Dataset, entity: str, period: str | int | None = None) -> pd.DataFrame:
    """One entity's standing under each rule that has applied to it, the riskiest first.

    `filing` is "filed", "nil return", "stopped filing", "never filed" or "not due".
    """
    results.check_result(result)
    one = until(result, period).isel(entity=[results.position(result, "entity", entity)])
    found = standing(one).query("periods_due > 0")
    return found.sort_values("risk", ascending=False, kind="stable", ignore_index=True)


def until(result: xr.Dataset, period: str | int | None) -> xr.Dataset:
    if period is None:
        return result
    return result.isel(period=slice(results.position(result, "period", period) + 1))


def trajectories(result: xr.Dataset) -> xr.Dataset:
    """`level`, `lower` and `upper` on the signal's scale, with the `signal` of those due."""
    mean, sd, dof = map(np.asarray, results.conduct_of(result, "rule", "period", "entity"))
    dof = np.where(np.isnan(dof), np.inf, dof)
    bands = [
        model.interval(Conduct(mean[k], sd[k], dof[k]), INTERVAL)
        for k, model in enumerate(results.models_of(result))
    ]
    found = dict(zip(("lower", "level", "upper"), np.stack(bands, axis=-1), strict=True))
    signal = result["signal"].where(result["applies"]).transpose(*CELL).values
    coords = {dim: result[dim].variable for dim in CELL}
    return xr.Dataset({name: (CELL, v) for name, v in (found | {"signal": signal}).items()}, coords)


def standing(result: xr.Dataset) -> pd.DataFrame:
    """A row for each entity and rule, in the last period."""
    result = result.compute()
    paths, due = trajectories(result), result["applies"].transpose(*CELL).values
    nil = (result["nil"] == 1).broadcast_like(paths["signal"]).values if "nil" in result else False
    seen = paths["signal"].notnull().values
    filed = seen | (nil & due)
    filing = np.select(
        [~due[-1], seen[-1], filed[-1], filed.any(axis=0)],
        ["not due", "filed", "nil return", "stopped filing"],
        "never filed",
    )
    scores = score(result)
    columns = {
        "risk": scores["risk"].values,
        "nc": scores["nc"].values,
        "at_stake": at_stake(result).T,
        **{name: paths[name].values[-1] for name in ("signal", "level", "lower", "upper")},
        "standard": np.broadcast_to(results.table(result, "standard")[-1], filing.shape),
        "direction": _direction(result, seen),
        "periods_observed": seen.sum(axis=0),
        "periods_due": due.sum(axis=0),
        "filing": filing,
    }
    index = pd.MultiIndex.from_product([result["entity"].values, result["rule"].values])
    found = pd.DataFrame({name: np.ravel(v) for name, v in columns.items()}, index)
    found = found.rename_axis(["entity", "rule"]).reset_index()
    models = {model.name: model for model in results.models_of(result)}
    when = results.periods_of(result)[-1]
    return found.assign(reason=[_reason(row, models[row.rule], when) for row in found.itertuples()])


def _direction(result: xr.Dataset, seen: np.ndarray) -> np.ndarray:
    """The move between an entity's last two signals, if it exceeds the doubt about its level."""
    mean, sd = (result[name].transpose(*CELL).values for name in ("c_mean", "c_sd"))
    from_end = np.where(seen, np.cumsum(seen[::-1], axis=0)[::-1], 0)
    last, before = (np.where(from_end == place, mean, 0).sum(axis=0) for place in (1, 2))
    doubt = np.where(from_end == 1, sd, 0).sum(axis=0)
    move = (last - before) * [model.rule.sign for model in results.models_of(result)]
    cases = [seen.sum(axis=0) < 2, move > doubt, move < -doubt]
    return np.select(cases, ["unknown", "improving", "slipping"], "steady")


def _reason(row: pd.Series, model: RuleModel, when: Period) -> str:
    record = f"observed in {row.periods_observed} of {row.periods_due} periods due"
    if row.filing == "not due":
        return f"{row.rule}: not due in this period; {record}."
    figure = partial(_figure, width=row.upper - row.lower)
    level = f"{figure(row.level)} ({figure(row.lower)} to {figure(row.upper)})"
    if not model.has_standard:
        parts = [f"chance of a yes {level}"]
    elif model.rule.at(when).standard is None:
        parts = [f"level {level} against a benchmark of {figure(row.standard)}"]
    else:
        bound = "at least" if model.rule.sign > 0 else "at most"
        parts = [f"level {level} against a standard of {bound} {figure(row.standard)}"]
    parts += [
        part for part in (row.direction, record, row.filing) if part not in ("unknown", "filed")
    ]
    return f"{row.rule}: {'; '.join(parts)}."


def _figure(value: float, width: float) -> str:
    """With the decimals that an interval of this width needs, so that its ends differ."""
    usual = 0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2
    needed = int(np.ceil(np.log10(3 / width))) if width > 0 else 0
    return f"{value:,.{max(usual, min(needed, 6))}f}"
