"""Headers of several rows, totals, headings, repeated labels, other indicators and logs."""

import pandas as pd
import pytest
from numpy import nan

from rsi_seq.io.read.check import check
from rsi_seq.io.read.reader import read_panel
from tests.io.read.tables import VAT, book, cells, csv, holds, quietly, refused, says, warned

BOTH = book(vat={}, paye={})
YEARS = "2022 A vat 0.5; 2023 A vat 0.25"
RULES = "2023 A vat 0.5; 2023 A paye 0.25"


@pytest.mark.parametrize(
    "rows",
    [
        ",2022,,2023, / Firm,Declared,Due,Declared,Due / A,1,2,1,4",
        "Title / Firm,2022,2022,2023,2023 / ,Paid,Owed,Paid,Owed / A,1,2,1,4",
        "Year,,2022,,2023,, / NIF,Zona,Declarado,Debido,Declarado,Debido,Sector / A,x,1,2,1,4,y",
        "Firm,Declared,,Due, / ,2022,2023,2022,2023 / A,1,1,2,4",
        ",2022,,2023, / ,Declared,Due,Declared,Due / Firm,,,, / A,1,2,1,4",
        "Firm,2022/23,,2023/24, / ,N,%,N,% / A,7,50,9,25",
        "Firm,2022,,2023, / ,Value,Rate,Value,Rate / A,700,.5,900,.25",
        "Firm,2022,,2023, / ,Returns,On time,Returns,On time / A,700,.5,900,.25",
        "Firm,On time, / ,2022,2023 / A,.5,.25",
        "Firm,Rate 2022,Rate 2023 / A,.5,.25",
        "Firm,2022_paid,2022_due,2023_paid,2023_due / A,1,2,1,4",
        "Firm,2022,,2023,,Total, / ,Paid,Due,Paid,Due,Paid,Due / A,1,2,1,4,2,6",
        "Firm,2022,2023,Average / A,.5,.25,.375",
        "Firm,Year,Paid,Due,Staff / ,,FCFA,(FCFA),days / A,2022,1,2,5 / A,2023,1,4,5",
        ",2022,,2023, / Details,Values,,, / Firm,Paid,Due,Paid,Due / A,1,2,1,4",
        "Firm,2022,2023 / ,-,- / A,.5,.25",
        "Firm,2022,2023 / ,%,% / A,50,25",
        "Firm,Rate / 2022, / A,.5 / 2023, / A,.25",
    ],
)
def test_years_in_the_headers(tmp_path, rows):
    assert cells(read_panel(csv(tmp_path, rows), VAT)) == YEARS


@pytest.mark.parametrize("rules", [BOTH, None])
@pytest.mark.parametrize(
    "rows",
    [
        "Year,Firm,vat,,paye, / ,,No.,%,No.,% / 2023,A,9,50,7,25",
        ",,vat,,paye, / Year,Firm,Taux,Nombre,Taux,Nombre / 2023,A,.5,1,.25,1",
        "Year,Firm,Number,,Per cent, / ,,vat,paye,vat,paye / 2023,A,9,7,50,25",
        "Year,Firm,vat,,paye,,Total, / ,,Paid,Due,Paid,Due,Paid,Due / 2023,A,1,2,1,4,2,6",
        ",2023,,, / ,vat,,paye, / Firm,#,%,#,% / A,9,50,7,25",
        "Year,Firm,vat,,paye, / ,,Returns,On time,Returns,On time / 2023,A,9,.5,7,.25",
        ",2023, / Firm,vat,paye / A,.5,.25",
        "Year,Firm,vat,paye,Total général / 2023,A,.5,.25,.4",
        "Year,Firm,All taxes,vat,paye,Total direct / 2023,A,.4,.5,.25,.4",
    ],
)
def test_rules_in_the_headers(tmp_path, rows, rules):
    assert cells(read_panel(csv(tmp_path, rows), rules)) == RULES


