import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special

import rsi_seq as rsi
from rsi_seq.analysis.audit import metrics
from rsi_seq.analysis.audit.outcomes import Outcomes
from rsi_seq.cli.app import main
from tests.synthetic import auc, book, draw, panel_of

SIZE, RULES = 400, book(2, standard=0.3)


@pytest.fixture(scope="module")
def world():
    panel, truth = draw(0, SIZE, 4, 2)
    found = np.random.default_rng(0).random(SIZE) < special.expit(-2 * truth["c"][2].sum(axis=1))
    known = pd.DataFrame({"entity": panel.entity.values, "outcome": found, "period": "2022"})
    return panel, rsi.track(panel, RULES, 0, False), known


@pytest.fixture(scope="module")
def verdict(world):
    with pytest.warns(rsi.RsiWarning, match="chosen by hand flatter whatever chose them"):
        return rsi.evaluate(world[1], world[2], 40)


def test_the_figures_are_those_of_the_lists_themselves(world, verdict):
    _, result, known = world
    found, scores = known.set_index("entity").outcome, rsi.score(result, "2022")
    for rank, score in ("shortfall", scores.shortfall_total), ("risk", scores.risk_max):
        row, hits = (
            verdict.sel(ranking=rank),
            found[rsi.audit(result, 40, rank=rank, period=2022).entity],
        )
        assert row.hit_rate.item() == pytest.approx(hits.mean())
        assert row.lift.item() == pytest.approx(hits.mean() / found.mean())
        assert row.auc.item() == pytest.approx(auc(score.values, found.values), abs=0.003)
        assert row.gains.sel(share=0.1).item() == pytest.approx(hits.sum() / found.sum())
    lot = verdict.sel(ranking="random")
    assert [lot[name].item() for name in ("hit_rate", "lift", "auc")] == pytest.approx(
        [found.mean(), 1, 0.5]
    )
    np.testing.assert_allclose(lot.gains, lot.share, atol=1e-12)
    last = result.signal[:3].to_series().groupby(["entity", "rule"]).last().unstack()
    gaps = ((0.3 - last) / scores.shortfall_unit.values).sum(axis=1)[found.index]
    assert verdict.auc.sel(ranking="last_signal").item() == pytest.approx(
        auc(gaps, found), abs=0.01
    )
    for name in ("hit_rate", "lift", "auc"):
        assert (verdict[f"{name}_lower"] <= verdict[name]).all()
        assert (verdict[name] <= verdict[f"{name}_upper"]).all()


def test_later_signals_and_chunks_change_nothing(world, verdict):
    panel, result, known = world
    changed = panel.copy(deep=True)
    changed.signal[-1] = xr.DataArray(-3.0 * known.outcome, dims="entity").drop_vars("entity")
    for other in rsi.track(changed, RULES, 0, False), result.chunk(period=1, entity=150):
        xr.testing.assert_allclose(rsi.evaluate(other, known, 40), verdict)


def test_a_learnt_ranking_is_scored_out_of_sample(world):
    """Among many attributes that are noise, a fit can recall its own outcomes, but no others."""
    rng, result = np.random.default_rng(1), world[1].isel(entity=slice(120))
    result = result.assign({f"a{n}": ("entity", rng.normal(size=120)) for n in range(60)})
    lean = sum(result[f"a{n}"].values for n in range(60))
    known = world[2][:120].assign(outcome=lean > 0, period="2023")
    recalled = rsi.audit(result, 120, outcomes=known).set_index("entity").chance[known.entity]
    held_out = rsi.evaluate(result, known, 20).auc.sel(ranking="outcomes")
    assert held_out < auc(recalled, known.outcome) - 0.1


def test_weights_undo_a_list_that_favoured_the_worst(world):
    _, result, known = world
    cases = rsi.audit(result, 160, random_share=0.5, period="2022")
    cases = cases.merge(known[["entity", "outcome"]])
    weighted = rsi.evaluate(result, cases, 40).hit_rate.sel(ranking="random").item()
    assert weighted == pytest.approx(
        np.average(cases.outcome, weights=1 / cases.inclusion_probability)
    )
    assert abs(weighted - known.outcome.mean()) < abs(cases.outcome.mean() - known.outcome.mean())
    with pytest.warns(rsi.RsiWarning, match="stand for only 20% of the entities"):
        rsi.evaluate(result, cases[cases.chosen_by == "score"], 10)


