import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rsi_seq as rsi
from tests.threshold_tables import ASKED, firms, years

FLAGS = ["--variable", "turnover", "--acts", "vat > 0"]


@pytest.fixture
def table(run):
    returns = years(firms(800, 60e6), firms(800, 80e6, seed=1))
    returns.to_csv("returns.csv", sep=";", decimal=",", index=False)
    return returns


def test_it_writes_what_the_library_gives(run, table, tmp_path):
    law = ["--at", "2021=60e6", "--at", "2022=100 000 000"]
    said = run("threshold", "returns.csv", *FLAGS, *law, "-o", "t.csv", "--picture", "t.png").out
    assert "which is below the legal threshold of 100" in said
    assert "leads, not findings" in said
    expected = rsi.threshold(table, **ASKED | {"at": {"2021": 60e6, "2022": 100e6}})
    assert_allclose(pd.read_csv("t.csv")["in_practice_upper"], expected["in_practice_upper"])
    assert (tmp_path / "t.png").stat().st_size > 10_000


def test_it_lists_the_leads_of_a_state(run, table):
    terms = {"applies": "turnover >= 100e6", "amount_due": "0.18 * turnover"}
    rules = {"rules": {"vat": terms | {"signal": "vat / amount_due"}}}
    rsi.save(rsi.track(rsi.read_panel(table, rules), rules, estimate=False), "state.nc")
    run("threshold", "state.nc", "--period", "2021", "--leads", "-o", "leads.csv")
    missing = table.query("period == '2021' and turnover >= 100e6 and vat.isna()")
    leads = pd.read_csv("leads.csv").set_index("entity")
    assert_allclose(leads["amount"][missing["entity"]], 0.18 * missing["turnover"])
    assert len(leads) == len(missing)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "--variable turnover --at"),
        (["--at", "100,000"], "Cannot be sure"),
        (["--at", "85.000"], "Cannot be sure"),
        (["--at", "100M"], "Cannot be sure"),
        (["--at", "1", "--at", "2"], "--at once"),
        (["--at", "1e8", "--ignore", "entity", "--leads"], "no leads without entities"),
    ],
)
def test_slips(run, table, flags, words):
    assert words in run("threshold", "returns.csv", *FLAGS, *flags, status=1).err
