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

SHARE = 0.75  # gamma2 over sigma2, by default
KAPPA = 0.9  # by default
DEFAULT_PRIOR_SD = 1.5  # of the logs of the trend's two sds
FEWEST_DOF = 4  # of the Student-t behind `spread_doubt`
FEWEST_REPEATS = 30  # signals after an entity's first, for an absence of persistence to show
NU_FLOOR = 2.06  # the search stops just under it
FEWEST_FOR_SLOPE = 6  # periods with signals
INNOVATION_DISCOUNT = 0.8  # of the level's squared innovations, for each period of their age
MEDIAN_WEIGHT = 2.0  # what their median is worth, in periods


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
    """A coming signal is centre + scale × error on the link scale. Arrays run over entities."""

    model: RuleModel
    centre: Floats
    conduct2: Floats  # the squared scale of true compliance
    scale: Floats  # of the signal, which adds noise
    errors: shape.Errors

    def quantiles(self, probabilities: Floats) -> Floats:
        distance = self.scale * self.errors.quantiles(probabilities)
        return self.model.link.inverse(self.centre + distance)

    def risk(self, period: Period) -> Floats:
        """That of true compliance, so its scale leaves out the signal's noise."""
        margin = (self.model.standard(period) - self.centre) / np.sqrt(self.conduct2)
        return ndtr(self.model.rule.sign * self.errors.deviates(margin))

    def expected(self) -> Floats:
        return self.centre

    def deviates(self, y: Floats) -> Floats:
        return self.errors.deviates((y - self.centre) / self.scale)

    def signals(self, deviates: Floats) -> Floats:
        return self.model.link.inverse(self.centre + self.scale * self.errors.values(deviates))

    def p_value(self, y: Floats) -> Floats:
        """Both tails: 2 Phi(-|deviate|)."""
        return 2 * ndtr(-np.abs(self.deviates(y)))

    def shift_to(self, centre: Floats) -> Floats:
        return self.deviates(centre) - self.deviates(self.centre)