def test_quarters_under_years_and_a_frame_with_two_levels(tmp_path):
    path = csv(tmp_path, "Firm,2022,,,2023, / ,Q3,Q4,Total,Q1,Q2 / A,.1,.2,.15,.3,.4")
    holds(
        read_panel(path),
        period=["2022-Q3", "2022-Q4", "2023-Q1", "2023-Q2"],
        signal=[0.1, 0.2, 0.3, 0.4],
    )
    headers = pd.MultiIndex.from_product([[2022, 2023], ["declared", "due"]])
    frame = pd.DataFrame([[1, 2, 1, 4]], pd.Index(["A"], name="firm"), headers)
    assert cells(quietly(frame, VAT)) == YEARS


def test_the_words_under_a_band_can_be_named(tmp_path):
    path = csv(tmp_path, "Firm,2022,,2023, / ,On time,Filed,On time,Filed / A,1,2,1,4")
    panel = quietly(path, VAT, columns={"numerator": "On time", "denominator": "Filed"})
    assert cells(panel) == YEARS


def test_a_centred_band_is_refused(tmp_path):
    rows = ",,2022,,,2023, / Firm,Paid,Due,Staff,Paid,Due,Staff / A,1,2,5,1,4,6"
    says(refused(csv(tmp_path, rows)), "'Paid'", "first of its columns")


AMOUNTS = "Firm,Paid,Due / A,1,2 / B,3,4 / {} / C,5,8 / Total Energies,1,9 / {}"
RATES = (
    "Region,Firm,Rate / North,A,.5 / North,B,.5 / {} / South,C,.5 / South,Total Energies,.5 / {}"
)


@pytest.mark.parametrize(
    "rows",
    [
        AMOUNTS.format("Total Nord,4,6", "Total Sud,6,17"),
        AMOUNTS.format("Subtotal,4,6", "Subtotal,6,17 / TOTAL,10,23"),
        AMOUNTS.format(",4,6", ",10,23"),
        AMOUNTS.format(",,", "Togo,10,23"),
        AMOUNTS.format("Sous-total Kara,4,7", "Ensemble,11,25"),
        "Firm,Paid,Due / England,10,23 / A,1,2 / B,3,4 / C,5,8 / Total Energies,1,9",
        RATES.format("North,Total North,.5", "South,Total South,.5"),
        "Zone,Firm,Paid,Due / N,A,1,2 / N,B,3,4 / N,N,4,6 / S,C,5,8 / S,Total Energies,1,9",
        "id,Name,Rate / A,a,.5 / B,b,.5 / C,c,.5 / Total Energies,Total Energies,.5 / -,Total,.5",
        RATES.format("North Total,,.5", "Grand Total,,.5"),
        RATES.format("North,Total,.5", "South,Total,.5"),
        RATES.format(",,", ",, / ,,  / ,All firms,.5"),
        RATES.format("Southern district,,", ",, / Togo,,.5"),
    ],
)
def test_totals_are_left_out_and_a_firm_named_total_stays(tmp_path, rows):
    panel = warned("skipped", csv(tmp_path, rows), assume={"period": "2023"})
    holds(panel, entity=["A", "B", "C", "Total Energies"])


def test_a_doubtful_total_is_settled_by_its_hint(tmp_path):
    path = csv(
        tmp_path, "year,firm,rate / 2023,A,.5 / 2023,Total Kara,.5 / 2023,Z,.5 / 2023,Total,.5"
    )
    holds(warned("--skip-rows 'Total Kara'", path), entity=["A", "Total Kara", "Z"])
    holds(quietly(path, skip_rows="total k*", keep_rows="Total"), entity=["A", "Z", "Total"])
    path = csv(tmp_path, "year,firm,paid,due / 2023,A,50,70 / 2023,Total,2,3")
    holds(warned("read as an entity", path), entity=["A", "Total"])


