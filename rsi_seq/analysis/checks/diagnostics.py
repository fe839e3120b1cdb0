"""Whether the model fits: its one-step errors should look like fresh standard normals."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri

from rsi_seq.core.arrays import Floats
from rsi_seq.errors import warn
from rsi_seq.language import localised, tr, translatable
from rsi_seq.panel.columns import VISITED
from rsi_seq.panel.contract import CELL
from rsi_seq.progress import working
from rsi_seq.tracking import results
from rsi_seq.tracking.entities import (
    map_entities,
    replay,
    signals_of,
    summarise_entities,
    values_by,
)
from rsi_seq.tracking.model import Predictive, RuleModel
from rsi_seq.tracking.results import notes

_ERRORS = ("period", "rule", "entity")  # the axes of the errors, as they are computed
NOMINAL = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])
CHECKS = {
    "coverage": translatable(
        "90% intervals held {figure:.0%} of signals, so entity intervals are not to be trusted."
    ),
    "autocorrelation": translatable(
        "an entity's errors repeat from period to period (correlation {figure:.2f}), so its "
        "record is not weighed well. Refit, or check the stated persistence."
    ),
    "jump": translatable(
        "its level moved by {figure:.0f} sds in one period. If the law changed, date a shock."
    ),
    "heaping": translatable(
        "{figure:.0%} of signals sit at an end of the scale, where the model cannot tell "
        "entities apart."
    ),
    "binary": notes.YES_NO,
    "inactive": translatable(
        "it looks switched off (active = {figure:.2f}), as a rule near 50% does when pi < 1. "
        "Scores are unaffected; set pi = 1 if it is in force."
    ),
    "silence": notes.SILENCE,
    "converged": translatable("estimation has not converged, so treat its variances with caution."),
}


class _Sums(NamedTuple):
    """Of one rule's standardised errors over some entities. Sets combine by addition."""

    n: int
    inside: Floats  # how many fall in the central interval of each `NOMINAL` probability
    squares: float
    pairs: int  # of errors of one entity in two periods running
    products: float  # of those pairs
    zeros: int  # signals
    ones: int
    heaped: int  # signals at an end of the scale


@localised
def diagnose(result: xr.Dataset, *, language: str | None = None) -> xr.Dataset:
    """Check the fit, and warn in plain words where it is poor.

    Args:
        result: From `track`, `update` or `load`, with all its periods and not smoothed.
        language: Of the warnings, such as "fr".

    Returns:
        A Dataset of:

        - `innovation` (period, entity, rule): each signal's one-step error as a standard normal
          deviate (for a binary rule, over its sd). It is lazy if the result is.
        - `level_innovation` (period, rule): the same for the population.
        - `coverage` (rule, nominal): the share of signals inside each central interval.
        - `fault` (rule, check): NaN where the check passes, and else the figure that failed it.

        `attrs["warnings"]` holds the warnings, one a line.

    Raises:
        RsiError: `result` is not a result, or was cut or smoothed.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, _ = rsi.simulate(entities=200)
        >>> fit = rsi.diagnose(rsi.track(panel, rsi.scenario_rulebook()))
        >>> fit["coverage"].dims
        ('rule', 'nominal')
    """
    results.check_whole(result)
    # A shape learnt from these errors would hide the misfit, and entity intervals do not use it.
    models = [model.with_parameters(error_shape="") for model in results.models_of(result)]
    with working(translatable("Checking the fit")):
        lead = {dim: result.sizes[dim] for dim in _ERRORS[:2]}
        errors = map_entities(partial(_innovations, models), signals_of(result), lead)
        cells = xr.Dataset({"error": (_ERRORS, errors), "signal": result.variables["signal"]})
        parts = summarise_entities(partial(_sums_by_rule, models), cells)
    sums = [_Sums._make(map(sum, zip(*own, strict=True))) for own in zip(*parts, strict=True)]
    moves = np.array([model.level_errors(results.history_of(result, model)) for model in models])
    levels = np.transpose(moves[:, 0] / np.sqrt(moves[:, 1]))  # errors over their sds
    coverage = np.array([_coverage(*pair) for pair in zip(sums, models, strict=True)])
    faults = [
        dict(_faults(result.isel(rule=k), model, sums[k], levels[:, k]))
        for k, model in enumerate(models)
    ]
    said = [
        notes.about([model.title], tr(CHECKS[check], figure=figure))
        for model, found in zip(models, faults, strict=True)
        for check, figure in found.items()
    ]
    for message in said:
        warn(message)
    figures = [[found.get(check, np.nan) for check in CHECKS] for found in faults]
    variables = {
        "innovation": (CELL, errors.swapaxes(1, 2), "standardised one-step error"),
        "level_innovation": (("period", "rule"), levels, "standardised error of the level"),
        "coverage": (("rule", "nominal"), coverage, "share of signals inside the interval"),
        "fault": (("rule", "check"), figures, "figure that failed the check, or NaN"),
    }
    return xr.Dataset(
        {name: (dims, data, {"long_name": text}) for name, (dims, data, text) in variables.items()},
        {dim: result[dim].variable for dim in CELL} | {"nominal": NOMINAL, "check": list(CHECKS)},
        {"warnings": "\n".join(said)},
    )


