"""Tables as statistics and tax offices publish them, in text and in a workbook."""

import json
import warnings

import pandas as pd
import pytest
import xlsxwriter
from numpy import nan

from rsi_seq.io.read.check import check
from rsi_seq.io.read.reader import read_panel
from tests.io.read.tables import (
    VAT,
    book,
    cells,
    csv,
    holds,
    quietly,
    read_twice,
    refused,
    says,
    warned,
)

FOUR = "2022 Kara vat 0.5; 2022 Lomé vat 0.75; 2023 Kara vat 0.25; 2023 Lomé vat 1"


@pytest.fixture(params=["csv", "xlsx"])
def saved(request, tmp_path):
    """Writes rows that are parted by ' / '."""

    def save(rows):
        if request.param == "csv":
            width = max(row.count(",") for row in rows.split(" / "))
            return csv(
                tmp_path, " / ".join(r + "," * (width - r.count(",")) for r in rows.split(" / "))
            )
        with xlsxwriter.Workbook(tmp_path / "returns.xlsx", {"strings_to_numbers": True}) as file:
            sheet = file.add_worksheet()
            for number, row in enumerate(rows.split(" / ")):
                sheet.write_row(number, 1, row.split(","))
        return tmp_path / "returns.xlsx"

    return save


@pytest.mark.parametrize(
    "rows",
    [
        "Préfecture,2022,2023 / Kara,.5,.25 / Lomé,.75,1",
        "Tableau 3,Ponctualité,en part / ,2022,2023 / Kara,.5,.25 / Lomé,.75,1",
        "N°,Gemeinde,Einheit,2022,2023 / 1,Kara,Anteil,.5,.25 / 2,Lomé,Anteil,.75,1",
        "Año,Municipio,Valor / 2022,Kara,.5 / 2022,Lomé,.75 / 2023,Kara,.25 / 2023,Lomé,1",
        "Ville,À temps,,, / ,2022,,2023 / Kara,.5,,.25 / Lomé,.75,,1",
        "Ville,2022,,,2023, / ,Payé,Dû,,Payé,Dû / Kara,2,4,,1,4 / Lomé,3,4,,4,4",
    ],
)
def test_the_only_column_of_labels_is_the_entity_and_a_spacer_is_nothing(saved, rows):
    assert cells(quietly(saved(rows), VAT)) == FOUR


def test_of_several_columns_of_labels_only_those_that_fit_are_offered(saved):
    path = saved("Pays,Sigle,Ville,2022,2023 / Togo,K,Kara,.5,.25 / Togo,L,Lomé,.75,1")
    message = refused(path)
    says(message, "--column entity=Sigle", "--column entity=Ville")
    assert "Pays" not in message
    path = saved("Zone,Ville,2022,2023 / Nord,Kara,.5,.25 / Sud,Lomé,.75,1 / Sud,Tsévié,1,1")
    holds(warned("'Ville' is read as the entity", path), zone=["Nord", "Sud", "Sud"])
    path = saved("Code,2022,2023 / 417,.5,.25 / 58,.75,1")
    holds(warned("'Code' is read as the entity", path), entity=["417", "58"])


def test_a_period_under_an_unknown_header(saved):
    path = saved("Rok,Obec,Rate / 2022,Kara,.5 / 2022,Lomé,.75 / 2023,Kara,.25 / 2023,Lomé,1")
    assert cells(warned("'Rok' is the only column of periods", path, VAT)) == FOUR
    says(refused(saved("Founded,Firm,Rate / 1999,A,.5 / 2004,B,1")), "no period")


@pytest.mark.parametrize(
    ("rows", "columns"),
    [
        ("Année,Kara,Lomé / 2022,.5,.75 / 2023,.25,1", {"signal": "{entity}"}),
        (",Kara,Lomé,Total,Note / 2022,.5,.75,.6,a / 2023,.25,1,.6,b", {"signal": "{entity}"}),
        (
            "Year,paid Kara,due Kara,paid Lomé,due Lomé / 2022,2,4,3,4 / 2023,1,4,4,4",
            {"numerator": "paid {entity}", "denominator": "due {entity}"},
        ),
        ("Kara_2022,Lomé_2022,Kara_2023,Lomé_2023 / .5,.75,.25,1", {"signal": "{entity}_{period}"}),
    ],
)
def test_one_column_an_entity(saved, rows, columns):
    assert cells(read_twice(saved(rows), VAT, columns=columns)) == FOUR


