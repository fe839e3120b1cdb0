"""Numbers and periods, each decided a column at a time."""

import pytest
from numpy import nan

from tests.io.read.tables import holds, quietly, refused, says, warned, write

ANY = {"rules": {"vat": {"link": "identity"}}}


def signals(folder, cells, header="signal"):
    rows = "".join(f"2024;E{n};vat;{cell}\n" for n, cell in enumerate(cells))
    return write(folder, f"period;entity;rule;{header}\n{rows}")


def periods(folder, labels, header="period"):
    rows = "".join(f"{label};A{n};vat;1\n" for n, label in enumerate(labels))
    return write(folder, f"{header};entity;rule;signal\n{rows}")


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["0,5", "1,234", "1e-3"], [0.5, 1.234, 0.001]),
        (["1.234", "0.5", ".25"], [1.234, 0.5, 0.25]),
        (["1.234", "1.000.000"], [1234, 1e6]),
        (["1,234", "2,500.75"], [1234, 2500.75]),
        (["1\xa0234,5", "12\u202f000", "1'500"], [1234.5, 12000, 1500]),
        (["5 000 FCFA", "6000F CFA", "7 F.CFA", "XOF 8"], [5000, 6000, 7, 8]),
        (["(1 200)", "−3", "4-", "-$5", "+6", "１２"], [-1200, -3, -4, -5, 6, 12]),
        (["7%", "87,5 %"], [0.07, 0.875]),
        (["N/A", "n.d.", "-", " ", "NULL", "non déclaré", "#N/A", "2"], [nan] * 7 + [2]),
    ],
)
def test_numbers(tmp_path, cells, values):
    holds(quietly(signals(tmp_path, cells), ANY), signal=values)


@pytest.mark.parametrize(
    ("cells", "parts"),
    [
        (["12", "1.234"], ["line 3", "1.234 or 1234", 'decimal=","', "--decimal ,"]),
        (["0.5", "0,25"], ["line 3", "'0,25'", "'0.5'", "line 2", "decimal marks"]),
        (["0.5", "1,125"], ["line 3", "among fractions", "--decimal ."]),
        (["5 FCFA", "6 €"], ["line 3", "different units"]),
        (["1", "12 34"], ["line 3", "'12 34'"]),
        (["1", "60M"], ["'60M'", 'missing="60M"', "--missing 60M"]),
        (["1", "inf"], ["line 3", "finite"]),
        (["1", "1e999"], ["line 3", "finite"]),
        (["1", "néant"], ["'néant'"]),
        (["yes", "0.5"], ["line 3", "not yes, no"]),
    ],
)
def test_numbers_that_are_refused(tmp_path, cells, parts):
    says(refused(signals(tmp_path, cells), ANY), "column 'signal'", *parts)


def test_a_late_cell_decides_for_the_whole_column(tmp_path):
    panel = quietly(signals(tmp_path, ["1.250"] * 1500 + ["2.000.000"]), ANY)
    holds(panel, signal=[1250] * 1500 + [2e6])


def test_a_doubtful_column_is_settled_by_an_option_or_its_neighbours(tmp_path):
    holds(quietly(signals(tmp_path, ["1.234"]), ANY, decimal=","), signal=[1234])
    holds(quietly(signals(tmp_path, ["1.234"]), ANY, decimal="."), signal=[1.234])
    holds(quietly(write(tmp_path, "period,entity,vat\n2024,A,1.234\n"), ANY), signal=[1.234])
    path = write(tmp_path, "period,entity,rule,declared,due\n2024,A,vat,500.000,2.000.000\n")
    holds(warned("read as 500000", path), signal=[0.25])


def test_more_words_for_missing(tmp_path):
    path = signals(tmp_path, ["Exempt", "-999.0", "0.5"])
    holds(quietly(path, missing=["exempt", "-999"]), signal=[nan, nan, 0.5])
    holds(warned("#DIV/0!", signals(tmp_path, ["#DIV/0!", "1"])), signal=[nan, 1])


def test_yes_and_no(tmp_path):
    path = signals(tmp_path, ["Oui", "NON", "true", "0", ""])
    binary = {"rules": {"vat": {"link": "binary"}}}
    holds(quietly(path, binary), signal=[1, 0, 1, 0, nan])
    holds(warned('link = "binary"', path), signal=[1, 0, 1, 0, nan])
    says(refused(signals(tmp_path, ["1", "2"]), binary), "line 3", "'2'")


