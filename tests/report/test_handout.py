"""The workbook that inspectors are handed, and its way back as outcomes."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import rsi_seq as rsi
from rsi_seq.analysis.audit.outcomes import outcomes_of
from rsi_seq.cli.app import main

HEADERS = {
    "en": "rank;name;entity;office;at stake (FCFA);reason;outcome;amount found;remarks",
    "fr": "rang;nom;identifiant;centre;montant en jeu (FCFA);motif;résultat;montant constaté;"
    "observations",
}
OUTCOME = 7  # the column's number, which the amount's follows


@pytest.fixture(scope="module")
def result():
    panel = rsi.simulate(entities=120)[0]
    panel["name"] = "entity", np.array([f"=1+{j}" for j in range(120)], object)
    panel["entity"] = [f"{j:05}" for j in range(120)]
    return rsi.track(panel, rsi.scenario_rulebook(), estimate=False)


def handed_out(result, path, language="en"):
    cases = rsi.audit(result, 8, period="2024", random_share=0.5, language=language)
    rsi.write_list(result, cases, path, language=language)
    return cases, openpyxl.load_workbook(path)


def filled(book, path, *columns):
    for number, values in enumerate(columns, OUTCOME):
        for row, value in enumerate(values, 2):
            book.worksheets[0].cell(row, number, value)
    book.save(path)


def read_back(path, result, cases):
    """The outcomes in the list's order, once their period and weights are seen to be its own."""
    found = outcomes_of(path, result)
    table = pd.DataFrame(found._asdict(), result["entity"].values[found.entity])
    table = table.loc[cases["entity"]]
    assert set(result["period"].values[table["period"]]) == {"2024"}
    np.testing.assert_allclose(table["weight"], 1 / cases["inclusion_probability"])
    return table["value"].tolist()


@pytest.mark.parametrize("language", HEADERS)
def test_the_first_sheet_is_for_inspectors_and_the_second_has_every_column(
    result, tmp_path, language
):
    cases, book = handed_out(result, tmp_path / "list.xlsx", language)
    sheet = book.worksheets[0]
    headers, first, *_ = sheet.iter_rows(max_col=9)
    assert [cell.value for cell in headers] == HEADERS[language].split(";")
    case = cases.iloc[0]
    office = result["office"].sel(entity=case["entity"]).values.ravel()[0]
    wanted = [1, case["name"], case["entity"], office, pytest.approx(case["at_stake"])]
    assert [cell.value for cell in first] == [*wanted, case["reason"], None, None, None]
    assert [cell.data_type for cell in first[1:3]] == ["s", "s"]
    assert sheet.print_area.endswith("$A$1:$I$9")
    assert sheet.page_setup.orientation == "landscape"
    detail = pd.read_excel(tmp_path / "list.xlsx", 1, dtype=str, engine="calamine")
    assert detail.columns.tolist() == cases.columns.tolist()
    assert detail["entity"].tolist() == cases["entity"].tolist()


@pytest.mark.parametrize(("language", "words"), [("en", ["yes", "no"]), ("fr", ["oui", "non"])])
def test_a_sheet_that_was_filled_in_reads_back_with_no_warning(
    result, tmp_path, language, words, recwarn
):
    cases, book = handed_out(result, path := tmp_path / "list.xlsx", language)
    filled(book, path, words * 4)
    recwarn.clear()
    assert read_back(path, result, cases) == [1, 0] * 4
    assert [str(one.message) for one in recwarn] == []


def test_amounts_are_read_where_every_finding_has_one(result, tmp_path):
    cases, book = handed_out(result, path := tmp_path / "list.xlsx", "fr")
    filled(book, path, ["oui", "non", None, None] * 2, [500, None, 70, 0] * 2)
    assert read_back(path, result, cases) == [500, 0, 70, 0] * 2
    book.worksheets[0].cell(2, OUTCOME + 1).value = None
    book.save(path)
    with pytest.warns(rsi.RsiWarning, match="1 finding has no amount"):
        assert read_back(path, result, cases) == [1, 0, 1, 0] * 2
    filled(book, path, ["non"], [500])
    with pytest.raises(rsi.RsiError, match=r"row 2.*the outcome is no, but 500 was found"):
        outcomes_of(path, result)


@pytest.mark.parametrize("language", HEADERS)
@pytest.mark.parametrize("sheet", [0, 1])
def test_a_program_may_add_a_column_of_outcomes_to_either_sheet(result, tmp_path, sheet, language):
    cases, book = handed_out(result, path := tmp_path / "list.xlsx", language)
    table = pd.read_excel(path, sheet, dtype=object, engine="calamine")
    rsi.write_table(table.assign(outcome=[1, 0] * 4), tmp_path / "done.csv")
    assert read_back(tmp_path / "done.csv", result, cases) == [1, 0] * 4
    column = book.worksheets[sheet].max_column + 1
    for row, value in enumerate(["outcome", *[0, 1] * 4], 1):
        book.worksheets[sheet].cell(row, column, value)
    book.save(path)
    assert read_back(path, result, cases) == [0, 1] * 4


def test_a_sheet_that_nobody_filled_in_has_no_outcome(result, tmp_path):
    handed_out(result, tmp_path / "list.xlsx")
    with pytest.raises(rsi.RsiError, match="8 cases have no outcome yet"):
        rsi.audit(result, 3, outcomes=tmp_path / "list.xlsx")


def test_the_command_hands_out_a_workbook_and_keeps_its_csv(result, tmp_path, capsys):
    rsi.save(result, state := tmp_path / "state.nc")
    for name in ("list.xlsx", "list.csv"):
        with pytest.raises(SystemExit, match="0"):
            main(["audit", str(state), "--only", "vat", "--out", str(tmp_path / name)])
    assert "with a record are left off" in capsys.readouterr().out
    sheets = pd.read_excel(tmp_path / "list.xlsx", None, engine="calamine")
    assert list(sheets) == ["List 2025", "Detail", "Notes"]
    assert pd.read_csv(tmp_path / "list.csv").columns.equals(sheets["Detail"].columns)


def test_an_empty_list_is_written_and_another_format_is_refused(result, tmp_path):
    rsi.write_list(result, rsi.audit(result, 0), tmp_path / "none.xlsx")
    assert pd.read_excel(tmp_path / "none.xlsx", engine="calamine").empty
    with pytest.raises(rsi.RsiError, match="use write_table"):
        rsi.write_list(result, rsi.audit(result, 1), tmp_path / "list.csv")
