"""Backward passes: what later periods say about earlier ones. Arrays lead with the period."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from rsi_seq.core.arrays import Floats
from rsi_seq.core.entities import COUNT, TOTAL

PHI, DELTA, M = np.eye(3)
PSI = PHI + DELTA


class Path(NamedTuple):
    """One rule's population given all periods. Its state is (phi, delta, m)."""

    mean: Floats  # by (period, state)
    cov: Floats  # by (period, state, state)
    gain: Floats  # Cov(state[t], state[u]) = gain[t] @ Cov(state[t + 1], state[u]) for u > t

    def moments(self, of: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance by period of one combination of the state, such as PSI."""
        return self.mean @ of, np.maximum(self.cov @ of @ of, 0.0)

    def change(self, of: Floats, start: int, end: int) -> tuple[float, float]:
        """The mean and the variance of its change between two periods."""
        mean, var = self.moments(of)
        cov = reduce(np.matmul, self.gain[start:end], of) @ self.cov[end] @ of
        return mean[end] - mean[start], max(var[start] + var[end] - 2 * cov, 0.0)


def smooth_states(
    mean: Floats, cov: Floats, ahead: Floats, transition: Floats, noise: Floats
) -> Path:
    """The Rauch-Tung-Striebel pass over filtered moments, by (period, state) or with two states.

    `ahead` is the predicted mean of each period, which `transition` and `noise` lead into.
    """
    # filterpy's `rts_smoother` is not as exact. It has no term for a dated shift, and it inverts
    # the predicted covariance, which is singular here. Given a pseudo-inverse it still subtracts
    # variances, and so loses a small one that follows a vague prior.
    mean = mean.copy()
    cov = cov.copy()
    gain = np.zeros_like(cov)
    carried = transition[1:] @ cov[:-1]
    predicted = carried @ transition[1:].swapaxes(1, 2) + noise[1:]
    # States differ in scale and may be constant, so it is their correlations that are inverted.
    sd = np.sqrt(np.abs(np.einsum("tii->ti", predicted)))
    unit = np.divide(1, sd, out=np.zeros_like(sd), where=sd > 0)
    units = unit[:, :, None] * unit[:, None, :]
    gain[:-1] = (units * np.linalg.pinv(units * predicted, 1e-12) @ carried).swapaxes(1, 2)
    for t in reversed(range(len(mean) - 1)):
        mean[t] += gain[t] @ (mean[t + 1] - ahead[t + 1])
        # Joseph's form adds variances, where the usual one subtracts them and can turn negative.
        left = np.eye(mean.shape[1]) - gain[t] @ transition[t + 1]
        cov[t] = left @ cov[t] @ left.T + gain[t] @ (noise[t + 1] + cov[t + 1]) @ gain[t].T
    return Path(mean, cov, gain)


def smooth_deviations(
    mean: Floats, var: Floats, decay: Floats, gamma2: float
) -> tuple[Floats, Floats]:
    """The Rauch-Tung-Striebel pass for every entity's u. `decay[t]` leads into period t.

    The gain is decay P / (decay² P + gamma2 (1 - decay²)), where P is the filtered variance.
    """
    mean = mean.copy()
    var = var.copy()
    for t in reversed(range(len(mean) - 1) if gamma2 > 0 else ()):
        persistence = decay[t + 1]
        step_var = gamma2 * (1 - persistence**2)
        ahead = persistence**2 * var[t] + step_var
        gain = persistence * var[t] / ahead
        mean[t] += gain * (mean[t + 1] - persistence * mean[t])
        var[t] = var[t] * step_var / ahead + gain**2 * var[t + 1]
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
