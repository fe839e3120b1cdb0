import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

import rsi_seq as rsi
from tests.synthetic import CELL, TRUE, bare, book, draw, draw_binary, panel_of, withheld

nan = np.nan


def cells(values):
    return CELL, np.array(values, dtype=float)[..., None]


def total_of(panel, rules=None, **arguments):
    with warnings.catch_warnings(action="ignore", category=rsi.RsiWarning):
        return rsi.totals(rsi.track(panel, rules, 0.0, estimate=False), **arguments)


def test_with_nobody_silent_it_is_the_weighted_mean_exactly():
    panel = panel_of([[0.5, 1, 0.8]], amount_due=cells([[100, 300, 600]]))
    found = total_of(panel.assign(denominator=cells([[1, 1, 1]]))).squeeze()
    assert found.weighted_by == "amount_due"
    assert not found.attrs["notes"]
    expected = [0.83, 0.83, 0.83, 0.83, 1, 170, 170, 170, 1000]
    assert found.to_dataarray().values == pytest.approx(expected)
    lower = total_of(panel, {"rules": {"r0": {"better": "lower"}}})
    assert lower.gap.item() == pytest.approx(830)
    assert np.isnan(total_of(panel, bare()).gap.item())


def test_each_rule_takes_the_first_weight_that_it_has():
    amounts = ("entity", "rule"), [[1, nan, nan], [3, nan, nan]]
    counts = ("entity", "rule"), [[1, 3, 0], [1, 1, 0]]
    panel = panel_of([[[0, 0, 0], [1, 1, 1.0]]], amount_due=amounts, denominator=counts)
    found = total_of(panel)
    assert found.weighted_by.values.tolist() == ["amount_due", "denominator", "equal"]
    assert found.rate.values[0].tolist() == [0.75, 0.25, 0.5]
    assert "'r2'" in found.attrs["notes"]
    assert total_of(panel, weight="equal").rate.values[0].tolist() == [0.5] * 3


def test_odd_weights_and_ratios_are_assumed_out_loud():
    signal = [[0.5, 0.5, 0.5, 0.5, 0.5], [0.1, 0.2, 0.3, 0.4, 1.5]]
    panel = panel_of(signal, size=cells([[2, 1, 1, nan, 1], [nan, -5, 0, nan, 8]]))
    result = rsi.track(panel)
    with pytest.warns(rsi.RsiWarning) as said:
        found = rsi.totals(result, "size").isel(period=1, rule=0)
    # The last known 2, nothing twice, the geometric mean of 2 and 8, and 8.
    assert found.rate == pytest.approx((2 * 0.1 + 4 * 0.4 + 8 * 1) / 14)
    assert found.gap_lower < found.gap < found.gap_upper
    assert [str(warning.message) for warning in said] == found.attrs["notes"].splitlines()
    for words in ("1 negative", "last known", "typical", "1 ratio outside"):
        assert words in found.attrs["notes"]


def test_nil_returns_and_those_not_due_are_left_out():
    applies = np.array([[[True], [True], [False], [True]]])
    panel = panel_of([[0.4, nan, 0.9, 0.6]], applies=applies, nil=cells([[0, 1, 0, 0]]))
    found = total_of(panel).squeeze()
    assert [found.rate, found.share_reported, found.weight] == [0.5, 1, 2]


def test_a_silent_giant_gives_the_total_its_own_lopsided_interval():
    signal = expit(2 + draw(0, 500, missing=0)[0].signal.values)
    signal[-1, 0] = nan
    result = rsi.track(panel_of(signal, amount_due=("entity", np.r_[1e9, np.ones(499)])))
    found = rsi.totals(result).isel(period=-1, rule=0)
    low, high = rsi.nowcast(result, quantiles=[0.025, 0.975]).signal.values[0, 0]
    assert [found.rate_lower, found.rate_upper] == pytest.approx([low, high], abs=0.003)
    assert found.rate - found.rate_lower > 1.2 * (found.rate_upper - found.rate)


@pytest.mark.parametrize(("spread", "silent"), [(0.3, 0.3), (3.0, 0.3), (0.3, 0.97)])
def test_intervals_cover_and_are_not_idle(spread, silent):
    """Sixty independent rules stand for sixty trials."""
    rng, signal = np.random.default_rng(0), expit(draw(1, 200, 3, 60)[1].y.values)
    size = rng.lognormal(0, spread, (200, 60))
    truth = np.average(signal[-1], axis=0, weights=size)
    signal[-1][rng.random(size.shape) < silent] = nan
    panel = panel_of(signal, amount_due=(("entity", "rule"), size))
    found = total_of(panel, book(60, link="logit")).isel(period=-1)
    error = np.abs(found.rate - truth).mean()
    assert np.mean((found.rate_lower <= truth) & (truth <= found.rate_upper)) >= 0.88
    assert (found.rate_upper - found.rate_lower).mean() < 8 * error  # 4.9 if it is exact
    assert error < np.abs(found.reported_rate - truth).mean()


def test_a_group_that_moved_apart_is_filled_from_its_own_reporters():
    office, y = np.arange(400) % 4, draw(0, 400, missing=0)[1].y.values
    y[-1, office == 0] -= 1.5
    signal = y.copy()
    signal[-1, :200] = nan
    found = total_of(panel_of(signal, office=("entity", office)), book(), by="office")
    actual = y[-1].reshape(-1, 4).mean(axis=0)
    assert found.rate.values[-1, 0] == pytest.approx(actual, abs=0.15)


