"""Windows, lags, group statistics and dates in formulas, against pandas."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import rsi_seq as rsi
from rsi_seq.panel.law import group_statistics
from rsi_seq.panel.law.apply import apply_rulebook
from rsi_seq.rules.rulebook import as_rulebook

NAN = np.nan
ROW = ("period", "entity")
MONTHS = pd.period_range("2023-10", periods=8, freq="M").astype(str)


def records(seed):
    """Sales by month and firm, with gaps, newcomers and a month that the table skips."""
    rng = np.random.default_rng(seed)
    firms = [f"F{number}" for number in range(9)]
    sales = pd.DataFrame(rng.uniform(1, 9, (len(MONTHS), 9)), MONTHS, firms)
    sales = sales.mask(rng.random(sales.shape) < 0.25)
    sales.iloc[:3, -2:] = NAN
    sales.iloc[:, 0] = rng.uniform(1, 9, len(MONTHS))
    sales.iloc[rng.integers(1, 7)] = NAN
    return sales, pd.Series(rng.choice(["a", "b", "c", ""], 9), firms)


def panel_of(sales, sector):
    rows = sales.dropna(how="all").dropna(how="all", axis=1)
    cells = {
        "sales": (ROW, rows.to_numpy()),
        "sector": ("entity", sector[rows.columns].to_numpy("O")),
    }
    return xr.Dataset(cells, {"period": list(rows.index), "entity": list(rows.columns)})


def by_sector(statistic):
    def of(frame, sector, appeared):
        groups = frame.where(appeared).T.groupby(sector.replace("", None))
        return groups.transform(statistic).T.where(appeared)

    return of


def rolling(statistic, n):
    return lambda frame, _, appeared: frame.where(appeared).rolling(n, min_periods=1).agg(statistic)


STEPS = {
    "rolling_sum({}, 3)": rolling("sum", 3),
    "rolling_mean({}, 2)": rolling("mean", 2),
    "rolling_mean({}, 30)": rolling("mean", 30),
    "previous({})": lambda frame, *_: frame.shift(1),
    "previous({}, 3)": lambda frame, *_: frame.shift(3),
    "median_by({}, sector)": by_sector("median"),
    "mean_by({}, sector)": by_sector("mean"),
    "({} * 2)": lambda frame, *_: frame * 2,
}


def nested(steps, sales, sector):
    """A formula, and its values from pandas."""
    appeared = sales.notna().cummax()
    formula = "sales"
    expected = sales
    for step in steps:
        formula = step.format(formula)
        expected = STEPS[step](expected, sector, appeared)
        if "sector" in step:  # a skipped month has no columns, and so no sector
            expected = expected.where(sales.notna().any(axis=1), axis=0)
    return formula, expected.where(appeared)


def assert_amounts(result, expected):
    found = result["amount_due"].sel(rule="r").transpose(*ROW).to_pandas()
    assert_allclose(found, expected.loc[found.index, found.columns], rtol=1e-6)


@settings(max_examples=40)
@given(st.integers(0, 999), st.lists(st.sampled_from(list(STEPS)), min_size=1, max_size=3))
def test_formulas_agree_with_pandas_whole_and_in_two_parts(seed, steps):
    sales, sector = records(seed)
    formula, expected = nested(steps, sales, sector)
    book = as_rulebook({"rules": {"r": {"amount_due": formula, "signal": "sales / 10"}}})
    panel = panel_of(sales, sector)
    assert_amounts(apply_rulebook(panel, book), expected)
    early = apply_rulebook(panel.isel(period=slice(5)), book)
    assert_amounts(apply_rulebook(panel.isel(period=slice(5, None)), book, before=early), expected)


@pytest.mark.filterwarnings("ignore::rsi_seq.RsiWarning")
@pytest.mark.parametrize("seed", range(3))
def test_every_verb_gives_what_pandas_does(seed, monkeypatch):
    sales, sector = records(seed)
    steps = ["rolling_sum({}, 3)", "median_by({}, sector)", "previous({})", "rolling_mean({}, 2)"]
    formula, expected = nested(np.random.default_rng(seed).permutation(steps), sales, sector)
    rules = {"rules": {"r": {"amount_due": formula, "signal": "sales / 10"}}}
    panel = panel_of(sales, sector)
    months = list(panel["period"].values)

    result = rsi.track(panel_of(sales.loc[months[:1]], sector), rules, estimate=False)
    for month in months[1:]:
        result = rsi.update(result, panel_of(sales.loc[[month]], sector))
    assert_amounts(result, expected)
    assert_amounts(rsi.rewind(result, months[3]), expected)
    plain = rsi.track(panel, {"rules": {"r": {"signal": "sales / 10"}}}, estimate=False)
    assert_amounts(rsi.amend(plain, rules), expected)

    monkeypatch.setattr(group_statistics, "CELLS_AT_ONCE", 20 * (seed + 1))
    lazy = rsi.track(panel.isel(period=slice(-1)).chunk(entity=4), rules, estimate=False)
    lazy = rsi.update(lazy, panel_of(sales.loc[months[-1:]], sector))
    assert lazy["amount_due"].chunks
    assert_amounts(lazy, expected)


def test_a_group_statistic_of_the_rules_own_past_spans_chunks(monkeypatch):
    monkeypatch.setattr(group_statistics, "CELLS_AT_ONCE", 1)
    signal = "sales / 20 + coalesce(mean_by(previous(signal), sector), 0) / 2"
    book = as_rulebook({"rules": {"r": {"signal": signal}}})
    panel = panel_of(*records(0))
    lazy = apply_rulebook(panel.chunk(entity=2), book)
    xr.testing.assert_identical(lazy.compute(), apply_rulebook(panel, book))


def one_firm(periods, **columns):
    cells = {name: (ROW, np.array(values)[:, None]) for name, values in columns.items()}
    return xr.Dataset(cells, {"period": periods, "entity": ["A"]})


def signals(panel, formula, **options):
    book = as_rulebook({"rules": {"r": {"signal": formula}}})
    return apply_rulebook(panel, book, **options)["signal"].values.ravel()


def test_a_window_over_the_signal_reads_the_tables_own():
    panel = one_firm(["2021", "2022", "2023"], signal=[0.0, 0.4, 1.0])
    panel["signal"] = panel["signal"].expand_dims(rule=["r"])
    formula = "rolling_mean(signal, 2)"
    assert_allclose(signals(panel, formula), [0, 0.2, 0.7])
    early = apply_rulebook(
        panel.isel(period=[0, 1]), as_rulebook({"rules": {"r": {"signal": formula}}})
    )
    assert_allclose(signals(panel.isel(period=[2]), formula, before=early), [0.7])


@pytest.mark.parametrize(
    ("period", "first", "last"),
    [
        ("2024", "2024-01-01", "2024-12-31"),
        ("2024-H2", "2024-07-01", "2024-12-31"),
        ("2024-Q1", "2024-01-01", "2024-03-31"),
        ("2024-02", "2024-02-01", "2024-02-29"),
        ("2020-W53", "2020-12-28", "2021-01-03"),
    ],
)
def test_a_period_has_its_dates(period, first, last):
    formula = f'period_start == "{first}" and period_end == "{last}"'
    formula += " and period_start - previous(period_end) == 1"
    assert signals(one_firm([period], x=[1.0]), formula) == 1


def test_numbered_periods_have_no_dates():
    with pytest.raises(rsi.RsiError, match="have no dates"):
        signals(one_firm(["1"], x=[1.0]), "period_end - period_start")


def test_a_column_keeps_a_name_that_formulas_now_know():
    table = pd.DataFrame(
        {"entity": "A", "period": ["2023", "2024"], "rolling_sum": [1, 2], "mean_by": [3, 4]}
    )
    table["period_end"] = [10, 20]
    rules = {"rules": {"r": {"signal": "(rolling_sum + mean_by) / period_end"}}}
    assert_allclose(rsi.read_panel(table, rules)["signal"].values.ravel(), [0.4, 0.3])


def test_a_file_needs_no_column_for_the_periods_dates():
    table = pd.DataFrame({"entity": ["A", "B"], "period": "2024-01"})
    table["sent"] = ["15/02/2024", "16/02/2024"]
    rules = {"rules": {"r": {"link": "binary", "signal": "sent <= period_end + 15"}}}
    assert_array_equal(rsi.read_panel(table, rules)["signal"].values.ravel(), [1, 0])


@pytest.mark.parametrize("sign", ["<=", ">", "==", "!="])
@pytest.mark.parametrize(
    "written", ["15/01/2026", "15.01.26", "2026/01/15", "2026-1-5", "5 mai 2026"]
)
def test_a_date_is_never_compared_as_text(sign, written):
    panel = one_firm(["2026"], filed=["2026-01-10"])
    for formula in (
        f'filed {sign} "{written}"',
        f'"{written}" {sign} filed',
        f'filed in ["{written}"]',
    ):
        with pytest.raises(rsi.RsiError, match="year first"):
            signals(panel, formula)


def test_dates_left_as_text_are_not_put_in_order():
    with pytest.raises(rsi.RsiError, match="year first"):
        signals(one_firm(["2026"], filed=["02/02/2026"]), 'filed <= "15/01/2026"')
    panel = one_firm(["2026"], filed=["2026-01-10"])
    assert signals(panel, 'filed >= "2026-01" and filed != "pending"') == 1
