"""Score forecasts of each entity's signal beside two plain ones, a block of entities at a time."""

from functools import partial

import numpy as np
import xarray as xr

from rsi_seq.core.arrays import Floats
from rsi_seq.core.links import Link
from rsi_seq.rules.rulebook import Rule
from rsi_seq.tracking.entities import (
    last_known,
    sample_entities,
    static_quantiles,
    summarise_entities,
)

QUANTILES = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
MODELS = ["rsi", "last_value", "static"]
LOSSES = {
    "mae": "mean absolute error of the median",
    "pinball": "mean pinball loss",
    "coverage": "share of signals inside the 90% interval",
}
_MEDIAN = 5  # its position among the quantiles
_SAMPLE = 20_000  # entities of a rule, whose changes give the last value its spread


def sampled_signals(signal: xr.Variable, entities: xr.DataArray) -> list[Floats]:
    """For each rule, by (period, entity): the signals of a sample of those that ever gave one."""
    ever = signal.notnull().any("period").values
    everyone = xr.Dataset(
        {"position": ("entity", np.arange(len(ever)))}, {"entity": entities.values}
    )
    samples = [sample_entities(everyone.isel(entity=own), _SAMPLE)["position"] for own in ever.T]
    picked = {k: signal[:, np.sort(sample), k] for k, sample in enumerate(samples)}
    # They are computed together, so that Dask reads the panel once.
    cells = xr.Dataset({k: (("period", f"entity {k}"), own.data) for k, own in picked.items()})
    return [own.values for own in cells.compute().values()]


def signal_scores(
    signal: xr.Variable,
    seen: np.ndarray,
    samples: list[Floats],
    ours: xr.Variable,
    laws: list[Rule],
) -> Floats:
    """By (rule, model, losses then count), for the last period of `signal`.

    `seen` is by (period, rule): whether any signal was observed. `samples` are what
    `sampled_signals` gave, and `ours` is our forecast, by (entity, rule, quantile).
    """
    spreads = [_spread_of_changes(sample[: len(signal) - 1]) for sample in samples]
    statics = [_static(signal[:-1, :, k], seen[:-1, k], law) for k, law in enumerate(laws)]
    work = partial(_block_scores, [law.transform for law in laws], spreads, statics)
    return np.sum(summarise_entities(work, xr.Dataset({"signal": signal, "ours": ours})), axis=0)


def scored(signal: Floats, t: int) -> np.ndarray:
    """Of signals by (period, ...): those observed in period `t`, and once before."""
    return ~np.isnan(signal[t]) & ~np.isnan(signal[:t]).all(axis=0)


def losses(actual: Floats, quantiles: Floats) -> list[float]:
    """Absolute error, pinball loss and cover, summed. `quantiles` is by (cell, level).

    The pinball loss of an error e at the level p is max(p e, (p - 1) e), averaged over the levels.
    """
    miss = actual[:, None] - quantiles
    pinball = np.maximum(QUANTILES * miss, (QUANTILES - 1) * miss).mean(axis=1)
    inside = (miss[:, 0] >= 0) & (miss[:, -1] <= 0)
    return [np.abs(miss[:, _MEDIAN]).sum(), pinball.sum(), inside.sum()]


def last_value(past: Floats, link: Link, spread: Floats | None = None) -> Floats:
    """By (entity, level), from signals by (period, entity): the last one, plus past changes.

    `spread` is that of everyone's changes, if `past` has only some of the entities.
    """
    spread = _spread_of_changes(past) if spread is None else spread
    return np.clip(last_known(past)[:, None] + spread, *link.domain)


def _spread_of_changes(past: Floats) -> Floats:
    """The quantiles of the changes from one period to the next, less their median."""
    changes = np.diff(past, axis=0)
    changes = np.sort(changes[~np.isnan(changes)])  # a sort is faster than many partitions
    found = np.quantile(changes if changes.size else 0.0, QUANTILES)
    return found - found[_MEDIAN]


def _static(past: xr.Variable, seen: np.ndarray, rule: Rule) -> Floats:
    """The one-period model: every entity is a fresh draw from the latest population."""
    if not seen.any():
        return np.full(len(QUANTILES), np.nan)
    return static_quantiles(rule, past[np.flatnonzero(seen)[-1]].values, QUANTILES)


def _block_scores(
    links: list[Link], spreads: list[Floats], statics: list[Floats], block: xr.Dataset
) -> Floats:
    """`signal_scores` for one block of entities."""
    found = np.zeros((len(links), len(MODELS), len(LOSSES) + 1))
    for k, link in enumerate(links):
        signal = block["signal"].values[..., k]
        cells = scored(signal, -1)
        actual = signal[-1, cells]
        plain = last_value(signal[:-1], link, spreads[k])[cells]
        forecasts = [block["ours"].values[cells, k], plain, statics[k]]
        found[k] = [[*losses(actual, each), len(actual)] for each in forecasts]
    return found
