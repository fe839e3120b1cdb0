import numpy as np
import pytest
import xarray as xr
from scipy import stats

import rsi_seq as rsi
from tests.oracles import dense
from tests.synthetic import TRUE, bare, book, draw

FIXED = {"rho": 0, "estimate": False}


def test_the_change_matches_the_dense_gaussian():
    panel, _ = draw(0, 300, 4)
    found = rsi.trend(rsi.track(panel, book(), **FIXED), "2021", "2023").isel(rule=0)
    exact, contrast = dense(panel.signal.values[..., 0], range(4), TRUE), np.array([0, -1, 0, 1])
    lasting, sd = contrast @ exact["phi"][0], np.sqrt(contrast @ exact["phi_cov"] @ contrast)
    assert found.lasting == pytest.approx(lasting, abs=0.1 * sd)
    assert found.p_lasting == pytest.approx(stats.norm.cdf(lasting / sd), abs=0.03)
    assert found.change == pytest.approx(contrast @ exact["psi"][0], abs=0.01)


@pytest.mark.parametrize("start", [0, 2])
def test_intervals_for_the_change_are_calibrated(start):
    panel, truth = draw(1, 200, 4, 400)
    found = rsi.trend(rsi.track(panel, book(400), **FIXED), 2020 + start)
    actual = truth.psi[-1] - truth.psi[start]
    assert 0.92 < ((found.change_lower < actual) & (actual < found.change_upper)).mean() < 0.98


def test_the_parts_add_up_and_exit_is_not_improvement():
    panel, _ = draw(2, 1500, 4, q2=1e-6, omega2=1e-6)
    stays = panel.signal[2].fillna(9) > panel.signal[2].quantile(0.3).item()
    panel["applies"] = stays.drop_vars("period") | (panel.period != "2023")
    panel["signal"] = 1 / (1 + np.exp(-panel.signal))
    found = rsi.trend(rsi.track(panel), "2022").isel(rule=0)
    assert found.lasting + found.passing + found.entry_exit == pytest.approx(
        found.raw_change.item()
    )
    assert found.change_lower < 0 < found.change_upper < found.entry_exit


def test_segments_move_apart():
    panel, _ = draw(3, 800, 3, q2=1e-6, omega2=1e-6)
    panel["segment"] = "entity", np.repeat(["up", "flat"], 400)
    panel["signal"] += (panel.segment == "up") * xr.DataArray([2.0, 2.2, 2.4], dims="period")
    result = rsi.track(panel, bare(better="lower"))
    found = rsi.trend(result, by="segment").isel(rule=0)
    assert found.change.sel(group=["flat", "up"]).values == pytest.approx([0, 0.4], abs=0.07)
    assert found.p_improved.sel(group="up") < 0.001
    with pytest.raises(rsi.RsiError, match="Did you mean 'segment'"):
        rsi.trend(result, by="segmnt")
    with pytest.raises(rsi.RsiError, match="start before its end"):
        rsi.trend(result, 2022, 2020)


def test_an_entity_counts_in_a_group_only_while_it_is_a_member():
    panel, _ = draw(5, 60, 3, missing=0)
    office = np.full((3, 60), "north", dtype=object)
    office[-1, :20] = "south"
    panel["office"] = ("period", "entity"), office
    jumped = panel.copy(deep=True)
    jumped["signal"][-1, :20] += 5
    before, after = (
        rsi.trend(rsi.track(one, book(), **FIXED), by="office").sel(group="north")
        for one in (panel, jumped)
    )
    assert before["change"].notnull().all()
    xr.testing.assert_allclose(before, after)


def test_movers_and_alerts_find_those_who_were_moved():
    panel, _ = draw(4, 200, 5, missing=0)
    panel["signal"][:, 7, 0] += np.arange(5.0)
    panel["signal"][-1, 9, 0] -= 5
    panel["signal"][:, :2, 0] = np.nan
    panel["signal"][-1, :2, 0] = [0.6, -9]  # two newcomers
    result = rsi.track(panel, book(), **FIXED)
    moved = rsi.movers(result, top=1)
    assert moved[["entity", "direction"]].values.tolist() == [["e7", "improved"], ["e9", "slipped"]]
    alerts = rsi.alerts(result)
    assert alerts.loc[0, ["entity", "direction"]].tolist() == ["e9", "slipped"]
    assert not {"e0", "e1"} & set(alerts.entity)
    assert len(alerts) < 10


def test_a_rule_without_data_has_no_figures():
    panel, _ = draw(9, 30, 3, 2)
    panel["signal"][:, :, 1] = np.nan
    panel["half"] = "entity", np.arange(30) % 2
    result = rsi.track(panel, book(2), 0.5, False)
    for found in (rsi.trend(result), rsi.trend(result, by="half")):
        assert found.sel(rule="r0").to_dataarray().notnull().all()
        assert found.sel(rule="r1").to_dataarray().isnull().all()
