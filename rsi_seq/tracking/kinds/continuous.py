"""Signals that are Gaussian or Student-t on the link scale: ratios, amounts and delays."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import expit, ndtr, ndtri, stdtrit

from rsi_seq.core import quadrature, shape, smoothing, student
from rsi_seq.core.arrays import Floats
from rsi_seq.core.entities import COUNT, MEAN, VAR, GaussianFilter, Level
from rsi_seq.core.fit_entities import Sample, fit_gaussian
from rsi_seq.core.fit_trend import (
    FLAT,
    SLOPES,
    Dynamics,
    VariancePrior,
    starting_level,
    trend_doubt,
    trend_grid,
)
from rsi_seq.core.population import Measurement
from rsi_seq.core.smoothing import DELTA, PHI, PSI, M, Path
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

SHARE, KAPPA = 0.75, 0.9  # by default; the share is gamma2 over sigma2
DEFAULT_BELIEF_SD = 1.5  # of the logs of the trend's two sds
FEWEST_DOF = 4
FEWEST_REPEATS = 30  # signals after an entity's first, for an absence of persistence to be news
NU_FLOOR = 2.06  # the search stops just under it
FEWEST_FOR_SLOPE = 6  # periods with signals
SURPRISE_MEMORY, USUAL_SURPRISES = 0.8, 2.0  # the second is the usual surprise's weight


_TOO_FEW = translatable(
    "there are too few signals to tell how much of the differences between entities lasts, so the "
    "prior decided gamma2's share."
)
_NOTHING_LASTS = translatable(
    "entities show no lasting differences, so rankings rest mostly on the latest period. This is "
    "the boundary where persistence or gamma2 is 0, and the prior decided gamma2's share."
)
_NOISE_ALONE = translatable("gamma2 is at its boundary of 0: entities differ by noise alone.")
_HEAVY_TAILS = translatable(
    "nu is at its floor, just above 2: a few entities are far more erratic than the rest. Rely on "
    "intervals and risks rather than on c_sd, and check the data for typing errors."
)
_ONE_PERIOD = translatable(
    "q2 and omega2 need two periods with signals, so they stay at their priors."
)


class ContinuousPredictive(NamedTuple):
    """Arrays run over entities, on the link scale."""

    model: RuleModel
    centre: Floats
    conduct2: Floats  # the squared scale of true compliance
    scale: Floats  # of the signal, which adds noise
    errors: shape.Errors

    def quantiles(self, probabilities: Floats) -> Floats:
        reach = self.scale * self.errors.quantiles(probabilities)
        return self.model.link.inverse(self.centre + reach)

    def risk(self, period: Period) -> Floats:
        margin = (self.model.standard(period) - self.centre) / np.sqrt(self.conduct2)
        return ndtr(self.model.rule.sign * self.errors.deviates(margin))

    def expected(self) -> Floats:
        return self.centre

    def deviates(self, y: Floats) -> Floats:
        return self.errors.deviates((y - self.centre) / self.scale)

    def signals(self, deviates: Floats) -> Floats:
        return self.model.link.inverse(self.centre + self.scale * self.errors.values(deviates))

    def p_value(self, y: Floats) -> Floats:
        return 2 * ndtr(-np.abs(self.deviates(y)))

    def shift_to(self, centre: Floats) -> Floats:
        return self.deviates(centre) - self.deviates(self.centre)


class ContinuousModel(RuleModel):
    """A random-walk trend with passing drift, about which each entity is an AR(1) in noise."""

    gaussian = has_standard = True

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
            error_shape=shape.fit_shape(sample, found, self.parameters.mu, variance, rule.sign),
            at_boundary=flat or gamma2 == 0,
            share_from_prior=flat and not hold and gamma2 > 0,
        )
        few = sample.counts.sum() - np.any(~np.isnan(sample.y), axis=0).sum() < FEWEST_REPEATS
        notes = {
            _TOO_FEW if few else _NOTHING_LASTS: model.parameters.share_from_prior,
            _NOISE_ALONE: model.parameters.at_boundary and not model.parameters.share_from_prior,
            NO_SLOPE: learn and not fit.persistent,
            _HEAVY_TAILS: found.nu < NU_FLOOR,
        }
        return model.noted(*(note for note, applies in notes.items() if applies))

    def fit_level(self, evidence: Measurement, periods: Sequence[Period]) -> Self:
        v, per_year = self.parameters, periods[0].per_year
        observed = np.count_nonzero(evidence.n_observed)
        if observed < 2:
            return self.noted(_ONE_PERIOD)
        seasons = per_year if per_year > 1 and observed > 2 * per_year else 0
        dynamics = self.dynamics_from_first_signal(periods, evidence)
        belief = self._belief()
        grid = trend_grid(dynamics, evidence, belief, seasons, v.data_variance)
        (q2, omega2), season = grid.variances(), grid.effects[dynamics.season] if seasons else 0.0
        # Near a rulebook's values, the grid's cautious choice of q2 and omega2 covers the doubt.
        loose = belief.sd == DEFAULT_BELIEF_SD
        split = trend_doubt(dynamics, evidence.less(season), grid) if loose else 1.0
        # The spread is learnt from about as many entities as one period has, however many periods.
        tail, dof = 0.975, max(evidence.n_observed.max() - 1, FEWEST_DOF)
        spread = float(stdtrit(dof, tail) / ndtri(tail))
        return self.with_parameters(
            q2=q2,
            omega2=omega2,
            seasonal=tuple(grid.effects.tolist()),
            spread_doubt=spread,
            trend_doubt=max(split / spread, 1.0),  # they widen different parts, so the larger holds
        )

    def dated_variances(self, period: Period) -> dict[str, Any]:
        return self.rule.amendments(period)

    def _belief(self) -> VariancePrior:
        """Defaults are held more loosely than a rulebook's values, and favour neither variance.

        That keeps the trend's interval honest. Forecasts do better under the plain prior.
        """
        q2, omega2 = self.parameters.q2_prior, self.parameters.omega2_prior
        if self.rule.q2 is None and self.rule.omega2 is None:
            return VariancePrior((q2 * omega2) ** 0.5, (q2 * omega2) ** 0.5, DEFAULT_BELIEF_SD)
        return VariancePrior(q2, omega2)

    @property
    def filter(self) -> GaussianFilter:
        v = self.parameters
        noise2 = max(v.sigma2 - v.gamma2, 1e-12 * v.sigma2)  # an exact signal would divide 0 by 0
        slope = v.silence * self.rule.sign
        return GaussianFilter(v.gamma2, noise2, v.persistence, v.nu, v.kappa, slope, v.spread_doubt)

    def predictive(self, state: Floats, *level: Any) -> ContinuousPredictive:
        own, v, psi = self.filter, self.parameters, Level(*level)
        loading, scale = own.loadings(state, psi.reach), own.scale(state)
        centre, shared = psi.mean + state[MEAN] + loading * psi.m_mean, psi.shared(loading)
        conduct2, noise2 = shared + scale * state[VAR], scale * own.noise2
        errors: shape.Errors = shape.StudentErrors(own.dof(state))
        if v.error_shape:
            place = (centre - v.mu) / np.sqrt(v.data_variance)
            normal = shared / (conduct2 + noise2)
            errors = shape.LearntErrors.of(
                v.error_shape, place, state[COUNT] == 0, own.dof(state), normal
            )
        return ContinuousPredictive(self, centre, conduct2, np.sqrt(conduct2 + noise2), errors)

    def risk(self, conduct: Conduct, period: Period, psi: float, psi_sd: float) -> Floats:
        margin = self.rule.sign * (self.standard(period) - conduct.mean)
        return student.cdf(margin / student.scale(conduct.sd, conduct.dof), conduct.dof)

    def shared_variance(self, state: Floats, level: Level) -> Floats:
        return level.shared(self.filter.loadings(state, level.reach))

    def shortfall_unit(self, psi: float, standard: float) -> float:
        if self.link.is_share:
            return 1.0
        reach = 1.96 * np.sqrt(self.parameters.sigma2 * self.parameters.dispersion)
        return float(np.ptp([*self.link.inverse([psi - reach, psi + reach]), standard])) or 1.0

    def shortfall(self, state: Floats, level: Level, standard: float, unit: float) -> Floats:
        worse, better = np.split(quadrature.PROBABILITIES[:: self.rule.sign], 2)
        quantiles = self.predictive(state, *level).quantiles(worse)
        found = self.shortfall_of(quantiles, standard, unit)
        # The better half of a distribution matters only where all of the worse half falls short.
        deep = np.flatnonzero(self.gap(quantiles[-1], standard) > 0)
        rest = self.predictive(state.take(deep, axis=1), *level).quantiles(better)
        both = np.vstack([quantiles.take(deep, axis=1), rest])
        found[deep] = self.shortfall_of(both, standard, unit)
        return found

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
        reach = np.multiply.outer(quadrature.DEVIATES, student.scale(conduct.sd, conduct.dof))
        return quadrature.mean(self.link.inverse(conduct.mean + reach))

    def level_quantiles(self, mean: Floats, var: Floats, probabilities: Floats) -> Floats:
        return mean[:, None] + np.sqrt(var)[:, None] * ndtri(probabilities)

    def forecast_level(
        self, history: History | None, levels: list[Level], probabilities: Floats
    ) -> tuple[list[Level], Floats]:
        if history is None or np.count_nonzero(history.n_observed) < 2:
            return super().forecast_level(history, levels, probabilities)
        # A few periods leave q2, omega2 and any slope in doubt, so the forecast mixes over them.
        steps, v = len(levels), self.parameters
        periods = history.periods + [history.periods[-1] + h for h in range(1, steps + 1)]
        measured = history.measurement(steps)
        dynamics = self.dynamics_from_first_signal(periods, measured)
        if history.m_reach[0] > 0:  # the result was cut, and the trend did not begin here
            dynamics.mu[0] = history.phi_mean[0] - dynamics.shift[0]
        slopes = SLOPES if np.count_nonzero(measured.n_observed) >= FEWEST_FOR_SLOPE else FLAT
        priors = VariancePrior(v.q2_prior, v.omega2_prior), len(v.seasonal), v.data_variance
        grid = trend_grid(dynamics, measured, *priors, slopes=slopes, last=steps)
        mean, cov = grid.moments()
        mixed, cross, m_var = cov[:, 0, 0], cov[:, 0, 1], np.maximum(cov[:, 1, 1], 0.0)
        # Far points of the grid swell the variance, so take the normal with the same 90% interval.
        spread = grid.standardised_quantiles(np.append([0.05, 0.95], probabilities))
        width = (spread[:, 1:2] - spread[:, :1]) / (2 * ndtri(0.95))
        # What m does not explain is the level's own movement, which follows recent surprises.
        lasting = cross**2 / np.where(m_var > 0, m_var, np.inf)
        moving = np.maximum(mixed * width[:, 0] ** 2 - lasting, 0.0)
        var = lasting + self._turbulence(history, dynamics, moving[0]) * moving
        quantiles = mean[:, :1] + np.sqrt(var)[:, None] * spread[:, 2:] / width
        m = mean[:, 1], m_var, cross, [level.reach for level in levels]
        return list(map(Level, mean[:, 0], var, *m)), quantiles

    def level_errors(self, history: History) -> tuple[Floats, Floats]:
        terms = self.terms(history.periods, None)
        mean, var, m_var, cov = (
            np.roll(getattr(history, f"carried_{name}"), 1)
            for name in ("mean", "var", "m_var", "m_cov")
        )
        mean = np.where(terms["restart"], terms["mu"], mean) + terms["shift"] + terms["season"]
        var = np.where(terms["restart"], terms["tau2"], var) + terms["growth"] + terms["omega2"]
        loading = history.m_loading * terms["decay"]
        return history.z - mean, var + loading * (2 * cov + loading * m_var) + history.z_var

    def _turbulence(self, history: History, dynamics: Dynamics, stated: float) -> Floats:
        """By coming period: the factor that recent surprises put on the variance `stated`."""
        seen = (history.n_observed > 0) & (history.m_reach > 0)
        if not seen.any():
            return np.ones(1)
        squares = self.level_errors(history)[0][seen] ** 2 / (stated + history.z_var[seen])
        weight = SURPRISE_MEMORY ** np.arange(len(squares))[::-1]
        # The usual surprise is a median, which an old upheaval does not inflate as it does q2.
        usual = min(float(np.median(squares) / ndtri(0.75) ** 2), 1.0)
        ratio = (USUAL_SURPRISES * usual + weight @ squares) / (USUAL_SURPRISES + weight.sum())
        # That is no news in a short history, and says little of a dated shock or the far future.
        shocked = np.cumsum(dynamics.stated_growth[len(history.periods) :]) > 0
        trust = (1 - weight[0]) * SURPRISE_MEMORY ** np.arange(len(shocked))
        return 1 + np.where(shocked, 0.0, trust) * (ratio - 1)

    def smooth_level(self, history: History) -> Path:
        terms, h = self.terms(history.periods, None), history
        phi, delta, psi = h.phi_sd**2, h.delta_sd**2, h.psi_sd**2
        between, with_delta = (psi - phi - delta) / 2, h.m_cov_psi - h.m_cov_phi
        cov = [[phi, between, h.m_cov_phi], [between, delta, with_delta]]
        cov += [[h.m_cov_phi, with_delta, h.m_var]]
        goes_on, none = ~terms["restart"], np.zeros_like(phi)
        carry = np.roll(np.outer(h.m_kept, M) - np.outer(h.m_gain, PSI), 1, axis=0)
        decay = np.where(h.m_reach > 0, terms["decay"], 0.0)[:, None]
        transition = np.stack([np.outer(goes_on, PHI), np.outer(none, DELTA), decay * carry], 1)
        return smoothing.smooth_states(
            np.transpose([h.phi_mean, h.delta_mean, h.m_mean]),
            np.transpose(cov),
            np.outer(np.roll(h.phi_mean, 1) + terms["shift"], PHI),
            transition,
            np.multiply.outer(terms["growth"], np.diag(PHI)),
        )

    def smooth_entities(self, steps: FilterStep, history: History, path: Path) -> Conduct:
        own, passed = self.filter, np.array(gaps(history.periods))
        state = smoothing.smooth_counts(steps.predicted, steps.updated, own.kappa**passed)
        loading = np.array(list(map(own.loadings, steps.predicted, history.m_reach)))
        left = np.where(np.isnan(steps.y), 1.0, own.noise2 / (steps.predicted[:, VAR] + own.noise2))
        (psi, psi_var), (m, m_var) = np.array([path.moments(PSI), path.moments(M)])[..., None]
        # Each record as it would have been, had psi and m been known as they are now.
        revised = state[MEAN] + left * loading * (m - history.m_mean[:, None])
        revised -= (1 - left) * (psi - history.psi_mean[:, None])
        decay, dof = own.persistence**passed, own.dof(state)
        u, var = smoothing.smooth_deviations(revised, state[VAR], decay, own.gamma2)
        shared = Level(psi, psi_var, m, m_var, (path.cov @ M @ PSI)[:, None]).shared(loading)
        # Later signals lessen an entity's reliance on the level as they lessen its own variance.
        left *= np.divide(var, state[VAR], out=np.ones_like(var), where=state[VAR] > 0)
        var = own.scale(state) * var / (1 - 2 / dof)
        return Conduct(psi + u, own.widening * np.sqrt(var + left**2 * shared), dof)

    def first_level(self, history: History) -> tuple[float, float]:
        v, season = self.parameters, self.terms(history.periods, None)["season"]
        measured = history.measurement().less(season)
        return starting_level(self.dynamics(history.periods), measured, v.q2, v.omega2)

    def prior_after(self, history: History) -> dict[str, float]:
        v, mean, var = (
            self.parameters,
            history.phi_mean[-1],
            (history.phi_sd[-1] * self.widening("phi")) ** 2,
        )
        return {"mu": mean, "tau2": var + v.q2, "q2": v.q2, "omega2": v.omega2}

    @staticmethod
    def static_quantiles(y: Floats, probabilities: Floats) -> Floats:
        return y.mean() + y.std() * np.sqrt(1 + 2 / y.size) * ndtri(probabilities)

    def default_standard(self, law: Rule) -> float:
        return given(law.mu, self.parameters.mu)
