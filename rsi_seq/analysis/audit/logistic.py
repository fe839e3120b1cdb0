"""Bayesian logistic regression, with a normal prior on each coefficient."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from rsi_seq.core.arrays import Bools, Floats

_TOLERANCE = 1e-2  # of the log posterior, at which Newton's method stops
_MOST_STEPS = 50


class Fit(NamedTuple):
    """The posterior's mode, and how well the prior foresaw the findings."""

    coefficients: Floats
    log_evidence: float


def fit(
    design: Floats, found: Bools, weight: Floats, mean: Floats, variance: Floats, start: Floats
) -> Fit:
    """Find the mode by Newton's method from `start`, and the evidence by Laplace's approximation.

    With H the log posterior's negative Hessian and P the prior's precision, the log evidence is
    log p(found | b) - (b - mean)' P (b - mean) / 2 + (log det P - log det H) / 2 at the mode b
    (Bishop, Pattern Recognition and Machine Learning, 4.4.1).

    `design` is by (audit, column), and each audit's log likelihood counts `weight` times. The
    prior's `mean` and `variance` are by column. One whose variance is 0 has a coefficient of 0.
    """
    free = variance > 0
    x = design[:, free]
    centre = mean[free]
    precision = 1 / variance[free]

    def log_posterior(beta: Floats) -> float:
        odds = x @ beta
        likelihood = weight @ (found * odds - np.logaddexp(0, odds))
        return float(likelihood - precision @ (beta - centre) ** 2 / 2)

    beta = start[free]
    for _ in range(_MOST_STEPS):
        chance = expit(x @ beta)
        root = x * np.sqrt(weight * chance * (1 - chance))[:, None]
        hessian = root.T @ root + np.diag(precision)
        gradient = (weight * (found - chance)) @ x - precision * (beta - centre)
        step = np.linalg.solve(hessian, gradient)
        before = log_posterior(beta)
        while (after := log_posterior(beta + step)) < before - _TOLERANCE:
            step /= 2
        beta = beta + step
        if after - before < _TOLERANCE:
            break
    coefficients = np.zeros(len(mean))
    coefficients[free] = beta
    log_volume = np.log(precision).sum() - np.linalg.slogdet(hessian)[1]
    return Fit(coefficients, after + log_volume / 2)
