"""The filters of a count, which is Poisson about the population's rate times the entity's factor.

Both have Gamma distributions, which are conjugate to the Poisson. The relative variance of a Gamma,
its variance over its squared mean, is 1 over its shape.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import gammaincinv, softmax

from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.core.entities import (
    COUNT,
    MEAN,
    TOTAL,
    VAR,
    GaussianFilter,
    Level,
    SufficientStatistics,
)
from rsi_seq.core.filtering import run_filter
from rsi_seq.core.fit_trend import Dynamics
from rsi_seq.core.likelihood import Sample
from rsi_seq.core.negative_binomial import NegativeBinomial
from rsi_seq.core.population import Measurement, Terms

HALF_A_COUNT = 0.5  # what Jeffreys's prior adds to a Poisson total, so that no rate is 0


def gamma_quantiles(mean: Floats, var: Floats, probabilities: Floats) -> Floats:
    """Of the Gamma distributions that have these moments. The three arrays broadcast."""
    return gammaincinv(mean**2 / var, probabilities) * var / mean


@dataclass(frozen=True)
class CountFilter:
    """An entity's factor is Gamma(strength + total, strength + expected), of prior mean 1.

    The state's total row is the discounted sum of the entity's counts, and its count row that of
    the population's rates in the same periods. The other two rows stay 0.
    """

    strength: float  # the prior's weight, in expected counts
    persistence: float  # the discount of an entity's record, for each period
    sign: int = -1  # 1 if a higher count is better
    q2: float = 0.0  # what a period adds to the relative variance of the population's rate
    slope: float = 0.0  # of reporting on the log of the factor, per sd of that
    nu: ClassVar[float] = np.inf  # no entity has a volatility of its own

    def start(self, size: int) -> Floats:
        """No counts yet."""
        return np.zeros((4, size))

    def predict(self, state: Floats, gap: int) -> None:
        """Discount the record by persistence^gap."""
        state *= self.persistence**gap

    def condition(self, state: Floats, y: Floats, due: Bools, reporting: float) -> None:
        """Take silence as evidence, as for a Gaussian signal, on the log of the factor.

        The factor is exchanged for the log-normal with the same two moments, and back again.
        """
        if self.slope == 0:
            return
        factor, shape = self.factor(state)
        prior_var = np.log1p(1 / self.strength)
        logs = np.zeros(state.shape)
        logs[VAR] = np.log1p(1 / shape)
        logs[MEAN] = np.log(factor) + (prior_var - logs[VAR]) / 2
        GaussianFilter(prior_var, 1.0, 1.0, slope=self.slope).condition(logs, y, due, reporting)
        factor = np.exp(logs[MEAN] - (prior_var - logs[VAR]) / 2)
        state[:] = self.state_of(factor, 1 / np.expm1(logs[VAR]))

    def statistics(
        self, state: Floats, y: Floats, due: Bools, reach: float
    ) -> SufficientStatistics:
        """The like-for-like rate is the sum of the counts over the sum of their factors."""
        factor, shape = self.factor(state)
        seen = ~np.isnan(y)
        total = y[seen].sum()
        u = factor - 1
        return SufficientStatistics(*np.zeros(len(SufficientStatistics._fields)))._replace(
            weight=factor[seen].sum(),
            weighted=total,
            plain=total,
            u_observed=u[seen].sum(),
            u_due=u[due].sum(),
            u_due_squared=np.square(u[due]).sum(),
            u_var=(factor**2 / shape)[seen].sum(),
        )

    def update(self, state: Floats, y: Floats, level: Level) -> None:
        """Add each count to its entity's total, and the level to what was expected of it."""
        seen = ~np.isnan(y)
        state[COUNT] += seen * level.mean
        state[TOTAL] += np.where(seen, y, 0.0)

    def report(
        self, state: Floats, y: Floats, due: Bools, level: Level, c: tuple[Floats, ...]
    ) -> None:
        """`update`, then fill `c` with the `moments` of those due."""
        self.update(state, y, level)
        c[0][:], c[1][:] = np.where(due, self.moments(state, level), np.nan)

    def expected_below(
        self, state: Floats, c: tuple[Floats, ...], standard: float, level: Level
    ) -> float:
        """A count that equals the standard meets it, and so is below it only if lower is better."""
        risk = self.next_count(state[:, ~np.isnan(c[0])], level).beyond(standard, self.sign)
        return float(np.sum(risk if self.sign > 0 else 1 - risk))

    def factor(self, state: Floats) -> tuple[Floats, Floats]:
        """The mean and the shape of each entity's factor."""
        shape = self.strength + state[TOTAL]
        return shape / (self.strength + state[COUNT]), shape

    def state_of(self, factor: Floats, shape: Floats) -> Floats:
        """The inverse of `factor`."""
        state = np.zeros((4, *factor.shape))
        state[COUNT] = shape / factor - self.strength
        state[TOTAL] = shape - self.strength
        return state

    def count(self, state: Floats, level: Level) -> NegativeBinomial:
        """The distribution of each entity's count, given a state and a level of the same period.

        The entity's rate is a product of two Gammas, and is taken as the Gamma with its moments.
        """
        factor, shape = self.factor(state)
        of_level = level.var / level.mean**2
        return NegativeBinomial(level.mean * factor, 1 / ((1 + of_level) / shape + of_level))

    def next_count(self, state: Floats, level: Level) -> NegativeBinomial:
        """As `count`, for the period after that of the state and the level."""
        ahead = Level(level.mean, level.var + self.q2 * level.mean**2)
        return self.count(state * self.persistence, ahead)

    def moments(self, state: Floats, level: Level) -> tuple[Floats, Floats]:
        """The mean and the sd of each entity's rate."""
        mean, shape = self.count(state, level)
        return mean, mean / np.sqrt(shape)

    def state_behind(self, mean: Floats, sd: Floats, level: Level) -> Floats:
        """The inverse of `moments`."""
        of_level = level.var / level.mean**2
        return self.state_of(mean / level.mean, (1 + of_level) / ((sd / mean) ** 2 - of_level))