def test_a_rules_silence_is_honoured():
    truth = draw(3, 2000)[1]
    panel, actual = withheld(truth, truth.psi, 0.6, 0), truth.y[-1].mean().item()
    ignored, learnt = (
        rsi.totals(rsi.track(panel, bare(silence=silence)), "equal").isel(period=-1, rule=0)
        for silence in (None, "learn")
    )
    assert learnt.rate_lower < actual < learnt.rate_upper < ignored.rate < ignored.reported_rate


def test_a_yes_or_no_and_a_heavy_tailed_amount_get_sober_totals():
    panel, chance = draw_binary(0)
    found = total_of(panel, {"rules": {"r0": {"link": "binary"}}}).isel(period=-1, rule=0)
    assert found.rate == pytest.approx(chance.mean(), abs=0.04)
    assert found.gap == pytest.approx(500 * (1 - found.rate))
    panel, truth = draw(0, 500)
    found = total_of(panel.assign(signal=np.exp(5 + panel.signal)), book(link="log", nu=2.1, mu=5))
    assert found.rate.values == pytest.approx(np.exp(5 + truth.y).mean("entity").values, rel=0.06)


def test_coming_periods_follow_the_season_the_law_and_nothing_else():
    labels = [f"{2020 + t // 4}-Q{t % 4 + 1}" for t in range(16)]
    panel = draw(0, 150, 16, missing=0, labels=labels, q2=1e-4, omega2=1e-4)[0]
    panel["signal"][::4] += 1
    law = {"changes": [{"from": "2024-Q3", "shift": -2}], "repealed": "2024-Q4"}
    found = rsi.totals(rsi.track(panel, bare(**law)), "equal", steps=4).isel(rule=0)
    assert found.forecast.values.tolist() == [False] * 16 + [True] * 4
    moves = found.rate.values[16:] - found.rate.values[15]
    assert moves == pytest.approx([1, 0, -2, nan], abs=0.1, nan_ok=True)
    assert found.reported_rate[16:].isnull().all()


def test_the_interval_ahead_is_near_the_models_own_and_widens():
    found = total_of(draw(0, 500, 1, missing=0)[0], book(), steps=3).isel(rule=0)
    reach = (found.rate_upper - found.rate).values[1:]
    exact = 1.96 * np.sqrt(np.arange(1, 4) * TRUE["q2"] + 2 * TRUE["omega2"])
    assert ((exact < reach) & (reach < 1.8 * exact)).all()


@settings(max_examples=8)
@given(st.integers(0, 999), st.integers(1, 3), st.integers(1, 30), st.floats(0, 0.9))
def test_totals_stay_in_range_and_ignore_the_weights_unit(seed, periods, entities, missing):
    rng, shape = np.random.default_rng(seed), (periods, entities, 2)
    signal = np.where(rng.random(shape) < missing, nan, rng.random(shape).round(1))
    size = np.where(rng.random(shape) < missing / 2, nan, rng.lognormal(0, 2, shape))
    signal[0, 0] = size[0, 0] = 0.5
    found, scaled = (
        total_of(panel_of(signal, amount_due=(CELL, unit * size)), steps=1) for unit in (1, 1e9)
    )
    ordered = [0 * found.rate, found.rate_lower, found.rate, found.rate_upper, 0 * found.rate + 1]
    assert (np.diff(ordered, axis=0) >= -1e-12).all()
    assert (np.diff([found.gap_lower, found.gap, found.gap_upper], axis=0) >= -1e-9).all()
    np.testing.assert_allclose(found.gap_upper * 1e9, scaled.gap_upper, rtol=1e-6)


def test_groups_add_up_and_dask_agrees():
    pytest.importorskip("dask")
    rng, panel = np.random.default_rng(0), draw(0, 300, 3, 2)[0]
    office = rng.choice(np.array(["north", "south", None]), (3, 300), p=[0.5, 0.4, 0.1])
    panel = panel.assign(signal=expit(panel.signal), office=(("period", "entity"), office))
    panel["amount_due"] = (panel.signal * 0 + rng.lognormal(size=panel.signal.shape)).variable
    whole, parts = total_of(panel), total_of(panel, by="office")
    assert parts.group.values.tolist() == ["north", "south", "(unknown)"]
    np.testing.assert_allclose(parts.gap.sum("group"), whole.gap)
    arguments = {"by": "office", "peers": "office", "steps": 1}
    plain, lazy = (total_of(p, **arguments) for p in (panel, panel.chunk(entity=130, period=1)))
    xr.testing.assert_allclose(plain, lazy, rtol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [({"weight": "sise"}, "'size'"), ({"weight": "name"}, "numbers"), ({"steps": -1}, "from 0")],
)
def test_bad_arguments_are_refused(arguments, said):
    panel = panel_of([[0.5, 0.6]], size=("entity", [1, 2]), name=("entity", ["a", "b"]))
    with pytest.raises(rsi.RsiError, match=said):
        total_of(panel, **arguments)


@pytest.mark.parametrize(("period", "reporters"), [(0, 0), (0, 1), (2, 0)])
def test_a_period_with_few_signals_or_none_does_not_widen_the_forecast(period, reporters):
    signal = np.exp(2 + draw(0, 200, 6, missing=0, q2=1e-3, omega2=1e-3)[0].signal.values)
    signal[period, 0] = 40
    thin = signal.copy()
    thin[period, reporters:] = nan
    rules = book(link="log", mu=None, tau2=None, q2=1e-3, omega2=1e-3)
    ahead = [total_of(panel_of(s), rules, steps=1).isel(period=-1) for s in (signal, thin)]
    whole, gapped = ((total.rate_upper - total.rate_lower).item() for total in ahead)
    assert gapped == pytest.approx(whole, rel=0.3)
