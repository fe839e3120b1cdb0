"""Signals that are a yes or a no."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri, xlogy

from rsi_seq.core import beta, smoothing
from rsi_seq.core.arrays import Floats
from rsi_seq.core.beta import Beta
from rsi_seq.core.entities import BinaryFilter, Level
from rsi_seq.core.filtering import run_filter
from rsi_seq.core.fit_entities import EVIDENT, Sample, fit_binary
from rsi_seq.core.links import Link, Logit
from rsi_seq.core.population import Measurement
from rsi_seq.core.smoothing import PHI, PSI, Path
from rsi_seq.language import translatable
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.rulebook import Rule
from rsi_seq.tracking.model import (
    NO_SLOPE,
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
_UNUSED = translatable(
    "a binary rule has no use for sigma2, sigma2_bg, gamma2, q2, omega2, nu, kappa or offset, so "
    "those that it states are ignored."
)
# With a slope of 0.6 a non-complier is six times as often silent, much as for a continuous signal.
SILENCE_SCALE = 3.0
_SLOPE_GRID = np.linspace(-1.5, 1.5, 13)
_MOST_CELLS = 100_000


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
        """Pearson's residual, (y - p) / sqrt(p (1 - p))."""
        return (y - self.yes) / np.sqrt(self.yes * (1 - self.yes))

    def signals(self, deviates: Floats) -> Floats:
        return np.where(ndtr(deviates) > 1 - self.yes, 1.0, 0.0)

    def p_value(self, y: Floats) -> Floats:
        """The probability of the answer that was given."""
        return np.abs(1 - y - self.yes)

    def shift_to(self, centre: Floats) -> Floats:
        """The difference between the two probits."""
        return ndtri(centre) - ndtri(self.yes)


