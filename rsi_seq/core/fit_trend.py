"""The posterior of q2, omega2 and the season of one rule, on a grid.

A few periods cannot pin these down, so every grid point runs a Kalman filter and keeps its weight.
Seasonal effects are regressors that pass through the same filter, so that 52 cost little.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, softmax

from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.core.population import Measurement

LOG_SD = np.linspace(-4, 4, 17)  # offsets from the prior's centre
SEASON_SD = np.array([0.05, 0.1, 0.2, 0.4])  # in sds of the data
# Prior weight, variance over q2 and persistence of each kind of slope: none, passing and steady.
FLAT = np.array([[1.0, 0.0, 0.0]])
SLOPES = np.array([[0.9, 0.0, 0.0], [0.08, 4.0, 0.9], [0.02, 25.0, 1.0]])

PHI, DELTA, M, SLOPE = range(4)
_PSI = np.array([1.0, 1, 0, 0])
_M = np.eye(4)[M]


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
    gap: NDArray[np.intp]  # calendar steps
    decay: Floats  # of m

    def growth(self, q2: Floats | float) -> Floats:
        """What is added to the trend's variance, by period and then by any axis of `q2`."""
        return (np.multiply.outer(q2, self.steps) + self.stated_growth).T

    def omega2(self, omega2: Floats | float) -> Floats:
        """The drift's variance, by period and then by any axis of `omega2`."""
        free = np.multiply.outer(omega2, np.ones_like(self.steps))
        return np.where(np.isnan(self.stated_omega2), free, self.stated_omega2).T


class VariancePrior(NamedTuple):
    """The prior: log q and log omega are normal, about the roots of these variances."""

    q2: float
    omega2: float
    sd: float = 1.0


class GridPoints(NamedTuple):
    """Values of the parameters, each by point of a grid."""

    q2: Floats
    omega2: Floats
    slope2: Floats  # the variance of the trend's slope
    damping: Floats  # the share of the slope that lasts a period


class Filtered(NamedTuple):
    """One period at every point. Column 0 follows the data, and each other one a regressor."""

    mean: Floats  # by (point, state, column)
    cov: Floats  # by (point, state, state)
    errors: list[Floats]  # of each measurement, standardised, by (point, column)
    log_sd: Floats  # of the measurements together, by point


class Grid(NamedTuple):
    """The posterior. A component is one point under one prior for the season."""

    weight: Floats  # by (season prior, point)
    points: GridPoints
    effects: Floats  # the posterior mean, by season
    mean: Floats  # of (psi, m) in the last periods, by (period, component, 2)
    cov: Floats  # by (period, component, 2, 2)

    def variances(self) -> tuple[float, float]:
        """One q2 and one omega2 for the filter: their posterior means of order 3/4.

        The plain mean is pulled up by a long tail.
        """
        q2, omega2 = (np.array(self.points[:2]) ** 0.75 @ self.weight.sum(axis=0)) ** (4 / 3)
        return float(q2), float(omega2)

    def moments(self) -> tuple[Floats, Floats]:
        """The mixture's mean by (period, 2) and covariance by (period, 2, 2)."""
        weight = self.weight.ravel()
        mean = weight @ self.mean
        deviation = self.mean - mean[:, None]
        return mean, np.einsum("g,tgij->tij", weight, self.cov + _outer(deviation, deviation))

    def standardised_quantiles(self, probabilities: Floats) -> Floats:
        """The mixture's quantiles of psi about its mean, in sds, by (period, probability)."""
        centre, cov = self.moments()
        weight = self.weight.ravel()
        unit = np.sqrt(cov[:, :1, 0]) + 1e-300
        kept = weight > 1e-9
        mean = ((self.mean[:, kept, 0] - centre[:, :1]) / unit)[:, None]
        sd = (np.sqrt(np.abs(self.cov[:, kept, 0, 0])) / unit + 1e-12)[:, None]
        # Bisection, inside the bounds that Chebyshev's inequality gives.
        high = np.ones_like(unit) / np.sqrt(np.minimum(probabilities, 1 - probabilities))
        low = -high
        for _ in range(45):
            middle = (low + high) / 2
            short = ndtr((middle[..., None] - mean) / sd) @ weight[kept] < probabilities
            low = np.where(short, middle, low)
            high = np.where(short, high, middle)
        return (low + high) / 2


