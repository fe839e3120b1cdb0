"""Student-t functions for millions of cells, each with its own degrees of freedom.

These read tables of scipy's values that are smooth in 1 / dof. They are within 1e-5 of scipy's, and
exact for the Gaussian (dof = inf). dof must exceed 2.

scipy's own take 370 ns a cell for a probability and 580 for a quantile, against 45 and 15 here.
"""

from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from rsi_seq.core.arrays import Floats

_FURTHEST = 9.0
_COLUMNS = 256
_ROWS = 64
_CACHED = 8192  # cells at a time, so that temporary arrays stay in the processor's cache


def cdf(x: Floats, dof: Floats) -> Floats:
    """P(T < x) for Student's T of scale 1."""
    return ndtr(normal_deviates(x, dof))


def normal_deviates(x: Floats, dof: Floats) -> Floats:
    """The standard normal values that have the same probabilities."""
    if not np.isfinite(dof).any():
        return x
    deviates = np.empty(x.size)
    values = x.ravel()
    freedom = dof.astype(np.float64).ravel()
    for start in range(0, x.size, _CACHED):
        part = slice(start, start + _CACHED)
        deviates[part] = _looked_up(values[part], freedom[part])
    return deviates.reshape(x.shape)


def quantiles(probabilities: Floats, dof: Floats) -> Floats:
    """By (probability, cell)."""
    table = _quantile_table(tuple(probabilities))
    if np.isinf(dof).all():
        return table[:, :1]
    position = 2 * (table.shape[1] - 2) / dof
    row = position.astype(np.intp)
    return table.take(row, axis=1) + (position - row) * np.diff(table).take(row, axis=1)


def scale(sd: Floats, dof: Floats) -> Floats:
    """The scale of the Student-t that has this standard deviation."""
    return sd * np.sqrt(1 - 2 / dof.astype(np.float64))


@cache
def _quantile_table(probabilities: tuple[float, ...]) -> Floats:
    """Student's quantiles by (probability, 1 / dof), the normal's first."""
    p = np.array(probabilities)[:, None]
    return np.hstack([ndtri(p), stdtrit(2 * 2048 / np.arange(1, 2050), p)])


@cache
def _corrections() -> Floats:
    """The true normal deviate over Wallace's approximation w, by (1 / dof, w).

    For a Student value x, w² = dof log(1 + x² / dof).
    """
    dof = 2 * _ROWS / np.arange(1, _ROWS + 2)[:, None]
    w = np.maximum(np.arange(_COLUMNS + 2) * _FURTHEST / _COLUMNS, 1e-4)
    x = np.sqrt(dof * np.expm1(w**2 / dof))
    return np.vstack([np.ones_like(w), -ndtri(stdtr(dof, -x)) / w])


def _looked_up(x: Floats, dof: Floats) -> Floats:
    """`normal_deviates` of flat arrays, by interpolating between four cells of the table."""
    with np.errstate(all="ignore"):
        w = np.sqrt(dof * np.log1p(x * x / dof))
        # fmin also turns NaN into a place in the table.
        down = np.fmin(2 * _ROWS / dof, _ROWS)
        across = np.fmin(w, _FURTHEST) * (_COLUMNS / _FURTHEST)
    row = down.astype(np.intp)
    column = across.astype(np.intp)
    table = _corrections()
    at = row * table.shape[1] + column
    a = down - row
    b = across - column
    upper, lower = (
        (1 - b) * table.take(corner) + b * table.take(corner + 1)
        for corner in (at, at + table.shape[1])
    )
    return np.where(dof < np.inf, np.copysign(w * ((1 - a) * upper + a * lower), x), x)
