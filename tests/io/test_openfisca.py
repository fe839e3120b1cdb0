import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from openfisca_core.model_api import ADD, YEAR, Variable
from openfisca_country_template import CountryTaxBenefitSystem, entities

from rsi_seq.errors import RsiError, RsiWarning
from rsi_seq.io.openfisca import from_openfisca
from rsi_seq.panel.law.apply import apply_rulebook
from rsi_seq.rules.rulebook import as_rulebook

INCOME = {"salary": "pay", "capital_returns": 0, "pension": 0}
RATE = 0.15  # the template's flat income tax since 2015


class turnover(Variable):
    value_type, entity, definition_period = float, entities.Person, YEAR


class over_threshold(Variable):
    value_type, entity, definition_period = bool, entities.Person, YEAR

    def formula(person, period):
        return person("turnover", period) > 100_000_000


class last_years_salary(Variable):
    value_type, entity, definition_period = float, entities.Person, YEAR

    def formula(person, period):
        return person("salary", period.last_year, options=[ADD])


@pytest.fixture(scope="module")
def system():
    system = CountryTaxBenefitSystem()
    system.add_variables(turnover, over_threshold, last_years_salary)
    return system


def table(period="2024", **columns):
    size = len(next(iter(columns.values())))
    return pd.DataFrame({"period": period, "entity": list("ABCD")[:size], **columns})


@pytest.mark.parametrize("period", [2024, "2024-H2", "2024-Q3", "2024-11"])
def test_amounts_cover_the_whole_period(system, period):
    given = table(period, pay=[3000.0, 0.0])
    with warnings.catch_warnings():
        warnings.simplefilter("error", RsiWarning)
        found = from_openfisca(system, given, inputs=INCOME, outputs=["income_tax"])
    assert_allclose(found["income_tax"], [3000 * RATE, 0])
    pd.testing.assert_frame_equal(found.drop(columns="income_tax"), given)


def test_each_row_gets_the_law_of_its_own_period(system):
    given = pd.DataFrame({"period": ["2024", "2014", "2014"], "entity": list("AAB"), "pay": 100.0})
    found = from_openfisca(system, given, inputs=INCOME, outputs="income_tax")
    rate = system.parameters("2014-01").taxes.income_tax_rate
    assert rate != RATE
    assert_allclose(found["income_tax"], [100 * RATE, 100 * rate, 100 * rate])


def test_one_franc_over_the_threshold_counts(system):
    given = table(sales=[100_000_000, 100_000_001])
    found = from_openfisca(system, given, inputs={"turnover": "sales"}, outputs=["over_threshold"])
    assert found["over_threshold"].tolist() == [0, 1]
    assert system.variables["turnover"].dtype == np.float32  # the caller's system is untouched


def test_a_missing_input_spoils_only_what_rests_on_it(system):
    given = table(pay=[1200.0, np.nan], sales=[np.nan, 2e8])
    inputs = INCOME | {"turnover": "sales"}
    with pytest.warns(RsiWarning, match="is left missing in 1 row"):
        found = from_openfisca(
            system, given, inputs=inputs, outputs=["income_tax", "over_threshold"]
        )
    assert_allclose(found["income_tax"], [1200 * RATE, np.nan])
    assert_array_equal(found["over_threshold"], [np.nan, 1])


def test_an_input_that_was_never_given_is_reported(system):
    with pytest.warns(RsiWarning, match="given no 'birth', 'capital_returns'"):
        from_openfisca(system, table(pay=[1.0]), inputs={"salary": "pay"}, outputs=["income_tax"])


def test_a_formula_may_look_back_but_not_before_the_table(system):
    given = pd.DataFrame({"period": ["2023", "2024"], "entity": "A", "pay": [120.0, 240.0]})
    found = from_openfisca(system, given, inputs={"salary": "pay"}, outputs=["last_years_salary"])
    assert_allclose(found["last_years_salary"], [np.nan, 120])