@pytest.mark.parametrize(
    "rows",
    [
        "Firm,Tax,2023 / A,vat,.5 / ,paye,.25 / A Total,,.4 / B,vat,1 / ,paye, / Grand Total,,.4",
        "Year,Zone,Firm,Tax,Rate / 2023,x,A,vat,.5 / ,,,paye,.25 / ,,B,vat,1 / ,,,paye, / ,x "
        "Total,,,.4",
        "Firm,Name,Year,Tax,Rate / A,Alder,2023,vat,.5 / ,,,paye,.25 / B,Birch,2023,vat,1 / "
        ",,,paye,",
        "Firm,Tax,2023 / A,, / ,vat,.5 / ,paye,.25 / ,Total,.4 / B,, / ,vat,1 / ,paye,",
    ],
)
def test_labels_written_once(tmp_path, rows):
    says(refused(csv(tmp_path, rows)), "fill_down=True", "--fill-down")
    panel = read_panel(csv(tmp_path, rows), fill_down=True)
    assert cells(panel) == f"{RULES}; 2023 B vat 1; 2023 B paye nan"


def test_years_written_once_beside_their_quarters(tmp_path):
    path = csv(tmp_path, "Year,Quarter,Firm,Rate / 2022,Q4,A,.1 / ,,B,.2 / 2023,Q1,A,.3 / ,Q2,A,.4")
    holds(quietly(path, fill_down=True), signal=[0.1, 0.2, 0.3, nan, 0.4, nan])
    says(refused(path), "--fill-down")


@pytest.mark.parametrize(
    ("north", "south"),
    [("Région Nord", "Région Sud"), ("LARGE", "SMALL"), ("North", "Sud"), ("Big:", "Small:")],
)
def test_headings_are_not_silent_entities(tmp_path, north, south):
    path = csv(
        tmp_path, f"Firm,2022,2023 / {north},, / Alder,.5,1 / {south},, / Birch,, / Cedar,1,1"
    )
    with pytest.warns(match="'Birch'.* silent entities"):
        holds(warned("skipped as headings", path), entity=["Alder", "Birch", "Cedar"])
    holds(
        quietly(path, skip_rows="Birch", keep_rows=[north, south]),
        entity=[north, "Alder", south, "Cedar"],
    )


def test_a_heading_may_be_filled_with_dashes(tmp_path):
    path = csv(tmp_path, "Firm,2022,2023 / Région Nord,-,– / Alder,.5,- / Cedar,1,1")
    holds(warned("skipped as headings", path), entity=["Alder", "Cedar"])


def test_headings_that_name_rules(tmp_path):
    path = csv(tmp_path, "Firm,2023 / VAT, / A,.5 / PAYE, / A,.25")
    assert cells(quietly(path, BOTH)) == RULES


def test_other_indicators(tmp_path):
    rules = book(vat={"title": {"en": "On time", "fr": "À temps"}})
    rows = "{},Firm,2022,2023 / a temps,A,.5,.25 / Audited,A,.1,.1{}"
    assert cells(warned("'Audited'", csv(tmp_path, rows.format("Indicateur", "")), rules)) == YEARS
    for extra in (" / Method,A,by post,online", " / Staff,A,4100,4200"):
        assert cells(warned("left out", csv(tmp_path, rows.format("rule", extra)), rules)) == YEARS
    holds(quietly(csv(tmp_path, rows.format("rule", "")), rules), rule=["vat", "Audited"])


def test_a_named_column_is_not_ignored(tmp_path):
    path = csv(tmp_path, "year,firm,rate_vat,rate_old / 2023,A,.5,.1")
    holds(
        quietly(
            path, columns={"signal": "rate_vat", "entity": "firm", "period": "year"}, ignore="*"
        ),
        signal=[0.5],
    )
    holds(quietly(path, columns={"signal": "rate_{rule}"}, ignore="*old"), rule=["vat"])


def test_check_lists_all_that_is_left_out(tmp_path):
    rows = "Returns / Firm,memo,vat,Total,Year / A,x,.5,.5,2023 / Total,,.5,.5,2023 / Source: us"
    assert check(csv(tmp_path, rows), ignore="memo").left_out.iloc[:, 1:3].values.tolist() == [
        ["line 1", "Returns"],
        ["column", "memo"],
        ["line 4", "Total"],
        ["line 5", "Source: us"],
        ["column", "Total"],
    ]