def test_columns_of_entities_are_pointed_out(saved):
    says(refused(saved("Année,Kara,Lomé / 2022,.5,.75")), "signal={entity}")


@pytest.mark.parametrize("numbers", ["1 2 1 2", "1 2 3 4"])
@pytest.mark.parametrize("header", ["Entreprise", "Ville"])
def test_row_numbers_are_not_the_entity(saved, header, numbers):
    rows = (
        "ID,Année,{},Taux / {},2022,Kara,.5 / {},2022,Lomé,.75 / {},2023,Lomé,1 / {},2023,Kara,.25"
    )
    path = saved(rows.format(header, *numbers.split()))
    assert cells(warned("'ID' numbers the rows", path, VAT)) == FOUR


def test_row_numbers_across_files_and_true_numbers(tmp_path):
    one = csv(tmp_path, "id,firm,rate / 1,Kara,.5 / 2,Lomé,.75", "2022.csv")
    other = csv(tmp_path, "id,firm,rate / 1,Lomé,1 / 2,Kara,.25", "2023.csv")
    assert cells(warned("numbers the rows", [one, other], VAT)) == FOUR
    holds(warned("only counts from 1", one), entity=["1", "2"])
    renamed = csv(
        tmp_path, "id,year,firm,rate / 1,2022,A,0 / 2,2022,B,0 / 1,2023,A SA,1 / 2,2023,B,1"
    )
    holds(quietly(renamed), entity=["1", "2"])


@pytest.mark.parametrize("values", ["50,75", ".5,.75"])
def test_row_numbers_are_never_a_rule(saved, values):
    one, other = values.split(",")
    path = saved(f"No,Year,Firm,vat / 1,2022,A,{one} / 2,2022,B,{other}")
    holds(read_panel(path, percent=values[0] != "." or None), rule=["vat"], signal=[0.5, 0.75])


@pytest.mark.parametrize("rate", ["0.18", "18", "18%"])
def test_the_taxs_own_rate_is_not_the_signal(saved, rate):
    rows = "Année,NIF,Taux,Déclaré,Dû / 2022,Kara,{0},2,4 / 2022,Lomé,{0},3,4 / 2023,Kara,{0},1,4"
    path = saved(rows.format(rate) + f" / 2023,Lomé,{rate},4,4")
    assert cells(warned("tax's own rate.*--column signal=Taux", path, VAT)) == FOUR


def test_a_rate_that_varies_stays_the_signal(saved):
    path = saved("Year,Firm,Rate,Paid,Due / 2022,A,.1,2,4 / 2022,B,.2,3,4")
    holds(warned("not 'Paid' over 'Due'.*--ignore Rate", path), signal=[0.1, 0.2])
    holds(
        quietly(saved("Year,Firm,Rate (%),Paid,Due / 2022,A,50,2,4 / 2022,B,50,1,2")),
        signal=[0.5] * 2,
    )


def by_sex(labels, values=(".5", ".75", ".25", "1")):
    keys = [(year, town) for year in (2022, 2023) for town in ("Kara", "Lomé")]
    rows = [
        f"{year},{town},{label},{value if n == 1 else '.9' + str(n)}"
        for (year, town), value in zip(keys, values, strict=True)
        for n, label in enumerate(labels)
    ]
    return " / ".join(["Year,Ville,Sexe,Value", *rows])


@pytest.mark.parametrize("total", ["Ensemble", "Total", "Both sexes", "Ambos sexos", "_T"])
@pytest.mark.parametrize("duplicates", [None, "last"])
def test_the_totals_of_a_breakdown_are_read(saved, total, duplicates):
    path = saved(by_sex(["H", total, "F"]))
    assert cells(warned("'Sexe' splits.*--where Sexe=H", path, VAT, duplicates=duplicates)) == FOUR
    holds(quietly(path, where={"sexe": "f"}), signal=[0.92] * 4)


def test_keeping_the_last_row_of_a_breakdown_is_never_advised(saved):
    message = refused(saved(by_sex(["H", "F"])))
    says(message, "'Sexe'", "--where Sexe=H", "--where Sexe=F")
    assert "--duplicates" not in message
    says(refused(saved(by_sex(["initiale", "rectificative"]))), "--duplicates last")
    says(refused(saved(by_sex(["H", "F"])), where={"Sexe": "X"}), "no label 'X'", "'H', 'F'")


