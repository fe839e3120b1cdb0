"""Where the number of entities falls most abruptly, wherever the law puts its threshold.

At each edge between bins, a line is fitted to each side and the two are compared there, as in
McCrary's (2008) test. The lines are fitted to the square root of the density, whose variance
under Poisson's law does not depend on the density.
"""

import numpy as np

from rsi_seq.analysis.threshold.binning import Bins
from rsi_seq.core.arrays import Floats

_WIDTHS = (0.01, 0.02, 0.025, 0.05)  # of a bin: the first that holds enough entities is used
_ENOUGH = 5  # entities in the median bin
_SIDE = 0.25  # in z, over which each line is fitted
_FEWEST_BINS = 3  # on each side
_ANYWHERE = 4.5  # standard errors of a fall, since the greatest of a hundred is taken
_AT_THE_LAW = 2.5  # the same at the legal threshold, which is one edge known beforehand
_CLEARER = 1.0  # by which another edge must beat that one


def cliff_of(bins: Bins) -> float:
    """The z of the edge that has the clearest fall, or NaN if no fall is beyond chance."""
    for width in _WIDTHS:
        wide = bins.widened(width)
        near = wide.entities[np.abs(wide.middle) < 2 * _SIDE]
        if near.size and np.median(near) >= _ENOUGH:
            break
    starts = np.arange(_FEWEST_BINS, wide.lower.size - _FEWEST_BINS + 1)
    if not starts.size:
        return np.nan
    # Among whole numbers, there may be a gap between the bins on either side of the threshold.
    at_law = (wide.upper[starts - 1] <= 0) & (wide.lower[starts] >= 0)
    edges = np.where(at_law, 0.0, wide.lower[starts])
    falls = _falls(wide, starts, edges)
    legal = falls[at_law].max(initial=-np.inf)
    if falls.max() > max(_ANYWHERE, legal + _CLEARER):
        return float(edges[falls.argmax()])
    return 0.0 if legal > _AT_THE_LAW else np.nan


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
    return (before[0] - after[0]) / np.sqrt(dispersion * (before[1] + after[1]))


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
