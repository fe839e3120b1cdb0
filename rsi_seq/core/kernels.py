"""The loops over entities, for one rule in one period. Every array runs over entities.

`y` is the transformed signal, NaN where nothing was observed. `mean` and `var` are the moments of
u, an entity's distance from the population. `count` and `total` carry its volatility, and
`inv_nu` is 1 / nu, so that 0 is the Gaussian model. Loops select instead of branching, which lets
the compiler vectorise them.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rsi_seq.core.arrays import Bools, Floats, kernel

Rows = tuple[Floats, ...]  # of a state; each is contiguous even if the state is a slice
ROOT_2, ROOT_2PI = math.sqrt(2), math.sqrt(2 * math.pi)


class SignalCounts(NamedTuple):
    due: int
    observed: int
    outside: int  # the link's bounds
    invalid: int  # infinite, or between 0 and 1 under a discrete link


class SufficientStatistics(NamedTuple):
    """What the population needs from a set of entities. Sets combine by addition.

    Each field is a number for one rule, or an array over rules.
    """

    weight: Any  # the sum of 1 / (var + noise2) over those observed
    weighted: Any  # the sum of y - u, so weighted
    plain: Any  # the sum of y
    u_observed: Any  # sums of u, which show whether silence depends on conduct
    u_due: Any
    u_due_squared: Any


@kernel
def count_signals(
    signal: Floats, due: Bools, low: float, high: float, discrete: bool
) -> SignalCounts:
    n_due = n_observed = n_outside = n_invalid = 0
    for j in range(len(signal)):
        s = signal[j]
        n_due += due[j]
        n_observed += due[j] & (s == s)
        n_outside += due[j] & ((s < low) | (s > high))
        n_invalid += due[j] & ((abs(s) == np.inf) | (discrete & (s > 0) & (s < 1)))
    return SignalCounts(n_due, n_observed, n_outside, n_invalid)


def predict(mean: Floats, var: Floats, decay: float, gamma2: float) -> None:
    """NumPy is as quick as a kernel here, and a forecast can then do without numba."""
    mean *= decay
    var *= decay * decay
    var += gamma2 * (1 - decay * decay)


@kernel
def condition_on_filing(
    y: Floats, due: Bools, state: Rows, alpha: float, beta: float, inv_nu: float
) -> float:
    """Learn from who reported, with probability Phi(alpha + beta u). Returns the log likelihood."""
    mean, var, count, total = state[0], state[1], state[2], state[3]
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


@kernel
def sufficient_statistics(
    y: Floats, due: Bools, mean: Floats, var: Floats, noise2: float
) -> SufficientStatistics:
    weight = weighted = plain = u_observed = u_due = u_due_squared = 0.0
    for j in range(len(y)):
        value, a = y[j], mean[j]
        seen = 1.0 if value == value else 0.0
        value = value if value == value else 0.0
        w = seen / (var[j] + noise2)
        weight += w
        weighted += w * (value - a)
        plain += value
        u_observed += seen * a
        u_due += due[j] * a
        u_due_squared += due[j] * a * a
    return SufficientStatistics(weight, weighted, plain, u_observed, u_due, u_due_squared)


@kernel
def update(
    y: Floats,
    due: Bools,
    state: Rows,
    psi_mean: float,
    psi_var: float,
    noise2: float,
    inv_nu: float,
    c_mean: Floats,
    c_sd: Floats,
) -> None:
    """Update every observed entity against the population, and report c where it is due."""
    mean, var, count, total = state[0], state[1], state[2], state[3]
    if inv_nu > 0:
        for j in range(len(y)):
            square = (y[j] - psi_mean - mean[j]) ** 2 / (var[j] + noise2)
            count[j] += 1.0 if square == square else 0.0
            total[j] += square if square == square else 0.0
    for j in range(len(y)):
        seen, a, P = y[j] == y[j], mean[j], var[j]
        left = noise2 / (P + noise2) if seen else 1.0  # 1 - K
        a += (1 - left) * (y[j] - psi_mean - a) if seen else 0.0
        P *= left
        mean[j], var[j] = a, P
        if inv_nu > 0:
            P *= (1 + total[j] * inv_nu) / (1 + (count[j] - 2) * inv_nu)
        c_mean[j] = psi_mean + a if due[j] else np.nan
        c_sd[j] = math.sqrt(P + left * left * psi_var) if due[j] else np.nan


@kernel
def expected_below(
    c_mean: Floats, c_sd: Floats, count: Floats, standard: float, inv_nu: float
) -> float:
    """The sum of P(c < standard), with polynomial forms of the distribution functions."""
    result = 0.0
    for j in range(len(c_mean)):
        x = (standard - c_mean[j]) / (c_sd[j] + 1e-300)
        if inv_nu > 0:  # Abramowitz and Stegun 26.7.8, on the t scale
            i = inv_nu / (1 + count[j] * inv_nu)
            x *= (1 - i / 4) / math.sqrt(1 - 2 * i + x * x * i / 2)
        t = abs(x)  # 26.2.19
        p = 0.0032776263 + t * (0.0000380036 + t * (0.0000488906 + t * 0.0000053830))
        tail = 0.5 / (1 + t * (0.0498673470 + t * (0.0211410061 + t * p))) ** 16
        result += (tail if x < 0 else 1 - tail) if x == x else 0.0
    return result
