import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm

import rsi_seq as rsi
from rsi_seq.analysis.silent import records
from tests.synthetic import TRUE, bare, book, draw, panel_of, withheld

nan = np.nan


def hide(values, share=0.2, seed=0):
    return np.where(np.random.default_rng(seed).random(values.shape) < share, nan, values)


def related(seed=0, entities=400, periods=4):
    """Signals of three rules that share most of their variance, by (period, entity, rule)."""
    y = draw(seed, entities, periods, 4)[1].y.values
    return y[..., :1] + 0.4 * y[..., 1:]


def test_reported_values_stand_and_only_what_is_due_is_filled():
    signal = [[0.2, 0.5, 0.6, 0.9, 0.4], [0.3, nan, 0.7, nan, nan]]
    applies, nil = np.ones((2, 5, 1), bool), np.zeros((2, 5, 1))
    applies[1, 2], nil[1, 4] = False, 1
    panel = panel_of(signal, applies=applies, nil=(("period", "entity", "rule"), nil))
    guess = rsi.nowcast(rsi.track(panel), quantiles=[0.9, 0.1]).isel(rule=0)
    assert guess.signal.values[0].tolist() == [0.3, 0.3]
    assert np.isnan(guess.signal.values[2]).all()
    assert guess.silent.values.tolist() == [False, True, False, True, False]
    high, low = guess.signal.values[[1, 3, 4]].T
    assert (low < high).all()
    assert high[0] < high[1]


def test_one_period_gives_the_conditional_normal():
    covariance = np.array([[1, 1.4, -0.5], [1.4, 4, -0.6], [-0.5, -0.6, 1]])
    y = np.random.default_rng(0).multivariate_normal([0, 5, 0], covariance, 2500)
    y[:300, 0] = y[100:200, 1] = y[200:300, 1:] = nan
    guess = rsi.nowcast(rsi.track(panel_of(y[None]), bare(3))).signal.values[:, 0]
    for rows, given in (slice(100), [1, 2]), (slice(100, 200), [2]), (slice(200, 300), []):
        slopes = np.linalg.solve(covariance[np.ix_(given, given)], covariance[0, given])
        mean, sd = (
            (y[rows] - [0, 5, 0])[:, given] @ slopes,
            (1 - slopes @ covariance[0, given]) ** 0.5,
        )
        exact = mean[:, None] + sd * norm.ppf([0.05, 0.5, 0.95])
        assert np.abs(guess[rows] - exact).mean() < 0.08


def test_one_rule_keeps_the_filters_own_distribution_across_a_calendar_gap():
    result = rsi.track(draw(1, 2500, 6)[0].drop_sel(period="2024"), book(), estimate=False)
    guess, now = rsi.nowcast(result).isel(rule=0), result.isel(period=-1, rule=0)
    sd = np.sqrt(now.c_sd.values**2 + TRUE["sigma2"] - TRUE["gamma2"])
    exact = now.c_mean.values[:, None] + sd[:, None] * norm.ppf([0.05, 0.5, 0.95])
    assert np.abs(guess.signal.values - exact)[guess.silent].mean() < 0.04


@pytest.mark.parametrize("length", [1, 3, 4])
def test_other_rules_sharpen_a_silence_of_any_length_and_intervals_hold(length):
    y = related(entities=900)
    signal = y.copy()
    signal[-length:, :400, 0] = nan
    result = rsi.track(panel_of(signal), bare(3))
    low, median, high = rsi.nowcast(result).signal.values[:400, 0].T
    actual, own = y[-1, :400, 0], result.c_mean.values[-1, :400, 0]
    assert np.abs(median - actual).mean() < 0.65 * np.abs(own - actual).mean()
    assert np.mean((low < actual) & (actual < high)) == pytest.approx(0.9, abs=0.05)


def test_an_entity_silent_on_every_rule_is_no_surer_than_its_own_record():
    signal = related(entities=900)
    signal[-1, :300] = nan
    result = rsi.track(panel_of(signal), bare(3))
    low, _, high = rsi.nowcast(result).signal.values[:300].T
    own = np.sqrt(result.c_sd[-1, :300] ** 2 + result.sigma2 - result.gamma2)
    assert np.mean(high - low) == pytest.approx(2 * norm.ppf(0.95) * own.values.mean(), rel=0.06)


