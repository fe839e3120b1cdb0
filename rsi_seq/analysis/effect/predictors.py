"""The two ways to predict what a treated entity would have reported: by record, and by change."""

from typing import NamedTuple, Protocol

import numpy as np

from rsi_seq.analysis.effect.series import Series
from rsi_seq.analysis.effect.shrinkage import Evidence, Fit, fit_with_prior
from rsi_seq.core.arrays import Bools, Floats

RECENT = 12  # periods whose signals enter one by one
EARLIER_STARTS = 8
_KNOTS = 0.1, 0.3  # the worst shares, in which the level and the last signal get their own slopes
_AGES = 4  # a last signal may be 1, 2, 3, or 4 and more periods older than the others'
_SLIGHT = 1e-6
_FEWEST = 5  # entities from which an earlier start teaches anything


class Regressors(NamedTuple):
    """The prediction is offset + coefficients @ x, with errors that are uncorrelated with z."""

    x: Floats  # by (regressor, entity), and finite
    z: Floats  # likewise. Its first row is 1
    offset: Floats | float
    has_record: Bools
    record: Floats  # by (measure, entity): that on which the controls should be like the treated

    def moments(self, outcomes: Floats, usable: Bools) -> Floats:
        """By period: the sums of products of (z, outcome) with (x, outcome), over the usable."""
        size = len(self.x)
        values = np.where(usable, outcomes - self.offset, 0.0)
        sums = np.empty((len(outcomes), size + 1, size + 1))
        sums[:, :-1, -1] = sums[:, -1, :-1] = values @ self.z.T
        sums[:, -1, -1] = (values * values).sum(axis=1)
        # Few entities are unusable in a period, so it is quicker to take theirs from the total.
        total = self.z @ self.x.T
        for t, row in enumerate(usable):
            x = self.x.compress(~row, axis=1)
            z = x if self.z is self.x else self.z.compress(~row, axis=1)
            sums[t, :-1, :-1] = total - z @ x.T
        return sums


class Predictor(Protocol):
    """Periods are positions in a `Series`, and `origin` is the first that could be affected."""

    @property
    def chained(self) -> bool:
        """Whether those who are treated later stay as controls, through their own predictions."""

    def regressors(self, series: Series, origin: int, placebo: int | None = None) -> Regressors:
        """From the periods before `origin`. For a placebo period, they hold nothing of it."""

    def fit(self, moments: Floats, count: int, earlier: list[Evidence]) -> Fit | None:
        """One period's regression among `count` controls, or None if they cannot give one."""


class ByChange(NamedTuple):
    """Differences in differences: an entity's last signal, moved as the controls' have moved.

    These are the group-time effects of Callaway and Sant'Anna (2021), against the not yet treated.
    A last signal that is older than the others' is moved as the controls' of the same age.
    """

    in_proportion: bool  # whether the controls' change is a factor, and not a difference
    chained: bool = False

    def regressors(self, series: Series, origin: int, placebo: int | None = None) -> Regressors:
        origin = origin if placebo is None else placebo
        has_record = ~np.isnan(series.last[origin - 1])
        last = np.where(has_record, series.last[origin - 1], 0.0)
        z = np.zeros((1 + _AGES, len(last)))
        z[0] = 1.0
        missing = np.logical_and.accumulate(~series.known[:origin][: -_AGES - 1 : -1])
        z[1 : 1 + len(missing)] = missing
        if self.in_proportion:
            return Regressors(np.vstack([last, z[1:]]), z, 0.0, has_record, z[:0])
        return Regressors(z, z, last, has_record, z[:0])

    def fit(self, moments: Floats, count: int, earlier: list[Evidence]) -> Fit | None:
        if moments[0, 0] < _SLIGHT:  # no factor can be found from signals that were all 0
            return None
        # An age that no control has is left with no term of its own.
        penalty = np.diag([0.0] + [_SLIGHT] * _AGES)
        inverse = np.linalg.inv(moments[:-1, :-1] + penalty).astype(float)
        return Fit(inverse @ moments[:-1, -1], inverse, np.zeros(inverse.shape), 1.0, count)


class Scaling(NamedTuple):
    """Where the population stood just before one origin."""

    knots: Floats  # by (level or last signal, share), times the sign
    means: list[float]  # of the covariates
    sds: list[float]


