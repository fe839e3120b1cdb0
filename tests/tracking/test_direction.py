"""The factor that rules share is better when higher, whichever way each rule is written.

`f1fd7ca-estimated-rho.nc` was saved by that release: 15 synthetic firms under two shares paid and
a share in arrears, tracked from 2017 to 2023 with rho estimated, then updated with 2024.
`format-3.nc` holds the same steps in format 3.
"""

import warnings
from pathlib import Path

import numpy as np
import pytest

import rsi_seq as rsi
from rsi_seq.tracking import results
from tests.synthetic import assert_same, book, panel_of

STATES = Path(__file__).parents[1] / "states"


def test_a_silent_rule_follows_the_others_as_the_joint_normal_says():
    rules = book(2, gamma2=0, persistence=0, omega2=0)
    rules["rules"]["r1"]["better"] = "lower"
    signal = np.stack([[1.2, 1.4, 1.6, 1.8], np.full(4, np.nan)], axis=-1)
    found = rsi.track(panel_of(signal[None]), rules, 0.8, estimate=False)
    # Both trends have mean 0.5 and variance 0.25, and r0's mean of 1.5 has noise 0.4 / 4.
    surprise = (1.5 - 0.5) / (0.25 + 0.1)
    assert found.phi_mean[0, 1] == pytest.approx(0.5 - 0.8**2 * 0.25 * surprise)
    assert found.eta_mean[0] == pytest.approx(0.8 * 0.5 * surprise)


def test_the_culture_falls_as_delays_grow():
    rng = np.random.default_rng(1)
    days = 5 * np.arange(1, 5)[:, None, None] * rng.lognormal(0, 0.2, (4, 30, 2))
    delay = {"link": "log", "better": "lower"}
    found = rsi.track(panel_of(days), {"rules": {"r0": delay, "r1": delay}}, 0.5)
    assert (np.diff(found.eta_mean) < 0).all()
    assert (found.shock_mean[1:] < 0).all()


@pytest.fixture(params=["estimated-rho", "updated"])
def states(request):
    """An old state, and what the same steps give today."""
    with pytest.warns(rsi.RsiWarning, match="earlier release"):
        old = rsi.load(STATES / f"f1fd7ca-{request.param}.nc")
    inputs = results.inputs_of(old)
    rho = float(old.rho) if old.attrs["rho_source"] == "given" else None
    early = rsi.track(inputs.isel(period=slice(-1)), rsi.read_rulebook(old), rho)
    return old, rsi.update(early, inputs.isel(period=[-1]))


def assert_corrected(found, right):
    names = ["rho", "eta_mean", "shock_mean", "psi_mean", "psi_sd", "c_mean", "c_sd"]
    assert_same(found[names], right.sel(entity=found.entity), 1e-4)
    assert "unsigned_factor" not in found.attrs


def test_an_old_state_goes_on_as_if_this_release_had_tracked_it(states):
    old, right = states
    assert abs(old.eta_mean - right.eta_mean).max() > 0.1
    coming = results.inputs_of(old).isel(period=[1]).assign_coords(period=["2025"])
    assert_corrected(rsi.update(old, coming), rsi.update(right, coming))
    assert_corrected(rsi.rewind(old, "2023"), rsi.rewind(right, "2023"))
    assert_corrected(rsi.amend(old, rsi.read_rulebook(old)), right)
    rsi.amend(old, rsi.read_rulebook(old), inplace=True)
    assert_corrected(old, right)


def test_the_mark_lasts_through_a_save_until_the_state_is_corrected(states, tmp_path):
    path = tmp_path / "state.nc"
    rsi.save(states[0], path)
    with pytest.warns(rsi.RsiWarning, match="earlier release"):
        again = rsi.load(path)
    rsi.save(rsi.amend(again, rsi.read_rulebook(again)), path)
    with warnings.catch_warnings(action="error", category=rsi.RsiWarning):
        assert_corrected(rsi.load(path), states[1])


@pytest.mark.parametrize("name", ["format-1-fixed.nc", "format-3.nc"])
def test_a_state_that_was_never_wrong_is_not_marked(name):
    assert "unsigned_factor" not in rsi.load(STATES / name).attrs
