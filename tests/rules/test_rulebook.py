import datetime
import json

import pytest

from rsi_seq.errors import RsiError
from rsi_seq.language import using_language
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.rulebook import as_rulebook, check_dates

CHANGES = [{"from": "2026", "standard": 0.9}, {"from": 2025, "applies": "x > 2", "shock": 0.1}]


def vat(**keys):
    return as_rulebook({"rules": {"vat": keys}}).rule("vat")


def test_every_key_is_optional():
    rule = as_rulebook(None).rule("anything")
    assert (rule.transform.name, rule.transform.offset, rule.sign) == ("logit", 0.02, 1)


def test_importance_is_one_by_default_and_never_negative():
    assert (vat().importance, vat(importance=0).importance) == (1, 0)
    with pytest.raises(RsiError, match=r"rules\.vat\.importance should be greater than or equal"):
        vat(importance=-1)


def test_changes_accumulate_in_date_order():
    rule = vat(applies="x > 1", standard=0.8, changes=CHANGES)
    terms = [rule.at(Period.parse(label)) for label in ("2024-Q4", "2025-Q1", "2026-Q1")]
    assert [(t.applies, t.standard) for t in terms] == [
        ("x > 1", 0.8),
        ("x > 2", 0.8),
        ("x > 2", 0.9),
    ]
    assert [c.shock for c in rule.changes_between(Period(1, 2024), Period(1, 2025))] == [0.1]


def test_a_rule_is_in_force_from_its_start_until_its_repeal():
    rule = vat(starts=datetime.date(2023, 1, 1), repealed="2025")
    assert [rule.in_force(Period(1, y)) for y in range(2022, 2026)] == [False, True, True, False]


def test_a_date_inside_a_period_is_refused():
    check_dates("vat", vat(starts="2025-07"), Period.parse("2024-Q1"))
    with pytest.raises(RsiError, match="Write '2025' or '2026'"):
        check_dates("vat", vat(starts="2025-07"), Period.parse("2024"))


def test_a_rulebook_survives_json():
    book = as_rulebook({"title": "Côte", "rules": {"vat": {"mu": 1, "changes": CHANGES}}})
    assert as_rulebook(json.loads(book.to_json())) == book


def test_a_callable_is_saved_as_its_name():
    saved = as_rulebook({"rules": {"vat": {"signal": len}}}).to_dict()
    assert as_rulebook(saved).rule("vat").signal == "python:len"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"standrd": 0.8}, "unknown key rules.vat.standrd. Did you mean 'standard'"),
        ({"changes": [{"form": "2025"}]}, "Did you mean 'from'"),
        ({"changes": [{"shift": 1}]}, r"changes\[1\].from is missing"),
        ({"tau2": -1}, "rules.vat.tau2 should be greater than 0"),
        ({"mu": "1"}, "rules.vat.mu should be a valid number"),
        ({"standard": 80}, "0.8 for 80%"),
        ({"gamma2": 2, "sigma2": 1}, "a part of sigma2"),
        ({"silence": "lean"}, '"learn" or a number'),
        ({"starts": "2025", "repealed": "2024"}, "must come after"),
        ({"starts": "2025-03-15"}, "not the first day"),
        ({"applies": True}, "a formula in quotes"),
        ({"applies": "x >> 1"}, r"rules.vat.applies: expected a value.*\n    x >> 1\n {7}\^$"),
        ({"changes": [{"from": "2025", "signal": "a /"}]}, r"changes\[1\].signal: expected"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(RsiError, match=message):
        vat(**keys)


def test_a_title_in_each_language():
    both = vat(title={"fr": "TVA", "en": "VAT"})
    assert (both.title, both.local_title) == ("VAT", "VAT")
    with using_language("fr"):
        assert both.local_title == vat(title="VAT", titles={"fr": "TVA"}).local_title == "TVA"
        assert vat(title="VAT").local_title == "VAT"
    book = as_rulebook({"title": {"fr": "Impôts"}, "rules": {"vat": both}})
    assert as_rulebook(book.to_dict()) == book
