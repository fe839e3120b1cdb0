"""Signals that are Gaussian or Student-t on the link scale: ratios, amounts and delays."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit, ndtr, ndtri

from rsi_seq.core import pooling, shape, smoothing, student
from rsi_seq.core.arrays import Floats
from rsi_seq.core.cavi import Evidence
from rsi_seq.core.entities import MEAN, VAR, GaussianFilter
from rsi_seq.core.fit_entities import Sample, fit_gaussian
from rsi_seq.core.fit_trend import trend_grid
from rsi_seq.core.smoothing import Path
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

SHARE, KAPPA = 0.75, 0.9  # by default; the share is gamma2 over sigma2
_NODES, _WEIGHTS = np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6  # Gauss-Hermite


class StudentPredictive(NamedTuple):
    """Arrays run over entities, on the link scale."""

    model: RuleModel
    centre: Floats
    conduct2: Floats  # the squared scale of true compliance
    noise2: Floats  # what a signal adds to it
    dof: Floats

    def quantiles(self, probabilities: Floats) -> Floats:
        reach = np.sqrt(self.conduct2 + self.noise2) * student.quantiles(probabilities, self.dof)
        return self.model.link.inverse(self.centre + reach)

    def risk(self, period: Period) -> Floats:
        margin = self.model.rule.sign * (self.model.standard(period) - self.centre)
        return student.cdf(margin / np.sqrt(self.conduct2), self.dof)

    def expected(self) -> Floats:
        return self.centre

    def deviates(self, y: Floats) -> Floats:
        error = (y - self.centre) / np.sqrt(self.conduct2 + self.noise2)
        return student.normal_deviates(error, self.dof)

    def signals(self, deviates: Floats) -> Floats:
        errors = shape.student_values(deviates, self.dof)
        return self.model.link.inverse(self.centre + np.sqrt(self.conduct2 + self.noise2) * errors)

    def p_value(self, y: Floats) -> Floats:
        return 2 * ndtr(-np.abs(self.deviates(y)))


class ContinuousModel(RuleModel):
    """A random-walk trend with passing drift, about which each entity is an AR(1) in noise."""

    gaussian = has_standard = models_silence = True

    @classmethod
    def with_defaults(cls, name: str, rule: Rule, n: int, mean: float, variance: float) -> Self:
        # Defaults scale with the data's variance, so that units never matter.
        V = variance or given(rule.sigma2, mean**2 if rule.link == "identity" and mean else 1.0)
        gamma2 = given(rule.gamma2, 0)
        sigma2 = given(rule.sigma2, V if gamma2 < V else gamma2 / SHARE)
        q2, omega2 = given(rule.q2, 0.15**2 * V), given(rule.omega2, 0.1**2 * V)
        parameters = Parameters(
            mu=given(rule.mu, mean),
            tau2=given(rule.tau2, 10 * V),
            sigma2=sigma2,
            gamma2=given(rule.gamma2, SHARE * sigma2),
            persistence=given(rule.persistence, PERSISTENCE),
            sigma2_bg=given(rule.sigma2_bg, V),
            q2=q2,
            omega2=omega2,
            q2_prior=q2,
            omega2_prior=omega2,
            data_variance=V,
            nu=given(rule.nu, np.inf),
            kappa=given(rule.kappa, KAPPA),
            dispersion=1.0 if rule.nu is None else rule.nu / (rule.nu - 2),
            silence=rule.silence if isinstance(rule.silence, float) else 0.0,
        )
        return cls(name, rule, parameters)

    def fit_entities(self, sample: Sample) -> Self:
        rule, variance = self.rule, self.parameters.data_variance
        learn, hold = rule.silence == "learn", bool(rule.persistence) and rule.gamma2 is None
        fit = fit_gaussian(sample, self.filter, variance, learn_slope=learn, hold=hold)
        found, flat = fit.filter, sample.repeats and not fit.persistent
        sigma2 = found.gamma2 + found.noise2
        gamma2 = 0.0 if rule.gamma2 == 0 else found.gamma2
        model = self.with_parameters(
            sigma2=sigma2,
            gamma2=gamma2,
            persistence=found.persistence,
            nu=found.nu,
            kappa=found.kappa,
            dispersion=max(variance / sigma2, 1.0) if found.nu < np.inf else 1.0,
            silence=found.slope * rule.sign + 0.0,
            converged=fit.converged,
            at_boundary=flat or gamma2 == 0,
            share_from_prior=flat and not hold and gamma2 > 0,
        )
        if model.parameters.share_from_prior:
            model = model.noted(
                "entities show no lasting differences, which is the boundary where persistence or "
                "gamma2 is 0. The data cannot tell which, so the prior decided gamma2's share."
            )
        elif model.parameters.at_boundary:
            model = model.noted("gamma2 is at its boundary of 0: entities differ by noise alone.")
        if learn and not fit.persistent:
            return model.noted(
                "the slope of silence is not identified without lasting differences between "
                "entities, so it is 0. To assume one, state it, such as silence = 0.6."
            )
        return model

    def fit_level(self, evidence: Evidence, periods: Sequence[Period]) -> Self:
        v, observed, per_year = self.parameters, np.count_nonzero(evidence.n), periods[0].per_year
        if observed < 2:
            return self.noted(
                "q2 and omega2 need two periods with signals, so they stay at their priors."
            )
        seasons = per_year if per_year > 1 and observed > 2 * per_year else 0
        centres = v.q2_prior, v.omega2_prior
        grid = trend_grid(self.dynamics(periods), evidence, centres, seasons, v.data_variance)
        q2, omega2 = grid.variances()
        return self.with_parameters(q2=q2, omega2=omega2, seasonal=grid.season())

    @property
    def filter(self) -> GaussianFilter:
        v = self.parameters
        noise2 = max(v.sigma2 - v.gamma2, 1e-12 * v.sigma2)  # an exact signal would divide 0 by 0
        slope = v.silence * self.rule.sign
        return GaussianFilter(v.gamma2, noise2, v.persistence, v.nu, v.kappa, slope)

    def predictive(self, state: Floats, level_mean: float, level_var: float) -> StudentPredictive:
        own, scale = self.filter, self.filter.scale(state)
        centre, conduct2 = level_mean + state[MEAN], level_var + scale * state[VAR]
        return StudentPredictive(self, centre, conduct2, scale * own.noise2, own.dof(state))

    def risk(self, conduct: Conduct, period: Period) -> Floats:
        margin = self.rule.sign * (self.standard(period) - conduct.mean)
        return student.cdf(margin / student.scale(conduct.sd, conduct.dof), conduct.dof)

    def paper_score(self, signal: Floats, period: Period, psi: float, psi_sd: float) -> Floats:
        sign, v, standard = self.rule.sign, self.parameters, self.standard(period)
        silent = ndtr(sign * (standard - psi) / np.sqrt(v.sigma2 * v.dispersion + psi_sd**2))
        observed = expit(sign * (standard - self.link.forward(signal)))
        return np.where(np.isnan(signal), silent, observed)

    def interval(self, conduct: Conduct, probability: float) -> Floats:
        mean, sd, dof = conduct
        reach = student.quantiles(np.array([0.5 + probability / 2]), dof.ravel())[0]
        reach = (reach * student.scale(sd, dof).ravel()).reshape(sd.shape)
        return self.link.inverse(mean + np.multiply.outer([-1, 0, 1], reach))

    def mean_signal(self, conduct: Conduct) -> Floats:
        reach = np.multiply.outer(_NODES, student.scale(conduct.sd, conduct.dof))
        return np.einsum("i,i...->...", _WEIGHTS, self.link.inverse(conduct.mean + reach))

    def level_quantiles(self, mean: Floats, var: Floats, probabilities: Floats) -> Floats:
        return mean[:, None] + np.sqrt(var)[:, None] * ndtri(probabilities)

    def forecast_level(
        self, history: History | None, mean: Floats, var: Floats, probabilities: Floats
    ) -> tuple[Floats, Floats]:
        if history is None:
            return super().forecast_level(history, mean, var, probabilities)
        # A few periods leave q2 and omega2 in doubt, so the spread is mixed over their posterior.
        steps, v = len(mean), self.parameters
        periods = history.periods + [history.periods[-1] + h for h in range(1, steps + 1)]
        past = history.z, history.n_observed, history.z_var
        evidence = Evidence(*(np.pad(values, (0, steps)) for values in past))
        centres, dynamics = (v.q2_prior, v.omega2_prior), self.dynamics(periods)
        grid = trend_grid(dynamics, evidence, centres, len(v.seasonal), v.data_variance)
        var, spread = grid.spread(steps, probabilities)
        return var, mean[:, None] + spread

    def smooth_level(self, history: History) -> Path:
        terms, seen = self.terms(history.periods, None), history.n_observed > 0
        # Before its last restart a trend is only a prior, which later data do not inform.
        born = int(np.flatnonzero(terms["restart"])[-1])
        mean, var, gain = history.phi_mean.copy(), history.phi_sd**2, np.zeros(len(seen))
        mean[born:], var[born:], gain[born:] = smoothing.smooth_trend(
            mean[born:], var[born:], terms["shift"][born:], terms["growth"][born:]
        )
        # Given phi, a period's drift depends on that period's mean alone.
        omega2, season = terms["omega2"], terms["season"]
        follows = np.where(seen, history.z_var / (omega2 + history.z_var), 1.0)
        delta = season + np.where(seen, (1 - follows) * (history.z - season - mean), 0.0)
        delta_var = omega2 * follows + (1 - follows) ** 2 * var
        psi_var = omega2 * follows + follows**2 * var
        return Path(mean, var, delta, delta_var, mean + delta, psi_var, gain, follows)

    def smooth_entities(self, steps: FilterStep, history: History, path: Path) -> Conduct:
        own, passed = self.filter, np.array(gaps(history.periods))
        state = smoothing.smooth_counts(steps.predicted, steps.updated, own.kappa**passed)
        decay = own.persistence**passed
        u, var = smoothing.smooth_deviations(state[MEAN], state[VAR], decay, own.gamma2)
        # The share of a revision of the level that passes to the entity: 1 less its Kalman gain.
        left = np.where(np.isnan(steps.y), 1.0, own.noise2 / (steps.predicted[:, VAR] + own.noise2))
        before, dof = history.psi_mean[:, None], own.dof(state)
        var = own.scale(state) * var / student.scale(np.ones(()), dof) ** 2
        mean = before + u + left * (path.psi_mean[:, None] - before)
        return Conduct(mean, np.sqrt(var + left**2 * path.psi_var[:, None]), dof)

    def first_level(self, history: History) -> tuple[float, float]:
        terms, seen = self.terms(history.periods, None), history.n_observed > 0
        levels = history.z - terms["season"] - np.cumsum(terms["shift"])
        walked, noise = np.cumsum(terms["growth"]), terms["omega2"] + history.z_var
        return pooling.starting_level(levels[seen], walked[seen], noise[seen])

    def prior_after(self, history: History) -> dict[str, float]:
        v, mean, var = self.parameters, history.phi_mean[-1], history.phi_sd[-1] ** 2
        return {"mu": mean, "tau2": var + v.q2, "q2": v.q2, "omega2": v.omega2}

    @staticmethod
    def static_quantiles(y: Floats, probabilities: Floats) -> Floats:
        return y.mean() + y.std() * np.sqrt(1 + 2 / y.size) * ndtri(probabilities)

    def default_standard(self, law: Rule) -> float:
        return given(law.mu, self.parameters.mu)
