"""The means that are taken of the treated entities' residuals, and what comes of them."""

from typing import NamedTuple

import numpy as np

from rsi_seq.core.arrays import Bools, Floats

EFFECT, AMOUNT, FIRST_LAG = range(3)  # the order of the estimates


class Measured(NamedTuple):
    """One method's answer. Arrays run over the estimates: the effect, the amount, then each lag."""

    method: str
    value: Floats
    margin: Floats  # the half-width of the 95% interval
    observed: Floats  # the same mean of what the treated reported
    treated: int = 0  # entities behind the effect
    controls: int = 0
    clusters: tuple[int, int] = (0, 0)  # of the treated, and of the controls
    extrapolated: float = np.nan  # the share of the treated whose record few controls have

    @classmethod
    def nothing(cls, lags: int) -> "Measured":
        return cls("", *np.full((3, FIRST_LAG + lags), np.nan))

    def interval(self, which: int | slice = EFFECT) -> Floats:
        """The estimate, its lower end and its upper end, on a leading axis."""
        value = self.value[which]
        return np.array([value, value - self.margin[which], value + self.margin[which]])


class Means(NamedTuple):
    """The weight of each treated cell in each estimate. Arrays are by (period, entity).

    Each entity counts once in the effect, through its mean over the periods counted. The amount is
    a mean weighted by what was due, times the total that was due.
    """

    effect: Floats
    amount: Floats
    by_lag: Floats
    position: np.ndarray  # that of the cell's lag among the estimates
    totals: Floats  # by estimate: what its mean is multiplied by, and NaN if it has no cell

    @classmethod
    def over(cls, known: Bools, lag: np.ndarray, lags: np.ndarray, amounts: Floats) -> "Means":
        """`known` marks the cells that have a residual, and `lag` their distance from the start."""
        after = known & (lag >= 0)
        effect = after / np.maximum(after.sum(axis=0), 1)
        amount = np.where(after, np.nan_to_num(amounts), 0.0)
        position = FIRST_LAG + np.where(known, lag - lags[0], 0)
        sums = np.bincount(position[known], minlength=FIRST_LAG + len(lags)).astype(float)
        sums[EFFECT] = effect.sum()
        sums[AMOUNT] = amount.sum()
        totals = np.where(sums > 0, 1.0, np.nan)
        totals[AMOUNT] *= sums[AMOUNT]
        sums[sums == 0] = 1.0
        by_lag = known / sums[position]
        return cls(effect / sums[EFFECT], amount / sums[AMOUNT], by_lag, position, totals)

    def by_entity(self, values: Floats | float) -> Floats:
        """By (estimate, entity): its part in the mean of these values. A NaN counts as 0."""
        values = np.nan_to_num(values)
        parts = np.zeros((len(self.totals), self.effect.shape[1]))
        parts[EFFECT] = (self.effect * values).sum(axis=0)
        parts[AMOUNT] = (self.amount * values).sum(axis=0)
        t, j = np.nonzero(self.by_lag)
        parts[self.position[t, j], j] = (self.by_lag * values)[t, j]
        return parts

    def in_period(self, t: int, members: slice) -> Floats:
        """By (estimate, entity): the weights of one cohort's cells in one period."""
        weights = np.zeros((len(self.totals), members.stop - members.start))
        weights[EFFECT] = self.effect[t, members]
        weights[AMOUNT] = self.amount[t, members]
        weights[self.position[t, members], np.arange(weights.shape[1])] = self.by_lag[t, members]
        return weights