def trend_grid(
    dynamics: Dynamics,
    measured: Measurement,
    prior: VariancePrior,
    seasons: int,
    variance: float,
    *,
    slopes: Floats = FLAT,
    last: int = 1,
) -> Grid:
    """The posterior given measurements by period, with the level in the `last` periods.

    `variance` is the data's, and `seasons` is 0 for a model with no season.
    """
    i, j, kind = np.indices((len(LOG_SD), len(LOG_SD), len(slopes))).reshape(3, -1)
    q2 = prior.q2 * np.exp(2 * LOG_SD[i])
    omega2 = prior.omega2 * np.exp(2 * LOG_SD[j])
    points = GridPoints(q2, omega2, q2 * slopes[kind, 1], slopes[kind, 2])
    log_weight = np.log(slopes[kind, 0]) - 0.5 * (LOG_SD[i] ** 2 + LOG_SD[j] ** 2) / prior.sd**2

    regressors = np.equal.outer(dynamics.season, np.arange(seasons)).astype(float)
    gram, log_sd, final = _regression(dynamics, measured, points, regressors, last)
    log_weight -= log_sd + gram[:, 0, 0] / 2
    seen = np.array([_PSI, _M])
    mean = np.array([seen @ step.mean for step in final])
    cov = np.array([seen @ step.cov @ seen.T for step in final])

    log_weights = []
    effects = []
    means = []
    covs = []
    for log_prior, basis, precision, score in _season_posteriors(gram, variance):
        found = score / precision
        log_weights.append(log_weight + log_prior + (score * found - np.log(precision)).sum(1) / 2)
        effects.append(np.einsum("gsr,gr->gs", basis, found))
        response = mean[..., 1:] @ basis
        means.append(mean[..., 0] + np.einsum("tgir,gr->tgi", response, found))
        covs.append(cov + (response / precision[:, None]) @ response.swapaxes(2, 3))
    weight = softmax(log_weights)
    season = np.einsum("pg,pgs->s", weight, effects)
    return Grid(weight, points, season, np.concatenate(means, 1), np.concatenate(covs, 1))


def trend_doubt(dynamics: Dynamics, measured: Measurement, grid: Grid) -> float:
    """The factor by which phi's sd is too small when q2 and omega2 are taken as known.

    It is the root mean square error that the whole grid expects of the filter that runs on
    `grid.variances()`, over the sd that this filter states.
    """
    chosen = [*grid.variances(), 0.0, 0.0]
    points = GridPoints(*np.column_stack([grid.points, chosen]))
    weight = grid.weight.sum(axis=0)
    steps = filter_points(dynamics, measured, points, np.empty((len(dynamics.gap), 0)))
    moments = np.array([(step.mean[:, PHI, 0], step.cov[:, PHI, PHI]) for step in steps])
    mean, var = moments[measured.n_observed > 0].swapaxes(0, 1)
    expected = (var + (mean - mean[:, -1:]) ** 2)[:, :-1] @ weight
    return float(np.sqrt(np.mean(expected / var[:, -1])))


def starting_level(
    dynamics: Dynamics, measured: Measurement, q2: float, omega2: float
) -> tuple[float, float]:
    """Generalised least squares for the start of the trend: its mean and its variance."""
    none = np.zeros_like(dynamics.mu)
    point = GridPoints(*np.array([[q2], [omega2], [0], [0]]))
    gram = _regression(dynamics._replace(tau2=none), measured, point, none[:, None] + 1, 0)[0][0]
    return float(dynamics.mu[-1] - gram[0, 1] / gram[1, 1]), float(1 / gram[1, 1])


