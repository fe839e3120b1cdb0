"""Who is on the wrong side of the standard, and how surely."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit, ndtr

from rsi_seq.core import student
from rsi_seq.core.arrays import Floats
from rsi_seq.rules.calendar import Period
from rsi_seq.tracking import results
from rsi_seq.tracking.engine.blockwise import blockwise
from rsi_seq.tracking.model import Tracked

_RISK = "probability that true compliance is on the wrong side of the standard"
_NC = "the paper's non-compliance score"


def score(result: xr.Dataset, period: str | int | None = None) -> xr.Dataset:
    """Score every entity in one period, the latest by default.

    Returns:
        `risk`, the posterior probability of being on the wrong side of the standard, and `nc`, the
        paper's score, by entity and rule; `risk_max` and `nc_max` for each entity's worst rule.
        They are NaN where no rule applies.
    """
    rules = results.rules_of(result)
    now = result.isel(period=-1 if period is None else results.position(result, "period", period))
    when = Period.parse(now["period"].item())
    level = now["psi_mean"].values, now["psi_sd"].values
    names = [name for name in ("signal", "c_mean", "c_sd", "c_dof") if name in result]
    cells = [now.variables[name].transpose("rule", "entity").data for name in names]
    risk, nc = blockwise(partial(_scores, rules, when, level), (2,), *cells)
    return xr.Dataset(
        {
            "risk": (("entity", "rule"), risk.T, {"long_name": _RISK}),
            "nc": (("entity", "rule"), nc.T, {"long_name": _NC}),
            "risk_max": ("entity", _worst(risk), {"long_name": "risk of the worst rule"}),
            "nc_max": ("entity", _worst(nc), {"long_name": "nc of the worst rule"}),
        },
        {dim: now[dim].variable for dim in ("period", "entity", "rule")},
    )


def risk_of(tracked: Tracked, when: Period, mean: Floats, sd: Floats, dof: Floats) -> Floats:
    if tracked.binary:
        return 1 - mean if tracked.rule.sign > 0 else mean
    margin = tracked.rule.sign * (tracked.standard(when) - mean)
    return student.cdf(margin / student.scale(sd, dof), dof)


def _scores(
    rules: list[Tracked],
    when: Period,
    level: tuple[Floats, Floats],
    signal: Floats,
    mean: Floats,
    sd: Floats,
    dof: Floats | None = None,
) -> Floats:
    out = np.empty((2, *signal.shape))
    dof = np.broadcast_to(np.inf, signal.shape) if dof is None else dof
    for k, tracked in enumerate(rules):
        out[0, k] = risk_of(tracked, when, mean[k], sd[k], dof[k])
        nc = _paper_score(tracked, when, signal[k], level[0][k], level[1][k])
        out[1, k] = np.where(np.isnan(mean[k]), np.nan, nc)
    return out


def _paper_score(tracked: Tracked, when: Period, signal: Floats, psi: float, sd: float) -> Floats:
    sign, v = tracked.rule.sign, tracked.values
    if tracked.binary:
        one = np.where(np.isnan(signal), psi, signal)
        return 1 - one if sign > 0 else one
    standard = tracked.standard(when)
    silent = ndtr(sign * (standard - psi) / np.sqrt(v.sigma2 * v.dispersion + sd**2))
    observed = expit(sign * (standard - tracked.rule.transform.forward(signal)))
    return np.where(np.isnan(signal), silent, observed)


def _worst(values: Any) -> Any:
    worst = values[0].copy()
    for row in values[1:]:
        worst = np.fmax(worst, row)
    return worst
