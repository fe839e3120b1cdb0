"""The population filter: each period's posterior becomes the next prior.

A rule carries two states. phi is its trend. m is the error that its entities' records share: they
were all measured against the estimated level, so if that was too high, they are all too low. An
entity's error is m times its loading, which is 0 for a newcomer and near 1 after a long record.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.core.cavi import RHO_MAX, RHO_START, Evidence, Posterior, Prior, cavi
from rsi_seq.core.optimise import maximise_scalar

ACTIVE_MEMORY = 0.9
NEGLIGIBLE_REACH = 1e-4  # records that have faded this far share no error


class LevelFilter(Protocol):
    """The filter of one rule whose level is not Gaussian, and so takes no part in CAVI."""

    def measured(self, z: Floats, y_mean: Floats, share: Floats) -> Floats:
        """What a period says the level is, from the two means of the `share` that reported."""

    def predict(self, mean: Floats, var: Floats, terms: "Terms", k: int) -> tuple[Floats, Floats]:
        """The level's mean and variance in the next period. `k` is its place in `terms`."""

    def update(
        self, mean: Floats, var: Floats, z: Floats, n: Floats, z_var: Floats
    ) -> tuple[Floats, Floats]:
        """The same given `z`, which `measured` made of `n` signals, and its variance."""


class Terms(NamedTuple):
    """The law and the parameters as they bear on one period. Arrays run over rules."""

    gap: int  # calendar steps since the last period tracked
    restart: Bools  # the trend starts from (mu, tau2) here
    mu: Floats
    tau2: Floats
    pi: Floats
    sigma2_bg: Floats
    shift: Floats  # added to the trend's mean
    growth: Floats  # added to its variance: q2 for each step, and any shock
    omega2: Floats
    season: Floats
    decay: Floats  # of m over the gap
    loads: Bools  # the rule is tied to eta
    sign: Floats  # -1 where lower is better, so that a higher eta is better under every rule
    gaussian: Bools
    level_filters: Mapping[int, LevelFilter]  # of the other rules, by position


class Measurement(NamedTuple):
    """What a period's signals say of the population. Arrays run over rules, or over periods."""

    z: Floats  # measures psi + m_loading * m; ignored without signals
    n_observed: Floats
    z_var: Floats
    m_loading: Floats
    m_precision: Floats  # with which long records, set against short ones, measure m
    m_score: Floats  # that measurement times its precision
    # Once entities are updated, m is m_kept times its error less m_gain times psi's error.
    m_kept: Floats
    m_gain: Floats
    m_offset: Floats  # the same in levels: m becomes m_kept * m - m_gain * psi + m_offset

    def less(self, season: Floats | float) -> "Measurement":
        """By period, as if the level had no seasonal effects."""
        return self._replace(z=self.z - season, m_offset=self.m_offset - self.m_gain * season)

    @classmethod
    def exact(cls, z: Floats) -> "Measurement":
        """Levels that were read with no error, or not at all where `z` is NaN."""
        return cls(z, np.where(np.isnan(z), 0, 1), *np.zeros((len(cls._fields) - 2, len(z))))


class Trend(NamedTuple):
    """All that the population carries from one period to the next. m has mean 0."""

    mean: Floats
    var: Floats
    active: Floats
    m_var: Floats
    m_cov: Floats  # with phi
    reach: Floats  # the share of the latest signals' weight that has not faded yet

    @classmethod
    def blank(cls, rules: int) -> "Trend":
        """A placeholder from which to predict a first period, where every trend restarts."""
        half = np.full(rules, 0.5)
        none = np.zeros(rules)
        return cls(half, np.full(rules, 0.1), np.ones(rules), none, none, none)


class SharedError(NamedTuple):
    """The distribution of m in one period. Each field is a number, or an array over rules."""

    mean: Any = 0.0
    var: Any = 0.0
    cov_phi: Any = 0.0
    cov_psi: Any = 0.0
    reach: Any = 0.0


class Update(NamedTuple):
    """One period's posterior, and what it leaves to the next."""

    level: Posterior
    m: SharedError
    trend: Trend


def predict(trend: Trend, terms: Terms) -> Trend:
    """The prior of the next period.

    phi is a random walk: its mean gains `shift`, and its variance `growth`. m decays as the
    entities' records do. The probability of being active moves back toward pi.
    """
    mean = np.where(terms.restart, terms.mu, trend.mean) + terms.shift
    var = np.where(terms.restart, terms.tau2, trend.var) + terms.growth
    memory = np.where(terms.restart, 0.0, ACTIVE_MEMORY**terms.gap)
    for k, own in terms.level_filters.items():
        mean[k], var[k] = own.predict(trend.mean[k], trend.var[k], terms, k)
    decay = np.where(trend.reach * terms.decay > NEGLIGIBLE_REACH, terms.decay, 0.0)
    active = terms.pi + memory * (trend.active - terms.pi)
    return Trend(
        mean, var, active, decay**2 * trend.m_var, decay * trend.m_cov, decay * trend.reach
    )


