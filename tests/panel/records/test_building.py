"""From an office's files to its four rules."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import rsi_seq as rsi
from rsi_seq.panel.records.filling import as_of, still_filling
from tests import office_files as files
from tests.office_files import VAT, book, cells, heard, written

REGISTER = "A,Alpha,real,2020-01-01, B,Beta,real,2020-01-01,"
RETURNS = "A,2024-01,100,2024-02-10 A,2024-02,200,2024-03-20"
PAYMENTS = "R1,A,2024-01,2024-02-10,100"
JAN, FEB, MAR = "2024-01", "2024-02", "2024-03"


@pytest.fixture
def read(tmp_path):
    """The panel of some rows, and what was said of them. A list of texts is several files."""

    def paths(name, texts):
        texts = [texts] if isinstance(texts, str) else texts or []
        return [written(tmp_path / f"{name}{k}.csv", text) for k, text in enumerate(texts)] or None

    def panel(returns=RETURNS, payments=PAYMENTS, register=REGISTER, join=None, rules=None, **more):
        tables = {"payments": payments, "register": register, "join": join}
        tables = {name: paths(name, texts) for name, texts in tables.items()}
        return heard(rsi.read_panel, paths("returns", returns), rules or book(), **tables, **more)

    return panel


def test_the_shared_office_gives_its_truth(shared):
    folder = shared / "data" / "office"
    panel, said = heard(
        rsi.read_panel,
        folder / "declarations.csv",
        folder / "rules.toml",
        register=folder / "registre.csv",
        payments=folder / "paiements.csv",
        join=[folder / "douanes.csv"],
    )
    truth = pd.read_csv(folder / "truth.csv", dtype={"entity": str})
    truth = truth.set_index(["period", "entity", "rule"])["signal"].sort_index()
    ours = panel["signal"].sel(rule=["vat_filed", "vat_on_time", "vat_paid"]).to_series().dropna()
    assert ours.sort_index().index.tolist() == truth.index.tolist()
    np.testing.assert_allclose(ours.sort_index(), truth, rtol=1e-12)
    assert said == ""


@pytest.mark.parametrize("seed", range(9))
def test_random_offices_agree_with_a_count_by_hand(tmp_path, seed):
    office = files.random_office(seed)
    rules = files.random_rulebook(seed)
    day = date(2024, 8, 26) if seed % 2 else None
    register, returns, payments = (
        files.write_rows(tmp_path / f"{name}.csv", rows)
        for name, rows in zip(files.HEADERS, office, strict=True)
    )
    panel = rsi.read_panel(returns, rules, register=register, payments=payments, as_of=day)
    assert cells(panel) == files.by_hand(office, rules, day)
    assert panel["due_months"].sel(rule="wages_paid").item() == "3 6 9 12"


def test_a_firm_that_never_filed_is_due_and_keeps_its_attributes(read):
    panel, said = read(register="A,Alpha,real,2020-01-01, B,Beta,real,2024-02-29, C,Ceta,flat,,")
    assert cells(panel, "vat_filed") == {("A", JAN): 1, ("A", FEB): 1, ("B", FEB): 0}
    assert cells(panel, "vat_on_time") == {("A", JAN): 1, ("A", FEB): 0, ("B", FEB): 0}
    assert cells(panel, "vat_filed", "amount_due")["B", FEB] is None
    assert panel["name"].values.tolist() == ["Alpha", "Beta", "Ceta"]
    assert panel["regime"].sel(entity="B").item() == "real"
    assert said == ""


def test_a_return_with_no_payment_is_paid_0(read):
    assert cells(read()[0], "vat_paid") == {("A", JAN): 1, ("A", FEB): 0}


def test_rows_outside_the_register_are_kept_counted_and_named(read):
    panel, said = read(
        RETURNS + " Z,2024-01,50,2024-02-01 B,2024-02,80,2024-03-01",
        PAYMENTS + " R2,Z,2024-01,2024-02-01,25",
        "A,Alpha,real,2020-01-01, B,Beta,real,2020-01-01,2024-01-31",
    )
    assert cells(panel, "vat_paid") == {
        ("A", JAN): 1,
        ("A", FEB): 0,
        ("B", FEB): 0,
        ("Z", JAN): 0.5,
    }
    assert set(cells(panel, "vat_filed")) == {("A", JAN), ("A", FEB), ("B", JAN)}
    assert said.count("the register lacks") == said.count("'Z, 2024-01'") == 2
    assert "outside the entity's registration" in said
    assert "'B, 2024-02'" in said
    assert panel.encoding["matches"][["matched", "unmatched"]].values.tolist() == [
        [2, 0],
        [2, 2],
        [1, 1],
    ]


def test_a_payment_with_no_return_is_counted_and_named(read):
    panel, said = read(payments=PAYMENTS + " R2,B,2024-01,2024-02-01,1500")
    assert ("B", JAN) not in cells(panel, "vat_paid")
    assert "no return, for 1,500 in all" in said
    assert "'B, 2024-01'" in said


@pytest.mark.parametrize(
    "payments",
    ["receipt,tin,paid_on,amount_paid R1,A,2024-02-10,100", PAYMENTS + " R2,A,,2024-02-10,5"],
)
def test_a_payment_with_no_period_is_refused(read, payments):
    with pytest.raises(rsi.RsiError, match=r"(?s)payments0.csv.*period"):
        read(payments=payments)


def test_an_amended_return_gives_the_amount_and_the_first_the_date(read):
    panel, _ = read("A,2024-01,400,2024-03-25 A,2024-01,100,2024-02-15")
    assert cells(panel, "vat_on_time")["A", JAN] == 1
    assert cells(panel, "vat_paid")["A", JAN] == 0.25
    panel, said = read("A,2024-01,400,2024-02-20 A,2024-01,200,2024-02-20")
    assert cells(panel, "vat_paid")["A", JAN] == 0.5
    assert "no filing date tells apart" in said


def test_reversals_overpayments_and_credits(read):
    panel, _ = read(
        RETURNS + " B,2024-01,-70,2024-02-01",
        "R1,A,2024-01,2024-02-10,100 R1,A,2024-01,2024-02-20,-60 R2,A,2024-02,2024-03-01,500",
    )
    assert cells(panel, "vat_paid") == {("A", JAN): 0.4, ("A", FEB): 1, ("B", JAN): None}
    assert cells(panel, "vat_paid", "numerator") == {("A", JAN): 40, ("A", FEB): 500, ("B", JAN): 0}
    assert cells(panel, "vat_paid", "denominator")["B", JAN] == 0
    assert panel["nil"].sel(entity="B", period=JAN).values.tolist() == [False, False, True, True]


def test_each_receipt_counts_once(read):
    first = "0071,A,2024-01,2024-02-10,30 0072,A,2024-01,2024-02-10,30 0072,A,2024-02,2024-02-10,20"
    second = "72,A,2024-01,2024-02-10,30 73,A,2024-01,2024-03-10,5"
    panel, said = read([RETURNS, RETURNS], [first, first, second])
    assert cells(panel, "vat_paid", "numerator") == {("A", JAN): 65, ("A", FEB): 20}
    assert said == ""


@pytest.mark.parametrize(
    ("payments", "paid", "note"),
    [
        (f"{PAYMENTS} {PAYMENTS}", [100, 0], "in its file twice"),
        ([PAYMENTS, "R1,A,2024-01,2024-02-10,10"], [10, 0], "its correction"),
        ([PAYMENTS, "R1,A,2024-02,2024-02-10,100"], [0, 100], "its correction"),
        (PAYMENTS + " R1,A,2024-01,2024-02-10,7", [107, 0], "added up"),
    ],
)
def test_a_receipt_that_comes_again_is_explained(read, payments, paid, note):
    panel, said = read(payments=payments)
    assert list(cells(panel, "vat_paid", "numerator").values()) == paid
    assert note in said


def test_without_receipts_equal_instalments_stay_and_overlaps_go(read):
    header, row = "tin,period,paid_on,amount_paid", " A,2024-01,2024-02-10,30"
    panel, said = read(payments=[header + 2 * row, header + row + " A,2024-01,2024-02-11,30"])
    assert cells(panel, "vat_paid", "numerator")["A", JAN] == 90
    assert "no receipt number" in said


def test_each_row_of_a_firm_holds_between_its_own_dates(read):
    register = "A,Alpha,real,2020-01-01, B,Beta,real,2020-01-01,2024-02-01 B,Beta,flat,2024-02-01,"
    panel, _ = read(register=register)
    assert set(cells(panel, "vat_filed")) == {("A", JAN), ("A", FEB), ("B", JAN)}
    assert panel["regime"].sel(entity="B").values.tolist() == ["real", "flat"]
    with pytest.raises(rsi.RsiError, match=r"line 3 and .*line 4: 'B'.*disagree on 'regime'"):
        read(register=REGISTER + " B,Beta,flat,2024-02-01,")
    with pytest.raises(rsi.RsiError, match="ceased before"):
        read(register="A,Alpha,real,2020-01-01,2019-01-01")
    assert cells(read(register=f"{REGISTER} {REGISTER}")[0]) == cells(read()[0])


def test_a_period_is_not_due_before_its_deadline(read):
    returns = RETURNS + " A,2024-03,5,2024-04-02"
    panel, said = read(returns)
    assert not panel["applies"].sel(period=MAR).any()
    assert "not yet due for '2024-03'" in said
    result = rsi.track(panel, estimate=False)
    assert result["period"].values.tolist() == [JAN, FEB]
    assert as_of(result) == date(2024, 4, 2)
    assert cells(read(returns, as_of="2024-04-15")[0], "vat_filed")["B", MAR] == 0
    panel, said = read(as_of="2024-03-16")
    assert cells(panel, "vat_filed")["A", FEB] == 0
    assert "after as_of" in said


def steady_office(read, **keys):
    """Every month, half of the firms file and pay on time, and the rest 50 days after the month."""
    ends = {f"2024-{month:02}": files.month_end(2024, month) for month in range(1, 9)}
    rows = [
        (f"F{firm}", label, day)
        for label, end in ends.items()
        for firm in range(4)
        if (day := end + pd.Timedelta(days=50 if firm % 2 else 5)) <= date(2024, 9, 19)
    ]
    panel, _ = read(
        " ".join(f"{tin},{label},100,{day}" for tin, label, day in rows),
        " ".join(f"R{n},{tin},{label},{day},100" for n, (tin, label, day) in enumerate(rows)),
        " ".join(f"F{firm},F,real,2020-01-01," for firm in range(4)),
        rules=book(**keys),
    )
    return rsi.track(panel, estimate=False)


def test_the_latest_months_show_no_false_decline(read):
    result = steady_office(read)
    assert result["signal"].sel(rule="vat_filed").mean("entity").values[-2:].tolist() == [1, 0.5]
    assert still_filling(result, "vat_filed") == still_filling(result, "vat_paid") == ["2024-08"]
    assert still_filling(result, "vat_on_time") == []
    result = steady_office(read, within=40)
    assert set(cells(result, "vat_filed").values()) == {1}
    assert still_filling(result, "vat_filed") == []


def test_lost_zeros_make_no_second_firm(read):
    panel, said = read(
        "00417,2024-01,100,2024-02-20",
        "R1,417,2024-01,2024-02-10,100",
        "00417,Alpha,real,2020-01-01,",
        join="tin,staff 417,12",
    )
    assert cells(panel, "vat_paid") == {("00417", JAN): 1}
    assert panel["staff"].values.tolist() == [12]
    assert said.count("'417' for '00417'") == 2


def test_stray_returns_do_not_make_everyone_a_non_filer(read):
    firms = [f"F{firm}" for firm in range(20)]
    returns = " ".join(f"{tin},{label},9,2024-06-01" for tin in firms for label in (JAN, FEB))
    returns += " F0,2023-10,9,2024-02-01 F0,2024-04,9,2024-05-01 F1,2014-01,9,2024-02-01"
    register = " ".join(f"{tin},F,real,2020-01-01," for tin in firms)
    panel, said = read(returns, None, register)
    assert {label for _, label in cells(panel, "vat_filed")} == {JAN, FEB}
    assert "almost no return for '2023-10', '2023-11', '2023-12', '2024-03', '2024-04'" in said
    assert "mistyped year: 1, such as 'F1, 2014-01'" in said
    panel, _ = read(returns, None, register, rules=book(starts="2023-11"), as_of="2024-06-01")
    assert len(cells(panel, "vat_filed")) == 6 * 20


def test_dates_that_would_mislead_as_of_are_pointed_out(read):
    register = " ".join(f"F{firm},F,real,2020-01-01," for firm in range(24))
    returns = " ".join(f"F{firm},2024-01,9,2024-02-{firm + 1:02}" for firm in range(12))
    _, said = read(returns, "R1,F0,2024-01,2024-03-01,9", register)
    assert "last return is dated 2024-02-12, before the deadline for '2024-01'" in said
    assert "over a year" not in said
    assert "stand at 2042-03-01" in read(returns, "R1,F0,2024-01,2042-03-01,9", register)[1]


def test_a_table_that_says_who_is_due_has_the_last_word(read):
    returns = "tin,period,rule,signal,applies A,2024-01,vat,,no A,2024-02,vat,0.5,yes"
    panel, _ = read(returns, None, rules={"rules": {"vat": {}}})
    assert cells(panel, "vat") == {("A", FEB): 0.5, ("B", JAN): None, ("B", FEB): None}


def test_labels_on_returns_hold_where_none_was_filed(read):
    returns = (
        "tin,period,tax_due,filed_on,desk A,2024-01,1,2024-02-01,North B,2024-02,1,2024-03-01,East "
        "A,2024-03,1,2024-04-20,South"
    )
    assert read(returns)[0]["desk"].values.T.tolist() == [["North", "North", "South"], ["East"] * 3]


def test_joins_by_entity_and_by_a_slower_period(read):
    rules = book() | {
        "rules": {"ratio": {"link": "log", "signal": "rolling_sum(tax_due, 3) / cif"}}
    }
    joins = ["tin,period,cif A,2024-Q1,600 B,2024-Q2,1 Z,2024-Q1,1", "tin,staff B,3"]
    panel, said = read(RETURNS + " B,2024-03,1,2024-04-20", join=joins, rules=rules)
    assert cells(panel, "ratio")["A", MAR] == 0.5  # though A filed nothing in March
    assert panel["cif"].count() == 1
    assert panel["staff"].sel(entity="B") == 3
    assert "'Z, 2024-Q1'" in said
    assert "'B, 2024-Q2'" in said
    with pytest.raises(rsi.RsiError, match=r"line 3: 'A, 2024-Q1' has a row already"):
        read(join="tin,period,cif A,2024-Q1,6 A,2024-Q1,6")


def test_a_register_row_may_be_for_one_tax_and_other_taxes_are_reported(read):
    rules = {"obligations": {"vat": {"title": "TVA", "deadline": 15}, "wages": {"deadline": 30}}}
    panel, said = read(
        "tin,rule,period,amount_due,filed_on A,tva,2024-01,100,2024-02-20 "
        "A,WAGES,2024-01,50,2024-02-20 A,stamp,2024-01,1,2024-03-20",
        "tin,rule,period,paid_on,amount_paid A,vat,2024-01,2024-02-01,50",
        "tin,rule,name A,TVA,Alpha A,wages,Alpha B,Wages,Beta",
        rules=rules,
    )
    assert cells(panel, "vat_on_time") == {("A", JAN): 0}
    assert cells(panel, "wages_on_time") == {("A", JAN): 1, ("B", JAN): 0}
    assert cells(panel, "vat_paid") == {("A", JAN): 0.5}
    assert cells(panel, "wages_paid") == {("A", JAN): 0}
    assert "'stamp'" in said


def test_obligations_may_take_different_columns_of_one_row(read):
    rules = {"obligations": {"vat": VAT, "levy": VAT | {"amount_due": "levy", "deadline": 5}}}
    returns = "tin,period,tax_due,levy,filed_on A,2024-01,100,8,2024-02-10"
    payments = "tin,rule,period,paid_on,amount_paid A,levy,2024-01,2024-02-20,2"
    panel, _ = read(returns, payments, rules=rules)
    assert [cells(panel, rule)["A", JAN] for rule in ("vat_paid", "levy_paid")] == [0, 0.25]
    assert [cells(panel, rule)["A", JAN] for rule in ("vat_on_time", "levy_on_time")] == [1, 0]
    with pytest.raises(rsi.RsiError, match="more than one obligation"):
        read(returns, rules=rules)


def test_regimes_may_share_a_table_that_names_no_tax(read):
    flat = VAT | {"applies": 'regime == "flat"'}
    register = "A,Alpha,real,2020-01-01, B,Beta,flat,2020-01-01,"
    panel, _ = read(
        RETURNS + " B,2024-01,10,2024-02-01",
        PAYMENTS + " R2,B,2024-01,2024-02-01,5",
        register,
        rules={"obligations": {"vat": VAT, "flat": flat}},
    )
    assert cells(panel, "vat_paid") == {("A", JAN): 1, ("A", FEB): 0}
    assert cells(panel, "flat_paid") == {("B", JAN): 0.5}
    returns = RETURNS + " B,2024-Q1,10,2024-04-20"
    with pytest.raises(rsi.RsiError, match="obligation for each frequency"):
        read(returns)
    rules = {"obligations": {"vat": VAT, "flat": flat | {"due_months": [3, 6, 9, 12]}}}
    panel, _ = read(returns, PAYMENTS + " R2,B,2024-Q1,2024-04-01,5", register, rules=rules)
    assert cells(panel, "flat_paid") == {("B", MAR): 0.5}


def test_due_months_and_dated_changes(read):
    changes = [{"from": "2024-04", "applies": "true", "amount_due": "2 * tax_due"}]
    panel, _ = read(
        "A,2024-03,100,2024-04-10 A,2024-06,100,2024-07-20",
        "R1,A,2024-Q2,2024-07-10,100",
        "A,Alpha,real,2020-01-01, B,Beta,flat,2020-01-01,2024-04-02",
        rules=book(due_months=[3, 6, 9, 12], changes=changes),
    )
    assert cells(panel, "vat_filed") == {("A", MAR): 1, ("A", "2024-06"): 1, ("B", "2024-06"): 0}
    assert cells(panel, "vat_paid") == {("A", MAR): 0, ("A", "2024-06"): 0.5}
    with pytest.raises(rsi.RsiError, match="due_months has 4"):
        read("A,2024-Q1,1,2024-04-20", rules=book(due_months=[4]))


def test_empty_amounts_and_dates_are_not_guessed(read):
    panel, said = read("A,2024-01,,2024-02-10 A,2024-02,200, B,2024-02,1,2024-03-20")
    assert cells(panel, "vat_filed")["A", FEB] == 1
    assert ("A", FEB) not in cells(panel, "vat_on_time")
    assert cells(panel, "vat_paid")["A", JAN] is None
    assert not panel["nil"].any()
    assert "no amount due: 'A, 2024-01'" in said
    assert "no date of filing: 'A, 2024-02'" in said


@pytest.mark.parametrize(
    ("tables", "kept", "reason"),
    [
        ({"payments": None}, "filed on_time", "no payments"),
        ({"returns": "tin,period,tax_due A,2024-01,100"}, "filed paid paid_on_time", "no date of"),
        ({"payments": "tin,period,amount_paid A,2024-01,1"}, "filed on_time paid", "have no date"),
        ({"rules": {"obligations": {"vat": {"deadline": 1}}}}, "filed on_time", "no amount_due"),
    ],
)
def test_rules_that_cannot_be_measured_are_left_out_with_a_note(read, tables, kept, reason):
    panel, said = read(**tables)
    assert panel["rule"].values.tolist() == [f"vat_{part}" for part in kept.split()]
    assert reason in said


def test_without_a_register_tracking_warns_of_those_it_cannot_see(read):
    rules = {"obligations": {"vat": {"amount_due": "tax_due", "deadline": 15}}}
    panel, said = read(RETURNS + " B,2024-01,5,2024-02-01", register=None, rules=rules)
    assert said == ""
    result, said = heard(rsi.track, panel, rules, estimate=False)
    assert "never filed cannot be seen" in said
    assert cells(result, "vat_filed")["B", FEB] == 0
    with pytest.raises(rsi.RsiError, match=r"(?s)unknown column 'regime'.*--register"):
        rsi.track(read(register=None)[0], book())


def test_payments_need_an_obligation(read):
    with pytest.raises(rsi.RsiError, match=r"\[obligations.vat\]"):
        read("tin,period,vat A,2024-01,0.5", rules={"rules": {"vat": {}}})


def test_a_register_beside_an_ordinary_panel(read, tmp_path):
    rules = {"rules": {"vat": {}, "large": {"applies": "staff > 5", "signal": "signal_b"}}}
    panel, said = read(
        "tin,period,vat,signal_b 417,2024-01,0.5,0.1 417,2024-02,0.6,0.2 9,2024-01,0.7,0.3",
        None,
        "00417,Alpha,real,2020-01-01, B,Beta,real,2020-01-01,2024-03-31",
        join="tin,staff 417,3 B,8 9,1",
        rules=rules,
    )
    silent = {("B", JAN): None, ("B", FEB): None}
    assert (
        cells(panel, "vat") == {("00417", JAN): 0.5, ("00417", FEB): 0.6, ("9", JAN): 0.7} | silent
    )
    assert cells(panel, "large") == silent
    assert "register lacks" in said
    result = rsi.track(panel, rules, estimate=False)
    rsi.save(result, tmp_path / "state.nc")
    result = rsi.load(tmp_path / "state.nc")
    later = written(
        tmp_path / "next.csv", "tin,period,vat,signal_b 417,2024-03,1,1 417,2024-04,1,1"
    )
    updated = rsi.update(result, rsi.read_panel(later, result))
    assert cells(updated, "large") == silent | {("B", MAR): None}
    assert cells(updated, "vat")["00417", "2024-04"] == 1
    assert ("B", "2024-04") not in cells(updated, "vat")
