"""One filter an entity, vectorised over the entities of a rule.

A state is by (row, entity), and methods change it in place. In each period a filter is asked to
`predict`, to `condition` on who reported, for the `statistics` that the population needs, and then
to `update` against the population's new level.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri

from rsi_seq.core import kernels
from rsi_seq.core.arrays import Bools, Floats, kernel

MEAN, VAR, COUNT, TOTAL = range(4)


class Level(NamedTuple):
    """The population's level psi, and the error m that its entities' records share."""

    mean: Any
    var: Any
    m_mean: Any = 0.0
    m_var: Any = 0.0
    m_cov: Any = 0.0  # with psi
    reach: Any = 0.0  # the share of the latest signals' weight that has not faded yet

    def shared(self, loading: Floats) -> Floats:
        """The variance of psi + loading * m."""
        return np.abs(self.var + loading * (2 * self.m_cov + loading * self.m_var))


class SufficientStatistics(NamedTuple):
    """What the population needs from a set of entities. Sets combine by addition.

    Each field is a number for one rule, or an array over rules. A signal's weight is
    1 / (var + noise2), and its loading is the share of m that its entity's record bears.
    """

    weight: Any
    weighted: Any  # y - u, weighted
    plain: Any  # y
    loading: Any  # weighted
    loading_squared: Any  # weighted
    loading_weighted: Any  # the loading times y - u, weighted
    gain: Any  # the Kalman gains
    loading_left: Any  # over those due: the loading times 1 less the gain
    u_observed: Any  # sums of u, which show whether silence depends on conduct
    u_due: Any
    u_due_squared: Any
    u_var: Any  # a count's alone: the sum of the variances of the reporters' factors


class EntityFilter(Protocol):
    """The filter that each entity of one rule runs. `y` and `due` run over entities."""

    @property
    def nu(self) -> float:
        """The degrees of freedom of entities' volatility; infinite if they have none."""

    def start(self, size: int) -> Floats:
        """The state of `size` entities that have no record."""

    def predict(self, state: Floats, gap: int) -> None:
        """Move the state forward by `gap` calendar steps."""

    def condition(self, state: Floats, y: Floats, due: Bools, reporting: float) -> object:
        """Take who reported as evidence, if silence is modelled. `reporting` is their share."""

    def statistics(
        self, state: Floats, y: Floats, due: Bools, reach: float
    ) -> SufficientStatistics:
        """What the signals tell the population, from a predicted state."""

    def update(self, state: Floats, y: Floats, level: Level) -> None:
        """Take in the signals, given the population's level once it has seen them."""

    def report(
        self, state: Floats, y: Floats, due: Bools, level: Level, c: tuple[Floats, ...]
    ) -> None:
        """`update`, then fill `c` with the mean and the sd of true compliance, NaN if not due."""

    def expected_below(
        self, state: Floats, c: tuple[Floats, ...], standard: float, level: Level
    ) -> float:
        """The expected number of those due who are below the standard, after `report`."""


