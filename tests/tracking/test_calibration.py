"""On panels drawn from the model, with parameters estimated."""

import numpy as np
import pytest
import xarray as xr

import rsi_seq as rsi
from rsi_seq.core import fit_entities
from tests.synthetic import SLOW, TRUE, auc, bare, book, draw, draw_binary, withheld

BINARY = {"rules": {"r0": {"link": "binary"}}}


def covered(result, truth, name):
    return float((abs(result[f"{name}_mean"] - truth[name]) < 1.96 * result[f"{name}_sd"]).mean())


@pytest.mark.parametrize("rules", [book(5), bare(5)], ids=["rulebook", "defaults"])
def test_intervals_cover_and_gamma2_is_recovered(rules):
    rows = []
    for seed in range(20):
        panel, truth = draw(seed, 1500, 4, 5)
        result = rsi.track(panel, rules)
        error = float(abs(result.gamma2 / TRUE["gamma2"] - 1).mean())
        rows.append([covered(result, truth, "phi"), covered(result, truth, "c"), error])
    phi, c, error = np.mean(rows, axis=0)
    assert 0.92 <= phi <= 0.98
    assert 0.93 <= c <= 0.97
    assert error < 0.08


@pytest.mark.parametrize("keys", [{"nu": 5}, {"persistence": 0}, {}])
def test_a_pilot_fit_leads_to_the_same_mode(monkeypatch, keys):
    panel, names = draw(11, 3000, **keys)[0], ["sigma2", "gamma2", "persistence"]
    direct = rsi.track(panel, bare())
    monkeypatch.setattr(fit_entities, "PILOT", 500)
    piloted = rsi.track(panel, bare())
    assert piloted.converged
    xr.testing.assert_allclose(piloted[names], direct[names], atol=0.01)


def test_the_level_holds_when_the_worst_leave_scope():
    panel, truth = draw(0, 1500, 4, 8)
    past = panel.signal[:3].mean("period").fillna(np.inf)
    stays = (past > past.quantile(0.3, "entity", method="lower")).drop_vars("quantile")
    result = rsi.track(panel.assign(applies=stays | (panel.period != "2023")), bare(8))
    assert abs((result.psi_mean - truth.psi)[-1].mean()) < 0.03
    assert (result.raw_mean - truth.psi)[-1].mean() > 0.15


def test_volatility_is_found_and_calibrates_forecasts():
    panel, truth = draw(1, 1500, 9, nu=4)
    result = rsi.track(panel.isel(period=slice(8)), bare())
    assert result.nu.item() == pytest.approx(4, abs=1)
    band = rsi.forecast(result).signal[0]
    inside = (truth.y[-1] > band[..., 0]) & (truth.y[-1] < band[..., 2])
    erratic = truth.y[:8].diff("period").std("period") > 0.8
    assert 0.87 < inside.mean() < 0.93
    assert inside.where(erratic).mean() > 0.85


def test_population_forecasts_cover_with_few_periods():
    panel, truth = draw(2, 60, 5, 150)
    result = rsi.track(panel.isel(period=slice(4)), bare(150), rho=0)
    band = rsi.forecast(result).compliance[0]
    assert 0.85 < ((truth.psi[-1] > band[:, 0]) & (truth.psi[-1] < band[:, 2])).mean() < 0.97


def test_a_season_is_found_only_where_there_is_one():
    labels = [f"{2018 + t // 4}-Q{t % 4 + 1}" for t in range(20)]
    panel, _ = draw(3, 200, 20, 2, labels=labels, q2=0.002, omega2=0.002)
    effects = np.array([0.3, 0.0, -0.3, 0.0])
    panel["signal"][:, :, 0] += np.tile(effects, 5)[:, None]
    result = rsi.track(panel, bare(2))
    np.testing.assert_allclose(result.seasonal[:, 0], effects, atol=0.08)
    np.testing.assert_allclose(result.seasonal[:, 1], 0, atol=0.04)
    ahead = rsi.forecast(result, steps=3).compliance.sel(quantile=0.5, rule="r0")
    assert ahead[0] - ahead[2] == pytest.approx(0.6, abs=0.12)


def test_rho_follows_the_dependence_of_surprises():
    panel, _ = draw(4, 200, 12, 6, q2=0.001, omega2=0.0005)
    common = np.random.default_rng(0).normal(0, 0.2, 12).cumsum()
    tied = panel.assign(signal=panel.signal + xr.DataArray(common, dims="period"))
    assert rsi.track(panel, bare(6)).rho < 0.5 < 0.8 < rsi.track(tied, bare(6)).rho


def test_binary_rules_learn_how_much_to_pool():
    panel, chance = draw_binary(5, 1500, 6, strength=3.0)
    result = rsi.track(panel, BINARY)
    assert result.strength.item() == pytest.approx(3, rel=0.3)
    risk, own = rsi.score(result).risk.values[:, 0], panel.signal.mean("period").fillna(0.6)
    assert np.mean((1 - risk - chance) ** 2) < 0.7 * np.mean((own[:, 0] - chance) ** 2)
    ahead = rsi.forecast(result)
    assert set(np.unique(ahead.signal)) == {0, 1}
    assert ahead.compliance[0, 0, 0] < chance.mean() < ahead.compliance[0, 0, 2]


