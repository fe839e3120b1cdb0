"""States as releases saved them. Never rewrite these files: add one for each new format.

Format 1 holds twelve synthetic firms from 2022-Q1 to 2024-Q2, under a ratio, a delay and a binary
rule, with formulas, a dated change, silence, volatility and a season. Format 2 holds the same
returns, tracked to 2024-Q1 and then updated.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import rsi_seq as rsi
from rsi_seq.io.state.format import FORMAT
from tests.synthetic import assert_same

STATES = Path(__file__).parents[2] / "states"


@pytest.fixture(params=["format-1.nc", "format-1.zarr"])
def path(request, tmp_path):
    if request.param.endswith(".nc"):
        shutil.copy(STATES / request.param, tmp_path)
    else:
        pytest.importorskip("zarr")
        shutil.unpack_archive(STATES / f"{request.param}.tar.gz", tmp_path)
    return tmp_path / request.param


def test_every_format_has_its_state():
    assert all((STATES / f"format-{number + 1}.nc").exists() for number in range(FORMAT))


def test_format_2_opens_whole_and_can_be_rewound():
    state = rsi.load(STATES / "format-2.nc")
    with xr.open_dataset(STATES / "format-2.nc") as plain:
        for name, values in plain.data_vars.items():
            if values.dtype.kind in "fib":
                np.testing.assert_array_equal(state[name], values)
    rewound = rsi.rewind(state, "2024-Q1")
    np.testing.assert_allclose(rewound.compliance, state.compliance[:-1], rtol=1e-6)


def test_it_opens_whole(path):
    state = rsi.load(path).compute()
    with xr.open_dataset(STATES / "format-1.nc") as plain:
        numbers = [name for name, values in plain.data_vars.items() if values.dtype.kind in "fib"]
        assert len(numbers) == 72
        for name in numbers:
            np.testing.assert_array_equal(state[name].transpose(*plain[name].dims), plain[name])
    assert state.entity.values[:3].tolist() == ["007", "NA", "Société"]
    assert state["créé le"][1] == np.datetime64("2011-01-01")
    assert state["région"].sel(entity="007") == "Lomé"
    assert rsi.score(state).risk_max.sel(entity="007") == pytest.approx(0.22402, abs=1e-5)


def test_it_goes_on_as_a_run_from_its_first_period_would(path):
    state = rsi.load(path)
    row = {"turnover": 150, "due": 27, "declared": 20, "days": 9, "bank": 1, "région": "Kara"}
    returns = pd.DataFrame([row | {"period": "2024-Q3", "entity": e} for e in ("007", "new")])
    panel = rsi.read_panel(returns, rsi.read_rulebook(state))
    rsi.save(rsi.update(state, panel), path)
    updated = rsi.load(path).compute()
    again = rsi.update(updated, panel, revise=True)
    assert updated.sizes["period"] == 11
    assert_same(again, updated)
    assert rsi.forecast(updated).compliance.notnull().all()


def test_it_can_be_amended_in_place(path):
    state = rsi.load(path)
    rules = rsi.read_rulebook(state).to_dict()
    rules["rules"]["vat"]["changes"][0]["applies"] = "turnover >= 0"
    due = int(state.n_due[-1, 0])
    rsi.save(rsi.amend(state, rules, inplace=True), path)
    assert rsi.load(path).n_due[-1, 0] == state.n_due[-1, 0] > due
