"""The normal score transform, which takes a sample's distribution to the standard normal."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from rsi_seq.core.arrays import Floats

MAX_SCORE = 3.5  # scores are clipped here, so that one wild signal cannot outweigh the others
_PRIOR_SIZE = 100  # the weight of the standard normal, in observations


class NormalScores(NamedTuple):
    """A distribution, as its quantiles `values` at the standard normal's quantiles `scores`."""

    scores: Floats
    values: Floats

    @classmethod
    def fit(cls, values: Floats, weights: Floats) -> "NormalScores":
        """The weighted quantiles q of a sample, shrunk toward the normal's z.

        With a total weight n they are (n q + 100 z) / (n + 100). Beyond the most extreme quantile
        that the sample can show, the tails run parallel to the normal's.
        """
        n = weights.sum()
        if n < 10:
            return STANDARD_NORMAL
        order = np.argsort(values)
        ranks = (np.cumsum(weights[order]) - weights[order] / 2) / n
        scores = np.linspace(-1, 1, 21) * -ndtri(2 / n)
        excess = (np.interp(ndtr(scores), ranks, values[order]) - scores) * n / (n + _PRIOR_SIZE)
        knots = np.union1d(STANDARD_NORMAL.scores, scores)
        return cls(knots, knots + np.interp(knots, scores, excess))

    def value(self, scores: Floats) -> Floats:
        """The values that have the same probabilities as these standard normal scores."""
        return np.interp(scores, self.scores, self.values)

    def score(self, values: Floats) -> Floats:
        """The inverse of `value`, clipped."""
        return np.clip(np.interp(values, self.values, self.scores), -MAX_SCORE, MAX_SCORE)


STANDARD_NORMAL = NormalScores(np.array([-40.0, 40.0]), np.array([-40.0, 40.0]))
