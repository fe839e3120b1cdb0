"""Predict each treated cell from the controls, and take means of the residuals.

There is one regression for each cohort and period. The treated are held in memory. Those who were
never treated are read twice, a block at a time: for the regressions' sums, and then for their
influence on the estimates.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from rsi_seq.analysis.effect import overlap
from rsi_seq.analysis.effect.campaign import Campaign, Cohort
from rsi_seq.analysis.effect.estimands import EFFECT, Means, Measured
from rsi_seq.analysis.effect.intervals import (
    Influence,
    Squares,
    by_cluster,
    margins,
    misfit_variance,
)
from rsi_seq.analysis.effect.predictors import Predictor, Regressors, earlier_pairs
from rsi_seq.analysis.effect.series import Outcome, Series
from rsi_seq.analysis.effect.shrinkage import Evidence, Fit
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.tracking.entities import summarise_entities

Cell = tuple[int, int]  # a cohort's row, and a period


class Comparison(NamedTuple):
    """The periods of one cohort that are predicted from the same regressors."""

    cohort: Cohort
    periods: np.ndarray
    placebo: int | None

    @property
    def cells(self) -> list[Cell]:
        return [(self.cohort.row, t) for t in self.periods.tolist()]


class ControlSums(NamedTuple):
    """What some controls give to one comparison."""

    moments: Floats  # by period
    counts: np.ndarray  # by period
    records: Floats  # the most extreme ones, unless it is a placebo

    @classmethod
    def of(
        cls, comparison: Comparison, regressors: Regressors, outcomes: Floats, usable: Bools
    ) -> "ControlSums":
        records = regressors.record[:, :0]
        if comparison.placebo is None:
            records = regressors.record.compress(usable.any(axis=0), axis=1)
        records = overlap.extremes(records, comparison.cohort.size)
        return cls(regressors.moments(outcomes, usable), usable.sum(axis=1), records)

    @classmethod
    def joined(cls, parts: "list[ControlSums]") -> "ControlSums":
        moments, counts, records = zip(*parts, strict=True)
        return cls(np.sum(moments, axis=0), np.sum(counts, axis=0), np.hstack(records))


class Loading(NamedTuple):
    """How the estimates depend on one regression's controls."""

    fit: Fit
    estimates: np.ndarray  # the positions of those that do
    direction: Floats  # by (those, regressor): times a control's z, the weight of its outcome
    weight: Floats  # by estimate: the total weight of the treated cells that it predicts


class Plan(NamedTuple):
    """All that a block of entities needs to play its part. It is small."""

    outcome: Outcome
    predictor: Predictor
    comparisons: list[Comparison]  # by rising start

    def walk(self, series: Series) -> Iterator[tuple[Comparison, Regressors]]:
        for each in self.comparisons:
            yield each, self.predictor.regressors(series, each.cohort.origin, each.placebo)


def comparisons_of(cohorts: list[Cohort]) -> list[Comparison]:
    comparisons = []
    for cohort in cohorts:
        comparisons.append(Comparison(cohort, cohort.counted, None))
        comparisons += [Comparison(cohort, np.array([t]), t) for t in cohort.placebos.tolist()]
    return comparisons


