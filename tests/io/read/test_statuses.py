"""Records that would give a wrong rate if they were counted as they stand."""

import itertools
import warnings

import pandas as pd
import pytest

import rsi_seq as rsi

FIRMS = [f"F{n}" for n in range(40)]
REGISTER = pd.DataFrame({"NIF": FIRMS, "Date d'immatriculation": "2020-01-15"})
ROWS = pd.DataFrame({"NIF": FIRMS[:30], "Période": "2025-01"})
RETURNS = ROWS.assign(**{"Date de dépôt": "2025-02-15", "tva": range(100, 130)})
PAYMENTS = ROWS.assign(quittance=ROWS["NIF"] + "q", paid_on="2025-02-15", montant=RETURNS["tva"])


def read(returns=RETURNS, register=REGISTER, payments=PAYMENTS, applies="true", **options):
    """The shares filed and paid, and every warning."""
    rules = {"obligations": {"vat": {"amount_due": "tva", "deadline": 15, "applies": applies}}}
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", rsi.RsiWarning)
        panel = rsi.read_panel(returns, rules, register=register, payments=payments, **options)
    shares = panel["signal"].reindex(rule=["vat_filed", "vat_paid"]).mean(["period", "entity"])
    return *shares.values.tolist(), " ".join(str(one.message) for one in heard)


def test_sound_records_raise_no_warning():
    assert read(payments=PAYMENTS.assign(mode=["Virement", "Chèque"] * 15)) == (0.75, 1, "")


@pytest.mark.parametrize("label", ["Rejeté", "Bounced cheque", "Pénalités", "INTEREST"])
def test_a_payment_that_may_be_no_tax_is_named_and_can_be_left_out(label):
    payments = PAYMENTS.assign(nature=["Principal"] * 24 + [label] * 6)
    _, paid, heard = read(payments=payments)
    assert paid == 1
    assert f"column 'nature': 6 row(s) say '{label}'" in heard
    assert read(payments=payments, skip_rows=label) == (0.75, 0.8, "")
    assert read(payments=payments, keep_rows=label) == (0.75, 1, "")


def test_a_cancellation_written_as_a_negative_payment_is_netted():
    undone = PAYMENTS[:6].assign(quittance=list("abcdef"), montant=-PAYMENTS["montant"][:6])
    payments = pd.concat([PAYMENTS.assign(nature="Paiement"), undone.assign(nature="Annulation")])
    assert read(payments=payments) == (0.75, 0.8, "")


@pytest.mark.parametrize("label", ["Annulée", "Draft", "Non déposée"])
def test_a_return_that_may_not_be_filed_is_named_and_can_be_left_out(label):
    returns = RETURNS.assign(statut=["Validée"] * 20 + [label] * 10)
    assert f"10 row(s) say '{label}', and count as returns filed" in read(returns)[2]
    assert read(returns, skip_rows=label)[0] == 0.5


def test_a_closed_firm_needs_a_date_or_a_formula():
    register = REGISTER.assign(statut=["Actif"] * 35 + ["Radié"] * 5)
    assert "5 row(s) say 'Radié' but have no date" in read(register=register)[2]
    assert read(register=register, applies='statut == "Actif"') == (30 / 35, 1, "")
    dated = register.assign(cessation=[None] * 35 + ["2023-05-01"] * 5)
    assert read(register=dated) == (30 / 35, 1, "")


def test_an_office_with_no_return_is_named():
    register = REGISTER.assign(centre=["Kara"] * 30 + ["Lomé"] * 10)
    assert "none of the 10 entities whose 'centre' is 'Lomé'" in read(register=register)[2]
    assert read(register=register, applies='centre == "Kara"') == (1, 1, "")
    assert not read(register=REGISTER.assign(centre=["Kara", "Lomé"] * 20))[2]


@pytest.mark.parametrize("factor", [-1, 0.001, 100])
def test_payments_in_another_unit_are_named(factor):
    payments = PAYMENTS.assign(montant=factor * PAYMENTS["montant"])
    assert f"usual payment is {factor:g} times" in read(payments=payments)[2]


def test_several_currencies_are_named():
    assert not read(payments=PAYMENTS.assign(devise="XOF"))[2]
    assert "'EUR', 'XOF'" in read(payments=PAYMENTS.assign(devise=["XOF", "EUR"] * 15))[2]


def test_an_extract_with_no_payment_is_read():
    filed, _, heard = read(payments=PAYMENTS[:0])
    assert filed == 0.75
    assert "no payments were given" in heard


def test_due_dates_that_disagree_with_the_rulebook_are_counted():
    returns = RETURNS.assign(**{"Date de dépôt": ["2025-02-15"] * 26 + ["2025-02-17"] * 4})
    assert not read(returns.assign(Échéance="15/02/2025"))[2]
    heard = read(returns.assign(Échéance="17/02/2025"))[2]
    assert "4 return(s), such as 'F26, 2025-01'" in heard


def test_quarterly_filers_are_told_from_those_who_often_miss():
    months = pd.period_range("2024-01", "2024-12", freq="M")
    rows = pd.DataFrame(itertools.product(FIRMS, months), columns=["NIF", "month"])
    rows = rows.assign(Période=rows["month"].astype(str), tva=100)
    at_quarter_end = rows.pop("month").dt.month % 3 == 0
    heard = read(rows[at_quarter_end | rows["NIF"].isin(FIRMS[:32])], payments=None)[2]
    assert "8 entities, such as 'F32', 'F33', 'F34', file only every third month" in heard
    for seed in range(5):
        assert "third" not in read(rows.sample(frac=0.25, random_state=seed), payments=None)[2]


def test_payments_read_alone_are_said_to_lack_those_who_paid_nothing():
    table = PAYMENTS.drop(columns="quittance").rename(columns={"montant": "paid"}).assign(due=130)
    with pytest.warns(rsi.RsiWarning, match="look like the payments that were made"):
        rsi.read_panel(table)
