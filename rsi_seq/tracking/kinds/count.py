"""Signals that are a count, such as the violations that a visit found."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

from rsi_seq.core import poisson, smoothing
from rsi_seq.core.arrays import Floats
from rsi_seq.core.entities import Level, SufficientStatistics
from rsi_seq.core.fit_entities import Sample, fit_count
from rsi_seq.core.links import Link, Log
from rsi_seq.core.negative_binomial import NegativeBinomial
from rsi_seq.core.poisson import HALF_A_COUNT, CountFilter, GammaFilter
from rsi_seq.core.population import Measurement
from rsi_seq.core.smoothing import PHI, PSI, Path
from rsi_seq.language import translatable
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.rulebook import Rule
from rsi_seq.tracking.model import (
    PERSISTENCE,
    Conduct,
    FilterStep,
    History,
    Parameters,
    RuleModel,
    gaps,
    given,
)

Q2 = 0.15**2  # by default, on the log of the rate
TAU2 = 1.0  # by default: a prior that is worth one count
_Q_SD = 1.5  # of the prior on log q; 1 if the rulebook states q2
_MOST_STRENGTH = 1000.0  # entities then differ by 3%
_UNUSED_KEYS = ("sigma2", "sigma2_bg", "gamma2", "omega2", "nu", "kappa", "offset")
_UNUSED = translatable(
    "a count has no use for sigma2, sigma2_bg, gamma2, omega2, nu, kappa or offset, so those that "
    "it states are ignored."
)
_NO_SLOPE = translatable(
    "the slope of silence is not learnt for a count, so it is 0. To assume one, state it, such as "
    "silence = 0.6."
)
_MISFIT_RATIO = 1.5
_MISFIT = translatable(
    "its signals pass the standard far more or far less often than counts would, so its risk is "
    'not a true chance. If they are grades with a ceiling, use link = "log" or "identity".'
)


class CountPredictive(NamedTuple):
    """The coming counts of some entities."""

    model: RuleModel
    counts: NegativeBinomial

    def quantiles(self, probabilities: Floats) -> Floats:
        return self.counts.quantiles(probabilities[:, None])

    def risk(self, period: Period) -> Floats:
        return self.counts.beyond(self.model.standard(period), self.model.rule.sign)

    def expected(self) -> Floats:
        return self.counts.mean

    def deviates(self, y: Floats) -> Floats:
        return self.counts.deviates(y)

    def signals(self, deviates: Floats) -> Floats:
        return self.counts.quantiles(ndtr(deviates))

    def p_value(self, y: Floats) -> Floats:
        """Twice the smaller tail, with the count itself in each."""
        at_most = 1 - self.counts.above(np.ceil(y))
        at_least = self.counts.above(np.floor(y) - 1)
        return np.minimum(2 * np.minimum(at_most, at_least), 1.0)

    def shift_to(self, centre: Floats) -> Floats:
        """The shift that gives the same chance of exceeding the present mean."""
        moved = self.counts._replace(mean=centre)
        return ndtri(moved.above(self.counts.mean)) - ndtri(self.counts.above(self.counts.mean))


class CountModel(RuleModel):
    """A Poisson count about the population's rate times the entity's own Gamma factor.

        count ~ Poisson(rate * factor),  factor ~ Gamma(strength, strength)

    Each period discounts an entity's past counts by the persistence, so its next count is negative
    binomial. The level is the population's rate, and true compliance is the entity's own.
    """

    gaussian = False
    has_standard = True

    @classmethod
    def with_defaults(cls, name: str, rule: Rule, n: int, mean: float, variance: float) -> Self:
        """The first rate is the prior's mean, and the spread of the counts sets the strength."""
        rate = max(mean, HALF_A_COUNT / max(n, 1))
        # By the method of moments, since variance = rate + rate² / strength. One more term of
        # rate² is the prior's, so that a few alike counts do not rule out all differences.
        excess = (n * max(variance - rate, 0.0) + rate**2) / (n + 1)
        q2 = given(rule.q2, Q2)
        parameters = Parameters(
            mu=given(rule.mu, float(np.log(rate))),
            tau2=given(rule.tau2, TAU2),
            sigma2=rate,
            gamma2=0.0,
            persistence=given(rule.persistence, PERSISTENCE),
            q2=q2,
            q2_prior=q2,
            silence=rule.silence if isinstance(rule.silence, float) else 0.0,
        )
        model = cls(name, rule, parameters)._with_strength(min(rate**2 / excess, _MOST_STRENGTH))
        stated = any(getattr(rule, key) is not None for key in _UNUSED_KEYS)
        return model.noted(_UNUSED) if stated else model

    def _with_strength(self, strength: float) -> Self:
        """With the variances of rates and of counts that it implies at the first period's rate."""
        rate = self.parameters.sigma2 - self.parameters.gamma2
        between = rate**2 / strength
        return self.with_parameters(strength=strength, gamma2=between, sigma2=rate + between)

    @staticmethod
    def trend_link(rule: Rule) -> Link:
        return Log(0.001, signed=False)

    def dated_variances(self, period: Period) -> dict[str, Any]:
        return {"q2": self.rule.amendments(period).get("q2")}

    def fit_entities(self, sample: Sample) -> Self:
        """The strength and the persistence, by the one-step negative binomial likelihood."""
        found, converged = fit_count(sample, self.filter)
        model = self._with_strength(found.strength)
        model = model.with_parameters(persistence=found.persistence, converged=converged)
        notes = {_NO_SLOPE: self.rule.silence == "learn", _MISFIT: model._misjudges_risk(sample)}
        return model.noted(*(note for note, applies in notes.items() if applies))

    def _misjudges_risk(self, sample: Sample) -> bool:
        """Whether the counts beyond the standard are far fewer, or far more, than it expects."""
        counts, distribution = poisson.one_step_counts(sample, self.filter)
        standard = given(self.rule.standard, self.default_standard(self.rule))
        last_met = np.ceil(standard) if self.rule.sign > 0 else np.floor(standard)
        # A mean of 0.25 stands for visits of which a quarter found something.
        found = np.clip(self.gap(counts, last_met), 0, 1).sum()
        expected = distribution.beyond(standard, self.rule.sign).sum()
        is_large = max(found, expected) > _MISFIT_RATIO * min(found, expected)
        return bool(is_large and abs(found - expected) > 4 * np.sqrt(expected + 1))

    def fit_level(self, evidence: Measurement, periods: Sequence[Period]) -> Self:
        """q2, the variance of a step in the log of the rate."""
        if np.count_nonzero(evidence.n_observed) < 2 or self.parameters.q2_prior == 0:
            return self
        dynamics = self.dynamics_from_first_signal(periods, evidence)
        sd = _Q_SD if self.rule.q2 is None else 1.0
        q2 = poisson.fit_q2(dynamics, evidence, self.parameters.q2_prior, sd)
        return self.with_parameters(q2=q2)

    @property
    def filter(self) -> CountFilter:
        v = self.parameters
        sign = self.rule.sign
        return CountFilter(v.strength, v.persistence, sign, v.q2, v.silence * sign)

    @property
    def level_filter(self) -> GammaFilter:
        return GammaFilter()

    def z_variance(self, z: float, n: float, reach: float, sums: SufficientStatistics) -> float:
        return float(poisson.rate_variance(np.array(z), np.array(n), sums))

    def predictive(self, state: Floats, *level: Any) -> CountPredictive:
        return CountPredictive(self, self.filter.count(state, Level(*level)))

    def risk(self, conduct: Conduct, period: Period, psi: float, psi_sd: float) -> Floats:
        """That the next period's count is beyond the standard.

        No rate is exactly 0, so the chance that the rate exceeds a standard of 0 would be 1.
        """
        level = Level(psi, psi_sd**2)
        state = self.filter.state_behind(conduct.mean, conduct.sd, level)
        return CountPredictive(self, self.filter.next_count(state, level)).risk(period)

    def shortfall_unit(self, psi: float, standard: float) -> float:
        """It is at least one count."""
        ends = self._newcomer(psi, 0.0).quantiles(np.array([0.025, 0.975]))
        return max(float(np.ptp([*ends, standard])), 1.0)

    def shortfall(self, state: Floats, level: Level, standard: float, unit: float) -> Floats:
        """In closed form, since a quadrature would step from one whole number to the next."""
        return self.filter.count(state, level).excess(standard, self.rule.sign) / unit

    def paper_score(self, signal: Floats, period: Period, psi: float, psi_sd: float) -> Floats:
        """1 for a count beyond the standard and 0 for another. For a silence, its chance."""
        standard = self.standard(period)
        silent = self._newcomer(psi, psi_sd).beyond(standard, self.rule.sign)
        return np.where(np.isnan(signal), silent, self.gap(signal, standard) > 0)

    def _newcomer(self, psi: float, psi_sd: float) -> NegativeBinomial:
        """The count of one entity that has no record."""
        return self.filter.count(self.filter.start(1), Level(psi, psi_sd**2))

    def interval(self, conduct: Conduct, probability: float) -> Floats:
        """That of the Gamma with the same moments, about its mean."""
        lower, upper = (
            poisson.gamma_quantiles(conduct.mean, conduct.sd**2, np.array(end))
            for end in (0.5 - probability / 2, 0.5 + probability / 2)
        )
        return np.array([lower, conduct.mean, upper])

    def mean_signal(self, conduct: Conduct) -> Floats:
        return conduct.mean

    def level_quantiles(self, mean: Floats, var: Floats, probabilities: Floats) -> Floats:
        return poisson.gamma_quantiles(mean[:, None], var[:, None], probabilities)

    def _predicted_level(self, history: History) -> tuple[Floats, Floats]:
        """By period: the mean and the variance of the rate, given the periods before."""
        terms = self.terms(history.periods, None)
        carried = np.roll([history.carried_mean, history.carried_var], 1, axis=1)
        first = poisson.prior_rate(terms["mu"], terms["tau2"])
        mean, var = np.where(terms["restart"], first, carried)
        return poisson.moved(mean, var, terms["shift"], terms["growth"])

    def level_errors(self, history: History) -> tuple[Floats, Floats]:
        """z less the predicted rate, whose variance gains Poisson's, rate / exposure."""
        mean, var = self._predicted_level(history)
        weight = poisson.exposure(history.z, history.n_observed, history.z_var)
        return history.z - mean, var + mean / np.where(weight > 0, weight, np.nan)

    def smooth_level(self, history: History) -> Path:
        """The Rauch-Tung-Striebel pass on the rate's two moments."""
        terms = self.terms(history.periods, None)
        ahead, _ = self._predicted_level(history)
        only_phi = np.diag(PHI)
        return smoothing.smooth_states(
            np.outer(history.psi_mean, PHI),
            np.multiply.outer(history.psi_sd**2, only_phi),
            np.outer(ahead, PHI),
            np.multiply.outer(~terms["restart"] * np.exp(terms["shift"]), only_phi),
            np.multiply.outer(terms["growth"] * ahead**2, only_phi),
        )

    def smooth_entities(self, steps: FilterStep, history: History, path: Path) -> Conduct:
        """Each entity's record, plus its discounted later counts."""
        decay = self.parameters.persistence ** np.array(gaps(history.periods))
        state = smoothing.smooth_counts(steps.predicted, steps.updated, decay)
        mean, sd = self.filter.moments(state, Level(*np.array(path.moments(PSI))[..., None]))
        return Conduct(mean, sd, np.full(mean.shape, np.inf))

    def first_level(self, history: History) -> tuple[float, float]:
        """The log of the first period's rate, under Jeffreys's prior."""
        t = np.argmax(history.n_observed > 0)
        weight = poisson.exposure(history.z, history.n_observed, history.z_var)[t]
        total = history.z[t] * weight + HALF_A_COUNT
        return np.log(total / weight), 1 / total

    def prior_after(self, history: History) -> dict[str, float]:
        """The log of the last rate, and its relative variance after one more step."""
        mean = history.phi_mean[-1]
        q2 = self.parameters.q2
        return {"mu": np.log(mean), "tau2": (history.phi_sd[-1] / mean) ** 2 + q2, "q2": q2}

    def linear_noises(self, history: History) -> tuple[float, float]:
        """Q is q2 rate², and R is the rate over the last exposure."""
        t = np.flatnonzero(history.n_observed)[-1]
        rate = history.psi_mean[-1]
        q2 = given(self.dated_variances(history.periods[-1] + 1)["q2"], self.parameters.q2)
        weight = poisson.exposure(history.z, history.n_observed, history.z_var)[t]
        return q2 * rate**2, rate / weight

    @staticmethod
    def static_quantiles(y: Floats, probabilities: Floats) -> Floats:
        """Those of the counts themselves."""
        return np.quantile(y, probabilities, method="inverted_cdf")

    def default_standard(self, law: Rule) -> float:
        return self.link.default_standards[law.better]
