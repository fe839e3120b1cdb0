import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from rsi_seq.errors import RsiError, RsiWarning
from rsi_seq.panel.contract import CELL, standard_panel
from rsi_seq.panel.law.apply import apply_rulebook, columns_used
from rsi_seq.rules.rulebook import as_rulebook

NAN = np.nan
ROW = CELL[:2]
VAT = {"applies": "turnover >= 60", "signal": "paid / turnover"}
CARRY_OVER = {"from": "2023", "applies": "turnover >= 100 or previous(applies)"}


def book(**rules):
    return as_rulebook({"rules": rules})


def returns(**columns):
    """Raw returns from 2022 on, with a list of periods for each firm."""
    arrays = {name: np.array(cells, dtype=float).T for name, cells in columns.items()}
    periods, entities = next(iter(arrays.values())).shape
    labels = {"period": [str(2022 + t) for t in range(periods)], "entity": [*"ABCDEF"][:entities]}
    return xr.Dataset({name: (ROW, cells) for name, cells in arrays.items()}, labels)


def long_table(signal, **columns):
    """A panel that lists the rule `vat` wherever it has a signal."""
    panel = returns(signal=signal, **columns)
    cells = panel["signal"].expand_dims(rule=["vat"])
    return panel.assign(signal=cells, applies=cells.notnull())


def by_firm(panel, name="applies", rule="vat"):
    return panel[name].sel(rule=rule).transpose("entity", "period").values


def random_panel(seed, raw):
    rng = np.random.default_rng(seed)
    absent = rng.random((6, 4)) < 0.3

    def column(*cells):
        return np.where(absent, NAN, rng.choice(cells, absent.shape))

    columns = {"turnover": column(NAN, 0, 50, 80, 120), "paid": column(NAN, 0, 40)}
    panel = returns(**columns) if raw else long_table(column(NAN, 0.5), **columns)
    regime = rng.choice(np.array(["TPU", "réel", ""], "O"), 6)
    return panel.assign(present=(ROW, ~absent.T), regime=("entity", regime))


BOOKS = [
    book(vat=VAT | {"changes": [CARRY_OVER]}, tpu={"applies": "regime == 'TPU'", "starts": 2023}),
    book(vat={"signal": "paid / amount_due", "amount_due": "previous(turnover)", "repealed": 2025}),
    book(
        vat={"applies": lambda c: c["turnover"] > 0, "signal": "coalesce(paid, previous(signal))"}
    ),
]
PANELS = st.builds(random_panel, st.integers(0, 999), st.booleans())


def test_raw_returns_become_a_panel():
    raw = returns(turnover=[[80, 80], [50, 70]], paid=[[40, NAN], [50, 7]])
    untouched = raw.copy(deep=True)
    panel = apply_rulebook(raw, book(vat=VAT | {"amount_due": "turnover / 10"}))
    assert_array_equal(by_firm(panel), [[1, 1], [0, 1]])
    assert_array_equal(by_firm(panel, "signal"), [[0.5, NAN], [1, 0.1]])
    assert_array_equal(by_firm(panel, "amount_due"), [[8, 8], [5, 7]])
    xr.testing.assert_identical(raw, untouched)


def test_a_rulebook_of_priors_copies_nothing():
    panel = long_table([[0.5, 0.6]])
    same = apply_rulebook(panel, book(vat={"mu": 1.0}))
    assert set(same) == set(panel)
    assert all(np.shares_memory(same[name].values, panel[name].values) for name in panel)


def test_vat_liability_carries_over_the_new_threshold():
    raw = returns(turnover=[[80, 80, 80], [50, 80, 80], [NAN, 80, 120]])
    panel = apply_rulebook(raw, book(vat={"applies": "turnover >= 60", "changes": [CARRY_OVER]}))
    assert_array_equal(by_firm(panel), [[1, 1, 1], [0, 0, 0], [0, 0, 1]])


def test_a_skipped_period_is_an_empty_one():
    rules = book(vat={"applies": "previous(applies) or turnover > 60", "signal": "previous(paid)"})
    raw = returns(turnover=[[80, NAN, 50], [50, NAN, 50]], paid=[[1, NAN, 1]] * 2)
    skipped = apply_rulebook(raw.isel(period=[0, 2]), rules)
    xr.testing.assert_identical(skipped, apply_rulebook(raw, rules).isel(period=[0, 2]))


