"""Campaigns that trip estimators: who is left out, what is refused, and what is warned of."""

import numpy as np
import pytest
import xarray as xr

import rsi_seq as rsi
from tests.campaigns import (
    actions_of,
    covers,
    group_time_effects,
    is_on,
    measured,
    signals,
    starts,
    tracked,
)

START = starts(400, (5, slice(100)))


@pytest.fixture(scope="module")
def result():
    return tracked(signals() + 0.5 * is_on(signals(), START))


@pytest.mark.parametrize("chosen", ["record", "group"])
def test_when_all_are_treated_in_the_end_the_not_yet_treated_are_the_controls(chosen):
    start = starts(400, (3, slice(200)), (6, slice(200, None)))
    values = signals() + is_on(signals(), start)
    with pytest.warns(rsi.RsiWarning, match="no control left by their start are left out: 200"):
        found = measured(values, start, chosen)
    assert covers(found, 1)
    assert found["by_lag"].sel(lag=slice(0, None)).notnull().values.tolist() == [1, 1, 1, 0, 0]


def test_when_all_start_at_once_it_points_to_trend(result):
    with pytest.raises(rsi.RsiError, match=r"none is left to compare with.*use trend"):
        rsi.effect(result, actions_of(np.full(400, 4)))


def test_those_treated_in_the_first_period_or_on_entry_are_left_out_and_counted():
    values = signals()
    values[:5, :7] = np.nan
    values[:, 100:103] += 1000 * np.arange(8)[:, None]  # would show if they served as controls
    actions = actions_of(starts(400, (5, slice(103))))
    actions.loc[100:, "period"] = ["2020", "2020", "2015"]
    with pytest.warns(rsi.RsiWarning) as caught:
        found = rsi.effect(tracked(values), actions, "group").isel(rule=0)
    said = " ".join(str(warning.message) for warning in caught)
    assert "3 entities were acted on by the first period, 2020" in said
    assert "before their start are left out: 7 under 'r0'" in said
    assert [found[name] for name in ("n_treated", "n_left_out", "n_controls")] == [93, 7, 297]
    assert covers(found, 0)


def test_of_two_actions_on_one_entity_the_first_counts(result):
    once = actions_of(START)
    twice = once.iloc[[0, *range(100)]].reset_index(drop=True)
    twice.loc[0, "period"] = "2027"
    with pytest.warns(rsi.RsiWarning, match="more than once, and its first date counts: 'e0'"):
        xr.testing.assert_identical(rsi.effect(result, twice), rsi.effect(result, once))


@pytest.mark.parametrize("periods", [4, 14])
def test_one_treated_entity_gets_the_interval_that_the_controls_would(periods):
    values = signals(entities=40, periods=periods)
    found = measured(values, starts(40, (periods - 2, 0)), "group")
    assert found["method"] == ("synthetic" if periods > 10 else "differences")
    spread = np.std(values[-2:].mean(axis=0) - values[-3])
    assert 1.5 * spread < found["effect_upper"] - found["effect"] < 3 * spread


def test_one_control_gives_no_interval():
    found = measured(signals(entities=2), starts(2, (5, 0)), "group")
    assert np.isfinite(found["effect"])
    assert np.isnan(found["effect_lower"])
    assert "one control cannot say" in found["summary"].item()


def test_it_says_how_much_is_extrapolated_and_widens_the_interval():
    values = signals(entities=3000)
    worst = np.argsort(values[5])  # the very worst are spared, but three controls are not enough
    with pytest.warns(rsi.RsiWarning, match="of the treated have a record that few or none"):
        all_of_them = measured(values, starts(3000, (6, worst[3:303])))
    half_of_them = measured(values, starts(3000, (6, worst[3:603:2])))
    assert all_of_them["extrapolated"] > 0.85
    assert half_of_them["extrapolated"] < 0.05
    widths = [one["effect_upper"] - one["effect"] for one in (all_of_them, half_of_them)]
    assert widths[0] > 2.5 * widths[1]


@pytest.mark.parametrize("chosen", ["record", "group"])
@pytest.mark.parametrize("still_due", [True, False])
def test_the_treated_who_fall_and_stop_reporting_show_as_silence(chosen, still_due):
    values = signals()
    gone = is_on(values, START) & (values < values[4])
    applies = np.ones((8, 400, 1), bool) if still_due else ~gone[..., None]
    with pytest.warns(rsi.RsiWarning, match="share of the treated that is silent changed by"):
        found = measured(
            np.where(gone, np.nan, values), START, chosen, attributes={"applies": applies}
        )
    assert found["silence"].item() == pytest.approx(gone[5:, :100].mean(), abs=0.005)


