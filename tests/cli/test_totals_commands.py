import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import rsi_seq as rsi
from tests.office_panels import RULES, office
from tests.synthetic import draw


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    panel = draw(0, 40, 3, 2)[0]
    extra = {"amount_due": ("entity", np.arange(40.0)), "office": ("entity", ["a", "b"] * 20)}
    result = rsi.track(panel.assign(signal=expit(panel.signal), **extra), estimate=False)
    rsi.save(result, path := tmp_path_factory.mktemp("totals") / "state.nc")
    return path


def test_totals_writes_what_the_library_gives_and_says_what_the_gap_is(run, state, tmp_path):
    said = run("totals", state, "--by", "office", "--steps", 1, "-o", "t.csv", "--picture", "t.png")
    assert "not an estimate of hidden activity" in said.out
    table = pd.read_csv("t.csv", dtype={"period": str}).set_index(["period", "rule", "group"])
    expected = rsi.totals(rsi.load(state), by="office", steps=1).to_dataframe()
    pd.testing.assert_series_equal(table["gap"].sort_index(), expected["gap"], check_index=False)
    assert (tmp_path / "t.png").stat().st_size


def test_nowcast_lists_the_silent_of_the_period(run, state):
    run("nowcast", state, "--period", 2021, "--quantile", 0.25, "-o", "n.csv")
    table, result = pd.read_csv("n.csv"), rsi.load(state)
    assert len(table) == result.signal.sel(period="2021").isnull().sum()
    guess = rsi.nowcast(result, 2021, [0.25]).signal
    row = table.iloc[-1]
    assert row["25%"] == pytest.approx(guess.sel(entity=row["entity"], rule=row["rule"]).item())


def test_an_office_sees_its_amounts_in_its_currency(run):
    result = rsi.track(office(firms=60).panel, RULES, estimate=False)
    rsi.save(result, "office.nc")
    gaps = rsi.totals(result)["gap"].sel(rule=["vat_filed", "vat_paid"])
    assert f"in all: {gaps[-1].sum():,.0f} FCFA" in run("totals", "office.nc").out

    said = run("stopped", "office.nc", "--by", "Name", "-o", "stopped.csv").out
    expected = rsi.stopped(result, by="name")
    assert pd.read_csv("stopped.csv")["entity"].tolist() == expected["entity"].tolist()
    assert f"{expected['estimated_tax'][0]:,.0f} FCFA" in said

    most = rsi.audit(result, 1, rank="amount").iloc[0]
    for command in (
        ["audit", "office.nc", "--rank", "amount"],
        ["explain", "office.nc", most.entity],
    ):
        assert f"{most.at_stake:,.0f} FCFA" in run(*command).out
