"""Hidden signals on real panels, estimated by `nowcast`, by their own record and by LightGBM."""

import hashlib
import time
import timeit
from collections import deque
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import rsi_seq as rsi
from benchmarks.common import OUT, Bench, Row, Target, main
from benchmarks.speed.tools import FIXED, ratios, rulebook
from rsi_seq.analysis.checks.baselines import QUANTILES, last_value, losses
from rsi_seq.panel.contract import CELL
from rsi_seq.tracking import results
from rsi_seq.tracking.entities import replay


class Source(NamedTuple):
    folder: str
    times: int  # as many seeds: a small panel hides few cells
    peers: str | None = None


SOURCES = {
    "isora": Source("isora_tax", 6),
    "california": Source("ca_school_vaccination", 1),
    "nhs": Source("nhs_ae", 3),
    "india": Source("india_gst", 4),
    "connecticut": Source("ct_property_tax", 6, "county"),
    "new_zealand": Source("nz_oia", 6, "sector"),
}
HIDDEN = {"one period": 1, "three periods": 3, "always": 0}
RIVALS = {"isora": "LightGBM", "california": "LightGBM", "nhs": "own record"}
LINK = rsi.Rulebook().rule("ratio").transform
TREES = {"objective": "quantile", "learning_rate": 0.07, "num_leaves": 15, "verbose": -1}
TREES |= {"min_data_in_leaf": 20, "feature_fraction": 0.8, "max_bin": 127}
MOST_ROWS = 40_000


def read(bench: Bench, name: str) -> xr.Dataset:
    """With ratios clipped. ISORA's zeros have no counts behind them, and are dropped."""
    panel = rsi.read_panel(bench.data / SOURCES[name].folder / "panel.csv").transpose(*CELL)
    signal = panel["signal"].clip(0, 1)
    return panel.assign(signal=signal.where(signal > 0) if name == "isora" else signal)


def own_record(result: xr.Dataset, probabilities: np.ndarray) -> np.ndarray:
    """By (entity, rule, probability): the filter's own view of the last period's signals."""
    found = []
    for model in results.models_of(result):
        state = deque(replay(result, model), maxlen=1)[0].predicted
        level = results.history_of(result, model).level(-1)
        found.append(model.predictive(state, *level).quantiles(probabilities))
    return np.transpose(found, (2, 0, 1))


def accuracy(name: str, bench: Bench) -> None:
    rows = bench.repeat(
        partial(_trial, read(bench, name), SOURCES[name].peers), SOURCES[name].times
    )
    sums = rows.groupby(["method", "hidden"], sort=False).sum()
    loss = (sums["loss"] / sums.loc["plain guess", "loss"]).unstack(sort=False)[list(HIDDEN)]
    cover = (sums["inside"] / sums["cells"]).unstack(sort=False)[list(HIDDEN)]
    table = loss.map("{:.3f}".format) + cover.map(", {:.0%}".format)
    bench.table("Pinball loss over the plain guess's, and 90% coverage", table.reset_index())
    targets = [Target(f"coverage, hidden {h}", cover.loc["nowcast", h], 0.85, 0.95) for h in HIDDEN]
    if rival := RIVALS.get(name):
        ratio = loss.loc["nowcast"] / loss.loc[rival]
        targets += [Target(f"loss over {rival}'s, hidden {h}", ratio[h], high=1) for h in HIDDEN]
    bench.targets(targets)


def with_hidden_cells(panel: xr.Dataset, length: int, seed: int) -> tuple[xr.Dataset, np.ndarray]:
    """Without a fifth of the last signals, for `length` periods or for all; and which those are."""
    signal = panel["signal"].values.copy()
    cells = ~np.isnan(signal[-1]) & (np.random.default_rng(seed).random(signal[-1].shape) < 0.2)
    signal[-length:, cells] = np.nan
    return panel.assign(signal=(CELL, signal)), cells


def _trial(panel: xr.Dataset, peers: str | None, seed: int) -> Iterator[Row]:
    actual = panel["signal"].values[-1]
    for hidden, length in HIDDEN.items():
        known, cells = with_hidden_cells(panel, length, seed)
        signal = known["signal"].values
        result = rsi.track(known)
        guesses = {
            "plain guess": _plain(signal)[cells],
            "own record": own_record(result, QUANTILES)[cells],
            "nowcast": rsi.nowcast(result, None, QUANTILES.tolist())["signal"].values[cells],
        }
        if peers:
            found = rsi.nowcast(result, None, QUANTILES.tolist(), peers)
            guesses["nowcast with peers"] = found["signal"].values[cells]
        if signal.shape[2] > 2:  # with fewer rules, the trees have little to borrow from
            guesses["LightGBM"] = _remembered_trees(signal, cells, length, seed)
        for method, quantiles in guesses.items():
            _, loss, inside = losses(actual[cells], quantiles)
            scores = {"loss": loss, "inside": inside, "cells": cells.sum()}
            yield {"hidden": hidden, "method": method} | scores