def test_an_unknown_status_comes_from_the_table_then_the_past():
    panel = long_table(
        [[NAN, 0.5], [0.5, NAN], [NAN, NAN], [NAN, NAN]],
        turnover=[[50, NAN], [80, NAN], [50, NAN], [NAN, 80]],
    )
    with pytest.warns(RsiWarning, match="in 3 cases.*: 1 that.*and 1 that.*not due: 1") as caught:
        panel = apply_rulebook(panel, book(vat={"applies": "turnover >= 60"}))
    assert len(caught) == 1
    assert_array_equal(by_firm(panel), [[0, 1], [1, 1], [0, 0], [0, 1]])


def test_nobody_is_due_before_appearing():
    panel = apply_rulebook(returns(paid=[[NAN, 1, NAN]]), book(vat={"applies": "true"}))
    assert_array_equal(by_firm(panel), [[0, 1, 1]])


def test_a_signal_formula_alone_lists_whoever_has_a_row():
    raw = returns(turnover=[[80, 80, NAN]], paid=[[8, NAN, NAN]])
    assert_array_equal(by_firm(apply_rulebook(raw, book(vat={"signal": "paid"}))), [[1, 1, 0]])


def test_zero_over_zero_is_nil_and_more_over_zero_is_reported():
    raw = returns(turnover=[[0], [0], [10]], paid=[[0], [5], [0]])
    with pytest.warns(RsiWarning, match="divides by zero.*1 case .such as entity 'B'"):
        panel = apply_rulebook(raw, book(vat={"signal": "paid / turnover"}))
    assert_array_equal(by_firm(panel, "nil"), [[1], [0], [0]])
    assert_array_equal(by_firm(panel, "signal"), [[NAN], [NAN], [0]])


def test_signals_out_of_force_are_set_aside_with_one_warning():
    rules = book(vat={"starts": "2023", "repealed": "2024"})
    with pytest.warns(RsiWarning, match="2 cases.*set aside"):
        panel = apply_rulebook(long_table([[0.1, 0.2, 0.3]]), rules)
    assert_array_equal(by_firm(panel), [[0, 1, 0]])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        apply_rulebook(panel, rules)


def test_attributes_may_have_any_dimensions():
    panel = long_table([[0.5, 0.5], [0.5, 0.5]], turnover=[[70, 70], [90, 90]])
    panel = panel.assign(rebate=panel["signal"].transpose() * 20, turnover=panel["turnover"].T)
    panel = panel.assign_coords(floor=("period", [50, 70]), regime=("entity", ["a", "b"]))
    rules = book(vat={"applies": "turnover - rebate >= floor and regime in ['a', 'b']"})
    assert_array_equal(by_firm(apply_rulebook(panel, rules)), [[1, 0], [1, 1]])


def test_only_the_named_rules_are_redone():
    first = apply_rulebook(returns(turnover=[[80]], paid=[[8]]), book(vat=VAT, imf=VAT))
    raised = VAT | {"applies": "turnover >= 100"}
    second = apply_rulebook(first, book(vat=raised, imf=raised, new=VAT), only=["vat"])
    assert second["applies"].to_series().droplevel(ROW).to_dict() == {"vat": False, "imf": True}


def test_a_rulebook_without_formulas_gives_the_table_back():
    table = random_panel(0, raw=False)
    restored = apply_rulebook(apply_rulebook(table, BOOKS[1]), book())
    for name in ("applies", "signal"):
        assert_array_equal(by_firm(restored, name), by_firm(table, name))
    assert restored["amount_due"].isnull().all()


def test_rules_made_by_formulas_outlast_their_rulebook():
    panel = apply_rulebook(random_panel(0, raw=True), BOOKS[0])
    xr.testing.assert_identical(apply_rulebook(panel, book()), panel)


@settings(max_examples=15)
@given(PANELS, st.sampled_from(BOOKS), st.sampled_from(BOOKS))
def test_an_earlier_rulebook_leaves_no_trace(panel, first, second):
    direct = apply_rulebook(panel, second)
    again = apply_rulebook(apply_rulebook(panel, first), second)
    xr.testing.assert_identical(again[list(direct)].sel(rule=direct["rule"]), direct)


def one_period(panel, t):
    """A period as its own file would give it: only the entities that have a row."""
    return panel.isel(period=[t], entity=panel["present"][t].values)


def on_everyone(period, panel):
    blanks = {n: False if v.dtype == bool else "" for n, v in period.items() if v.dtype != float}
    return period.reindex(entity=panel["entity"], fill_value=blanks)


