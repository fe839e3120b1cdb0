"""The distribution of a Poisson count whose rate has a Gamma distribution."""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaln, ndtri, xlog1py, xlogy

from rsi_seq.core.arrays import Floats

_RAREST = 1e-15  # probabilities stay this far from 0 and 1, where a quantile would be infinite


class NegativeBinomial(NamedTuple):
    """A count Y with variance mean + mean² / shape. The arrays have one shape, any shape.

    An observed count may be the mean of several, and so not whole. It is then taken as a mixture
    of the whole numbers on each side that has the same mean: 0.25 is three 0s and a 1.
    """

    mean: Floats
    shape: Floats

    @property
    def _p(self) -> Floats:
        """P(Y = y) is proportional to p^y."""
        return self.mean / (self.mean + self.shape)

    def above(self, count: Floats | float) -> Floats:
        """P(Y > count)."""
        at_least = np.floor(count) + 1
        tail = betainc(np.maximum(at_least, 1), self.shape, self._p)
        return np.where(at_least <= 0, 1.0 + 0 * tail, tail)

    def below(self, count: Floats | float) -> Floats:
        """P(Y < count)."""
        return 1 - self.above(np.ceil(count) - 1)

    def beyond(self, standard: float, sign: int) -> Floats:
        """P(Y is strictly worse than the standard). `sign` is 1 if higher is better, or else -1."""
        return self.below(standard) if sign > 0 else self.above(standard)

    def excess(self, standard: float, sign: int) -> Floats:
        """E[max(how far Y is worse than the standard, 0)].

        E[Y; Y > s] is the mean times P(Y' > s - 1), where Y' has the same p and one more of shape.
        """
        larger = NegativeBinomial(self.mean * (1 + 1 / self.shape), self.shape + 1)
        among_worse = self.mean * larger.beyond(standard - 1, sign)
        return np.maximum(sign * (standard * self.beyond(standard, sign) - among_worse), 0.0)

    def log_probability(self, count: Floats) -> Floats:
        """log P(Y = count) by the Gamma function, which also takes a count that is not whole."""
        ways = -betaln(self.shape, count + 1) - np.log(self.shape + count)
        return ways + xlogy(count, self._p) + xlog1py(self.shape, -self._p)

    def log_likelihood(self, count: Floats) -> Floats:
        """The mean log probability of the whole counts that an observed one stands for."""
        whole = np.floor(count)
        # P(y + 1) / P(y) = p (y + shape) / (y + 1)
        step = self._p * (whole + self.shape) / (whole + 1)
        return self.log_probability(whole) + xlogy(count - whole, step)

    def deviates(self, count: Floats) -> Floats:
        """The standard normal value at the mid-rank, P(Y < count) + P(Y = count) / 2."""
        count = np.maximum(count, 0.0)
        whole = np.floor(count)
        share = count - whole
        tail = (1 - share) * self.above(whole - 1) + self.above(whole)
        tail += share * self.above(whole + 1)
        return -ndtri(np.clip(tail / 2, _RAREST, 1 - _RAREST))

    def quantiles(self, probabilities: Floats) -> Floats:
        """The least whole y with P(Y <= y) >= each probability, which broadcasts with `mean`."""
        from scipy.stats import nbinom

        wanted = np.clip(probabilities, _RAREST, 1 - _RAREST)
        wanted, shape, q = np.broadcast_arrays(wanted, self.shape, 1 - self._p)
        # scipy searches for each quantile, so it is spared those that are 0, which most are.
        positive = ~(wanted <= q**shape)
        found = np.zeros(wanted.shape)
        found[positive] = nbinom.ppf(wanted[positive], shape[positive], q[positive])
        return found