def test_a_dash_among_amounts_is_zero(saved):
    path = saved("Année,NIF,Payé,Dû / 2022,A,–,4 / 2022,B,,4 / 2022,C,-,- / 2022,D,1,4")
    holds(warned("read as 0.*--dash empty", path), signal=[0, nan, nan, 0.25], nil=[0, 0, 1, 0])
    for options in ({"dash": "empty"}, {"missing": "-"}):
        holds(warned("paid is empty", path, **options), signal=[nan, nan, nan, 0.25])
    raw = saved("year,nif,vat_paid,turnover / 2022,A,-,10 / 2022,B,1,10")
    holds(warned("read as 0", raw, book(vat={"signal": "vat_paid / turnover"})), signal=[0, 0.1])


@pytest.mark.parametrize(
    "rows",
    [
        "Ville,Mesure,2022,2023 / Kara,Montant dû,4,4 / Kara,Montant payé,2,1 / "
        "Lomé,Montant payé,3,4 / Lomé,Montant dû,4,4",
        "Firm,Indicator,2022,2023 / Kara,Tax assessed,4,4 / Lomé,Tax assessed,4,4 / "
        "Kara,Tax collected,2,1 / Lomé,Tax collected,3,4 / Kara,Staff,9,9",
        "Año,NIF,Concepto,Importe / 2022,Kara,Debido,4 / 2022,Kara,Pagado,2 / 2022,Lomé,Debido,4 / "
        "2022,Lomé,Pagado,3 / 2023,Kara,Debido,4 / 2023,Kara,Pagado,1 / 2023,Lomé,Debido,4 / "
        "2023,Lomé,Pagado,4",
    ],
)
def test_amounts_in_rows(saved, rows):
    panel = read_twice(saved(rows), VAT)
    assert cells(panel) == FOUR
    holds(panel, denominator=[4] * 4)


def test_amounts_in_rows_by_tax_by_name_and_with_a_slip(saved):
    rows = "Year,Firm,Item,Value / 2022,A,VAT due,4 / 2022,A,VAT paid,2 / 2022,A,CIT due,8"
    rows += " / 2022,A,CIT paid,{}"
    assert cells(quietly(saved(rows.format(2)))) == "2022 A VAT 0.5; 2022 A CIT 0.25"
    says(refused(saved(rows.format("x"))), " 5, column", "'x'")
    path = saved("Firm,Line,2022,2023 / A,Soll,4,8 / ,Ist,2,2")
    named = {"numerator": "Ist", "denominator": "Soll"}
    holds(quietly(path, columns=named, fill_down=True), signal=[0.5, 0.25])


def test_nothing_is_dropped_for_its_name_alone(saved):
    towns = ["Sarthe", "Somme", "Tarn", "Moyenne Garonne"]
    path = saved("Département,2022,2023 / " + " / ".join(f"{town},.5,.6" for town in towns))
    holds(read_panel(path), entity=towns)
    path = saved("Year,Firm,Paid,Due / 2022,Alpha,50,60 / 2022,Bravo,40,50 / 2022,Total,70,80")
    holds(warned("read as an entity", path), entity=["Alpha", "Bravo", "Total"])
    path = saved(
        "Year,Firm,Zinc,Lead,Total Nitrogen,Total / 2022,A,.5,.6,.9,.7 / 2022,B,.5,.7,.6,.6"
    )
    holds(warned("'Total' are left out", path), rule=["Zinc", "Lead", "Total Nitrogen"])


@pytest.mark.parametrize("name", ["Zone Franche SA", "Kent County", "OTR", "Nord", "Port Area Oil"])
@pytest.mark.parametrize("at", [0, 1, 2])
def test_an_entity_with_no_value_stays(saved, name, at):
    rows = ["Alder,.5,1", "Birch,1,1"]
    rows.insert(at, f"{name},,")
    panel = warned("silent entities", saved(" / ".join(["Firm,2022,2023", *rows])))
    assert panel["applies"].sel(entity=name).all()


@pytest.mark.parametrize(
    "drifted", ["COTE D'OR", "Côte d’Or", "Côte d'Or*", "Côte d'Or (2)", "Côte-d'Or¹"]
)
def test_a_name_that_drifts_is_one_entity(saved, drifted):
    rows = f"Year,Name,Value / 2023,{drifted},.25 / 2022,Côte d'Or,.5"
    holds(warned("read as one entity", saved(rows)), entity=["Côte d'Or"], signal=[0.5, 0.25])
    assert quietly(saved(rows), merge_ids=False).sizes["entity"] == 2
    assert read_panel(saved(rows.replace("2022", "2023"))).sizes["entity"] == 2


