"""Fiscal years, weeks, spans of months, marked years, and rules of several frequencies."""

import numpy as np
import pandas as pd
import pytest

from rsi_seq.errors import RsiError
from rsi_seq.io.read.check import check
from rsi_seq.io.read.reader import read_panel
from tests.io.read.tables import VAT, book, cells, csv, holds, quietly, refused, says, warned


def column(folder, labels, header="period"):
    rows = "".join(f" / {label};A;0.5" for label in labels.split("|"))
    return csv(folder, f"{header};entity;signal{rows}")


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ("2008/09|2009/10|2011/12", "2008 2009 2011"),
        ("2008-09|2009-10", "2008 2009"),
        ("2008/9|2009/10", "2008 2009"),
        ("2011/12|2012/13", "2011 2012"),
        ("1999/00|2000/2001|2001–02|200203|20032004", "1999 2000 2001 2002 2003"),
        ("FY21|FY 2022|FY23/24|FY2024-25|25/26|fy'26", "2021 2022 2023 2024 2025 2026"),
        ("Ejercicio 2021-2022|Tax year 2022 to 2023", "2021 2022"),
        ("Jul 2021 - Jun 2022|Year ending 30 June 2023", "2021 2022"),
        ("2010-10|2010-11|2010-12", "2010-10 2010-11 2010-12"),
        ("2010-11", "2010-11"),
        ("2020-W53|2021W1|Week 2, 2021|Semaine 3 2021", "2020-W53 2021-W01 2021-W02 2021-W03"),
        ("S1 2023|S2 2023|S3 2023", "2023-W01 2023-W02 2023-W03"),
        ("2023-S01|2023-S02", "2023-W01 2023-W02"),
        ("2020-12-28|2021-01-04|2021-01-18", "2020-W53 2021-W01 2021-W03"),
        ("2023-01-02/2023-01-08", "2023-W01"),
        (
            "Jan-Mar 2023|avril à juin 2023|2023 Jul–Sep|Oct-Dec 23",
            "2023-Q1 2023-Q2 2023-Q3 2023-Q4",
        ),
        ("enero a junio de 2023|1 July 2023 to 31 December 2023", "2023-H1 2023-H2"),
        ("01/01/2023 - 31/03/2023|2023-04 to 2023-06", "2023-Q1 2023-Q2"),
        ("ene-23|março de 2023|dic. 2023", "2023-01 2023-03 2023-12"),
        (
            "1.º trimestre 2023|II trimestre 2023|3T2023|4to trimestre de 2023",
            "2023-Q1 2023-Q2 2023-Q3 2023-Q4",
        ),
        ("2021 [YR2021]|YR2022", "2021 2022"),
    ],
)
def test_labels_that_need_no_word(tmp_path, labels, expected):
    holds(quietly(column(tmp_path, labels)), period=expected.split())


@pytest.mark.parametrize(
    "mark", ["r", " (p)", " est.", "*", "¹", " (1)", " [note 3]", " provisoire", " 1/", "(r)*", "ᵖ"]
)
def test_a_mark_on_a_year_does_not_drop_its_column(tmp_path, mark):
    panel = warned("without its mark", csv(tmp_path, f"firm;2021;2022{mark} / A;0.5;0.25"))
    holds(panel, period=["2021", "2022"], signal=[0.5, 0.25])


def test_a_column_that_only_mentions_a_year_is_pointed_out(tmp_path):
    path = csv(tmp_path, "firm,2021,2022,2022 (target),2023 revenue / A,0.5,0.25,1,70")
    holds(warned("'2022 .target.', '2023 revenue'.* not as periods", path), signal=[0.5, 0.25])


