"""What `threshold` takes from tables, rules, results and an office's records."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import rsi_seq as rsi
from rsi_seq.analysis.threshold.comparisons import formula_of
from rsi_seq.rules.expressions import evaluate
from rsi_seq.rules.grammar import parse
from rsi_seq.tracking.engine import blockwise
from tests.threshold_tables import ASKED, firms, holds, years

FIGURES = ["legal", "in_practice", "in_practice_upper", "bunching", "near", "not_acting"]
VAT = {"amount_due": "0.18 * turnover", "signal": "vat / amount_due"}


def same(found, expected, names=FIGURES):
    assert_allclose(found[names].to_dataarray(), expected[names].to_dataarray(), rtol=1e-6)


def book(applies, **keys):
    return {"rules": {"vat": VAT | {"applies": applies} | keys}}


@pytest.fixture(scope="module")
def returns():
    """Three years of the same firms, of which a third are farms."""
    first = firms(1200, bunching=0.5)
    later = [first.assign(turnover=(first["turnover"] * rise).round()) for rise in (1.01, 1.02)]
    table = years(first, *later).drop(columns="moved")
    return table.assign(sector=np.where(table.index % 3, "trade", "farm"))


@pytest.fixture(scope="module")
def result(returns):
    rules = book("turnover >= 100e6")
    return rsi.track(rsi.read_panel(returns, rules), rules, estimate=False)


def test_a_result_gives_what_its_returns_do(returns, result, tmp_path):
    expected = rsi.threshold(returns, **ASKED, amount="0.18 * turnover")
    rsi.save(result, tmp_path / "state.nc")
    wide = returns.pivot(index="entity", columns="period", values=["turnover", "vat"])
    wide = wide.set_axis([" ".join(header) for header in wide.columns], axis=1).reset_index()
    for found in (
        rsi.threshold(result, "vat"),
        rsi.threshold(rsi.load(tmp_path / "state.nc")),
        rsi.threshold(returns, "vat", rules=book("turnover >= 100e6")),
        rsi.threshold(returns, **ASKED, amount="0.18 * turnover", duplicates="last"),
        rsi.threshold(wide, **ASKED, amount="0.18 * turnover"),
    ):
        same(found, expected, [*FIGURES, "at_stake", "staying_below"])
        xr.testing.assert_equal(found[["lead", "periods"]], expected[["lead", "periods"]])


def test_the_leads_are_those_of_a_plain_calculation(returns, result):
    found = rsi.threshold(result)
    leads = found[["lead", "value", "periods", "amount"]].to_dataframe()
    turnover = returns.pivot(index="entity", columns="period", values="turnover")
    silent = returns.pivot(index="entity", columns="period", values="vat").isna()
    missing = (turnover >= 100e6) & silent
    owing = turnover["2023"][missing["2023"]].sort_values(ascending=False)
    listed = leads[leads["lead"] == "not acting"]
    assert listed.index.tolist() == owing.index.tolist()
    assert_allclose(listed["amount"], 0.18 * owing)
    assert listed["periods"].tolist() == missing.loc[owing.index].sum(axis=1).tolist()
    assert_allclose(found["at_stake"], 0.18 * turnover[missing].sum())
    staying = ((turnover >= 90e6) & (turnover < 100e6) & silent).all(axis=1)
    assert staying.any()
    assert set(leads.index[leads["lead"] == "stays below"]) == set(turnover.index[staying])
    assert_allclose(found["staying_below"], [np.nan, np.nan, staying.sum()])
    assert rsi.threshold(result, period="2021").sizes["entity"] == missing["2021"].sum()


def test_blocks_and_chunks_change_nothing(result, monkeypatch):
    pytest.importorskip("dask")
    expected = rsi.threshold(result)
    xr.testing.assert_allclose(rsi.threshold(result.chunk(entity=500)), expected)
    monkeypatch.setattr(blockwise, "_CELLS", 1)
    monkeypatch.setattr(blockwise, "_FEWEST", 170)
    xr.testing.assert_allclose(rsi.threshold(result), expected)


@pytest.mark.parametrize(
    ("applies", "rows"),
    [
        ("100_000_000 <= turnover", "turnover > 0"),
        ("not (turnover < 100e6) and turnover > 0", "turnover > 0"),
        ('sector != "farm" and turnover >= 2 * 50e6', "sector != 'farm'"),
        ('sector in ["farm"] or turnover >= 100e6', "sector != 'farm'"),
        ('where(sector == "farm", false, turnover >= 100e6)', "sector != 'farm'"),
        (
            'entity != "F00001" and period_start >= "2021-01-01" and turnover >= 100e6',
            "entity != 'F00001'",
        ),
    ],
)
def test_only_those_for_whom_the_threshold_decides_are_counted(returns, applies, rows):
    year = returns.query("period == '2021'")
    same(rsi.threshold(year, rules=book(applies)), rsi.threshold(year.query(rows), **ASKED))


@pytest.mark.parametrize(
    "applies", ["turnover >= limit", 'where(sector == "farm", 50e6, 100e6) <= turnover']
)
def test_each_entity_may_have_its_own_threshold(returns, applies):
    year = returns.query("period == '2021'")
    scale = np.where(year["sector"] == "farm", 0.5, 1)
    own = year.assign(turnover=year["turnover"] * scale, limit=100e6 * scale)
    found = rsi.threshold(own, rules=book(applies))
    same(found, rsi.threshold(year, **ASKED))
    assert "different thresholds" in found.attrs["notes"]


def test_the_variable_may_look_back_and_the_law_may_change(returns):
    change = {"from": "2023", "applies": "previous(turnover) > 120e6"}
    rules = book("previous(turnover) >= 100e6", starts="2022", changes=[change])
    found = rsi.threshold(returns, rules=rules)
    assert_allclose(found["legal"], [np.nan, 100e6, 120e6])
    assert (found.attrs["variable"], found.attrs["liable"]) == ("previous(turnover)", ">")
    first = rsi.threshold(returns.query("period == '2021'"), **ASKED)
    same(found.sel(period=["2022"]), first)


def test_a_signal_that_is_undefined_below_the_threshold_makes_no_false_step(returns):
    returns = returns.query("period == '2021'")
    rules = book("turnover >= 100e6", amount_due="where(turnover >= 100e6, 0.18 * turnover, 0)")
    assert (rsi.threshold(returns, rules=rules)["verdict"] == "below the law").all()


def test_a_tables_own_signals_count_where_the_rule_set_them_aside(returns):
    returns = returns.query("period == '2021'")
    table = returns.assign(rule="vat", signal=returns["vat"] / returns["turnover"]).drop(
        columns="vat"
    )
    rules = {"rules": {"vat": {"applies": "applies and turnover >= 100e6"}}}
    result = rsi.track(rsi.read_panel(table, rules), rules, estimate=False)
    same(rsi.threshold(result), rsi.threshold(returns, **ASKED))


def test_a_rule_with_no_threshold_or_several_asks_for_variable_and_at(returns):
    returns = returns.query("period == '2021'")
    for applies in (
        'sector == "trade"',
        "turnover > 0",
        "turnover > vat",
        "20e6 <= turnover < 100e6",
    ):
        with pytest.raises(rsi.RsiError, match="variable and at"):
            rsi.threshold(returns, "vat", rules=book(applies))
    found = rsi.threshold(returns, "vat", rules=book("100e6 <= turnover < 900e6"), at=100e6)
    same(found, rsi.threshold(returns.query("turnover < 900e6"), **ASKED))
    found = rsi.threshold(returns, "vat", rules=book("true"), variable="turnover", at=100e6)
    same(found, rsi.threshold(returns, **ASKED))


@pytest.mark.parametrize("taxes", [["vat"], ["vat", "wages"]])
def test_under_an_obligation_to_act_as_liable_is_to_file(taxes):
    table = firms(1200)
    register = table[["entity", "turnover"]].assign(name="Ets " + table["entity"])
    filed = table.dropna()[["entity", "vat"]].assign(tax="vat")
    if "wages" in taxes:  # which everybody files
        filed = pd.concat([filed, table[["entity"]].assign(vat=1.0, tax="wages")])
    obligations = {name: {"amount_due": "vat"} for name in taxes}
    obligations["vat"]["applies"] = "turnover >= 100e6"
    rules = {"obligations": obligations}
    panel = rsi.read_panel(years(filed, filed), rules, register=register)
    found = rsi.threshold(rsi.track(panel, rules, estimate=False), "vat")
    same(found, rsi.threshold(years(table, table), **ASKED))
    assert (found["at_stake"] > 0).all()
    assert (found["name"] == "Ets " + found["entity"]).all()


def test_a_french_file_needs_no_options(tmp_path):
    table = firms()
    written = pd.DataFrame(
        {
            "NIF": table["entity"],
            "Exercice": 2024,
            "Chiffre d'affaires": table["turnover"].map("{:_.0f},00".format).str.replace("_", " "),
            "Déclare": np.where(table["vat"] > 0, "Oui", "Non"),
        }
    )
    path = tmp_path / "dossiers.csv"
    text = f"Direction des impôts\n\n{written.to_csv(sep=';', index=False)}Total;;9 000 000,00;\n"
    path.write_text(text, encoding="cp1252")
    found = rsi.threshold(path, variable="chiffre d'affaires", at=100e6, acts="declare")
    same(found, rsi.threshold(table, **ASKED))
    assert found["period"].item() == "2024"


def test_periods_with_no_values_are_passed_over(returns):
    table = returns.assign(turnover=returns["turnover"].where(returns["period"] == "2022"))
    found = rsi.threshold(table, **ASKED)
    assert found.attrs["leads_period"] == "2022"
    assert holds(found.sel(period="2022"), "in_practice", 91e6)


def test_a_row_with_no_value_is_noted_and_an_absent_one_is_not(returns):
    assert "left out" not in rsi.threshold(returns[1:], **ASKED).attrs["notes"]
    blank = returns.assign(turnover=returns["turnover"][1:])
    assert "2021: Rows with no value" in rsi.threshold(blank, **ASKED).attrs["notes"]


def test_a_table_of_several_rules(returns):
    year = returns.query("period == '2021'")
    expected = rsi.threshold(year, **ASKED)
    both = pd.concat([year.assign(rule="cit", vat=1.0), year.assign(rule="vat")])
    same(rsi.threshold(both, "vat", **ASKED), expected)
    same(rsi.threshold(both, variable="turnover", at=100e6), expected, ["near", "bunching"])
    with pytest.warns(rsi.RsiWarning, match="those of 'cit' are used"):
        rsi.threshold(both, **ASKED)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"variable": "turnovr"}, "Did you mean 'turnover'"),
        ({"variable": "sector"}, "this is text"),
        ({"acts": "vat"}, "as in 'vat > 0'"),
        ({"acts": "vat = 1"}, "Write =="),
        ({"acts": True}, "in quotes"),
        ({"at": 0}, "above 0"),
        ({"at": None}, "variable and at"),
        ({"at": {"2022": 100e6}}, "no threshold for '2021'"),
        ({"liable": "=>"}, "Choose from"),
        ({"period": "2020"}, "no period '2020'"),
        ({"ignore": "period"}, "several rows in one period"),
        ({"rule": "vat"}, "no rulebook"),
    ],
)
def test_slips_are_refused_with_the_fix(returns, change, words):
    with pytest.raises(rsi.RsiError, match=words):
        rsi.threshold(returns, **ASKED | change)


def test_a_released_state_opens():
    state = rsi.load(Path(__file__).parents[2] / "states" / "f1fd7ca-tracked.nc")
    assert rsi.threshold(state, "vat")["legal"].notnull().all()


@pytest.mark.parametrize(
    "formula",
    [
        "-a ** 2 - (b - 1) / -`c d` * 2 ** -1",
        "1 < a <= b + 1 or not a not in [1, 2] and `c d` > 0",
        "where(a > 1, max(a, b, 2), coalesce(previous(a), 0))",
    ],
)
def test_a_formula_that_is_written_again_means_the_same(formula):
    columns = dict(
        zip(["a", "b", "c d"], np.random.default_rng(0).integers(4, size=(3, 50)), strict=True)
    )
    values = [
        evaluate(text, columns, columns, 50).data for text in (formula, formula_of(parse(formula)))
    ]
    assert_allclose(*values)
