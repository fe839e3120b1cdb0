"""The two searches that estimation needs."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from rsi_seq.core.arrays import Floats

MAX_ITERATIONS = 300
Point = dict[str, float]


class Free(NamedTuple):
    """A parameter to fit, on a scale where it is about as easy to move as the others."""

    start: float
    low: float
    high: float


def ascend(objective: Callable[[float], float], start: float, high: float) -> float:
    """The best point of [0, high], and never one worse than `start`."""
    from scipy.optimize import minimize_scalar

    grid = np.linspace(0.0, high, 6)
    best = int(np.argmax([objective(x) for x in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = minimize_scalar(lambda x: -objective(x), bounds=bounds, options={"xatol": 1e-4}).x
    # Rounded, so that the order in which sums were taken cannot show in the result.
    return max((start, float(grid[best]), round(float(found), 5)), key=objective)


def maximise(
    objective: Callable[[Point], float], free: Mapping[str, Free], size: float
) -> tuple[Point, bool]:
    """The mode of a log posterior over `size` observations, and whether the search converged."""
    from scipy.optimize import minimize

    def loss(x: Floats) -> float:
        return -objective(dict(zip(free, x.tolist(), strict=True))) / size

    found = minimize(
        loss,
        [np.clip(*parameter) for parameter in free.values()],
        method="L-BFGS-B",
        bounds=[(parameter.low, parameter.high) for parameter in free.values()],
        options={"maxiter": MAX_ITERATIONS, "eps": 1e-6, "ftol": 1e-4 / size, "gtol": 1e-3 / size},
    )
    # At the mode, a line search can fail on the rounding of the gradient alone.
    flat = found.status == 2 and np.abs(found.jac).max() < 0.1 / np.sqrt(size)
    return dict(zip(free, found.x.tolist(), strict=True)), bool(found.success or flat)
