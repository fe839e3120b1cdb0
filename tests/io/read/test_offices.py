"""An office's files as it exports them: telling them apart, their dates, and the draft."""

import tomllib

import pandas as pd
import pytest

import rsi_seq as rsi
from rsi_seq.io.read.draft import draft_rulebook
from tests.office_files import cells, heard

FILES = {
    "registre": """NIF;Raison sociale;Centre;Date d'immatriculation;Date de cessation
        001;Alpha;Kara;01/02/2020;
        002;Bêta;Lomé;03/04/2021;
        003;Gamma;Lomé;05/02/2025;""",
    "declarations": """NIF;Période;TVA due;Date de dépôt
        001;01/2025;1 000;10/02/2025
        001;02/2025;2 000,50;20/03/2025
        002;01/2025;500;12/02/2025""",
    "paiements": """Quittance;NIF;Période;Date de paiement;Montant payé
        Q1;001;01/2025;10/02/2025;600
        Q2;001;01/2025;01/03/2025;400
        Q3;002;01/2025;03/03/2025;250""",
}
RULES = {"obligations": {"vat": {"amount_due": "`TVA due`", "deadline": 15}}}
JANUARY, FEBRUARY = "2025-01", "2025-02"
WANTED = {
    "vat_filed": {
        ("001", JANUARY): 1,
        ("001", FEBRUARY): 1,
        ("002", JANUARY): 1,
        ("002", FEBRUARY): 0,
        ("003", FEBRUARY): 0,
    },
    "vat_paid_on_time": {("001", JANUARY): 0.6, ("001", FEBRUARY): 0, ("002", JANUARY): 0},
}


@pytest.fixture
def files(tmp_path):
    paths = {name: tmp_path / f"{name}.csv" for name in FILES}
    for name, text in FILES.items():
        paths[name].write_text("\n".join(map(str.strip, text.splitlines())), encoding="cp1252")
    return paths


def is_right(panel):
    return all(cells(panel, rule) == wanted for rule, wanted in WANTED.items())


def test_a_tables_dates_take_their_order_from_the_others(files):
    """No payment's date shows that the day comes first. One return's does."""
    beside = {"register": files["registre"], "payments": files["paiements"]}
    panel, _ = heard(rsi.read_panel, files["declarations"], RULES, **beside)
    assert is_right(panel)
    assert panel["name"].values.tolist() == ["Alpha", "Bêta", "Gamma"]


def test_files_given_together_are_told_apart_and_named(files):
    panel, said = heard(rsi.read_panel, list(files.values()), RULES)
    assert is_right(panel)
    assert "registre.csv' is not returns" in said
    assert "paiements.csv' is not returns" in said


def test_one_workbook_may_hold_all_three(files, tmp_path):
    with pd.ExcelWriter(tmp_path / "office.xlsx") as book:
        for name, path in files.items():
            table = pd.read_csv(path, sep=";", dtype=str, encoding="cp1252")
            table.to_excel(book, sheet_name=name, index=False)
    assert is_right(heard(rsi.read_panel, tmp_path / "office.xlsx", RULES)[0])


def test_the_draft_declares_an_obligation_that_reads_the_same_files(files):
    draft = tomllib.loads(heard(draft_rulebook, list(files.values()))[0])
    [(name, obligation)] = draft["obligations"].items()
    assert obligation["amount_due"] == "`TVA due`"
    panel, _ = heard(rsi.read_panel, list(files.values()), draft)
    assert cells(panel, f"{name}_filed") == WANTED["vat_filed"]


def test_returns_alone_are_said_to_hold_only_the_filers(files):
    rules = {"rules": {"filed": {"link": "binary", "signal": "not missing(`Date de dépôt`)"}}}
    _, said = heard(rsi.read_panel, files["declarations"], rules)
    assert "Whoever did not file has no row" in said
    assert "register" in said


def test_an_unclear_as_of_is_refused(files):
    with pytest.raises(rsi.RsiError, match="Write a day like"):
        rsi.read_panel(files["declarations"], RULES, register=files["registre"], as_of="soon")
