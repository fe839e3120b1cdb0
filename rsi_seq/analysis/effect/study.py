"""One rule's effects: on its signal under each assumption, and on its silence."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from rsi_seq.analysis.effect.campaign import NEVER, Campaign, Cohort
from rsi_seq.analysis.effect.counterfactual import Plan, Treated, comparisons_of, measure
from rsi_seq.analysis.effect.estimands import Measured
from rsi_seq.analysis.effect.predictors import RECENT, ByChange, ByRecord, earlier_pairs
from rsi_seq.analysis.effect.series import ROW, Outcome, amount_name, cells_of
from rsi_seq.analysis.effect.shrinkage import Evidence
from rsi_seq.analysis.effect.synthetic_differences import MOST_TREATED, measure_synthetic
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.panel.sampling import sampled
from rsi_seq.tracking.entities import forward_filled, values_by
from rsi_seq.tracking.model import RuleModel

SAMPLE = 10_000  # entities from which the regressions' scales and priors are learnt


class Finding(NamedTuple):
    """What one campaign did under one rule."""

    signal: Measured
    other: Measured  # under the other assumption about how the treated were chosen
    silence: Measured
    amount_in: str = ""  # the variable in whose units the amount is
    no_record: int = 0  # treated entities with signals only from their start on
    no_control: int = 0  # those with signals on both sides, and nobody to compare with
    no_amount: int = 0  # those whose amount had to be assumed


class Arms(NamedTuple):
    """A campaign's entities under one rule."""

    campaign: Campaign
    treated: xr.Dataset  # their cells, in memory
    controls: xr.Dataset  # those of the never treated, lazy if the result is
    counted: Bools  # the treated that are measured, and have signals before and after their start
    amounts: Floats  # by (period, treated entity)