class BinaryModel(RuleModel):
    """Beta-Bernoulli, with discounted counts for the population and for each entity."""

    gaussian = False
    has_standard = False

    @classmethod
    def with_defaults(cls, name: str, rule: Rule, n: int, mean: float, variance: float) -> Self:
        """A flat Beta prior. The variances are Bernoulli's, at Laplace's estimate of the rate."""
        rate = (mean * n + 1) / (n + 2)
        parameters = Parameters(
            mu=given(rule.mu, 0.0),
            tau2=given(rule.tau2, 2.0),
            sigma2=rate * (1 - rate),
            gamma2=rate * (1 - rate) / 2,
            persistence=given(rule.persistence, PERSISTENCE),
            discount=given(rule.persistence, beta.default_discount(n)),
            silence=rule.silence if isinstance(rule.silence, float) else 0.0,
        )
        model = cls(name, rule, parameters)
        stated = any(getattr(rule, key) is not None for key in _UNUSED_KEYS)
        return model.noted(_UNUSED) if stated else model

    @staticmethod
    def trend_link(rule: Rule) -> Link:
        return Logit(0.001)

    def fit_entities(self, sample: Sample) -> Self:
        """The strength and the persistence, by one-step likelihood, and then any slope."""
        learn = self.rule.silence == "learn"
        if not sample.repeats:
            return self.noted(NO_SLOPE) if learn else self
        found, converged = fit_binary(sample, self.filter)
        model = self.with_parameters(
            strength=found.strength,
            persistence=found.persistence,
            gamma2=self.parameters.sigma2 / (found.strength + 1),
            converged=converged,
        )
        return model._with_learnt_slope(sample) if learn else model

    def _with_learnt_slope(self, sample: Sample) -> Self:
        """The slope of silence that best explains who reported and what, under a prior of sd 1."""
        from scipy.interpolate import CubicSpline

        sample = sample.thinned(1 + int(sample.due[sample.counts > 0].sum()) // _MOST_CELLS)
        fits = [self.with_parameters(silence=s)._log_likelihood(sample) for s in _SLOPE_GRID]
        if np.ptp(fits) < EVIDENT:
            return self.noted(NO_SLOPE)
        fine = np.linspace(_SLOPE_GRID[0], _SLOPE_GRID[-1], 301)
        best = np.argmax(CubicSpline(_SLOPE_GRID, fits)(fine) - fine**2 / 2)
        return self.with_parameters(silence=float(fine[best]))

    def _log_likelihood(self, sample: Sample) -> float:
        """Of the three outcomes of each due entity: a 1, a 0 or silence."""
        own = self.filter
        counts = sample.counts
        total = 0.0

        def level_of(t: int, state: Floats) -> Level:
            nonlocal total
            if counts[t] == 0:
                return Level(0.5, 0.0)
            y = sample.y[t]
            due = sample.due[t]
            share = counts[t] / due.sum()
            rate = self.level_filter.rate((np.nansum(y) + 1) / (counts[t] + 2), share)
            one = own.rate(state, rate)
            chances = np.array([one, 1 - one]).compress(due, axis=1)
            silent = np.array([[own.silence_ratio], [1.0]])
            silent = np.minimum(silent * (1 - share) / (silent * chances).sum(axis=0).mean(), 0.999)
            total += xlogy([y[due] == 1, y[due] == 0], chances * (1 - silent)).sum()
            total += xlogy(np.isnan(y[due]), (chances * silent).sum(axis=0)).sum()
            return Level(rate, 0.0)

        for _ in run_filter(own, sample.periods(), level_of):
            pass
        return total

    def fit_level(self, evidence: Measurement, periods: Sequence[Period]) -> Self:
        """The discount of the population's counts."""
        if np.count_nonzero(evidence.n_observed) < 2:
            return self
        prior = Beta.from_logit(np.array(self.parameters.mu), np.array(self.parameters.tau2))
        steps = np.array(gaps(periods))
        centre = beta.default_discount(evidence.n_observed.max())
        discount = beta.fit_discount(prior, evidence.z, evidence.n_observed, steps, centre)
        return self.with_parameters(discount=discount)

    @property
    def filter(self) -> BinaryFilter:
        return BinaryFilter(
            self.parameters.strength, self.parameters.persistence, self._silence_ratio
        )

    @property
    def level_filter(self) -> beta.BetaFilter:
        return beta.BetaFilter(self.parameters.discount, self._silence_ratio)

    @property
    def _silence_ratio(self) -> float:
        """The chance of silence with a 1 to give, over that with a 0."""
        return float(np.exp(-SILENCE_SCALE * self.parameters.silence * self.rule.sign))

    def predictive(self, state: Floats, *level: Any) -> BernoulliPredictive:
        return BernoulliPredictive(self.filter.chance(state, level[0]), self.rule.sign)

    def risk(self, conduct: Conduct, period: Period, psi: float, psi_sd: float) -> Floats:
        """The probability of the wrong answer."""
        return BernoulliPredictive(conduct.mean, self.rule.sign).risk(period)

    def shortfall(self, state: Floats, level: Level, standard: float, unit: float) -> Floats:
        """The wrong answer falls short by 1, so this is its probability."""
        yes = self.filter.chance(state, level.mean)
        return 1 - yes if self.rule.sign > 0 else yes

    def paper_score(self, signal: Floats, period: Period, psi: float, psi_sd: float) -> Floats:
        """1 for the wrong answer and 0 for the right. For a silence, the population's chance."""
        yes = np.where(np.isnan(signal), psi, signal)
        return BernoulliPredictive(yes, self.rule.sign).risk(period)

    def interval(self, conduct: Conduct, probability: float) -> Floats:
        """That of the Beta with the same moments, about its mean."""
        counts = Beta.from_moments(conduct.mean, conduct.sd**2)
        lower, upper = (counts.quantile(0.5 + side * probability / 2) for side in (-1, 1))
        return np.array([lower, conduct.mean, upper])

    def mean_signal(self, conduct: Conduct) -> Floats:
        return conduct.mean

    def level_quantiles(self, mean: Floats, var: Floats, probabilities: Floats) -> Floats:
        return Beta.from_moments(mean[:, None], var[:, None]).quantile(probabilities)

    def smooth_level(self, history: History) -> Path:
        """Each period's counts, plus the discounted outcomes of the later ones."""
        terms = self.terms(history.periods, None)
        n = history.n_observed
        # A dated shift or shock breaks the chain: the counts beyond it are of another regime.
        linked = ~terms["restart"] & (terms["shift"] == 0) & (terms["growth"] == 0)
        decay = np.where(linked, self.parameters.discount ** np.array(gaps(history.periods)), 0.0)
        # Each period's counts gain the later periods' outcomes, discounted by their distance.
        counts = np.array(Beta.from_moments(history.psi_mean, history.psi_sd**2))
        outcomes = np.transpose(Beta(0.0 * n, 0.0 * n).observe(self._rates(history), n))
        mean, var = Beta(*(counts + smoothing.future_sums(outcomes, decay).T)).moments()
        # The gain that a Gaussian filter with the same loss of precision would have.
        gain = np.append(decay[1:], 0.0)
        only = np.diag(PHI)
        return Path(np.outer(mean, PHI), *np.multiply.outer([var, gain], only))

    def smooth_entities(self, steps: FilterStep, history: History, path: Path) -> Conduct:
        """Each entity's record, plus its discounted later answers."""
        decay = self.parameters.persistence ** np.array(gaps(history.periods))
        state = smoothing.smooth_counts(steps.predicted, steps.updated, decay)
        mean, sd = self.filter.moments(state, *np.array(path.moments(PSI))[..., None])
        return Conduct(mean, sd, np.full(mean.shape, np.inf))

    def first_level(self, history: History) -> tuple[float, float]:
        """The logit of the first period's rate, under Jeffreys's prior."""
        t = np.argmax(history.n_observed > 0)
        half = np.array(0.5)
        return Beta(half, half).observe(self._rates(history)[t], history.n_observed[t]).logit()

    def _rates(self, history: History) -> Floats:
        """By period: the population's rate as measured, corrected for silence."""
        return self.level_filter.rate(history.y_mean, history.reporting)

    def prior_after(self, history: History) -> dict[str, float]:
        """The last Beta on the logit scale, discounted once."""
        mean, var = Beta.from_moments(history.phi_mean[-1], history.phi_sd[-1] ** 2).logit()
        return {"mu": mean, "tau2": var / self.parameters.discount}

    @staticmethod
    def static_quantiles(y: Floats, probabilities: Floats) -> Floats:
        """Bernoulli's, at the share of ones."""
        # At the very share of noes, any value is a quantile, and 1/2 favours neither answer.
        return np.heaviside(np.round(probabilities - (1 - y.mean()), 12), 0.5)

    def default_standard(self, law: Rule) -> float:
        """One half, which parts a likely yes from a likely no."""
        return 0.5
