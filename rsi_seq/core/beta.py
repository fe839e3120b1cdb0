"""The population of a binary rule: Beta counts that fade toward their prior."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaincinv, betaln, expit, logit, softmax

from rsi_seq.core.arrays import Floats
from rsi_seq.core.population import Terms

# The past is worth this many trials if the rate moves by 0.15 sd a period, the default for a trend.
TYPICAL_MEMORY = 1 / 0.15**2


class Beta(NamedTuple):
    """A Beta distribution, by its pseudo-counts of ones and of zeros."""

    ones: Floats
    zeros: Floats

    @classmethod
    def from_logit(cls, mean: Floats, var: Floats) -> Beta:
        """The Beta whose logit has this mode and curvature; (0, 2) gives the flat one."""
        return cls((1 + np.exp(mean)) / var, (1 + np.exp(-mean)) / var)

    @classmethod
    def from_moments(cls, mean: Floats, var: Floats) -> Beta:
        """The Beta with these moments, whose counts total mean (1 - mean) / var - 1."""
        total = mean * (1 - mean) / var - 1
        return cls(mean * total, (1 - mean) * total)

    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the variance."""
        total = self.ones + self.zeros
        return self.ones / total, self.ones * self.zeros / (total**2 * (total + 1))

    def quantile(self, probability: Floats | float) -> Floats:
        """The rate below which this probability lies."""
        return betaincinv(self.ones, self.zeros, probability)

    def observe(self, rate: Floats, n: Floats) -> Beta:
        """The posterior after `n` trials, of which a share `rate` were ones."""
        ones = np.where(n > 0, rate, 0.0) * n
        return Beta(self.ones + ones, self.zeros + n - ones)

    def toward(self, prior: Beta, discount: Floats) -> Beta:
        """Keep a share `discount` of what was learnt since the prior."""
        return Beta(*(p + discount * (c - p) for c, p in zip(self, prior, strict=True)))

    def moved(self, shift: Floats, shock: Floats) -> Beta:
        """Add to the mean and the variance of the logit."""
        mean, var = self.logit()
        return Beta.from_logit(mean + shift, var + shock)

    def logit(self) -> tuple[Any, Any]:
        """The mode and the variance that `from_logit` takes."""
        return np.log(self.ones / self.zeros), 1 / self.ones + 1 / self.zeros


class BetaFilter(NamedTuple):
    """The population filter of one binary rule, on the mean and the variance of its rate."""

    discount: float  # of the counts, for each period that passes
    silence_ratio: float = 1.0  # the chance of silence with a 1 to give, over that with a 0

    def measured(self, z: Floats, y_mean: Floats, share: Floats) -> Floats:
        """The plain rate of those who reported, corrected for silence if that is modelled."""
        return self.rate(y_mean, share)

    def rate(self, reported: Floats, share: Floats) -> Floats:
        """The rate of everyone, of whom a `share` reported, at the rate `reported`.

        The odds of the silent are everyone's times `silence_ratio`, which makes a quadratic.
        """
        if (ratio := self.silence_ratio) == 1:
            return reported
        linear = 1 + share * reported * (1 - ratio) - (1 - share) * ratio
        root = np.sqrt(np.maximum(linear**2 - 4 * (1 - ratio) * share * reported, 0.0))
        return np.clip((linear - root) / (2 * (1 - ratio)), 0.0, 1.0)

    def predict(self, mean: Floats, var: Floats, terms: Terms, k: int) -> tuple[Floats, Floats]:
        """Discount the counts toward the prior's, then apply any dated shift or shock.

        `k` is the rule's position in the arrays of `terms`.
        """
        prior = Beta.from_logit(terms.mu[k], terms.tau2[k])
        kept = np.where(terms.restart[k], 0.0, self.discount**terms.gap)
        counts = Beta.from_moments(mean, var).toward(prior, kept)
        return counts.moved(terms.shift[k], terms.growth[k]).moments()

    def update(
        self, mean: Floats, var: Floats, z: Floats, n: Floats, z_var: Floats
    ) -> tuple[Floats, Floats]:
        """The Beta-Bernoulli update, by `n` trials at the rate `z`."""
        return Beta.from_moments(mean, var).observe(z, n).moments()


def default_discount(n: float) -> float:
    """The discount at which `n` trials a period leave the counts at `TYPICAL_MEMORY`."""
    return TYPICAL_MEMORY / (TYPICAL_MEMORY + max(n, 1))


def fit_discount(prior: Beta, rate: Floats, n: Floats, gaps: Floats, centre: float) -> float:
    """The posterior mean on the logit scale, by the Beta-binomial predictive likelihood."""
    offsets = np.linspace(-6, 6, 49)
    grid = logit(np.clip(centre, 1e-6, 1 - 1e-6)) + offsets
    log_weight = -0.5 * (offsets / 2) ** 2
    counts = prior
    for t, gap in enumerate(gaps):
        ahead = counts.toward(prior, expit(grid) ** gap)
        counts = ahead.observe(rate[t], n[t])
        log_weight += betaln(*counts) - betaln(*ahead)
    return float(expit(softmax(log_weight) @ grid))
