"""The likelihoods against scipy's densities, and their gradients against finite differences."""

import numpy as np
import pytest
from scipy import optimize, stats

from rsi_seq.core import fit_entities
from rsi_seq.core.entities import BinaryFilter, GaussianFilter
from rsi_seq.core.likelihood import GaussianLikelihood, GaussianValues, Sample, binary_likelihood
from tests.synthetic import draw, draw_binary


def awkward_sample(seed):
    """With gaps in the calendar, entities not due, and periods of no, one and every signal."""
    rng = np.random.default_rng(seed)
    y, due = rng.standard_t(4, (7, 30)), rng.random((7, 30)) < 0.9
    y[rng.random(y.shape) < 0.3] = y[2] = y[4, 1:] = np.nan
    y[5] = rng.normal(size=30)
    return Sample(np.where(due, y, np.nan), due, [1, 1, 3, 1, 2, 1, 1])


def textbook(sample, gamma2, noise2, persistence, nu, kappa, _):
    mean, count, total = np.zeros((3, sample.y.shape[1]))
    var, value = mean + gamma2, 0.0
    for y, gap in zip(sample.y, sample.gaps, strict=True):
        mean, var = persistence**gap * mean, gamma2 + persistence ** (2 * gap) * (var - gamma2)
        count, total, seen = kappa**gap * count, kappa**gap * total, ~np.isnan(y)
        if not seen.any():
            continue
        F, scale = (var + noise2)[seen], ((1 + total / nu) / (1 + count / nu))[seen]
        error = (y - mean)[seen] - np.average((y - mean)[seen], weights=1 / F)
        if seen.sum() > 1:
            density = stats.t.logpdf(error, nu + count[seen], scale=np.sqrt(F * scale))
            value += (density + np.log(2 * np.pi) / 2).sum() - np.log((1 / F).sum()) / 2
        mean[seen] += var[seen] / F * error
        var[seen] *= noise2 / F
        count[seen], total[seen] = count[seen] + 1, total[seen] + error**2 / F
    return value


def differences(function, x):
    return [(function(x + h) - function(x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))]


@pytest.mark.parametrize("nu", [2.05, 7.0, 300.0, np.inf])
def test_the_likelihood_is_that_of_student_errors(nu):
    sample, at = awkward_sample(0), GaussianValues(0.6, 0.3, 0.7, nu, 0.8, 0.0)
    likelihood = GaussianLikelihood(sample)
    assert likelihood(at, False)[0] == pytest.approx(textbook(sample, *at), abs=1e-3)
    assert likelihood(at, True)[0] == pytest.approx(likelihood(at, False)[0])


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("silence", [False, True])
def test_the_gaussian_gradient_is_exact(seed, silence):
    likelihood = GaussianLikelihood(awkward_sample(seed))
    x = np.random.default_rng(seed).uniform([0.1, 0.1, 0, 2.1, 0, -2], [2, 2, 1, 30, 1, 2])
    x[[2, 5]] *= seed > 0  # searches start from a slope of 0, and can end at a persistence of 0
    exact = differences(lambda x: likelihood(GaussianValues(*x), silence)[0], x)
    np.testing.assert_allclose(likelihood(GaussianValues(*x), silence)[1], exact, 1e-5, 1e-6)


def test_the_binary_likelihood_and_its_gradient():
    sample = awkward_sample(1)
    sample = sample._replace(y=np.sign(sample.y).clip(0))
    ages = np.subtract.outer(*[np.cumsum(sample.gaps)] * 2)
    seen, yes = ~np.isnan(sample.y), sample.y == 1
    rate = (yes.sum(axis=1, keepdims=True) + 1) / (seen.sum(axis=1, keepdims=True) + 2)

    def exact(x):
        weights = np.tril(x[1] ** ages, -1)
        chance = (x[0] * rate + weights @ yes) / (x[0] + weights @ seen)
        return stats.bernoulli.logpmf(yes, chance)[seen].sum()

    value, gradient = binary_likelihood(sample, 1.7, 0.6)
    assert value == pytest.approx(exact([1.7, 0.6]))
    np.testing.assert_allclose(gradient, differences(exact, np.array([1.7, 0.6])), 1e-6)


def sample_of(panel):
    y = panel["signal"].values[..., 0].copy()
    return Sample(y, np.ones(y.shape, dtype=bool), [1] * len(y))


def test_the_fit_is_the_posterior_mode_that_a_search_without_gradients_finds():
    sample, centre = sample_of(draw(0, 150, 5, nu=6)[0]), GaussianFilter(0.3, 0.1, 0.8, kappa=0.9)
    centres = np.array([np.log(0.4), np.log(3), 0.8, np.log(28), np.log(9)])

    def values(x):
        sigma2, odds, nu, kappa = np.exp(x[[0, 1, 3, 4]])
        return sigma2 / (1 + 1 / odds), sigma2 / (1 + odds), x[2], 2 + nu, kappa / (1 + kappa), 0

    def loss(x):
        prior = stats.norm.logpdf(x, centres, [2, 1, 0.4, 2, 1.5]).sum()
        return -prior - textbook(sample, *values(x))

    exact = values(optimize.minimize(loss, centres, method="Nelder-Mead").x)
    found = fit_entities.fit_gaussian(sample, centre, 1.0, learn_slope=False, hold=False).filter
    np.testing.assert_allclose([getattr(found, n) for n in GaussianValues._fields], exact, 0.02)


def test_a_pilot_leads_to_the_same_mode_on_a_bound(monkeypatch):
    sample, centre = sample_of(draw_binary(1, 3000)[0]), BinaryFilter(1.0, 1.0)
    direct, _ = fit_entities.fit_binary(sample, centre)
    monkeypatch.setattr(fit_entities, "PILOT", 300)
    piloted, converged = fit_entities.fit_binary(sample, centre)
    assert converged
    assert piloted.persistence == pytest.approx(direct.persistence, abs=0.005)
    assert piloted.strength == pytest.approx(direct.strength, rel=0.01)
