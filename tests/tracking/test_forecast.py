"""What forecasts learn from the past: a season, a slope, calm, and the shape of errors."""

import numpy as np
import pytest
from scipy import stats

import rsi_seq as rsi
from rsi_seq.tracking import results
from rsi_seq.tracking.forecast import outlooks
from tests.synthetic import bare, draw, panel_of

STILL = {"q2": 1e-8, "omega2": 1e-8}


def moved(seed, path, entities=60, **keys):
    """Entities about a level that follows `path`."""
    panel, _ = draw(seed, entities, len(path), tau2=1e-8, **STILL, **keys)
    return panel.assign(signal=panel.signal + np.asarray(path)[:, None, None])


def band(panel, steps=1, **keys):
    return rsi.forecast(rsi.track(panel, bare(**keys)), steps).compliance.values[:, 0]


def test_a_steady_rise_goes_on_and_a_walk_does_not():
    low, middle, high = band(moved(0, 0.1 * np.arange(12), 300), 3).T
    np.testing.assert_allclose(middle, 0.5 + 0.1 * np.arange(12, 15), atol=0.08)
    assert ((low < 0.5 + 0.1 * np.arange(12, 15)) & (high > middle)).all()
    zigzag = 0.1 * np.array([0, 1, 0, 1, 2, 1, 0, 1, 2, 1, 2, 3])
    assert np.ptp(band(moved(0, zigzag, 300), 3)[:, 1]) < 0.02


def test_an_old_shock_is_forgotten_but_not_a_recent_or_a_dated_one():
    calm = np.random.default_rng(1).normal(0, 0.03, 30)
    old, recent = (moved(1, calm + 2.0 * (np.arange(30) == t)) for t in (3, 26))
    width, recent_width = (np.ptp(band(panel)) for panel in (old, recent))
    assert width < 0.65 * recent_width
    assert np.ptp(band(old, changes=[{"from": "2050", "shock": 1.0}])) > 2 * 1.645


@pytest.fixture(scope="module")
def lopsided():
    rng = np.random.default_rng(2)
    y = rng.normal(size=600) - rng.exponential(0.5, (9, 600))
    return rsi.track(panel_of(y[:8]), bare(standard=-0.8)), y[8]


def test_lopsided_errors_give_lopsided_quantiles(lopsided):
    result, coming = lopsided
    found = rsi.forecast(result).signal.values[0, :, 0]
    tails = (coming[:, None] < found[:, [0, 2]]).mean(axis=0)
    np.testing.assert_allclose(tails, [0.05, 0.95], atol=0.025)
    below, above = np.diff(found).mean(axis=0)
    assert below > 1.5 * above


@pytest.mark.parametrize("learnt", [True, False])
def test_quantiles_deviates_and_signals_are_one_distribution(lopsided, learnt):
    result = lopsided[0] if learnt else lopsided[0].assign(error_shape=("rule", [""]))
    [outlook] = outlooks(result, 1, np.array([0.5]))
    state = np.hstack([np.array(results.state_of(result))[:, 0], outlook.model.filter.start(1)])
    outlook.model.filter.predict(state, 1)
    predictive, deviates = outlook.predictive(state, 0), np.array([-5, -2.2, 0.1, 1, 3.6])
    found = predictive.quantiles(stats.norm.cdf(deviates))
    each = np.broadcast_to(deviates[:, None], found.shape)
    assert (np.diff(found, axis=0) > 0).all()
    np.testing.assert_allclose(predictive.signals(each), found, rtol=1e-3, atol=1e-3)
    np.testing.assert_allclose([predictive.deviates(row) for row in found], each, atol=1e-3)


def test_a_weekly_season_is_found_and_forecast():
    labels = [f"{2021 + t // 52}-W{t % 52 + 1:02}" for t in range(3 * 52)]
    cycle = 0.4 * np.sin(2 * np.pi * np.arange(4 * 52) / 52)
    result = rsi.track(moved(3, cycle[:156], 30, labels=labels), bare())
    np.testing.assert_allclose(result.seasonal[:, 0], cycle[:52], atol=0.12)
    ahead = rsi.forecast(result, 13).compliance.sel(quantile=0.5, rule="r0")
    assert ahead.period[-1] == "2024-W13"
    assert ahead[-1] - ahead[0] == pytest.approx(0.4, abs=0.12)


def test_an_annual_rule_in_a_monthly_panel_forecasts_its_next_due_period():
    labels = [f"{2022 + t // 12}-{t % 12 + 1:02}" for t in range(27)]
    panel, _ = draw(4, 20, 27, 2, labels=labels)
    panel["applies"] = (panel.rule == "r0") | panel.period.str.endswith("12")
    panel["due_months"] = "rule", ["", "12"]
    result = rsi.track(panel, bare(2), 0, False)
    assert result.persistence[1] ** 12 == pytest.approx(result.persistence[0])
    ahead = rsi.forecast(result, 2)
    assert ahead.period.values.tolist() == ["2024-04", "2024-05", "2024-12", "2025-12"]
    for name in ("compliance", "signal", "risk"):
        given = ahead[name].notnull().any(set(ahead[name].dims) - {"period", "rule"})
        assert given.values.T.tolist() == [[1, 1, 0, 0], [0, 0, 1, 1]]
    every = rsi.forecast(result.drop_vars("due_months"), 9)
    np.testing.assert_allclose(ahead.signal[2, :, 1], every.signal[8, :, 1])
    assert rsi.trend(result).change.notnull().all()
