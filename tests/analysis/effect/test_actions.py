"""Tables of actions as users have them, and a list with entities held out."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import rsi_seq as rsi
from tests.campaigns import signals
from tests.synthetic import panel_of

MONTHS = [f"2024-{month:02}" for month in range(1, 9)]
FIRMS = [f"{j:05}" for j in range(300)]
ACTIONS = pd.DataFrame({"entity": FIRMS[:40], "period": ["2024-05", "2024-06"] * 20})


def tracked(latent):
    panel = panel_of(1 / (1 + np.exp(-latent)), MONTHS[: len(latent)]).assign_coords(entity=FIRMS)
    return rsi.track(panel, {"rules": {"r0": {"standard": 0.6}}}, estimate=False)


@pytest.fixture(scope="module")
def result():
    return tracked(signals(entities=300))


@pytest.fixture(scope="module")
def plain(result):
    return rsi.effect(result, ACTIONS)


@pytest.mark.parametrize(
    ("header", "may", "june"),
    [
        ("Date d'envoi", "17/05/2024", "03/06/2024"),
        ("Date", "2024-05-31", "2024-06-01"),
        ("Période", "mai 2024", "juin 2024"),
        ("Mois", "05/2024", "06/2024"),
        ("Début", "2024-05", "2024-06-20"),
    ],
)
def test_a_french_file_reads_as_the_plain_table(result, plain, tmp_path, header, may, june):
    rows = [f"{j};Société {j};{june if j % 2 else may}" for j in range(40)]
    path = tmp_path / "relances.csv"
    path.write_text("\n".join(["Relances 2024", "", f"NIF;Nom;{header}", *rows]), "cp1252")
    with pytest.warns(rsi.RsiWarning, match=r"40 identifiers.*'0' is read as '00000'"):
        xr.testing.assert_identical(rsi.effect(result, path), plain)


def test_timestamps_and_a_year_beside_a_month_are_read(result, plain):
    stamps = ACTIONS.assign(period=pd.to_datetime(ACTIONS["period"]) + pd.Timedelta("9 days 10h"))
    xr.testing.assert_identical(rsi.effect(result, stamps), plain)
    apart = pd.DataFrame({"NIF": FIRMS[:40], "Année": 2024, "Mois": [5, 6] * 20})
    xr.testing.assert_identical(rsi.effect(result, apart), plain)


def test_dates_that_may_be_read_two_ways_are_not_guessed(result, plain):
    actions = ACTIONS.assign(period=["03/05/2024", "04/06/2024"] * 20)
    with pytest.raises(rsi.RsiError, match=r"may be 2024-05-03 or 2024-03-05.*dayfirst=True"):
        rsi.effect(result, actions)
    xr.testing.assert_identical(rsi.effect(result, actions, dayfirst=True), plain)


def test_a_table_of_everyone_says_who_was_left_alone(result, plain):
    others = pd.DataFrame({"entity": FIRMS[40:], "period": "2024-05"})
    with pytest.warns(rsi.RsiWarning, match="action is '0' are taken as untreated"):
        found = rsi.effect(result, pd.concat([ACTIONS.assign(treated=1), others.assign(treated=0)]))
    xr.testing.assert_identical(found, plain)
    arms = [
        ACTIONS.assign(action=["LETTRE"] + ["Lettre"] * 39),
        others[:30].assign(action="Témoin", period=None),
    ]
    with pytest.warns(rsi.RsiWarning, match="'Témoin' are taken to have been held out by lot"):
        found = rsi.effect(result, pd.concat(arms))
    assert found["n_controls"].to_series().to_dict() == {("r0", "Lettre"): 30}


def test_unknown_entities_and_blank_dates_are_named(result):
    more = pd.DataFrame({"entity": ["X9", FIRMS[50]], "period": ["2024-05", None]})
    with pytest.warns(rsi.RsiWarning) as caught:
        found = rsi.effect(result, pd.concat([ACTIONS, more]))
    said = " ".join(str(warning.message) for warning in caught)
    assert "is not in the result, and is left out: 'X9'" in said
    assert "action with no date, and is left out: '00050'" in said
    assert found["n_controls"] == 300 - 20 - 1


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (ACTIONS[["entity"]].assign(note="x"), "no column 'period'"),
        (ACTIONS[:0], "has no rows"),
        (ACTIONS.assign(period="soon"), "'soon' is not a period"),
        (ACTIONS.assign(entity=ACTIONS["entity"] + "Z"), "no action to measure"),
        (ACTIONS.assign(held_out=True), "Every row of the actions is held out"),
        (ACTIONS.assign(held_out=[2, 0] * 20), "Write yes for"),
        (ACTIONS.assign(held_out=[1, 0] * 20, start="2024-07"), "out from the list of '2024-06'"),
    ],
)
def test_a_table_that_cannot_serve_says_why(result, table, message):
    with pytest.raises(rsi.RsiError, match=message):
        rsi.effect(result, table)


@pytest.fixture(scope="module")
def experiment():
    """A list drawn up in May, the result then, and the result once the visits have done good."""
    latent = signals(entities=300)
    before = tracked(latent[:5])
    cases = rsi.audit(before, 120, hold_out=0.3, include=[FIRMS[7]])
    visited = np.isin(FIRMS, cases.loc[~cases["held_out"], "entity"])
    latent[5:, visited] += 1
    latent[5:, ~np.isin(FIRMS, cases["entity"])] += 3  # would show if they served as controls
    return cases, before, tracked(latent)


def test_a_list_with_entities_held_out_is_analysed_as_an_experiment(experiment):
    cases, _, after = experiment
    with pytest.warns(rsi.RsiWarning, match=r"inspector's pick and not in the lot.*'00007'"):
        found = rsi.effect(after, cases, "group").isel(rule=0)
    held = cases["held_out"].sum()
    assert [found["n_treated"], found["n_controls"]] == [len(cases) - 1 - held, held]
    assert found.attrs["chosen"] == "lot"
    assert "this is an experiment" in found["summary"].item()
    untouched = 1 / (1 + np.exp(-signals(entities=300)[5:]))
    listed = np.isin(FIRMS, cases.loc[~cases["held_out"], "entity"])
    truth = (after["signal"].values[5:, :, 0] - untouched)[:, listed].mean()
    assert 0 < found["effect_lower"] < truth < found["effect_upper"]


@pytest.mark.parametrize("language", ["en", "fr"])
def test_the_list_reads_back_from_its_files(experiment, tmp_path, language):
    cases, before, after = experiment
    expected = rsi.effect(after, cases)
    rsi.write_list(before, cases, tmp_path / "list.xlsx", language=language)
    rsi.write_table(cases, tmp_path / "list.csv", french=language == "fr")
    for name in "list.xlsx", "list.csv":
        xr.testing.assert_identical(rsi.effect(after, tmp_path / name), expected)

    book = openpyxl.load_workbook(tmp_path / "list.xlsx")
    column = next(c for c in book.worksheets[1].columns if c[0].value == "start")
    for cell in column[1:]:
        cell.value = pd.Timestamp("2024-07-19").to_pydatetime()
    book.save(tmp_path / "dated.xlsx")
    later = rsi.effect(after, cases.assign(start="2024-07"))
    xr.testing.assert_identical(rsi.effect(after, tmp_path / "dated.xlsx"), later)


def test_each_of_two_lists_is_compared_with_its_own_held_out():
    latent = signals(entities=300, noise=0.1)
    latent[6:, 100:200] += 2  # something befell the second list, its held-out included
    lists = pd.DataFrame({"entity": FIRMS[:200], "held_out": np.arange(200) % 2 == 0})
    lists["period"] = ["2024-03"] * 100 + ["2024-06"] * 100
    lists["start"] = ["2024-04"] * 100 + ["2024-07"] * 100
    assert abs(rsi.effect(tracked(latent), lists)["effect"]) < 0.04


def test_a_plain_audit_list_counts_from_the_period_after_its_own(experiment):
    _, before, after = experiment
    cases = rsi.audit(before, 30).drop(columns=["start", "held_out"], errors="ignore")
    with pytest.warns(rsi.RsiWarning, match="an audit list, so each counts from the period after"):
        found = rsi.effect(after, cases)
    stated = rsi.effect(after, cases[["entity"]].assign(period="2024-06"))
    xr.testing.assert_identical(found, stated)
