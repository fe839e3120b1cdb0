import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import rsi_seq as rsi
from tests.synthetic import auc, book, draw, panel_of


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


def test_shortfall_is_the_mean_gap_of_the_forecast_signal():
    rules = book(2, link="logit", nu=4.0, standard=0.6)
    rules["rules"]["r1"]["better"] = "lower"
    result = rsi.track(1 / (1 + np.exp(-draw(0, 60, 3, 2)[0])), rules, 0, False)
    ahead = rsi.forecast(result, quantiles=(np.arange(500) + 0.5) / 500).signal[0]
    gaps = ((0.6 - ahead) * xr.DataArray([1, -1], dims="rule")).clip(0).mean("quantile")
    scores = rsi.score(result)
    np.testing.assert_allclose(scores.shortfall, gaps, atol=0.002)
    np.testing.assert_allclose(scores.shortfall_total, scores.shortfall.sum("rule"))


def test_shortfall_matches_the_normal_closed_form_whatever_the_units():
    panel = draw(0, 60, 3)[0]
    results = [
        rsi.track(panel * unit, {"rules": {"r0": {"link": "identity"}}}, 0, False)
        for unit in (1, 1e9)
    ]
    scores, scaled = map(rsi.score, results)
    np.testing.assert_allclose(scores.shortfall, scaled.shortfall, atol=1e-9)
    mean, above = rsi.forecast(results[0], quantiles=[0.5, stats.norm.cdf(1)]).signal[0, :, 0].T
    z = (results[0].standard[-1, 0] - mean) / (above - mean).values
    exact = (above - mean).values * (z * stats.norm.cdf(z) + stats.norm.pdf(z))
    np.testing.assert_allclose((scores.shortfall * scores.shortfall_unit)[:, 0], exact, atol=0.003)


def test_shortfall_still_ranks_when_conduct_does_not_last():
    panel, truth = draw(0, 600, 3, persistence=0.0)
    result = rsi.track(panel, {"rules": {"r0": {"link": "identity"}}})
    assert result.at_boundary.item()
    below = truth["c"][-1, :, 0] < result.standard[-1].item()
    assert auc(rsi.score(result).shortfall_total.values, below) > 0.85


def test_one_wild_signal_does_not_give_an_absurd_shortfall():
    signal = np.random.default_rng(0).uniform(5, 20, (4, 40))
    signal[2, 0], signal[:, 1] = 3000, 200
    rules = {"rules": {"r0": {"link": "log", "better": "lower", "standard": 30, "nu": 2.5}}}
    shortfall = rsi.score(rsi.track(panel_of(signal), rules, 0, False)).shortfall_total
    assert shortfall.argmax("entity") == 1


@pytest.mark.parametrize("period", ["2023", "2025"])
def test_scores_use_nothing_later_and_survive_selection_and_chunks(period):
    panel, rules = rsi.simulate(entities=120)[0], rsi.scenario_rulebook()
    result = rsi.track(panel, rules, 0.3, False)
    scores = rsi.score(result, period)
    then = rsi.track(panel.sel(period=slice(period)), rules, 0.3, False)
    xr.testing.assert_allclose(scores, rsi.score(then))
    lazy = rsi.score(result.chunk(period=1, entity=50), period)
    assert lazy.shortfall.chunks
    xr.testing.assert_allclose(scores, lazy.compute())
    some = {"entity": [7, 3], "rule": [5, 0]}
    xr.testing.assert_allclose(
        scores.shortfall.isel(some), rsi.score(result.isel(some), period).shortfall
    )
    assert (scores.shortfall.notnull() == result.applies.sel(period=period)).all()
    assert (scores.shortfall_total.isnull() == scores.risk_max.isnull()).all()
    assert rsi.score(rsi.smooth(result), period).shortfall.count() == scores.shortfall.count()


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
    np.testing.assert_array_equal(scores.shortfall, scores.risk)
    assert scores.nc.values[:3] == pytest.approx([0, 1, 1 / 3])


def test_an_unknown_period_and_bad_forecast_arguments_are_refused():
    result = rsi.track(draw(0, 5)[0], book(), 0, False)
    with pytest.raises(rsi.RsiError, match="no period '2030'"):
        rsi.score(result, "2030")
    with pytest.raises(rsi.RsiError, match="steps is 0"):
        rsi.forecast(result, 0)
    with pytest.raises(rsi.RsiError, match=r"0\.05 for 5%"):
        rsi.forecast(result, quantiles=[5, 95])
