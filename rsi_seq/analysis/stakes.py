"""The amount that an entity is expected to have left unpaid."""

from functools import partial

import numpy as np
import xarray as xr

from rsi_seq.core import student
from rsi_seq.core.arrays import Floats
from rsi_seq.panel.contract import spread
from rsi_seq.tracking import results
from rsi_seq.tracking.engine.blockwise import blockwise
from rsi_seq.tracking.engine.cells import LAYOUT
from rsi_seq.tracking.model import Tracked

_NODES, _WEIGHTS = np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6  # Gauss-Hermite


def at_stake(result: xr.Dataset) -> Floats:
    """By (rule, entity), in the last period: the amount due times the expected unpaid share.

    It is NaN where no amount is known or the rule is not a ratio of which more is better.
    """
    now = result.isel(period=-1)
    amount = _amount_due(result)
    if amount is None:
        return np.full((result.sizes["rule"], result.sizes["entity"]), np.nan)
    names = [name for name in ("c_mean", "c_sd", "c_dof") if name in result]
    cells = [now.variables[name].transpose("rule", "entity").values for name in names]
    return blockwise(partial(_unpaid, results.rules_of(result)), (), amount, *cells)


def _amount_due(result: xr.Dataset) -> Floats | None:
    """`amount_due`, or else the `denominator`. One that is missing is the last one known."""
    sources = [
        spread(result.variables[name], result, LAYOUT)
        for name in ("amount_due", "denominator")
        if name in result and result[name].dtype.kind in "fiu"
    ]
    if not sources:
        return None
    amount = np.full(sources[0].shape[1:], np.nan)
    missing = result.variables["applies"].isel(period=-1).transpose("rule", "entity").values.copy()
    for t in reversed(range(result.sizes["period"])):
        for source in sources:
            if missing.any():
                np.copyto(amount, source[t].values, where=missing)
                missing &= np.isnan(amount)
    return amount


def _unpaid(
    rules: list[Tracked], amount: Floats, mean: Floats, sd: Floats, dof: Floats | None = None
) -> Floats:
    out = np.full(amount.shape, np.nan)
    for k, tracked in enumerate(rules):
        if tracked.rule.sign > 0 and tracked.binary:
            out[k] = amount[k] * (1 - mean[k])
        elif tracked.rule.sign > 0 and tracked.rule.link == "logit":
            scale = sd[k] if dof is None else student.scale(sd[k], dof[k])
            paid = tracked.rule.transform.inverse(mean[k] + _NODES[:, None] * scale)
            out[k] = amount[k] * (1 - np.einsum("i,ij->j", _WEIGHTS, paid))
    return out
