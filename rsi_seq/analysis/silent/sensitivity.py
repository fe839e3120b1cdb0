"""How much the population's estimate owes to what is assumed about silence."""

import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr

from rsi_seq.errors import RsiError, RsiWarning
from rsi_seq.language import localised, tr, translatable
from rsi_seq.panel.columns import VISITED
from rsi_seq.progress import progress
from rsi_seq.tracking import results
from rsi_seq.tracking.results import notes
from rsi_seq.tracking.track import track

_KEPT = ["psi_mean", "psi_sd", "compliance", "compliance_lower", "compliance_upper", "share_below"]


@localised
def silence_sensitivity(
    result: xr.Dataset,
    slopes: Sequence[float] = (0.0, 0.3, 0.6, 0.9, 1.2),
    *,
    language: str | None = None,
) -> xr.Dataset:
    """Track again under each assumption about silence, to see how much the level depends on it.

    Args:
        result: From `track`, `update` or `load`.
        slopes: The values of the rulebook's `silence` to try. At 0 silence is random. At 0.6, an
            entity one sd below the rest is 0.6 less likely to report on the probit scale, and
            under a binary rule a non-complier is six times as often silent.
        language: The language of messages, such as "fr".

    Returns:
        By (slope, period, rule): `compliance` with `compliance_lower` and `compliance_upper`,
        `psi_mean`, `psi_sd` and `share_below`.

    Raises:
        RsiError: `slopes` is empty or holds something that is not a finite number, or the
            result is of a log of visits, where nobody is silent.

    Example:
        >>> import rsi_seq as rsi
        >>> result = rsi.track(rsi.simulate("togo", entities=50)[0], estimate=False)
        >>> rsi.silence_sensitivity(result, [0, 0.6])["compliance"].dims
        ('slope', 'period', 'rule')
    """
    names = [model.name for model in results.models_of(result)]
    if not len(slopes) or not np.isfinite(slopes).all():
        raise RsiError(
            tr("slopes is {slopes!r}. Give one or more numbers, such as 0 and 0.6.", slopes=slopes)
        )
    refuse_visits(result)
    notes.warn_of_yes_no(result)
    book = results.rulebook_of(result)
    panel = results.inputs_of(result)
    runs = []
    estimate = result.attrs["parameters"] == "estimated"
    for slope in progress(slopes, translatable("Trying slopes")):
        stated = {n: book.rule(n).model_copy(update={"silence": float(slope)}) for n in names}
        rules = book.model_copy(update={"rules": book.rules | stated})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RsiWarning)  # they were given with the result
            runs.append(track(panel, rules, float(result["rho"]), estimate)[_KEPT])
    found = xr.concat(runs, "slope").assign_coords(slope=np.array(slopes, dtype=float))
    return found.drop_attrs(deep=False).assign_attrs(rulebook=result.attrs["rulebook"])


def refuse_visits(result: xr.Dataset) -> None:
    """For questions about silence, which a log of visits cannot answer."""
    if VISITED in result:
        raise RsiError(
            tr(
                "This is a log of visits: a gap means that nobody came, and says nothing of the "
                "entity's filing. Use audit to see whom to visit next."
            )
        )
