"""The amount that an entity is expected to have left unpaid."""

from functools import partial

import numpy as np
import xarray as xr

from rsi_seq.core.arrays import Floats
from rsi_seq.panel.contract import spread
from rsi_seq.tracking import results
from rsi_seq.tracking.engine.blockwise import blockwise
from rsi_seq.tracking.engine.cells import LAYOUT
from rsi_seq.tracking.model import Conduct, RuleModel


def at_stake(result: xr.Dataset) -> Floats:
    """By (rule, entity), in the last period: the amount due times the expected unpaid share.

    It is NaN where no amount is known or the rule is not a ratio of which more is better.
    """
    now = result.isel(period=-1)
    amount = _amount_due(result)
    if amount is None:
        return np.full((result.sizes["rule"], result.sizes["entity"]), np.nan)
    cells = map(np.asarray, results.conduct_of(now, "rule", "entity"))
    return blockwise(partial(_unpaid, results.models_of(result)), (), amount, *cells)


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


def _unpaid(models: list[RuleModel], amount: Floats, *conduct: Floats) -> Floats:
    """All arrays are by (rule, entity)."""
    out = np.full(amount.shape, np.nan)
    for k, model in enumerate(models):
        if model.rule.sign > 0 and model.link.is_share:
            out[k] = amount[k] * (1 - model.mean_signal(Conduct._make(c[k] for c in conduct)))
    return out
