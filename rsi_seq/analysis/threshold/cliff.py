"""Where the number of entities falls most abruptly, wherever the law puts its threshold.

At each edge between bins, a line is fitted to each side and the two are compared there, as in
McCrary's (2008) test. The lines are fitted to the square root of the density, whose variance
under Poisson's law does not depend on the density.
"""

from typing import NamedTuple

import numpy as np

from rsi_seq.analysis.threshold.binning import Bins
from rsi_seq.core.arrays import Floats

_WIDTHS = (0.01, 0.02, 0.025, 0.05)  # of a bin: the first that holds enough entities is used
_ENOUGH = 5  # entities in the median bin
_SIDE = 0.25  # in z, over which each line is fitted
_FEWEST_BINS = 3  # on each side
_FEWEST_EDGES = 20  # away from the clearest fall, to show how large the others are
_ANYWHERE = 4.5  # standard errors of a fall, since the greatest of a hundred is taken
_AT_THE_LAW = 2.5  # the same at the legal threshold, which is one edge known beforehand
_CLEARER = 1.0  # by which another edge must beat that one
_SMOOTHER = 4.0  # in squared standard errors, by which a curve must beat the two lines


class Cliff(NamedTuple):
    place: float  # the z of the clearest fall, or NaN if none is beyond chance
    at_the_law: float  # the fall at the legal threshold, in standard errors; NaN if none is known


def cliff_of(bins: Bins) -> Cliff:
    """Compare the two sides of every edge."""
    for width in _WIDTHS:
        wide = bins.widened(width)
        near = wide.entities[np.abs(wide.middle) < 2 * _SIDE]
        if near.size and np.median(near) >= _ENOUGH:
            break
    starts = np.arange(_FEWEST_BINS, wide.lower.size - _FEWEST_BINS + 1)
    if not starts.size:
        return Cliff(np.nan, np.nan)
    # Among whole numbers, there may be a gap between the bins on either side of the threshold.
    at_law = (wide.upper[starts - 1] <= 0) & (wide.lower[starts] >= 0)
    edges = np.where(at_law, 0.0, wide.lower[starts])
    falls = _falls(wide, starts, edges)
    legal = float(falls[at_law][0]) if at_law.any() else np.nan
    # Lumpy values fall and rise everywhere, and a cliff must stand out from that.
    elsewhere = falls[np.abs(edges - edges[falls.argmax()]) > _SIDE]
    usual = max(np.sqrt(np.mean(elsewhere**2)), 1) if elsewhere.size >= _FEWEST_EDGES else 1
    if falls.max() > np.fmax(_ANYWHERE * usual, legal + _CLEARER):
        return Cliff(float(edges[falls.argmax()]), legal)
    return Cliff(0.0 if legal > _AT_THE_LAW * usual else np.nan, legal)


def _falls(bins: Bins, starts: np.ndarray, edges: Floats) -> Floats:
    """The fall at each edge over its standard error. `starts` are the first bins above them."""
    root = np.sqrt((bins.entities + 3 / 8) / bins.exposure)
    precision = 4 * bins.exposure
    distance = bins.middle - edges[:, None]
    rank = np.arange(root.size) - starts[:, None]
    is_near = (np.abs(distance) < _SIDE) | (np.abs(rank + 0.5) < _FEWEST_BINS)
    before, after = (
        _line(distance, root, precision * (is_near & side)) for side in (rank < 0, rank >= 0)
    )
    dispersion = np.maximum((before[2] + after[2]) / (is_near.sum(axis=1) - 4), 1)
    falls = (before[0] - after[0]) / np.sqrt(dispersion * (before[1] + after[1]))
    # Two lines also break at a sharp bend. A cubic has as many terms, and fits a bend better.
    is_bend = _cubic(distance, root, precision * is_near) < before[2] + after[2] - _SMOOTHER
    return np.where(is_bend, 0.0, falls)


def _cubic(x: Floats, y: Floats, weights: Floats) -> Floats:
    """The weighted sum of squares around a cubic, for each row."""
    scale = np.sqrt(weights)
    basis = np.linalg.qr(scale[..., None] * x[..., None] ** np.arange(4))[0]
    explained = np.einsum("rbk,rb->rk", basis, scale * y)
    return weights @ y**2 - (explained**2).sum(axis=1)


def _line(x: Floats, y: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Weighted least squares for each row: the intercept, its variance, and the sum of squares."""
    total = weights.sum(axis=1)
    mean_x = (weights * x).sum(axis=1) / total
    mean_y = weights @ y / total
    dx = x - mean_x[:, None]
    dy = y - mean_y[:, None]
    spread = (weights * dx**2).sum(axis=1)
    slope = (weights * dx * dy).sum(axis=1) / spread
    squares = (weights * (dy - slope[:, None] * dx) ** 2).sum(axis=1)
    return mean_y - slope * mean_x, 1 / total + mean_x**2 / spread, squares
