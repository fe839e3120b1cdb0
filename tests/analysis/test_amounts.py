"""Totals and amounts at stake, where amounts begin late, change, or stop."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import rsi_seq as rsi

nan = np.nan


def tracked(big, changes=(), **columns):
    """Ten firms pay 80 to 89 of 100 each year. `big` is what one more owes, and it pays half."""
    rows = [(2020 + t, f"F{j}", 80 + j, 100) for t in range(len(big)) for j in range(10)]
    rows += [(2020 + t, "BIG", due / 2, due) for t, due in enumerate(big)]
    table = pd.DataFrame(rows, columns=["period", "entity", "declared", "due"])
    rules = {"rules": {"vat": {"standard": 0.8, "changes": list(changes)}}}
    panel = rsi.read_panel(
        table.assign(rule="vat", **columns), rules, columns={"denominator": "due"}
    )
    return rsi.track(panel, rules, estimate=False)


def stake(result, period=None):
    return rsi.explain(result, "BIG", period)["at_stake"].item()


@pytest.mark.parametrize(
    "formula",
    [{"amount_due": "3 * denominator"}, {"signal": "1 - signal"}, {"applies": "denominator > 100"}],
)
@pytest.mark.parametrize("earlier", [[], [{"from": "2020", "amount_due": "denominator"}]])
def test_a_later_formula_moves_nothing_before_its_date(formula, earlier):
    big = [9000, 8000, nan, 9000]
    plain = tracked(big, earlier)
    changed = tracked(big, [*earlier, {"from": "2023", **formula}])
    before, after = (
        rsi.totals(r).isel(period=slice(3)).drop_vars("weighted_by") for r in (plain, changed)
    )
    xr.testing.assert_allclose(before, after)
    assert after.gap[0] == pytest.approx(4500 + sum(range(11, 21)))
    assert stake(changed, 2022) == pytest.approx(stake(plain, 2022))


def test_a_firm_that_is_silent_when_a_formula_starts_keeps_its_size():
    result = tracked([9000, 9000, nan], [{"from": "2022", "amount_due": "3 * denominator"}])
    with pytest.warns(rsi.RsiWarning, match="from 'denominator' to 'amount_due' in '2022'"):
        found = rsi.totals(result, steps=1).isel(rule=0)
    assert found.weight.values == pytest.approx([10_000, 10_000, 30_000, 30_000])
    assert found.weight_source.values.tolist() == ["denominator"] * 2 + ["amount_due"] * 2
    assert found.weighted_by == "amount_due"


def test_denominators_take_over_from_amounts_that_stop():
    result = tracked([9000, 4000], amount_due=lambda t: t["due"].where(t["period"] == 2020))
    assert rsi.totals(result).weight.values.ravel() == pytest.approx([10_000, 5000])


def test_entities_count_equally_until_their_first_amounts():
    result = tracked([9000, 9000], size=lambda t: t["due"].where(t["period"] == 2021))
    assert rsi.totals(result, "size").weight.values.ravel() == pytest.approx([11, 10_000])


@pytest.mark.parametrize("nil_returns", [1, 2, 4])
def test_a_firm_that_stops_after_nil_returns_may_owe_again(nil_returns):
    result = tracked([9000, 9000, *[0] * nil_returns, nan])
    with pytest.warns(rsi.RsiWarning, match="nothing was owed"):
        found = rsi.totals(result).isel(period=-1, rule=0)
    assert found.weight == pytest.approx(1000 + 9000 / (nil_returns + 1))
    silent = tracked([9000, 9000, *[nan] * (nil_returns + 1)])
    assert stake(result) == pytest.approx(stake(silent) / (nil_returns + 1), rel=0.01)
    # The others' gap is 155. The interval allows BIG to owe nothing, or as much as before.
    assert found.gap_lower <= 155
    assert found.gap_upper > 155 + stake(silent)


def test_a_firm_that_only_ever_filed_nil_returns_may_owe_what_is_typical():
    found = rsi.totals(tracked([0, nan])).isel(rule=0)
    assert found.weight.values == pytest.approx([1000, 1000 + 100 / 2])
    assert found.gap_lower[1] < found.gap_upper[1]
