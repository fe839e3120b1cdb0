"""Firms that follow a threshold of their own, and firms that keep just below the law's."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rsi_seq.simulation.spec import Practice

_MARGIN = 0.05  # a firm that bunches reports up to this share below the threshold


class Behaviour(NamedTuple):
    """By (period, entity)."""

    turnover: NDArray  # as it is reported
    bunches: NDArray
    declares: NDArray

    def truth(self, practice: Practice) -> dict[str, xr.DataArray]:
        followed = xr.DataArray(practice.followed, dims="period")
        bunches = xr.DataArray(self.bunches, dims=("period", "entity"))
        return {
            "in_practice": followed.assign_attrs(long_name="threshold of the median firm"),
            "bunches": bunches.assign_attrs(long_name="moved its turnover below the threshold"),
        }


def behaviour_of(practice: Practice, turnover: NDArray, rng: np.random.Generator) -> Behaviour:
    """From true turnover by (period, entity). A firm keeps its ways from period to period."""
    firms = turnover.shape[1]
    legal = np.array(practice.legal)[:, None]
    within_reach = (turnover >= legal) & (turnover < legal * (1 + practice.reach))
    bunches = within_reach & (rng.random(firms) < practice.bunching)
    just_below = np.ceil(legal * (1 - _MARGIN * rng.random(turnover.shape))) - 1
    reported = np.where(bunches, just_below, turnover)
    own = np.outer(practice.followed, rng.lognormal(0.0, practice.spread, firms))
    kind = rng.random(firms)
    declares = (kind < practice.always) | ((kind < 1 - practice.never) & (reported >= own))
    return Behaviour(reported, bunches, declares & ~np.isnan(reported))
