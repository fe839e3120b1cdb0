import datetime

import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from rsi_seq.errors import RsiError
from rsi_seq.panel.contract import scheduled, standard_panel
from rsi_seq.rules.calendar import Period, parse_periods
from rsi_seq.rules.rulebook import Rule, check_dates


@given(st.sampled_from([1, 2, 4, 12, 52]), st.integers(1900, 2100), st.integers(0, 30))
def test_a_label_reads_back(per_year, year, steps):
    period = Period.within(year, 1, per_year) + steps
    assert Period.parse(str(period)) == period


@pytest.mark.parametrize(
    ("label", "following"),
    [("2024", "2025"), ("2024-H2", "2025-H1"), ("2024-Q4", "2025-Q1"), ("2024-09", "2024-10")],
)
def test_the_next_period(label, following):
    assert str(Period.parse(label) + 1) == following


def test_frequencies_share_one_time_line():
    assert len({Period.parse(p).first_month for p in ("2024-H2", "2024-Q3", "2024-07")}) == 1


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["2024-13"], "not a period"),
        (["2021-W53"], "not a period"),
        (["2024", "2024-Q1"], "one frequency"),
        (["7", "07"], "twice"),
        (["2024", "20245"], "mistyped year"),
    ],
)
def test_bad_labels_are_refused(labels, message):
    with pytest.raises(RsiError, match=message):
        parse_periods(labels)


def test_weeks_follow_the_iso_calendar():
    week = Period.parse("2019-W50")
    for step in range(400):
        year, number, _ = (datetime.date(2019, 12, 9) + datetime.timedelta(7 * step)).isocalendar()
        assert str(week + step) == f"{year}-W{number:02}"
        assert (week + step).season == min(number, 52) - 1
        assert (week + step).start < (week + step + 1).start


def test_a_dated_change_takes_effect_in_the_first_week_of_its_month():
    rule = Rule(starts="2021", repealed=datetime.date(2021, 3, 8))
    weeks = [Period.parse("2020-W52") + step for step in range(20)]
    in_force = [str(week) for week in weeks if rule.in_force(week)]
    assert (in_force[0], in_force[-1]) == ("2021-W01", "2021-W09")
    check_dates("vat", rule, weeks[0])
    with pytest.raises(RsiError, match="inside the period '2021-03'"):
        check_dates("vat", rule, Period.parse("2021-01"))


@pytest.mark.parametrize(
    ("first", "due"),
    [("2020-01", "2020-12"), ("2020-Q2", "2020-Q4"), ("2020-W20", "2020-W53"), ("2020", "2020")],
)
def test_an_annual_rule_falls_due_in_the_last_period_of_its_year(first, due):
    panel = xr.Dataset({"due_months": ("rule", ["", "12"])}, {"rule": ["vat", "cit"]})
    periods = [Period.parse(first) + step for step in range(40)]
    assert str(next(filter(scheduled(Rule(), "cit", panel).falls_due, periods))) == due
    assert all(map(scheduled(Rule(), "vat", panel).falls_due, periods))


@pytest.mark.parametrize(
    ("label", "anchor", "expected"),
    [
        ("2023Q1", "Q-MAR", "2022-Q2"),
        ("2023Q1", "Q-DEC", "2023-Q1"),
        ("2023", "Y-JUN", "2022"),
        ("2021-01-01", "W", "2020-W53"),
        ("2023-01-01", "W-SAT", "2023-W01"),
    ],
)
def test_pandas_periods_keep_their_anchor(label, anchor, expected):
    panel = xr.Dataset(coords={"period": pd.PeriodIndex([label], freq=anchor), "entity": ["A"]})
    assert standard_panel(panel)["period"].item() == expected
