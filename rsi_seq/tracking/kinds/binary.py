"""Signals that are a yes or a no."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from rsi_seq.core import beta, smoothing
from rsi_seq.core.arrays import Floats
from rsi_seq.core.beta import Counts
from rsi_seq.core.entities import BinaryFilter
from rsi_seq.core.fit_entities import Sample, fit_binary
from rsi_seq.core.population import Measurement
from rsi_seq.core.smoothing import PHI, PSI, Path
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

_UNUSED_KEYS = ("sigma2", "sigma2_bg", "gamma2", "q2", "omega2", "nu", "kappa", "offset")


class BernoulliPredictive(NamedTuple):
    """`yes` is each entity's probability of a 1."""

    yes: Floats
    sign: int

    def quantiles(self, probabilities: Floats) -> Floats:
        return np.where(probabilities[:, None] > 1 - self.yes, 1.0, 0.0)

    def risk(self, period: Period) -> Floats:
        return 1 - self.yes if self.sign > 0 else self.yes

    def expected(self) -> Floats:
        return self.yes

    def deviates(self, y: Floats) -> Floats:
        return (y - self.yes) / np.sqrt(self.yes * (1 - self.yes))

    def signals(self, deviates: Floats) -> Floats:
        return np.where(ndtr(deviates) > 1 - self.yes, 1.0, 0.0)

    def p_value(self, y: Floats) -> Floats:
        return np.abs(1 - y - self.yes)


class BinaryModel(RuleModel):
    """Beta counts that fade, for the population and for each entity."""

    gaussian = has_standard = models_silence = False

    @classmethod
    def with_defaults(cls, name: str, rule: Rule, n: int, mean: float, variance: float) -> Self:
        rate = (mean * n + 1) / (n + 2)
        parameters = Parameters(
            mu=given(rule.mu, 0.0),
            tau2=given(rule.tau2, 2.0),
            sigma2=rate * (1 - rate),
            gamma2=rate * (1 - rate) / 2,
            persistence=given(rule.persistence, PERSISTENCE),
            discount=given(rule.persistence, beta.default_discount(n)),
        )
        model = cls(name, rule, parameters)
        if unused := [key for key in _UNUSED_KEYS if getattr(rule, key) is not None]:
            return model.noted(f"a binary rule has no use for {', '.join(unused)}.")
        return model

    def fit_entities(self, sample: Sample) -> Self:
        if not sample.repeats:
            return self
        found, converged = fit_binary(sample, self.filter)
        return self.with_parameters(
            strength=found.strength,
            persistence=found.persistence,
            gamma2=self.parameters.sigma2 / (found.strength + 1),
            converged=converged,
        )

    def fit_level(self, evidence: Measurement, periods: Sequence[Period]) -> Self:
        if np.count_nonzero(evidence.n_observed) < 2:
            return self
        prior = Counts.from_logit(np.array(self.parameters.mu), np.array(self.parameters.tau2))
        steps, centre = np.array(gaps(periods)), beta.default_discount(evidence.n_observed.max())
        discount = beta.fit_discount(prior, evidence.z, evidence.n_observed, steps, centre)
        return self.with_parameters(discount=discount)

    @property
    def filter(self) -> BinaryFilter:
        return BinaryFilter(self.parameters.strength, self.parameters.persistence)

    @property
    def level_filter(self) -> beta.BetaFilter:
        return beta.BetaFilter(self.parameters.discount)

    def predictive(self, state: Floats, *level: Any) -> BernoulliPredictive:
        return BernoulliPredictive(self.filter.rate(state, level[0]), self.rule.sign)

    def risk(self, conduct: Conduct, period: Period) -> Floats:
        return BernoulliPredictive(conduct.mean, self.rule.sign).risk(period)

    def paper_score(self, signal: Floats, period: Period, psi: float, psi_sd: float) -> Floats:
        yes = np.where(np.isnan(signal), psi, signal)
        return BernoulliPredictive(yes, self.rule.sign).risk(period)

    def interval(self, conduct: Conduct, probability: float) -> Floats:
        counts = Counts.from_moments(conduct.mean, conduct.sd**2)
        lower, upper = (counts.quantile(0.5 + side * probability / 2) for side in (-1, 1))
        return np.array([lower, conduct.mean, upper])

    def mean_signal(self, conduct: Conduct) -> Floats:
        return conduct.mean

    def level_quantiles(self, mean: Floats, var: Floats, probabilities: Floats) -> Floats:
        return Counts.from_moments(mean[:, None], var[:, None]).quantile(probabilities)

    def smooth_level(self, history: History) -> Path:
        terms, n = self.terms(history.periods, None), history.n_observed
        # A dated shift or shock breaks the chain: the counts beyond it are of another regime.
        linked = ~terms["restart"] & (terms["shift"] == 0) & (terms["growth"] == 0)
        decay = np.where(linked, self.parameters.discount ** np.array(gaps(history.periods)), 0.0)
        # Each period's counts gain the later periods' outcomes, discounted by their distance.
        counts = np.array(Counts.from_moments(history.psi_mean, history.psi_sd**2))
        outcomes = np.transpose(Counts(0.0 * n, 0.0 * n).observe(history.y_mean, n))
        mean, var = Counts(*(counts + smoothing.future_sums(outcomes, decay).T)).moments()
        # The gain that a Gaussian filter with the same loss of precision would have.
        gain, only = np.append(decay[1:], 0.0), np.diag(PHI)
        return Path(np.outer(mean, PHI), *np.multiply.outer([var, gain], only))

    def smooth_entities(self, steps: FilterStep, history: History, path: Path) -> Conduct:
        decay = self.parameters.persistence ** np.array(gaps(history.periods))
        state = smoothing.smooth_counts(steps.predicted, steps.updated, decay)
        mean, sd = self.filter.moments(state, *np.array(path.moments(PSI))[..., None])
        return Conduct(mean, sd, np.full(mean.shape, np.inf))

    def first_level(self, history: History) -> tuple[float, float]:
        t, half = np.argmax(history.n_observed > 0), np.array(0.5)
        return Counts(half, half).observe(history.y_mean[t], history.n_observed[t]).logit()

    def prior_after(self, history: History) -> dict[str, float]:
        mean, var = Counts.from_moments(history.phi_mean[-1], history.phi_sd[-1] ** 2).logit()
        return {"mu": mean, "tau2": var / self.parameters.discount}

    @staticmethod
    def static_quantiles(y: Floats, probabilities: Floats) -> Floats:
        return np.where(probabilities > 1 - y.mean(), 1.0, 0.0)

    def default_standard(self, law: Rule) -> float:
        return 0.5
