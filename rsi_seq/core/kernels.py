"""Loops over the entities of one rule in one period. Every array runs over entities.

`y` is the transformed signal, NaN where nothing was observed. `mean` and `var` are the moments of
u, an entity's distance from the population. `count` and `total` carry its volatility, and
`inv_nu` is 1 / nu, so that 0 is the Gaussian model. Loops select instead of branching, which lets
the compiler vectorise them.
"""

import math
from typing import NamedTuple

import numpy as np

from rsi_seq.core.arrays import Bools, Floats, kernel

Rows = tuple[Floats, ...]  # of a state; each is contiguous even if the state is a slice
ROOT_2 = math.sqrt(2)
ROOT_2PI = math.sqrt(2 * math.pi)


class SignalCounts(NamedTuple):
    """Numbers of cells, among those where a signal is expected."""

    due: int
    observed: int
    outside: int  # the link's bounds
    invalid: int  # infinite, or between 0 and 1 under a discrete link


@kernel
def count_signals(
    signal: Floats, due: Bools, low: float, high: float, discrete: bool
) -> SignalCounts:
    """Count one rule's signals in one period, against a link's bounds `low` and `high`."""
    n_due = n_observed = n_outside = n_invalid = 0
    for j in range(len(signal)):
        s = signal[j]
        n_due += due[j]
        n_observed += due[j] & (s == s)
        n_outside += due[j] & ((s < low) | (s > high))
        n_invalid += due[j] & ((abs(s) == np.inf) | (discrete & (s > 0) & (s < 1)))
    return SignalCounts(n_due, n_observed, n_outside, n_invalid)


@kernel
def condition_on_filing(
    y: Floats, due: Bools, state: Rows, alpha: float, beta: float, inv_nu: float
) -> float:
    """Learn from who reported, with probability Phi(alpha + beta u). Returns the log likelihood.

    u is normal with mean a and variance P. It takes the moments that it has given the outcome, as
    in a probit model. With g = 1 for a report and -1 for a silence, D² = 1 + beta² P, x = g (alpha
    + beta a) / D, and the inverse Mills ratio h = phi(x) / Phi(x):

        a += g beta P h / D
        P *= 1 - beta² P h (h + x) / D²
    """
    mean = state[0]
    var = state[1]
    count = state[2]
    total = state[3]
    log_likelihood = 0.0
    for j in range(len(y)):
        if due[j]:
            g = 1.0 if y[j] == y[j] else -1.0
            P = var[j] * (1 + total[j] * inv_nu) / (1 + count[j] * inv_nu)
            D = math.sqrt(1 + beta * beta * P)
            x = max(g * (alpha + beta * mean[j]) / D, -35.0)  # beyond it Phi underflows
            probability = 0.5 * math.erfc(-x / ROOT_2)
            h = math.exp(-0.5 * x * x) / (ROOT_2PI * probability)
            mean[j] += g * beta * P * h / D
            var[j] *= 1 - beta * beta * P * h * (h + x) / (D * D)
            log_likelihood += math.log(probability)
    return log_likelihood
