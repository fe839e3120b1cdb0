import pandas as pd
import pytest

import rsi_seq as rsi
from rsi_seq.analysis.audit.outcomes import outcomes_of
from tests.synthetic import book, draw


@pytest.fixture(scope="module")
def result():
    panel = draw(0, 12, 3)[0]
    panel["applies"] = (panel.entity != "e9") | (panel.period != "2022")
    return rsi.track(panel, book(), 0, False)


def table(*rows, columns=("entity", "outcome", "period", "inclusion_probability")):
    return pd.DataFrame(rows, columns=columns[: len(rows[0])])


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("entity,outcome\ne1,yes\ne2,No\n", [1, 0]),
        ("Contrôles de l'année\n\nNIF;Résultat\ne2;non\ne1;OUI\n", [1, 0]),
        ("NIF;Montant recouvré\ne1;1 250 000,50 FCFA\ne2;0\n", [1250000.5, 0]),
    ],
)
def test_outcomes_are_read_as_offices_write_them(result, tmp_path, text, values):
    (path := tmp_path / "found.csv").write_text(text, encoding="utf-8-sig")
    found = outcomes_of(path, result)
    assert result.entity.values[found.entity].tolist() == ["e1", "e2"]
    assert found.value.tolist() == values
    assert found.period.tolist() == [2, 2]


@pytest.mark.parametrize(("name", "french"), [("a.csv", False), ("a.csv", True), ("a.xlsx", False)])
def test_a_list_with_an_outcome_column_keeps_its_period_and_weights(result, tmp_path, name, french):
    cases = rsi.audit(result, 4, random_share=0.5, period="2021")
    rsi.write_table(cases.assign(outcome=["oui", "non", "oui", ""]), tmp_path / name, french=french)
    with pytest.warns(rsi.RsiWarning, match="1 case has no outcome yet"):
        found = outcomes_of(tmp_path / name, result)
    assert found.period.tolist() == [1, 1, 1]
    assert sorted(found.weight) == pytest.approx([1, 1, 5])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("E7", 1, None), "1 outcome is for an unknown entity.*row 2: 'E7'"),
        (("e1", 1, "2022"), "1 outcome is repeated, and counts once"),
        (("e3", 1, "2030"), "for a period outside those in use.*2030"),
        (("e9", 1, "2022"), "no rule due in its period.*'e9' in 2022"),
    ],
)
def test_an_outcome_that_cannot_be_used_is_left_out_aloud(result, row, message):
    with pytest.warns(rsi.RsiWarning, match=message):
        found = outcomes_of(table(("e1", 1, None), ("e2", 0, "2021"), row), result)
    assert found.value.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("outcomes", "message"),
    [
        (table(("e1", 1), ("e2", 0), ("e1", 0)), "'e1' in 2022 contradict.*row 0.*row 2"),
        (table(("x", 1), ("y", 0)), "unknown entities.*no outcome to use"),
        (table(("e1", "perhaps"), ("e2", "no")), "'perhaps'.*yes or no"),
        (table(("e1", 1), columns=["entity", "colour"]), "no column 'outcome'"),
        (table(("e1", 1, "2022", 0.0)), "inclusion probability is 0"),
        (table(("e1", "oui"), ("e2", "250000")), "row 0.*'oui' is not an amount.*'250000'"),
        (
            table(("e1", 1, "2022", 1.0), ("e2", 0, "2022", 1.0), ("e1", 1, "2022", 0.1)),
            "'e1' in 2022 contradict.*inclusion_probability.*row 0.*row 2",
        ),
        (
            table(("e1", 1, 2022, 2021), columns=["entity", "outcome", "année", "exercice"]),
            "'année', 'exercice' could hold the period",
        ),
    ],
)
def test_outcomes_that_make_no_sense_are_refused(result, outcomes, message):
    with pytest.raises(rsi.RsiError, match=message):
        rsi.audit(result, 3, outcomes=outcomes)


@pytest.mark.parametrize("outcome", [0, 1])
def test_outcomes_of_one_class_leave_the_order_alone(result, outcome):
    outcomes = table(*[(f"e{j}", outcome) for j in range(8)])
    with pytest.warns(rsi.RsiWarning, match="keeps the order by shortfall"):
        cases = rsi.audit(result, 11, outcomes=outcomes)
    assert cases.entity.tolist() == rsi.audit(result, 11).entity.tolist()
    assert cases.chance.mean() == pytest.approx(outcome, abs=0.15)
    with pytest.raises(rsi.RsiError, match="no ranking can be told from another"):
        rsi.evaluate(result, outcomes)


def test_a_smoothed_result_cannot_judge_the_past(result):
    with pytest.raises(rsi.RsiError, match="smoothed with later signals"):
        rsi.audit(rsi.smooth(result), 3, outcomes=table(("e1", 1, "2021"), ("e2", 0, "2021")))
    with pytest.raises(rsi.RsiError, match="smoothed with later signals"):
        rsi.evaluate(rsi.smooth(result))


def test_a_case_number_is_never_taken_for_a_numbered_taxpayer():
    panel = draw(0, 12, 3)[0].assign_coords(entity=[str(j) for j in range(12)])
    result = rsi.track(panel, book(), 0, False)
    outcomes = pd.DataFrame({"id": [1, 2], "taxpayer": [9, 4], "outcome": [1, 0]})
    with pytest.raises(rsi.RsiError, match="'id', 'taxpayer' could hold the entity"):
        outcomes_of(outcomes, result)
    for settled in (outcomes.assign(id=[101, 102]), outcomes.rename(columns={"taxpayer": "NIF"})):
        assert result.entity.values[outcomes_of(settled, result).entity].tolist() == ["4", "9"]


def test_outcomes_may_use_the_header_that_the_returns_did():
    returns = pd.DataFrame({"year": 2024, "Code": ["a", "b"], "Town": ["x", "y"], "rate": [0.5, 1]})
    result = rsi.track(rsi.read_panel(returns, columns={"entity": "Code"}), estimate=False)
    found = outcomes_of(pd.DataFrame({"Code": ["b", "a"], "outcome": [0, 1]}), result)
    assert found.value.tolist() == [1, 0]
