import re

import numpy as np
import pandas as pd
import pytest

import rsi_seq as rsi
from rsi_seq.language import using_language
from rsi_seq.report.cases import described
from rsi_seq.report.subject import subjects_of
from tests.synthetic import book, draw, panel_of

TITLES = {name: rule.title for name, rule in rsi.scenario_rulebook().rules.items()}


@pytest.fixture(scope="module")
def togo():
    panel, truth = rsi.simulate(entities=400)
    return rsi.track(panel, rsi.scenario_rulebook()), truth


def test_the_list_is_the_riskiest_and_they_are_in_breach(togo):
    result, truth = togo
    cases = rsi.audit(result, 25, rank="risk")
    assert (
        cases.entity.tolist() == rsi.score(result).risk_max.to_series().nlargest(25).index.tolist()
    )
    assert truth.below[-1].any("rule").sel(entity=cases.entity.values).mean() > 0.9
    case = cases.iloc[0]
    assert case.lower < case.level < case.upper
    assert case.reason.startswith(f"{TITLES[case.rule]}: level ")
    assert f"observed in {case.periods_observed} of {case.periods_due}" in case.reason


def test_the_default_list_is_by_total_shortfall_and_says_which_rules_make_it_up(togo):
    scores, cases = rsi.score(togo[0]), rsi.audit(togo[0], 40)
    largest = scores.shortfall_total.to_series().nlargest(40)
    assert cases.entity.tolist() == largest.index.tolist()
    np.testing.assert_allclose(cases.shortfall, largest)
    assert set(cases.period) == {"2025"}
    for case in cases.itertuples():
        parts = scores.shortfall.sel(entity=case.entity).to_series()
        weighted = parts * pd.Series({"delay": 0.25, "bank": 0.05}).reindex(parts.index).fillna(1)
        assert case.shortfall == pytest.approx(weighted.sum())
        assert case.rule == weighted.idxmax()
        makeup = case.reason.partition("Expected shortfall: ")[2]
        named = {rule for rule, title in TITLES.items() if title in makeup}
        assert named == set(weighted.index[weighted > weighted.sum() / 10])
        figure = float(makeup.partition(" ")[0])
        unit = scores.shortfall_unit.sel(rule=case.rule).item() if case.rule == "delay" else 100
        assert figure == pytest.approx(parts[case.rule] * unit, abs=0.5)
    assert (~cases.rule.isin(["bank", "delay"])).mean() > 0.7


@pytest.mark.parametrize("way", [{}, {"rank": "risk"}, {"rank": "amount"}, {"threshold": 0.6}])
def test_a_rule_of_no_importance_decides_no_list_unless_it_is_asked_for_alone(togo, way):
    rules = rsi.scenario_rulebook().to_dict()
    rules["rules"]["bank"]["importance"] = rules["rules"]["vat"]["importance"] = 0
    result = rsi.amend(togo[0], rules)
    others = [name for name in TITLES if name not in ("bank", "vat")]
    pd.testing.assert_frame_equal(
        rsi.audit(result, 30, **way), rsi.audit(togo[0], 30, only=others, **way)
    )
    alone = (rsi.audit(one, 9, only="vat", **way) for one in (result, togo[0]))
    pd.testing.assert_frame_equal(*alone)


def test_the_list_explain_and_the_report_give_one_reason(togo):
    cases = rsi.audit(togo[0], 5, only="vat", period="2024", language="fr")
    profile = rsi.explain(togo[0], cases.entity[0], "2024", language="fr").set_index("rule")
    assert cases.reason[0].startswith("TVA")
    assert profile.reason["vat"].startswith(cases.reason[0])
    english = rsi.audit(togo[0], 5, only="vat", period="2024")
    with using_language("fr"):
        shown = described(togo[0], subjects_of(togo[0]), english)
        assert [case.reason for case in shown] == cases.reason.tolist()


def test_far_below_on_several_rules_comes_before_surely_just_below_on_one():
    signal = np.random.default_rng(0).uniform(0.8, 0.95, (1, 30, 2)).repeat(6, axis=0)
    signal[:, 0, 0], signal[:, 1], signal[::2, 1] = 0.6, 0.1, 0.5
    rules = {"rules": {name: {"standard": 0.7} for name in ("r0", "r1")}}
    assert rsi.audit(rsi.track(panel_of(signal), rules), 2).entity.tolist() == ["e1", "e0"]


