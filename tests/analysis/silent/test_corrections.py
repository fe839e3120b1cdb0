"""Each correction in a nowcast or a total, on a synthetic case that goes wrong without it."""

import warnings

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import expon, t

import rsi_seq as rsi
from tests.synthetic import CELL, TRUE, bare, book, draw, panel_of

nan = np.nan


def total_of(panel, rules=None, **arguments):
    with warnings.catch_warnings(action="ignore", category=rsi.RsiWarning):
        return rsi.totals(rsi.track(panel, rules, 0.0, estimate=False), **arguments).isel(rule=0)


def guess_of(signal, rules, quantiles):
    result = rsi.track(panel_of(signal), rules, 0.0, estimate=False)
    return rsi.nowcast(result, quantiles=quantiles).signal.values[:, 0]


def test_ratios_that_are_equal_stand_in_for_each_other():
    ratio = expit(draw(0, 900)[1].y.values)
    signal = np.repeat(ratio, 3, axis=2)
    signal[:-1][np.random.default_rng(0).random((3, 900, 3)) < 0.5] = nan  # so the records differ
    signal[-1, :200, 0] = nan
    median = guess_of(signal, None, [0.5])[:200, 0]
    assert np.abs(median - ratio[-1, :200, 0]).mean() < 0.01


def test_stand_ins_count_for_more_where_they_agree():
    """Half of the entities give one ratio under every rule, and the others unrelated ratios."""
    y = np.random.default_rng(0).normal(size=(1, 2000, 4))
    y[:, :1000] = y[:, :1000, :1]
    signal = expit(y)
    signal[0, :200, 0] = nan
    median = guess_of(signal, None, [0.5])[:200, 0]
    assert np.abs(median - expit(y[0, :200, 0])).mean() < 0.006


def test_a_skewed_rule_gives_a_skewed_guess():
    signal = np.random.default_rng(0).exponential(size=(1, 2000, 1))
    signal[0, 0] = nan
    levels = [0.05, 0.5, 0.95]
    assert guess_of(signal, bare(), levels)[0] == pytest.approx(expon.ppf(levels), abs=0.15)


def test_a_rule_that_mostly_follows_another_has_a_narrow_middle_and_long_tails():
    rng = np.random.default_rng(0)
    other = rng.normal(size=2500)
    actual = other + rng.normal(size=2500) * np.where(rng.random(2500) < 0.8, 0.1, 1.0)
    signal = np.stack([actual, other], axis=1)[None].copy()
    signal[0, :1000, 0] = nan
    low, high = guess_of(signal, bare(2), [0.005, 0.995])[:1000].T
    assert np.mean((low < actual[:1000]) & (actual[:1000] < high)) > 0.97


def test_a_few_pairs_of_signals_do_not_make_unrelated_rules_related():
    inside = []
    for seed in range(6):
        signal = np.random.default_rng(seed).normal(size=(1, 30, 8))
        actual = signal[0, :20, 0].copy()
        signal[0, :20, 0] = nan
        low, high = guess_of(signal, bare(8), [0.05, 0.95])[:20].T
        inside.append((low < actual) & (actual < high))
    assert np.mean(inside) > 0.8


def test_an_unrelated_rule_is_not_read():
    signal = np.random.default_rng(0).normal(size=(1, 2000, 2))
    signal[0, :100, 0] = nan
    assert np.ptp(guess_of(signal, bare(2), [0.5])[:100]) == 0


def test_a_newcomer_is_judged_by_how_far_entities_differ_of_late():
    spread = np.where(np.arange(24) < 14, 0.3, 1.0)[:, None, None]
    signal = spread * np.random.default_rng(0).normal(size=(24, 400, 1))
    signal[:, 0] = nan
    low, high = guess_of(signal, bare(sigma2=0.5), [0.1, 0.9])[0]
    assert high - low == pytest.approx(2 * 1.28, rel=0.2)


def test_the_silent_are_corrected_by_reporters_of_their_own_weight():
    """The large entities slip together. They are few, so the level hardly moves."""
    y = draw(0, 1500, missing=0)[1].y.values
    size = np.where(np.arange(1500) < 300, 1000.0, 1.0)
    y[-1, :300] -= 1
    signal = y.copy()
    signal[-1, :150] = nan
    found = total_of(panel_of(signal, amount_due=("entity", size)), book()).isel(period=-1)
    assert found.rate == pytest.approx(np.average(y[-1, :, 0], weights=size), abs=0.12)


def test_with_no_record_a_few_large_reporters_speak_for_the_large_who_are_silent():
    y = np.random.default_rng(0).normal(size=(1, 400, 1))
    size = np.where(np.arange(400) < 24, 1e4, 1.0)
    y[0, :24] = 0.3 * y[0, :24] - 1.5
    signal = y.copy()
    signal[0, :12] = nan
    found = total_of(panel_of(signal, amount_due=("entity", size)), bare()).isel(period=-1)
    assert found.rate_lower < np.average(y[0, :, 0], weights=size) < found.rate_upper


def test_with_no_reporter_the_silent_share_all_the_doubt_about_the_level():
    signal = draw(0, 500, missing=0)[0].signal.values
    signal[-1] = nan
    found = total_of(panel_of(signal), book(q2=1.0)).isel(period=-1)
    assert found.rate_upper - found.rate > 0.9 * 1.96


def test_assumed_amounts_allow_for_the_inflation_of_the_past():
    size = np.ones((5, 200, 1)) * 1.2 ** np.arange(5)[:, None, None]
    gap = 0.5 * size[-1].sum()
    size[-1, :100] = nan
    found = total_of(panel_of(np.full(size.shape, 0.5), amount_due=(CELL, size))).isel(period=-1)
    assert found.gap < gap < found.gap_upper


def margin_ahead(levels, size=None):
    """Half the width of the next total's interval, where everyone follows these levels."""
    signal = np.add.outer(levels, np.linspace(-1, 1, 200))
    panel = panel_of(signal, amount_due=("entity", np.ones(200) if size is None else size))
    found = total_of(panel, book(), steps=1).isel(period=-1)
    return (found.rate_upper - found.rate).item()


def test_the_interval_ahead_follows_the_totals_own_changes():
    assert margin_ahead(np.arange(12) % 2.0) > 2
    assert margin_ahead(np.zeros(12)) < 0.5


def test_a_long_past_does_not_rule_out_a_jump():
    """Every change is as large as the model expects, so only the Student-t decides the width."""
    own = 2 * (TRUE["sigma2"] - TRUE["gamma2"] * TRUE["persistence"]) / 200
    sd = np.sqrt(TRUE["q2"] + 2 * TRUE["omega2"] + own)
    assert margin_ahead(sd * (np.arange(24) % 2)) == pytest.approx(t.ppf(0.975, 5) * sd, rel=0.02)


def test_a_total_that_is_one_entitys_is_as_uncertain_as_that_entity():
    own = np.sqrt(2 * (TRUE["sigma2"] - TRUE["gamma2"] * TRUE["persistence"]))
    assert margin_ahead(np.zeros(1), np.r_[1e9, np.ones(199)]) > 3 * own


def test_a_total_of_rare_counts_takes_each_missing_ones_exact_mean():
    signal = np.random.default_rng(0).poisson(0.01, (3, 2000, 1)).astype(float)
    signal[-1] = nan
    found = total_of(panel_of(signal), {"rules": {"r0": {"link": "count"}}}).isel(period=-1)
    assert found.rate == pytest.approx(np.nanmean(signal), rel=0.25)
    assert found.rate_lower < 0.01 < found.rate_upper
