"""The shape of entities' standardised forecast errors: Student's, or the one their past shows.

Real errors are skewed, and differently so near the ends of a ratio than in its middle. So the
learnt shape is a set of quantiles for each band of predicted levels, and one for newcomers.
"""

import json
from functools import cache, lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from rsi_seq.core import student
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.core.entities import COUNT, MEAN, VAR, GaussianFilter, Level
from rsi_seq.core.filtering import run_filter
from rsi_seq.core.likelihood import Sample

WINDOW = 24  # the most periods that a shape is learnt from
MOST_CELLS = 120_000  # and the most cells
FEWEST = 30  # errors, below which the shape stays Student's
BAND = 100  # the fewest errors in a band
MOST_BANDS = 8
STUDENT_WEIGHT = 100  # what Student's shape is worth, in errors
# Errors are larger in some periods than in others, by about 20%, which one period cannot show.
BETWEEN_PERIODS = 4 * 0.2**2

_KNOTS = np.linspace(-8, 8, 65)  # normal deviates, at which a shape is tabulated
_LEARNT = np.abs(_KNOTS) <= 3  # beyond them there are too few errors, and tails are Student's
_PLACES = 128  # levels at which the bands are interpolated
_FURTHEST = 8.0
_STEPS = 96


class Errors(Protocol):
    """One distribution for each entity. Arrays are by (..., entity)."""

    def quantiles(self, probabilities: Floats) -> Floats:
        """By (probability, entity)."""

    def deviates(self, errors: Floats) -> Floats:
        """The standard normal values that have the same probabilities."""

    def values(self, deviates: Floats) -> Floats:
        """The inverse of `deviates`."""


class StudentErrors(NamedTuple):
    """Student's t, with each entity's own degrees of freedom."""

    dof: Floats

    def quantiles(self, probabilities: Floats) -> Floats:
        return student.quantiles(probabilities, self.dof)

    def deviates(self, errors: Floats) -> Floats:
        return student.normal_deviates(errors, self.dof)

    def values(self, deviates: Floats) -> Floats:
        return _student_values(deviates, self.dof)


class LearntErrors(NamedTuple):
    """Each entity's row of a table, blended with a normal for the doubt about the level."""

    table: Floats  # by (row, knot)
    row: np.ndarray
    normal: Floats  # the normal's share of the variance
    own: Floats  # what multiplies the row

    @classmethod
    def of(
        cls, shape: str, place: Floats, new: Bools, dof: Floats, normal: Floats
    ) -> "LearntErrors":
        """For entities whose predicted levels, in the units of `fit_shape`, are `place`."""
        table, low, high = _tabulated(shape)
        along = np.fmin(np.fmax((place - low) / (high - low), 0.0), 1.0)
        row = (along * (_PLACES - 1) + 0.5).astype(np.intp)
        return cls(
            table, np.where(new, _PLACES, row), normal, (1 - normal) * _width_over_normal(dof)
        )

    def quantiles(self, probabilities: Floats) -> Floats:
        deviates = ndtri(probabilities)[:, None]
        knot, beyond = _between_knots(deviates)
        by_row = (1 - beyond) * self.table.T[knot[:, 0]] + beyond * self.table.T[knot[:, 0] + 1]
        return self.normal * deviates + self.own * by_row.take(self.row, axis=1)

    def deviates(self, errors: Floats) -> Floats:
        """By bisection over the knots, then linear interpolation between two."""
        knot = np.zeros(np.shape(errors), np.intp)
        for step in (32, 16, 8, 4, 2, 1):
            knot += np.where(self._at(knot + step) <= errors, step, 0)
        low = self._at(knot)
        high = self._at(knot + 1)
        return _KNOTS[knot] + (errors - low) / (high - low) * (_KNOTS[1] - _KNOTS[0])

    def values(self, deviates: Floats) -> Floats:
        knot, beyond = _between_knots(deviates)
        place = self.row * len(_KNOTS) + knot
        low = self.table.take(place)
        learnt = low + beyond * (self.table.ravel()[1:].take(place) - low)
        return self.normal * deviates + self.own * learnt

    def _at(self, knot: np.ndarray) -> Floats:
        """Each entity's error at a knot: the blend of the normal's and its own row's."""
        learnt = self.table.take(self.row * len(_KNOTS) + knot)
        return self.normal * _KNOTS.take(knot) + self.own * learnt


