"""The static step: coordinate ascent variational inference (CAVI) for one period.

The model is that of Atarmla (2026, arXiv:2603.21610). For a rule that is active:

    eta ~ N(0, 1)
    phi | eta ~ N(mu + rho loads tau eta, tau2 (1 - rho² loads²))
    delta ~ N(season, omega2)
    z ~ N(phi + delta, R)

Arrays run over rules. Given eta, the best q(phi, delta) is a closed form, so the evidence lower
bound (ELBO) is written with that block at its optimum, and every other update is taken jointly with
it.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, rel_entr

from rsi_seq.core.arrays import Floats
from rsi_seq.core.optimise import maximise_scalar

RHO_START = 0.1
RHO_MAX = 0.95
MAX_SWEEPS = 500
TOLERANCE = 1e-11


class Prior(NamedTuple):
    """What is believed of each rule before the period's signals."""

    mu: Floats
    tau2: Floats
    omega2: Floats
    pi: Floats
    sigma2_bg: Floats
    season: Floats  # the mean of delta
    loads: Floats  # +1 if the signal rises with eta, -1 if it falls, and 0 if it is not tied to it


class Evidence(NamedTuple):
    """Each rule's signals, reduced to their mean."""

    z: Floats  # the mean on the link scale; ignored where n is 0
    n: Floats
    variance: Floats  # of z given psi


class Posterior(NamedTuple):
    """phi, delta and psi are given that the rule is active."""

    phi_mean: Floats
    phi_var: Floats
    delta_mean: Floats
    delta_var: Floats
    psi_mean: Floats
    psi_var: Floats
    active: Floats
    eta_mean: float
    eta_var: float
    rho: float
    trace: list[float]  # the ELBO after each sweep
    converged: bool


def log_normal(x: Floats, mean: Floats | float, var: Floats) -> Floats:
    """The log density of N(mean, var) at x."""
    return -0.5 * (np.log(2 * np.pi * var) + (x - mean) ** 2 / var)


class _Model:
    """One period's model at a given rho."""

    def __init__(self, prior: Prior, evidence: Evidence, rho: float) -> None:
        self.prior = prior
        self.rho = rho
        self.seen = evidence.n > 0
        self.z = np.where(self.seen, evidence.z, 0.0)
        self.R = np.where(self.seen, evidence.variance, 1.0)
        correlation = rho * prior.loads
        self.loading = correlation * np.sqrt(prior.tau2)
        self.s = prior.tau2 * (1 - correlation**2)  # the variance of phi given eta
        self.S = self.s + prior.omega2 + self.R  # the variance of z given eta
        self.innovation = self.z - prior.mu - prior.season
        self.log_if_inactive = log_normal(self.z, 0.0, prior.sigma2_bg / np.maximum(evidence.n, 1))

    def log_if_active(self, eta_mean: float, eta_var: float) -> Floats:
        """A rule's term of the ELBO if it is active.

        It is log N(innovation | loading eta_mean, S) - loading² eta_var / (2 s).
        """
        fit = log_normal(self.innovation, self.loading * eta_mean, self.S)
        return fit - self.loading**2 * eta_var / (2 * self.s)

    def eta(self, active: Floats) -> tuple[float, float, float]:
        """The mean and variance of q(eta), then its variance with phi integrated out."""
        weight = np.where(self.seen, active * self.loading, 0.0)
        marginal = 1 / (1 + weight @ (self.loading / self.S))
        mean = marginal * (weight @ (self.innovation / self.S))
        return float(mean), float(1 / (1 + weight @ (self.loading / self.s))), float(marginal)

    def activation(self, active: Floats) -> Floats:
        """The best q(active): its log odds are the prior's, plus the gain in the ELBO."""
        odds = self.log_if_active(*self.eta(active)[:2]) - self.log_if_inactive
        return np.where(self.seen, expit(logit(self.prior.pi) + odds), self.prior.pi)

    def elbo(self, active: Floats) -> float:
        """The rules' expected terms, less the KL divergences of q(active) and q(eta)."""
        mean, var, _ = self.eta(active)
        pi = self.prior.pi
        fit = active * self.log_if_active(mean, var) + (1 - active) * self.log_if_inactive
        rules = np.where(self.seen, fit, 0.0) - rel_entr(active, pi) - rel_entr(1 - active, 1 - pi)
        return float(rules.sum() - 0.5 * (var + mean**2 - 1 - np.log(var)))

    def posterior(self, active: Floats, trace: list[float], converged: bool) -> Posterior:
        """Moments given eta, widened by the doubt about eta that a factored q leaves out."""
        eta_mean, _, eta_var = self.eta(active)
        s = self.s
        omega2 = self.prior.omega2
        R = self.R
        precision = np.where(self.seen, 1 / self.S, 0.0)
        scaled_innovation = precision * (self.innovation - self.loading * eta_mean)
        # Shares of the prior variance that remain, as ratios so that none can turn negative.
        phi_left = np.where(self.seen, (omega2 + R) * precision, 1.0)
        delta_left = np.where(self.seen, (s + R) * precision, 1.0)
        psi_left = np.where(self.seen, R * precision, 1.0)
        from_eta = self.loading**2 * eta_var
        phi_mean = self.prior.mu + self.loading * eta_mean + s * scaled_innovation
        delta_mean = self.prior.season + omega2 * scaled_innovation
        return Posterior(
            phi_mean=phi_mean,
            phi_var=s * phi_left + phi_left**2 * from_eta,
            delta_mean=delta_mean,
            delta_var=omega2 * delta_left + (omega2 * precision) ** 2 * from_eta,
            psi_mean=phi_mean + delta_mean,
            psi_var=(s + omega2) * psi_left + psi_left**2 * from_eta,
            active=active,
            eta_mean=eta_mean,
            eta_var=eta_var,
            rho=self.rho,
            trace=trace,
            converged=converged,
        )


def cavi(prior: Prior, evidence: Evidence, rho: float | None) -> Posterior:
    """The variational posterior of one period. `rho=None` ascends on rho too."""
    model = _Model(prior, evidence, RHO_START if rho is None else rho)
    active = prior.pi
    trace = [model.elbo(active)]
    for _ in range(MAX_SWEEPS):
        before = active
        active = model.activation(active)
        if rho is None:
            model = _Model(prior, evidence, _better_rho(prior, evidence, active, model.rho))
        is_unmoved = rho is not None and np.array_equal(active, before)  # as it is where pi is 1
        trace.append(trace[-1] if is_unmoved else model.elbo(active))
        if np.abs(active - before).max(initial=0) < TOLERANCE and (
            trace[-1] - trace[-2] < TOLERANCE * (1 + abs(trace[-1]))
        ):
            return model.posterior(active, trace, True)
    return model.posterior(active, trace, False)


def _better_rho(prior: Prior, evidence: Evidence, active: Floats, rho: float) -> float:
    """The rho that maximises the ELBO at these activations."""
    return maximise_scalar(lambda rho: _Model(prior, evidence, rho).elbo(active), rho, RHO_MAX)