def test_dates_and_categories_are_passed_on(system):
    given = table("2024-06", born=pd.to_datetime(["1980-01-01", None]))
    found = from_openfisca(system, given, inputs={"birth": "born"}, outputs=["age"])
    assert_array_equal(found["age"], [44, np.nan])

    given = table(status=["owner", "homeless", ""])
    inputs = {"housing_occupancy_status": "status", "accommodation_size": 100}
    found = from_openfisca(system, given, inputs=inputs, outputs=["housing_tax"])
    assert_allclose(found["housing_tax"], [1000, 0, np.nan])
    with pytest.raises(RsiError, match="cannot take this 'housing_occupancy_status'"):
        from_openfisca(system, table(status=["ownr"]), inputs=inputs, outputs=["housing_tax"])


def test_twelve_shares_add_up_to_the_exact_total(system):
    pay = np.arange(100_000_000.0, 100_000_040.0)
    rows = pd.MultiIndex.from_product([["2023", "2024"], range(40)], names=["period", "entity"])
    given = rows.to_frame(index=False).assign(pay=np.tile(pay, 2))
    found = from_openfisca(system, given, inputs={"salary": "pay"}, outputs=["last_years_salary"])
    assert_array_equal(found["last_years_salary"][40:], pay)


def test_a_rulebook_uses_the_results(system):
    row = ("period", "entity")
    returns = xr.Dataset(
        {"pay": (row, [[1000.0, 0.0]]), "paid": (row, [[75.0, 0.0]])},
        {"period": ["2024-Q1"], "entity": ["A", "B"]},
    )
    rules = {"tax": {"applies": "income_tax > 0", "signal": "paid / income_tax"}}
    owed = from_openfisca(system, returns, inputs=INCOME, outputs=["income_tax"])
    panel = apply_rulebook(owed, as_rulebook({"rules": rules}))
    assert panel["applies"].values.ravel().tolist() == [True, False]
    assert_allclose(panel["signal"].values.ravel(), [0.5, np.nan])


@pytest.mark.parametrize(
    ("given", "inputs", "output", "message"),
    [
        (table(pay=[1.0]), {"salery": "pay"}, "income_tax", "Did you mean 'salary'"),
        (table(pay=[1.0]), {"salary": "pai"}, "income_tax", "Did you mean 'pay'"),
        (table(pay=["much"]), INCOME, "income_tax", "cannot take this 'salary'"),
        (table("2024-Q1", pay=[1.0]), INCOME, "housing_tax", "by the year"),
        (table("3", pay=[1.0]), INCOME, "income_tax", "calendar periods"),
        (table(pay=[1.0]), {"rent": "pay"}, "income_tax", "how to spread 'rent'"),
        (table(pay=[1.0]), INCOME, "postal_code", "neither an amount nor a condition"),
        (table(pay=[1.0, 2.0]).assign(entity="A"), INCOME, "income_tax", "differing inputs"),
    ],
)
def test_mistakes_are_named(system, given, inputs, output, message):
    with pytest.raises(RsiError, match=message):
        from_openfisca(system, given, inputs=inputs, outputs=[output])


def test_the_absent_extra_is_named(system, monkeypatch):
    monkeypatch.setitem(sys.modules, "openfisca_core.simulations", None)
    with pytest.raises(RsiError, match=r"pip install .\.\[openfisca\]"):
        from_openfisca(system, table(pay=[1.0]), inputs=INCOME, outputs=["income_tax"])


def test_only_flows_are_summed(system):
    given = table(born=["1980-07-01"])
    with pytest.warns(RsiWarning, match="'age' is taken as a stock"):
        found = from_openfisca(system, given, inputs={"birth": "born"}, outputs=["age"])
    assert found["age"].item() == 44
    found = from_openfisca(
        system, given, inputs={"birth": "born"}, outputs=["age"], combine={"age": "sum"}
    )
    assert found["age"].item() == 6 * 43 + 6 * 44


def test_a_missing_parameter_is_named(system):
    with pytest.raises(RsiError, match=r"'income_tax' for '1990-01'.*taxes"):
        from_openfisca(system, table("1990", pay=[1.0]), inputs=INCOME, outputs=["income_tax"])
