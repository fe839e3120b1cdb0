"""The population filter: each period's posterior becomes the next prior."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.core.cavi import RHO_MAX, RHO_START, Evidence, Posterior, Prior, cavi
from rsi_seq.core.optimise import ascend

ACTIVE_MEMORY = 0.9


class LevelFilter(Protocol):
    """The filter of one rule whose level is not Gaussian, and so takes no part in CAVI."""

    def predict(
        self, mean: Floats, var: Floats, terms: "Terms", k: int
    ) -> tuple[Floats, Floats]: ...

    def update(
        self, mean: Floats, var: Floats, rate: Floats, n: Floats
    ) -> tuple[Floats, Floats]: ...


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
    loads: Bools  # the rule is tied to eta
    gaussian: Bools
    level_filters: Mapping[int, LevelFilter]  # of the other rules, by position


class Trend(NamedTuple):
    """All that the population carries from one period to the next."""

    mean: Floats
    var: Floats
    active: Floats

    @classmethod
    def blank(cls, rules: int) -> "Trend":
        return cls(np.full(rules, 0.5), np.full(rules, 0.1), np.ones(rules))


def predict(trend: Trend, terms: Terms) -> Trend:
    mean = np.where(terms.restart, terms.mu, trend.mean) + terms.shift
    var = np.where(terms.restart, terms.tau2, trend.var) + terms.growth
    memory = np.where(terms.restart, 0.0, ACTIVE_MEMORY**terms.gap)
    for k, own in terms.level_filters.items():
        mean[k], var[k] = own.predict(trend.mean[k], trend.var[k], terms, k)
    return Trend(mean, var, terms.pi + memory * (trend.active - terms.pi))


def step(
    trend: Trend, terms: Terms, evidence: Evidence, rho: float | None
) -> tuple[Posterior, Trend]:
    """Predict, then update. Returns the period's posterior and what is carried forward."""
    ahead = predict(trend, terms)
    level = _static(ahead, terms, evidence, rho)
    for k, own in terms.level_filters.items():
        moments = own.update(ahead.mean[k], ahead.var[k], evidence.z[k], evidence.n[k])
        level.phi_mean[k], level.phi_var[k] = level.psi_mean[k], level.psi_var[k] = moments
    on = np.where(terms.gaussian, level.active, 1.0)
    mean = on * level.phi_mean + (1 - on) * ahead.mean
    apart = on * (1 - on) * (level.phi_mean - ahead.mean) ** 2
    return level, Trend(mean, on * level.phi_var + (1 - on) * ahead.var + apart, level.active)


def culture(terms: Terms, evidence: Evidence, rho: float) -> Posterior:
    """The same evidence, against the rulebook's own expectations instead of the trend."""
    every = terms._replace(loads=np.ones_like(terms.loads))
    return _static(Trend(terms.mu, terms.tau2, terms.pi), every, evidence, rho)


def fit_rho(schedule: Sequence[Terms], history: Sequence[Evidence]) -> float:
    """The one rho that maximises the ELBO summed over periods."""
    start = Trend.blank(len(schedule[0].mu))
    if len(schedule) == 1:
        return step(start, schedule[0], history[0], None)[0].rho

    def summed_elbo(rho: float) -> float:
        trend, total = start, 0.0
        for terms, evidence in zip(schedule, history, strict=True):
            level, trend = step(trend, terms, evidence, rho)
            total += level.trace[-1]
        return total

    return ascend(summed_elbo, RHO_START, RHO_MAX)


def _static(ahead: Trend, terms: Terms, evidence: Evidence, rho: float | None) -> Posterior:
    loads = terms.loads & terms.gaussian
    prior = Prior(
        ahead.mean, ahead.var, terms.omega2, ahead.active, terms.sigma2_bg, terms.season, loads
    )
    return cavi(prior, evidence._replace(n=np.where(terms.gaussian, evidence.n, 0)), rho)
