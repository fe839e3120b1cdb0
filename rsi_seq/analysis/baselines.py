"""Score forecasts of each entity's signal beside two plain ones, a block of entities at a time."""

from functools import partial

import numpy as np
import xarray as xr

from rsi_seq.analysis.quantiles import exact_quantiles
from rsi_seq.core.arrays import Floats
from rsi_seq.core.links import Link
from rsi_seq.rules.rulebook import Rule
from rsi_seq.tracking.engine.blockwise import summarise_entities
from rsi_seq.tracking.kinds import kind_of

QUANTILES = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
MODELS = ["rsi", "last_value", "static"]
LOSSES = {
    "mae": "mean absolute error of the median",
    "pinball": "mean pinball loss",
    "coverage": "share of signals inside the 90% interval",
}
_MEDIAN = 5


def signal_scores(
    signal: xr.Variable, seen: np.ndarray, ours: xr.Variable, laws: list[Rule]
) -> Floats:
    """By (rule, model, losses then count), for the last period of `signal`.

    `seen` is by (period, rule): whether any signal was observed. `ours` is our forecast, by
    (entity, rule, quantile).
    """
    changes = exact_quantiles(_changes, xr.Dataset({"signal": signal[:-1]}), QUANTILES)
    statics = [_static(signal[:-1, :, k], seen[:-1, k], law) for k, law in enumerate(laws)]
    work = partial(_block_scores, [law.transform for law in laws], changes, statics)
    return np.sum(summarise_entities(work, xr.Dataset({"signal": signal, "ours": ours})), axis=0)


def scored(signal: Floats, t: int) -> np.ndarray:
    """Of signals by (period, ...): those observed in period `t`, and once before."""
    return ~np.isnan(signal[t]) & ~np.isnan(signal[:t]).all(axis=0)


def losses(actual: Floats, quantiles: Floats) -> list[float]:
    """Absolute error, pinball loss and cover, summed. `quantiles` is by (cell, level)."""
    miss = actual[:, None] - quantiles
    pinball = np.maximum(QUANTILES * miss, (QUANTILES - 1) * miss).mean(axis=1)
    inside = (miss[:, 0] >= 0) & (miss[:, -1] <= 0)
    return [np.abs(miss[:, _MEDIAN]).sum(), pinball.sum(), inside.sum()]


def last_value(past: Floats, link: Link, changes: Floats | None = None) -> Floats:
    """By (entity, level), from signals by (period, entity): the last one, plus past changes.

    `changes` are the quantiles of everyone's changes, if `past` has only some of the entities.
    """
    if changes is None:
        own = _changes_of(past)
        changes = np.quantile(own if own.size else 0.0, QUANTILES)
    latest = len(past) - 1 - np.argmax(~np.isnan(past[::-1]), axis=0)
    spread = np.nan_to_num(changes - changes[_MEDIAN])
    return np.clip(past[latest, np.arange(past.shape[1]), None] + spread, *link.domain)


def _changes_of(past: Floats) -> Floats:
    changes = np.diff(past, axis=0)
    return changes[~np.isnan(changes)]


def _changes(block: xr.Dataset) -> list[Floats]:
    return [_changes_of(past) for past in block["signal"].values.transpose(2, 0, 1)]


def _static(past: xr.Variable, seen: np.ndarray, rule: Rule) -> Floats:
    """The one-period model: every entity is a fresh draw from the latest population."""
    if not seen.any():
        return np.full(len(QUANTILES), np.nan)
    y = rule.transform.forward(past[np.flatnonzero(seen)[-1]].values)
    return rule.transform.inverse(kind_of(rule).static_quantiles(y[~np.isnan(y)], QUANTILES))


def _block_scores(
    links: list[Link], changes: Floats, statics: list[Floats], block: xr.Dataset
) -> Floats:
    found = np.zeros((len(links), len(MODELS), len(LOSSES) + 1))
    for k, link in enumerate(links):
        signal = block["signal"].values[..., k]
        cells = scored(signal, -1)
        past, actual = signal[:-1, cells], signal[-1, cells]
        forecasts = block["ours"].values[cells, k], last_value(past, link, changes[k]), statics[k]
        found[k] = [[*losses(actual, each), len(actual)] for each in forecasts]
    return found