def fit_shape(sample: Sample, model: GaussianFilter, mu: float, variance: float, sign: int) -> str:
    """The shape of the filter's errors as JSON, or "" if there are too few.

    Levels are measured from `mu`, in sds of data that have this `variance`. `sign` is -1 where a
    lower signal is better.
    """
    periods = np.flatnonzero(sample.counts)[-WINDOW:]
    first = periods[0]
    every = 1 + int(sample.due[first:].sum()) // MOST_CELLS
    error, level, count = _errors(sample.thinned(every), model, first)
    old = count > 0
    if np.count_nonzero(old) < FEWEST:
        return ""
    error *= np.sqrt(1 + BETWEEN_PERIODS / max(len(periods) - 1, 1))
    # Rounding puts equal records in the same band whatever order they were summed in.
    place = np.round((level[old] - mu) / np.sqrt(variance), 6)
    dof = model.nu + np.median(count[old])
    bands = np.clip(len(place) // BAND, 1, MOST_BANDS)
    # A level on the edge between two bands joins the worse one, whichever way the rule is written.
    edges = np.quantile(sign * place, np.arange(1, bands) / bands)
    band = sign * np.searchsorted(edges, sign * place)
    members = [band == k for k in np.unique(band)]
    found = {
        "levels": [place[member].mean() for member in members],
        "errors": [_quantiles(error[old][member], dof) for member in members],
        "newcomers": _quantiles(error[~old], model.nu),
        "dof": [dof, model.nu],
    }
    return json.dumps({key: (np.round(x, 3) + 0.0).tolist() for key, x in found.items()})  # type: ignore[call-overload]


def _errors(sample: Sample, model: GaussianFilter, first: int) -> Floats:
    """By (3, signal) from period `first` on: the standardised error, prediction and count.

    The level is taken from the period's own signals, since its doubt is added when forecasting.
    """
    found = [np.empty((3, 0))]

    def level_of(t: int, state: Floats) -> Level:
        seen = np.flatnonzero(~np.isnan(sample.y[t]))
        if not seen.size:
            return Level(0.0, 0.0)
        y = sample.y[t, seen]
        own = state[:, seen]
        var = own[VAR] + model.noise2
        level = np.average(y - own[MEAN], weights=1 / var)
        if seen.size > 1 and t >= first:
            left = np.maximum(var - 1 / (1 / var).sum(), 1e-6 * var)  # each signal moved that level
            error = (y - level - own[MEAN]) / np.sqrt(model.scale(own) * left)
            error /= _width_over_normal(model.dof(own))
            found.append(np.array([error, level + own[MEAN], own[COUNT]]))
        return Level(level, 0.0)

    for _ in run_filter(model, sample.periods(), level_of):
        pass
    return np.concatenate(found, axis=1)


def _width_over_normal(dof: Any) -> Any:
    """About how much wider Student's 90% interval is than the normal's: most for a short record."""
    return 1 / (1 - 0.9 / dof)


def _quantiles(errors: Floats, dof: float) -> Floats:
    """At the learnt knots, shrunk toward Student's: the more so, the fewer errors lie beyond."""
    p = ndtr(_KNOTS[_LEARNT])
    expected = stdtrit(dof, p) / _width_over_normal(dof)
    if not errors.size:
        return expected
    n = errors.size * np.minimum(20 * np.minimum(p, 1 - p), 1.0)
    blend = (n * np.quantile(errors, p) + STUDENT_WEIGHT * expected) / (n + STUDENT_WEIGHT)
    return np.sort(blend)


@lru_cache(maxsize=256)
def _tabulated(shape: str) -> tuple[Floats, float, float]:
    """Errors by (row, knot), newcomers' last; and the lowest and the highest level."""
    stored = json.loads(shape)
    low = stored["levels"][0]
    high = max(stored["levels"][-1], low + 1e-3)
    places = np.linspace(low, high, _PLACES)
    rows = np.transpose(
        [np.interp(places, stored["levels"], x) for x in np.transpose(stored["errors"])]
    )
    tails = -np.sign(_KNOTS) * stdtrit(np.array(stored["dof"])[:, None], ndtr(-np.abs(_KNOTS)))
    tails = np.repeat(tails, [_PLACES, 1], axis=0)
    nearest = np.clip(np.arange(len(_KNOTS)), *np.flatnonzero(_LEARNT)[[0, -1]])
    learnt = np.vstack([rows, stored["newcomers"]])[:, nearest - nearest[0]]
    # The last term keeps every row increasing where many errors were equal.
    return np.ascontiguousarray(learnt + tails - tails[:, nearest] + 1e-3 * _KNOTS), low, high


def _between_knots(deviates: Floats) -> tuple[np.ndarray, Floats]:
    """The knot below each deviate, and the share of the way to the next."""
    position = (deviates - _KNOTS[0]) / (_KNOTS[1] - _KNOTS[0])
    knot = np.fmin(np.fmax(position, 0), len(_KNOTS) - 2).astype(np.intp)
    return knot, position - knot


def _student_values(deviates: Floats, dof: Floats) -> Floats:
    """The Student-t values that have the probabilities of these normal deviates. dof exceeds 2."""
    if not np.isfinite(dof).any():
        return deviates
    table = _wallace_ratios()
    dof = np.fmin(dof, 1e12)
    down = 2 * _STEPS / dof
    across = np.fmin(np.abs(deviates), _FURTHEST) * (_STEPS / _FURTHEST)
    row = down.astype(np.intp)
    column = across.astype(np.intp)
    place = row * table.shape[1] + column
    across = across - column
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
    deviate = np.maximum(np.arange(_STEPS + 2) * _FURTHEST / _STEPS, 1e-3)
    w = np.sqrt(dof * np.log1p(stdtrit(dof, ndtr(-deviate)) ** 2 / dof))
    return np.vstack([np.ones_like(deviate), w / deviate])
