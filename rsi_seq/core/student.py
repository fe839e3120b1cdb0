"""Student-t functions for millions of cells, each with its own degrees of freedom.

scipy's take about a microsecond a cell. These read tables that are smooth in 1 / dof, are within
1e-5 of scipy's, and are exact for the Gaussian (dof = inf). dof must exceed 2.
"""

import math
from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from rsi_seq.core.arrays import Floats, kernel

_REACH, _COLUMNS, _ROWS = 9.0, 256, 64


def cdf(x: Floats, dof: Floats) -> Floats:
    return ndtr(normal_deviates(x, dof))


def normal_deviates(x: Floats, dof: Floats) -> Floats:
    """The standard normal values that have the same probabilities."""
    if not np.isfinite(dof).any():
        return x
    deviates = np.empty(x.size)
    _normal_deviates(x.ravel(), dof.astype(np.float64).ravel(), _corrections(), deviates)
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
    p = np.array(probabilities)[:, None]
    return np.hstack([ndtri(p), stdtrit(2 * 2048 / np.arange(1, 2050), p)])


@cache
def _corrections() -> Floats:
    """The true normal deviate over Wallace's w, by (1 / dof, w)."""
    dof = 2 * _ROWS / np.arange(1, _ROWS + 2)[:, None]
    w = np.maximum(np.arange(_COLUMNS + 2) * _REACH / _COLUMNS, 1e-4)
    x = np.sqrt(dof * np.expm1(w**2 / dof))
    return np.vstack([np.ones_like(w), -ndtri(stdtr(dof, -x)) / w])


@kernel
def _normal_deviates(x: Floats, dof: Floats, table: Floats, out: Floats) -> None:
    for j in range(len(x)):
        if not (abs(x[j]) < np.inf and 2 <= dof[j] < np.inf):
            out[j] = x[j]
            continue
        w = math.sqrt(dof[j] * math.log1p(x[j] ** 2 / dof[j]))
        down, across = 2 * _ROWS / dof[j], min(w, _REACH) * _COLUMNS / _REACH
        row, column = int(down), int(across)
        a, b = down - row, across - column
        upper = (1 - b) * table[row, column] + b * table[row, column + 1]
        lower = (1 - b) * table[row + 1, column] + b * table[row + 1, column + 1]
        out[j] = math.copysign(w * ((1 - a) * upper + a * lower), x[j])
