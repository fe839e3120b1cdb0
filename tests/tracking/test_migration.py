"""States that the first release saved, in format 1. Never rewrite these files.

Each holds 15 synthetic entities from 2020 to 2024, under two Gaussian rules and a binary one.
`fixed` has the rulebook's parameters and rho = 0.4; `amended` was estimated, then amended.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import rsi_seq as rsi
from rsi_seq.tracking import results
from rsi_seq.tracking.migration import from_format_1
from tests.synthetic import assert_same

STATES = Path(__file__).parents[1] / "states"


@pytest.fixture(params=["fixed.nc", "fixed.zarr", "amended.nc", "amended.zarr"])
def path(request, tmp_path):
    name = f"format-1-{request.param}"
    if name.endswith(".nc"):
        shutil.copy(STATES / name, tmp_path)
    else:
        pytest.importorskip("zarr")
        shutil.unpack_archive(STATES / f"{name}.tar.gz", tmp_path)
    return tmp_path / name


def assert_stored(state, path, skip=()):
    """The file's own numbers, read without the package."""
    with xr.open_dataset(STATES / f"{path.stem}.nc") as plain:
        names = [n for n, v in plain.data_vars.items() if v.dtype.kind in "fib" and n not in skip]
        assert len(names) > 55
        for name in names:
            found = state[name].transpose(*plain[name].dims)
            np.testing.assert_array_equal(found, plain[name], err_msg=name)


def test_it_opens_unchanged_and_every_verb_goes_on_from_it(path):
    state = rsi.load(path).compute()
    assert_stored(state, path)
    assert rsi.forecast(state).signal.notnull().all()
    assert rsi.trend(state).change.notnull().all()

    panel = state[["signal", "size"]].isel(period=[1]).assign_coords(period=["2025"])
    updated = rsi.update(state, panel)
    assert_stored(updated.isel(period=slice(5)), path, skip=results.variables.STATE)
    assert (updated.m_loading[-1, :2] > 0.5).all()
    assert_same(rsi.update(updated, panel, revise=True), updated, skip=["share_below"])

    rules = rsi.read_rulebook(updated).to_dict()
    rules["rules"]["r1"]["changes"] = [{"from": "2025", "applies": "size >= 5"}]
    amended = rsi.amend(updated, rules)
    assert amended.n_due[-1, 1] == 10
    np.testing.assert_allclose(amended.compliance[:5], state.compliance, atol=1e-9)
    rsi.save(amended, path)
    assert_same(rsi.load(path).compute(), amended)


def test_it_goes_on_near_a_run_made_wholly_in_the_present_format():
    state = rsi.load(STATES / "format-1-fixed.nc")
    panel = state[["signal", "size"]].isel(period=[1]).assign_coords(period=["2025"])
    updated = rsi.update(state, panel)
    fresh = rsi.track(results.inputs_of(updated), rsi.read_rulebook(state), 0.4, False)
    assert (abs(updated.psi_mean - fresh.psi_mean) < 0.6 * fresh.psi_sd)[-1].all()
    xr.testing.assert_allclose(rsi.trend(updated), rsi.trend(fresh))
    assert not rsi.update(state, panel, refit=True).m_from.any()


def test_an_attribute_with_a_new_variables_name_is_kept():
    state = rsi.load(STATES / "format-1-fixed.nc")
    old = state.drop_vars([*results.variables.SHARED_ERROR, *results.variables.SINCE_FORMAT_2])
    assert results.inputs_of(from_format_1(old.rename(size="m_var"))).m_var.equals(state["size"])
