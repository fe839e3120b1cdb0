import numpy as np
import pytest
from scipy import stats

from rsi_seq.core import arrays, student
from rsi_seq.core.entities import GaussianFilter
from rsi_seq.language import current_language, using_language

RNG = np.random.default_rng(0)
DOF = np.append(2 + np.exp(RNG.normal(1, 3, 4999)), np.inf)
X = RNG.standard_t(1.5, 5000)


def test_student_tables_match_scipy():
    np.testing.assert_allclose(student.cdf(X, DOF), stats.t.cdf(X, DOF), atol=1e-5)
    levels = np.array([0.005, 0.05, 0.5, 0.9])
    exact = stats.t.ppf(levels[:, None], DOF)
    np.testing.assert_allclose(student.quantiles(levels, DOF), exact, atol=1e-5)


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


def test_threads_speak_the_language_of_their_caller(monkeypatch):
    monkeypatch.setenv("RSI_SEQ_THREADS", "2")
    with using_language("fr"):
        assert arrays.in_threads(lambda _: current_language(), range(3)) == ["fr"] * 3


def test_student_tables_pass_gaps_and_infinities_through():
    x, dof = np.array([np.nan, np.inf, -np.inf, 1.0, 0.0]), np.array([5, 5, np.inf, np.nan, 2])
    np.testing.assert_array_equal(student.normal_deviates(x, dof), x)
