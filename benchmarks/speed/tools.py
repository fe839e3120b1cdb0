"""A large synthetic panel, and a fair stopwatch."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tests.synthetic import CELL, TRUE, book

FIXED = {"rho": 0.3, "estimate": False}
ROOT = Path(__file__).parents[2]
# A child's peak memory counts its parent's, so a small process stands between them.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, used.ru_maxrss / 1000, used.ru_utime + used.ru_stime)
"""


class Figure(NamedTuple):
    """Something measured."""

    name: str
    value: float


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


def processor_seconds() -> float:
    """Of this process in all its threads, and of the workers that it has started."""
    import psutil  # it comes with the extra `dask`, which the accuracy benchmarks do not need

    workers = psutil.Process().children()
    return time.process_time() + sum(sum(worker.cpu_times()[:4]) for worker in workers)


def race(repeats: int = 5, **runners: Callable[[], object]) -> dict[str, float]:
    """Each runner's least processor seconds, taken in turns after a first run that compiles."""
    times: dict[str, list[float]] = {name: [] for name in runners}
    for _ in range(repeats + 1):
        for name, run in runners.items():
            start = processor_seconds()
            kept = run()
            times[name].append(processor_seconds() - start)
            del kept
    best = {name: min(taken[1:]) for name, taken in times.items()}
    print(", ".join(f"{name} {seconds:.3f} s" for name, seconds in best.items()), flush=True)
    return best


class Process(NamedTuple):
    """A command line, and the checkout from which it imports rsi_seq if not this one."""

    words: list[str]
    checkout: Path | None = None

    def environment(self, **variables: str) -> dict[str, str]:
        env = os.environ | {"PYTHONPATH": str(self.checkout or ROOT)} | variables
        env.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        return env

    def output(self, folder: str | Path, **variables: str) -> str:
        env = self.environment(**variables)
        done = subprocess.run(self.words, cwd=folder, env=env, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stderr)
        return done.stdout

    def run(self, folder: str | Path, **variables: str) -> dict[str, float]:
        """Its time, and its peak memory as Linux counts it."""
        launched = self._replace(words=[sys.executable, "-S", "-c", _LAUNCHER, *self.words])
        figures = map(float, launched.output(folder, **variables).split())
        return dict(zip(("seconds", "megabytes", "processor seconds"), figures, strict=True))


def race_processes(folder: str | Path, repeats: int, processes: dict[str, Process]) -> pd.DataFrame:
    """Each process's least seconds and megabytes, taken in turns."""
    runs = [p.run(folder) | {"name": name} for _ in range(repeats) for name, p in processes.items()]
    best = pd.DataFrame(runs).groupby("name", sort=False).min()
    print(best.round(2).rename_axis(None), flush=True)
    return best
