"""One filter an entity, vectorised over the entities of a rule.

A state is by (row, entity), and methods change it in place. A period has three steps:
`predict`, `statistics` (what the population needs), then `update` (against the population's level).
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from rsi_seq.core import kernels
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.core.kernels import SufficientStatistics

MEAN, VAR, COUNT, TOTAL = range(4)


@dataclass(frozen=True)
class GaussianFilter:
    """u is an AR(1) seen through noise, on a scale of its own when `nu` is finite."""

    gamma2: float
    noise2: float
    persistence: float
    nu: float = np.inf
    kappa: float = 1.0
    slope: float = 0.0  # of reporting on u, per sd of u

    def start(self, size: int) -> Floats:
        state = np.zeros((4, size))
        state[VAR] = self.gamma2
        return state

    def predict(self, state: Floats, gap: int) -> None:
        kernels.predict(state[MEAN], state[VAR], self.persistence**gap, self.gamma2)
        if self.nu < np.inf:
            state[COUNT:] *= self.kappa**gap

    def condition(self, state: Floats, y: Floats, due: Bools, rate: float) -> float:
        """Take silence as evidence, given the share that reported. Returns its log likelihood."""
        if self.slope == 0 or self.gamma2 == 0 or not 0 < rate < 1:
            return 0.0
        alpha = float(ndtri(rate) * np.sqrt(1 + self.slope**2))
        beta = self.slope / self.gamma2**0.5
        return kernels.condition_on_filing(y, due, tuple(state), alpha, beta, 1 / self.nu)

    def statistics(self, state: Floats, y: Floats, due: Bools) -> SufficientStatistics:
        return kernels.sufficient_statistics(y, due, state[MEAN], state[VAR], self.noise2)

    def update(
        self, state: Floats, y: Floats, due: Bools, psi: tuple[float, float], c: tuple[Floats, ...]
    ) -> None:
        """`psi` is a mean and a variance; `c` receives the means and the sds."""
        kernels.update(y, due, tuple(state), *psi, self.noise2, 1 / self.nu, c[0], c[1])

    def expected_below(self, state: Floats, c: tuple[Floats, ...], standard: float) -> float:
        return kernels.expected_below(c[0], c[1], state[COUNT], standard, 1 / self.nu)

    def dof(self, state: Floats) -> Floats:
        return self.nu + state[COUNT]

    def scale(self, state: Floats) -> Floats:
        """What multiplies the squared Student-t scale of each entity."""
        return (1 + state[TOTAL] / self.nu) / (1 + state[COUNT] / self.nu)


@dataclass(frozen=True)
class BinaryFilter:
    """Discounted trials (count) and successes (total), shrunk toward the population's rate.

    The mean row sums the entity's surprises, which is what the like-for-like rate removes.
    """

    strength: float  # the population's weight, in trials
    persistence: float
    nu: ClassVar[float] = np.inf  # no entity has a volatility of its own

    def start(self, size: int) -> Floats:
        return np.zeros((4, size))

    def predict(self, state: Floats, gap: int) -> None:
        state *= self.persistence**gap

    def condition(self, state: Floats, y: Floats, due: Bools, rate: float) -> float:
        return 0.0

    def statistics(self, state: Floats, y: Floats, due: Bools) -> SufficientStatistics:
        u = state[MEAN] / (self.strength + state[COUNT])
        return kernels.sufficient_statistics(y, due, u, state[VAR], 1.0)

    def update(
        self, state: Floats, y: Floats, due: Bools, psi: tuple[float, float], c: tuple[Floats, ...]
    ) -> None:
        seen = ~np.isnan(y)
        state[MEAN] += np.where(seen, y - psi[0], 0.0)
        state[COUNT] += seen
        state[TOTAL] += y == 1
        c[0][:], c[1][:] = np.where(due, self.moments(state, *psi), np.nan)

    def expected_below(self, state: Floats, c: tuple[Floats, ...], standard: float) -> float:
        return float(np.nansum(1 - c[0]))

    def dof(self, state: Floats) -> Floats:
        return np.full(state.shape[1], np.inf)

    def rate(self, state: Floats, population: float | Floats) -> Floats:
        return (self.strength * population + state[TOTAL]) / (self.strength + state[COUNT])

    def moments(
        self, state: Floats, psi_mean: float | Floats, psi_var: float | Floats
    ) -> tuple[Floats, Floats]:
        """The mean and sd of each entity's probability of a 1."""
        mean, trials = self.rate(state, psi_mean), self.strength + state[COUNT]
        borrowed = (self.strength / trials) ** 2 * psi_var * trials
        return mean, np.sqrt((mean * (1 - mean) + borrowed) / (trials + 1))


EntityFilter = GaussianFilter | BinaryFilter