def one_step_forecasts(result: xr.Dataset, model: RuleModel) -> Iterator[tuple[Predictive, Floats]]:
    """For each period: what its level and the entities' pasts predicted, and the y that came."""
    history = results.history_of(result, model)
    for t, step in enumerate(replay(result, model)):
        known = history.level(t)._replace(var=0.0, m_var=0.0, m_cov=0.0)
        yield model.predictive(step.predicted, *known), step.y


def _innovations(models: Sequence[RuleModel], block: xr.Dataset) -> Floats:
    """Standardised one-step errors by (period, rule, entity)."""
    by_rule = [[p.deviates(y) for p, y in one_step_forecasts(block, model)] for model in models]
    return np.swapaxes(by_rule, 0, 1)


def _sums_by_rule(models: Sequence[RuleModel], block: xr.Dataset) -> list[_Sums]:
    """The sums of one block of entities."""
    errors = values_by(block, "error", *_ERRORS)
    signals = values_by(block, "signal", *_ERRORS)
    return [_sums(errors[:, k], signals[:, k], model) for k, model in enumerate(models)]


def _sums(errors: Floats, signals: Floats, model: RuleModel) -> _Sums:
    """Both arrays are by (period, entity)."""
    seen = ~np.isnan(errors)
    sizes = np.abs(errors)
    low, high = model.link.domain
    filled = np.where(seen, errors, 0.0)

    return _Sums(
        n=int(np.count_nonzero(seen)),
        inside=np.array([np.count_nonzero(sizes <= reach) for reach in ndtri(0.5 + NOMINAL / 2)]),
        squares=np.square(filled).sum(),
        pairs=int(np.count_nonzero(seen[1:] & seen[:-1])),
        products=(filled[1:] * filled[:-1]).sum(),
        zeros=int(np.count_nonzero(seen & (signals == 0))),
        ones=int(np.count_nonzero(seen & (signals == 1))),
        heaped=int(np.count_nonzero(seen & ((signals <= low) | (signals >= high)))),
    )


def _coverage(sums: _Sums, model: RuleModel) -> Floats:
    """By nominal probability: the share of signals inside the interval. NaN for whole numbers."""
    return sums.inside / (sums.n if sums.n and model.gaussian else np.nan)


def _faults(
    one: xr.Dataset, model: RuleModel, sums: _Sums, levels: Floats
) -> Iterator[tuple[str, float]]:
    """Each check that one rule fails, with its figure. `levels` are its errors by period.

    A fault must be large enough to matter, and more than three standard errors.
    """
    if not model.parameters.converged:
        yield "converged", 0.0
    if model.link.discrete or not sums.n:
        return
    held = _coverage(sums, model)[NOMINAL == 0.9].item()
    if abs(held - 0.9) > max(0.05, 3 * np.sqrt(0.09 / sums.n)):
        yield "coverage", held
    if sums.pairs:
        correlation = sums.products / sums.pairs / (sums.squares / sums.n or 1.0)
        if abs(correlation) > max(0.2, 3 / np.sqrt(sums.pairs)):
            yield "autocorrelation", correlation
    if (jump := np.nanmax(np.abs(levels))) > 4:
        yield "jump", jump
    only_yes_no = sums.zeros and sums.ones and sums.zeros + sums.ones == sums.n
    if model.gaussian and sums.n > 20 and only_yes_no:
        yield "binary", 1.0
    elif sums.heaped > 0.4 * sums.n and model.gaussian:  # a model of counts expects its zeros
        yield "heaping", sums.heaped / sums.n
    if (active := float(one["active"].where(one["n_observed"] > 0).min())) < 0.5:
        yield "inactive", active
    score = notes.pooled_silence(one["silence_score"].values)
    if score > notes.STRATEGIC and VISITED not in one:  # a gap between visits is no silence
        yield "silence", float(score)
