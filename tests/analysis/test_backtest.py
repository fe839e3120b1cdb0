import numpy as np
import pytest
import xarray as xr

import rsi_seq as rsi
from tests.synthetic import bare, draw, panel_of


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
