"""How many more entities stand just below the threshold than the other bins lead one to expect.

This is the excess mass of Saez (2010) and Kleven and Waseem (2013). The number expected in a
window below z = 0 comes from a Gaussian model of the log density in the bins outside it:

    quadratic in z + lumps + noise + a hole above 0

Lumps are a Gaussian process, and noise is Poisson's plus heaps such as those at round numbers.
The sizes of both are averaged over by marginal likelihood, so rough counts give a wide interval.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, softmax

from rsi_seq.analysis.threshold.binning import Bins
from rsi_seq.core.arrays import Floats

WINDOWS = (0.025, 0.05, 0.1, 0.15, 0.2)  # in z
_USUAL_WINDOW = 0.1  # for the estimate where no window shows an excess
_LOWER_LEVEL = 0.01  # for each window, since the best of several is taken
_LEAST_FALL = 1.645  # standard errors: a one-sided test at 5%
_REACH = 0.7  # of the bins that are used: a factor of two
_WIDEST_BAND = 0.3  # just below the threshold, in which an excess could still show
_FEWEST_BINS = 4  # below a window, to draw the curve from
_FEWEST_ENTITIES = 50  # below the threshold
_NARROWEST = 0.12  # the sd of z
_MOST_BANDS = 80  # that are taken as they are
# The prior, in log density.
_HEAP_SDS = (0.0, 0.015, 0.04, 0.1, 0.25, 0.6)
_LUMP_SDS = (0.0, 0.03, 0.08, 0.2, 0.5)
_LINE_SDS = np.array([10.0, 5.0])  # of the level and the slope
# The sds of the coefficient of z squared, with their log priors. The second is for the rare
# variable whose values nearly all lie within a few tens of percent of each other.
_BENDS = {1.5: 0.0, 30.0: -7.0}
_FALL_SD = 0.2  # of a fall at the threshold that lasts beyond the hole
_LUMP_LENGTH = 0.1  # in z, as is the next
_HOLE_LENGTH = 0.15


class Excess(NamedTuple):
    """The estimate in one period. Numbers of entities are never below 0."""

    entities: float
    lower: float
    upper: float
    window: float  # in z
    middles: Floats  # of the bins that were used
    density: Floats  # that is expected at each of them, without bunching


class _Window(NamedTuple):
    """The number expected in a window is log-normal, given each size of heaps and lumps."""

    width: float
    observed: float
    weights: Floats
    mean: Floats
    sd: Floats
    density: Floats

    def excess(self, level: float) -> float:
        """A quantile of the number observed less the number expected."""

        def surplus(excess: float) -> float:
            expected = max(self.observed - excess, 1e-300)
            return self.weights @ ndtr((self.mean - np.log(expected)) / self.sd) - level

        return 0.0 if surplus(0.0) >= 0 else brentq(surplus, 0.0, self.observed)


def excess_of(bins: Bins, fall: float) -> Excess | None:
    """The excess below z = 0, or None if the bins cannot show one.

    A window that is too narrow misses some who bunch, and one that is too wide adds noise. So the
    window is the one that has the highest lower bound, and the upper bound allows for the next.
    `fall` is that of the density at z = 0, in standard errors. Without one, a hump below the
    threshold may be no more than a lump, and the lower bound is 0.
    """
    bins = _usable(bins)
    below = bins.where(bins.upper <= 0)
    if below.entities.sum() < _FEWEST_ENTITIES or not bins.entities[bins.lower >= 0].any():
        return None
    sizes = _window_sizes(below)
    if not sizes or splits_a_bin(bins):
        return None
    end = below.lower.size
    usual = int(np.argmin([abs(below.lower[-size] + _USUAL_WINDOW) for size in sizes]))
    window = cache(lambda position: _window(bins, slice(end - sizes[position], end)))
    tried = [] if fall < _LEAST_FALL else range(len(sizes))
    bounds = [window(position).excess(_LOWER_LEVEL) for position in tried]
    position = int(np.argmax(bounds)) if any(bounds) else usual
    chosen = window(position)
    wider = window(min(position + 1, len(sizes) - 1))
    lower = max(bounds, default=0.0)
    upper = max(chosen.excess(0.975), wider.excess(0.975))
    return Excess(chosen.excess(0.5), lower, upper, chosen.width, bins.middle, chosen.density)


def is_one_peak(bins: Bins) -> bool:
    """Whether the values form a peak so narrow that it could not be told from bunching."""
    wide = bins.widened(WINDOWS[0])
    if wide.lower.size < 2 or not wide.entities.any():
        return False
    spread = np.sqrt(np.cov(wide.middle, aweights=wide.entities, ddof=0))
    density = wide.entities / wide.exposure
    # Published bands are narrow too, but end where they were cut, and not where the values do.
    return bool(spread < _NARROWEST and density[[0, -1]].max() < density.max() / 5)


def splits_a_bin(bins: Bins) -> bool:
    """Whether the threshold lies inside one of a table's bands."""
    return bool(((bins.lower < 0) & (bins.upper > 0)).any())