@dataclass(frozen=True)
class GaussianFilter:
    """A Kalman filter for u, an entity's distance from the level: an AR(1) seen through noise.

    The state's rows are u's mean a and variance P. If `nu` is finite, each entity's variances have
    a scale of their own, learnt from the discounted count and total of its squared innovations.
    """

    gamma2: float
    noise2: float
    persistence: float
    nu: float = np.inf
    kappa: float = 1.0
    slope: float = 0.0  # of reporting on u, per sd of u
    widening: float = 1.0  # of the sd of c, for the doubt about these parameters

    def start(self, size: int) -> Floats:
        """u starts from its stationary distribution, N(0, gamma2)."""
        state = np.zeros((4, size))
        state[VAR] = self.gamma2
        return state

    def predict(self, state: Floats, gap: int) -> None:
        """With d = persistence^gap: a becomes d a, and P becomes d² P + gamma2 (1 - d²)."""
        decay = self.persistence**gap
        state[MEAN] *= decay
        state[VAR] *= decay**2
        state[VAR] += self.gamma2 * (1 - decay**2)
        if self.nu < np.inf:
            state[COUNT:] *= self.kappa**gap

    def condition(self, state: Floats, y: Floats, due: Bools, reporting: float) -> float:
        """Take silence as evidence, given the share that reported. Returns its log likelihood."""
        if self.slope == 0 or self.gamma2 == 0 or not 0 < reporting < 1:
            return 0.0
        alpha = float(ndtri(reporting) * np.sqrt(1 + self.slope**2))
        beta = self.slope / self.gamma2**0.5
        return kernels.condition_on_filing(y, due, tuple(state), alpha, beta, 1 / self.nu)

    def statistics(
        self, state: Floats, y: Floats, due: Bools, reach: float
    ) -> SufficientStatistics:
        """The sums of `SufficientStatistics`, with the weights 1 / (P + noise2)."""
        loads = self.gamma2, float(self._loading_scale(reach))
        return _statistics(y, due, state[MEAN], state[VAR], self.noise2, *loads)

    def update(self, state: Floats, y: Floats, level: Level) -> None:
        """Add each record's share of m, then make the Kalman update where there is a signal.

        With the gain K = P / (P + noise2): a gains K (y - psi - a), and P becomes (1 - K) P. It is
        written in NumPy, so that reading a result need not start numba.
        """
        state[MEAN] += self.loadings(state, level.reach) * level.m_mean
        seen = ~np.isnan(y)
        error = np.where(seen, y - level.mean - state[MEAN], 0.0)
        weight = np.where(seen, 1 / (state[VAR] + self.noise2), 0.0)
        if self.nu < np.inf:
            state[COUNT] += seen
            state[TOTAL] += weight * error**2
        state[MEAN] += weight * state[VAR] * error
        state[VAR] *= np.where(seen, self.noise2 * weight, 1.0)

    def report(
        self, state: Floats, y: Floats, due: Bools, level: Level, c: tuple[Floats, ...]
    ) -> None:
        """`update` in one compiled pass, which fills `c` with the means and sds of those due."""
        own = self.gamma2, self.noise2, 1 / self.nu, self.widening
        _update(
            y, due, tuple(state), level, float(self._loading_scale(level.reach)), own, c[0], c[1]
        )

    def expected_below(
        self, state: Floats, c: tuple[Floats, ...], standard: float, level: Level
    ) -> float:
        """The sum of Student's P(c < standard) over those due."""
        return _expected_below(c[0], c[1], state[COUNT], standard, self.nu)

    def loadings(self, state: Floats, reach: Any) -> Floats:
        """The share of m in each entity's error, from a predicted state."""
        return np.minimum((self.gamma2 - state[VAR]) * self._loading_scale(reach), 1.0)

    def _loading_scale(self, reach: Any) -> Any:
        """A loading is the variance that a record removes, over the most that it could."""
        most = self.gamma2 * reach**2
        return 1 / np.where(most > 0, most, np.inf)

    def dof(self, state: Floats) -> Floats:
        """The degrees of freedom of each entity's Student-t: nu, plus its count of signals."""
        return self.nu + state[COUNT]

    def scale(self, state: Floats) -> Floats:
        """(nu + total) / (nu + count), which multiplies each entity's squared Student-t scale."""
        return (1 + state[TOTAL] / self.nu) / (1 + state[COUNT] / self.nu)