@settings(max_examples=20)
@given(PANELS, st.sampled_from(BOOKS), st.booleans())
def test_a_period_at_a_time_equals_one_run(panel, rules, read_with_rules):
    whole, before = apply_rulebook(panel, rules), None
    for t in range(panel.sizes["period"]):
        period = one_period(panel, t)
        if read_with_rules and period.sizes["entity"]:
            period = apply_rulebook(period, rules)
        before = apply_rulebook(on_everyone(period, panel), rules, before=before)
        cells = [name for name in whole if "rule" in whole[name].dims]
        xr.testing.assert_equal(before[cells], whole[cells].isel(period=[t]))


@pytest.mark.parametrize("raw", [True, False])
@pytest.mark.parametrize("rules", BOOKS[:2])
def test_chunks_stay_lazy_and_agree(rules, raw):
    panel = random_panel(1, raw)
    before = apply_rulebook(panel.isel(period=[0]), rules)
    later = panel.isel(period=slice(1, None))
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        whole = apply_rulebook(later, rules, before=before)
        lazy = apply_rulebook(later.chunk(entity=4, period=1), rules, before=before.chunk(entity=3))
    assert lazy["signal"].chunksizes["entity"] == lazy["applies"].chunksizes["entity"] == (4, 2)
    xr.testing.assert_identical(lazy.compute(), whole)
    messages = [str(warning.message) for warning in said]
    assert messages[: len(said) // 2] == messages[len(said) // 2 :]


LIVE = book(vat={"applies": lambda c: c["turnover"] >= 60, "signal": lambda c: c["paid"] / 80})
SAVED = as_rulebook(LIVE.to_dict())


def test_a_saved_callable_leaves_what_the_real_one_computed():
    raw = returns(turnover=[[80, 50], [80, NAN], [50, 80]], paid=[[8, 8], [8, NAN], [8, 8]])
    raw["present"] = raw["paid"].notnull()
    whole = apply_rulebook(raw, LIVE)
    xr.testing.assert_identical(apply_rulebook(whole, SAVED), whole)
    late = on_everyone(apply_rulebook(one_period(raw, 1), LIVE), raw)
    assert_array_equal(
        by_firm(apply_rulebook(late, SAVED, before=whole.isel(period=[0]))), [[0], [1], [1]]
    )


def test_a_saved_callable_needs_its_results():
    with pytest.raises(RsiError, match=r"update\(result, panel, rules\)"):
        apply_rulebook(returns(turnover=[[80]], paid=[[8]]), SAVED)
    padded = apply_rulebook(returns(turnover=[[80]], paid=[[8]]), book(imf=VAT))
    padded = padded.reindex(rule=["imf", "vat"])
    with pytest.raises(RsiError, match="nothing for it"):
        apply_rulebook(padded, SAVED)
    with pytest.warns(RsiWarning, match="not read with that rulebook"):
        assert by_firm(apply_rulebook(long_table([[0.5]]), SAVED), "signal") == 0.5


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"applies": "turnovr > 1"}, "Rule 'vat', applies: unknown column.*'turnover'"),
        ({"applies": "turnover"}, "expected true or false"),
        ({"signal": "signal / 100"}, "unknown column 'signal'"),
        ({"starts": "2022-06"}, "falls inside the period"),
    ],
)
def test_mistakes_name_the_rule(rule, message):
    with pytest.raises(RsiError, match=message):
        apply_rulebook(returns(turnover=[[80]]), book(vat=rule))


def test_columns_used_are_those_the_table_must_bring():
    assert [columns_used(rules) for rules in (*BOOKS, SAVED)] == [
        {"turnover", "paid", "regime"},
        {"turnover", "paid"},
        {"paid"},
        set(),
    ]


def test_an_annual_rule_is_due_only_in_its_month_whoever_says_which():
    months = {"period": ["2022-11", "2022-12", "2023-01"]}
    stated = returns(turnover=[[80, 80, 80]]).assign_coords(months)
    panel = apply_rulebook(stated, book(vat={"applies": "turnover > 60", "due_months": [12]}))
    assert_array_equal(by_firm(panel), [[0, 1, 0]])

    marked = long_table([[NAN, 0.5, NAN]], turnover=[[80, 80, 80]]).assign_coords(months)
    rules = book(vat={"applies": "turnover > 60"})
    panel = apply_rulebook(marked.assign(due_months=("rule", ["12"])), rules)
    assert_array_equal(by_firm(panel), [[0, 1, 0]])
    later = apply_rulebook(marked.isel(period=[2]), rules, before=panel.isel(period=[1]))
    assert_array_equal(by_firm(later), [[0]])


def test_the_law_keeps_the_order_of_the_columns():
    raw = standard_panel(returns(turnover=[[80]], paid=[[8]]))
    raw = raw[["signal", "applies", "turnover", "paid"]]
    assert list(apply_rulebook(raw, book(vat=VAT)))[:4] == list(raw)
