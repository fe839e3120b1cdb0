"""How much the population's estimate owes to what is assumed about silence."""

import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr

from rsi_seq.errors import RsiError, RsiWarning
from rsi_seq.progress import progress
from rsi_seq.tracking import results
from rsi_seq.tracking.track import track

_KEPT = ["psi_mean", "psi_sd", "compliance", "compliance_lower", "compliance_upper", "share_below"]


def silence_sensitivity(
    result: xr.Dataset, slopes: Sequence[float] = (0.0, 0.3, 0.6, 0.9, 1.2)
) -> xr.Dataset:
    """The level and its interval by slope, period and rule, tracked again under each slope.

    A slope of 0 takes silence as random. At 0.6, an entity one sd below the rest is as much less
    likely to report as 0.6 on the probit scale. Binary rules do not model silence, and do not move.
    """
    names = [model.name for model in results.models_of(result) if model.models_silence]
    if not len(slopes) or not np.isfinite(slopes).all():
        raise RsiError(f"slopes is {slopes!r}. Give one or more numbers, such as 0 and 0.6.")
    book, panel, runs = results.rulebook_of(result), results.inputs_of(result), []
    estimate = result.attrs["parameters"] == "estimated"
    for slope in progress(slopes, "Trying slopes"):
        stated = {n: book.rule(n).model_copy(update={"silence": float(slope)}) for n in names}
        rules = book.model_copy(update={"rules": book.rules | stated})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RsiWarning)  # they were given with the result
            runs.append(track(panel, rules, float(result["rho"]), estimate)[_KEPT])
    found = xr.concat(runs, "slope").assign_coords(slope=np.array(slopes, dtype=float))
    return found.drop_attrs(deep=False)
