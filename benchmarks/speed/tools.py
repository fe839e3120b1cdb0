"""A large synthetic panel, and a fair stopwatch."""

import time
from collections.abc import Callable

import numpy as np
import xarray as xr

from tests.synthetic import CELL, TRUE, book

FIXED = {"rho": 0.3, "estimate": False}


def ratios(entities: int, rules: int = 5, periods: int = 12, seed: int = 0) -> xr.Dataset:
    """Ratios with 20% missing and some volatility, drawn a period at a time to spare memory."""
    rng, shape = np.random.default_rng(seed), (entities, rules)
    lam, spread = TRUE["persistence"], TRUE["gamma2"] ** 0.5
    levels = 0.5 + np.random.default_rng(0).normal(0, 0.15, (periods, rules)).cumsum(axis=0)
    scale, u = np.sqrt(8 / rng.chisquare(8, shape)), rng.normal(0, spread, shape)
    signal = np.empty((periods, *shape))
    for t, level in enumerate(levels):
        u = lam * u + rng.normal(0, spread * (1 - lam**2) ** 0.5, shape)
        y = level + scale * (u + rng.normal(0, 0.1**0.5, shape))
        signal[t] = np.clip(1.04 / (1 + np.exp(-y)) - 0.02, 0, 1)
        signal[t][rng.random(shape) < 0.2] = np.nan
    labels = {
        "period": [str(2000 + t) for t in range(periods)],
        "entity": [f"E{seed:02}{j:07}" for j in range(entities)],
        "rule": [f"r{k}" for k in range(rules)],
    }
    coords = {dim: np.array(names, dtype=object) for dim, names in labels.items()}
    return xr.Dataset({"signal": (CELL, signal)}, coords)


def rulebook(rules: int = 5, **keys: object) -> dict:
    return book(rules, link="logit", **keys)


def race(repeats: int = 5, **runners: Callable[[], object]) -> dict[str, float]:
    """Each runner's best time in seconds, taken in turns after a first run that compiles."""
    times: dict[str, list[float]] = {name: [] for name in runners}
    for _ in range(repeats + 1):
        for name, run in runners.items():
            start = time.perf_counter()
            kept = run()
            times[name].append(time.perf_counter() - start)
            del kept
    best = {name: min(taken[1:]) for name, taken in times.items()}
    print(", ".join(f"{name} {seconds:.3f} s" for name, seconds in best.items()), flush=True)
    return best