class ContinuousModel(RuleModel):
    """A random-walk trend with passing drift, about which each entity is an AR(1) in noise."""

    gaussian = True
    has_standard = True

    @classmethod
    def with_defaults(cls, name: str, rule: Rule, n: int, mean: float, variance: float) -> Self:
        """Variances are shares of V, the data's own, so that units never matter."""
        V = variance or given(rule.sigma2, mean**2 if rule.link == "identity" and mean else 1.0)
        gamma2 = given(rule.gamma2, 0)
        sigma2 = given(rule.sigma2, V if gamma2 < V else gamma2 / SHARE)
        q2 = given(rule.q2, 0.15**2 * V)
        omega2 = given(rule.omega2, 0.1**2 * V)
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
        """The posterior mode of the prediction-error likelihood, and then the errors' shape."""
        rule = self.rule
        variance = self.parameters.data_variance
        learn = rule.silence == "learn"
        hold = bool(rule.persistence) and rule.gamma2 is None
        fit = fit_gaussian(sample, self.filter, variance, learn_slope=learn, hold=hold)
        found = fit.filter
        flat = sample.repeats and not fit.persistent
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
        """q2, omega2 and the season from a grid, and the two factors that widen the sds."""
        v = self.parameters
        per_year = periods[0].per_year
        observed = np.count_nonzero(evidence.n_observed)
        if observed < 2:
            return self.noted(_ONE_PERIOD)
        seasons = per_year if per_year > 1 and observed > 2 * per_year else 0
        dynamics = self.dynamics_from_first_signal(periods, evidence)
        prior = self._variance_prior()
        grid = trend_grid(dynamics, evidence, prior, seasons, v.data_variance)
        q2, omega2 = grid.variances()
        season = grid.effects[dynamics.season] if seasons else 0.0
        # Near a rulebook's values, the grid's cautious choice of q2 and omega2 covers the doubt.
        is_default_prior = prior.sd == DEFAULT_PRIOR_SD
        split = trend_doubt(dynamics, evidence.less(season), grid) if is_default_prior else 1.0
        # The spread is learnt from about as many entities as one period has, however many periods.
        tail = 0.975
        dof = max(evidence.n_observed.max() - 1, FEWEST_DOF)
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

    def _variance_prior(self) -> VariancePrior:
        """Defaults are held more loosely than a rulebook's values, and favour neither variance.

        The trend's interval then has its stated coverage. Forecasts do better under the plain
        prior.
        """
        q2 = self.parameters.q2_prior
        omega2 = self.parameters.omega2_prior
        if self.rule.q2 is None and self.rule.omega2 is None:
            return VariancePrior((q2 * omega2) ** 0.5, (q2 * omega2) ** 0.5, DEFAULT_PRIOR_SD)
        return VariancePrior(q2, omega2)

    @property
    def filter(self) -> GaussianFilter:
        v = self.parameters
        noise2 = max(v.sigma2 - v.gamma2, 1e-12 * v.sigma2)  # an exact signal would divide 0 by 0
        slope = v.silence * self.rule.sign
        return GaussianFilter(v.gamma2, noise2, v.persistence, v.nu, v.kappa, slope, v.spread_doubt)

    def predictive(self, state: Floats, *level: Any) -> ContinuousPredictive:
        """The centre is psi + a + loading m. The squared scale adds three variances.

        They are that of psi + loading m, and the entity's own P and noise2, each times its
        volatility.
        """
        own = self.filter
        v = self.parameters
        psi = Level(*level)
        loading = own.loadings(state, psi.reach)
        scale = own.scale(state)
        centre = psi.mean + state[MEAN] + loading * psi.m_mean
        shared = psi.shared(loading)
        conduct2 = shared + scale * state[VAR]
        noise2 = scale * own.noise2
        errors: shape.Errors = shape.StudentErrors(own.dof(state))
        if v.error_shape:
            place = (centre - v.mu) / np.sqrt(v.data_variance)
            normal = shared / (conduct2 + noise2)
            errors = shape.LearntErrors.of(
                v.error_shape, place, state[COUNT] == 0, own.dof(state), normal
            )
        return ContinuousPredictive(self, centre, conduct2, np.sqrt(conduct2 + noise2), errors)

    def risk(self, conduct: Conduct, period: Period, psi: float, psi_sd: float) -> Floats:
        """Student's probability that c is on the wrong side of the standard."""
        margin = self.rule.sign * (self.standard(period) - conduct.mean)
        return student.cdf(margin / student.scale(conduct.sd, conduct.dof), conduct.dof)

    def shared_variance(self, state: Floats, level: Level) -> Floats:
        """The variance of psi + loading m."""
        return level.shared(self.filter.loadings(state, level.reach))

    def shortfall_unit(self, psi: float, standard: float) -> float:
        if self.link.is_share:
            return 1.0
        half_width = 1.96 * np.sqrt(self.parameters.sigma2 * self.parameters.dispersion)
        return (
            float(np.ptp([*self.link.inverse([psi - half_width, psi + half_width]), standard]))
            or 1.0
        )

    def shortfall(self, state: Floats, level: Level, standard: float, unit: float) -> Floats:
        """By `quadrature`, over the quantiles of the predictive distribution."""
        worse, better = np.split(quadrature.PROBABILITIES[:: self.rule.sign], 2)
        quantiles = self.predictive(state, *level).quantiles(worse)
        found = self.shortfall_of(quantiles, standard, unit)
        # The better half of a distribution matters only where all of the worse half falls short.
        far_short = np.flatnonzero(self.gap(quantiles[-1], standard) > 0)
        rest = self.predictive(state.take(far_short, axis=1), *level).quantiles(better)
        both = np.vstack([quantiles.take(far_short, axis=1), rest])
        found[far_short] = self.shortfall_of(both, standard, unit)
        return found

    def paper_score(self, signal: Floats, period: Period, psi: float, psi_sd: float) -> Floats:
        """The logistic of the gap on the link scale. For a silence, the chance of a gap above 0."""
        sign = self.rule.sign
        v = self.parameters
        standard = self.standard(period)
        silent = ndtr(sign * (standard - psi) / np.sqrt(v.sigma2 * v.dispersion + psi_sd**2))
        observed = expit(sign * (standard - self.link.forward(signal)))
        return np.where(np.isnan(signal), silent, observed)

    def interval(self, conduct: Conduct, probability: float) -> Floats:
        """Student's central interval, through the inverse link."""
        mean, sd, dof = conduct
        deviate = student.quantiles(np.array([0.5 + probability / 2]), dof.ravel())[0]
        half_width = (deviate * student.scale(sd, dof).ravel()).reshape(sd.shape)
        return self.link.inverse(mean + np.multiply.outer([-1, 0, 1], half_width))

    def mean_signal(self, conduct: Conduct) -> Floats:
        """By `quadrature`, with the normal that has Student's scale."""
        distance = np.multiply.outer(quadrature.DEVIATES, student.scale(conduct.sd, conduct.dof))
        return quadrature.mean(self.link.inverse(conduct.mean + distance))

    def level_quantiles(self, mean: Floats, var: Floats, probabilities: Floats) -> Floats:
        return mean[:, None] + np.sqrt(var)[:, None] * ndtri(probabilities)

    def forecast_level(
        self, history: History | None, levels: list[Level], probabilities: Floats
    ) -> tuple[list[Level], Floats]:
        """A mixture over the grid of q2, omega2 and slopes, scaled by the recent errors."""
        if history is None or np.count_nonzero(history.n_observed) < 2:
            return super().forecast_level(history, levels, probabilities)
        # A few periods leave q2, omega2 and any slope in doubt, so the forecast mixes over them.
        steps = len(levels)
        v = self.parameters
        periods = history.periods + [history.periods[-1] + h for h in range(1, steps + 1)]
        measured = history.measurement(steps)
        dynamics = self.dynamics_from_first_signal(periods, measured)
        if history.m_reach[0] > 0:  # the result was cut, and the trend did not begin here
            dynamics.mu[0] = history.phi_mean[0] - dynamics.shift[0]
        slopes = SLOPES if np.count_nonzero(measured.n_observed) >= FEWEST_FOR_SLOPE else FLAT
        priors = VariancePrior(v.q2_prior, v.omega2_prior), len(v.seasonal), v.data_variance
        grid = trend_grid(dynamics, measured, *priors, slopes=slopes, last=steps)
        mean, cov = grid.moments()
        mixed = cov[:, 0, 0]
        cross = cov[:, 0, 1]
        m_var = np.maximum(cov[:, 1, 1], 0.0)
        # The grid's far points inflate the variance, so take the normal with the same 90% interval.
        spread = grid.standardised_quantiles(np.append([0.05, 0.95], probabilities))
        width = (spread[:, 1:2] - spread[:, :1]) / (2 * ndtri(0.95))
        # What m does not explain is the level's own movement, which follows recent errors.
        from_m = cross**2 / np.where(m_var > 0, m_var, np.inf)
        own_var = np.maximum(mixed * width[:, 0] ** 2 - from_m, 0.0)
        var = from_m + self._variance_factor(history, dynamics, own_var[0]) * own_var
        quantiles = mean[:, :1] + np.sqrt(var)[:, None] * spread[:, 2:] / width
        m = mean[:, 1], m_var, cross, [level.reach for level in levels]
        return list(map(Level, mean[:, 0], var, *m)), quantiles

    def level_errors(self, history: History) -> tuple[Floats, Floats]:
        """The innovations of the Kalman filter of (phi, m), and their variances."""
        terms = self.terms(history.periods, None)
        mean, var, m_var, cov = (
            np.roll(getattr(history, f"carried_{name}"), 1)
            for name in ("mean", "var", "m_var", "m_cov")
        )
        mean = np.where(terms["restart"], terms["mu"], mean) + terms["shift"] + terms["season"]
        var = np.where(terms["restart"], terms["tau2"], var) + terms["growth"] + terms["omega2"]
        loading = history.m_loading * terms["decay"]
        return history.z - mean, var + loading * (2 * cov + loading * m_var) + history.z_var

    def _variance_factor(self, history: History, dynamics: Dynamics, stated: float) -> Floats:
        """By coming period: what the level's recent errors multiply the variance `stated` by.

        It is a discounted mean of the squared standardised innovations, shrunk toward their median,
        and it fades to 1 further ahead.
        """
        seen = (history.n_observed > 0) & (history.m_reach > 0)
        if not seen.any():
            return np.ones(1)
        squares = self.level_errors(history)[0][seen] ** 2 / (stated + history.z_var[seen])
        weight = INNOVATION_DISCOUNT ** np.arange(len(squares))[::-1]
        # The usual size is a median, which one old jump does not inflate as it does q2.
        usual = min(float(np.median(squares) / ndtri(0.75) ** 2), 1.0)
        ratio = (MEDIAN_WEIGHT * usual + weight @ squares) / (MEDIAN_WEIGHT + weight.sum())
        # The ratio says little in a short history, after a dated shock, or of the far future.
        shocked = np.cumsum(dynamics.stated_growth[len(history.periods) :]) > 0
        relevance = (1 - weight[0]) * INNOVATION_DISCOUNT ** np.arange(len(shocked))
        return 1 + np.where(shocked, 0.0, relevance) * (ratio - 1)

    def smooth_level(self, history: History) -> Path:
        """The Rauch-Tung-Striebel pass on (phi, delta, m)."""
        terms = self.terms(history.periods, None)
        h = history
        phi = h.phi_sd**2
        delta = h.delta_sd**2
        psi = h.psi_sd**2
        between = (psi - phi - delta) / 2
        with_delta = h.m_cov_psi - h.m_cov_phi
        cov = [[phi, between, h.m_cov_phi], [between, delta, with_delta]]
        cov += [[h.m_cov_phi, with_delta, h.m_var]]
        continues = ~terms["restart"]
        none = np.zeros_like(phi)
        carry = np.roll(np.outer(h.m_kept, M) - np.outer(h.m_gain, PSI), 1, axis=0)
        decay = np.where(h.m_reach > 0, terms["decay"], 0.0)[:, None]
        transition = np.stack([np.outer(continues, PHI), np.outer(none, DELTA), decay * carry], 1)
        return smoothing.smooth_states(
            np.transpose([h.phi_mean, h.delta_mean, h.m_mean]),
            np.transpose(cov),
            np.outer(np.roll(h.phi_mean, 1) + terms["shift"], PHI),
            transition,
            np.multiply.outer(terms["growth"], np.diag(PHI)),
        )

    def smooth_entities(self, steps: FilterStep, history: History, path: Path) -> Conduct:
        """Restate each record against the smoothed level, then smooth each entity's u."""
        own = self.filter
        passed = np.array(gaps(history.periods))
        state = smoothing.smooth_counts(steps.predicted, steps.updated, own.kappa**passed)
        loading = np.array(list(map(own.loadings, steps.predicted, history.m_reach)))
        left = np.where(np.isnan(steps.y), 1.0, own.noise2 / (steps.predicted[:, VAR] + own.noise2))
        (psi, psi_var), (m, m_var) = np.array([path.moments(PSI), path.moments(M)])[..., None]
        # Each record as it would have been, had psi and m been known as they are now.
        revised = state[MEAN] + left * loading * (m - history.m_mean[:, None])
        revised -= (1 - left) * (psi - history.psi_mean[:, None])
        decay = own.persistence**passed
        dof = own.dof(state)
        u, var = smoothing.smooth_deviations(revised, state[VAR], decay, own.gamma2)
        shared = Level(psi, psi_var, m, m_var, (path.cov @ M @ PSI)[:, None]).shared(loading)
        # Later signals lessen an entity's reliance on the level as they lessen its own variance.
        left *= np.divide(var, state[VAR], out=np.ones_like(var), where=state[VAR] > 0)
        var = own.scale(state) * var / (1 - 2 / dof)
        return Conduct(psi + u, own.widening * np.sqrt(var + left**2 * shared), dof)

    def first_level(self, history: History) -> tuple[float, float]:
        """By generalised least squares over all periods."""
        v = self.parameters
        season = self.terms(history.periods, None)["season"]
        measured = history.measurement().less(season)
        return starting_level(self.dynamics(history.periods), measured, v.q2, v.omega2)

    def prior_after(self, history: History) -> dict[str, float]:
        """The last trend, with one more step of q2 in its variance."""
        v = self.parameters
        mean = history.phi_mean[-1]
        var = (history.phi_sd[-1] * self.widening("phi")) ** 2
        return {"mu": mean, "tau2": var + v.q2, "q2": v.q2, "omega2": v.omega2}

    @staticmethod
    def static_quantiles(y: Floats, probabilities: Floats) -> Floats:
        """A normal whose variance allows for the mean and the sd being estimates."""
        return y.mean() + y.std() * np.sqrt(1 + 2 / y.size) * ndtri(probabilities)

    def default_standard(self, law: Rule) -> float:
        """The trend's prior mean."""
        return given(law.mu, self.parameters.mu)