@pytest.mark.parametrize("blank", ["", "..", "n.d."])
def test_a_year_not_yet_published_is_no_period(saved, blank):
    path = saved(f"Firm,2024,2023,2022 / Kara,{blank},.25,.5 / Lomé,{blank},1,.75")
    assert cells(warned("nobody has a value for '2024'", path, VAT)) == FOUR
    assert quietly(path, keep_rows="2024").sizes["period"] == 3


@pytest.mark.parametrize(
    "rows",
    [
        "Bilan / , / Tableau 1 : TVA / Ville,2022,2023 / A,.1,.2 / Source : OTR / , / "
        "Tableau 2 : IS / Ville,2022,2023 / A,.3,.4",
        "TVA / ,2022,2023 / A,.1,.2 / IS / ,2023,2022 / A,.4,.3",
        "TVA / , / Firm,2022,,2023, / ,Paid,Due,Paid,Due / A,1,10,2,10 / , / IS / , / "
        "Firm,2022,,2023, / ,Paid,Due,Paid,Due / A,3,10,4,10",
        "Exercice 2022 / Firm,TVA,IS / A,.1,.3 / , / Exercice 2023 / Firm,IS,TVA / A,.4,.2",
    ],
)
def test_tables_one_under_another(saved, rows):
    found = cells(warned("holds 2 tables", saved(rows)))
    assert found == "2022 A TVA 0.1; 2022 A IS 0.3; 2023 A TVA 0.2; 2023 A IS 0.4"


@pytest.mark.parametrize(
    "footer",
    [
        "Source :,Office des recettes / Champ :,entreprises",
        ", / Fuente: Hacienda / Los datos son provisionales",
        ", / (1),Provisional / 2,Revised in May",
        ", / Firms that closed during the year are not counted",
        "Last updated:,2024-03-01",
        "Notes / Late filers are left out,,,see annex",
    ],
)
def test_notes_under_a_table_are_not_entities(saved, footer):
    path = saved(f"Firm,2022,2023 / Kara,.5,.25 / Lomé,.75,1 / {footer}")
    assert cells(warned("skipped notes", path, VAT)) == FOUR


@pytest.mark.parametrize(("value", "signal"), [("0.83", 0.83), ("83", 0.83)])
def test_a_value_beside_a_bound_in_percent(tmp_path, value, signal):
    path = csv(tmp_path, f"year,firm,rate / 2022,A,{value} / 2022,B,<5%")
    holds(warned("read as 83%", path), signal=[signal, 0.05])


def test_one_fault_is_reported_once(tmp_path):
    years = ",".join(map(str, range(1980, 2023)))
    for value, count in (("50", 1), ("0.5*", 0)):
        checked = check(csv(tmp_path, f"Firm,{years} / A" + f",{value}" * 43))
        assert (len(checked.problems), len(checked.warnings)) == (count, 1 - count)
    says(checked.warnings[0], "42 more places")


def test_percent_is_not_offered_for_what_cannot_be_percentages(tmp_path):
    assert "percent=True" not in refused(csv(tmp_path, "year,firm,value / 2022,A,4100"))


@pytest.mark.parametrize(
    ("duplicates", "signal"), [("mean", [2, 5]), ("max", [3, 5]), ("count", [2, 1])]
)
def test_the_rows_of_a_cell_can_be_combined(tmp_path, duplicates, signal):
    path = csv(tmp_path, "year,firm,found / 2022,A,1 / 2022,A,3 / 2022,B,5 / 2022,B,")
    holds(quietly(path, book(found={"link": "log"}), duplicates=duplicates), signal=signal)


def test_rows_are_counted_where_there_is_no_signal(tmp_path):
    path = csv(tmp_path, "year,firm,breach / 2022,A,mice / 2022,A,mice / 2022,B,grease")
    holds(quietly(path, book(n={"link": "log"}), duplicates="count"), signal=[2, 1])


@pytest.mark.parametrize("folder", ["field", "tables"])
def test_the_shared_samples(shared, folder):
    folder = shared / "inputs" / folder
    for name, options in json.loads((folder / "options.json").read_text("utf-8")).items():
        expected = pd.read_csv(folder / f"{name.split('.')[0]}.expected.csv", dtype=str)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = cells(read_twice(folder / name, **options)).split("; ")
        rows = (f"{p} {e} {r} {float(s):.6g}" for p, e, r, s in expected.values)
        assert sorted(found) == sorted(rows), name
