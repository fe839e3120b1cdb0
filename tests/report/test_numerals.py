import numpy as np

from rsi_seq.language import using_language
from rsi_seq.report.numerals import Scale, amount, chance, decimal

RATIO = Scale(True, 1)


def test_numbers_follow_the_language():
    assert decimal(-1234567.89, 1) == "−1,234,567.9"
    assert RATIO.changes(-0.01, 0.021) == "−1.0 to +2.1\u00a0pts"
    with using_language("fr"):
        assert decimal(1234567.89, 1) == "1\u202f234\u202f567,9"
        assert RATIO.level(0.8123) == "81,2\u00a0%"


def test_large_amounts_are_rounded_and_named():
    values = 12.34, 999_400, 999_999, 4_214_000_000, np.nan
    assert [amount(v) for v in values] == [
        "12.3",
        "999,400",
        "1\u00a0million",
        "4.21\u00a0billion",
        "–",
    ]
    with using_language("fr"):
        assert [amount(v) for v in (1.5e9, 2.5e9)] == ["1,5\u00a0milliard", "2,5\u00a0milliards"]


def test_zero_has_no_sign_and_the_unknown_is_a_dash():
    assert Scale(False, 1).change(-0.004) == "0.0"
    assert RATIO.level(np.nan) == RATIO.change(np.nan) == chance(np.nan) == "–"


def test_a_probability_is_never_rounded_to_a_certainty():
    assert [chance(p) for p in (0, 0.5, 0.999)] == ["<\u00a01%", "50%", ">\u00a099%"]
