import copy

import numpy as np
import pytest
import xarray as xr

import rsi_seq as rsi
from rsi_seq.tracking import amend as amending
from tests.synthetic import bare, book, draw

FIXED = {"rho": 0.6, "estimate": False}
EDITS = {
    "prior": {"mu": -0.5, "tau2": 1.0},
    "standard": {"standard": 0.1},
    "threshold": {"applies": "turnover >= 80"},
    "dated": {"changes": [{"from": "2022", "applies": "turnover >= 80", "shift": 0.3, "shock": 1}]},
    "repeal": {"repealed": "2023"},
    "start": {"starts": "2021"},
    "volatility": {"nu": 4.0, "silence": 0.4},
    "signal": {"signal": "turnover / 100"},
    "direction": {"better": "lower"},
}


def case(entities):
    panel, _ = draw(0, entities, 4, 4)
    turnover = np.random.default_rng(0).uniform(0, 150, (4, entities))
    return panel.assign(turnover=(("period", "entity"), turnover)), book(4)


def edited(rules, name="r1", **keys):
    rules = copy.deepcopy(rules)
    rules["rules"][name] = rules["rules"].get(name, {}) | keys
    return rules


def assert_close(found, whole):
    assert list(found.rule.values) == list(whole.rule.values)
    xr.testing.assert_equal(found.applies, whole.applies)
    for name in ("phi", "delta", "psi", "eta", "shock", "c"):
        gap = abs(found[f"{name}_mean"] - whole[f"{name}_mean"]) / whole[f"{name}_sd"]
        assert gap.max() < 1e-3, name
        xr.testing.assert_allclose(found[f"{name}_sd"], whole[f"{name}_sd"], rtol=1e-3)
    xr.testing.assert_allclose(rsi.score(found), rsi.score(whole), atol=1e-3)
    xr.testing.assert_allclose(rsi.forecast(found), rsi.forecast(whole), atol=1e-3)


@pytest.mark.parametrize("entities", [15, 5000])
@pytest.mark.parametrize("edit", EDITS)
def test_amend_gives_what_track_would_and_can_be_undone(edit, entities):
    panel, rules = case(entities)
    result, new = rsi.track(panel, rules, **FIXED), edited(rules, **EDITS[edit])
    before = result.copy(deep=True)
    amended = rsi.amend(result, new)
    xr.testing.assert_identical(result, before)
    assert_close(amended, rsi.track(panel, new, **FIXED))
    assert_close(rsi.amend(amended, rules), result)


@pytest.mark.parametrize("name", ["r1", "levy"])
def test_in_place_changes_the_result_and_not_the_panel(name):
    panel, rules = case(200)
    before = panel.copy(deep=True)
    new = edited(rules, name, applies="turnover > 50", signal="turnover / 150")
    result = rsi.track(panel, rules, **FIXED)
    assert rsi.amend(result, new, inplace=True) is result
    assert_close(result, rsi.track(panel, new, **FIXED))
    xr.testing.assert_identical(panel, before)


def test_only_the_changed_rule_is_filtered_again(monkeypatch):
    panel, rules = case(20_000)
    result, filtered = rsi.track(panel, rules, **FIXED), []

    def spy(data, *arguments, **keywords):
        filtered.append(data.names)
        return run_filters(data, *arguments, **keywords)

    run_filters = amending.run_filters
    monkeypatch.setattr(amending, "run_filters", spy)
    amended = rsi.amend(result, edited(rules, applies="turnover >= 80"))
    assert filtered == [["r1"]]
    left = int((panel.turnover[0] < 80).sum())
    assert f"r1, 2020: {left:,} left scope" in amended.attrs["moved"]
    assert rsi.amend(result, rules).attrs["moved"] == "No rule changed."


def test_estimates_are_kept_for_a_threshold_and_renewed_for_a_new_signal():
    panel, rules = case(300)[0], bare(4)
    result = rsi.track(panel, rules)
    narrower = edited(rules, applies="turnover >= 80")
    assert rsi.amend(result, narrower).sigma2.equals(result.sigma2)
    assert_close(rsi.amend(result, narrower, refit=True), rsi.track(panel, narrower))
    other = edited(rules, signal="turnover")
    assert_close(rsi.amend(result, other), rsi.track(panel, other, rho=float(result.rho)))


def test_update_takes_a_changed_rulebook():
    panel, rules = case(100)
    new = edited(rules, changes=[{"from": "2023", "applies": "turnover >= 80", "shock": 0.2}])
    early = rsi.track(panel.isel(period=slice(3)), rules, **FIXED)
    assert_close(rsi.update(early, panel.isel(period=[3]), new), rsi.track(panel, new, **FIXED))


def test_dated_changes_move_the_trend_and_its_forecast():
    panel, _ = draw(1, 50, 3)
    changes = [{"from": "2024", "shift": 1.0, "shock": 0.5}]
    plain, changed = (
        rsi.forecast(rsi.track(panel, rules, **FIXED), 3, [0.5, 0.8413447]).compliance[:, 0].values
        for rules in (book(), book(changes=changes, repealed="2025"))
    )
    assert changed[:2, 0] - plain[:2, 0] == pytest.approx([0, 1])
    assert np.diff(changed[1]) ** 2 - np.diff(plain[1]) ** 2 == pytest.approx(0.5, abs=1e-5)
    assert np.isnan(changed[2]).all()


def test_a_rule_that_starts_later_begins_at_its_prior():
    panel, _ = draw(2, 50, 4)
    late = rsi.track(panel, book(starts="2022"), **FIXED)
    alone = rsi.track(panel.isel(period=[2, 3]), book(), **FIXED)
    assert late.active.values.ravel().tolist() == [0, 0, 1, 1]
    xr.testing.assert_allclose(late.phi_sd[2:], alone.phi_sd)
    xr.testing.assert_allclose(rsi.smooth(late).c_mean[2:], rsi.smooth(alone).c_mean)


def test_a_new_importance_is_kept_and_moves_no_figure():
    result = rsi.track(rsi.simulate("togo", entities=30)[0])
    amended = rsi.amend(result, {"rules": {"vat": {"importance": 3}}})
    assert '"importance": 3' in amended.attrs["rulebook"]
    assert amended.equals(result)
