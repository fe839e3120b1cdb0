"""A result of an office's records, as later extracts come and the law changes."""

import pickle
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import rsi_seq as rsi
from rsi_seq.cli.app import main
from rsi_seq.panel.records.ledger import Ledger
from tests import office_files as files
from tests.office_files import book, cells, heard, written

FIXED = {"rho": 0.2, "estimate": False}
JOIN = "tin,period,cif 00417,2024-Q1,900 00418,2024-Q3,500"
RATIO = {"ratio": {"link": "log", "offset": 0.1, "signal": "abs(rolling_sum(tax_due, 3)) / cif"}}


class Office:
    """A random office whose files can be taken between any two days."""

    def __init__(self, folder, seed, taxes=("TVA",)):
        self.folder = folder
        self.count = 0
        register, returns, payments = files.random_office(seed)
        self.returns = [row for row in returns if row[1] in taxes]
        self.payments = [row for row in payments if row[2] in taxes]
        laws = files.random_rulebook(seed)["obligations"]
        names = [files.NAMES[tax] for tax in taxes]
        self.rules = {"obligations": {name: laws[name] for name in names}, "rules": RATIO}
        self.standing = {
            "register": files.write_rows(folder / "register.csv", register),
            "join": written(folder / "join.csv", JOIN),
        }

    def extract(self, first=date.min, last=date.max):
        self.count += 1
        return [
            files.write_rows(
                self.folder / f"{name}{self.count}.csv", [r for r in rows if first <= r[4] <= last]
            )
            for name, rows in (("returns", self.returns), ("payments", self.payments))
        ]

    def read(self, last=date.max, rules=None):
        returns, payments = self.extract(last=last)
        return rsi.read_panel(returns, rules or self.rules, payments=payments, **self.standing)

    def track(self, last=date.max, rules=None, **options):
        return rsi.track(self.read(last, rules), rules or self.rules, **(options or FIXED))


@pytest.fixture
def office(tmp_path):
    return Office(tmp_path, 0)


def assert_same(first, second):
    xr.testing.assert_identical(first.assign_attrs(moved=""), second.assign_attrs(moved=""))


@pytest.mark.parametrize(("seed", "state"), [(1, "state.nc"), (2, "state.zarr")])
def test_overlapping_extracts_give_what_one_run_gives(tmp_path, seed, state):
    office = Office(tmp_path, seed, taxes=("TVA", "Wages", "profit") if seed == 1 else ("TVA",))
    last = date(2024, 5, 10)
    result = office.track(last)
    for until, rules in ((date(2024, 9, 3), office.rules), (date(2026, 1, 1), None)):
        rsi.save(result, tmp_path / state)
        result = rsi.load(tmp_path / state)
        returns, payments = office.extract(last - timedelta(40), until)
        panel, said = heard(rsi.read_panel, returns, rules or result, payments=payments)
        assert said == ""
        result = rsi.update(result, panel)
        last = until
    assert_same(result, office.track())


def test_parameters_are_estimated_again(office):
    early = office.track(date(2024, 8, 1), estimate=True)
    returns, payments = office.extract(date(2024, 8, 2))
    updated = rsi.update(early, rsi.read_panel(returns, early, payments=payments))
    assert_same(updated, office.track(estimate=True))


def test_the_command_takes_late_news_and_payments_alone(office, monkeypatch, capsys):
    monkeypatch.chdir(office.folder)
    rsi.write_rulebook(office.rules, "rules.toml")
    returns, payments = office.extract(last=date(2024, 6, 1))
    later, more = office.extract(date(2024, 5, 1))
    standing = ["--register", "register.csv", "--join", "join.csv", "--no-estimate", "--rho", 0.2]
    for words in (
        ["track", returns, "--payments", payments, *standing, "-r", "rules.toml", "-o", "state.nc"],
        ["update", "state.nc", "--payments", more],  # most of which wait for their returns
        ["update", "state.nc", later, "--payments", office.extract(date.max)[1]],
        ["update", "state.nc", office.extract(date.max)[0], "--payments", more],
        ["update", "state.nc", "--register", "register.csv"],
    ):
        with pytest.raises(SystemExit) as stopped:
            main([str(word) for word in words])
        assert stopped.value.code == 0, capsys.readouterr().err
    assert_same(rsi.load("state.nc"), office.track())


def test_a_first_extract_may_come_before_any_deadline(office):
    early = office.track(date(2024, 2, 10))
    assert not early["applies"].sel(rule="vat_filed").any()
    returns, payments = office.extract()
    assert_same(
        rsi.update(early, rsi.read_panel(returns, early, payments=payments)), office.track()
    )


def test_a_new_register_replaces_the_last_or_amends_it(tmp_path):
    returns = written(tmp_path / "returns.csv", "A,2024-01,9,2024-02-01 A,2024-02,9,2024-03-20")
    rows = " ".join(f"{tin},F,real,2020-01-01," for tin in "ABCD")
    panel = rsi.read_panel(returns, book(), register=written(tmp_path / "register.csv", rows))
    result = rsi.track(panel, **FIXED)

    def due_in_february(register):
        panel = rsi.read_panel(
            returns, result, register=written(tmp_path / "register.csv", register)
        )
        updated, said = heard(rsi.update, result, panel)
        return "".join(
            tin for tin, label in cells(updated, "vat_filed") if label == "2024-02"
        ), said

    due, said = due_in_february(rows.replace("D,", "E,"))
    assert due == "ABCE"
    assert "lacks 1 of its entities: 'D'" in said
    due, said = due_in_february("B,F,real,2020-01-01,2024-01-31")
    assert due == "ACD"
    assert "list of changes" in said


