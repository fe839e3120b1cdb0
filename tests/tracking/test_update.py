import re
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import rsi_seq as rsi
from tests.synthetic import assert_same, bare, book, draw, panel_of

FIXED = {"rho": 0.5, "estimate": False}


def mixed_case(seed):
    """Volatility, silence, doubt about activation, a binary rule, a gap, entry and exit."""
    panel, _ = draw(seed, 25, 6, 3)
    panel["signal"][..., 2] = np.sign(panel.signal[..., 2]).clip(0)
    due = np.random.default_rng(seed).random(panel.signal.shape) < 0.8
    due[:2, 20:] = False
    panel = panel.assign(applies=panel.signal.copy(data=due), signal=panel.signal.where(due))
    changes = [{"from": "2023", "shift": 0.2, "shock": 0.1, "q2": 0.05, "standard": 0.1}]
    rules = {
        "r0": book(nu=5.0, silence=0.5, pi=0.7, changes=changes)["rules"]["r0"],
        "r1": {"link": "identity"},
        "r2": {"link": "binary"},
    }
    return panel.drop_sel(period="2023"), {"rules": rules}


def rows(panel, periods, seed=0):
    """Some periods as a file would bring them: only the entities due, in any order."""
    part = panel.isel(period=periods)
    listed = np.flatnonzero(part.applies.any(["period", "rule"]))
    return part.isel(
        entity=np.random.default_rng(seed).permutation(listed), rule=slice(None, None, -1)
    )


@settings(max_examples=12)
@given(st.integers(0, 1000), st.sets(st.integers(1, 4), min_size=1))
def test_any_split_equals_one_run(seed, cuts):
    panel, rules = mixed_case(seed)
    first, *rest = np.split(np.arange(5), sorted(cuts))
    result = rsi.track(rows(panel, first), rules, **FIXED)
    for periods in rest:
        result = rsi.update(result, rows(panel, periods, seed))
    whole = rsi.track(panel, rules, **FIXED).sel(entity=result.entity)
    assert_same(result, whole)
    assert_same(rsi.forecast(result, 2), rsi.forecast(whole, 2))


def test_saving_and_loading_between_periods_changes_nothing(tmp_path):
    panel, rules = mixed_case(0)
    rsi.save(rsi.track(rows(panel, [0]), rules, **FIXED), tmp_path / "s.nc")
    for t in range(1, 5):
        rsi.save(rsi.update(rsi.load(tmp_path / "s.nc"), rows(panel, [t])), tmp_path / "s.nc")
    assert_same(rsi.load(tmp_path / "s.nc"), rsi.track(panel, rules, **FIXED))


def test_raw_returns_a_year_at_a_time_equal_one_run():
    returns, rules = rsi.simulate_returns(entities=150), rsi.scenario_rulebook()
    years = [rsi.read_panel(frame, rules) for _, frame in returns.groupby("period")]
    result = rsi.track(years[0], rules, **FIXED)
    for year in years[1:]:
        result = rsi.update(result, year)
    whole = rsi.track(rsi.read_panel(returns, rules), rules, **FIXED)
    assert_same(result, whole, skip=["segment", "office"])


@pytest.mark.parametrize(
    ("label", "message"),
    [
        ("2021", "Expected '2022' or later, but received '2021', which the state already holds"),
        ("2019", "Expected '2022' or later, but received '2019', which is earlier"),
        ("2022-Q1", "Expected annual .* from '2022' on, but received '2022-Q1'"),
        ("20222", "mistyped year"),
    ],
)
def test_a_period_out_of_turn_is_refused_and_changes_nothing(label, message):
    result = rsi.track(draw(0, 9, 2)[0], book())
    before = result.copy(deep=True)
    with pytest.raises(rsi.RsiError, match=message):
        rsi.update(result, panel_of([0.5], [label]))
    xr.testing.assert_identical(result, before)


def test_a_result_cut_short_cannot_go_on():
    result = rsi.track(draw(0, 9, 3)[0], book())
    with pytest.raises(rsi.RsiError, match="ends in '2022'"):
        rsi.forecast(result.isel(period=[0, 1]))
    with pytest.raises(rsi.RsiError, match="Expected a result"):
        rsi.update(draw(0)[0], result)


