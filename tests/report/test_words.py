from string import Formatter

import numpy as np
import pytest

from rsi_seq.analysis.diagnostics import CHECKS
from rsi_seq.errors import RsiError
from rsi_seq.report.words import Scale, words_in

EN, FR = words_in("en"), words_in("fr")


def fields(words):
    """The placeholders of every phrase."""
    return {
        (section, key): {name for _, name, _, _ in Formatter().parse(str(phrase)) if name}
        for section, phrases in words.sections.items()
        for key, phrase in phrases.items()
    }


def test_the_languages_have_the_same_phrases_with_the_same_placeholders():
    assert fields(EN) == fields(FR)


def test_every_check_of_the_fit_has_a_phrase():
    assert set(CHECKS) <= set(FR.sections["fault"])


def test_numbers_follow_the_language():
    assert EN.number(-1234567.89, 1) == "−1,234,567.9"
    assert FR.number(1234567.89, 1) == "1\u202f234\u202f567,9"
    assert FR.level(0.8123, Scale(True, 1)) == "81,2\u00a0%"
    assert EN.changes(-0.01, 0.021, Scale(True, 1)) == "−1.0 to +2.1\u00a0pts"
    assert EN.change(-0.004, Scale(False, 1)) == "0.0"
    assert EN.level(np.nan, Scale(True, 1)) == EN.chance(np.nan) == "–"
    assert FR.period("2024-Q1") == "2024-T1"


def test_a_probability_is_never_rounded_to_a_certainty():
    assert [EN.chance(p) for p in (0, 0.5, 0.999)] == ["<\u00a01%", "50%", ">\u00a099%"]


def test_zero_is_singular_in_french_alone():
    assert [w("page.rules", n=0) for w in (EN, FR)] == ["0 rules", "0 règle"]


def test_an_unknown_language_is_refused():
    with pytest.raises(RsiError, match="Did you mean 'fr'"):
        words_in("fra")
