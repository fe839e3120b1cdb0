import numpy as np
import pytest
from scipy import special, stats

import rsi_seq as rsi
from tests.synthetic import book, draw, panel_of


def test_scores_follow_their_definitions():
    panel, _ = draw(0, 50, 2, 2)
    panel["applies"] = panel.signal.copy(data=np.random.default_rng(0).random((2, 50, 2)) < 0.7)
    result = rsi.track(panel, book(2, standard=0.3), 0, False)
    now, scores = result.isel(period=0), rsi.score(result, 2020)
    silent = stats.norm.cdf(0.3, now.psi_mean, np.sqrt(0.4 + now.psi_sd**2))
    nc = np.where(now.signal.isnull(), silent, special.expit(0.3 - now.signal))
    np.testing.assert_allclose(scores.nc, np.where(now.applies, nc, np.nan))
    np.testing.assert_allclose(scores.risk, stats.norm.cdf(0.3, now.c_mean, now.c_sd))
    np.testing.assert_allclose(scores.risk_max, scores.risk.max("rule"))
    np.testing.assert_allclose(scores.nc_max, scores.nc.max("rule"))
    np.testing.assert_allclose(now.share_below, scores.risk.mean("entity"), atol=1e-6)


def test_share_below_is_the_mean_risk_under_volatility_too():
    result = rsi.track(draw(1, 500, nu=3)[0], book(nu=3.0, standard=0.0), 0, False)
    assert result.share_below[-1] == pytest.approx(rsi.score(result).risk.mean().item(), abs=0.003)


def test_the_standard_is_on_the_signals_scale():
    panel = panel_of([[3.0, 30.0, 90.0]])
    rules = {"rules": {"r0": {"link": "log", "better": "lower", "standard": 30}}}
    assert rsi.score(rsi.track(panel, rules)).nc.values.ravel() == pytest.approx(
        [4 / 35, 0.5, 91 / 122]
    )


def test_a_binary_risk_is_the_probability_of_a_zero():
    result = rsi.track(panel_of([[1, 0, np.nan, 1, 1]]), {"rules": {"r0": {"link": "binary"}}})
    scores = rsi.score(result).isel(rule=0)
    assert scores.risk.values[:3] == pytest.approx([1 / 6, 2 / 3, 1 / 3])
    assert scores.nc.values[:3] == pytest.approx([0, 1, 1 / 3])


def test_an_unknown_period_and_bad_forecast_arguments_are_refused():
    result = rsi.track(draw(0, 5)[0], book(), 0, False)
    with pytest.raises(rsi.RsiError, match="no period '2030'"):
        rsi.score(result, "2030")
    with pytest.raises(rsi.RsiError, match="steps is 0"):
        rsi.forecast(result, 0)
    with pytest.raises(rsi.RsiError, match=r"0\.05 for 5%"):
        rsi.forecast(result, quantiles=[5, 95])
