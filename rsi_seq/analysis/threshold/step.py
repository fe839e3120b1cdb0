"""Where the share of entities that act as liable steps up.

With z = log(value / legal threshold), an entity acts as liable with probability

    (1 - F) low(z) + F high(z),    F = Phi((z - t) / s).

t is the threshold in practice and s the width of the step. `low` and `high` are logistic in z,
since larger entities often comply more on either side. Their four coefficients are integrated
out by Laplace's method, on a grid of (t, s) that closes in on the posterior.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, expit, ndtr

from rsi_seq.analysis.threshold.binning import FINE, REACH, Bins
from rsi_seq.core.arrays import Floats

FARTHEST = 0.9  # the greatest |t|: a factor of 2.5
GRID = np.linspace(-FARTHEST, FARTHEST, round(4 * FARTHEST / FINE) + 1)  # of t
FLAT = np.full(GRID.size, 1 / GRID.size)
_LOG_WIDTHS = np.log([0.001, 2.0])  # s is log-uniform between these
_WIDEST_STEP = np.log(0.3)  # a greater s is a gradual rise, and no step
_STEP_SHARE = (_WIDEST_STEP - _LOG_WIDTHS[0]) / np.ptp(_LOG_WIDTHS)
# Of the logit of `low` at t, its slope, and the same for `high`.
_PRECISION = 1 / np.array([2.5, 1.0, 2.5, 1.0]) ** 2
_NODES = (31, 9)  # of t and s, in each round of the grid
_ROUNDS = 8
_NARROWEST = 6 * FINE  # the range of t
_NEGLIGIBLE = 10.0  # a node's log likelihood, below the best one's
_COARSE = 0.06  # the width of the bins away from the step
_BAYES_FACTOR = 20.0  # for a step over a gradual rise, at which one is claimed


class Curve(NamedTuple):
    """The model at one node."""

    t: float
    s: float
    coefficients: Floats

    def share(self, bins: Bins) -> Floats:
        """The share of each bin that is expected to act as liable."""
        passed = _passed(bins, np.array([self.t]), np.array([self.s]))[0]
        low, high = _plateaus(self.coefficients[None], bins.middle[None] - self.t)
        return low[0] + passed * (high[0] - low[0])

    @property
    def levels(self) -> Floats:
        """The shares that act just before the step, and just after it."""
        return expit(self.coefficients[::2])


class Evidence(NamedTuple):
    """One period's likelihood, up to a factor."""

    step: Floats  # of a step in the direction of the law, at each t of `GRID`
    gradual: float  # of a gradual change, or none
    opposite: float  # of a step in the other direction
    best: Curve
    dispersion: float  # above 1 where one step fits the bins worse than chance allows

    def shows_step(self, prior: Floats) -> bool:
        return bool(prior @ self.step > _BAYES_FACTOR * max(self.gradual, self.opposite))

    @property
    def is_opposite(self) -> bool:
        return self.opposite > _BAYES_FACTOR * max(self.gradual, FLAT @ self.step)


class _Round(NamedTuple):
    """The fit at each node of a grid. Arrays are by (t, s)."""

    t: Floats
    log_s: Floats
    log_likelihood: Floats
    coefficients: Floats

    @property
    def best(self) -> Curve:
        i, j = np.unravel_index(self.log_likelihood.argmax(), self.log_likelihood.shape)
        return Curve(self.t[i], np.exp(self.log_s[j]), self.coefficients[i, j])


def evidence_of(bins: Bins, rising: bool) -> Evidence:
    """What one period says of t. `rising` is whether the liable are those above the threshold."""
    bins = bins.where(bins.entities > 0)
    found = _closed_in(bins, 1.0)
    dispersion = _dispersion(bins, found.best)
    if dispersion > 1:
        found = _closed_in(bins, dispersion)
    likelihood = np.exp(found.log_likelihood - found.log_likelihood.max())
    goes_up = found.coefficients[..., 2] > found.coefficients[..., 0]
    # Each node stands for the widths that are nearer to it than to any other.
    ends = np.r_[found.log_s[0], (found.log_s[1:] + found.log_s[:-1]) / 2, found.log_s[-1]]
    sharp = np.diff(np.minimum(ends, _WIDEST_STEP)) / _STEP_SHARE
    gradual = np.diff(np.maximum(ends, _WIDEST_STEP)) / (1 - _STEP_SHARE)

    def on_grid(by_node: Floats) -> Floats:
        logs = np.log(np.maximum(by_node, 1e-300))
        return np.exp(np.interp(GRID, found.t, logs, left=-np.inf, right=-np.inf))

    return Evidence(
        on_grid((likelihood * (goes_up == rising)) @ sharp),
        float(FLAT @ on_grid(likelihood @ gradual)),
        float(FLAT @ on_grid((likelihood * (goes_up != rising)) @ sharp)),
        found.best,
        dispersion,
    )


