"""Last known values. Every array has the period as its first axis."""

import math

import numpy as np

from rsi_seq.core.arrays import Bools, Floats


def last_position(known: Bools) -> np.ndarray:
    """For each period, the position of the latest one up to it that is `known`, or else -1."""
    numbers = np.arange(1, len(known) + 1, dtype=np.int32).reshape(-1, *[1] * (known.ndim - 1))
    latest = np.multiply(known, numbers, order="C")
    # A loop over periods is several times faster than an accumulation along the first axis.
    for t in range(1, len(latest)):
        np.maximum(latest[t, ...], latest[t - 1], out=latest[t, ...])
    latest -= 1
    return latest


def at_positions(values: np.ndarray, positions: np.ndarray, otherwise: float) -> np.ndarray:
    """The values in the periods that `last_position` gave, and `otherwise` where it gave -1."""
    size = math.prod(values.shape[1:])
    padded = np.empty((len(values) + 1, *values.shape[1:]), np.result_type(values, otherwise))
    padded[:-1] = values
    padded[-1] = otherwise
    return padded.take(positions * np.intp(size) + np.arange(size).reshape(values.shape[1:]))


def forward_filled(values: Floats, known: Bools | None = None) -> Floats:
    """For each period, the latest value that is known by then, or else NaN.

    A value of NaN is never known.
    """
    return at_positions(values, _latest(values, known), np.nan).astype(np.float64, copy=False)


def last_known(values: Floats, known: Bools | None = None) -> Floats:
    """The last period of `forward_filled`, and NaN if there is no period."""
    latest = _latest(values, known)[-1] if len(values) else np.full(values.shape[1:], -1)
    return np.asarray(at_positions(values, latest, np.nan), np.float64)


def _latest(values: Floats, known: Bools | None) -> np.ndarray:
    return last_position(~np.isnan(values) if known is None else known & ~np.isnan(values))
