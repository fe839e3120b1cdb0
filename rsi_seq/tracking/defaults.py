"""Values for the keys that a rulebook leaves out. They scale with the data, whatever its units."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from rsi_seq.core.beta import default_discount
from rsi_seq.rules.rulebook import Rule
from rsi_seq.tracking import block
from rsi_seq.tracking.model import Parameters, Tracked, given
from rsi_seq.tracking.survey import Survey

SHARE, PERSISTENCE, KAPPA = 0.75, 0.8, 0.9
_GAUSSIAN_KEYS = ("sigma2", "sigma2_bg", "gamma2", "q2", "omega2", "nu", "kappa", "offset")


def first_moments(data: Survey, k: int, rule: Rule) -> tuple[float, float]:
    """The mean of the first period with a signal, and the variance of the first that has any.

    Later periods play no part, so tracking a period at a time gives what one run gives.
    """
    periods = _moments(data, k, rule)
    mean, variance = next(periods, (0.0, 0.0))
    return mean, variance or next((variance for _, variance in periods if variance), 0.0)


def with_defaults(data: Survey, k: int, rule: Rule, mean: float, variance: float) -> Tracked:
    """`variance` is the data's, or 0 if they have none."""
    if rule.link == "binary":
        return _binary(data, k, rule, mean)
    V = variance or given(rule.sigma2, mean**2 if rule.link == "identity" and mean else 1.0)
    sigma2 = given(rule.sigma2, V if given(rule.gamma2, 0) < V else given(rule.gamma2, 0) / SHARE)
    q2, omega2 = given(rule.q2, 0.15**2 * V), given(rule.omega2, 0.1**2 * V)
    values = Parameters(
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
    return Tracked(data.names[k], rule, values)


def _binary(data: Survey, k: int, rule: Rule, rate: float) -> Tracked:
    n = next((n for n in data.n_observed[:, k] if n), 0)
    rate = (rate * n + 1) / (n + 2)
    values = Parameters(
        mu=given(rule.mu, 0.0),
        tau2=given(rule.tau2, 2.0),
        sigma2=rate * (1 - rate),
        gamma2=rate * (1 - rate) / 2,
        persistence=given(rule.persistence, PERSISTENCE),
        discount=given(rule.persistence, default_discount(n)),
    )
    tracked = Tracked(data.names[k], rule, values)
    if unused := [key for key in _GAUSSIAN_KEYS if getattr(rule, key) is not None]:
        return tracked.noted(f"a binary rule has no use for {', '.join(unused)}.")
    return tracked


def _moments(data: Survey, k: int, rule: Rule) -> Iterator[tuple[float, float]]:
    for t in np.flatnonzero(data.n_observed[:, k]).tolist():
        [parts] = data.cells.each([t], partial(block.moments, k=k, link=rule.transform))
        n, means, squares = np.array([part for part in parts if part[0]]).T
        mean = means[0] + np.average(means - means[0], weights=n)
        yield float(mean), float((squares + n * (means - mean) ** 2).sum() / max(n.sum() - 1, 1))