def silent_case(seed, rate):
    _, truth = draw(seed, 2000, 4, tau2=1e-6)
    return withheld(truth, 0.2, rate, seed), truth


def ranking(result, truth):
    return auc(rsi.score(result).risk, truth.c[-1] < 0.2)


def test_learnt_silence_restores_the_ranking_and_the_level():
    rows = []
    for seed in range(4):
        panel, truth = silent_case(seed, 0.6)
        result = rsi.track(panel, bare(standard=0.2, silence="learn"))
        rows.append([ranking(result, truth), float((result.psi_mean - truth.psi).mean())])
    area, bias = np.mean(rows, axis=0)
    assert area >= 0.94
    assert abs(bias) < 0.06


def test_learning_costs_nothing_when_silence_is_random():
    panel, truth = draw(6, 2000, 4)
    learnt, ignored = (rsi.track(panel, bare(standard=0.2, silence=s)) for s in ("learn", None))
    assert abs(learnt.silence) < 0.06
    assert ranking(learnt, truth) > ranking(ignored, truth) - 0.001


def test_ignored_strategic_silence_is_pointed_out(recwarn):
    rsi.track(draw(7, 2000, 4)[0], bare())
    assert not recwarn.list
    with pytest.warns(rsi.RsiWarning, match="go silent more often"):
        rsi.track(silent_case(7, 0.6)[0], bare())


def test_silence_is_not_learnt_without_persistence():
    _, truth = draw(8, 2000, 3, persistence=0)
    with pytest.warns(rsi.RsiWarning, match="slope of silence is not identified"):
        result = rsi.track(withheld(truth, 0.2, 0.6, 8), bare(silence="learn"))
    assert result.silence == 0


@pytest.mark.parametrize("estimate", [True, False])
def test_a_nil_return_is_not_silence(estimate):
    panel, _ = draw(10, 300, 3)
    nil = panel.signal.isnull() & panel.entity.isin(panel.entity[:150])
    cases = panel.assign(nil=nil), panel.assign(applies=~nil)
    filed, excused = (rsi.track(case, book(silence=0.8), 0, estimate) for case in cases)
    assert (filed.n_nil == nil.sum("entity")).all()
    assert filed.c_mean.notnull().all()
    for verb in (lambda result: result, rsi.smooth):
        xr.testing.assert_allclose(verb(filed).c_mean.where(~nil), verb(excused).c_mean, atol=1e-6)


def test_lower_is_better_mirrors_everything():
    panel, _ = silent_case(9, 0.5)
    keys = {"silence": 0.6, "nu": 6.0}
    high = rsi.track(panel, book(standard=0.2, **keys), 0, False)
    low = rsi.track(-panel, book(standard=-0.2, mu=-0.5, better="lower", **keys), 0, False)
    xr.testing.assert_allclose(rsi.score(high), rsi.score(low))
    xr.testing.assert_allclose(rsi.forecast(high).risk, rsi.forecast(low).risk)
    xr.testing.assert_allclose(high.share_below, low.share_below)


@pytest.mark.parametrize("keys", [SLOW, {}], ids=["slow", "usual"])
def test_intervals_cover_for_fifteen_entities_with_estimated_parameters(keys):
    panel, truth = draw(12, 15, 4, 150, **keys)
    result = rsi.track(panel, bare(150), rho=0)
    for name in ("phi", "psi", "c"):
        assert 0.92 <= covered(result, truth, name) <= 0.975, name


def test_drift_is_not_confidently_mistaken_for_trend():
    panel, truth = draw(13, 300, 4, 150, q2=0.002, omega2=0.04, gamma2=0.2, persistence=0.6)
    assert covered(rsi.track(panel, bare(150), rho=0), truth, "phi") >= 0.88


@pytest.mark.parametrize("ratio", [1, 6])
def test_a_binary_rule_learns_its_silence(ratio):
    panel, chance = draw_binary(14, 3000, 5, missing=0)
    silent = np.random.default_rng(14).random(panel.signal.shape) < np.where(
        panel.signal, 0.1, 0.1 * ratio
    )
    rules = {"rules": {"r0": {"link": "binary", "silence": "learn"}}}
    learnt, ignored = (rsi.track(panel.where(~silent), book) for book in (rules, BINARY))
    assert learnt.silence.item() == pytest.approx(np.log(ratio) / 3, abs=0.12)
    for result in (learnt, rsi.smooth(learnt)):
        assert result.compliance.mean() == pytest.approx(chance.mean(), abs=0.025)
    errors = [np.mean((r.c_mean.values[-1, :, 0] - chance) ** 2) for r in (learnt, ignored)]
    assert errors[0] < errors[1] * (0.75 if ratio > 1 else 1.01)