def test_parameters_are_kept_unless_a_refit_is_asked():
    panel, _ = draw(1, 200, 4, 2)
    early = rsi.track(panel.isel(period=[0, 1]), bare(2))
    assert rsi.update(early, panel.isel(period=[2, 3])).gamma2.equals(early.gamma2)
    assert_same(rsi.update(early, panel.isel(period=[2, 3]), refit=True), rsi.track(panel, bare(2)))


@pytest.mark.parametrize("listed", [True, False])
def test_a_rule_may_join_in_any_units(listed):
    panel, _ = draw(2, 30, 4, 2)
    panel["signal"][..., 1] *= 1e6
    panel["applies"] = ((panel.rule == "r0") | (panel.period > "2021")).broadcast_like(panel.signal)
    panel["signal"] = panel.signal.where(panel.applies)
    early = panel.isel(period=[0, 1], rule=[0, 1] if listed else [0])
    result = rsi.update(rsi.track(early, bare(2), **FIXED), panel.isel(period=[2, 3]))
    assert_same(result, rsi.track(panel, bare(2), **FIXED))


def test_an_attribute_that_changes_keeps_both_values():
    first = panel_of([[0.2, 0.4]], ["2020"], segment=("entity", ["small", "large"]))
    second = panel_of([[0.2, 0.4, 0.5]], ["2021"], segment=("entity", ["large", "large", "tiny"]))
    result = rsi.update(rsi.track(first), second)
    assert result.segment.values.tolist() == [["small", "large", ""], ["large", "large", "tiny"]]


def test_late_and_amended_returns_give_the_run_on_corrected_data():
    panel, rules = mixed_case(3)
    rules["rules"]["r1"] = book()["rules"]["r0"]
    panel["turnover"] = ("period", "entity"), np.arange(125.0).reshape(5, 25)
    result = rsi.track(panel, rules, **FIXED)
    late = panel_of([[3.0, np.nan, -2.0]], ["2021"]).assign_coords(entity=["e3", "e1", "new"])
    revised = rsi.update(result, late, revise=True)

    corrected = panel.reindex(entity=revised.entity, fill_value={"applies": False})
    where = {"period": "2021", "entity": ["e3", "e1", "new"], "rule": "r0"}
    corrected["signal"].loc[where], corrected["applies"].loc[where] = [3, np.nan, -2], True
    assert_same(revised, rsi.track(corrected, rules, **FIXED))
    assert "r0, 2021: " in revised.attrs["moved"]
    assert "entered scope" in revised.attrs["moved"]


def test_a_revision_may_replace_a_period_whole_and_bring_new_ones():
    panel, _ = draw(4, 20, 4)
    result = rsi.track(panel.isel(period=[0, 1, 2]), book(), **FIXED)
    revised = rsi.update(result, panel.isel(period=[2, 3], entity=slice(15)), revise="replace")
    due = (panel.period < "2022") | panel.entity.isin(panel.entity[:15])
    corrected = panel.assign(applies=due, signal=panel.signal.where(due))
    assert_same(revised, rsi.track(corrected, book(), **FIXED))


def test_an_amended_raw_return_goes_through_the_rulebook():
    returns, rules = rsi.simulate_returns(entities=80), rsi.scenario_rulebook()
    result = rsi.track(rsi.read_panel(returns, rules), rules, **FIXED)
    row = returns.index[(returns.period == "2024") & (returns.turnover < 30e6)][:1]
    returns.loc[row, "turnover"] = 500e6
    revised = rsi.update(result, rsi.read_panel(returns.loc[row], rules), revise=True)
    assert_same(revised, rsi.track(rsi.read_panel(returns, rules), rules, **FIXED))
    assert "vat, 2024: 1 entered scope" in revised.attrs["moved"]


def test_a_state_made_with_a_callable_saves_loads_and_updates(tmp_path):
    panel, _ = draw(5, 20, 3)
    frame = panel.assign(size=("entity", np.arange(20.0))).to_dataframe().reset_index()
    rules = rsi.read_rulebook(book(applies=lambda columns: columns["size"] > 5))
    early, late = frame[frame.period < "2022"], frame[frame.period == "2022"]
    rsi.save(rsi.track(rsi.read_panel(early, rules), rules, **FIXED), tmp_path / "s.nc")
    whole, state = (
        rsi.track(rsi.read_panel(frame, rules), rules, **FIXED),
        rsi.load(tmp_path / "s.nc"),
    )
    assert whole.n_due.values.ravel().tolist() == [14] * 3
    assert_same(rsi.update(state, rsi.read_panel(late, rules)), whole)
    assert_same(rsi.update(state, rsi.read_panel(late), rules), whole)