def test_bare_percentages_are_never_guessed(tmp_path):
    path = signals(tmp_path, ["50", "0", "0", "0", "100"])
    says(refused(path), "line 2", "'50'", "percent=True", "--percent", "--no-percent")
    holds(quietly(path, percent=True), signal=[0.5, 0, 0, 0, 1])
    holds(quietly(path, percent=False), signal=[50, 0, 0, 0, 100])
    holds(quietly(signals(tmp_path, ["50", "1"], "Taux (%)"), ANY), signal=[50, 1])
    holds(quietly(signals(tmp_path, ["50", "75", "1"], "Taux (%)")), signal=[0.5, 0.75, 0.01])
    says(refused(signals(tmp_path, ["50%", "0.8"])), "line 3", "no percent sign")


def test_one_period_in_percent_is_noticed_but_an_outlier_is_only_kept(tmp_path):
    rows = [f"{y},E{n},{s}\n" for y, s in ((2022, 0.5), (2023, 0.5), (2024, 50)) for n in range(5)]
    says(refused(write(tmp_path, "period,entity,signal\n" + "".join(rows))), "line 12")
    holds(quietly(signals(tmp_path, ["0.5", "0.9", "37"])), signal=[0.5, 0.9, 37])


def test_percent_leaves_other_links_alone(tmp_path):
    path = write(tmp_path, "period,entity,rule,signal\n2024,A,vat,50\n2024,A,delay,30\n")
    holds(quietly(path, {"rules": {"delay": {"link": "log"}}}, percent=True), signal=[0.5, 30])


SPELLINGS = {
    "2024": "2024.0|2 024|2,024|2024,00|Exercice 2024|gestion 2024|FY2024|Année 2024",
    "2024-H2": "2024H2|S2 2024|second semestre 2024|2e semestre 2024|H2-24",
    "2024-Q1": "2024q1|Q1/2024|T1 2024|2024-T1|1er trimestre 2024|1ᵉʳ trim. 2024|1Q24|"
    "first quarter of 2024|Premier trimestre 2024",
    "2024-02": "2024/02|02/2024|202402|2024M02|févr. 2024|Février 2024|Feb-24|2024 February|"
    "29/02/2024|2024-02-01 00:00:00|1 Feb 2024|February 29, 2024|20240229|45351",
    "3": "3|03|3.0|P3|period 3",
}


@pytest.mark.parametrize("label", SPELLINGS)
def test_period_spellings(tmp_path, label):
    for spelling in SPELLINGS[label].split("|"):
        holds(quietly(periods(tmp_path, [spelling])), period=[label])


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["31/12/2024", "31/12/2022"], ["2022", "2024"]),
        (["2024-01-01", "2024-07-01"], ["2024-H1", "2024-H2"]),
        (["3/31/2024", "6/30/2024", "12/31/2024"], ["2024-Q1", "2024-Q2", "2024-Q4"]),
        (["31.01.24", "31.03.24"], ["2024-01", "2024-03"]),
        (["2024-Q1", "30/06/2024"], ["2024-Q1", "2024-Q2"]),
        (["2024-9", "2024-1"], ["2024-01", "2024-09"]),
        (["10", "9", "2"], ["2", "9", "10"]),
    ],
)
def test_the_column_shows_the_frequency(tmp_path, labels, expected):
    holds(quietly(periods(tmp_path, labels)), period=expected)


@pytest.mark.parametrize(
    ("labels", "parts"),
    [
        (["31/12/2024"], ["line 2", 'frequency="quarterly"', "--frequency"]),
        (["31/03/2023", "31/03/2024"], ["--frequency"]),
        (["2024-01-05", "2024-01-20"], ["--frequency"]),
        (["2024-1", "2024-2"], ["--frequency"]),
        (["05/04/2024"], ["2024-04-05", "2024-05-04", "dayfirst=True", "--monthfirst"]),
        (["31/03/2024", "06/30/2024"], ["line 3", "'06/30/2024'"]),
        (["2024-Q1", "2024-05"], ["line 3", "monthly", "quarterly"]),
        (["2023", "2024", "2204"], ["line 4", "'2204'", "mistyped"]),
        (["224", "2023", "2024"], ["line 2", "'224'", "mistyped"]),
        (["2024-01", "9024-02"], ["line 3", "mistyped"]),
        *(
            (["2024", label], ["line 3", repr(label), "not a period"])
            for label in ["20244", "Q5 2024", "2023-25", "30/02/2024", "2024.1", "soon"]
        ),
    ],
)
def test_periods_that_are_refused(tmp_path, labels, parts):
    says(refused(periods(tmp_path, labels)), "column 'period'", *parts)


