"""`track` with estimation, from 20,000 entities to a million."""

import sys
import tracemalloc
from pathlib import Path
from unittest import mock

import numpy as np

import rsi_seq as rsi
from benchmarks.speed.tools import FIXED, ROOT, Figure, Process, race, ratios, rulebook
from rsi_seq.tracking import parameters as estimate

SIZES = 100_000, 300_000, 1_000_000
_SMALL = """
import rsi_seq as rsi
from benchmarks.speed.tools import race, ratios
panel = ratios(20_000)
print(race(track=lambda: rsi.track(panel))["track"])
"""


def costs(entities: int) -> dict[str, float]:
    """Per cell: nanoseconds with fixed parameters and with estimation, and the latter's bytes."""
    panel = ratios(entities)
    cells = panel["signal"].size
    took = race(
        2, fixed=lambda: rsi.track(panel, rulebook(), **FIXED), estimated=lambda: rsi.track(panel)
    )
    tracemalloc.start()
    rsi.track(panel)
    peak = tracemalloc.get_traced_memory()[1] + panel["signal"].nbytes
    tracemalloc.stop()
    found = {name: seconds / cells * 1e9 for name, seconds in took.items()}
    found["bytes"] = peak / cells
    print(f"{entities:,} entities, a cell:", {name: round(x, 1) for name, x in found.items()})
    return found


def sampling_error() -> float:
    panel, names = ratios(SIZES[-1]), ["gamma2", "sigma2", "q2", "omega2"]
    sampled = rsi.track(panel)[names]
    with mock.patch.object(estimate, "SAMPLE_CELLS", panel["signal"].size):
        whole = rsi.track(panel)[names]
    for fit in (sampled, whole):
        fit["noise2"] = fit["sigma2"] - fit["gamma2"]
    return float(abs(sampled / whole - 1).to_dataarray().max())


def estimation() -> list[Figure]:
    small, _, large = map(costs, SIZES)
    return [
        Figure("estimated over fixed time", large["estimated"] / large["fixed"]),
        Figure("worst variance against a fit on all", sampling_error()),
        Figure("peak bytes a cell, the panel included", large["bytes"]),
        *(
            Figure(f"{name} a cell, 1,000,000 over 100,000", large[name] / small[name])
            for name in large
        ),
    ]


def small_estimation(earlier: Path | None) -> list[Figure]:
    """20,000 entities, as `backtest` fits at every origin. Each checkout has its own process."""
    script = Process([sys.executable, "-W", "ignore", "-c", _SMALL])
    seconds = [
        float(script._replace(checkout=checkout).output(checkout).split()[-1])
        for checkout in (ROOT, earlier)
        if checkout
    ]
    print("seconds, here and earlier:", np.round(seconds, 2))
    return [Figure("over the earlier time", seconds[0] / x) for x in seconds[1:]]
