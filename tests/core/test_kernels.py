import numpy as np
import pytest
from scipy import stats

from rsi_seq.core import arrays, kernels, student
from rsi_seq.core.entities import GaussianFilter

RNG = np.random.default_rng(0)
DOF = np.append(2 + np.exp(RNG.normal(1, 3, 4999)), np.inf)
X = RNG.standard_t(1.5, 5000)


def test_student_tables_match_scipy():
    np.testing.assert_allclose(student.cdf(X, DOF), stats.t.cdf(X, DOF), atol=1e-5)
    levels = np.array([0.005, 0.05, 0.5, 0.9])
    exact = stats.t.ppf(levels[:, None], DOF)
    np.testing.assert_allclose(student.quantiles(levels, DOF), exact, atol=1e-5)


@pytest.mark.parametrize("nu", [2.05, 7.0, 300.0, np.inf])
def test_log_likelihood_is_the_student_density(nu):
    state, y = RNG.random((4, 50)), np.append(RNG.normal(size=49), np.nan)
    dof, F = nu + state[2], state[1] + 0.3
    scale = np.sqrt(F * (1 + state[3] / nu) / (1 + state[2] / nu))
    exact = np.nansum(stats.t.logpdf(y, dof, 0.2 + state[0], scale))
    found = kernels.log_likelihood(y, state, 0.2, 0.3, 1 / nu)
    assert found - 49 * np.log(2 * np.pi) / 2 == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize("reported", [True, False])
def test_silence_matches_the_moments_of_the_tilted_density(reported):
    model = GaussianFilter(gamma2=0.5, noise2=0.1, persistence=0.8, slope=0.9)
    state = np.array([[0.4], [0.3], [0.0], [0.0]])
    u = np.linspace(-8, 8, 20001)
    reports = stats.norm.cdf(stats.norm.ppf(0.7) * np.hypot(1, 0.9) + 0.9 * u / np.sqrt(0.5))
    density = stats.norm.pdf(u, 0.4, np.sqrt(0.3)) * (reports if reported else 1 - reports)
    mean = np.average(u, weights=density)
    found = model.condition(state, np.array([0.0 if reported else np.nan]), np.array([True]), 0.7)
    assert state[:2, 0] == pytest.approx([mean, np.average((u - mean) ** 2, weights=density)])
    assert found == pytest.approx(np.log(np.trapezoid(density, u)))


def test_kernels_compile_where_no_cache_can_be_written():
    scope = {}
    exec("def double(x): return 2 * x", scope)  # numba finds no folder for code without a file
    assert arrays.kernel(scope["double"])(2) == 4
