"""Check forecasts on a panel's own past, against two plain alternatives."""

import warnings
from collections.abc import Callable

import numpy as np
import xarray as xr

from rsi_seq.core.arrays import Floats
from rsi_seq.core.links import Link
from rsi_seq.errors import RsiError, RsiWarning, warn
from rsi_seq.panel.contract import CELL
from rsi_seq.panel.law.apply import apply_rulebook
from rsi_seq.progress import progress
from rsi_seq.rules.rulebook import Rule, Rulebook, RulesLike, as_rulebook
from rsi_seq.tracking import results
from rsi_seq.tracking.forecast import forecast
from rsi_seq.tracking.kinds import kind_of
from rsi_seq.tracking.track import track

QUANTILES = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
MODELS = ["rsi", "last_value", "static"]
_KEPT = [0, 5, 10]
_LOSSES = {
    "mae": "mean absolute error of the median",
    "pinball": "mean pinball loss",
    "coverage": "share of signals inside the 90% interval",
}


def backtest(
    panel: xr.Dataset,
    rules: RulesLike = None,
    origins: int | None = None,
    *,
    rho: float | None = None,
    estimate: bool = True,
    show_progress: bool | None = None,
) -> xr.Dataset:
    """Forecast each of the last `origins` periods from a fit on the periods before it alone.

    By default that is a third of the periods, and at most six. Cells are scored where they are
    observed, and were at least once before.

    Returns:
        `mae`, `pinball` and `coverage` by model and rule, on the signal's scale; `pinball_ratio`
        to the last value; the same over all cells as `overall_*`; and the forecasts as `signal`.
    """
    book = as_rulebook(rules)
    panel = apply_rulebook(panel, book)
    size = panel.sizes["period"]
    origins = min(max(size // 3, 1), 6) if origins is None else origins
    if not 1 <= origins < size:
        raise RsiError(
            f"A backtest of {origins} period(s) needs 1 or more to forecast and one before them, "
            f"and the panel has {size}. Change origins, or add periods."
        )
    links = [book.rule(name).transform for name in panel["rule"].values]
    signal = observed(panel, links)
    totals, counts = np.zeros((len(_LOSSES), len(MODELS), len(links))), np.zeros(len(links), int)
    targets, kept = range(size - origins, size), []
    for t in progress(targets, "Backtesting", show=show_progress):
        ours = _forecast(panel, book, t, rho, estimate)
        kept.append(ours[..., _KEPT])
        for k, link in enumerate(links):
            past, cells = signal[:t, :, k], scored(signal[..., k], t)
            if cells.any():
                rivals = (
                    last_value(past, link)[cells],
                    _static(past, book.rule(panel["rule"].values[k])),
                )
                for m, quantiles in enumerate((ours[cells, k], *rivals)):
                    totals[:, m, k] += losses(signal[t, cells, k], quantiles)
                counts[k] += cells.sum()
    coords = {"model": MODELS, "quantile": QUANTILES[_KEPT]}
    coords |= {dim: panel[dim].values for dim in CELL} | {"period": panel["period"].values[targets]}
    forecasts = (*CELL, "quantile"), np.array(kept), {"long_name": "forecast of the signal"}
    return _summary(totals, counts).assign(signal=forecasts).assign_coords(coords)


def observed(panel: xr.Dataset, links: list[Link]) -> Floats:
    """The signals of those due, by (period, entity, rule), capped as tracking caps them."""
    signal = panel["signal"].where(panel["applies"]).transpose(*CELL).values
    low, high = np.transpose([link.domain for link in links])
    if capped := np.count_nonzero((signal < low) | (signal > high)):
        warn(f"{capped:,} signals outside their link's range are scored at its nearest end.")
    return np.clip(signal, low, high)


def scored(signal: Floats, t: int) -> np.ndarray:
    return ~np.isnan(signal[t]) & ~np.isnan(signal[:t]).all(axis=0)


def losses(actual: Floats, quantiles: Floats) -> list[float]:
    """Absolute error, pinball loss and cover, each summed over cells."""
    miss = actual[:, None] - quantiles
    pinball = np.maximum(QUANTILES * miss, (QUANTILES - 1) * miss).mean(axis=1)
    return [np.abs(miss[:, 5]).sum(), pinball.sum(), ((miss[:, 0] >= 0) & (miss[:, -1] <= 0)).sum()]


def last_value(past: Floats, link: Link) -> Floats:
    """The last signal, plus the median-centred quantiles of past one-step changes."""
    latest = len(past) - 1 - np.argmax(~np.isnan(past[::-1]), axis=0)
    changes = np.diff(past, axis=0)
    changes = changes[~np.isnan(changes)] if np.isfinite(changes).any() else np.zeros(1)
    spread = np.quantile(changes, QUANTILES) - np.median(changes)
    return np.clip(past[latest, np.arange(past.shape[1]), None] + spread, *link.domain)


def _static(past: Floats, rule: Rule) -> Floats:
    """The one-period model: every entity is a fresh draw from the latest population."""
    y = rule.transform.forward(past[np.flatnonzero(~np.isnan(past).all(axis=1))[-1]])
    return rule.transform.inverse(kind_of(rule).static_quantiles(y[~np.isnan(y)], QUANTILES))


def _forecast(
    panel: xr.Dataset, book: Rulebook, t: int, rho: float | None, estimate: bool
) -> Floats:
    periods = results.periods_of(panel)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RsiWarning)  # each origin would repeat what track says
        result = track(panel.isel(period=slice(t)), book, rho, estimate)
    ahead = forecast(result, periods[t].index - periods[t - 1].index, QUANTILES.tolist())
    return ahead["signal"].values[-1]


def _summary(totals: Floats, counts: np.ndarray) -> xr.Dataset:
    found = {"n": xr.Variable("rule", counts, {"long_name": "cells scored"})}
    scopes: list[tuple[str, tuple[str, ...], Callable[[np.ndarray], np.ndarray]]] = [
        ("", ("model", "rule"), lambda values: values),
        ("overall_", ("model",), lambda values: values.sum(axis=-1)),
    ]
    for prefix, dims, pool in scopes:
        with np.errstate(invalid="ignore", divide="ignore"):
            means = dict(zip(_LOSSES, pool(totals) / pool(counts), strict=True))
            means["pinball_ratio"] = means["pinball"] / means["pinball"][1]
        for name, values in means.items():
            text = _LOSSES.get(name, "pinball loss over that of the last value")
            found[prefix + name] = xr.Variable(dims, values, {"long_name": text})
    return xr.Dataset(found)
