"""Cases that are left alone by lot, and the effect that such a design could detect."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import ttest_ind

import rsi_seq as rsi
from rsi_seq.analysis.audit.holding_out import held_out_by_lot
from rsi_seq.analysis.audit.outcomes import outcomes_of
from rsi_seq.cli.app import main
from tests.synthetic import book, draw


@pytest.fixture(scope="module")
def result():
    return rsi.track(rsi.simulate(entities=200)[0], rsi.scenario_rulebook(), estimate=False)


def listed(sizes):
    groups = np.repeat(np.arange(len(sizes)), sizes)
    names = [f"e{j}" for j in range(len(groups))]
    return pd.DataFrame({"entity": names, "group": groups, "chosen_by": "score"})


def test_the_same_cases_are_listed_and_a_share_of_them_is_marked(result):
    picks = result["entity"].values[:10].tolist()
    plain = rsi.audit(result, 60, include=picks, period="2024")
    cases = rsi.audit(result, 60, include=picks, period="2024", hold_out=0.2)
    assert cases.columns[-2:].tolist() == ["held_out", "start"]
    pd.testing.assert_frame_equal(cases.iloc[:, :-2], plain)
    assert cases["held_out"].dtype == bool
    assert cases.groupby("chosen_by")["held_out"].sum().to_dict() == {"inspector": 0, "score": 10}
    assert set(cases["start"]) == {"2025"}
    assert "10 of the 60 cases" in cases.attrs["notes"][-1]


def test_the_lot_depends_on_the_seed_and_not_on_the_order_of_entities(result):
    backwards = result.isel(entity=slice(None, None, -1))
    first = rsi.audit(result, 40, hold_out=0.5)["held_out"]
    assert first.equals(rsi.audit(backwards, 40, hold_out=0.5)["held_out"])
    assert not first.equals(rsi.audit(result, 40, hold_out=0.5, seed=1)["held_out"])


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 30), max_size=8), st.floats(0.2, 0.8), st.text("abc", max_size=3))
def test_each_group_gives_its_share_to_within_one_case(sizes, share, lottery):
    cases = listed([50, *sizes])
    held = pd.Series(held_out_by_lot(cases, share, lottery))
    assert abs(held.sum() - share * len(cases)) <= 0.5
    groups = held.groupby(cases["group"])
    assert (abs(groups.sum() - held.mean() * groups.size()) < 1).all()


def test_every_case_has_the_same_chance_even_in_a_group_of_one():
    cases = listed([1, 2, 3, 7, 37])
    chances = np.mean([held_out_by_lot(cases, 0.2, str(seed)) for seed in range(1000)], axis=0)
    np.testing.assert_allclose(chances, 0.2, atol=0.05)


def test_an_effect_of_the_size_announced_is_found_four_times_in_five():
    panel = draw(0, 3000, 7, missing=0.2)[0]
    result = rsi.track(panel.isel(period=slice(-1)), book(standard=0.3), estimate=False)
    cases = rsi.audit(result, 400, hold_out=0.25)
    effect = cases.attrs["detectable"]["r0"]
    assert f"about {effect:.2f} for r0" in cases.attrs["notes"][-1]
    signals = panel["signal"].sel(entity=cases["entity"].to_numpy(), rule="r0").to_pandas().T
    record = np.c_[np.ones(400), cases["level"]]
    found = []
    for seed in range(400):
        held = held_out_by_lot(cases, 0.25, str(seed))
        after = signals.iloc[:, -1].to_numpy() + effect * ~held
        came = ~np.isnan(after)
        fit = np.linalg.lstsq(record[came], after[came], rcond=None)[0]
        residual = after - record @ fit
        test = ttest_ind(residual[came & held], residual[came & ~held], equal_var=False)
        found.append(test.pvalue < 0.05)
    assert np.mean(found) == pytest.approx(0.8, abs=0.1)


def test_cases_that_were_listed_for_a_rare_signal_are_not_expected_to_give_the_next():
    result = rsi.track(draw(0, 2000, 1, missing=0.75)[0], book(standard=0.3), estimate=False)
    cases = rsi.audit(result, 100, hold_out=0.5)
    assert cases["signal"].notna().all()
    signals = 50 * 0.25  # in each arm
    by_hand = 2.93 * cases["signal"].std() * np.sqrt(2 / signals)
    assert cases.attrs["detectable"]["r0"] == pytest.approx(by_hand, rel=0.1)


def test_an_arm_that_is_too_small_is_named_with_the_cure(result):
    with pytest.warns(rsi.RsiWarning, match="4 alone and 16 to visit.*at least 50 cases"):
        rsi.audit(result, 20, hold_out=0.2)
    with pytest.raises(rsi.RsiError, match=r"0 alone and 20 to visit.*at least 1,000 cases"):
        rsi.audit(result, 20, hold_out=0.01)
    with pytest.raises(rsi.RsiError, match="hold_out is 20"):
        rsi.audit(result, 20, hold_out=20)
    with pytest.raises(rsi.RsiError, match="nobody to visit"):
        rsi.audit(result, 20, hold_out=1)


@pytest.mark.parametrize("french", [False, True])
def test_those_held_out_are_not_taken_for_audited(result, tmp_path, french, recwarn):
    cases = rsi.audit(result, 50, hold_out=0.2)
    visited = set(cases.loc[~cases["held_out"], "entity"])
    path = tmp_path / "list.csv"
    rsi.write_table(cases.assign(outcome=np.where(cases["held_out"], None, 1)), path, french=french)
    recwarn.clear()
    assert set(result["entity"].values[outcomes_of(path, result).entity]) == visited
    assert not recwarn
    with pytest.warns(rsi.RsiWarning, match="10 cases were held out"):
        found = outcomes_of(cases.assign(outcome=0), result)
    assert set(result["entity"].values[found.entity]) == visited


def test_inspectors_are_not_shown_those_held_out(result, tmp_path, capsys):
    rsi.save(result, state := tmp_path / "state.nc")
    path = tmp_path / "list.xlsx"
    with pytest.raises(SystemExit, match="0"):
        main(["audit", str(state), "-n", "50", "--hold-out", "0.2", "--out", str(path)])
    printed = capsys.readouterr().out
    handed, detail, _ = pd.read_excel(path, None, engine="calamine").values()
    assert detail["held_out"].sum() == 10
    assert handed["entity"].tolist() == detail.loc[~detail["held_out"], "entity"].tolist()
    assert [name not in printed for name in detail["entity"]] == detail["held_out"].tolist()
    assert "80% power" in printed
    workbook = openpyxl.load_workbook(path)
    for row in range(2, 42):
        workbook.worksheets[0].cell(row, handed.columns.get_loc("outcome") + 1, row % 2)
    workbook.save(path)
    assert len(outcomes_of(path, result).entity) == 40


def test_a_file_of_outcomes_with_headers_alone_is_called_empty(result, tmp_path):
    (tmp_path / "list.csv").write_text("entity,period,held_out,outcome\n")
    with pytest.raises(rsi.RsiError, match="no rows"):
        outcomes_of(tmp_path / "list.csv", result)