class Treated:
    """The treated entities by rising start, and what they would have reported."""

    def __init__(self, plan: Plan, series: Series, campaign: Campaign, times: np.ndarray) -> None:
        self.plan = plan
        self.series = series
        self.campaign = campaign
        self.positions = campaign.treated
        self.start = campaign.start[self.positions]
        self.control = campaign.control[:, self.positions]
        self.lag = times[:, None] - self.start
        self.expected = np.full(series.outcome.shape, np.nan)
        # What each entity gives as a control of earlier cohorts.
        self.untreated = np.where(self.lag < 0, series.outcome, np.nan)
        self.unmatched = np.zeros(len(self.start), bool)
        self.fits: dict[Cell, Fit] = {}
        # Each cohort's own regressors, by its row and any placebo period.
        self.own: dict[tuple[int, int | None], Floats] = {}

    def members(self, cohort: Cohort) -> slice:
        return slice(*np.searchsorted(self.start, [cohort.start, cohort.start + 1]).tolist())

    def as_controls(self, comparison: Comparison, regressors: Regressors) -> tuple[Floats, Bools]:
        """By (period, entity): the outcomes of the later cohorts, and which of them serve."""
        cohort = comparison.cohort
        outcomes = self.untreated[comparison.periods]
        later = (self.start > cohort.start) & self.control[cohort.row] & regressors.has_record
        return outcomes, later & ~np.isnan(outcomes)

    def predict(self, never: list[list[ControlSums]], evidence: dict[Cell, Evidence]) -> None:
        """Fit every regression, from the last cohort to the first.

        Those treated later may have been chosen for doing badly since, so leaving them out would
        flatter the controls. A `chained` predictor keeps them, with the outcome that their own
        cohort's regression predicts. This is Robins's (1986) g-formula, by iterated regressions.
        """
        predictor = self.plan.predictor
        for number, comparison in reversed(list(enumerate(self.plan.comparisons))):
            cohort = comparison.cohort
            members = self.members(cohort)
            regressors = predictor.regressors(self.series, cohort.origin, comparison.placebo)
            later = ControlSums.of(
                comparison, regressors, *self.as_controls(comparison, regressors)
            )
            sums = ControlSums.joined([later, *(block[number] for block in never)])
            for (row, t), moments, count in zip(comparison.cells, *sums[:2], strict=True):
                pairs = earlier_pairs(cohort.origin, t) if comparison.placebo is None else []
                earlier = [evidence[pair] for pair in pairs if pair in evidence]
                if not count or not (fit := predictor.fit(moments, count, earlier)):
                    continue
                self.fits[row, t] = fit
                known = regressors.has_record & ~np.isnan(self.series.outcome[t])
                predicted = regressors.offset + fit.coefficients @ regressors.x
                self.expected[t, members] = np.where(known, predicted, np.nan)[members]
                if predictor.chained and comparison.placebo is None:
                    self.untreated[t, members] = self.expected[t, members]
            self.own[cohort.row, comparison.placebo] = regressors.x[:, members].copy()
            if comparison.placebo is None:
                known = ~np.isnan(self.expected[comparison.periods, members]).all(axis=0)
                records = regressors.record[:, members][:, known]
                self.unmatched[members][known] = overlap.unmatched(records, sums.records)

    def loadings(self, means: Means) -> dict[Cell, Loading]:
        """How the estimates depend on each regression.

        It goes from the first cohort to the last, since a prediction that serves as a control's
        outcome hands the weight of that outcome on to its own regression.
        """
        handed: dict[Cell, Floats] = {}
        loadings = {}
        for comparison in self.plan.comparisons:
            cohort = comparison.cohort
            for row, t in filter(self.fits.__contains__, comparison.cells):
                fit = self.fits[row, t]
                weights = means.in_period(t, self.members(cohort))
                totals = weights @ self.own[row, comparison.placebo].T + handed.get((row, t), 0.0)
                estimates = np.flatnonzero(totals.any(axis=1))
                direction = totals[estimates] @ fit.inverse
                loadings[row, t] = Loading(fit, estimates, direction, weights.sum(axis=1))
            if self.plan.predictor.chained and comparison.placebo is None:
                self._hand_on(comparison, loadings, handed)
        return loadings

    def _hand_on(
        self, comparison: Comparison, loadings: dict[Cell, Loading], handed: dict[Cell, Floats]
    ) -> None:
        """Add to `handed`, by (estimate, regressor), what later cohorts' predictions weigh here."""
        regressors = self.plan.predictor.regressors(self.series, comparison.cohort.origin)
        _, usable = self.as_controls(comparison, regressors)
        cohorts = [each.cohort for each in self.plan.comparisons if each.placebo is None]
        for (row, t), serves in zip(comparison.cells, usable, strict=True):
            for later in cohorts:
                if (row, t) in loadings and later.row > row and later.origin <= t:
                    _, estimates, direction, weight = loadings[row, t]
                    members = self.members(later)
                    given = direction @ regressors.z[:, members] * serves[members]
                    empty = np.zeros((len(weight), len(regressors.x)))
                    total = handed.setdefault((later.row, t), empty)
                    total[estimates] += given @ self.own[later.row, None].T

    def influence(self, loadings: dict[Cell, Loading], size: int) -> Influence:
        """What the treated do to the estimates as the controls of earlier cohorts."""
        influence = Influence(*np.zeros((3, size, len(self.start))))
        for comparison, regressors in self.plan.walk(self.series):
            outcomes, usable = self.as_controls(comparison, regressors)
            _add_influence(influence, comparison, regressors, outcomes, usable, loadings)
        return influence


