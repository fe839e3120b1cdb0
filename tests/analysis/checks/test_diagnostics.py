import numpy as np
import pandas as pd
import pytest
import xarray as xr

import rsi_seq as rsi
from rsi_seq.tracking.engine import blockwise
from tests.synthetic import bare, book, draw, draw_binary, withheld


def failed(result):
    return set(rsi.diagnose(result).fault.dropna("check", how="all").check.values)


@pytest.mark.parametrize("nu", [None, 4])
def test_a_model_that_fits_has_standard_normal_errors_and_no_warning(nu):
    fit = rsi.diagnose(rsi.track(draw(0, 1500, 6, nu=nu)[0], bare()))
    assert fit.attrs["warnings"] == ""
    assert fit.innovation.std() == pytest.approx(1, abs=0.03)
    np.testing.assert_allclose(fit.coverage[0], fit.nominal, atol=0.02)


@pytest.mark.parametrize(
    ("keys", "check"),
    [
        ({"sigma2": 0.04, "gamma2": 0.03}, "coverage"),
        ({"persistence": 0}, "autocorrelation"),
        ({"mu": 5.0}, "jump"),
    ],
)
def test_a_wrong_parameter_is_named(keys, check):
    result = rsi.track(draw(1, 800)[0], book(**keys), 0, False)
    with pytest.warns(rsi.RsiWarning, match="Rule 'r0'"):
        assert failed(result) == {check}


def test_outcomes_taken_for_ratios_and_strategic_silence_are_named():
    assert "binary" in failed(rsi.track(draw_binary(2)[0]))
    truth = draw(3, 1500, tau2=1e-6)[1]
    assert "silence" in failed(rsi.track(withheld(truth, 0.3, 0.6, 3), bare()))


def test_a_steeper_slope_of_silence_lowers_the_level():
    result = rsi.track(draw(4, 300, missing=0.3)[0], bare())
    levels = rsi.silence_sensitivity(result, [0, 0.5, 1]).compliance
    np.testing.assert_allclose(levels.sel(slope=0), result.compliance)
    assert (levels.diff("slope") < -0.05).all()


@pytest.mark.parametrize("chunk", [None, 70])
def test_blocks_and_chunks_of_entities_change_no_answer(chunk, monkeypatch):
    panel = draw(5, 200, 5, 2, nu=4)[0]
    panel["signal"][:, :90, 1] = np.nan  # some blocks have nobody to judge
    result = rsi.track(panel, book(2, sigma2=0.2, gamma2=0.1, nu=5.0), 0, False)
    fit, moved, odd = rsi.diagnose(result), rsi.movers(result, top=3), rsi.alerts(result, 0.2)
    monkeypatch.setattr(blockwise, "_CELLS", 1)
    monkeypatch.setattr(blockwise, "_FEWEST", 40)
    monkeypatch.setattr(blockwise, "_BYTES", 5000)  # a chunk of 70 is taken in two parts
    if chunk:
        pytest.importorskip("dask")
        cells = {name: result[name].chunk(period=2, entity=chunk) for name in ("signal", "applies")}
        result = result.assign(cells)
    again = rsi.diagnose(result)
    assert bool(again["innovation"].chunks) == bool(chunk)
    xr.testing.assert_allclose(again, fit)
    pd.testing.assert_frame_equal(rsi.movers(result, top=3), moved)
    pd.testing.assert_frame_equal(rsi.alerts(result, 0.2), odd)
    assert len(moved) == 12 and len(odd) > 12