@dataclass(frozen=True)
class BinaryFilter:
    """Discounted trials (count) and successes (total), shrunk toward the population's rate.

    The mean row sums y less the population's rate, which is what the like-for-like rate removes.
    If silence is modelled, the var row is 1 for the period's silent, and minus their share for
    those who reported.
    """

    strength: float  # the population's weight, in trials
    persistence: float
    silence_ratio: float = 1.0  # the chance of silence with a yes to give, over that with a no
    nu: ClassVar[float] = np.inf  # no entity has a volatility of its own

    def start(self, size: int) -> Floats:
        """No trials yet."""
        return np.zeros((4, size))

    def predict(self, state: Floats, gap: int) -> None:
        """Discount the record by persistence^gap."""
        state *= self.persistence**gap
        state[VAR] = 0.0

    def condition(self, state: Floats, y: Floats, due: Bools, reporting: float) -> None:
        """Mark who was silent in the var row, if silence is modelled."""
        if self.silence_ratio != 1 and reporting > 0:
            state[VAR] = np.where(np.isnan(y), due, reporting - 1)

    def statistics(
        self, state: Floats, y: Floats, due: Bools, reach: float
    ) -> SufficientStatistics:
        """Unweighted sums, in which u is the entity's usual excess over the population's rate."""
        u = state[MEAN] / (self.strength + state[COUNT])
        return _statistics(y, due, u, np.zeros_like(u), 1.0, 0.0, 0.0)

    def update(self, state: Floats, y: Floats, level: Level) -> None:
        """Add a trial, and a success for a 1, where there is a signal."""
        if self.silence_ratio != 1:
            # Silence moves the rate as its likely answer would, but is not counted as a trial.
            rate = self.rate(state, level.mean)
            trials = self.strength + state[COUNT]
            moved = np.where(state[VAR] > 0, self.chance(state, level.mean) - rate, 0.0)
            state[[MEAN, TOTAL]] += moved * trials / (trials + 1)
        seen = ~np.isnan(y)
        state[MEAN] += np.where(seen, y - level.mean, 0.0)
        state[COUNT] += seen
        state[TOTAL] += y == 1

    def report(
        self, state: Floats, y: Floats, due: Bools, level: Level, c: tuple[Floats, ...]
    ) -> None:
        """`update`, then fill `c` with the `moments` of those due."""
        self.update(state, y, level)
        c[0][:], c[1][:] = np.where(due, self.moments(state, level.mean, level.var), np.nan)

    def expected_below(
        self, state: Floats, c: tuple[Floats, ...], standard: float, level: Level
    ) -> float:
        """The expected number of noes among those due."""
        return float(np.nansum(1 - c[0]))

    def rate(self, state: Floats, population: float | Floats) -> Floats:
        """The posterior mean, (strength population + successes) / (strength + trials)."""
        rate = (self.strength * population + state[TOTAL]) / (self.strength + state[COUNT])
        # Silences taken off the successes can outweigh a population rate that has since fallen.
        return rate if self.silence_ratio == 1 else np.clip(rate, 1e-4, 1 - 1e-4)

    def chance(self, state: Floats, population: float | Floats) -> Floats:
        """The probability of a 1 in this period, given whether the entity reported."""
        rate = self.rate(state, population)
        ratio = self.silence_ratio
        if ratio == 1:
            return rate
        # The chance of silence with a 0 to give, which is 0 until the period's reporters are known.
        silent = np.maximum(-state[VAR], 0.0) / (population * ratio + 1 - population)
        silent = np.minimum(silent, 0.999 / max(ratio, 1))
        odds = np.where(state[VAR] > 0, ratio, (1 - ratio * silent) / (1 - silent))
        return rate * odds / (rate * odds + 1 - rate)

    def moments(
        self, state: Floats, psi_mean: float | Floats, psi_var: float | Floats
    ) -> tuple[Floats, Floats]:
        """The mean and sd of each entity's probability of a 1."""
        mean = self.rate(state, psi_mean)
        trials = self.strength + state[COUNT]
        from_level = (self.strength / trials) ** 2 * psi_var * trials
        return mean, np.sqrt((mean * (1 - mean) + from_level) / (trials + 1))


# The loops below select instead of branching, which lets the compiler vectorise them. Their arrays
# run over entities, and `y` is NaN where nothing was observed.