class ByRecord(NamedTuple):
    """A regression on an entity's filtered level and its recent signals, among the untreated.

    | Regressors | Prior sd |
    | --- | --- |
    | The level, the last signal, and the means of the last 3 and the last 12 | 1 |
    | How far the level and the last signal are into the worst 10% and the worst 30% | 0.5 |
    | Whether the last signal is at each end of its range | 0.3 |
    | Each of the last 12 signals less the level; how often they came; the covariates | 0.1 |
    """

    scalings: list[Scaling]  # by origin, from 1
    sign: float  # 1 if a higher outcome is better, and otherwise -1
    ends: Floats  # of the outcome's range. Those who sit at one are a class of their own
    chained: bool = True

    @classmethod
    def scaled_to(cls, sample: Series, sign: float, ends: Floats) -> "ByRecord":
        scalings = []
        for t, last in enumerate(sample.last):
            known = ~np.isnan(last) & ~np.isnan(sample.level[t])
            pair = sign * np.array([sample.level[t, known], last[known]])
            knots = np.quantile(pair, _KNOTS, axis=1).T if known.any() else np.zeros((2, 2))
            given = [values[t][np.isfinite(values[t])] for values in sample.covariates]
            means = [values.mean() if values.size else 0.0 for values in given]
            sds = [values.std() if values.size and np.ptp(values) else np.inf for values in given]
            scalings.append(Scaling(knots, means, sds))
        return cls(scalings, sign, ends)

    @property
    def prior_sd(self) -> Floats:
        """Of the coefficient of each regressor after the constant."""
        others = 2 + len(self.scalings[0].means)
        return np.repeat([1.0, 0.5, 0.3, 0.1], [4, 2 * len(_KNOTS), 2, RECENT + others])

    def regressors(self, series: Series, origin: int, placebo: int | None = None) -> Regressors:
        # The level and the covariates have taken in a period's signal from that period on.
        known = (origin if placebo is None else placebo) - 1
        scaling = self.scalings[known]
        last = series.last[origin - 1]
        given = series.known[:origin][: -RECENT - 1 : -1].copy()  # the latest first
        if placebo is not None:
            age = origin - 1 - placebo
            given[age] = False
            last = np.where(given[:age].any(axis=0), last, series.last[known])
        has_record = ~np.isnan(last)

        x = np.empty((1 + len(self.prior_sd), len(last)))
        main, hinges, ends, gaps, others = np.split(x, np.cumsum([5, 2 * len(_KNOTS), 2, RECENT]))
        main[0] = 1.0
        main[2] = np.where(has_record, last, 0.0)
        main[1] = np.where(np.isnan(series.level[known]), main[2], series.level[known])
        np.subtract(series.zeroed[:origin][: -RECENT - 1 : -1], main[1], out=gaps[: len(given)])
        gaps[: len(given)] *= given
        gaps[len(given) :] = 0.0
        for row, length in (3, 3), (4, RECENT):
            count = given[:length].sum(axis=0, dtype=np.int8)
            main[row] = main[1] + gaps[:length].sum(axis=0) / np.maximum(count, 1)
        beyond = self.sign * main[1:3, None] - scaling.knots[..., None]
        np.minimum(beyond.reshape(hinges.shape), 0, out=hinges)
        ends[:] = last == self.ends[:, None]
        others[0] = given[0]
        others[1] = count / len(given)
        for j, values in enumerate(series.covariates):
            standard = (values[known] - scaling.means[j]) / scaling.sds[j]
            others[2 + j] = np.where(np.isnan(standard), 0.0, standard)
        return Regressors(x, x, 0.0, has_record, np.vstack([main[1:3], others[2:]]))

    def fit(self, moments: Floats, count: int, earlier: list[Evidence]) -> Fit | None:
        return fit_with_prior(moments, earlier, self.prior_sd)

    def evidence(
        self, sample: Series, untreated: Bools, pairs: set[tuple[int, int]]
    ) -> dict[tuple[int, int], Evidence]:
        """What each (origin, period) gives among the sample's cells that are `untreated`."""
        found = {}
        for origin in {origin for origin, _ in pairs}:
            periods = sorted(t for s, t in pairs if s == origin)
            regressors = self.regressors(sample, origin)
            outcomes = sample.outcome[periods]
            usable = untreated[periods] & regressors.has_record & ~np.isnan(outcomes)
            for t, moments in zip(periods, regressors.moments(outcomes, usable), strict=True):
                if moments[0, 0] >= _FEWEST:
                    found[origin, t] = Evidence.of(moments, self.prior_sd)
        return found


def earlier_pairs(origin: int, period: int) -> list[tuple[int, int]]:
    """The latest (origin, period) that are as far apart as these, and over before this origin."""
    lag = period - origin
    latest = origin - 1 - lag
    return [(s, s + lag) for s in range(max(latest - EARLIER_STARTS, 0) + 1, latest + 1)]