def test_clusters_widen_the_interval_and_too_few_are_named():
    office = np.arange(400) // 10
    values = signals(noise=0.1) + np.random.default_rng(1).normal(size=(8, 40))[:, office]
    result = tracked(values, office=("entity", office), region=("entity", office // 10))
    plain = rsi.effect(result, actions_of(START), "group")
    clustered = rsi.effect(result, actions_of(START), "group", cluster="Office")
    assert "cluster (--cluster)" in plain["summary"].item()
    assert "too few clusters" not in clustered.attrs["notes"]
    assert clustered["effect"] == plain["effect"]
    means = values.reshape(8, 40, 10).mean(axis=2)
    by_office = measured(means, START[::10], "group")
    assert clustered["effect_upper"].item() == pytest.approx(by_office["effect_upper"].item())
    assert clustered["effect_upper"] - plain["effect"] > 2 * (
        plain["effect_upper"] - plain["effect"]
    )
    with pytest.warns(rsi.RsiWarning, match=r"too few clusters.*1 with treated entities and 3"):
        rsi.effect(result, actions_of(START), "group", cluster="region")


def test_a_start_that_is_no_period_of_the_panel_is_the_next_one():
    years = ["2018", "2019", "2020", "2021", "2022", "2025", "2026", "2027"]
    result = tracked(signals(), periods=years)
    exact = rsi.effect(result, actions_of(START))
    for start in "2023", "2022-06":
        with pytest.warns(rsi.RsiWarning, match=f"'{start}' is not a period.*taken: 2025"):
            found = rsi.effect(result, actions_of(START).assign(period=start))
        xr.testing.assert_identical(found, exact)


def test_a_start_still_to_come_is_not_yet_a_treatment(result):
    actions = actions_of(START)
    actions.loc[50:, "period"] = "2031"
    with pytest.warns(rsi.RsiWarning, match="50 entities start after the last period, 2027"):
        assert rsi.effect(result, actions)["n_controls"] == 350
    with pytest.raises(rsi.RsiError, match=r"not treated yet.*no action to measure"):
        rsi.effect(result, actions[50:])


def test_a_smoothed_result_is_refused(result):
    with pytest.raises(rsi.RsiError, match="smoothed"):
        rsi.effect(rsi.smooth(result), actions_of(START))


def test_the_same_call_twice_gives_the_same_figures(result):
    xr.testing.assert_identical(*(rsi.effect(result, actions_of(START)) for _ in range(2)))
    few = tracked(signals(entities=20, periods=11))
    actions = actions_of(starts(20, (10, slice(3))))
    twice = [rsi.effect(few, rows, "group") for rows in (actions, actions[::-1])]
    assert twice[0]["method"] == "synthetic"
    xr.testing.assert_identical(*twice)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"chosen": "random"}, 'Give "record"'),
        ({"periods": 0}, "whole number from 1"),
        ({"by": "sector"}, "no attribute 'sector'"),
        ({"cluster": "sector"}, "no attribute 'sector'"),
    ],
)
def test_bad_arguments_are_named(result, options, message):
    with pytest.raises(rsi.RsiError, match=message):
        rsi.effect(result, actions_of(START), **options)


def test_periods_limits_what_is_counted():
    found = measured(signals(), START, "group", 2)
    plain = group_time_effects(signals(), START).query("0 <= lag < 2")
    assert found["effect"].item() == pytest.approx(plain["effect"].mean())
    assert found["lag"].values.tolist() == [-4, -3, -2, -1, 0, 1]


def test_each_group_and_action_has_its_own_effect_against_its_own_controls():
    values = signals(entities=1200, noise=0.3)
    j = np.arange(1200)
    office = np.where(j < 20, "all treated", np.where(j % 2, "slipping", "steady"))
    start = starts(1200, (5, slice(400)))
    values += is_on(values, start) * np.where(j < 200, 1.0, 2.0)
    values[5:, office == "slipping"] -= 3
    actions = actions_of(start).assign(action=np.where(j[:400] < 200, "letter", "visit"))
    with pytest.warns(rsi.RsiWarning, match="group 'all treated' has too few untreated"):
        found = rsi.effect(tracked(values, office=("entity", office)), actions, by="office")
    assert found["by_lag"].dims == ("rule", "group", "action", "lag")
    own = found["effect"].sel(rule="r0", group=["slipping", "steady"])
    np.testing.assert_allclose(own, [[1, 2], [1, 2]], atol=0.2)
    assert found["n_treated"].sum() == 400
    assert found["overall"].item() == pytest.approx(1.5, abs=0.25)


def test_no_clear_effect_gives_the_size_that_could_have_been_missed():
    found = measured(signals(), START, "lot")
    missed = max(-found["effect_lower"].item(), found["effect_upper"].item())
    assert f"An effect of up to {missed:.2f} could have been missed" in found["summary"].item()
    assert found.attrs["notes"] == ""