def test_a_nowcast_judges_the_silent_by_their_other_rules():
    rng = np.random.default_rng(0)
    signal = rng.uniform(0.2, 1, (2, 200, 1)) + rng.normal(0, 0.02, (2, 200, 2))
    signal[:, :2, 0], signal[:, 0, 1], signal[:, 1, 1] = np.nan, 0.25, 0.95
    rules = {"rules": {name: {"standard": 0.7} for name in ("r0", "r1")}}
    result = rsi.track(panel_of(signal.clip(0, 1)), rules)
    own, borrowed = (rsi.score(result, nowcast=flag).shortfall for flag in (False, True))
    assert own[0, 0] == own[1, 0]
    assert borrowed[:2, 0].values == pytest.approx([0.45, 0], abs=0.07)
    np.testing.assert_array_equal(borrowed[2:], own[2:])
    cases = rsi.audit(result.chunk(entity=90), 200, nowcast=True).set_index("entity")
    np.testing.assert_allclose(cases.shortfall, borrowed.sum("rule").sel(entity=cases.index.values))
    for reason in cases.reason["e0"], rsi.explain(result, "e0").set_index("rule").reason["r0"]:
        assert re.search(r"other returns suggest 2\d% .* for r0", reason)
    with pytest.raises(rsi.RsiError, match="unsmoothed"):
        rsi.audit(rsi.smooth(result), 1, nowcast=True)


def test_a_refund_is_at_stake_by_its_size():
    panel = panel_of([[0.2, 0.9, 0.2, 0.6]])
    panel["amount_due"] = "entity", [-1000.0, -1000.0, 1000.0, 10.0]
    cases = rsi.audit(rsi.track(panel, estimate=False), 4, rank="amount")
    assert cases.entity.tolist() == ["e0", "e2", "e1", "e3"]
    assert cases.at_stake[0] == cases.at_stake[1] > 0
    assert f"At stake: {cases.at_stake[0]:.0f} for r0 (" in cases.reason[0]
    assert cases.reason[0].endswith(f"({cases.at_stake[0] / 1000:.0%} of 1,000).")
    assert cases.reason.str.contains("refund").tolist() == [True, False, True, False]


def test_ranking_by_amount_shows_both(togo):
    by_risk, by_amount = (rsi.audit(togo[0], 20, rank=rank) for rank in ("risk", "amount"))
    assert by_amount.at_stake.is_monotonic_decreasing
    assert by_amount.at_stake.sum() > by_risk.at_stake.sum()
    assert by_amount.risk.mean() < by_risk.risk.mean()


def test_the_amount_at_stake_is_the_expected_unpaid_part_of_the_last_known_amount():
    panel = panel_of([[0.3, 0.6, 0.8], [np.nan, 0.5, 0.9]])
    panel["denominator"] = panel.signal.copy(data=[[[1000], [1], [1]], [[np.nan], [1], [1]]])
    result = rsi.track(panel, estimate=False)
    c = np.random.default_rng(0).normal(result.c_mean[-1, 0, 0], result.c_sd[-1, 0, 0], 10**5)
    unpaid = 1 - np.clip(1.04 / (1 + np.exp(-c)) - 0.02, 0, 1).mean()
    assert rsi.audit(result, 1, rank="amount").at_stake[0] == pytest.approx(1000 * unpaid, rel=0.01)


def test_capacity_by_office(togo):
    assert (rsi.audit(togo[0], 3, by="office").groupby("group").size() == 3).all()
    with pytest.warns(rsi.RsiWarning, match="No capacity was given for .*'Savanes'"):
        cases = rsi.audit(togo[0], {"Lomé": 4, "Kara": 1}, by="office")
    assert cases.group.value_counts().to_dict() == {"Lomé": 4, "Kara": 1}


def test_a_threshold_takes_all_above_it(togo):
    nc = rsi.score(togo[0].sel(rule=["vat", "cit"])).nc_max.to_series()
    cases = rsi.audit(togo[0], threshold=0.55, only=["vat", "cit"])
    assert set(cases.entity) == set(nc.index[nc > 0.55])
    with pytest.warns(rsi.RsiWarning, match="do not fit"):
        assert len(rsi.audit(togo[0], 2, threshold=0.55)) == 2


def test_picks_count_toward_capacity_and_exclusions_hold(togo):
    ranked = rsi.audit(togo[0], 300).entity.tolist()
    cases = rsi.audit(togo[0], 3, include=[ranked[-1]], exclude=ranked[0])
    assert cases.entity.tolist() == [ranked[-1], *ranked[1:3]]
    assert cases.chosen_by.tolist() == ["inspector", "score", "score"]


def test_the_random_share_has_the_probabilities_that_it_records():
    result = rsi.track(draw(0, 12, 2)[0], book(), 0, False)
    lists = pd.concat(rsi.audit(result, 6, random_share=0.5, seed=seed) for seed in range(90))
    seen = lists.groupby("entity").inclusion_probability.agg(["first", "size"])
    assert sorted(seen["first"]) == pytest.approx([1 / 3] * 9 + [1] * 3)
    np.testing.assert_allclose(seen["size"] / 90, seen["first"], atol=0.16)


