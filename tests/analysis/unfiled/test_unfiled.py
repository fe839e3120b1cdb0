"""The money on an office's returns: unpaid exactly, unfiled with an interval, and never twice."""

import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import rsi_seq as rsi
from rsi_seq.analysis.money import counted_rules
from rsi_seq.analysis.unfiled import estimate as unfiled
from rsi_seq.analysis.unfiled import own_returns
from rsi_seq.analysis.unfiled.estimate import unfiled_amounts, unfiled_totals
from rsi_seq.panel.records.filling import FILLING
from tests.office_panels import RULES, office

SECTOR = "Secteur d'activite"


@pytest.fixture(scope="module")
def truth():
    return office()


@pytest.fixture(scope="module")
def result(truth):
    return rsi.track(truth.panel, RULES, estimate=False)


@pytest.fixture(scope="module")
def total(result):
    return rsi.totals(result, steps=2)


def untracked(panel):
    """The estimates read only the panel and its rulebook."""
    return panel.assign_attrs(rulebook=rsi.read_rulebook(RULES).to_json())


def unpaid(truth):
    return np.maximum(truth.tax - truth.paid, 0) * truth.filed


def test_the_unpaid_gap_is_the_plain_sum(total, truth):
    paid = total.sel(rule="vat_paid").isel(period=slice(12))
    assert_allclose(paid["gap"], unpaid(truth).sum(axis=1), rtol=1e-12)
    assert_array_equal(paid["gap_lower"], paid["gap"])
    assert_array_equal(paid["gap_upper"], paid["gap"])


def test_filing_is_a_share_of_returns_and_its_gap_an_amount(total, result, truth):
    filed, on_time = (
        total.sel(rule=r).isel(period=slice(12)) for r in ("vat_filed", "vat_on_time")
    )
    for found, signals in (filed, truth.filed), (on_time, truth.on_time):
        for name in "rate", "rate_lower", "rate_upper":
            assert_allclose(found[name], signals.mean(axis=1))
    each = unfiled_amounts(result, "vat_filed")
    assert_array_equal(each.isnull(), truth.filed)
    assert_allclose(filed["gap"], each.sum("entity"))
    assert ((filed["gap_lower"] < filed["gap"]) & (filed["gap"] < filed["gap_upper"])).all()
    late = (truth.tax * (truth.filed & ~truth.on_time)).sum(axis=1)
    assert_allclose(on_time["gap"] - filed["gap"], late)


def test_other_weights_may_be_asked_for(total, result, truth):
    counts = rsi.totals(result, "equal").sel(rule="vat_filed")
    assert_allclose(counts["gap"], (~truth.filed).sum(axis=1))
    assert not counts["counted"]
    by_value = rsi.totals(result, "amount_due").sel(rule="vat_filed")
    assert_allclose(by_value["gap"], total["gap"].sel(rule="vat_filed")[:12])
    assert_allclose(by_value["rate"] * by_value["weight"], (truth.tax * truth.filed).sum(axis=1))


def test_groups_add_up_and_forecasts_stay_near_the_past(total, result):
    groups = rsi.totals(result, by=SECTOR)
    assert_allclose(groups["gap"].sum("group"), total["gap"][:12])
    past, ahead = total.isel(period=slice(12)), total.isel(period=slice(12, None))
    for name in "rate", "gap":
        assert (abs(ahead[name] / past[name][-1].drop_vars("period") - 1) < 0.3).all()
        assert (
            (ahead[f"{name}_lower"] < ahead[name]) & (ahead[name] < ahead[f"{name}_upper"])
        ).all()


def test_no_money_is_counted_twice(total, result, truth):
    assert counted_rules(result) == ["vat_filed", "vat_paid"]
    assert total["rule"][total["counted"]].values.tolist() == counted_rules(result)
    expected = unfiled_amounts(result, "vat_filed")[-1].fillna(0) + unpaid(truth)[-1]
    assert_allclose(rsi.score(result)["at_stake_total"], expected, atol=1e-6)
    cases = rsi.audit(result, 200, rank="amount")
    assert_allclose(cases["at_stake"], np.sort(expected)[::-1], atol=1e-6)
    assert cases["at_stake"].sum() == pytest.approx(total["gap"][11, total["counted"]].sum())
    assert rsi.explain(result, "F001")["at_stake"].sum() == pytest.approx(expected[1])
    assert "FCFA" in cases["reason"][0]


def test_a_rule_of_punctuality_counts_when_it_stands_alone(result, total):
    cases = rsi.audit(result, 200, rank="amount", only="vat_on_time")
    assert cases["at_stake"].sum() == pytest.approx(total["gap"].sel(rule="vat_filed")[11])


def test_the_latest_period_may_be_due_for_punctuality_alone(truth, total):
    panel = truth.panel.copy(deep=True)  # as `within` leaves it
    panel["applies"][-1, :, [0, 2, 3]] = False
    result = rsi.track(panel, RULES, estimate=False)
    gaps = rsi.totals(result)["gap"].sel(rule="vat_on_time")
    assert_allclose(gaps, total["gap"].sel(rule="vat_on_time")[:12])
    cases = rsi.audit(result, 200, rank="amount").set_index("entity")
    assert cases["at_stake"].sum() == pytest.approx(total["gap"].sel(rule="vat_filed")[11])
    assert cases.loc["F002", "filing"] == "missed a return"
    changes = [
        rsi.trend(result, end=end)["change"].sel(rule="vat_paid") for end in (None, "2024-11")
    ]
    assert changes[0].item() == changes[1].item()


