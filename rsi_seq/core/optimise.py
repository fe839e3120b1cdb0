"""The searches that estimation needs.

A point is an array of parameters, on scales where each is about as easy to move as the others.
`bounds` is by (parameter, low or high).
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from rsi_seq.core.arrays import Floats

MAX_ITERATIONS = 300
_LINE_SEARCH_FAILED = 2  # scipy's status for L-BFGS-B
Objective = Callable[[Floats], tuple[float, Floats]]  # a log posterior, and its gradient


def maximise_scalar(objective: Callable[[float], float], start: float, high: float) -> float:
    """The best point of [0, high], and never one worse than `start`.

    A coarse grid brackets it, and Brent's bounded method finds it.
    """
    from scipy.optimize import minimize_scalar

    objective = cache(objective)  # the last comparison asks again for points already tried
    grid = np.linspace(0.0, high, 6).tolist()
    best = int(np.argmax([objective(x) for x in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = minimize_scalar(
        lambda x: -objective(float(x)), bounds=bounds, options={"xatol": 1e-4}
    ).x
    # Rounded, so that the order in which sums were taken cannot show in the result.
    return max((start, float(grid[best]), round(float(found), 5)), key=objective)


def maximise(
    objective: Objective, start: Floats, bounds: Floats, size: float
) -> tuple[Floats, bool]:
    """The mode of a log posterior over `size` observations, and whether the search converged.

    The search is L-BFGS-B, on the log posterior per observation.
    """
    from scipy.optimize import minimize

    def loss(x: Floats) -> tuple[float, Floats]:
        value, gradient = objective(x)
        return -value / size, -gradient / size

    options = {"maxiter": MAX_ITERATIONS, "ftol": 1e-4 / size, "gtol": 1e-3 / size}
    start = np.clip(start, *bounds.T)
    found = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    # At the mode, a line search can fail on the rounding of the gradient alone.
    is_stationary = found.status == _LINE_SEARCH_FAILED and np.abs(found.jac).max() < 0.1 / np.sqrt(
        size
    )
    return found.x, bool(found.success or is_stationary)


def refine(
    objective: Objective, start: Floats, bounds: Floats, size: float, hessian: Floats
) -> tuple[Floats, bool]:
    """As `maximise`, in a few steps, given a start near the mode and the `curvature` there.

    The search runs on coordinates in which that curvature is the identity, where SLSQP's first
    step is Newton's. The bounds become linear constraints.
    """
    from scipy.optimize import LinearConstraint, minimize

    axes = np.linalg.inv(np.linalg.cholesky(hessian)).T

    def point(step: Floats) -> Floats:
        return np.clip(start + axes @ step, *bounds.T)

    def loss(step: Floats) -> tuple[float, Floats]:
        value, gradient = objective(point(step))
        return -value, -gradient @ axes

    inside = LinearConstraint(axes, *(bounds.T - start))
    # A gain of 0.01 is left at a seventh of a posterior sd from the mode.
    options = {"maxiter": min(MAX_ITERATIONS, 40), "ftol": 0.01}
    found = minimize(loss, 0 * start, jac=True, method="SLSQP", constraints=inside, options=options)
    if found.success:
        return point(found.x), True
    return maximise(objective, point(found.x), bounds, size)


def curvature(objective: Objective, x: Floats, bounds: Floats) -> Floats:
    """Minus the Hessian, from differences of the gradient, made positive definite."""
    steps = np.where(x < bounds.mean(axis=1), 1e-4, -1e-4)
    rows = (objective(x)[1] - [objective(x + step)[1] for step in np.diag(steps)]) / steps[:, None]
    values, vectors = np.linalg.eigh((rows + rows.T) / 2)
    return vectors * np.maximum(np.abs(values), 0.1) @ vectors.T
