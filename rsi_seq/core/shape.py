"""The shape of an entity's forecast errors: from standard normal deviates to errors, and back."""

from functools import cache

import numpy as np
from scipy.special import ndtr, stdtrit

from rsi_seq.core.arrays import Floats

_REACH, _STEPS = 8.0, 96


def student_values(deviates: Floats, dof: Floats) -> Floats:
    """The Student-t values that have the probabilities of these normal deviates. dof exceeds 2."""
    if not np.isfinite(dof).any():
        return deviates
    table, dof = _wallace_ratios(), np.fmin(dof, 1e12)
    down, across = 2 * _STEPS / dof, np.fmin(np.abs(deviates), _REACH) * (_STEPS / _REACH)
    row, column = down.astype(np.intp), across.astype(np.intp)
    place, across = row * table.shape[1] + column, across - column
    upper, lower = (
        (1 - across) * table.take(at) + across * table.take(at + 1)
        for at in (place, place + table.shape[1])
    )
    w = deviates * (upper + (down - row) * (lower - upper))
    return np.copysign(np.sqrt(dof * np.expm1(w**2 / dof)), w)


@cache
def _wallace_ratios() -> Floats:
    """Wallace's w over the normal deviate, by (1 / dof, deviate). It is smooth, and near 1."""
    dof = 2 * _STEPS / np.arange(1, _STEPS + 2)[:, None]
    deviate = np.maximum(np.arange(_STEPS + 2) * _REACH / _STEPS, 1e-3)
    w = np.sqrt(dof * np.log1p(stdtrit(dof, ndtr(-deviate)) ** 2 / dof))
    return np.vstack([np.ones_like(deviate), w / deviate])