def filter_points(
    dynamics: Dynamics, measured: Measurement, points: GridPoints, regressors: Floats
) -> Iterator[Filtered]:
    """The Kalman filter of one rule's (phi, delta, m, slope) at every point of a grid.

    `regressors` is by (period, regressor). Each passes through the filter beside the data, as in an
    augmented Kalman filter, so that its coefficient can be estimated afterwards from the errors.
    """
    size = len(points.q2)
    columns = 1 + regressors.shape[1]
    mean = np.zeros((size, 4, columns))
    cov = np.zeros((size, 4, 4))
    transition = np.zeros((size, 4, 4))
    growth = dynamics.growth(points.q2)
    drift = dynamics.omega2(points.omega2)
    for t, gap in enumerate(dynamics.gap):
        continues = float(not dynamics.restart[t])
        decay = dynamics.decay[t]
        slope_decay = continues * points.damping**gap
        transition[:, PHI, PHI] = continues
        transition[:, SLOPE, SLOPE] = slope_decay
        transition[:, PHI, SLOPE] = continues * sum(points.damping**step for step in range(gap))
        transition[:, M] = decay * (measured.m_kept[t - 1] * _M - measured.m_gain[t - 1] * _PSI)
        mean = transition @ mean
        cov = transition @ cov @ transition.swapaxes(1, 2)
        mean[:, PHI, 0] += dynamics.shift[t] + (1 - continues) * dynamics.mu[t]
        mean[:, M, 0] += decay * measured.m_offset[t - 1]
        mean[:, DELTA, 1:] = regressors[t]
        cov[:, PHI, PHI] += growth[t] + (1 - continues) * dynamics.tau2[t]
        cov[:, DELTA, DELTA] = drift[t]
        cov[:, SLOPE, SLOPE] += points.slope2 * (1 - slope_decay**2)

        errors = []
        log_sd = np.zeros(size)
        for row, value, noise in _measurements(measured, t):
            cross = cov @ row
            sd = np.sqrt(np.maximum(cross @ row, 0.0) + noise)[:, None]
            error = -(row @ mean)
            error[:, 0] += value
            errors.append(error / sd)
            mean += _outer(cross / sd, errors[-1])
            cov -= _outer(cross / sd, cross / sd)
            log_sd += np.log(sd[:, 0])
        yield Filtered(mean, cov, errors, log_sd)


def _measurements(measured: Measurement, t: int) -> Iterator[tuple[Floats, float, float]]:
    """A period's measurements: the combination of states that each reads, its value and noise."""
    if measured.n_observed[t] > 0:
        yield _PSI + measured.m_loading[t] * _M, measured.z[t], measured.z_var[t]
        if (precision := measured.m_precision[t]) * measured.z_var[t] > 1e-9:
            yield _M, measured.m_score[t] / precision, 1 / precision


def _regression(
    dynamics: Dynamics, measured: Measurement, points: GridPoints, regressors: Floats, last: int
) -> tuple[Floats, Floats, list[Filtered]]:
    """By point, the products of the errors' columns and the summed log sd; and the last periods."""
    columns = 1 + regressors.shape[1]
    gram = np.zeros((len(points.q2), columns, columns))
    log_sd = np.zeros(len(points.q2))
    pending: list[Floats] = []
    final = []
    for t, step in enumerate(filter_points(dynamics, measured, points, regressors), 1):
        log_sd += step.log_sd
        pending += step.errors
        if pending and (len(pending) >= columns or t == len(regressors)):  # one product for many
            errors = np.stack(pending, axis=1)
            gram += errors.swapaxes(1, 2) @ errors
            pending = []
        if t > len(regressors) - last:
            final.append(step)
    return gram, log_sd, final


class _Season(NamedTuple):
    """The effects' posterior under one prior, as independent coefficients of a basis."""

    log_prior: float
    basis: Floats  # by (point, season, coefficient)
    precision: Floats  # by (point, coefficient); the prior's is 1
    score: Floats  # the mean times the precision


def _season_posteriors(gram: Floats, variance: float) -> Iterator[_Season]:
    """Half of the prior weight is on no season. `gram` is by (point, column, column).

    The rest is shared between a smooth cycle, as the weather makes, and unrelated effects, as
    deadlines make. Effects sum to 0.
    """
    size = len(gram)
    seasons = gram.shape[1] - 1
    yield _Season(np.log(0.5), np.zeros((size, seasons, 0)), *np.zeros((2, size, 0)))
    if not seasons:
        return
    angle = 2 * np.pi * np.arange(seasons) / seasons
    centring = np.eye(seasons) - 1 / seasons
    for shape in centring @ np.exp(np.cos(np.subtract.outer(angle, angle))) @ centring, centring:
        values, vectors = np.linalg.eigh(variance * shape / shape[0, 0])
        kept = values > 1e-6 * variance
        root = vectors[:, kept] * np.sqrt(values[kept])
        information, rotation = np.linalg.eigh(root.T @ gram[:, 1:, 1:] @ root)
        basis = root @ rotation
        score = -np.einsum("gs,gsr->gr", gram[:, 0, 1:], basis)
        for sd in SEASON_SD:
            precision = 1 + sd**2 * np.maximum(information, 0.0)
            yield _Season(np.log(0.25 / len(SEASON_SD)), sd * basis, precision, sd * score)


def _outer(left: Floats, right: Floats) -> Floats:
    """Along the last axis of each."""
    return left[..., :, None] * right[..., None, :]
