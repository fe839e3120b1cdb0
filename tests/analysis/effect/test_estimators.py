"""The estimates and their intervals, against plain calculations and known effects."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import rsi_seq as rsi
from rsi_seq.analysis.effect import shrinkage
from rsi_seq.analysis.effect.synthetic_differences import _simplex_weights
from rsi_seq.tracking.engine import blockwise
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
from tests.synthetic import book, panel_of

STAGGERED = starts(400, (3, slice(40)), (4, slice(40, 100)), (6, slice(100, 130)))


@settings(max_examples=6)
@given(st.lists(st.integers(0, 5), min_size=20, max_size=20), st.integers(0, 99))
def test_a_group_gets_the_group_time_effects(start, seed):
    start = np.array([0, 0, 2, *start])
    values = signals(seed, len(start), 6)
    found = measured(values, start, "group")
    plain = group_time_effects(values, start)
    by_lag = plain.groupby("lag")["effect"].mean()
    np.testing.assert_allclose(found["by_lag"].sel(lag=by_lag.index.values), by_lag, atol=1e-9)
    by_entity = plain[plain["lag"] >= 0].groupby("entity")["effect"].mean()
    assert found["effect"].item() == pytest.approx(by_entity.mean())


def test_a_group_agrees_with_diff_diff():
    diff_diff = pytest.importorskip("diff_diff")
    values = signals() + 0.5 * is_on(signals(), STAGGERED)
    t, j = np.indices(values.shape).reshape(2, -1)
    long = pd.DataFrame({"y": values.ravel(), "t": t, "j": j, "start": STAGGERED[j]})
    fit = diff_diff.CallawaySantAnna(control_group="not_yet_treated").fit(
        long, outcome="y", unit="j", time="t", first_treat="start"
    )
    theirs = fit.aggregate("event_study").to_dataframe().set_index("event_time").loc[0:]
    found = measured(values, STAGGERED, "group").sel(lag=theirs.index.values)
    np.testing.assert_allclose(found["by_lag"], theirs["att"])
    margin = found["by_lag_upper"] - found["by_lag"]
    np.testing.assert_allclose(margin, 1.96 * theirs["se"], rtol=0.06)


def test_the_interval_of_one_start_is_close_to_welchs():
    values = signals(periods=2)
    values[1, :150] *= 2
    found = measured(values, starts(400, (1, slice(150))), "group")
    change = values[1] - values[0]
    welch = stats.ttest_ind(change[:150], change[150:], equal_var=False).confidence_interval()
    ends = [found["effect_lower"], found["effect_upper"]]
    np.testing.assert_allclose(ends, welch, atol=0.01 * np.ptp(welch))


def test_the_worst_recover_by_themselves_and_only_differences_are_fooled():
    values = signals(entities=3000)
    start = starts(3000, (6, np.argsort(values[5])[:300]))
    with pytest.warns(rsi.RsiWarning, match="depends on how the treated were chosen"):
        found = measured(values + 0.3 * is_on(values, start), start)
    assert found["effect"].item() == pytest.approx(0.3, abs=0.12)
    assert found["other_lower"] > 0.8


def test_those_chosen_later_for_doing_badly_stay_among_the_controls():
    """Leaving them out would flatter the controls, and show a harm at the later lags."""
    values = signals(entities=6000)
    rng = np.random.default_rng(1)
    start = starts(6000, (4, slice(1500)))
    for t in 5, 6:
        start[(start == 0) & (values[t - 1] < 0) & (rng.random(6000) < 0.6)] = t
    actions = actions_of(start).assign(action=np.where(start[start > 0] == 4, "first", "later"))
    found = rsi.effect(tracked(values), actions).sel(rule="r0", action="first")
    assert abs(found["by_lag"].sel(lag=[2, 3])).max() < 0.08


@pytest.mark.parametrize("chosen", ["record", "group"])
def test_intervals_are_as_wide_as_the_estimates_vary(chosen):
    """Each of thirty groups is a campaign of its own, with two starts and no effect."""
    values = signals(entities=3000, periods=5)
    values[np.random.default_rng(0).random(values.shape) < 0.1] = np.nan
    result = tracked(values, part=("entity", np.arange(3000) // 100))
    actions = actions_of(np.tile(starts(100, (2, slice(20)), (3, slice(20, 70))), 30))
    found = rsi.effect(result, actions, chosen, by="part").isel(rule=0)
    deviates = 2 * found["effect"] / (found["effect_upper"] - found["effect"])
    assert 0.7 < np.sqrt((deviates**2).mean()) < 1.3


@pytest.mark.parametrize("chosen", ["record", "lot", "group"])
def test_the_placebo_shows_an_effect_that_began_before_the_stated_start(chosen):
    values = signals(entities=1500)
    start = starts(1500, (6, slice(300)))
    assert covers(measured(values, start, chosen).sel(lag=-1), 0, "by_lag")
    found = measured(values + is_on(values, np.maximum(start - 1, 0)), start, chosen)
    assert found["by_lag_lower"].sel(lag=-1) > 0.7
    assert found["placebo_failed"] == (chosen != "record")


def test_the_shrunk_regression_is_the_posterior_of_the_joint_model():
    rng = np.random.default_rng(0)
    prior_sd = np.array([1.0, 0.5, 0.1])
    xs = rng.normal(size=(3, 30, 3))
    ys = xs @ [0.8, -0.3, 0.1] + 0.2 * xs[..., 0] * [[1], [-1], [0]] + rng.normal(0, 0.3, (3, 30))
    rows = np.concatenate([np.ones((3, 30, 1)), xs, ys[..., None]], axis=2)
    moments = rows.swapaxes(1, 2) @ rows
    evidence = [shrinkage.Evidence.of(each, prior_sd) for each in moments]
    fit = shrinkage.fit_with_prior(moments[2], evidence[:2], prior_sd)

    x = (xs - xs.mean(axis=1, keepdims=True)).reshape(90, 3)
    y = (ys - ys.mean(axis=1, keepdims=True)).ravel()
    which = np.repeat(range(3), 30)
    noise = np.diag([evidence[s].noise for s in which])
    common = x * prior_sd**2 @ x.T

    def covariance(k):
        return common * (1 + k**2 * (which[:, None] == which)) + noise

    k = max(
        shrinkage.DEVIATIONS, key=lambda k: stats.multivariate_normal(cov=covariance(k)).logpdf(y)
    )
    with_signals = (x * prior_sd**2).T * (1 + k**2 * (which == 2))
    np.testing.assert_allclose(
        fit.coefficients[1:], with_signals @ np.linalg.solve(covariance(k), y)
    )


def test_earlier_starts_teach_what_no_control_is_left_to_show():
    """The worst tenth bounce back, while all the others stay where they were."""
    rng = np.random.default_rng(0)
    values = np.empty((8, 3000))
    values[0] = rng.normal(size=3000)
    for t in range(1, 8):
        depth = np.minimum(values[t - 1] - np.quantile(values[t - 1], 0.1), 0)
        values[t] = values[t - 1] - 1.5 * depth + rng.normal(0, 0.3, 3000)
    found = measured(values, starts(3000, (7, np.argsort(values[6])[:300])))
    assert abs(found["effect"]) < 0.07


def test_those_at_an_end_of_the_range_are_a_class_of_their_own():
    """Those who paid nothing go on paying nothing, and any other payment says little."""
    values = np.random.default_rng(0).uniform(0.01, 1, (2, 2000))
    values[:, :160] = 0
    found = measured(values, starts(2000, (1, slice(80))), rule={"link": "logit"})
    assert abs(found["effect"]) < 0.05


def test_a_choice_by_size_or_by_another_rule_is_allowed_for():
    rng = np.random.default_rng(0)
    size, conduct = rng.normal(size=(2, 4000))
    own = 0.5 * (size + conduct) + rng.normal(0, 1.5, (3, 4000))
    other = conduct + rng.normal(0, 0.2, (3, 4000))
    panel = panel_of(np.stack([own, other], axis=2), amount_due=("entity", np.exp(size)))
    result = rsi.track(panel, book(2, sigma2=2.5, gamma2=0.5), estimate=False)
    for score in size, other[1]:
        chosen = (score < -0.5) & (rng.random(4000) < 0.6)
        assert covers(rsi.effect(result, actions_of(2 * chosen)).sel(rule="r0"), 0)


def test_simplex_weights_solve_the_quadratic_programme():
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(12, 6))
    target = rng.normal(size=12) + 5
    plain = optimize.minimize(
        lambda w: 12 * np.var(columns @ w - target) + 0.5 * w @ w,
        np.full(6, 1 / 6),
        bounds=[(0, 1)] * 6,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-12,
    )
    np.testing.assert_allclose(_simplex_weights(columns, target, 0.5), plain.x, atol=1e-5)


def test_a_few_treated_with_a_long_past_are_matched_on_their_trend():
    rng = np.random.default_rng(0)
    slopes = np.r_[0.8, 0.7, rng.uniform(-1, 1, 30)]
    values = np.arange(16)[:, None] * slopes + rng.normal(0, 0.2, (16, 32))
    start = starts(32, (12, 0), (13, 1))
    found = measured(values + 2 * is_on(values, start), start, "group")
    assert found["method"] == "synthetic"
    assert found["effect"].item() == pytest.approx(2, abs=0.5)
    assert group_time_effects(values, start).query("lag >= 0")["effect"].mean() > 1.3
    early = measured(values + 5 * is_on(values, np.maximum(start - 2, 0)), start, "group")
    assert early["placebo_failed"]


def test_an_older_last_signal_is_moved_as_the_controls_of_its_age():
    values = np.arange(4.0)[:, None] ** 2 + np.random.default_rng(0).normal(size=60)
    values[2, 10:35] = np.nan
    found = measured(values, starts(60, (3, slice(20))), "group")
    assert found["effect"].item() == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("chosen", ["record", "group"])
def test_blocks_chunks_order_and_units_change_nothing(chosen, monkeypatch):
    values = signals()
    values[np.random.default_rng(0).random(values.shape) < 0.1] = np.nan
    result = tracked(values, office=("entity", np.arange(400) % 30))
    actions = actions_of(STAGGERED)
    names = ["effect", "effect_upper", "by_lag", "by_lag_lower", "silence_upper", "extrapolated"]

    def figures(result, **options):
        found = rsi.effect(result, actions, chosen, **options)
        return np.hstack([found[name].values.ravel() for name in names])

    plain = figures(result)
    clustered = figures(result, cluster="office")
    np.testing.assert_allclose(figures(result, cluster="entity"), plain, atol=1e-9)
    np.testing.assert_allclose(figures(result.isel(entity=slice(None, None, -1))), plain, atol=1e-9)
    np.testing.assert_allclose(figures(result.chunk(entity=150), cluster="office"), clustered)
    monkeypatch.setattr(blockwise, "_blocks", lambda cells: [slice(70), slice(70, None)])
    np.testing.assert_allclose(figures(result), plain, atol=1e-9)
    large = result.assign(signal=1e9 * result["signal"], c_mean=1e9 * result["c_mean"])
    np.testing.assert_allclose(figures(large)[:2], 1e9 * plain[:2], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "chosen", "tolerance"),
    [
        ("letters_targeted", "record", 0.008),
        ("minimum_wage", "group", 0.005),
        ("prop99", "group", 3),
    ],
)
def test_published_effects(shared, name, chosen, tolerance):
    folder = shared / "data" / name
    answer = pd.read_json(folder / "answer.json", typ="series")
    rules = rsi.read_rulebook(folder / "rules.toml")
    result = rsi.track(rsi.read_panel(folder / "panel.csv", rules), rules)
    found = rsi.effect(result, folder / "actions.csv", chosen).isel(rule=0)
    assert found["effect"].item() == pytest.approx(answer["effect"], abs=tolerance)
    for lag, published in answer.get("by_lag", {}).items():
        assert found["by_lag"].sel(lag=int(lag)).item() == pytest.approx(published, abs=tolerance)
