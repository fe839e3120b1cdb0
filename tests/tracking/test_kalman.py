import numpy as np
import pytest

import rsi_seq as rsi
from tests.synthetic import bare, book, draw, draw_binary

QUARTERS = [f"{2020 + t // 4}-Q{t % 4 + 1}" for t in range(16)]


def assert_steps_as_update(panel, rules, split, estimate=False):
    early = rsi.track(panel.isel(period=slice(split)), rules, 0.0, estimate)
    later = rsi.update(early, panel.isel(period=slice(split, None))).isel(rule=0)
    kalman = rsi.to_filterpy(early, "r0")
    assert np.linalg.eigvalsh(kalman.P).min() > -1e-12
    level = np.eye(kalman.dim_x)[:2].sum(axis=0)
    for t in range(split - 1, panel.sizes["period"]):
        now = later.isel(period=t)
        if t >= split:
            kalman.predict()
            kalman.update(panel.signal[t].mean().item() if now.n_observed else None)
        phi_sd = now.phi_sd / now.spread_doubt / now.trend_doubt
        expected = [now.phi_mean, phi_sd**2, now.psi_mean, (now.psi_sd / now.spread_doubt) ** 2]
        found = [kalman.x[0, 0], kalman.P[0, 0], level @ kalman.x[:, 0], level @ kalman.P @ level]
        assert found == pytest.approx([float(x) for x in expected], rel=1e-7)
    return kalman


@pytest.mark.parametrize("keys", [{}, {"persistence": 0}, {"gamma2": 0}, {"nu": 5}])
@pytest.mark.parametrize("split", [1, 4])
def test_stepping_it_with_the_mean_gives_what_update_gives(keys, split):
    assert_steps_as_update(draw(0, 12, 7, missing=0)[0], book(**keys), split)


@pytest.mark.parametrize("silent", [3, 4])
def test_a_period_with_no_signal_is_a_step_with_no_measurement(silent):
    panel = draw(1, 12, 7, missing=0)[0]
    panel["signal"][silent] = np.nan
    assert_steps_as_update(panel, book(changes=[{"from": "2024", "q2": 0.3}]), 4)


def test_an_estimated_season_comes_along():
    panel = draw(0, 40, 16, missing=0, labels=QUARTERS)[0]
    panel["signal"][::4] += 1
    assert assert_steps_as_update(panel, bare(), 10, estimate=True).dim_x == 3 + 4


def test_a_dated_shift_that_it_leaves_out_is_named():
    result = rsi.track(draw(0, 12)[0], book(changes=[{"from": "2030", "shift": 1}]), estimate=False)
    with pytest.warns(rsi.RsiWarning, match="2030"):
        rsi.to_filterpy(result, "r0")


def test_what_has_no_kalman_filter_is_refused():
    panel = draw(0, 12, rules=2, missing=0)[0]
    panel["signal"][..., 1] = np.nan
    result = rsi.track(panel, book(2), estimate=False)
    binary = rsi.track(draw_binary(0, 20)[0], {"rules": {"r0": {"link": "binary"}}})
    for given, rule, said in [
        (result, "r9", "no rule"),
        (result, "r1", "no signal"),
        (result.isel(entity=[0, 1]), "r0", "selection"),
        (binary, "r0", "binary"),
    ]:
        with pytest.raises(rsi.RsiError, match=said):
            rsi.to_filterpy(given, rule)