def _usable(bins: Bins) -> Bins:
    """Near the threshold, and wide enough for the log of a count to be nearly Gaussian."""
    bins = bins.where(np.abs(bins.middle) < _REACH)
    if bins.lower.size <= _MOST_BANDS and bins.exposure.all() and bins.entities.all():
        return bins
    wide = bins.widened(WINDOWS[0])
    is_sparse = wide.entities.size and np.median(wide.entities) < 5
    return bins.widened(WINDOWS[1]) if is_sparse else wide


def _window_sizes(below: Bins) -> list[int]:
    """How many bins each window takes, if it leaves enough."""
    if below.lower[-1] < -_WIDEST_BAND:
        return []
    sizes = {max(int((below.middle > -window).sum()), 1) for window in WINDOWS}
    return sorted(size for size in sizes if size <= below.lower.size - _FEWEST_BINS)


def _window(bins: Bins, inside: slice) -> _Window:
    """Predict the bins inside from all the others, by Gaussian process regression."""
    z = bins.middle
    outside = np.delete(np.arange(z.size), inside)
    y = np.log((bins.entities + 0.5) / bins.exposure)[outside]
    level = y.mean()
    distance = np.abs(z[:, None] - z) / _LUMP_LENGTH
    nearness = np.exp(-distance)
    sizes = np.array(list(product(_HEAP_SDS, _LUMP_SDS, _BENDS)))
    heap_sd, lump_sd, bend_sd = sizes.T[..., None, None]
    line = z[:, None] ** np.arange(2) * _LINE_SDS
    smooth = line @ line.T + bend_sd**2 * np.outer(z, z) ** 2 + lump_sd**2 * nearness
    hole = (z > 0) * np.exp(-((z / _HOLE_LENGTH) ** 2) / 2)
    # The hole is smooth (Matérn 3/2), so that its bins too show how rough the counts are.
    above = np.outer(hole, hole) * (1 + distance) * nearness + _FALL_SD**2 * np.outer(z > 0, z > 0)
    # A count's variance comes from its neighbours. Its own would give high counts more weight.
    neighbours = nearness[:, outside]
    typical = (neighbours @ (bins.entities[outside] + 0.5)) / (neighbours @ bins.exposure[outside])
    noise = np.diag(1 / (typical * bins.exposure)) + heap_sd**2 * np.eye(z.size)
    covariance = smooth + above + noise

    known = covariance[:, outside][:, :, outside]
    across = covariance[:, outside, inside]
    centred = np.broadcast_to((y - level)[:, None], (len(known), y.size, 1))
    solved = np.linalg.solve(known, np.concatenate([centred, across], axis=2))
    alpha = solved[..., 0]
    log_prior = np.array([_BENDS[sd] for sd in sizes[:, 2]])
    weights = softmax(log_prior - (alpha @ (y - level) + np.linalg.slogdet(known)[1]) / 2)
    curve = level + np.einsum("mij,mj->mi", smooth[:, :, outside], alpha)
    doubt = covariance[:, inside, inside] - across.swapaxes(1, 2) @ solved[..., 1:]

    # A sum of log-normals, as the log-normal of the same mean and variance (Fenton, 1960).
    means = bins.exposure[inside] * np.exp(curve[:, inside] + np.diagonal(doubt, 0, 1, 2) / 2)
    total = means.sum(axis=1)
    variance = np.log1p(np.einsum("mi,mij,mj->m", means, np.expm1(doubt), means) / total**2)
    return _Window(
        -bins.lower[inside.start],
        (bins.entities[inside] + 0.5).sum(),
        weights,
        np.log(total) - variance / 2,
        np.sqrt(variance),
        np.exp(weights @ curve),
    )
