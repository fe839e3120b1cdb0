"""Counts of entities by z = log(value / threshold), which is all that the estimates need.

Counts of separate blocks of entities add up, so no step after this one depends on their number.
"""

from typing import NamedTuple

import numpy as np

from rsi_seq.core.arrays import Floats

REACH = 1.2  # the greatest |z| that is counted: a factor of 3.3
FINE = 0.001  # the width of a bin, before any are merged
_HALF = round(REACH / FINE)
_EDGES: Floats = FINE * np.arange(-_HALF, _HALF + 1.0)
_MOST_UNITS = 20_000  # in a threshold, past which rounded values are as good as continuous


class Bins(NamedTuple):
    """Intervals of z in rising order. One that has z = 0 inside it comes from a table's bands."""

    lower: Floats
    upper: Floats
    # The width that values can fall in. Among whole numbers, a bin that holds none has 0.
    exposure: Floats
    entities: Floats
    acting: Floats  # those of them who act as liable

    @property
    def middle(self) -> Floats:
        return (self.lower + self.upper) / 2

    def where(self, chosen: np.ndarray) -> "Bins":
        return Bins(*(column[chosen] for column in self))

    def merged(self, edges: Floats) -> "Bins":
        """With those joined whose middles lie between the same two edges."""
        if not self.lower.size:
            return self
        groups = np.searchsorted(edges, self.middle)
        starts = np.flatnonzero(np.diff(groups, prepend=-1))
        sums = (np.add.reduceat(column, starts) for column in self[2:])
        return Bins(self.lower[starts], np.maximum.reduceat(self.upper, starts), *sums)

    def widened(self, width: float) -> "Bins":
        """Merged to about this width, with an edge at the threshold, and each with exposure."""
        count = np.ceil(REACH / width)
        wide = self.merged(width * np.arange(-count, count + 1))
        return wide.where(wide.exposure > 0)


def positions(ratio: Floats, equal_is_below: bool) -> np.ndarray:
    """The fine bin of each value over its threshold. It is -1 for one unknown or out of reach."""
    with np.errstate(all="ignore"):
        steps = np.log(ratio) / FINE
    steps = np.ceil(steps) - 1 if equal_is_below else np.floor(steps)
    return np.where(np.abs(steps + 0.5) < _HALF, steps + _HALF, -1).astype(np.intp)


def counted(position: np.ndarray, weights: Floats | None = None) -> Floats:
    """How many stand in each fine bin."""
    return np.bincount(position + 1, weights, 2 * _HALF + 1)[1:].astype(float)


def unit_of(values: Floats, legal: float) -> float:
    """The greatest power of ten that divides every value, or 0 if it is too small to matter."""
    unit = 10.0 ** np.floor(np.log10(legal))
    while unit * _MOST_UNITS >= legal:
        # Most columns fail on their first values, which saves a pass over the rest.
        if _are_whole(values[:50] / unit) and _are_whole(values / unit):
            return unit
        unit /= 10
    return 0.0


def _are_whole(values: Floats) -> bool:
    return bool((np.abs(values - np.rint(values)) < 1e-6).all())


def fine_bins(
    entities: Floats, acting: Floats, legal: float, unit: float, equal_is_below: bool
) -> Bins:
    """The fine bins from the first to the last that holds anyone.

    A table may stop short of `REACH`, and the bins beyond its ends are unknown and not empty.
    """
    exposure = np.full(2 * _HALF, FINE)
    if unit:
        multiples = np.arange(1, np.exp(REACH) * legal / unit + 1)
        # Rounding makes 3 x 0.1 the 0.3 that a table holds.
        ratio = np.round(multiples * unit, 12) / legal
        exposure = counted(positions(ratio, equal_is_below), 1 / multiples)
    held = entities > 0
    inside = np.logical_or.accumulate(held) & np.logical_or.accumulate(held[::-1])[::-1]
    return Bins(_EDGES[:-1], _EDGES[1:], exposure, entities, acting).where(inside)


def band_bins(edges: Floats, entities: Floats, acting: Floats, legal: float) -> Bins:
    """A bin for each band that is within reach. `edges` are the lower ones, in rising order.

    A band ends where the next begins, so the last one is open and is left out.
    """
    with np.errstate(all="ignore"):
        z = np.log(edges / legal)
    # A band "85,001 to 86,000" starts at a threshold of 85,000.
    nearest = np.argmin(np.abs(edges - legal))
    if abs(z[nearest]) < FINE:
        z[nearest] = 0.0
    with np.errstate(invalid="ignore"):
        bins = Bins(z[:-1], z[1:], np.diff(z), entities[:-1], acting[:-1])
    return bins.where((bins.lower >= -REACH) & (bins.upper <= REACH))
