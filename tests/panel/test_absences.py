"""A table of the returns that were filed, with no register, must not flatter anyone."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import rsi_seq as rsi

NAN = np.nan
RETURNS = pd.DataFrame(
    [
        ("A", "2024-01", "2024-02-10", 100.0, 100.0),
        ("A", "2024-02", "2024-03-20", 100.0, 50.0),
        ("A", "2024-03", "2024-04-10", 100.0, 80.0),
        ("B", "2024-01", "2024-02-10", 200.0, 100.0),
    ],
    columns=["entity", "period", "sent", "owed", "received"],
)


def book(signal, **keys):
    return {"rules": {"r": {"signal": signal, "applies": "true", "link": "binary"} | keys}}


def of_b(panel):
    return panel["signal"].sel(entity="B", rule="r").values


@pytest.mark.filterwarnings("error::rsi_seq.RsiWarning")
@pytest.mark.parametrize(
    "formula",
    [
        "present",
        "not missing(sent)",
        "1 - missing(sent)",
        "if(missing(sent), 0, 1)",
        "not missing(sent) and sent <= period_end + 15",
    ],
)
def test_no_row_is_a_no(formula):
    assert_array_equal(of_b(rsi.read_panel(RETURNS, book(formula))), [1, 0, 0])


def test_no_row_is_never_a_good_signal():
    assert_array_equal(
        of_b(rsi.read_panel(RETURNS, book("missing(sent)", better="lower"))), [0, 1, 1]
    )
    assert_array_equal(of_b(rsi.read_panel(RETURNS, book("missing(sent)"))), [0, NAN, NAN])


def test_other_formulas_leave_it_silent_and_say_so_if_they_fill_gaps():
    with warnings.catch_warnings(action="error"):
        plain = rsi.read_panel(RETURNS, book("received / owed", link="logit"))
    with pytest.warns(rsi.RsiWarning, match="no row in 2 cases.*left silent"):
        filled = rsi.read_panel(RETURNS, book("coalesce(received / owed, 0)", link="logit"))
    for panel in plain, filled:
        assert_array_equal(of_b(panel), [0.5, NAN, NAN])


def test_it_says_when_those_with_no_row_are_not_due():
    with pytest.warns(rsi.RsiWarning, match="cannot count as a no in 2 cases"):
        rsi.read_panel(RETURNS, book("not missing(sent)", applies=None))


def test_an_update_gives_the_no_and_warns_of_a_past_that_was_left_silent():
    rules = book("not missing(sent)")
    early = rsi.track(rsi.read_panel(RETURNS.query("period < '2024-03'"), rules), rules)
    late = rsi.read_panel(RETURNS.query("period == '2024-03'"), rules)
    assert_array_equal(of_b(rsi.update(early, late)), [1, 0, 0])

    early["signal"].loc[{"period": "2024-02", "entity": "B"}] = NAN  # as released states have it
    with pytest.warns(rsi.RsiWarning, match="the state left it silent"):
        mixed = rsi.update(early, late)
    assert_array_equal(of_b(rsi.amend(mixed, rules, refit=True)), [1, 0, 0])


@pytest.mark.parametrize(
    ("paid", "rules"),
    [
        ("Montant payé", None),
        ("vat_paid", {"rules": {"r": {"signal": "vat_paid / due"}}}),
        (
            "TVA versée",
            {"rules": {"r": {"signal": "min(`TVA versée` / amount_due, 1)", "amount_due": "due"}}},
        ),
    ],
)
def test_an_empty_payment_is_warned_of_once(paid, rules):
    table = pd.DataFrame({"entity": [*"ABCD"], "period": "2024", "due": [9, 9, 0, NAN]})
    table[paid] = [5, NAN, NAN, NAN]
    with pytest.warns(rsi.RsiWarning) as said:
        rsi.track(rsi.read_panel(table, rules), rules, estimate=False)
    (message,) = [str(w.message) for w in said if "amount paid is empty" in str(w.message)]
    assert "1 case (such as entity 'B'" in message


@pytest.mark.filterwarnings("error:The amount paid is empty")
def test_an_empty_declaration_is_ordinary_silence():
    table = pd.DataFrame({"entity": [*"AB"], "period": "2024", "due": 9, "declared": [5, NAN]})
    assert_array_equal(rsi.read_panel(table)["signal"].values.ravel(), [5 / 9, NAN])