def _closed_in(bins: Bins, dispersion: float) -> _Round:
    """The fit on a grid that has shrunk to where the likelihood is not negligible."""
    bins = bins._replace(entities=bins.entities / dispersion, acting=bins.acting / dispersion)
    limits = np.array([GRID[[0, -1]], _LOG_WIDTHS])
    ranges = limits
    for _ in range(_ROUNDS):
        t = np.linspace(ranges[0, 0], ranges[0, 1], _NODES[0])
        log_s = np.linspace(ranges[1, 0], ranges[1, 1], _NODES[1])
        found = _fitted(bins, t, log_s)
        held = found.log_likelihood > found.log_likelihood.max() - _NEGLIGIBLE
        wanted = np.array([_around(t, held.any(axis=1)), _around(log_s, held.any(axis=0))])
        # A sharp step that lies between two nodes of t looks like a wider one.
        if wanted[1, 0] < np.log(t[1] - t[0]):
            wanted[1, 0] = min(wanted[1, 0], ranges[1, 0])
        wanted[0] += max(_NARROWEST - np.ptp(wanted[0]), 0) * np.array([-0.5, 0.5])
        wanted = np.clip(wanted, limits[:, :1], limits[:, 1:])
        is_inside = (wanted[:, 0] >= ranges[:, 0] - 1e-9) & (wanted[:, 1] <= ranges[:, 1] + 1e-9)
        if is_inside.all() and (np.ptp(wanted, axis=1) > 0.55 * np.ptp(ranges, axis=1)).all():
            break
        ranges = wanted
    return found


def _around(nodes: Floats, held: np.ndarray) -> Floats:
    """From the node before the first that is held, to the one after the last.

    Where an end of the range is held, the range was too narrow, and grows by half.
    """
    first, last = np.flatnonzero(held)[[0, -1]]
    beyond = np.ptp(nodes) / 2
    return np.r_[nodes[0] - beyond, nodes, nodes[-1] + beyond][[first, last + 2]]


def _fitted(bins: Bins, t: Floats, log_s: Floats) -> _Round:
    """Laplace's approximation to the marginal likelihood of each node, by Fisher scoring."""
    coarse = np.arange(-REACH, REACH, _COARSE)
    bins = bins.merged(np.union1d(t, coarse[(coarse < t[0]) | (coarse > t[-1])]))
    nodes_t, nodes_s = (grid.ravel() for grid in np.meshgrid(t, np.exp(log_s), indexing="ij"))
    passed = _passed(bins, nodes_t, nodes_s)
    offset = bins.middle - nodes_t[:, None]
    n = bins.entities
    k = bins.acting
    coefficients = np.zeros((nodes_t.size, 4))
    for column, side in ((0, 1 - passed), (2, passed)):
        coefficients[:, column] = np.log((side @ k + 0.5) / (side @ (n - k) + 0.5))
    log_likelihood = np.full(nodes_t.size, -np.inf)
    moving = np.arange(nodes_t.size)  # the nodes that have not settled, and may matter
    for _ in range(20):
        value, move, gain = _scored(coefficients[moving], passed[moving], offset[moving], n, k)
        log_likelihood[moving] = value
        coefficients[moving] += move / np.maximum(np.abs(move).max(axis=1, keepdims=True), 1)
        may_matter = value + 3 * gain > log_likelihood.max() - 2 * _NEGLIGIBLE
        moving = moving[(gain > 0.005) & may_matter]
        if not moving.size:
            break
    shape = (t.size, log_s.size)
    return _Round(t, log_s, log_likelihood.reshape(shape), coefficients.reshape(*shape, 4))


