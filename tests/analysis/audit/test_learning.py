import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import rsi_seq as rsi
from rsi_seq.analysis.audit import features, logistic
from rsi_seq.analysis.audit.scores import Scorer
from tests.synthetic import auc, book, draw, panel_of

SIZE = 900


def tracked(panel):
    return rsi.track(panel, book(2, standard=0.3), 0, False)


@pytest.fixture(scope="module")
def world():
    panel, truth = draw(0, SIZE, 5, 2)
    panel["office"] = "entity", np.random.default_rng(1).choice(list("ABC"), SIZE).astype(object)
    return panel, truth["c"], tracked(panel)


def outcomes(result, found, count, **columns):
    return pd.DataFrame({"entity": result.entity.values, "outcome": found, **columns})[:count]


def chances(result, known, **options):
    cases = rsi.audit(result, SIZE, outcomes=known, **options)
    assert cases.chance.is_monotonic_decreasing
    return cases.set_index("entity").chance[result.entity.values].to_numpy()


def test_a_fit_and_its_evidence_match_direct_integration():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(200), rng.normal(size=200)])
    found = rng.random(200) < special.expit(x @ [-1, 1.2])
    mean, variance = np.array([0, 0.7]), np.array([10, 0.25])

    def density(beta):
        likelihood = stats.bernoulli.logpmf(found, special.expit(beta @ x.T)).sum(axis=-1)
        return likelihood + stats.norm.logpdf(beta, mean, variance**0.5).sum(axis=-1)

    mode = optimize.minimize(lambda beta: -density(beta), mean).x
    grid = mode + np.mgrid[-1:1:41j, -1:1:41j].reshape(2, -1).T
    fit = logistic.fit(x, found, np.ones(200), mean, variance, mean)
    np.testing.assert_allclose(fit.coefficients, mode, atol=0.002)
    assert fit.log_evidence == pytest.approx(special.logsumexp(density(grid), b=0.05**2), abs=0.05)


def test_the_record_is_summarised_as_pandas_would(world):
    result = world[2].isel(entity=slice(60))
    summary = Scorer(result).map(
        lambda block: np.array(features.summary_of(block, False)), {"summary": 5, "rule": 2}, 12
    )
    unit = rsi.score(result).shortfall_unit[1].item()
    gaps = (0.3 - result.signal.sel(rule="r1").transpose("period", "entity").to_pandas()) / unit
    levels = np.arcsinh(4 * np.array([gaps.ffill().iloc[-1], gaps.mean(), gaps.max()])) / 4
    np.testing.assert_allclose(
        summary[:, 1], [*levels, gaps.isna().mean(), gaps.isna().iloc[-1]], atol=1e-6
    )


def test_a_few_outcomes_barely_move_the_list(world):
    _, conduct, result = world
    before = rsi.audit(result, 50)
    kept = []
    for seed in range(8):
        found = np.random.default_rng(seed).random(SIZE) < special.expit(-conduct[-1].sum(axis=1))
        after = rsi.audit(
            result, 50, outcomes=outcomes(result, found, 15), ignore_attributes="office"
        )
        kept.append(before.entity.isin(after.entity).sum())
    assert min(kept) >= 47
    assert after.columns.tolist() == [*before.columns, "chance"]


def test_many_small_categories_are_learnt_though_each_was_last_given_long_ago(world):
    panel, _, _ = world
    rng = np.random.default_rng(0)
    codes = np.arange(SIZE) % 60
    postcode = np.full((5, SIZE), "", object)
    postcode[rng.integers(5, size=SIZE), np.arange(SIZE)] = [f"p{code}" for code in codes]
    result = tracked(panel.assign(postcode=(("period", "entity"), postcode)))
    found = rng.random(SIZE) < np.where(codes < 30, 0.6, 0.1)
    assert auc(chances(result, outcomes(result, found, 600))[600:], codes[600:] < 30) > 0.95


@pytest.mark.parametrize("header", ["name", "Raison sociale"])
def test_a_name_is_never_a_feature(world, header):
    panel, _, result = world
    names = np.array([f"Chain {j % 4}" for j in range(SIZE)], object)
    named = tracked(panel.assign({header: ("entity", names)}))
    known = outcomes(result, names == "Chain 0", 300)
    np.testing.assert_allclose(chances(named, known), chances(result, known))
    assert rsi.audit(named, 1)["name"][0] in names


def test_an_address_is_no_category_and_the_commonest_of_many_are_kept():
    size = 1500
    panel = panel_of(
        np.random.default_rng(0).random((1, size)),
        address=("entity", np.array([f"{j} High Street" for j in range(size)], object)),
        street=("entity", np.array([f"s{min(j // 5, 250)}" for j in range(size)], object)),
    )
    categories = features.Features.chosen(rsi.track(panel, estimate=False), []).categories
    assert list(categories) == ["street"]
    assert len(categories["street"]) == 200
    assert "s250" in categories["street"]