@kernel
def _statistics(
    y: Floats, due: Bools, mean: Floats, var: Floats, noise2: float, gamma2: float, scale: float
) -> SufficientStatistics:
    """One rule's sums. An entity's loading is (gamma2 - P) times `scale`, and at most 1."""
    weight = weighted = plain = loading = squared = crossed = gain = left = 0.0
    u_observed = u_due = u_due_squared = 0.0
    for j in range(len(y)):
        value = y[j]
        a = mean[j]
        P = var[j]
        seen = 1.0 if value == value else 0.0
        value = value if value == value else 0.0
        w = seen / (P + noise2)
        share = (gamma2 - P) * scale
        share = share if share < 1 else 1.0
        weight += w
        weighted += w * (value - a)
        plain += value
        loading += w * share
        squared += w * share * share
        crossed += w * share * (value - a)
        gain += w * P
        left += due[j] * share * (1 - w * P)
        u_observed += seen * a
        u_due += due[j] * a
        u_due_squared += due[j] * a * a
    return SufficientStatistics(
        weight, weighted, plain, loading, squared, crossed, gain, left,
        u_observed, u_due, u_due_squared, 0.0,
    )  # fmt: skip


@kernel
def _update(
    y: Floats,
    due: Bools,
    state: tuple[Floats, ...],
    level: Level,
    scale: float,
    own: tuple[float, ...],
    c_mean: Floats,
    c_sd: Floats,
) -> None:
    """Correct every record by m, update those observed against psi, and report c where due."""
    mean = state[0]
    var = state[1]
    count = state[2]
    total = state[3]
    psi_mean, psi_var, m_mean, m_var, cov, _ = level
    gamma2, noise2, inv_nu, widening = own
    for j in range(len(y)):
        seen = y[j] == y[j]
        P = var[j]
        share = (gamma2 - P) * scale
        share = share if share < 1 else 1.0
        a = mean[j] + share * m_mean
        error = y[j] - psi_mean - a if seen else 0.0
        weight = 1 / (P + noise2)
        left = noise2 * weight if seen else 1.0  # 1 less the gain
        a += P * weight * error
        P *= left
        mean[j] = a
        var[j] = P
        if inv_nu > 0:
            signals = count[j] + (1.0 if seen else 0.0)
            squares = total[j] + weight * error * error
            count[j] = signals
            total[j] = squares
            P *= (1 + squares * inv_nu) / (1 + (signals - 2) * inv_nu)
        shared = abs(psi_var + share * (2 * cov + share * m_var))
        c_mean[j] = psi_mean + a if due[j] else np.nan
        c_sd[j] = widening * math.sqrt(P + left * left * shared) if due[j] else np.nan


@kernel
def _expected_below(
    c_mean: Floats, c_sd: Floats, count: Floats, standard: float, nu: float
) -> float:
    """The sum of P(c < standard), by polynomials and square roots, which vectorise.

    They take 4 ns a cell. scipy's ndtr takes 16 and its stdtr 370, against 25 for all of `track`.
    """
    result = 0.0
    for j in range(len(c_mean)):
        margin = standard - c_mean[j]
        if nu < 20:
            # Hill's normal deviate of a Student value, with log(1 + v) by Boole's rule.
            dof = nu + count[j]
            square = margin * margin
            v = square / (c_sd[j] ** 2 * (dof - 2) + 1e-8 * square + 1e-300)
            half = math.sqrt(1 + v)
            rule = 7 * (2 + v) + 32 * math.sqrt(half) * (1 + half) + 12 * half
            w2 = (dof - 0.5) * 90 * v / rule
            b = 48 * (dof - 0.5) ** 2
            far = b + 100 + 0.8 * w2 * w2
            higher = 85.5 + w2 * (24 + w2 * (3.3 + 0.4 * w2))
            t = math.sqrt(w2) * (1 + ((w2 + 3) * far - higher) / (b * far))
        else:
            # Abramowitz and Stegun 26.7.8 is quicker, and within 0.0002 for tails this light.
            t = abs(margin) / (c_sd[j] + 1e-300)
            i = 1 / (nu + count[j])
            t *= (1 - i / 4) / math.sqrt(1 - 2 * i + t * t * i / 2)
        # The normal tail, by their 26.2.19.
        p = 0.0032776263 + t * (0.0000380036 + t * (0.0000488906 + t * 0.0000053830))
        tail = 0.5 / (1 + t * (0.0498673470 + t * (0.0211410061 + t * p))) ** 16
        result += (tail if margin < 0 else 1 - tail) if margin == margin else 0.0
    return result