@pytest.mark.parametrize(
    "keys", [{"deadline": 3}, {"applies": 'regime == "flat"'}, {"title": "TVA"}]
)
def test_amend_and_track_follow_a_changed_obligation(office, keys):
    rules = office.rules | {"obligations": {"vat": office.rules["obligations"]["vat"] | keys}}
    expected = office.track(rules=rules)
    assert_same(rsi.amend(office.track(), rules), expected)
    assert_same(rsi.track(office.read(), rules, **FIXED), expected)


def test_an_amended_rule_keeps_the_records(office):
    rules = office.rules | {"rules": RATIO | {"vat_paid": {"standard": 0.5}}}
    amended = rsi.amend(office.track(date(2024, 8, 1)), rules)
    returns, payments = office.extract()
    updated = rsi.update(amended, rsi.read_panel(returns, amended, payments=payments))
    assert_same(updated, office.track(rules=rules))


def test_rewind_takes_out_periods_and_their_records(office):
    whole = office.track()
    rewound = rsi.rewind(whole, "2024-06")
    assert cells(rewound) == cells(whole.sel(period=slice("2024-06")))
    assert max(rewound.encoding["records"].ledger.payments.rows["period"].tolist()) == "2024-06"
    returns, payments = office.extract(date(2024, 7, 1))
    assert_same(rsi.update(rewound, rsi.read_panel(returns, rewound, payments=payments)), whole)


def test_a_panel_may_be_tracked_some_periods_at_a_time(office):
    panel = office.read()
    early = rsi.track(panel.isel(period=slice(5)), **FIXED)
    middle = rsi.update(early, panel.isel(period=[5]))
    assert cells(middle) == cells(panel.isel(period=slice(6)))
    assert_same(rsi.update(middle, panel.isel(period=slice(6, None))), office.track())


def test_a_selection_of_entities_never_passes_for_the_records(office):
    some = rsi.track(office.read().isel(entity=slice(4)), **FIXED)
    rsi.save(some, office.folder / "some.nc")
    assert "records" not in rsi.load(office.folder / "some.nc").encoding
    returns, payments = office.extract()
    with pytest.raises(rsi.RsiError, match="does not hold them"):
        rsi.update(some, rsi.read_panel(returns, some, payments=payments))
    with pytest.raises(rsi.RsiError, match="does not hold them"):
        rsi.amend(some, book(deadline=1))
    with pytest.raises(rsi.RsiError, match="does not carry its own"):
        rsi.update(office.track(), office.read().isel(entity=slice(4)))


def test_a_variable_that_the_records_lack_is_not_lost_in_silence(office):
    panel = office.read()
    result = rsi.track(panel.assign(size=("entity", np.arange(panel.sizes["entity"]))), **FIXED)
    assert "do not have 'size'" in heard(rsi.update, result, panel)[1]
    assert "do not have" not in heard(rsi.update, office.track(), panel)[1]


def test_other_verbs_see_an_ordinary_result(office):
    panel = office.read()
    result = pickle.loads(pickle.dumps(rsi.track(panel, **FIXED)))
    assert rsi.smooth(result).attrs["as_of"] == panel.attrs["as_of"]
    assert rsi.backtest(panel, office.rules, origins=1, **FIXED)["n"].sel(rule="vat_filed") > 0
    rsi.write_table(panel, office.folder / "panel.csv")
    assert len(pd.read_csv(office.folder / "panel.csv")) == panel["signal"].size
    assert_same(rsi.update(result, panel), result)


def test_dask_tasks_do_not_carry_the_records(office, monkeypatch):
    cloudpickle = pytest.importorskip("cloudpickle")
    result = rsi.track(office.read().chunk(period=1, entity=4), office.rules, **FIXED)
    monkeypatch.setattr(Ledger, "__reduce_ex__", lambda *_: pytest.fail("sent"), raising=False)
    for lazy in (result["c_mean"], rsi.score(result)["risk_max"], rsi.smooth(result)["c_mean"]):
        assert cloudpickle.dumps(dict(lazy.__dask_graph__()))


def test_an_office_read_in_parts_is_tracked_on_dask(office):
    """The route that docs/scaling.md gives."""
    register = pd.read_csv(office.standing["register"], dtype=str)
    tables = [register, *(pd.read_csv(path, dtype=str) for path in office.extract())]
    stores = []
    for is_low in (True, False):
        own, returns, payments = (t[(t["tin"] < "00421") == is_low] for t in tables)
        tables_beside = {"register": own, "payments": payments, "join": office.standing["join"]}
        part = rsi.read_panel(returns, office.rules, as_of="2025-06-30", **tables_beside)
        stores.append(office.folder / f"{is_low}.zarr")
        part.to_zarr(stores[-1], consolidated=False)
    parts = [rsi.open_panel(store) for store in stores]
    large = xr.concat(parts, "entity", data_vars="minimal", join="exact")
    result = rsi.track(large, office.rules, **FIXED)
    assert result["signal"].chunks
    whole = office.track()
    for name in ("signal", "compliance", "c_mean"):
        xr.testing.assert_allclose(result[name].compute(), whole[name], rtol=1e-9)