class Study:
    """One rule's cells, ready to be asked about a campaign or any part of it."""

    def __init__(self, result: xr.Dataset, model: RuleModel, campaign: Campaign) -> None:
        self.link = model.link
        self.sign = model.rule.sign
        self.campaign = campaign
        self.lags = campaign.lags(result.sizes["period"])
        self.cells, self.times = cells_of(result, model)
        self.sampled = sampled(result.get_index("entity"), SAMPLE)
        self.sample = self.cells.isel(entity=self.sampled).compute()
        self.amount_in = amount_name(result.isel(entity=self.sampled), model)
        self._learnt: dict[Outcome, tuple[ByRecord, dict[tuple[int, int], Evidence]]] = {}

    def finding(self, part: Campaign, by_record: bool, whole: bool = True) -> Finding:
        """Unless `whole`, it has no placebo, and only the effect on the signal."""
        nothing = Measured.nothing(len(self.lags))
        if not part.measured.any() or not part.cohorts(self.times, False):
            return Finding(nothing, nothing, nothing)
        treated = self.cells.isel(entity=part.treated).compute()
        controls = self.cells.assign(control=(("start", "entity"), part.control))
        if part.cluster is not None:
            controls["cluster"] = "entity", part.cluster
        lag = self.times[:, None] - part.start[part.treated]
        known = ~np.isnan(Outcome(self.link).series(treated).outcome) & part.measured[part.treated]
        has_record = (known & (lag < 0)).any(axis=0)
        has_later = (known & (lag >= 0) & (lag < part.periods)).any(axis=0)
        counted = has_record & has_later
        amounts, assumed = self._amounts(treated, lag >= 0)
        arms = Arms(part, treated, controls.isel(entity=part.untreated), counted, amounts)

        signal = self._on_signal(arms, by_record, placebos=whole)
        return Finding(
            signal,
            self._on_signal(arms, not by_record, placebos=False) if whole else nothing,
            self._by_regressions(arms, by_record, silence=True) if whole else nothing,
            self.amount_in if amounts.any() else "",
            int((has_later & ~has_record).sum()),
            int(counted.sum()) - signal.treated,
            int((assumed & counted).sum()),
        )

    def _on_signal(self, arms: Arms, by_record: bool, placebos: bool) -> Measured:
        synthetic = None if by_record else self._by_synthetic(arms, placebos)
        return synthetic or self._by_regressions(arms, by_record, placebos=placebos)

    def _by_regressions(
        self, arms: Arms, by_record: bool, *, silence: bool = False, placebos: bool = False
    ) -> Measured:
        outcome = Outcome(self.link, silence)
        values = outcome.series(self.sample).outcome
        values = values[~np.isnan(values)]
        if values.size and np.ptp(values):
            outcome = outcome._replace(unit=values.std())
        predictor, evidence = (
            self._learn(outcome) if by_record else (ByChange(outcome.grows_in_proportion), {})
        )
        plan = Plan(outcome, predictor, comparisons_of(arms.campaign.cohorts(self.times, placebos)))
        treated = Treated(plan, outcome.series(arms.treated), arms.campaign, self.times)
        return measure(treated, arms.controls, evidence, self.lags, arms.amounts)

    def _learn(self, outcome: Outcome) -> tuple[ByRecord, dict[tuple[int, int], Evidence]]:
        """The regression by record, and what it gave at earlier starts. All parts share them."""
        if outcome not in self._learnt:
            sample = outcome.series(self.sample)
            predictor = ByRecord.scaled_to(
                sample, -1 if outcome.silence else self.sign, outcome.ends
            )
            pairs = {
                pair
                for cohort in self.campaign.cohorts(self.times, False)
                for t in cohort.counted.tolist()
                for pair in earlier_pairs(cohort.origin, t)
            }
            untreated = self.times[:, None] < self.campaign.start[self.sampled]
            self._learnt[outcome] = predictor, predictor.evidence(sample, untreated, pairs)
        return self._learnt[outcome]

    def _by_synthetic(self, arms: Arms, placebos: bool) -> Measured | None:
        """Synthetic differences, if the treated are few and were chosen one by one."""
        part = arms.campaign
        if not 0 < arms.counted.sum() <= MOST_TREATED:
            return None
        if part.cluster is not None and np.bincount(part.cluster).max() > 1:
            return None
        cohorts: dict[int, Cohort] = {
            each.start: each for each in part.cohorts(self.times, placebos)
        }
        outcome = Outcome(self.link)
        is_donor = (part.start == NEVER) & part.control.all(axis=0)
        return measure_synthetic(
            outcome.series(arms.treated).outcome[:, arms.counted],
            [cohorts[start] for start in part.start[part.treated][arms.counted].tolist()],
            outcome.series(self.sample).outcome[:, is_donor[self.sampled]],
            self.times,
            self.lags,
            arms.amounts[:, arms.counted],
        )

    def _amounts(self, treated: xr.Dataset, after: Bools) -> tuple[Floats, Bools]:
        """What each treated signal is a share of, and the entities for which that is assumed.

        A missing amount is the entity's last. Under a yes or no, such as filing, an amount may be
        known only because the answer was yes, so the mean of those before the start is taken.
        """
        known = self.sample["amount"].values if "amount" in treated else np.empty(0)
        if not (known := known[known > 0]).size:
            return np.zeros(after.shape), np.zeros(after.shape[1], bool)
        amounts = values_by(treated, "amount", *ROW)
        if self.link.discrete:
            earlier = ~after & ~np.isnan(amounts)
            recent = earlier & (np.cumsum(earlier[::-1], axis=0)[::-1] <= RECENT)
            count = np.where(recent.any(axis=0), recent.sum(axis=0), np.nan)
            amounts = np.broadcast_to(np.where(recent, amounts, 0).sum(axis=0) / count, after.shape)
        amounts = forward_filled(amounts)
        unknown = np.isnan(amounts)
        return np.where(unknown, np.median(known), amounts), (unknown & after).sum(axis=0) > 0
