"""States of format 2, as the release f1fd7ca saved them. `tests/release_states.py` says how."""

import shutil

import numpy as np
import pytest
import xarray as xr

import rsi_seq as rsi
from tests.release_states import RHO, STATES, returns
from tests.synthetic import assert_same


@pytest.fixture(params=["tracked", "updated", "amended"])
def name(request):
    return f"f1fd7ca-{request.param}"


@pytest.fixture(params=["nc", "zarr"])
def path(request, name, tmp_path):
    if request.param == "nc":
        shutil.copy(STATES / f"{name}.nc", tmp_path)
    else:
        pytest.importorskip("zarr")
        shutil.unpack_archive(STATES / f"{name}.zarr.tar.gz", tmp_path)
    return tmp_path / f"{name}.{request.param}"


def test_it_opens_whole(path):
    state = rsi.load(path).compute()
    with xr.open_dataset(STATES / f"{path.stem}.nc") as plain:
        assert plain.attrs["rsi_seq_format"] == 2
        assert set(plain.variables) <= set(state.variables)
        numbers = [name for name, values in plain.data_vars.items() if values.dtype.kind in "fib"]
        assert len(numbers) > 80
        for name in numbers:
            found = state[name].transpose(*plain[name].dims)
            np.testing.assert_array_equal(found, plain[name], err_msg=name)
    rules = rsi.read_rulebook(state)
    assert (rules.rule("delay").better, rules.rule("bank").link) == ("lower", "binary")
    assert state["rho"] == RHO
    assert set(state["office"].sel(entity="SYN-00").values.flat) == {"Lomé"}
    first = state.sel(period="2020", rule="vat", entity="SYN-19")
    assert first["amount_due"].item() == pytest.approx(0.18 * first["turnover"].item())


def test_it_is_updated_saved_and_rewound(path):
    state = rsi.load(path)
    before = state.compute()
    last = before["period"].values[-1]
    table = returns(int(last) + 1)
    rsi.save(rsi.update(state, rsi.read_panel(table, rsi.read_rulebook(state))), path)
    after = rsi.load(path).compute()
    assert after.sizes["period"] == before.sizes["period"] + 1
    assert after["n_observed"].sel(rule="delay")[-1] == table["days"].count()
    assert after["compliance"].notnull().all()
    earlier = rsi.rewind(after, last)
    inputs = ["signal", "applies", "amount_due", "n_due", "n_observed"]
    assert_same(earlier[inputs], before)


def test_every_question_is_answered(name):
    state = rsi.load(STATES / f"{name}.nc")
    assert rsi.forecast(state)["compliance"].notnull().all()
    assert rsi.trend(state)["change"].notnull().all()
    assert rsi.smooth(state)["compliance"].notnull().all()
    assert (rsi.totals(state)["gap"].sel(rule="vat") > 0).all()
    assert len(rsi.audit(state, 3, rank="amount")) == 3

    rules = rsi.read_rulebook(state).to_dict()
    rules["rules"]["bank"]["applies"] = "turnover >= 200"
    due = rsi.amend(state, rules)["n_due"].sel(rule="bank")
    np.testing.assert_array_equal(due, (state["turnover"] >= 200).sum("entity"))
