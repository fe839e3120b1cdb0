"""The searches that estimation needs."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from rsi_seq.core.arrays import Floats

MAX_ITERATIONS = 300
STEP = 1e-6  # of finite differences
Point = dict[str, float]
Objective = Callable[[Point], float]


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


def maximise(objective: Objective, free: Mapping[str, Free], size: float) -> tuple[Point, bool]:
    """The mode of a log posterior over `size` observations, and whether the search converged."""
    from scipy.optimize import minimize

    gain = _on_arrays(objective, free)
    found = minimize(
        lambda x: -gain(x) / size,
        [np.clip(*parameter) for parameter in free.values()],
        method="L-BFGS-B",
        bounds=[(parameter.low, parameter.high) for parameter in free.values()],
        options={"maxiter": MAX_ITERATIONS, "eps": STEP, "ftol": 1e-4 / size, "gtol": 1e-3 / size},
    )
    # At the mode, a line search can fail on the rounding of the gradient alone.
    flat = found.status == 2 and np.abs(found.jac).max() < 0.1 / np.sqrt(size)
    return dict(zip(free, found.x.tolist(), strict=True)), bool(found.success or flat)


def refine(
    objective: Objective, free: Mapping[str, Free], size: float, pilot: Objective, share: float
) -> tuple[Point, bool]:
    """As `maximise`, from the mode of `pilot`, the same objective on a `share` of the data.

    Quasi-Newton steps that start from the pilot's curvature need far fewer evaluations.
    """
    x, low, high = np.transpose(list(free.values()))
    costly = _on_arrays(objective, free)
    curvature, value = _curvature(_on_arrays(pilot, free), x) / share, costly(x)
    moved, slope = np.zeros((2, len(x)))
    for _ in range(min(MAX_ITERATIONS, 15)):
        before = slope
        slope = np.array([costly(x + h) - value for h in STEP * np.eye(len(x))]) / STEP
        if (bend := (before - slope) @ moved) > 0:  # the BFGS update
            pushed = curvature @ moved
            curvature += np.outer(before - slope, before - slope) / bend
            curvature -= np.outer(pushed, pushed) / (moved @ pushed)
        moving = np.where(slope > 0, x < high, x > low)
        step = np.zeros_like(x)
        step[moving] = np.linalg.solve(curvature[moving][:, moving], slope[moving])
        if slope @ step < 0.02:  # a seventh of a posterior sd from the mode
            return dict(zip(free, x.tolist(), strict=True)), True
        trials = (np.clip(x + step / 3**k, low, high) for k in range(4))
        better = next(((at, found) for at in trials if (found := costly(at)) > value), None)
        if better is None:
            break
        moved, (x, value) = better[0] - x, better
    reached = {name: free[name]._replace(start=at) for name, at in zip(free, x, strict=True)}
    return maximise(objective, reached, size)


def _on_arrays(objective: Objective, free: Mapping[str, Free]) -> Callable[[Floats], float]:
    return lambda x: objective(dict(zip(free, x.tolist(), strict=True)))


def _curvature(f: Callable[[Floats], float], x: Floats, h: float = 1e-3) -> Floats:
    """Minus the Hessian, made positive definite."""
    steps, centre = h * np.eye(len(x)), f(x)
    one = np.array([f(x + a) for a in steps])
    two = np.array([[f(x + a + b) for b in steps] for a in steps])
    values, vectors = np.linalg.eigh((one + one[:, None] - two - centre) / h**2)
    return vectors * np.maximum(np.abs(values), 0.1) @ vectors.T
