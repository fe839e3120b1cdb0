"""Whether the model fits: its one-step errors should look like fresh standard normals."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy.special import ndtri

from rsi_seq.core import student
from rsi_seq.core.arrays import Floats
from rsi_seq.core.entities import MEAN, VAR, BinaryFilter
from rsi_seq.errors import warn
from rsi_seq.tracking import results
from rsi_seq.tracking.model import Tracked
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
    rules = results.rules_of(result)
    errors = np.stack([innovations(result, tracked)[0] for tracked in rules], axis=-1)
    levels = np.transpose([_level_errors(result, k, tracked) for k, tracked in enumerate(rules)])
    coverage = np.array([_coverage(errors[..., k], tracked) for k, tracked in enumerate(rules)])
    faults = [
        dict(_faults(result.isel(rule=k), tracked, errors[..., k], levels[:, k]))
        for k, tracked in enumerate(rules)
    ]
    said = [
        notes.about([tracked.name], CHECKS[check].format(figure))
        for tracked, found in zip(rules, faults, strict=True)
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


def innovations(result: xr.Dataset, tracked: Tracked) -> tuple[Floats, Floats]:
    """By (period, entity): standardised errors, and what was expected given the period's level."""
    model, rows = tracked.filter, []
    level = result["psi_mean"].sel(rule=tracked.name).values
    for psi, (y, _, state, _) in zip(level, replay(result, tracked), strict=True):
        if isinstance(model, BinaryFilter):
            expected = model.rate(state, psi)
            deviate = (y - expected) / np.sqrt(expected * (1 - expected))
        else:
            expected = psi + state[MEAN]
            t = (y - expected) / np.sqrt(model.scale(state) * (state[VAR] + model.noise2))
            deviate = student.normal_deviates(t, model.dof(state))
        rows.append((deviate, expected))
    deviates, expectations = np.stack(rows, axis=1)
    return deviates, expectations


def _level_errors(result: xr.Dataset, k: int, tracked: Tracked) -> Floats:
    one, terms = result.isel(rule=k), tracked.terms(results.periods_of(result), None)
    mean = np.where(terms["restart"], terms["mu"], np.roll(one["carried_mean"], 1)) + terms["shift"]
    var = (
        np.where(terms["restart"], terms["tau2"], np.roll(one["carried_var"], 1)) + terms["growth"]
    )
    sd = np.sqrt(var + terms["omega2"] + one["z_var"].values)
    return (one["z"].values - mean - terms["season"]) / (np.nan if tracked.binary else sd)


def _coverage(errors: Floats, tracked: Tracked) -> Floats:
    sizes = np.abs(errors[~np.isnan(errors)])
    if tracked.binary or not sizes.size:
        return np.full(len(NOMINAL), np.nan)
    return np.array([(sizes <= reach).mean() for reach in ndtri(0.5 + NOMINAL / 2)])


def _faults(
    one: xr.Dataset, tracked: Tracked, errors: Floats, levels: Floats
) -> Iterator[tuple[str, float]]:
    """A fault must be large enough to matter, and more than three standard errors."""
    if not tracked.values.converged:
        yield "converged", 0.0
    signals = one["signal"].transpose("period", "entity").values[~np.isnan(errors)]
    if tracked.binary or not signals.size:
        return
    held = _coverage(errors, tracked)[NOMINAL == 0.9].item()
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
    elif tracked.rule.link != "identity":
        low, high = tracked.rule.transform.domain
        if (heaped := float(np.mean((signals <= low) | (signals >= high)))) > 0.4:
            yield "heaping", heaped
    if (active := float(one["active"].where(one["n_observed"] > 0).min())) < 0.5:
        yield "inactive", active
    if (score := notes.pooled_silence(one["silence_score"].values)) > notes.STRATEGIC:
        yield "silence", float(score)
