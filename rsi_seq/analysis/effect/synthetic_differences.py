"""Synthetic differences in differences (Arkhangelsky and others, 2021), with a placebo interval.

The controls are weighted so that their past runs parallel to that of the treated, and the past
periods so that they resemble the later ones. The effect is the doubly weighted difference.
"""

import numpy as np
from scipy.optimize import nnls
from scipy.special import stdtrit

from rsi_seq.analysis.effect.campaign import Cohort
from rsi_seq.analysis.effect.estimands import Means, Measured
from rsi_seq.core.arrays import Floats
from rsi_seq.tracking.results.variables import INTERVAL

MOST_TREATED = 9
_SHORTEST_PAST = 8  # periods
_FEWEST_DONORS = 10  # beyond those who play the treated in a placebo
_MOST_DONORS = 100
_PLACEBOS = 100


def measure_synthetic(
    treated: Floats,
    cohorts: list[Cohort],
    controls: Floats,
    times: np.ndarray,
    lags: np.ndarray,
    amounts: Floats,
) -> Measured | None:
    """The estimates, or None unless the past is long and enough controls have no gap in it.

    Args:
        treated: Their signals, by (period, entity).
        cohorts: That of each of them.
        controls: The signals of entities that were never treated.
        times: Each period's position in the result.
        lags: Those to report.
        amounts: What each treated signal is a share of.
    """
    end = max(cohort.counted[-1] for cohort in cohorts) + 1
    gaps = np.isnan(treated[:end]).any(axis=1)
    first = int(np.flatnonzero(gaps)[-1]) + 1 if gaps.any() else 0
    origin = min(cohort.origin for cohort in cohorts)
    donors = controls[:, ~np.isnan(controls[first:end]).any(axis=0)]
    count = len(cohorts)
    if origin - first < _SHORTEST_PAST or donors.shape[1] < _FEWEST_DONORS + count:
        return None
    distance = (donors - treated.mean(axis=1, keepdims=True))[first:origin].var(axis=0)
    donors = donors[:, np.argsort(distance, kind="stable")[:_MOST_DONORS]]

    residuals = _residuals(treated, cohorts, donors, first)
    lag = times[:, None] - [cohort.start for cohort in cohorts]
    means = Means.over(~np.isnan(residuals), lag, lags, amounts)
    size = donors.shape[1]
    if count == 1:
        draws = list(np.arange(size)[:, None])
    else:
        generator = np.random.default_rng(0)
        draws = [generator.choice(size, count, replace=False) for _ in range(_PLACEBOS)]
    placebos = [
        means.by_entity(_residuals(donors[:, drawn], cohorts, np.delete(donors, drawn, 1), first))
        for drawn in draws
    ]
    sd = np.sqrt(np.mean(np.sum(placebos, axis=2) ** 2, axis=0))
    return Measured(
        "synthetic",
        means.by_entity(residuals).sum(axis=1) * means.totals,
        stdtrit(size - 1, 0.5 + INTERVAL / 2) * sd * means.totals,
        means.by_entity(treated).sum(axis=1) * means.totals,
        count,
        size,
        (count, size),
    )


def _residuals(treated: Floats, cohorts: list[Cohort], donors: Floats, first: int) -> Floats:
    """By (period, entity), from the periods from `first` on.

    Weights are chosen to fit the past, so its own residuals would prove nothing. Those of the
    placebo periods come from a second fit, which is given only what came before them.
    """
    residuals = np.full(treated.shape, np.nan)
    for cohort in {cohort.row: cohort for cohort in cohorts}.values():
        members = np.flatnonzero([other.row == cohort.row for other in cohorts])
        placebos = cohort.placebos[cohort.placebos >= cohort.origin - (cohort.origin - first) // 3]
        for periods in cohort.counted, placebos:
            if periods.size:
                span = slice(first, periods[-1] + 1)
                gaps = _gaps(treated[span, members], donors[span], periods[0] - first)
                residuals[np.ix_(periods, members)] = gaps
    return residuals


def _gaps(treated: Floats, donors: Floats, origin: int) -> Floats:
    """By (period from `origin`, entity). The penalties are those of the paper's section 1."""
    past = donors[:origin]
    noise = np.diff(past, axis=0).std(ddof=1) or 1.0
    penalty = np.sqrt(treated[origin:].size) * origin
    of_donors = _simplex_weights(past / noise, treated[:origin].mean(axis=1) / noise, penalty)
    later = donors[origin:].mean(axis=0)
    of_periods = _simplex_weights(past.T / noise, later / noise, 1e-12 * len(later))
    gaps = treated - (donors @ of_donors)[:, None]
    return gaps[origin:] - of_periods @ gaps[:origin]


def _simplex_weights(columns: Floats, target: Floats, penalty: float) -> Floats:
    """The w >= 0 that add up to 1 and minimise |columns w + constant - target|^2 + penalty |w|^2.

    As the weights add up to 1, that is |A w|^2 for one matrix A. The w >= 0 that minimises
    |A w|^2 + (sum(w) - 1)^2 is a multiple of the answer, so one non-negative regression finds it.
    """
    size = columns.shape[1]
    differences = columns - target[:, None]
    matrix = np.vstack([differences - differences.mean(axis=0), np.sqrt(penalty) * np.eye(size)])
    matrix = np.vstack([matrix / np.linalg.norm(matrix), np.ones(size)])
    weights = nnls(matrix, np.arange(len(matrix)) == len(matrix) - 1, maxiter=100 * size)[0]
    return weights / weights.sum()
