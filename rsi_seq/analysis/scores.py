"""Who is on the wrong side of the standard, and how surely."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from rsi_seq.core.arrays import Floats
from rsi_seq.rules.calendar import Period
from rsi_seq.tracking import results
from rsi_seq.tracking.engine.blockwise import blockwise
from rsi_seq.tracking.model import Conduct, RuleModel

_RISK = "probability that true compliance is on the wrong side of the standard"
_NC = "the paper's non-compliance score"


def score(result: xr.Dataset, period: str | int | None = None) -> xr.Dataset:
    """Score every entity in one period, the latest by default.

    Returns:
        `risk`, the posterior probability of being on the wrong side of the standard, and `nc`, the
        paper's score, by entity and rule; `risk_max` and `nc_max` for each entity's worst rule.
        They are NaN where no rule applies.
    """
    models = results.models_of(result)
    now = result.isel(period=-1 if period is None else results.position(result, "period", period))
    when = Period.parse(now["period"].item())
    level = np.transpose([now["psi_mean"].values, now["psi_sd"].values])
    signal = now.variables["signal"].transpose("rule", "entity").data
    cells = signal, *results.conduct_of(now, "rule", "entity")
    risk, nc = blockwise(partial(_scores, models, when, level), (2,), *cells)
    return xr.Dataset(
        {
            "risk": (("entity", "rule"), risk.T, {"long_name": _RISK}),
            "nc": (("entity", "rule"), nc.T, {"long_name": _NC}),
            "risk_max": ("entity", _worst(risk), {"long_name": "risk of the worst rule"}),
            "nc_max": ("entity", _worst(nc), {"long_name": "nc of the worst rule"}),
        },
        {dim: now[dim].variable for dim in ("period", "entity", "rule")},
    )


def _scores(
    models: list[RuleModel], when: Period, level: Floats, signal: Floats, *conduct: Floats
) -> Floats:
    """Risk and nc by (rule, entity), from cells of that shape and psi's (mean, sd) by rule."""
    out = np.empty((2, *signal.shape))
    for k, model in enumerate(models):
        c = Conduct._make(values[k] for values in conduct)
        out[0, k] = model.risk(c, when)
        out[1, k] = np.where(
            np.isnan(c.mean), np.nan, model.paper_score(signal[k], when, *level[k])
        )
    return out


def _worst(values: Any) -> Any:
    worst = values[0].copy()
    for row in values[1:]:
        worst = np.fmax(worst, row)
    return worst
