"""The posterior of q2, omega2 and the season of one rule, on a grid.

A few periods cannot pin these down, so every grid point runs a Kalman filter on the means z and
keeps its weight. The state is phi followed by one effect for each season.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, softmax

from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.core.cavi import Evidence, log_normal

LOG_SD = np.linspace(-4, 4, 17)  # offsets from the prior's centre, whose sd is 1
SEASON_SD = (0.05, 0.1, 0.2, 0.4)  # in sds of the data


class Dynamics(NamedTuple):
    """How one rule's trend may move, by period. What the law states is not estimated."""

    restart: Bools
    mu: Floats
    tau2: Floats
    shift: Floats
    steps: Floats  # how many times q2 is added
    stated_growth: Floats
    stated_omega2: Floats  # NaN where omega2 is the estimated one
    season: NDArray[np.intp]

    def growth(self, q2: Floats | float) -> Floats:
        return (np.multiply.outer(q2, self.steps) + self.stated_growth).T

    def omega2(self, omega2: Floats | float) -> Floats:
        free = np.multiply.outer(omega2, np.ones_like(self.steps))
        return np.where(np.isnan(self.stated_omega2), free, self.stated_omega2).T


class Grid(NamedTuple):
    weight: Floats
    q2: Floats
    omega2: Floats
    effects: Floats  # by (point, season)
    psi_mean: Floats  # by (period, point), before seeing the period
    psi_var: Floats

    def variances(self) -> tuple[float, float]:
        """One q2 and one omega2 for the filter: their posterior means of order 3/4.

        On four periods drawn from the prior, 95% intervals for phi then cover 95%. The plain mean,
        which the long tail pulls up, gives 96%, and the mean of the sd 93%.
        """
        q2, omega2 = (self.weight @ np.transpose([self.q2, self.omega2]) ** 0.75) ** (4 / 3)
        return float(q2), float(omega2)

    def season(self) -> tuple[float, ...]:
        return tuple((self.weight @ self.effects).tolist())

    def spread(self, steps: int, probabilities: Floats) -> tuple[Floats, Floats]:
        """The mixture's variance in the last `steps` periods, and its quantiles about its mean."""
        mean, var = self.psi_mean[-steps:], self.psi_var[-steps:]
        mean = mean - (mean @ self.weight)[:, None]
        total = (var + mean**2) @ self.weight
        # Bisection, inside the bounds that Chebyshev's inequality gives.
        high = np.sqrt(total)[:, None] / np.sqrt(np.minimum(probabilities, 1 - probabilities))
        low, sd = -high, np.sqrt(np.maximum(var, np.finfo(float).tiny))
        for _ in range(55):
            middle = (low + high) / 2
            below = ndtr((middle[..., None] - mean[:, None]) / sd[:, None]) @ self.weight
            short = below < probabilities
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return total, (low + high) / 2


def trend_grid(
    dynamics: Dynamics,
    evidence: Evidence,
    centre: tuple[float, float],
    seasons: int,
    variance: float,
) -> Grid:
    """`centre` holds the priors' q2 and omega2. `seasons` is 0 for a model with no season."""
    shapes, prior = _season_priors(seasons)
    i, j, shape = np.indices((len(LOG_SD), len(LOG_SD), len(shapes))).reshape(3, -1)
    log_weight = np.log(prior[shape]) - 0.5 * (LOG_SD[i] ** 2 + LOG_SD[j] ** 2)
    q2, omega2 = centre[0] * np.exp(2 * LOG_SD[i]), centre[1] * np.exp(2 * LOG_SD[j])

    x = np.zeros((len(q2), 1 + seasons))
    P = np.pad(variance * shapes, ((0, 0), (1, 0), (1, 0)))[shape]
    growth, drift = dynamics.growth(q2), dynamics.omega2(omega2)
    psi_mean, psi_var = np.empty((2, *growth.shape))
    for t in range(len(growth)):
        if dynamics.restart[t]:
            x[:, 0], P[:, 0, 0] = dynamics.mu[t], dynamics.tau2[t]
        x[:, 0] += dynamics.shift[t]
        P[:, 0, 0] += growth[t]
        seen = [0, 1 + dynamics.season[t]] if seasons else [0]
        cov = P[:, :, seen].sum(axis=2)
        psi_mean[t] = x[:, seen].sum(axis=1)
        psi_var[t] = np.maximum(cov[:, seen].sum(axis=1), 0) + drift[t]
        if evidence.n[t] > 0:
            S = psi_var[t] + evidence.variance[t]
            log_weight += log_normal(evidence.z[t], psi_mean[t], S)
            x += cov * ((evidence.z[t] - psi_mean[t]) / S)[:, None]
            P -= cov[:, :, None] * (cov / S[:, None])[:, None, :]
    return Grid(softmax(log_weight), q2, omega2, x[:, 1:], psi_mean, psi_var)


def _season_priors(seasons: int) -> tuple[Floats, Floats]:
    """Covariances of the seasonal effects, which sum to 0, and the prior weight of each.

    Half is on no season. The rest is shared between a smooth cycle, as the weather makes, and
    unrelated effects, as deadlines make.
    """
    if not seasons:
        return np.zeros((1, 0, 0)), np.ones(1)
    angle = 2 * np.pi * np.arange(seasons) / seasons
    centring = np.eye(seasons) - 1 / seasons
    smooth = centring @ np.exp(np.cos(np.subtract.outer(angle, angle))) @ centring
    shapes = [sd**2 * shape / shape[0, 0] for shape in (smooth, centring) for sd in SEASON_SD]
    weights = np.full(len(shapes), 0.5 / len(shapes))
    return np.array([0 * centring, *shapes]), np.append(0.5, weights)
