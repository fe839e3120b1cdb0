"""Lists from logs of visits, and lists that learn from a panel's own past."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import rsi_seq as rsi
from rsi_seq.analysis.audit.history import learn_from_history
from tests.synthetic import auc, book, draw, panel_of

SIZE = 1200
KEYS = {"link": "count", "better": "lower", "standard": 0}
RULES = {
    "rules": {
        "critical": KEYS | {"title": {"en": "Critical violations", "fr": "Infractions graves"}},
        "minor": KEYS,
    }
}


def log_of(chance, seed=0, share=0.5):
    """Visits to a share of the entities each year, from chances by (year, entity)."""
    rng = np.random.default_rng(seed)
    year, entity = np.nonzero(rng.random(chance.shape) < share)
    return pd.DataFrame(
        {
            "date": [f"{2015 + t}-06-01" for t in year],
            "entity": [f"e{j}" for j in entity],
            "critical": 1 * (rng.random(len(year)) < chance[year, entity]),
            "minor": rng.poisson(2, len(year)),
            "district": [f"d{j % 20}" for j in entity],
        }
    )


def tracked(log):
    return rsi.track(rsi.read_panel(log, RULES, visits=True, frequency="annual"), RULES)


def numbers_of(cases):
    return cases["entity"].str[1:].astype(int).to_numpy()


@pytest.fixture(scope="module")
def by_district():
    """Half of the districts have far more findings."""
    chance = np.where(np.arange(SIZE) % 20 < 10, 0.4, 0.08)
    log = log_of(np.tile(chance, (5, 1)))
    return log, tracked(log)


def test_history_learns_what_the_record_cannot_show_and_says_so(by_district, recwarn):
    result = by_district[1]
    plain, learnt = (
        rsi.audit(result, SIZE, only="critical", outcomes=o) for o in (None, "history")
    )
    areas = [auc(-cases["rank"], numbers_of(cases) % 20 < 10) for cases in (plain, learnt)]
    assert areas[0] < 0.85 < 0.97 < areas[1]
    assert learnt.columns.tolist() == [*plain.columns, "chance", "ranked_by"]
    assert set(learnt["ranked_by"]) == {"history"}
    assert "learnt from history" in learnt.attrs["notes"][0]
    assert learnt["chance"][:500].mean() == pytest.approx(0.4, abs=0.05)
    assert "district = d" in learnt["reason"][0]
    assert not recwarn


def test_a_finding_that_nearly_every_visit_makes_is_pointed_out(by_district):
    log, result = by_district
    assert (
        "--only" not in rsi.audit(result, 5, only="critical", outcomes="history").attrs["notes"][0]
    )
    common = tracked(log.assign(minor=log["minor"] + log.index % 3))
    assert "--only" in rsi.audit(common, 5, outcomes="history").attrs["notes"][0]


def test_evaluate_scores_history_on_the_latest_visits_beside_the_rest(by_district):
    log, result = by_district
    verdict = rsi.evaluate(result, "history", only="critical")
    areas = verdict["auc"].to_series()
    assert areas["history"] > areas.drop("history").max() + 0.03
    repeats = log[log.duplicated("entity") & (log["date"] >= "2019")]
    assert verdict["n_outcomes"] == len(repeats)
    assert verdict["past_hit_rate"] == pytest.approx(repeats["critical"].mean())


def test_what_is_scored_is_never_learnt_from():
    """Districts matter in the last year alone, which nothing before it can foretell."""
    chance = np.full((5, SIZE), 0.2)
    chance[-1] = np.where(np.arange(SIZE) % 20 < 10, 0.7, 0.05)
    result = tracked(log_of(chance))
    assert rsi.evaluate(result, "history", only="critical")["auc"].sel(ranking="history") < 0.65


def test_every_rule_is_a_feature_though_only_one_makes_a_finding():
    rng = np.random.default_rng(0)
    conduct = rng.normal(size=SIZE)
    log = log_of(np.tile(expit(-2 + 1.5 * conduct), (4, 1)))
    log["minor"] = rng.poisson(5 * np.exp(0.7 * conduct[numbers_of(log)]))
    cases = rsi.audit(tracked(log), 100, only="critical", outcomes="history")
    assert set(cases["ranked_by"]) == {"history"}
    assert set(cases["rule"]) == {"critical"}
    assert cases["reason"].str.contains("under minor").mean() > 0.8


def test_recent_visits_count_for_more_than_old_ones():
    """The bad districts of the first five years became the good ones of the last three."""
    was_bad = np.arange(1500) % 20 < 10
    chance = np.where([was_bad] * 5 + [~was_bad] * 3, 0.4, 0.1)
    log = log_of(chance, share=0.9)
    result = tracked(log)
    learner = learn_from_history(result, ["critical"], [], always=True).learner
    districts = learner.features.categories["district"].str[1:].astype(int)
    assert auc(learner.effects[0][0, :-1], districts >= 10) > 0.95


def test_districts_that_keep_changing_are_trusted_less_so_that_history_still_helps():
    rng = np.random.default_rng(1)
    conduct = rng.normal(size=2400)
    passing = rng.normal(0, 1.2, (3, 60))[:, np.arange(2400) % 60]
    log = log_of(expit(-1.5 + 0.6 * conduct + passing), share=0.9)
    log["district"] = [f"d{j % 60}" for j in numbers_of(log)]
    log["minor"] = rng.poisson(8 * np.exp(0.7 * conduct[numbers_of(log)]))
    lesson = learn_from_history(tracked(log), ["critical"], [])
    assert lesson.helps
    assert lesson.learner.effects[0].std() < 0.35


@pytest.mark.parametrize(("periods", "words"), [(6, "did not clearly help"), (2, "too little")])
def test_the_plain_order_is_kept_where_history_does_not_help(periods, words):
    panel = draw(0, 500, periods)[0]
    panel["office"] = "entity", np.array([f"o{j % 25}" for j in range(500)], object)
    result = rsi.track(panel, book(standard=0.3), 0, False)
    with pytest.warns(rsi.RsiWarning, match=words):
        cases = rsi.audit(result, 50, outcomes="history")
    assert cases["entity"].equals(rsi.audit(result, 50)["entity"])
    assert set(cases["ranked_by"]) == {"shortfall"}


def test_a_gain_that_chance_could_explain_does_not_change_the_order():
    lessons = [
        learn_from_history(tracked(log_of(np.full((4, 300), 0.3), seed)), ["critical"], [])
        for seed in range(6)
    ]
    assert not any(lesson.helps for lesson in lessons)


def test_a_smoothed_result_has_no_honest_history():
    with pytest.raises(rsi.RsiError, match="smoothed"):
        rsi.audit(rsi.smooth(rsi.track(draw(0, 30)[0], book())), 5, outcomes="history")


def test_an_entity_is_not_visited_since_a_date_and_never_silent(by_district):
    log, result = by_district
    cases = rsi.audit(result, SIZE).set_index("entity")
    last = log.groupby("entity")["date"].max().str[:4]
    assert set(cases.index) == set(last.index)
    for entity, case in cases.iterrows():
        is_recent = last[entity] == "2019"
        words = "last visited in" if is_recent else "not visited since"
        assert f"{words} {last[entity]}" in case["reason"]
        assert case["filing"] == ("visited" if is_recent else "not visited")
    assert not cases["reason"].str.contains("fil(?:ed|ing)|silent|return").any()
    reasons = rsi.explain(result, last.idxmin(), language="fr").set_index("rule")["reason"]
    assert reasons["critical"].startswith("Infractions graves")
    assert f"aucune visite depuis {last.min()}" in reasons["critical"]


def test_a_list_says_how_many_with_a_record_were_left_off_as_not_due():
    signal = np.array([[0.2, 0.3, np.nan, 0.9, 0.8], [np.nan, np.nan, np.nan, 0.9, 0.7]])
    applies = np.array([[1, 1, 1, 1, 1], [0, 0, 0, 1, 1]], bool)[..., None]
    result = rsi.track(panel_of(signal, applies=applies), estimate=False)
    with pytest.warns(rsi.RsiWarning, match="2 entities with a record are left off.*visits=True"):
        rsi.audit(result, 5)
    with pytest.warns(rsi.RsiWarning, match="1 entity with a record"):
        rsi.audit(result, 5, exclude="e0")


def test_those_whom_the_law_leaves_off_are_noted_without_a_warning(recwarn):
    result = rsi.track(rsi.simulate(entities=200)[0], rsi.scenario_rulebook(), estimate=False)
    vat = result.sel(rule="vat")
    left = (vat["signal"].where(vat["applies"]).notnull().any("period") & ~vat["applies"][-1]).sum()
    recwarn.clear()
    [note] = rsi.audit(result, 5, only="vat").attrs["notes"]
    assert note.startswith(f"{left.item()} entities with a record are left off")
    assert not recwarn
