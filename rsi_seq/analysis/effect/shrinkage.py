"""A Bayesian linear regression whose prior is what the same regression gave at earlier starts.

Each start s has its own intercept and noise, and the coefficients b + d_s, where b ~ N(0, V) is
common to all and d_s ~ N(0, k^2 V). k is chosen by marginal likelihood.
"""

from typing import NamedTuple

import numpy as np

from rsi_seq.core.arrays import Floats

DEVIATIONS = np.array([0.01, 0.03, 0.1, 0.3])  # the values of k


class Fit(NamedTuple):
    """One regression. Its first regressor is the constant."""

    coefficients: Floats
    inverse: Floats  # of the normal equations' matrix, penalty included
    prior_error: Floats  # the covariance of the error that the prior puts in those equations
    inflation: float  # what residuals are multiplied by, since the slopes have shrunk them
    controls: float  # their number


class Evidence(NamedTuple):
    """What one start says of its coefficients, in units of their prior sds."""

    precision: Floats
    score: Floats  # the precision times the least-squares coefficients
    noise: float  # the variance of a residual

    @classmethod
    def of(cls, moments: Floats, prior_sd: Floats) -> "Evidence":
        """From the sums of products of (1, regressors, outcome), for an outcome whose sd is near 1.

        The noise is the residual variance of a ridge regression, with one more residual of 1 so
        that a few controls who happen to agree are not taken as exact.
        """
        count = moments[0, 0]
        scale = np.append(prior_sd, 1.0)
        centred = moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:]) / count
        centred *= np.outer(scale, scale)
        gram = centred[:-1, :-1]
        cross = centred[:-1, -1]
        inverse = np.linalg.inv(gram + np.eye(len(gram)))
        slopes = inverse @ cross
        squares = max(centred[-1, -1] - 2 * slopes @ cross + slopes @ gram @ slopes, 0)
        noise = (squares + 1) / (count - (inverse * gram).sum())
        return cls(gram / noise, cross / noise, noise)


def fit_with_prior(moments: Floats, earlier: list[Evidence], prior_sd: Floats) -> Fit:
    """The posterior of one start's coefficients, from its own moments and the earlier starts."""
    own = Evidence.of(moments, prior_sd)
    mean, covariance = _prior(own, earlier)
    penalty = np.zeros((len(prior_sd) + 1,) * 2)
    penalty[1:, 1:] = own.noise * np.linalg.inv(covariance) / np.outer(prior_sd, prior_sd)
    gram = moments[:-1, :-1]
    inverse = np.linalg.inv(gram + penalty).astype(float)
    coefficients = inverse @ (moments[:-1, -1] + penalty[:, 1:] @ (mean * prior_sd))
    count = moments[0, 0]
    free = max(count - (inverse * gram).sum(), 0.5)
    return Fit(coefficients, inverse, own.noise * penalty, np.sqrt((count - 1) / free), count)


def _prior(own: Evidence, earlier: list[Evidence]) -> tuple[Floats, Floats]:
    """The mean and the covariance of b + d for a new start, given the earlier ones."""
    identity = np.eye(len(own.score))
    precisions = np.array([each.precision for each in (*earlier, own)])
    scores = np.array([each.score for each in (*earlier, own)])[..., None]
    variances = DEVIATIONS[:, None, None, None] ** 2
    # By (k, start): what each start says of b, once its own deviation is integrated out.
    damping = identity + variances * precisions
    undamped = np.linalg.inv(damping)
    on_common = undamped @ precisions
    common_scores = undamped @ scores
    posterior = identity + on_common.sum(axis=1)
    score = common_scores.sum(axis=1)
    twice_log_likelihood = (
        (variances * scores * common_scores).sum(axis=(1, 2, 3))
        - np.linalg.slogdet(damping)[1].sum(axis=1)
        + (score * np.linalg.solve(posterior, score)).sum(axis=(1, 2))
        - np.linalg.slogdet(posterior)[1]
    )
    best = int(twice_log_likelihood.argmax())
    covariance = np.linalg.inv(identity + on_common[best, :-1].sum(axis=0))
    mean = covariance @ common_scores[best, :-1].sum(axis=0)[:, 0]
    return mean, covariance + DEVIATIONS[best] ** 2 * identity