def _plain(signal: np.ndarray) -> np.ndarray:
    """By (entity, rule, level): the last value plus past changes, or else the period's spread."""
    found = np.stack([last_value(past, LINK) for past in signal[:-1].transpose(2, 0, 1)], axis=1)
    return np.where(np.isnan(found), np.nanquantile(signal[-1], QUANTILES, axis=0).T, found)


def _remembered_trees(signal: np.ndarray, cells: np.ndarray, length: int, seed: int) -> np.ndarray:
    """LightGBM takes most of the time, so its answers are kept until their inputs change."""
    features = np.stack([_features(signal, t, length) for t in _training_periods(signal, length)])
    key = hashlib.sha256(features.tobytes() + cells.tobytes() + repr((TREES, seed)).encode())
    path = OUT / f"lightgbm-{key.hexdigest()[:16]}.npy"
    if not path.exists():
        np.save(path, _trees(signal[-len(features) :], features, cells, seed))
    return np.load(path)


def _training_periods(signal: np.ndarray, length: int) -> range:
    count = int(np.clip(MOST_ROWS // signal[0].size, 1, 24))
    return range(max(len(signal) - count, length), len(signal))


def _trees(signal: np.ndarray, features: np.ndarray, cells: np.ndarray, seed: int) -> np.ndarray:
    """Quantiles of the gap to the first feature. A fifth of the entities say when to stop."""
    import lightgbm

    change, now = signal - features[..., 0], features[-1][cells]
    held = np.random.default_rng(seed).random((signal.shape[1], 1)) < 0.2
    training, validation = (
        lightgbm.Dataset(features[rows], change[rows])
        for rows in (~np.isnan(change) & ~held, ~np.isnan(change) & held)
    )
    found = []
    for level in QUANTILES:
        stop, options = lightgbm.early_stopping(20, verbose=False), TREES | {"alpha": level}
        model = lightgbm.train(options, training, 300, [validation], callbacks=[stop])
        found.append(now[:, 0] + model.predict(now))
    return np.sort(np.transpose(found)).clip(0, 1)


def _features(signal: np.ndarray, t: int, length: int) -> np.ndarray:
    """By (entity, rule, feature): the record `length` periods back, and the other rules at t."""
    _, entities, rules = signal.shape
    known = signal[: t + 1 - length] if length else np.full_like(signal[:1], np.nan)
    past = pd.DataFrame(known.reshape(len(known), -1))
    record = past.ffill().iloc[-1], past.mean(), past.tail(3).mean(), past.min(), past.max()
    last, *summaries, sd = (x.to_numpy().reshape(entities, rules) for x in (*record, past.std()))
    found = []
    for k in range(rules):
        now = pd.DataFrame(np.where(np.arange(rules) == k, np.nan, signal[t]))
        moves, typical = now - last, pd.Series(signal[t, :, k]).median()
        base = pd.Series(last[:, k]).fillna(now.mean(axis=1)).fillna(typical)
        levels = [x[:, k] for x in (last, *summaries)] + [now[i] for i in now]
        levels += [getattr(now, how)(axis=1) for how in ("mean", "median", "min", "max")]
        changes = [getattr(moves, how)(axis=1) for how in ("mean", "median", "std")]
        facts = np.tile([k, (signal[t, :, k] - base).mean()], (entities, 1))
        gaps = [level - base for level in levels]
        found.append(np.column_stack([base, *gaps, sd[:, k], moves, *changes, facts]))
    return np.stack(found, axis=1)


def cost(bench: Bench) -> None:
    """CPU time on 500,000 synthetic entities, whose five rules move apart or together."""
    panel, rules, targets = ratios(500_000), rulebook(nu=8.0), []
    rng = np.random.default_rng(0)
    for name, shared in ("unrelated", 0.0), ("related", 0.1):
        for period in panel["signal"].values:
            np.clip(period + rng.normal(0, shared, (len(period), 1)), 0, 1, out=period)
        track = partial(rsi.track, panel, rules, **FIXED)
        runs = track, partial(rsi.nowcast, track())
        took = [
            min(timeit.repeat(run, timer=time.process_time, repeat=2, number=1)) for run in runs
        ]
        targets.append(Target(f"over track, {name} rules", took[1] / took[0], high=2))
    bench.targets(targets)


if __name__ == "__main__":
    parts = {"cost": cost} | {name: partial(accuracy, name) for name in SOURCES}
    main("nowcasts", parts, __doc__, seeds=1)
