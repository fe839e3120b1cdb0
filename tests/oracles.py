"""Exact answers by brute force. They share no recursion with the package."""

import numpy as np
from scipy.stats import norm


def dense(y, times, p):
    """The joint Gaussian posterior of one rule given y by (period, entity).

    Returns (mean, sd) for phi and psi and their covariances by period, and for c by cell.
    """
    T, N = y.shape
    elapsed = np.asarray(times) - times[0]
    phi = p["tau2"] + p["q2"] * np.minimum.outer(elapsed, elapsed)
    psi = phi + p["omega2"] * np.eye(T)
    u = p["gamma2"] * p["persistence"] ** np.abs(np.subtract.outer(elapsed, elapsed))
    c = np.kron(psi, np.ones((N, N))) + np.kron(u, np.eye(N))
    seen = ~np.isnan(y.ravel())
    precision = np.linalg.inv(c[seen][:, seen] + (p["sigma2"] - p["gamma2"]) * np.eye(seen.sum()))

    def given_y(cross, prior):
        gain = cross[:, seen] @ precision
        mean = p["mu"] + gain @ (y.ravel()[seen] - p["mu"])
        return mean, np.sqrt(np.diag(prior) - (gain * cross[:, seen]).sum(axis=1))

    def covariance(prior):
        cross = np.repeat(prior, N, axis=1)[:, seen]
        return prior - cross @ precision @ cross.T

    return {
        "phi": given_y(np.repeat(phi, N, axis=1), phi),
        "psi": given_y(np.repeat(psi, N, axis=1), psi),
        "c": tuple(values.reshape(T, N) for values in given_y(c, c)),
        "phi_cov": covariance(phi),
        "psi_cov": covariance(psi),
    }


def quadrature(z, n, rho, mu, tau2, omega2, sigma2):
    """One period with every rule active: (mean, sd) of eta and phi, and the log evidence."""
    eta = np.linspace(-8, 8, 4001)[:, None]
    centre, s = mu + rho * np.sqrt(tau2) * eta, tau2 * (1 - rho**2)
    noise = omega2 + sigma2 / n
    joint = norm.pdf(eta[:, 0]) * norm.pdf(z, centre, np.sqrt(s + noise)).prod(axis=1)
    weight, var = joint / joint.sum(), 1 / (1 / s + 1 / noise)
    mean = var * (centre / s + z / noise)

    def moments(values, extra):
        return weight @ values, np.sqrt(weight @ (values - weight @ values) ** 2 + extra)

    evidence = np.log(joint.sum() * (eta[1, 0] - eta[0, 0]))
    return {"eta": moments(eta[:, 0], 0), "phi": moments(mean, var), "evidence": evidence}
