"""Last known values. Every array has the period as its first axis."""

import numpy as np

from rsi_seq.core.arrays import Bools, Floats


def last_position(known: Bools) -> np.ndarray:
    """For each period, the position of the latest one up to it that is `known`, or else -1."""
    positions = np.empty(known.shape, np.int32)
    latest = np.full(known.shape[1:], -1, np.int32)
    # A loop over periods is several times faster than an accumulation along the first axis.
    for t, row in enumerate(known):
        np.copyto(latest, t, where=row)
        positions[t] = latest
    return positions


def forward_filled(values: Floats, known: Bools | None = None) -> Floats:
    """For each period, the latest value that is known by then, or else NaN.

    By default a value is known unless it is NaN.
    """
    filled = np.array(values if known is None else np.where(known, values, np.nan), np.float64)
    for t in range(1, len(filled)):
        np.copyto(filled[t, ...], filled[t - 1], where=np.isnan(filled[t]))
    return filled


def last_known(values: Floats, known: Bools | None = None) -> Floats:
    """The last period of `forward_filled`, without the memory that the others take."""
    latest = np.full(values.shape[1:], np.nan)
    for t, row in enumerate(values):
        usable = ~np.isnan(row) if known is None else known[t] & ~np.isnan(row)
        np.copyto(latest, row, where=usable)
    return latest
