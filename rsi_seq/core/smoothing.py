"""Backward passes: what later periods say about earlier ones. Arrays lead with the period."""

from typing import NamedTuple

import numpy as np

from rsi_seq.core.arrays import Floats
from rsi_seq.core.entities import COUNT, TOTAL


class Path(NamedTuple):
    """One rule's population by period, given all periods."""

    phi_mean: Floats
    phi_var: Floats
    delta_mean: Floats
    delta_var: Floats
    psi_mean: Floats
    psi_var: Floats
    gain: Floats  # Cov(phi[t], phi[u]) = gain[t] * Cov(phi[t + 1], phi[u]) for u > t
    follows: Floats  # the slope of psi on phi

    def change(self, start: int, end: int) -> tuple[float, float]:
        """The variances of the change in phi, and in psi, between two periods."""
        cov = np.prod(self.gain[start:end]) * self.phi_var[end]
        trend = self.phi_var[start] + self.phi_var[end] - 2 * cov
        level = self.psi_var[start] + self.psi_var[end]
        return max(trend, 0.0), max(level - 2 * cov * self.follows[start] * self.follows[end], 0.0)


def smooth_trend(
    mean: Floats, var: Floats, shift: Floats, growth: Floats
) -> tuple[Floats, Floats, Floats]:
    """The smoothed mean and variance of phi, and the gain that ties each period to the next."""
    from filterpy.kalman import KalmanFilter

    moved = np.cumsum(shift)
    # The method indexes the process variances as a prediction-first filter does; the function of
    # the same name in filterpy does not.
    means, variances, gains, _ = KalmanFilter(dim_x=1, dim_z=1).rts_smoother(
        (mean - moved).reshape(-1, 1, 1), var.reshape(-1, 1, 1), Qs=growth.reshape(-1, 1, 1)
    )
    # filterpy subtracts variances, which a vague prior can leave as rounding error. The same
    # quantity is at least the part that the next period cannot explain.
    gains = gains.ravel()
    least = var * np.append(growth[1:] / (var[:-1] + growth[1:]), 1.0)
    return means.ravel() + moved, np.clip(variances.ravel(), least, var), gains


def smooth_deviations(
    mean: Floats, var: Floats, decay: Floats, gamma2: float
) -> tuple[Floats, Floats]:
    """The Rauch-Tung-Striebel pass for every entity's u. `decay[t]` leads into period t."""
    mean, var = mean.copy(), var.copy()
    for t in reversed(range(len(mean) - 1) if gamma2 > 0 else ()):
        lam = decay[t + 1]
        fresh = gamma2 * (1 - lam**2)
        ahead = lam**2 * var[t] + fresh
        gain = lam * var[t] / ahead
        mean[t] += gain * (mean[t + 1] - lam * mean[t])
        var[t] = var[t] * fresh / ahead + gain**2 * var[t + 1]
    return mean, var


def smooth_counts(predicted: Floats, updated: Floats, decay: Floats) -> Floats:
    """Add later signals to the counts of states by (period, row, entity), which it overwrites.

    Returns them by (row, period, entity).
    """
    state = updated.transpose(1, 0, 2)
    for row in (COUNT, TOTAL):
        state[row] += future_sums(state[row] - predicted[:, row], decay)
    return state


def future_sums(values: Floats, decay: Floats) -> Floats:
    """For each period, the later periods' values, discounted by their distance."""
    future = np.zeros_like(values)
    for t in reversed(range(len(values) - 1)):
        future[t] = decay[t + 1] * (future[t + 1] + values[t + 1])
    return future