def test_one_label_that_is_a_year_or_a_month(tmp_path):
    holds(warned("may be a split year", column(tmp_path, "2011/12")), period=["2011-12"])
    holds(quietly(column(tmp_path, "2011/12"), frequency="annual"), period=["2011"])
    holds(quietly(column(tmp_path, "2011-12", "Financial year")), period=["2011"])


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (
            "Year,Month,id,signal / 2022,Dec,A,0 / 2022,Jan,A,0 / 2022,Feb,A,1",
            "2022-12 2023-01 2023-02",
        ),
        ("Financial year,Month,id,signal / 2022,3,A,1 / 2022,4,A,0", "2022-04 2023-03"),
        ("Gestion,Mois,id,signal / 2022/23,mars,A,1 / 2022/23,avril,A,0", "2022-04 2023-03"),
        ("Year,Quarter,id,signal / 2022/23,1,A,0 / 2022/23,4,A,1", "2022-Q2 2023-Q1"),
        ("period,id,signal / Q1 2022-23,A,0 / FY22 Q4,A,1", "2022-Q2 2023-Q1"),
        ("period,id,signal / Jan-Mar 2022/23,A,1 / Apr-Jun 2022/23,A,0", "2022-Q2 2023-Q1"),
        ("FY,Period,id,signal / 2022,P01,A,0 / 2022,P10,A,1", "2022-04 2023-01"),
        ("id,year,Nov,Dec,Jan / A,2022,0,0,1", "2022-11 2022-12 2023-01"),
        (",2022/23,, / id,Nov,Dec,Jan / A,0,0,1", "2022-11 2022-12 2023-01"),
        ("date,id,signal / 2022-03-31,A,0 / 2023-03-31,A,1", "2021 2022"),
    ],
)
def test_a_year_that_starts_in_april(tmp_path, rows, expected):
    path = csv(tmp_path, rows)
    panel = quietly(path, year_starts="April")
    holds(panel, period=expected.split())
    assert panel["signal"].values.ravel()[-1] == 1
    if "P01" not in rows:  # without the option, these are periods 1 and 10
        says(complaints(path), "year_starts", "--year-starts")


def complaints(path):
    """The error, or else what `check` finds."""
    try:
        checked = check(path)
    except RsiError as error:
        return str(error)
    return " ".join(checked.warnings + checked.problems)


def test_spans_off_the_calendar(tmp_path):
    path = column(tmp_path, "Apr-Sep 2022|Oct 2022-Mar 2023")
    holds(warned("in which it starts", path), period=["2022-H1", "2022-H2"])
    says(refused(column(tmp_path, "Jan-Mar 2023|Feb-Apr 2023")), "overlaps")
    says(refused(column(tmp_path, "Jan-Feb 2023")), "not a period")
    says(refused(column(tmp_path, "2021-W53")), "not a period")


@pytest.mark.parametrize(
    ("header", "parts", "expected"),
    [
        ("Kwartał", ("Q4", "Q1"), ["2022-Q4", "2023-Q1"]),
        ("Trimestre", ("04", "01"), ["2022-Q4", "2023-Q1"]),
        ("Mes", ("4", "1"), ["2022-04", "2023-01"]),
        ("Week", ("52", "1"), ["2022-W52", "2023-W01"]),
    ],
)
@pytest.mark.parametrize("year", ["Año", "Rok"])
def test_the_year_is_found_whatever_its_column_is_called(tmp_path, year, header, parts, expected):
    rows = (
        f"{year},{header},founded,id,signal / 2022,{parts[0]},1999,A,0 / 2023,{parts[1]},1999,A,1"
    )
    path = csv(tmp_path, f"{rows} / 2023,{parts[1]},2005,B,1")
    holds(read_panel(path, columns={"period": header}), period=expected)


def test_a_part_of_a_year_is_never_read_alone(tmp_path):
    path = csv(tmp_path, "quarter,id,signal / Q1,A,0 / Q2,A,1")
    says(refused(path), "'Q1' has no year", "--assume period=YEAR")
    holds(quietly(path, assume={"period": "2023"}), period=["2023-Q1", "2023-Q2"])
    holds(warned("no year", csv(tmp_path, "quarter,id,signal / 1,A,0")), period=["1"])
    path = csv(tmp_path, "year,Kwartał,id,signal / 2023,Q1,A,0 / 2023,Q2,A,1")
    holds(quietly(path), period=["2023-Q1", "2023-Q2"])