def test_peers_reveal_a_shock_to_a_sector():
    sector = np.arange(600) % 6
    y = draw(2, 600)[1].y.values + np.random.default_rng(0).normal(0, 0.7, (4, 6, 1))[:, sector]
    result = rsi.track(panel_of(hide(y), sector=("entity", sector)), bare())
    alone, helped = (
        np.abs(rsi.nowcast(result, None, [0.5], peers).signal.values[..., 0] - y[-1]).mean()
        for peers in (None, "sector")
    )
    assert helped < 0.8 * alone


def test_a_yes_or_no_borrows_from_a_ratio():
    y = related(entities=800)[..., :2]
    y[..., 0] = y[..., 0] > np.median(y[..., 0])
    signal = y.copy()
    signal[:, :200, 0] = nan
    rules = {"rules": {"r0": {"link": "binary"}, "r1": {"link": "identity"}}}
    guess = rsi.nowcast(rsi.track(panel_of(signal), rules)).signal.values[:200, 0]
    assert set(guess.ravel()) == {0, 1}
    assert np.mean(guess[:, 1] == y[-1, :200, 0]) > 0.75


def test_strategic_silence_lowers_the_guess_and_is_not_counted_twice():
    truth = draw(3, 2500)[1]
    strategic = withheld(truth, truth.psi, 0.6, 0).signal.values
    twin = truth.y.values + np.random.default_rng(1).normal(0, 0.1, strategic.shape)
    silent, bias = np.isnan(strategic[-1, :, 0]), {}
    for name, signals, silence in [
        ("ignored", [strategic], None),
        ("learnt", [strategic], "learn"),
        ("with a twin", [strategic, twin], "learn"),
    ]:
        rules = bare(len(signals))
        rules["rules"]["r0"]["silence"] = silence
        guess = rsi.nowcast(rsi.track(panel_of(np.concatenate(signals, axis=2)), rules))
        bias[name] = (guess.signal.values[:, 0, 1] - truth.y.values[-1, :, 0])[silent].mean()
    assert bias["ignored"] > 0.2
    assert abs(bias["learnt"]) < 0.08
    assert abs(bias["with a twin"]) < 0.08


def test_an_earlier_period_uses_nothing_later():
    panel = panel_of(hide(related()))
    whole, short = (
        rsi.track(p, book(3), 0.3, estimate=False) for p in (panel, panel.isel(period=slice(3)))
    )
    xr.testing.assert_allclose(rsi.nowcast(whole, 2022), rsi.nowcast(short))


def test_units_never_matter():
    signal = hide(related())
    plain, scaled = (
        rsi.nowcast(rsi.track(panel_of(signal * unit), bare(3), estimate=False)).signal
        for unit in (1, [1e9, 1, 1])
    )
    np.testing.assert_allclose(plain, scaled / np.array([[1e9], [1], [1]]), atol=1e-6)


def test_a_sampled_fit_is_the_same_in_any_order_and_on_dask(monkeypatch):
    pytest.importorskip("dask")
    monkeypatch.setattr(records, "SAMPLE", 150)
    panel = panel_of(hide(related()), sector=("entity", np.arange(400) % 3))
    plain, backwards, lazy = (
        rsi.nowcast(rsi.track(p, book(3), 0.3, estimate=False), peers="sector")
        for p in (panel, panel.isel(entity=slice(None, None, -1)), panel.chunk(entity=170))
    )
    assert lazy.signal.chunks
    xr.testing.assert_allclose(plain, lazy.compute(), rtol=1e-9)
    xr.testing.assert_allclose(plain, backwards.sel(entity=plain.entity), rtol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [({"period": 1999}, "no period"), ({"quantiles": [5]}, "0.05"), ({"peers": "x"}, "attribute")],
)
def test_bad_arguments_are_refused(arguments, said):
    with pytest.raises(rsi.RsiError, match=said):
        rsi.nowcast(rsi.track(draw(0, 10)[0], book(), estimate=False), **arguments)
