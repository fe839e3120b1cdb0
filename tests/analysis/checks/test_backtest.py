import numpy as np
import pytest
import xarray as xr

import rsi_seq as rsi
from rsi_seq.analysis.checks import baselines
from rsi_seq.tracking.engine import blockwise
from tests.synthetic import assert_same, bare, book, draw, panel_of


def test_later_data_cannot_change_an_earlier_forecast():
    panel, _ = draw(0, 100, 6, 2)
    altered = panel.copy(deep=True)
    altered["signal"][4:] = 50 * np.random.default_rng(0).normal(size=(2, 100, 2))
    plain, other = (rsi.backtest(p, bare(2), 3).signal for p in (panel, altered))
    xr.testing.assert_identical(
        plain.sel(period=["2023", "2024"]), other.sel(period=["2023", "2024"])
    )
    assert not plain.sel(period="2025").equals(other.sel(period="2025"))


def test_the_model_beats_both_baselines_on_its_own_data_across_a_gap():
    panel = draw(1, 600, 8)[0].drop_sel(period="2025")
    found = rsi.backtest(panel, bare(), 3)
    assert found.overall_pinball.idxmin().item() == found.overall_mae.idxmin().item() == "rsi"
    assert found.overall_coverage.sel(model="rsi") == pytest.approx(0.9, abs=0.04)


def test_the_last_value_is_scored_as_by_hand():
    # The only past change is +0.1, so every quantile is the last value. The newcomer is not scored.
    panel = panel_of([[0.2, 0.5, np.nan], [0.3, np.nan, np.nan], [0.7, 0.4, 0.9]])
    found = rsi.backtest(panel, origins=1).sel(model="last_value", rule="r0")
    assert [found[name].item() for name in ("n", "mae", "pinball", "coverage")] == pytest.approx(
        [2, 0.25, 0.125, 0]
    )


def test_too_many_origins_are_refused():
    with pytest.raises(rsi.RsiError, match="the panel has 4"):
        rsi.backtest(draw(0, 5)[0], origins=4)


def test_totals_and_the_typical_entity_are_scored_as_by_hand():
    panel = panel_of([[0.2, 0.6], [0.3, 0.7], [0.7, 0.7]], size=("entity", [3, 1]))
    found = rsi.backtest(panel, origins=2, estimate=False, weight="size").sel(rule="r0")
    assert found.total_actual.values == pytest.approx([0.4, 0.7])
    assert found.total_forecast.sel(model="last_value").values == pytest.approx([0.3, 0.4])
    assert found.total_mae.sel(model="last_value") == pytest.approx(0.2)
    levels = rsi.track(panel, estimate=False).compliance.values[:, 0]
    assert found.population_actual.values == pytest.approx(levels[1:])
    assert found.population_mae.sel(model="last_value") == pytest.approx(np.diff(levels).mean())


def test_the_model_sees_through_passing_drift_that_the_last_value_follows():
    panel = draw(0, 300, 14, 3, missing=0, q2=1e-4, omega2=0.1)[0]
    found = rsi.backtest(panel, book(3, q2=1e-4, omega2=0.1), 6, estimate=False)
    assert found.population_mae_ratio.sel(model="rsi").mean() < 0.9
    assert min(found.population_coverage.mean(), found.total_coverage.mean()) > 0.8


def test_an_annual_rule_among_quarterly_ones_is_scored_when_it_is_due():
    quarters = [f"{2022 + n // 4}-Q{n % 4 + 1}" for n in range(9)]
    panel, rules = draw(0, 30, 9, 2, missing=0, labels=quarters)[0], book(2)
    rules["rules"]["r1"]["due_months"] = [12]
    found = rsi.backtest(panel, rules, 3, estimate=False)
    assert found.n.values.tolist() == [90, 30]
    assert np.isfinite(found[["pinball", "total_mae", "population_mae"]].to_dataarray()).all()


def test_chunks_of_entities_change_no_score_and_leave_the_forecasts_lazy(monkeypatch):
    dask = pytest.importorskip("dask")
    panel = draw(0, 90, 4, 2)[0]
    whole = rsi.backtest(panel, bare(2), 1, rho=0.2, estimate=False)
    monkeypatch.setattr(blockwise, "_BYTES", 8000)  # a chunk is taken in parts
    with dask.config.set(scheduler="synchronous"):
        lazy = rsi.backtest(panel.chunk(period=1, entity=50), bare(2), 1, rho=0.2, estimate=False)
        assert lazy.signal.chunks
        assert_same(whole, lazy.compute())


def test_the_totals_that_origins_hand_on_are_those_of_a_fresh_call():
    panel = draw(0, 60, 6, 2)[0]
    size = np.random.default_rng(0).lognormal(size=panel.signal.shape)
    panel["amount_due"] = panel.signal * 0 + size
    found = rsi.backtest(panel, book(2), 3, rho=0.2, estimate=False)
    for t in (3, 4, 5):
        past = rsi.track(panel.isel(period=slice(t)), book(2), 0.2, estimate=False)
        with pytest.warns(rsi.RsiWarning, match="missing weight"):
            fresh = rsi.totals(past, steps=1).rate.values
        assert found.total_forecast.values[:2, t - 3] == pytest.approx(fresh[[-1, -2]])


def test_a_sample_gives_the_last_value_nearly_the_same_spread_in_any_order(monkeypatch):
    panel = draw(0, 1200, 4, 2)[0]
    panel["signal"][:, 40:, 1] = np.nan  # a rare rule, which a common sample would all but miss

    def losses(step):
        ordered = panel.isel(entity=slice(None, None, step))
        found = rsi.backtest(ordered, book(2), 1, rho=0.2, estimate=False)
        return found.pinball.sel(model="last_value").values

    whole = losses(1)
    monkeypatch.setattr(baselines, "_SAMPLE", 400)
    sampled = losses(1)
    assert sampled == pytest.approx(losses(-1))
    assert sampled[0] == pytest.approx(whole[0], rel=0.005)
    assert sampled[1] == pytest.approx(whole[1])
