"""Those who have stopped filing, in their own list and in an audit's."""

import numpy as np
import pandas as pd
import pytest

import rsi_seq as rsi
from rsi_seq.analysis.audit.features import Features
from rsi_seq.analysis.audit.stopped import filing_status
from rsi_seq.analysis.unfiled.estimate import unfiled_amounts
from tests.office_panels import RULES, office

FIRMS = ["F000", "F001", "F002", "F003"]
FILING = ["never filed", "stopped filing", "missed a return", "nil return"]


@pytest.fixture(scope="module")
def truth():
    return office(firms=80)


@pytest.fixture(scope="module")
def result(truth):
    return rsi.track(truth.panel, RULES, estimate=False)


@pytest.mark.parametrize("missed", [None, 1, 9])
def test_the_list_is_those_who_missed_the_last_returns(result, truth, missed):
    found = rsi.stopped(result, missed)
    expected = ~truth.filed[-(missed or 3) :].any(axis=0)
    assert sorted(found["entity"]) == result["entity"].values[expected].tolist()
    assert found["estimated_tax"].is_monotonic_decreasing


def test_a_row_says_since_when_and_for_how_much(result):
    found = rsi.stopped(result, by="SECTEUR D'ACTIVITE").set_index("entity")
    assert list(found)[-2:] == ["name", "SECTEUR D'ACTIVITE"]
    assert found["SECTEUR D'ACTIVITE"].is_monotonic_increasing
    assert found.loc["F000", ["filing", "last_return", "missed"]].tolist() == [
        "never filed",
        "",
        12,
    ]
    row = found.loc["F001"]
    assert row[["filing", "last_return", "missed", "name"]].tolist() == [
        "stopped filing",
        "2024-04",
        8,
        "Ets 1",
    ]
    tax = unfiled_amounts(result, "vat_filed").sel(entity="F001").sum()
    assert row["estimated_tax"] == pytest.approx(tax)
    assert "F001" not in rsi.stopped(result, period="2024-06")["entity"].tolist()
    assert rsi.stopped(result, 99, by="name").empty


def test_a_firm_that_has_closed_is_not_listed(truth):
    panel = truth.panel.copy(deep=True)
    panel["applies"].loc[{"entity": "F001", "period": "2024-12"}] = False
    assert "F001" not in rsi.stopped(rsi.track(panel, RULES, estimate=False))["entity"].tolist()


def test_a_quarterly_return_is_judged_at_its_last_due_month(truth):
    panel = truth.panel.isel(period=slice(11)).copy(deep=True)
    panel["applies"][np.arange(11) % 3 != 2] = False
    status = filing_status(rsi.track(panel, RULES, estimate=False)).sel(
        entity="F001", rule="vat_filed"
    )
    assert [status[name].item() for name in ("filing", "last_return", "missed")] == [
        "stopped filing",
        "2024-03",
        2,
    ]


@pytest.mark.parametrize("only", [None, "vat_on_time"])
def test_an_audit_list_tells_the_truth(result, only):
    cases = rsi.audit(result, 4, include=FIRMS, only=only).set_index("entity").loc[FIRMS]
    assert cases["filing"].tolist() == FILING
    said = ["12 returns are missing", "after 2024-04", "Filed 11 of 12", "nothing to pay"]
    for reason, words in zip(cases["reason"], said, strict=True):
        assert words in reason
        assert "observed in" not in reason


def test_a_name_is_shown_and_never_learnt_from(result):
    cases = rsi.audit(result, 2, by="Secteur d'Activité")
    assert list(cases)[-2:] == ["name", "Secteur d'Activité"]
    assert cases["Secteur d'Activité"].tolist() == cases["group"].tolist()
    assert (
        cases["name"].tolist() == result["name"].sel(entity=cases["entity"].values).values.tolist()
    )
    assert list(Features.chosen(result, []).categories) == ["secteur d'activité"]
    assert not Features.chosen(result, ["Name", "secteur_d_activite"]).categories


def test_an_ordinary_panel():
    table = pd.DataFrame(
        {
            "entity": [*"AAABBBCCCD"],
            "period": [*["2022", "2023", "2024"] * 3, "2022"],
            "signal": [0.5, None, None, 0.5, 0.6, None, 0.7, 0.7, 0.8, 0.9],
            "amount_due": [10, 30, 50, 10, 10, 10, 10, 10, 10, 10],
        }
    )
    result = rsi.track(rsi.read_panel(table), estimate=False)
    with pytest.warns(rsi.RsiWarning, match="1 entity is no longer in the table"):
        found = rsi.stopped(result)
    assert found[["entity", "last_return", "missed", "estimated_tax"]].values.tolist() == [
        ["A", "2022", 2, 80]
    ]
    with pytest.raises(rsi.RsiError, match="1 or more"):
        rsi.stopped(result, 0)