def measure(
    treated: Treated,
    controls: xr.Dataset,
    evidence: dict[Cell, Evidence],
    lags: np.ndarray,
    amounts: Floats,
) -> Measured:
    """The estimates with their intervals.

    Args:
        treated: As it was made. Its predictions are filled in.
        controls: The cells of those who were never treated, with `control` and any `cluster`.
        evidence: What earlier starts showed, by (origin, period).
        lags: Those to report.
        amounts: What each treated cell's signal is a share of.
    """
    plan = treated.plan
    campaign = treated.campaign
    has_controls = controls.sizes["entity"] > 0
    never = summarise_entities(partial(_sums, plan), controls) if has_controls else []
    treated.predict(never, evidence)
    residuals = treated.series.outcome - treated.expected
    known = ~np.isnan(residuals) & campaign.measured[treated.positions]
    means = Means.over(known, treated.lag, lags, amounts)
    if not means.effect.any():
        return Measured.nothing(len(lags))
    weights = means.by_entity(1.0)
    own = means.by_entity(residuals)
    value = own.sum(axis=1)
    own -= value[:, None] * weights
    counted = weights[EFFECT] > 0

    loadings = treated.loadings(means)
    size = len(value)
    influence = treated.influence(loadings, size)
    clusters = 0 if campaign.cluster is None else int(campaign.cluster.max()) + 1
    work = partial(_influence, plan, loadings, size, clusters)
    blocks = summarise_entities(work, controls) if has_controls else []
    doubt = _prior_variance(loadings, size)
    extrapolated = np.nan
    if plan.predictor.chained and not campaign.by_lot:
        extrapolated = treated.unmatched[counted].mean()
        doubt += misfit_variance(own, weights, treated.unmatched)
    by_entity = Squares(*np.sum([Squares.of(influence), *(each[0] for each in blocks)], axis=0))
    squares = by_entity
    if campaign.cluster is not None:
        add_up = partial(by_cluster, cluster=campaign.cluster[treated.positions], count=clusters)
        influence = Influence(*add_up(np.array(influence)) + sum(each[1] for each in blocks))
        squares = Squares.of(influence)
        own = add_up(own)
        weights = add_up(weights)
    margin = margins(own, weights, influence.control, squares, doubt)
    scale = means.totals * plan.outcome.unit
    return Measured(
        "record" if plan.predictor.chained else "differences",
        value * scale,
        margin * scale,
        means.by_entity(treated.series.outcome).sum(axis=1) * scale,
        int(counted.sum()),
        int(by_entity.units[EFFECT]),
        (int((weights[EFFECT] > 0).sum()), int(squares.units[EFFECT])),
        extrapolated,
    )


def _never_treated(
    plan: Plan, cells: xr.Dataset
) -> Iterator[tuple[Comparison, Regressors, Floats, Bools]]:
    """For each comparison: a block's regressors, its outcomes, and which of those serve."""
    series = plan.outcome.series(cells)
    control = cells["control"].values
    for comparison, regressors in plan.walk(series):
        outcomes = series.outcome[comparison.periods]
        usable = control[comparison.cohort.row] & regressors.has_record & ~np.isnan(outcomes)
        yield comparison, regressors, outcomes, usable


def _sums(plan: Plan, cells: xr.Dataset) -> list[ControlSums]:
    return [ControlSums.of(*parts) for parts in _never_treated(plan, cells)]


def _influence(
    plan: Plan, loadings: dict[Cell, Loading], size: int, clusters: int, cells: xr.Dataset
) -> tuple[Squares, Floats | float]:
    """A block's influence: squared by entity, and added up by cluster if there are any."""
    influence = Influence(*np.zeros((3, size, cells.sizes["entity"])))
    for parts in _never_treated(plan, cells):
        _add_influence(influence, *parts, loadings)
    sums = by_cluster(np.array(influence), cells["cluster"].values, clusters) if clusters else 0.0
    return Squares.of(influence), sums


def _add_influence(
    influence: Influence,
    comparison: Comparison,
    regressors: Regressors,
    outcomes: Floats,
    usable: Bools,
    loadings: dict[Cell, Loading],
) -> None:
    """A control moves an estimate by its residual, times the weight that its outcome has in it."""
    for cell, outcome, serves in zip(comparison.cells, outcomes, usable, strict=True):
        if cell not in loadings:
            continue
        fit, estimates, direction, weight = loadings[cell]
        products = np.vstack([fit.coefficients, direction]) @ regressors.z
        if regressors.z is not regressors.x:
            products[0] = fit.coefficients @ regressors.x
        residual = np.where(serves, outcome - regressors.offset - products[0], 0.0) * fit.inflation
        products[1:] *= residual
        for k, part in zip(estimates, products[1:], strict=True):
            influence.control[k] -= part
            if weight[k]:
                influence.placebo[k] += weight[k] / fit.controls * residual
                np.maximum(influence.used[k], serves, out=influence.used[k])


def _prior_variance(loadings: dict[Cell, Loading], size: int) -> Floats:
    """By estimate. The priors' errors are taken as alike within a cohort, and unrelated across."""
    sds: dict[int, Floats] = {}
    for (row, _), (fit, estimates, direction, _) in loadings.items():
        variance = (direction @ fit.prior_error * direction).sum(axis=1)
        sds.setdefault(row, np.zeros(size))[estimates] += np.sqrt(np.maximum(variance, 0))
    return np.sum([sd**2 for sd in sds.values()], axis=0)
