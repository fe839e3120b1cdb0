"""Exact quantiles of more values than fit in memory, from two passes over blocks of entities.

The first pass counts the values in narrow bins. The second fetches those of the few bins in which
the quantiles lie.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from rsi_seq.core.arrays import Floats
from rsi_seq.tracking.engine.blockwise import summarise_entities

Values = Callable[[xr.Dataset], Sequence[Floats]]  # a block's values of each series, with no NaN
_BITS = 7  # of a value that its bin keeps, so that a bin is about 1% wide at any scale


class _Tally(NamedTuple):
    """Distinct values in order, and how often each occurs."""

    values: Floats
    counts: np.ndarray

    def at(self, ranks: np.ndarray) -> Floats:
        """The values that have these ranks, counted from 0."""
        return self.values[np.searchsorted(self.counts.cumsum(), ranks, side="right")]


def exact_quantiles(values: Values, cells: xr.Dataset, levels: Floats) -> Floats:
    """By (series, level), as `numpy.quantile` gives them. An empty series has NaN."""
    bins = _tallies(partial(_binned, values), cells)
    places = [levels * (tally.counts.sum() - 1) for tally in bins]
    ranks = [np.array([np.floor(place), np.ceil(place)]) for place in places]
    chosen = [b.at(own) if b.counts.size else b.values for b, own in zip(bins, ranks, strict=True)]
    fetched = _tallies(partial(_within, values, chosen), cells)
    found = np.full((len(bins), len(levels)), np.nan)
    for k, tally in enumerate(bins):
        if tally.counts.size:
            others = ~np.isin(tally.values, chosen[k])
            rest = _Tally(tally.values[others], tally.counts[others])
            low, high = _merged([rest, fetched[k]]).at(ranks[k])
            found[k] = low + (high - low) * (places[k] % 1)
    return found


def _tallies(work: Callable[[xr.Dataset], list[_Tally]], cells: xr.Dataset) -> list[_Tally]:
    return [_merged(parts) for parts in zip(*summarise_entities(work, cells), strict=True)]


def _merged(parts: Sequence[_Tally]) -> _Tally:
    values, counts = map(np.concatenate, zip(*parts, strict=True))
    distinct, where = np.unique(values, return_inverse=True)
    return _Tally(distinct, np.bincount(where, counts, len(distinct)))


def _bin(values: Floats) -> Floats:
    """The lower edge of each value's bin."""
    fraction, power = np.frexp(values)
    return np.ldexp(np.floor(fraction * 2**_BITS), power - _BITS)


def _binned(values: Values, block: xr.Dataset) -> list[_Tally]:
    return [_Tally(*np.unique(_bin(own), return_counts=True)) for own in values(block)]


def _within(values: Values, chosen: list[Floats], block: xr.Dataset) -> list[_Tally]:
    return [
        _Tally(*np.unique(own[np.isin(_bin(own), bins)], return_counts=True))
        for own, bins in zip(values(block), chosen, strict=True)
    ]