def test_the_same_inputs_give_the_same_list_in_any_order():
    panel, _ = draw(1, 60, 1, missing=0.6)  # the silent all tie
    results = [
        rsi.track(p, book(), 0, False) for p in (panel, panel.isel(entity=slice(None, None, -1)))
    ]
    pd.testing.assert_frame_equal(*(rsi.audit(r, 30, random_share=0.2, seed=3) for r in results))


def test_kinds_of_silence_are_kept_apart():
    nan = np.nan
    panel = panel_of([[0.9, 0.8, nan, 0.7, 0.6], [0.1, nan, nan, nan, nan]])
    panel["nil"] = (panel.entity == "e3") & (panel.period == "2021")
    panel["applies"] = (panel.entity != "e4") | (panel.period == "2020")
    result = rsi.track(panel, estimate=False)
    rows = pd.concat(rsi.explain(result, f"e{j}") for j in range(5))
    assert rows.filing.tolist() == [
        "filed",
        "stopped filing",
        "never filed",
        "nil return",
        "not due",
    ]
    assert rows.reason.iloc[1].count("missed the latest return") == 1
    assert not rows.reason.str.contains("stopped").any()
    longer = rsi.track(panel_of([[0.9, 0.8], [0.7, nan], [0.8, nan]]), estimate=False)
    assert "stopped filing" in rsi.explain(longer, "e1").reason[0]
    assert rows.direction.tolist() == ["slipping"] + ["unknown"] * 4
    assert "e4" not in set(rsi.audit(result, 9).entity)
    assert rsi.audit(result, 0).empty


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give a capacity"),
        ({"capacity": -1}, "whole number"),
        ({"capacity": 2, "random_share": 10}, r"0\.1 for 10%"),
        ({"capacity": 2, "include": ["e1"], "exclude": ["e1"]}, "both include and exclude 'e1'"),
        ({"capacity": 2, "include": ["E1"]}, "Did you mean 'e1'"),
        ({"capacity": 2, "rank": "amount"}, "No amount due is known"),
        ({"capacity": {"a": 1}}, "needs `by`"),
    ],
)
def test_a_wrong_request_is_refused_with_its_remedy(arguments, message):
    with pytest.raises(rsi.RsiError, match=message):
        rsi.audit(rsi.track(draw(0, 5)[0], book(), 0, False), **arguments)


def test_compare_says_who_left_scope_and_how_scores_moved(togo):
    result, rules = togo[0], rsi.scenario_rulebook().to_dict()
    rules["rules"]["vat"]["changes"][0]["applies"] = 'status == "active" and turnover >= 80e6'
    moved = rsi.compare(result, rsi.amend(result, rules)).sel(rule="vat")
    now = result.isel(period=-1)
    between = (now.turnover >= 80e6) & (now.turnover < 100e6) & (now.status == "active")
    assert moved.entered.values.tolist() == [0, 0, 0, between.sum()]
    assert ((moved.risk_before.isnull() & moved.risk_after.notnull()) == between).all()


def test_a_reason_shows_a_narrow_interval_and_calls_a_default_standard_a_benchmark():
    panel = 0.995 + draw(0, 50)[0] / 1000
    [case] = rsi.audit(rsi.track(panel), 1).itertuples()
    level, lower, upper, benchmark, _, gap = map(float, re.findall(r"\d+\.\d+", case.reason))
    assert lower < level < upper < benchmark
    assert 0 < gap < benchmark - lower
    assert "against a benchmark of" in case.reason


def test_each_period_has_its_own_random_draw():
    result = rsi.track(draw(0, 400)[0], book(), estimate=False)
    first, again, later = (
        rsi.audit(result, 40, random_share=1, period=year)["entity"] for year in (2022, 2022, 2023)
    )
    assert first.equals(again)
    assert first.isin(later).sum() <= 10  # 4 are expected


@pytest.mark.parametrize("way", [{"rank": "amount"}, {"rank": "risk"}, {"threshold": 0.5}])
def test_outcomes_that_are_all_alike_leave_the_list_as_the_warning_says(way):
    rng = np.random.default_rng(0)
    result = rsi.track(panel_of(rng.random((3, 60)), amount_due=("entity", rng.lognormal(size=60))))
    outcomes = pd.DataFrame({"entity": ["e1", "e2", "e3"], "outcome": 0})
    with pytest.warns(rsi.RsiWarning, match="outcomes do not change the list"):
        cases = rsi.audit(result, 20, outcomes=outcomes, **way)
    assert cases["entity"].equals(rsi.audit(result, 20, **way)["entity"])
