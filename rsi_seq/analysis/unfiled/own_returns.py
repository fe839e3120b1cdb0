"""The amount on a missing return, from the other returns of the same entity.

An amount is the period's common level, times the entity's size, times noise. The level holds the
season and inflation. The size drifts as a random walk, so the nearest returns count most. The
estimate is linear in the amounts, nil returns included, and so its sums are not biased low as
those of a model of logarithms would be. Arrays are by (period, entity).
"""

from typing import NamedTuple, Self

import numpy as np

from rsi_seq.core.arrays import Floats

# The variances of a size's drift in one period that are tried, as multiples of the noise's.
_DRIFTS = (0.0, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
_BANDS = 5  # of size, each with a variance of its own: small entities are the less steady
_IN_A_BAND = 50  # returns, at the least
_ROUNDS = 5  # of fitting the sizes to the levels, and the levels to the sizes


class OwnReturns(NamedTuple):
    """All that entities share. It is small, and applies to any block of them."""

    calendar: np.ndarray  # each period's index
    level: Floats  # by period
    level_sd: Floats  # as a share of the level
    drift: float
    floor: float  # added to a size to scale its error, since a nil filer may owe again
    band_sizes: Floats
    band_variances: Floats  # of the noise, relative to the size

    @classmethod
    def fit(cls, amounts: Floats, calendar: np.ndarray) -> Self:
        """From a sample's amounts, of which some are above 0. NaN is unknown."""
        level, level_sd = _levels(amounts, calendar)
        sizes = amounts / level[:, None]
        floor = 0.1 * float(np.median(sizes[sizes > 0]))
        checked = ~np.isnan(sizes) & (np.count_nonzero(~np.isnan(sizes), axis=0) > 1)
        if not checked.any():  # nothing shows how steady an entity is: allow an error of its size
            return cls(calendar, level, level_sd, 0.0, floor, np.ones(1), np.ones(1))

        def error(drift: float) -> float:
            return np.abs(sizes - _from_others(sizes, calendar, drift)[0])[checked].sum()

        drift = min(_DRIFTS, key=error)
        guess, variance = (values[checked] for values in _from_others(sizes, calendar, drift))
        squares = ((sizes[checked] - guess) / (guess + floor)) ** 2 / variance
        count = int(np.clip(len(guess) // _IN_A_BAND, 1, _BANDS))
        bands = np.array_split(np.lexsort([squares, guess]), count)
        band_sizes = np.array([np.median(guess[band]) for band in bands])
        band_variances = np.array([squares[band].mean() for band in bands])
        return cls(calendar, level, level_sd, drift, floor, band_sizes, band_variances)

    def estimate(self, amounts: Floats) -> tuple[Floats, Floats]:
        """Each cell's mean and variance given its entity's other cells. NaN if there is none."""
        level = self.level[:, None]
        size, variance = _from_others(amounts / level, self.calendar, self.drift)
        noise = np.interp(size, self.band_sizes, self.band_variances)
        return level * size, variance * noise * (level * (size + self.floor)) ** 2


def _from_others(sizes: Floats, calendar: np.ndarray, drift: float) -> tuple[Floats, Floats]:
    """The two-filter smoother of a local level, which leaves out each cell's own value.

    It gives the mean, and the variance of the error in units of the noise's.
    """
    earlier = _filtered(sizes, calendar, drift)
    later = _filtered(sizes[::-1], calendar[::-1], drift)[:, ::-1]
    weighted, precision = earlier + later
    precision[precision == 0] = np.nan
    return weighted / precision, 1 + 1 / precision


def _filtered(sizes: Floats, calendar: np.ndarray, drift: float) -> Floats:
    """What the periods before each one say: the precision times the mean, then the precision."""
    out = np.zeros((2, *sizes.shape))
    for t in range(1, len(sizes)):
        known = ~np.isnan(sizes[t - 1])
        updated = out[:, t - 1] + [np.where(known, sizes[t - 1], 0.0), known]
        out[:, t] = updated / (1 + updated[1] * drift * abs(calendar[t] - calendar[t - 1]))
    return out


def _levels(amounts: Floats, calendar: np.ndarray) -> tuple[Floats, Floats]:
    """Each period's level and its relative sd, from the entities that have several amounts."""
    several = (np.count_nonzero(~np.isnan(amounts), axis=0) > 1) & (amounts > 0).any(axis=0)
    known = ~np.isnan(amounts[:, several])
    given = np.nan_to_num(amounts[:, several])
    level = np.ones(len(amounts))
    if not several.any():
        return level, np.zeros(len(amounts))
    for _ in range(_ROUNDS):
        size = given.sum(axis=0) / (level @ known)
        weights = known * size
        total = weights.sum(axis=1)
        ratios = given / size
        raw = np.divide(given.sum(axis=1), total, out=level.copy(), where=total > 0)
        # Each entity's own mean took up one of its amounts.
        freedom = weights.sum() - size.sum()
        noise = max((weights * (ratios - raw[:, None]) ** 2).sum() / freedom, 1e-12)
        precision = total**2 / np.maximum((weights**2).sum(axis=1), 1e-300) / noise
        level, variance = _smoothed(raw, precision, calendar)
    return level, np.sqrt(variance) / level


def _smoothed(raw: Floats, precision: Floats, calendar: np.ndarray) -> tuple[Floats, Floats]:
    """Levels as a random walk, so that a period with few returns leans on its neighbours."""
    seen = precision > 0
    errors = 1 / precision[seen]
    doubt = errors[1:] + errors[:-1]
    moved = np.average(np.diff(raw[seen]) ** 2 - doubt, weights=1 / doubt)
    step = max(moved, 0.1 * np.median(errors)) * np.diff(calendar)
    changes = np.diff(np.eye(len(raw)), axis=0)
    covariance = np.linalg.inv(np.diag(precision) + changes.T @ (changes / step[:, None]))
    level = covariance @ (precision * raw)
    return np.maximum(level, 1e-3 * level.mean()), np.diag(covariance)
