"""Logistic regression that stays near its prior until the evidence says otherwise.

Each prior in a small family is fitted by Newton's method, and the fits are averaged by their
marginal likelihoods. With few outcomes the narrowest prior has most of the weight.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from rsi_seq.core.arrays import Bools, Floats

# How far the log odds may stray from the prior's (an sd over entities), with each log prior weight.
_WIDTHS = {0.0: 0.0, 0.4: -1.5, 0.8: -2.0, 1.6: -2.5, 3.2: -3.0}
# Leaving the prior costs this over the number of outcomes, in log weight. A handful of outcomes
# says little about the top of a list, where a pattern found by chance does the most harm.
_CAUTION = 60.0
_MOST_STRONG, _STRONG_VARIANCE = 3, 1.0  # a few columns may matter far more than the rest
_TOLERANCE, _MOST_STEPS = 1e-2, 50


class Family(NamedTuple):
    """One way to spread a width over the columns of the design."""

    shares: Floats  # of the squared width, by column
    log_weight: float


class Prior(NamedTuple):
    """Each array runs over the columns of the design."""

    mean: Floats
    variance: Floats  # what a coefficient has at any width
    families: list[Family]


class _Fit(NamedTuple):
    coefficients: Floats
    log_evidence: float


def fit(design: Floats, found: Bools, prior: Prior) -> Floats:
    """The posterior mean coefficients, for a design by (audit, column) and findings by audit."""
    fits = list(_fits(design, found, prior))
    weights = softmax([one.log_evidence for one in fits])
    return weights @ np.array([one.coefficients for one in fits])


def _fits(design: Floats, found: Bools, prior: Prior) -> Iterator[_Fit]:
    """One for each prior, whose weight is part of the evidence."""
    penalty = np.log(design.shape[1]) + 1  # for picking one column out of all
    caution = _CAUTION / len(found)
    for family in prior.families:
        start = prior.mean
        for width, log_weight in _WIDTHS.items():
            variance = prior.variance + width**2 * family.shares
            log_weight += family.log_weight
            one = _laplace(design, found, prior.mean, variance, start)
            start = one.coefficients
            yield _Fit(start, one.log_evidence + log_weight - (caution if width else 0))
            for count in range(1, _MOST_STRONG + 1):
                gains = _gains(design, found, variance, one.coefficients)
                if gains.max() < penalty - 3:  # it would have next to no weight
                    break
                variance[gains.argmax()] += _STRONG_VARIANCE
                one = _laplace(design, found, prior.mean, variance, one.coefficients)
                cost = caution + count * penalty
                yield _Fit(one.coefficients, one.log_evidence + log_weight - cost)


def _laplace(design: Floats, found: Bools, mean: Floats, variance: Floats, start: Floats) -> _Fit:
    """The mode and Laplace's evidence, under independent normal priors by column."""
    free = variance > 0  # the other coefficients are 0
    x, centre, precision = design[:, free], mean[free], 1 / variance[free]

    def objective(beta: Floats) -> float:
        odds = x @ beta
        return found @ odds - np.logaddexp(0, odds).sum() - precision @ (beta - centre) ** 2 / 2

    beta = start[free]
    for _ in range(_MOST_STEPS):
        chance = expit(x @ beta)
        root = x * np.sqrt(chance * (1 - chance))[:, None]
        curvature = root.T @ root + np.diag(precision)
        slope = (found - chance) @ x - precision * (beta - centre)
        step, before = np.linalg.solve(curvature, slope), objective(beta)
        while (after := objective(beta + step)) < before - _TOLERANCE:
            step /= 2
        beta = beta + step
        if after - before < _TOLERANCE:
            break
    coefficients = np.zeros(len(mean))
    coefficients[free] = beta
    volume = np.log(precision).sum() - np.linalg.slogdet(curvature)[1]
    return _Fit(coefficients, after + volume / 2)


def _gains(design: Floats, found: Bools, variance: Floats, coefficients: Floats) -> Floats:
    """By column, the rise in log evidence if it alone were given a wide prior."""
    free, chance = variance > 0, expit(design @ coefficients)
    root = design * np.sqrt(chance * (1 - chance))[:, None]
    information = root.T @ root
    curvature = information[np.ix_(free, free)] + np.diag(1 / variance[free])
    explained = (information[free] * np.linalg.solve(curvature, information[free])).sum(axis=0)
    slope, left = (found - chance) @ design, _STRONG_VARIANCE * (information.diagonal() - explained)
    gains = (_STRONG_VARIANCE * slope**2 / (1 + left) - np.log1p(left)) / 2
    return np.where(variance < _STRONG_VARIANCE, gains, -np.inf)