MIXED = "2023-11 A vat 0.5; 2023-12 A vat 0.6; 2023-12 A cit 0.9"


@pytest.mark.parametrize(
    "rows",
    [
        "period,id,rule,signal / 2023-11,A,vat,.5 / 2023-12,A,vat,.6 / 2023,A,cit,.9",
        "period,id,rule,signal / 2023-11-30,A,vat,.5 / 2023-12-31,A,vat,.6 / 2023,A,cit,.9",
        "year,month,id,rule,signal / 2023,11,A,vat,.5 / 2023,12,A,vat,.6 / 2023,,A,cit,.9",
        "period,id,vat,cit / 2023-11,A,.5, / 2023-12,A,.6, / 2023,A,,.9",
        "id,rule,Nov 2023,Dec 2023,2023 / A,vat,.5,.6,.55 / A,cit,,,.9",
    ],
)
def test_an_annual_rule_falls_in_the_last_month(tmp_path, rows):
    panel = read_panel(csv(tmp_path, rows))
    assert cells(panel) == MIXED
    holds(panel, due_months=["", "12"])


def test_a_slower_rule_in_fiscal_years_and_in_weeks(tmp_path):
    path = csv(tmp_path, "period,id,rule,signal / 2023-02,A,vat,.5 / 2022/23,A,cit,.9")
    says(refused(path), "'2022/23'", "--year-starts")
    holds(quietly(path, year_starts=4), period=["2023-02", "2023-03"], due_months=["", "3"])
    path = csv(tmp_path, "period,id,rule,signal / 2020-W50,A,vat,.5 / 2020-Q4,A,cit,.9")
    holds(quietly(path), period=["2020-W50", "2020-W53"], due_months=["", "3 6 9 12"])


def test_a_file_with_only_the_slower_rule_needs_the_rulebook_to_say_so(tmp_path):
    path = csv(tmp_path, "period,id,rule,signal / 2023,A,cit,.9")
    says(refused(path, frequency=12), "annual", "monthly")
    holds(quietly(path, book(cit={"due_months": [12]}), frequency=12), period=["2023-12"])
    says(refused(path, book(cit={"due_months": [3]}), frequency=12), "--year-starts 4")


def test_a_years_total_among_its_quarters(tmp_path):
    path = csv(tmp_path, "period,id,signal / 2023-Q3,A,.5 / 2023-Q4,A,.7 / 2023,A,.6")
    says(refused(path), "line 4", "--skip-rows 2023")
    holds(quietly(path, skip_rows=2023), signal=[0.5, 0.7])
    path = csv(tmp_path, "id,2023-Q3,2023-Q4,2023 / A,.5,.7,.6")
    holds(warned("'2023' are left out as totals", path, VAT), signal=[0.5, 0.7])


def test_pandas_fiscal_quarters_keep_their_anchor():
    periods = pd.period_range("2023Q1", periods=2, freq="Q-MAR")
    frame = pd.DataFrame({"period": periods, "entity": "A", "signal": np.array([0.5, 1])})
    holds(quietly(frame), period=["2022-Q2", "2022-Q3"])


def test_weeks_by_their_last_day_or_by_number(tmp_path):
    path = column(tmp_path, "03/01/2021|10/01/2021", "Week ending")
    holds(warned("--dayfirst", path), period=["2020-W53", "2021-W01"])
    path = column(tmp_path, "2020-52|2021-01")
    says(refused(path), "--frequency weekly")
    holds(quietly(path, frequency="weekly"), period=["2020-W52", "2021-W01"])


def test_raw_returns_of_two_frequencies(tmp_path):
    path = csv(tmp_path, "period,id,a,b / 2023-11,A,.5, / 2023-12,A,.6, / 2023,A,,.9")
    says(refused(path, book(vat={"signal": "a"}, cit={"signal": "b"})), "due_months")
    rules = book(vat={"signal": "a"}, cit={"signal": "b", "due_months": [12]})
    assert cells(quietly(path, rules)) == MIXED
