"""One-step forecasts on six real panels, beside LightGBM and a local level for each series."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import lightgbm
import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri
from statsmodels.tsa.statespace.structural import UnobservedComponents

import rsi_seq as rsi
from benchmarks.common import Bench, Row, Target, main
from rsi_seq.analysis.checks.baselines import QUANTILES, last_value, losses, scored
from rsi_seq.panel.contract import CELL


class Protocol(NamedTuple):
    folder: str
    origins: int
    season: int = 1
    drop_zeros: bool = False


PROTOCOLS = {
    "nhs": Protocol("nhs_ae", 6, season=12),
    "isora": Protocol("isora_tax", 2, drop_zeros=True),  # its zeros have no counts behind
    "california": Protocol("ca_school_vaccination", 3),
    "india": Protocol("india_gst", 6, season=12),
    "new_zealand": Protocol("nz_oia", 3),
    "connecticut": Protocol("ct_property_tax", 3),
}
COVERAGE = 0.86, 0.95
GOAL = 0.95  # pinball loss over that of each rival
MOST_SERIES = 1000  # the local level is slow, so past this many it gets a sample
FEWEST_SIGNALS = 3  # to fit a local level's two variances
LINK = rsi.Rulebook().rule("ratio").transform
TREES = {"objective": "quantile", "learning_rate": 0.07, "num_leaves": 15, "verbose": -1}
TREES |= {"min_data_in_leaf": 30, "feature_fraction": 0.8}


def run(protocol: Protocol, bench: Bench) -> None:
    panel = rsi.read_panel(bench.data / protocol.folder / "panel.csv").transpose(*CELL)
    signal = panel["signal"].clip(0, 1)
    panel["signal"] = signal.where(signal > 0) if protocol.drop_zeros else signal
    rows = bench.repeat(partial(_trial, panel, protocol))
    bench.spread(f"{protocol.folder}, last {protocol.origins} periods", rows, "cells", "method")
    whole = rows[rows["cells"] == rows["cells"].iloc[0]].groupby("method")
    ratio, coverage = (whole[name].mean() for name in ("pinball ratio", "90% coverage"))
    bench.targets(
        [
            Target("pinball ratio to last value", ratio["RSI"], high=GOAL),
            Target("coverage of 90% intervals", coverage["RSI"], *COVERAGE),
            Target("pinball ratio to LightGBM", ratio["RSI"] / ratio["LightGBM"], high=GOAL),
        ]
    )


def _trial(panel: xr.Dataset, protocol: Protocol, seed: int) -> Iterator[Row]:
    signal = panel["signal"].values
    targets = range(len(signal) - protocol.origins, len(signal))
    cells = np.array([scored(signal, t) for t in targets])
    sample = cells & _sample(cells.any(axis=0), seed)
    features = np.stack([_features(panel, t, protocol.season) for t in range(1, len(signal))])
    forecasts = {
        "RSI": [_ours(panel, t) for t in targets],
        "last value": [_last_values(signal[:t]) for t in targets],
        "LightGBM": [_boosted(signal[:t], features[:t], seed) for t in targets],
    }
    actual, scope = signal[targets], f"all {cells.sum():,}"
    if (sample != cells).any():
        yield from _judged(forecasts, actual, cells, scope)
        scope = f"of {MOST_SERIES:,} series"
    levels = [_local_levels(signal[:t], chosen) for t, chosen in zip(targets, sample, strict=True)]
    yield from _judged(forecasts | {"local level": levels}, actual, sample, scope)


def _sample(series: np.ndarray, seed: int) -> np.ndarray:
    chosen = np.zeros_like(series)
    chosen.flat[np.random.default_rng(seed).permutation(np.flatnonzero(series))[:MOST_SERIES]] = 1
    return chosen


def _judged(
    forecasts: dict[str, list[np.ndarray]], actual: np.ndarray, cells: np.ndarray, scope: str
) -> Iterator[Row]:
    sums = {name: losses(actual[cells], np.array(q)[cells]) for name, q in forecasts.items()}
    for method, (absolute, pinball, inside) in sums.items():
        yield {
            "cells": scope,
            "method": method,
            "pinball ratio": pinball / sums["last value"][1],
            "MAE ratio": absolute / sums["last value"][0],
            "90% coverage": inside / cells.sum(),
        }


# Each forecaster gives quantiles by entity, rule and level.


def _ours(panel: xr.Dataset, t: int) -> np.ndarray:
    result = rsi.track(panel.isel(period=slice(t)))
    return rsi.forecast(result, quantiles=QUANTILES.tolist())["signal"].values[0]


def _last_values(past: np.ndarray) -> np.ndarray:
    return np.stack([last_value(past[..., k], LINK) for k in range(past.shape[-1])], axis=1)


def _boosted(past: np.ndarray, features: np.ndarray, seed: int) -> np.ndarray:
    """Quantiles of the change from the last signal. A fifth of the entities say when to stop."""
    change = past[1:] - features[:-1, ..., 0]
    held = np.random.default_rng(seed).random((past.shape[1], 1)) < 0.2
    training, validation = (
        lightgbm.Dataset(features[:-1][cells], change[cells])
        for cells in (~np.isnan(change) & ~held, ~np.isnan(change) & held)
    )
    now, found = features[-1].reshape(-1, features.shape[-1]), []
    for level in QUANTILES:
        stop = lightgbm.early_stopping(20, verbose=False)
        options = TREES | {"alpha": level, "seed": seed}
        model = lightgbm.train(options, training, 400, [validation], callbacks=[stop])
        found.append(now[:, 0] + model.predict(now))
    return np.sort(np.transpose(found)).clip(0, 1).reshape(*past.shape[1:], -1)


def _features(panel: xr.Dataset, t: int, season: int) -> np.ndarray:
    """What is known before period t, by entity, rule and feature. The last signal comes first."""
    _, entities, rules = panel["signal"].shape
    past, sizes = (
        pd.DataFrame(panel[name].values[:t].reshape(t, -1)) for name in ("signal", "denominator")
    )
    last, steps = past.ffill().iloc[-1], past.diff().abs()
    levels = [past.shift(lag - 1).iloc[-1] for lag in sorted({1, 2, 3, 4, season, season + 1})]
    levels += [past.mean(), past.median(), past.min(), past.max(), past.tail(3).mean()]
    gaps = [level - last for level in levels]
    others = [x.groupby(x.index // rules).transform("mean") for x in (last, gaps[1], gaps[-1])]
    spreads = [past.std(), steps.mean(), steps.tail(3).mean(), past.count() / t]
    facts = [sizes.ffill().iloc[-1], last.index % rules, np.full(len(last), t % season)]
    return np.column_stack([last, *gaps, *others, *spreads, *facts]).reshape(entities, rules, -1)


def _local_levels(past: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Fitted on RSI's link scale. A series too short or flat to fit keeps the last value's."""
    found = _last_values(past)
    for entity, rule in np.argwhere(chosen):
        y = LINK.forward(past[:, entity, rule])
        if np.isfinite(y).sum() >= FEWEST_SIGNALS and np.nanmax(y) > np.nanmin(y):
            with warnings.catch_warnings(action="ignore"):  # a variance often ends at 0
                fit = UnobservedComponents(y, "local level").fit(disp=False, cov_type="none")
            ahead = fit.get_forecast()
            found[entity, rule] = LINK.inverse(
                ahead.predicted_mean + ahead.se_mean * ndtri(QUANTILES)
            )
    return found


if __name__ == "__main__":
    parts = {name: partial(run, protocol) for name, protocol in PROTOCOLS.items()}
    main("forecasts", parts, __doc__, seeds=1)