def test_intervals_cover_the_truth_of_a_sampled_population():
    rng, size, covered = np.random.default_rng(2), 3000, []
    found = rng.random(size) < np.linspace(0.6, 0.05, size)
    truth = found[:300].mean(), found[:300].mean() / found.mean(), auc(-np.arange(size), found)
    chance = np.where(np.arange(size) < 150, 0.25, 0.08)
    for _ in range(150):
        drawn = np.flatnonzero(rng.random(size) < chance)
        audits = Outcomes(drawn, 0 * drawn, 1.0 * found[drawn], 1 / chance[drawn], True)
        places = metrics.Places(drawn, np.ones(len(drawn)), np.full(len(drawn), size))
        row = metrics.figures(audits, places, 300)
        names = zip(("hit_rate", "lift", "auc"), truth, strict=True)
        covered.append([row[f"{n}_lower"] <= value <= row[f"{n}_upper"] for n, value in names])
    assert np.mean(covered, axis=0) == pytest.approx(0.95, abs=0.045)


def test_without_outcomes_a_list_is_scored_on_the_next_periods_shortfall(world):
    result = world[1].isel(period=slice(2))
    unit = rsi.score(result).shortfall_unit
    seen = ((0.3 - result.signal[1]).clip(0) / unit).sum("rule", min_count=1).to_series().dropna()
    listed = seen[seen.index.isin(rsi.audit(result, 40, period="2020").entity)]
    row = rsi.evaluate(result, capacity=40).sel(ranking="shortfall")
    assert row.hit_rate.item() == pytest.approx((listed > 0).mean())
    assert row.caught.item() == pytest.approx(listed.sum() / seen.nlargest(len(listed)).sum())
    with pytest.raises(rsi.RsiError, match="With one period"):
        rsi.evaluate(result, period="2020")


def test_a_list_that_holds_too_few_outcomes_is_lengthened_aloud(world):
    with pytest.warns(rsi.RsiWarning, match="Too few outcomes fall on a list of 10 cases"):
        verdict = rsi.evaluate(world[1], world[2][:30], 10)
    assert verdict.hit_rate.notnull().all()
    assert (verdict.n_cases.drop_sel(ranking="random") >= 5).all()


def test_the_commands_take_outcomes_and_never_write_over_them(world, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rsi.save(world[1], "state.nc")
    rsi.write_table(world[2][:100], "found.csv")

    def run(line):
        with pytest.raises(SystemExit) as stopped:
            main(f"{line} state.nc --outcomes found.csv".split())
        return stopped.value.code

    assert run("audit -o list.csv") == run("evaluate -o verdict.csv --picture gains.png") == 0
    assert pd.read_csv("list.csv").chance.between(0, 1).all()
    assert pd.read_csv("verdict.csv").ranking[0] == "outcomes"
    assert "scored on 100 outcomes" in capsys.readouterr().out
    assert (tmp_path / "gains.png").exists()
    assert run("audit -o found.csv") == run("evaluate -o found.csv") != 0
    assert len(pd.read_csv("found.csv")) == 100


def test_the_money_caught_is_what_the_list_then_left_unpaid():
    rng = np.random.default_rng(0)
    signal = rng.random((2, 80))
    signal[1, :8] = np.nan
    due = rng.lognormal(size=(2, 80))
    result = rsi.track(panel_of(signal, amount_due=(("period", "entity"), due)), estimate=False)
    unpaid = pd.Series(due[1] * (1 - signal[1]), result["entity"].values).dropna()
    cases = rsi.audit(result, 20, rank="amount", period="2020")
    listed = unpaid.reindex(cases["entity"]).dropna()
    found = rsi.evaluate(result, capacity=20)["caught_amount"].sel(ranking="amount")
    assert found == pytest.approx(listed.sum() / unpaid.nlargest(len(listed)).sum())
