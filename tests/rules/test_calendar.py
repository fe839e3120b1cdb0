import pytest
from hypothesis import given
from hypothesis import strategies as st

from rsi_seq.errors import RsiError
from rsi_seq.rules.calendar import Period, parse_periods


@given(st.sampled_from([1, 2, 4, 12]), st.integers(1900, 2100), st.integers(0, 30))
def test_a_label_reads_back(per_year, year, steps):
    period = Period(per_year, year * per_year) + steps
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
        (["2024", "2024-Q1"], "one frequency"),
        (["7", "07"], "twice"),
        (["2024", "20245"], "mistyped year"),
    ],
)
def test_bad_labels_are_refused(labels, message):
    with pytest.raises(RsiError, match=message):
        parse_periods(labels)