@pytest.mark.parametrize("holder", ["state", "panel", "both"])
@pytest.mark.parametrize(
    ("column", "kept"),
    [
        (pd.date_range("2010", periods=6).values, np.datetime64("2010-01-02")),
        (pd.Categorical(["a", "b", None] * 2), "b"),
        (pd.array([None, True] * 3, dtype="boolean"), 1),
        (pd.array([None, 2**53 + 1] * 3, dtype="Int64"), str(2**53 + 1)),
    ],
)
def test_attributes_of_any_type_survive_newcomers(column, kept, holder):
    panel, _ = draw(0, 6, 3)
    described = panel.assign(trait=("entity", column))
    past = (panel if holder == "panel" else described).isel(period=[0, 1], entity=slice(5))
    last = (panel if holder == "state" else described).isel(period=[2], entity=slice(1, None))
    updated = rsi.update(rsi.track(past, book(), 0, False), last)
    assert updated.trait.sel(entity="e1") == kept


def test_signals_count_for_a_rule_that_the_first_file_lacked():
    panel, _ = draw(0, 6, 2, 2, missing=0)
    rules = book(2, applies="present")
    result = rsi.track(panel.isel(period=[0], rule=[0]), rules, **FIXED)
    result = rsi.update(result, panel.isel(period=[1]))
    assert result.n_observed.values.tolist() == [[6, 0], [6, 6]]


def warnings_of(*arguments, **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rsi.update(*arguments, **settings)
    return "\n".join(str(warning.message) for warning in caught)


def named(entities, period):
    signal = np.linspace(0, 1, len(entities))
    return panel_of([signal], [period]).assign_coords(entity=list(entities))


@pytest.mark.parametrize(
    ("old", "new"),
    [("00123", "123"), ("tg-01", "TG 1"), ("Société", "SOCIETE"), ("123", "123.0"), ("12", "'12 ")],
)
def test_a_respelt_identifier_is_refused_or_matched(old, new):
    result = rsi.track(named(["a", "b", old], "2020"), book(), **FIXED)
    with pytest.raises(rsi.RsiError, match=re.escape(f"{new!r} for {old!r}")):
        rsi.update(result, named(["a", "b", new], "2021"))
    matched = rsi.update(result, named(["a", "b", new], "2021"), respelt="same")
    assert_same(matched, rsi.update(result, named(["a", "b", old], "2021")))


def test_identifiers_that_only_look_alike_are_newcomers():
    result = rsi.track(named(["07", "a", "A", *"bcdefgh"], "2020"), book(), **FIXED)
    assert warnings_of(result, named(["07", "7", "a", "A", *"bcdefgh"], "2021")) == ""
    assert "'7' for '07'" in warnings_of(result, named(["7", *"xyz", "a", "A", *"bcde"], "2021"))


def test_only_new_gaps_and_a_loss_of_most_entities_are_warned_of():
    result = rsi.update(rsi.track(named("abcd", "2020"), book(), **FIXED), named("abcd", "2023"))
    assert warnings_of(result, named("ab", "2024")) == ""
    assert warnings_of(result, named("a", "2021"), revise=True) == ""
    assert "3 of the 4 entities" in warnings_of(result, named("axyz", "2024"))
    assert "2 periods between '2023' and '2026'" in warnings_of(result, named("abcd", "2026"))
    assert "between '2002' and '2020'" in warnings_of(result, named("a", "2002"), revise=True)


def test_a_changed_rulebook_names_the_past_that_it_changes():
    panel, _ = draw(0, 30, 4, 2)
    result = rsi.track(panel.isel(period=[0, 1, 2]), book(2), **FIXED)

    def said(since):
        rules = book(2)
        rules["rules"]["r1"]["changes"] = [{"from": since, "standard": 1.0}]
        return warnings_of(result, panel.isel(period=[3]), rules)

    assert said("2021").splitlines()[1:] == ["Rule 'r1': '2021', '2022'."]
    assert said("2023") == ""
