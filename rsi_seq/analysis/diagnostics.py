"""Whether the model fits: its one-step errors should look like fresh standard normals."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy.special import ndtri

from rsi_seq.core.arrays import Floats
from rsi_seq.errors import warn
from rsi_seq.tracking import results
from rsi_seq.tracking.model import Predictive, RuleModel
from rsi_seq.tracking.replay import replay
from rsi_seq.tracking.results import notes

NOMINAL = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])
CHECKS = {
    "coverage": "90% intervals held {:.0%} of signals, so entity intervals are not to be trusted.",
    "autocorrelation": "an entity's errors repeat from period to period (correlation {:.2f}), so "
    "its record is not weighed well. Refit, or check the stated persistence.",
    "jump": "its level moved by {:.0f} sds in one period. If the law changed, date a shock.",
    "heaping": "{:.0%} of signals sit at an end of the scale, where the model cannot tell "
    "entities apart.",
    "binary": 'every signal is 0 or 1. Set link = "binary".',
    "inactive": "it looks switched off (active = {:.2f}), as a rule near 50% does when pi < 1. "
    "Scores are unaffected; set pi = 1 if it is in force.",
    "silence": notes.SILENCE,
    "converged": "estimation has not converged, so treat its variances with caution.",
}


def diagnose(result: xr.Dataset) -> xr.Dataset:
    """Check the fit, and warn in plain words where it is poor.

    Returns:
        `innovation`, each signal's error as a standard normal deviate (for a binary rule, over its
        sd); `level_innovation`, the same for the population; `coverage` of central intervals by
        `nominal` probability; and `fault` by rule and check, which is NaN where the check passes
        and else the figure that failed it. `attrs["warnings"]` holds the warnings, one a line.
    """
    results.check_whole(result)
    models = results.models_of(result)
    errors = np.stack([_innovations(result, model) for model in models], axis=-1)
    levels = np.transpose([_level_errors(result, k, model) for k, model in enumerate(models)])
    coverage = np.array([_coverage(errors[..., k], model) for k, model in enumerate(models)])
    faults = [
        dict(_faults(result.isel(rule=k), model, errors[..., k], levels[:, k]))
        for k, model in enumerate(models)
    ]
    said = [
        notes.about([model.name], CHECKS[check].format(figure))
        for model, found in zip(models, faults, strict=True)
        for check, figure in found.items()
    ]
    for message in said:
        warn(message)
    figures = [[found.get(check, np.nan) for check in CHECKS] for found in faults]
    variables = {
        "innovation": (("period", "entity", "rule"), errors, "standardised one-step error"),
        "level_innovation": (("period", "rule"), levels, "standardised error of the level"),
        "coverage": (("rule", "nominal"), coverage, "share of signals inside the interval"),
        "fault": (("rule", "check"), figures, "figure that failed the check, or NaN"),
    }
    return xr.Dataset(
        {name: (dims, data, {"long_name": text}) for name, (dims, data, text) in variables.items()},
        {dim: result[dim].variable for dim in ("period", "entity", "rule")}
        | {"nominal": NOMINAL, "check": list(CHECKS)},
        {"warnings": "\n".join(said)},
    )


def one_step_forecasts(result: xr.Dataset, model: RuleModel) -> Iterator[tuple[Predictive, Floats]]:
    """For each period: what its level and the entities' pasts predicted, and the y that came."""
    for psi, step in zip(
        results.history_of(result, model).psi_mean, replay(result, model), strict=True
    ):
        yield model.predictive(step.predicted, psi, 0.0), step.y


def _innovations(result: xr.Dataset, model: RuleModel) -> Floats:
    """Standardised one-step errors by (period, entity)."""
    return np.array([predictive.deviates(y) for predictive, y in one_step_forecasts(result, model)])


def _level_errors(result: xr.Dataset, k: int, model: RuleModel) -> Floats:
    one, terms = result.isel(rule=k), model.terms(results.periods_of(result), None)
    mean = np.where(terms["restart"], terms["mu"], np.roll(one["carried_mean"], 1)) + terms["shift"]
    var = (
        np.where(terms["restart"], terms["tau2"], np.roll(one["carried_var"], 1)) + terms["growth"]
    )
    sd = np.sqrt(var + terms["omega2"] + one["z_var"].values)
    return (one["z"].values - mean - terms["season"]) / (sd if model.gaussian else np.nan)


def _coverage(errors: Floats, model: RuleModel) -> Floats:
    sizes = np.abs(errors[~np.isnan(errors)])
    if model.link.discrete or not sizes.size:
        return np.full(len(NOMINAL), np.nan)
    return np.array([(sizes <= reach).mean() for reach in ndtri(0.5 + NOMINAL / 2)])


def _faults(
    one: xr.Dataset, model: RuleModel, errors: Floats, levels: Floats
) -> Iterator[tuple[str, float]]:
    """A fault must be large enough to matter, and more than three standard errors."""
    if not model.parameters.converged:
        yield "converged", 0.0
    signals = one["signal"].transpose("period", "entity").values[~np.isnan(errors)]
    if model.link.discrete or not signals.size:
        return
    held = _coverage(errors, model)[NOMINAL == 0.9].item()
    if abs(held - 0.9) > max(0.05, 3 * np.sqrt(0.09 / signals.size)):
        yield "coverage", held
    products = errors[1:] * errors[:-1]
    if pairs := np.count_nonzero(~np.isnan(products)):
        correlation = float(np.nanmean(products)) / (float(np.nanmean(errors**2)) or 1.0)
        if abs(correlation) > max(0.2, 3 / np.sqrt(pairs)):
            yield "autocorrelation", correlation
    if (jump := np.nanmax(np.abs(levels))) > 4:
        yield "jump", jump
    if signals.size > 20 and set(np.unique(signals)) == {0, 1}:
        yield "binary", 1.0
    elif model.rule.link != "identity":
        low, high = model.link.domain
        if (heaped := float(np.mean((signals <= low) | (signals >= high)))) > 0.4:
            yield "heaping", heaped
    if (active := float(one["active"].where(one["n_observed"] > 0).min())) < 0.5:
        yield "inactive", active
    if (score := notes.pooled_silence(one["silence_score"].values)) > notes.STRATEGIC:
        yield "silence", float(score)