def test_one_mistyped_number_does_not_put_an_entity_first(world):
    panel, conduct, _ = world
    rng = np.random.default_rng(0)
    staff = rng.normal(100, 5, SIZE)
    found = rng.random(SIZE) < special.expit((staff - 100) / 10 - 2 * conduct[-1].sum(axis=1))
    best = 600 + conduct.values[-1, 600:].sum(axis=1).argmax()
    staff[best] *= 1000
    result = tracked(panel.assign(staff=("entity", staff)))
    assert chances(result, outcomes(result, found, 600))[best] < 0.5


@pytest.mark.parametrize("cause", ["one rule", "good conduct", "silence", "office"])
def test_many_outcomes_teach_what_shortfall_misses_with_calibrated_chances(world, cause):
    panel, conduct, result = world
    driver = {
        "one rule": -conduct[-1, :, 1],
        "good conduct": conduct[-1].sum(axis=1),
        "silence": panel.signal.isnull().mean(["period", "rule"]).values,
        "office": panel.office.values == "B",
    }[cause]
    truth = special.expit(-1 + 2 * stats.zscore(np.asarray(driver, float)))
    found = np.random.default_rng(3).random(SIZE) < truth
    chance, rest = chances(result, outcomes(result, found, 450)), slice(450, None)
    shortfall = rsi.score(result).shortfall_total.values
    assert auc(chance[rest], found[rest]) > auc(shortfall[rest], found[rest]) + 0.05
    for third in np.array_split(np.argsort(chance), 3):  # 150 outcomes each: an error of 0.04
        assert chance[third].mean() == pytest.approx(truth[third].mean(), abs=0.1)


def test_the_chances_of_the_worst_are_not_extrapolated_from_the_rest(world):
    """Only the worst eighth differ from the others, which no one slope can fit."""
    result = world[2]
    shortfall = rsi.score(result).shortfall_total.values
    is_worst = shortfall > np.quantile(shortfall, 7 / 8)
    found = np.random.default_rng(0).random(SIZE) < np.where(is_worst, 0.7, 0.1)
    chance = chances(result, outcomes(result, found, SIZE))
    assert found[is_worst].mean() - chance[is_worst].mean() < 0.14  # it is 0.19 without the step


def test_a_reason_names_what_was_learnt_and_an_attribute_can_be_barred(world):
    panel, _, result = world
    known = outcomes(result, panel.office.values == "B", 200)
    cases = rsi.audit(result, 30, outcomes=known)
    assert cases.reason.str.contains("raised most by office = B").all()
    assert (cases.reason.str.contains("Already audited") == cases.entity.isin(known.entity)).all()
    blind = chances(result, known, ignore_attributes="office")
    assert auc(blind[200:], panel.office.values[200:] == "B") < 0.6


def test_a_case_leads_with_the_rule_that_audits_showed_to_matter(world):
    _, conduct, result = world
    cases = rsi.audit(result, 60, outcomes=outcomes(result, conduct[-1, :, 1] < 0, 300))
    assert set(cases.rule) == {"r1"}


def test_a_past_audit_is_judged_on_what_was_known_then(world):
    """Offenders reform once they are caught. That must not teach the list to pick the good."""
    panel, conduct, _ = world
    found = conduct[2].sum(axis=1) < 0.5
    reformed = panel.copy(deep=True)
    reformed.signal.values[3:, np.flatnonzero(found[:300])] = 3.0
    result = tracked(reformed)
    chance = chances(result, outcomes(result, found, 300, period="2022"))
    assert auc(chance[300:], conduct[-1, 300:].sum(axis=1) < 0.5) > 0.85


def test_the_list_ignores_order_and_chunks(world):
    _, conduct, result = world
    known = outcomes(result, conduct[-1, :, 0] < 0, 80, period=["2023", "2024"] * (SIZE // 2))
    cases = rsi.audit(result, 20, outcomes=known)[["entity", "chance"]]
    for other in result.isel(entity=slice(None, None, -1)), result.chunk(period=1, entity=400):
        again = rsi.audit(other, 20, outcomes=known[::-1])
        pd.testing.assert_frame_equal(again[["entity", "chance"]], cases, rtol=1e-5)


def test_entities_that_do_not_differ_all_get_the_base_rate():
    result = rsi.track(panel_of(np.ones((2, 20))), estimate=False)
    cases = rsi.audit(result, 5, outcomes=outcomes(result, np.arange(20) < 5, 20))
    assert cases.chance.tolist() == pytest.approx([0.25] * 5, abs=0.01)


def test_by_amount_the_list_goes_by_chance_times_stake():
    panel, truth = rsi.simulate(entities=150)
    result = rsi.track(panel, rsi.scenario_rulebook(), 0.3, False)
    known = outcomes(result, truth.below[-1].any("rule").values, 60)
    cases = rsi.audit(result, 20, rank="amount", outcomes=known)
    assert (cases.chance * cases.at_stake).is_monotonic_decreasing