def update(ahead: Trend, terms: Terms, measured: Measurement, rho: float | None) -> Update:
    """Condition a predicted trend on the period's signals.

    The trend carried forward has the moments of the mixture of its posterior, if the rule is
    active, and its prediction, if not. m is carried forward as m_kept m - m_gain psi.
    """
    level, m = _gaussian_update(ahead, terms, measured, rho)
    for k, own in terms.level_filters.items():
        evidence = measured.z[k], measured.n_observed[k], measured.z_var[k]
        moments = own.update(ahead.mean[k], ahead.var[k], *evidence)
        level.phi_mean[k], level.phi_var[k] = moments
        level.psi_mean[k], level.psi_var[k] = moments
    weight = np.where(terms.gaussian, level.active, 1.0)
    between = weight * (1 - weight) * (level.phi_mean - ahead.mean) ** 2
    kept = measured.m_kept
    gain = measured.m_gain
    phi_with_psi = (level.phi_var + level.psi_var - level.delta_var) / 2
    m_var = kept**2 * m.var - 2 * kept * gain * m.cov_psi + gain**2 * level.psi_var
    trend = Trend(
        mean=weight * level.phi_mean + (1 - weight) * ahead.mean,
        var=weight * level.phi_var + (1 - weight) * ahead.var + between,
        active=level.active,
        m_var=np.maximum(m_var, 0.0),
        m_cov=kept * m.cov_phi - gain * phi_with_psi,
        reach=np.where(measured.n_observed > 0, 1.0, ahead.reach),
    )
    return Update(level, m, trend)


def culture(terms: Terms, measured: Measurement, m_var: Floats, rho: float) -> Posterior:
    """eta given the same signals, against the rulebook's mu and tau2 instead of the trend."""
    every = terms._replace(loads=np.ones_like(terms.loads))
    noise = measured.z_var + measured.m_loading**2 * m_var
    return _static(every, terms.mu, terms.tau2, terms.pi, measured._replace(z_var=noise), rho)


def fit_rho(schedule: Sequence[Terms], history: Sequence[Measurement]) -> float:
    """The one rho that maximises the ELBO summed over periods."""

    def levels(rho: float | None) -> list[Posterior]:
        trend = Trend.blank(len(schedule[0].mu))
        found = []
        for terms, measured in zip(schedule, history, strict=True):
            level, _, trend = update(predict(trend, terms), terms, measured, rho)
            found.append(level)
        return found

    if len(schedule) == 1:
        return levels(None)[0].rho
    return maximise_scalar(
        lambda rho: sum(level.trace[-1] for level in levels(rho)), RHO_START, RHO_MAX
    )


def _gaussian_update(
    ahead: Trend, terms: Terms, measured: Measurement, rho: float | None
) -> tuple[Posterior, SharedError]:
    """The static step runs on x = phi + loading * m, which is all that z sees of the two."""
    left = 1 / (1 + measured.m_precision * ahead.m_var)
    m_var = ahead.m_var * left
    cov = ahead.m_cov * left
    m_mean = m_var * measured.m_score
    mean = ahead.mean + cov * measured.m_score
    var = ahead.var - ahead.m_cov * cov * measured.m_precision

    # Written as sums of squares, so that rounding cannot make a variance negative.
    loading = measured.m_loading
    determinant = np.maximum(var * m_var - cov**2, 0.0)
    x_mean = mean + loading * m_mean
    phi_with_x = var + loading * cov
    x_var = np.maximum(
        phi_with_x * (phi_with_x / var) + loading**2 * determinant / var, 1e-14 * var
    )
    x = _static(terms, x_mean, x_var, ahead.active, measured, rho)

    # Given x, m is a regression on it, with a residual that z cannot see.
    slope = (cov + loading * m_var) / x_var
    residual = determinant / x_var
    m_mean = m_mean + slope * (x.phi_mean - x_mean)
    m_var = slope**2 * x.phi_var + residual
    with_total = slope * (x.phi_var + x.psi_var - x.delta_var) / 2  # Cov(m, x + delta)
    level = x._replace(
        phi_mean=x.phi_mean - loading * m_mean,
        phi_var=(1 - loading * slope) ** 2 * x.phi_var + loading**2 * residual,
        psi_mean=x.psi_mean - loading * m_mean,
        psi_var=x.psi_var + loading * (loading * m_var - 2 * with_total),
    )
    with_phi = slope * x.phi_var - loading * m_var
    with_psi = with_total - loading * m_var
    return level, SharedError(m_mean, m_var, with_phi, with_psi, ahead.reach)


def _static(
    terms: Terms,
    mean: Floats,
    var: Floats,
    active: Floats,
    measured: Measurement,
    rho: float | None,
) -> Posterior:
    """The paper's model, from this prior on the trend. Arrays run over rules."""
    loads = terms.sign * (terms.loads & terms.gaussian)
    prior = Prior(mean, var, terms.omega2, active, terms.sigma2_bg, terms.season, loads)
    n = np.where(terms.gaussian, measured.n_observed, 0)
    return cavi(prior, Evidence(measured.z, n, measured.z_var), rho)