LOG = "year,id,receipt,paid,due,rate / 2023,A,r1,1,4,.25 / 2023,A,r2,1,4,.25 / 2023,A,r3,4,,1"
LOG += " / 2023,B,r4,,2,"


def test_instalments_are_added_and_then_divided(tmp_path):
    says(refused(csv(tmp_path, LOG)), "--duplicates sum", "--duplicates last")
    panel = warned("'due' is the same on every row", csv(tmp_path, LOG), duplicates="sum")
    holds(panel, signal=[0.75, nan], numerator=[6, nan], denominator=[8, 2], receipt=["r3", "r4"])
    says(refused(csv(tmp_path, LOG), duplicates="sum", ignore="paid"), "Only amounts")
    path = csv(tmp_path, "year,id,paid,due / 2023,A,1,4 / 2023,A,1,4")
    holds(warned("counted once.*--duplicates sum", path), numerator=[1])
    holds(quietly(path, duplicates="sum"), numerator=[2])


def test_instalments_in_raw_returns_and_by_date(tmp_path):
    path = csv(tmp_path, "date,id,vat_paid,turnover / 2023-01-05,A,5,100 / 2023-01-20,A,5,100")
    rules = book(vat={"signal": "vat_paid / (0.2 * turnover)"})
    holds(
        warned("'turnover' are the same", path, rules, duplicates="sum", frequency=12), signal=[0.5]
    )


def test_rows_that_differ_by_an_unknown_rule_column(tmp_path):
    path = csv(tmp_path, "year,id,Steuer,rate / 2023,A,vat,.5 / 2023,A,paye,.25")
    says(refused(path), "--column rule=Steuer")
    assert cells(quietly(path, columns={"rule": "Steuer"})) == RULES


@pytest.mark.parametrize(
    "dates",
    [
        "2024-02-15,2024-03-01 / 2024,B,2024-02-15,",
        "15/02/2024,01/03/2024 / 2024,B,15/02/2024,n/a",
        "20240215,20240301 / 2024,B,20240215,",
        "2/15/24,3/1/24 / 2024,B,2/15/24,",
        "15/02/2024 08:00,1 mars 2024 23:10 / 2024,B,15 févr. 2024,",
    ],
)
def test_days_late(tmp_path, dates):
    path = csv(tmp_path, f"year,id,deadline,filed / 2024,A,{dates}")
    for formula, days in [
        ("filed - deadline", 15),
        ("max(filed - (deadline + 5), 0)", 10),
        ("filed > deadline + 15", 0),
    ]:
        holds(quietly(path, book(delay={"link": "log", "signal": formula})), signal=[days, nan])
    says(refused(path, book(delay={"signal": "filed + deadline"})), "dates cannot be added")


def test_identifiers_that_drift(tmp_path):
    rows = "year,id,rate / 2022,417.0,.1 / 2022,58.0,.2 / 2023,00417,.3 / 2023,58,.4"
    holds(
        warned("as one entity", csv(tmp_path, rows)),
        entity=["00417", "58"],
        signal=[0.1, 0.2, 0.3, 0.4],
    )
    assert quietly(csv(tmp_path, rows), merge_ids=False).sizes["entity"] == 4
    assert warned("stay two", csv(tmp_path, f"{rows} / 2023,058,1")).sizes["entity"] == 5
    holds(
        quietly(csv(tmp_path, "year,id,rate / 2022,k1,0 / 2023,K1,1"), merge_ids=True),
        entity=["k1"],
    )


def test_years_in_an_attributes_header_are_not_periods(tmp_path):
    path = csv(tmp_path, "nif,vat,sales 2021,sales 2022 / A,.5,70,80", "returns 2023.csv")
    assert cells(warned("taken to mean", path, VAT)) == "2023 A vat 0.5"


def test_the_only_rule_is_kept_whatever_it_is_called(tmp_path):
    for rows in ("year,firm,Total / 2023,A,.5", "year,firm,rule,rate / 2023,A,Total,.5"):
        assert cells(quietly(csv(tmp_path, rows))) == "2023 A Total 0.5"