def test_options_and_headers_settle_dates(tmp_path):
    path = periods(tmp_path, ["31/12/2024"])
    for frequency, label in [
        ("annual or numbered", "2024"),
        (4, "2024-Q4"),
        ("monthly", "2024-12"),
    ]:
        holds(quietly(path, frequency=frequency), period=[label])
    holds(quietly(periods(tmp_path, ["31/12/2024"], "Trimestre")), period=["2024-Q4"])
    path = periods(tmp_path, ["01/04/2024", "01/07/2024"])
    holds(warned("read as 2024-04-01", path), period=["2024-Q2", "2024-Q3"])
    holds(warned("grouped", path, dayfirst=False, frequency="monthly"), period=["2024-01"])
    holds(warned("inside", periods(tmp_path, ["2024-02-29"]), frequency=4), period=["2024-Q1"])
    says(refused(periods(tmp_path, ["2024"]), frequency="quarterly"), "annual", "quarterly")


@pytest.mark.parametrize(
    ("header", "parts", "expected"),
    [
        ("Trimestre", ["4", "1"], ["2023-Q4", "2024-Q1"]),
        ("Période", ["T4", "T1"], ["2023-Q4", "2024-Q1"]),
        ("Month", ["déc.", "1"], ["2023-12", "2024-01"]),
        ("period", ["1", "2"], ["1", "2"]),
    ],
)
def test_the_year_in_a_column_of_its_own(tmp_path, header, parts, expected):
    text = f"year,{header},entity,signal\n2023,{parts[0]},A,0\n2024,{parts[1]},A,1\n"
    holds(quietly(write(tmp_path, text)), period=expected, signal=[0, 1])


@pytest.mark.parametrize("slip", ["vat.", "V.A.T", "ｖａｔ"])
def test_rules_that_look_alike_stay_apart_with_a_warning(tmp_path, slip):
    path = write(tmp_path, f"period,entity,rule,signal\n2024,A,vat,0.5\n2024,B,{slip},0.6\n")
    holds(warned("line 3.* and 'vat' differ only", path), rule=["vat", slip])


@pytest.mark.parametrize(
    ("cell", "value", "note"),
    [
        *(
            (cell, 73.5, "flag")
            for cell in [
                "73.5 p",
                "73.5ep",
                "73.5*",
                "73.5 (r)",
                "73.5 [note 2]",
                "73.5¹",
                "73.5 E",
                "73.5 † (1)",
            ]
        ),
        *(
            (cell, 0.95, "bound")
            for cell in ["≥95%", ">= 95 %", "<0.95", "95%+", "más de 95%", ">95%*"]
        ),
        *((cell, nan, "no value") for cell in [": c", "[x]", "**"]),
    ],
)
def test_flags_and_bounds_are_read_with_a_note(tmp_path, cell, value, note):
    holds(warned(f"line 2.*{note}", signals(tmp_path, [cell, "0.5"]), ANY), signal=[value, 0.5])


@pytest.mark.parametrize(
    "cell", ["5k", "5 m", "5B", "5 bn", "90-94%", "98 (12%)", "5 apples", "> yes"]
)
def test_what_changes_a_number_is_not_a_flag(tmp_path, cell):
    says(refused(signals(tmp_path, [cell]), ANY), repr(cell))


def test_classes_and_compass_points_stay_text(tmp_path):
    path = write(tmp_path, "year,id,signal,size,zone,big\n1,A,1,<10,N,Sí\n1,B,1,>250,S,No\n")
    holds(quietly(path), size=["<10", ">250"], zone=["N", "S"], big=[1, 0])
    holds(
        quietly(path, {"rules": {"signal": {"applies": 'big == "Sí" or true'}}}), big=["Sí", "No"]
    )


def test_spanish_and_portuguese(tmp_path):
    text = "Ano;Mês;CNPJ;Imposto;Cumprimento\n2023;março;A;iva;Sim\n"
    text += "2023;out;A;iva;NÃO\n2023;dez;A;iva;s/d\n"
    panel = quietly(
        write(tmp_path, text, encoding="cp1252"), {"rules": {"iva": {"link": "binary"}}}
    )
    holds(panel, period=["2023-03", "2023-10", "2023-12"], signal=[1, 0, nan])
