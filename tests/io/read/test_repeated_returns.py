"""Two taxes in one table must not be taken for a return and its amendment."""

import warnings

import numpy as np
import pandas as pd
import pytest

import rsi_seq as rsi

FIRMS = [f"F{n}" for n in range(60)]
REGISTER = pd.DataFrame({"tin": FIRMS, "registered": "2020-01-01"})
ONE = {"obligations": {"vat": {"amount_due": "owed", "deadline": 15}}}


def returns(firms, day, owed=100, **columns):
    rows = {"tin": firms, "period": "2025-01", "filed_on": f"2025-02-{day}", "owed": owed}
    return pd.DataFrame(rows | columns)


def read(tables, rules=ONE, **options):
    """The panel, and the warnings about repeats."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        table = pd.concat(tables, ignore_index=True)
        panel = rsi.read_panel(table, rules, register=REGISTER, **options)
    return panel, [str(one.message) for one in heard if "repeat an" in str(one.message)]


@pytest.mark.parametrize("labels", [("VAT", "PAYE"), (101, 205)])
@pytest.mark.parametrize("second", [FIRMS[:45], FIRMS[33:]])
def test_a_column_that_tells_repeats_apart_is_asked_about(labels, second):
    tables = [returns(FIRMS[:45], 10, form=labels[0]), returns(second, 16, 7, form=labels[1])]
    with pytest.raises(rsi.RsiError, match=r"column 'form'.*rule=form.*--ignore form"):
        read(tables)
    taxes = {
        name: {"title": str(label), "amount_due": "owed"}
        for name, label in zip(("vat", "paye"), labels, strict=True)
    }
    panel, heard = read(tables, {"obligations": taxes}, columns={"rule": "form"})
    filed = panel["signal"].sel(rule=["vat_filed", "paye_filed"]).sum(["period", "entity"])
    assert filed.values.tolist() == [45, len(second)]
    assert not heard


@pytest.mark.parametrize("labels", [("Initiale", "Rectificative"), ("Original", "Amended")])
def test_a_column_of_versions_is_no_tax(labels):
    tables = [returns(FIRMS[:45], 10, kind=labels[0]), returns(FIRMS[20:], 16, 7, kind=labels[1])]
    panel, heard = read(tables)
    assert np.nansum(panel["amount_due"].sel(rule="vat_filed")) == 20 * 100 + 40 * 7
    assert not heard


def test_many_repeats_with_nothing_to_tell_them_apart_are_warned_of():
    _, [warning] = read([returns(FIRMS, 10), returns(FIRMS[:40], 16)])
    assert "40 of the 100 rows" in warning


def test_a_few_amendments_and_rows_given_twice_pass():
    assert not read([returns(FIRMS, 10), returns(FIRMS[:12], 16)])[1]
    assert not read([returns(FIRMS, 10), returns(FIRMS, 10)])[1]


def test_a_return_from_one_day_to_another_falls_in_its_last_month():
    rows = pd.DataFrame(
        {
            "Taxpayer No": "F1",
            "Tax head": "VAT",
            "Period from": ["2024-10-01", "2025-01-01"],
            "Period to": ["2024-12-31", "2025-03-31"],
            "Date received": ["2025-01-10", "2025-04-20"],
            "owed": 5,
        }
    )
    panel, _ = read([rows])
    assert panel["signal"].sel(entity="F1", rule="vat_on_time").values.tolist() == [1, 0]