def _scored(
    coefficients: Floats, passed: Floats, offset: Floats, n: Floats, k: Floats
) -> tuple[Floats, Floats, Floats]:
    """For each node: Laplace's approximation here, the next move, and what that should gain."""
    low, high = _plateaus(coefficients, offset)
    p = np.clip(low + passed * (high - low), 1e-12, 1 - 1e-12)
    by_low = (1 - passed) * low * (1 - low)
    by_high = passed * high * (1 - high)
    slopes = np.stack([by_low, by_low * offset, by_high, by_high * offset], axis=1)
    weighted = slopes / (p * (1 - p))[:, None]
    score = (weighted @ (k - n * p)[..., None])[..., 0] - _PRECISION * coefficients
    information = (weighted * n) @ slopes.swapaxes(1, 2) + np.diag(_PRECISION)
    move = np.linalg.solve(information, score[..., None])[..., 0]
    penalty = coefficients**2 @ _PRECISION + np.linalg.slogdet(information)[1]
    value = np.log(p) @ k + np.log1p(-p) @ (n - k) - penalty / 2
    return value, move, (move * score).sum(axis=1) / 2


def _plateaus(coefficients: Floats, offset: Floats) -> tuple[Floats, Floats]:
    low = expit(coefficients[:, :1] + coefficients[:, 1:2] * offset)
    high = expit(coefficients[:, 2:3] + coefficients[:, 3:] * offset)
    return low, high


def _passed(bins: Bins, t: Floats, s: Floats) -> Floats:
    """The mean of F over each bin, by (node, bin). The integral of Phi is u Phi(u) + phi(u)."""

    def integral(edge: Floats) -> Floats:
        u = (edge - t[:, None]) / s[:, None]
        return s[:, None] * (u * ndtr(u) + np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi))

    return np.clip((integral(bins.upper) - integral(bins.lower)) / (bins.upper - bins.lower), 0, 1)


def _dispersion(bins: Bins, curve: Curve) -> float:
    """Pearson's statistic for each degree of freedom, or 1 if chance explains it at the 1% level.

    Dividing the counts by it widens the interval, as for a quasi-likelihood.
    """
    edges = np.arange(-REACH, REACH, _COARSE)
    wide = bins.merged(edges)
    expected = bins._replace(acting=bins.entities * curve.share(bins)).merged(edges).acting
    # The 1 keeps a single exception from counting for much in a bin where none was expected.
    variance = expected * (1 - expected / wide.entities) + 1
    statistic = np.sum((wide.acting - expected) ** 2 / variance)
    freedom = max(wide.entities.size - 6, 1)
    return float(statistic / freedom) if statistic > chdtri(freedom, 0.01) else 1.0


def carried(posterior: Floats, change: float, repeated: float) -> Floats:
    """The next period's prior on `GRID`, from this period's posterior.

    Practice mostly moves by about 2% a period, sometimes by 10%, and now and then anywhere. When
    the law changes, it is as likely to stay where it was, to move with the law, or to go anywhere.

    Args:
        posterior: Of t, on `GRID`.
        change: The log of the new legal threshold over the old one.
        repeated: The share of the next period's entities that are as they were in this one. Their
            evidence would count twice, so the prior is raised to the power 1 - repeated.
    """
    moved = 0.8 * _blurred(posterior, 0.02) + 0.15 * _blurred(posterior, 0.1) + 0.05 * FLAT
    if change:
        moved = (np.interp(GRID + change, GRID, moved, left=0, right=0) + moved + FLAT) / 3
    prior = moved ** (1 - repeated)
    return prior / prior.sum()


def _blurred(masses: Floats, sd: float) -> Floats:
    offsets = GRID[np.abs(GRID) < 4 * sd]
    kernel = np.exp(-((offsets / sd) ** 2) / 2)
    return np.convolve(masses, kernel / kernel.sum(), "same")


def quantiles(posterior: Floats, bins: Bins) -> Floats:
    """The median of t, and the ends of its 95% interval.

    Nothing shows where entities stand inside a bin, so the interval is one bin wide at least.
    """
    median, lower, upper = np.interp([0.5, 0.025, 0.975], posterior.cumsum() - posterior / 2, GRID)
    widths = (bins.upper - bins.lower)[(bins.lower <= median) & (median <= bins.upper)]
    least = max(widths.max(initial=0) / 2, FINE)
    return np.array([median, min(lower, median - least), max(upper, median + least)])