def rate_variance(z: Floats, n: Floats, sums: SufficientStatistics) -> Floats:
    """The variance of the like-for-like rate `z` of `n` counts, given the population's rate.

    It is Poisson's, plus the doubt about the reporters' factors: (z Σ factor + z² Σ var) over
    (Σ factor)².
    """
    rate = np.maximum(z, HALF_A_COUNT / n)
    return rate * (sums.weight + rate * sums.u_var) / sums.weight**2


def exposure(z: Floats, n: Floats, z_var: Floats) -> Floats:
    """The number of plain Poisson counts whose mean would be as precise as `z`. 0 if `n` is."""
    return np.where(n > 0, np.maximum(z, HALF_A_COUNT / np.maximum(n, 1)) / z_var, 0.0)


class GammaFilter:
    """The population filter of one count rule, on the mean and the variance of its rate.

    The rate keeps its mean from one period to the next, and its relative variance grows by q2.
    That is about a random walk of its log, which is the scale of mu, tau2, shift and shock.
    """

    def measured(self, z: Floats, y_mean: Floats, share: Floats) -> Floats:
        """The like-for-like rate, which already allows for who reported."""
        return z

    def predict(self, mean: Floats, var: Floats, terms: Terms, k: int) -> tuple[Floats, Floats]:
        """`k` is the rule's position in the arrays of `terms`."""
        if terms.restart[k]:
            return moved(*prior_rate(terms.mu[k], terms.tau2[k]), terms.shift[k], terms.growth[k])
        return moved(mean, var, terms.shift[k], terms.growth[k])

    def update(
        self, mean: Floats, var: Floats, z: Floats, n: Floats, z_var: Floats
    ) -> tuple[Floats, Floats]:
        """Gamma(a, b) becomes Gamma(a + z exposure, b + exposure)."""
        weight = exposure(z, n, z_var)
        shape = mean**2 / var + np.where(n > 0, z * weight, 0.0)
        rate = mean / var + weight
        return shape / rate, shape / rate**2


def prior_rate(mu: Floats, tau2: Floats) -> tuple[Floats, Floats]:
    """The moments of a rate whose mean is exp(mu) and whose relative variance is tau2."""
    return np.exp(mu), tau2 * np.exp(2 * mu)


def moved(mean: Floats, var: Floats, shift: Floats, growth: Floats) -> tuple[Floats, Floats]:
    """The moments of a rate after `shift` is added to its log, and `growth` to its relative var."""
    return mean * np.exp(shift), (var + growth * mean**2) * np.exp(2 * shift)


def fit_q2(dynamics: Dynamics, measured: Measurement, centre: float, sd: float) -> float:
    """The posterior mean of log q2, by the one-step likelihood of each period's total.

    Under the prior, log q is normal with this `sd`, about the q whose square is `centre`.
    """
    offsets = np.linspace(-4, 4, 65)
    q2 = centre * np.exp(2 * sd * offsets)
    log_weight = -(offsets**2) / 2
    mean = np.ones_like(q2)
    var = np.ones_like(q2)
    for t, (z, n, z_var) in enumerate(zip(*measured[:3], strict=True)):
        if dynamics.restart[t]:
            mean, var = prior_rate(dynamics.mu[t], dynamics.tau2[t])
        growth = dynamics.steps[t] * q2 + dynamics.stated_growth[t]
        mean, var = moved(mean, var, dynamics.shift[t], growth)
        if n > 0:
            weight = exposure(z, n, z_var)
            log_weight += NegativeBinomial(mean * weight, mean**2 / var).log_probability(z * weight)
            mean, var = GammaFilter().update(mean, var, z, n, z_var)
    return float(np.exp(softmax(log_weight) @ np.log(q2)))


def one_step_counts(sample: Sample, own: CountFilter) -> tuple[Floats, NegativeBinomial]:
    """The counts, and the distribution of each given its entity's past and its period's rate.

    That rate is the period's own like-for-like one, shrunk by one count toward the overall mean. A
    period with a single count cannot tell its entity from its rate, and is left out.
    """
    overall = max(np.nansum(sample.y), HALF_A_COUNT) / sample.counts.sum()
    found = [np.empty((3, 0))]

    def level_of(t: int, state: Floats) -> Level:
        seen = np.flatnonzero(~np.isnan(sample.y[t]))
        counts = sample.y[t, seen]
        factor, shape = own.factor(state.take(seen, axis=1))
        rate = (counts.sum() + 1) / (factor.sum() + 1 / overall)
        if seen.size > 1:
            found.append(np.array([counts, rate * factor, shape]))
        return Level(rate, 0.0)

    for _ in run_filter(own, sample.periods(), level_of):
        pass
    counts, mean, shape = np.concatenate(found, axis=1)
    return counts, NegativeBinomial(mean, shape)
