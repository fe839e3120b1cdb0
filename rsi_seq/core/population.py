"""The population filter: each period's posterior becomes the next prior."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rsi_seq.core import beta
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.core.cavi import RHO_MAX, RHO_START, Evidence, Posterior, Prior, cavi
from rsi_seq.core.optimise import ascend

ACTIVE_MEMORY = 0.9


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
    binary: Bools
    discount: Floats  # of a binary rule's counts, over the whole gap
    loads: Bools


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
    if (b := terms.binary).any():
        prior = beta.Counts.from_logit(terms.mu[b], terms.tau2[b])
        counts = beta.Counts.from_moments(trend.mean[b], trend.var[b])
        counts = counts.toward(prior, np.where(terms.restart, 0.0, terms.discount)[b])
        mean[b], var[b] = counts.moved(terms.shift[b], terms.growth[b]).moments()
    return Trend(mean, var, terms.pi + memory * (trend.active - terms.pi))


def step(
    trend: Trend, terms: Terms, evidence: Evidence, rho: float | None
) -> tuple[Posterior, Trend]:
    """Predict, then update. Returns the period's posterior and what is carried forward."""
    ahead = predict(trend, terms)
    level = _static(ahead, terms, evidence, rho)
    if (b := terms.binary).any():
        counts = beta.Counts.from_moments(ahead.mean[b], ahead.var[b])
        moments = counts.observe(evidence.z[b], evidence.n[b]).moments()
        level.phi_mean[b], level.phi_var[b] = level.psi_mean[b], level.psi_var[b] = moments
    on = np.where(terms.binary, 1.0, level.active)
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
    loads = terms.loads & ~terms.binary
    prior = Prior(
        ahead.mean, ahead.var, terms.omega2, ahead.active, terms.sigma2_bg, terms.season, loads
    )
    return cavi(prior, evidence._replace(n=np.where(terms.binary, 0, evidence.n)), rho)