def test_periods_that_are_still_filling_are_named_and_start_no_forecast(truth):
    panel = truth.panel.copy(deep=True)
    panel["signal"][-1, ::2, 0] = 0
    result = rsi.track(panel, RULES, estimate=False)
    result.attrs[FILLING] = '{"vat_filed": ["2024-12"]}'
    with pytest.warns(rsi.RsiWarning, match="'vat: filed': late returns.*'2024-12'"):
        assert rsi.trend(result).attrs["still_filling"] == ["2024-12"]
    with warnings.catch_warnings(action="error"):
        rsi.trend(result, end="2024-11")
    total = rsi.totals(result, steps=1).sel(rule="vat_filed")
    assert "'2024-12'" in total.attrs["notes"]
    assert total["rate"][-1] == pytest.approx(truth.filed[-2].mean(), abs=0.02)
    assert total["period"][total["still_filling"]].values.tolist() == ["2024-12"]
    ax = rsi.plot.totals(rsi.totals(result), "vat_filed")
    [shade] = ax.patches
    assert shade.get_x() + shade.get_width() / 2 == ax.lines[0].get_xdata()[-1]
    assert not rsi.plot.totals(rsi.totals(result), "vat_on_time").patches


def test_with_no_amounts_the_gap_is_a_number_of_returns(truth):
    panel = truth.panel.drop_vars("amount_due").sel(rule=["vat_filed"])
    result = rsi.track(panel, RULES, estimate=False)
    total = rsi.totals(result)
    assert_allclose(total["gap"].squeeze(), (~truth.filed).sum(axis=1))
    assert "a number of returns" in total.attrs["notes"]
    assert counted_rules(result) == []
    assert rsi.stopped(result)["estimated_tax"].isna().all()


@pytest.mark.parametrize("drift", [0.0, 0.3])
def test_the_smoother_is_generalised_least_squares(drift):
    calendar = np.array([0, 1, 2, 5, 6, 7])
    sizes = np.array([3.0, np.nan, 0.0, 4.0, np.nan, 9.0])
    mean, variance = own_returns._from_others(sizes[:, None], calendar, drift)
    covariance = 1e7 + drift * np.minimum.outer(calendar, calendar) + np.eye(6)
    for t in range(6):
        others = ~np.isnan(sizes) & (np.arange(6) != t)
        weights = np.linalg.solve(covariance[np.ix_(others, others)], covariance[others, t])
        assert mean[t, 0] == pytest.approx(weights @ sizes[others], rel=1e-5)
        assert variance[t, 0] == pytest.approx(
            covariance[t, t] - weights @ covariance[others, t], rel=1e-5
        )


@pytest.mark.parametrize("whole_firms", [False, True])
def test_hidden_returns_are_recovered(whole_firms):
    found = []
    for seed in range(25):
        draw = np.random.default_rng([seed, 1]).random(200 if whole_firms else (12, 200))
        truth = office(seed, filed=np.broadcast_to(draw > 0.2, (12, 200)))
        everyone = xr.Variable("entity", np.zeros(200, int))
        _, band = unfiled_totals(untracked(truth.panel), "vat_filed", everyone, 1)
        found.append([*np.squeeze(band), (truth.tax * ~truth.filed).sum(axis=1)])
    estimate, lower, upper, actual = np.swapaxes(found, 0, 1)
    assert estimate.sum() / actual.sum() == pytest.approx(1, abs=0.05)
    assert 0.88 < np.mean((lower <= actual) & (actual <= upper)) < 0.995
    # These bounds are missed without the periods' levels, or without the peers' sector.
    assert np.abs(estimate - actual).sum() / actual.sum() < (0.14 if whole_firms else 0.08)


@pytest.mark.parametrize(("firms", "months"), [(4, 1), (4, 2), (5, 12), (200, 1)])
def test_a_small_office_and_a_month_that_nobody_filed(firms, months):
    filed = np.ones((months, firms), bool)
    filed[:, 0] = False
    filed[1:2] = False
    everyone = xr.Variable("entity", np.zeros(firms, int))
    panel = untracked(office(0, firms, months, filed).panel)
    _, band = unfiled_totals(panel, "vat_filed", everyone, 1)
    assert ((band.lower >= 0) & (band.lower < band.centre) & (band.centre < band.upper)).all()


def test_dask_and_a_sample_change_nothing_but_the_fit(result, monkeypatch):
    monkeypatch.setattr(unfiled, "SAMPLE", 120)
    lazy = result.chunk(entity=70)
    assert unfiled_amounts(lazy, "vat_filed").chunks
    shuffled = result.isel(entity=slice(None, None, -1))
    for other in lazy, shuffled:
        xr.testing.assert_allclose(rsi.totals(other, by=SECTOR), rsi.totals(result, by=SECTOR))
    xr.testing.assert_allclose(rsi.score(lazy).compute(), rsi.score(result))
    assert rsi.stopped(lazy).round(3).equals(rsi.stopped(result).round(3))
