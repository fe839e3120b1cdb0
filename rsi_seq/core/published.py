"""Algorithm 1 of Atarmla (2026, arXiv:2603.21610) as printed, for reproduction only.

It factors phi from delta, so their variances shrink as 1 / n though only their sum is identified.
Its updates of phi and of the activation are not exact ascents, so its ELBO can fall.
"""

import numpy as np
from scipy.special import expit, logit, rel_entr

from rsi_seq.core.arrays import Floats
from rsi_seq.core.cavi import RHO_START, Evidence, Posterior, Prior, log_normal

MAX_SWEEPS = 100_000
EPSILON = 1e-8  # the paper leaves this, the first step on rho and its margin below 1 open
RHO_STEP = 0.1
RHO_CEILING = 0.999


def algorithm_1(prior: Prior, evidence: Evidence, rho: float | None) -> Posterior:
    """`rho=None` follows the paper's gradient steps; a number holds it."""
    mu = prior.mu
    tau2 = prior.tau2
    omega2 = prior.omega2
    pi = prior.pi
    tau = np.sqrt(tau2) * prior.loads  # negative where a lower signal is better
    seen = evidence.n > 0
    t = np.where(seen, evidence.z, 0.0)
    R = np.where(seen, evidence.variance, 1.0)
    log_if_inactive = log_normal(t, 0.0, prior.sigma2_bg / np.maximum(evidence.n, 1))
    drifts = omega2 > 0

    m_eta = 0.0
    v_eta = 1.0
    active = pi
    m_phi = mu
    v_phi = tau2
    m_delta = np.zeros_like(mu)
    v_delta = omega2
    r = RHO_START if rho is None else rho

    def misfit(r: float) -> Floats:
        return v_phi + (m_phi - mu - r * tau * m_eta) ** 2 + r**2 * tau2 * v_eta

    def elbo(r: float) -> float:
        """The expected log likelihood, less the KL divergences from the priors, at rho = r."""
        s = tau2 * (1 - r**2)
        w = np.where(drifts, omega2, 1.0)
        v = np.where(drifts, v_delta, 1.0)
        kl = np.log(s / v_phi) + misfit(r) / s + np.log(w / v) + (v + m_delta**2) / w - 2
        log_if_active = log_normal(t, m_phi + m_delta, R) - (v_phi + v_delta) / (2 * R)
        rules = (
            np.where(seen, active * log_if_active + (1 - active) * log_if_inactive, 0.0)
            - active * kl / 2
        )
        rules -= rel_entr(active, pi) + rel_entr(1 - active, 1 - pi)
        return float(rules.sum() - (v_eta + m_eta**2 - 1 - np.log(v_eta)) / 2)

    def stepped(r: float) -> float:
        """One projected gradient step, halved until it does not lower the ELBO."""
        from_eta = r * tau2 * (v_eta + m_eta**2) - tau * (m_phi - mu) * m_eta
        slope = r / (1 - r**2) - (from_eta + r * misfit(r) / (1 - r**2)) / (tau2 * (1 - r**2))
        floor = elbo(r)
        for halvings in range(30):
            trial = float(np.clip(r + RHO_STEP * 0.5**halvings * (active @ slope), 0, RHO_CEILING))
            if elbo(trial) >= floor:
                return trial
        return r

    trace: list[float] = []
    converged = False
    while not converged and len(trace) < MAX_SWEEPS:
        v_eta = 1 / (1 + r**2 / (1 - r**2) * active.sum())
        m_eta = v_eta * (active * r * (m_phi - mu) / (tau * (1 - r**2))).sum()
        mean = mu + r * tau * m_eta
        var = tau2 * (1 - r**2) + r**2 * tau2 * v_eta
        weight = np.where(seen, active / R, 0.0)
        v_phi = 1 / (1 / var + weight)
        m_phi = v_phi * (mean / var + weight * (t - m_delta))
        v_delta = omega2 / (1 + omega2 * weight)
        m_delta = v_delta * weight * (t - m_phi)
        log_if_active = log_normal(t, m_phi + m_delta, R + v_phi + v_delta)
        active = expit(logit(pi) + np.where(seen, log_if_active - log_if_inactive, 0.0))
        r = stepped(r) if rho is None else r
        trace.append(elbo(r))
        converged = len(trace) > 1 and abs(trace[-1] - trace[-2]) < EPSILON
    moments = m_phi, v_phi, m_delta, v_delta, m_phi + m_delta, v_phi + v_delta
    return Posterior(*moments, active, m_eta, v_eta, r, trace, converged)
