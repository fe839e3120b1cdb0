import json

import pytest

import rsi_seq as rsi
from rsi_seq.language import using_language
from rsi_seq.panel.law.apply import columns_used
from rsi_seq.rules.calendar import Period

VAT = {
    "title": {"en": "VAT", "fr": "TVA"},
    "applies": 'regime == "real"',
    "amount_due": "`tax due`",
    "deadline": 15,
    "changes": [{"from": "2025-01", "deadline": 20, "applies": "turnover > 9", "shock": 0.5}],
}
BOOK = {
    "currency": "FCFA",
    "obligations": {"vat": VAT},
    "rules": {
        "imports": {"link": "log"},
        "vat_paid": {"standard": 0.9, "title": "Collected", "applies": "turnover > 0"},
        "vat_filed": {"link": "logit", "changes": [{"from": "2024-06", "standard": 0.7}]},
    },
}


def test_an_obligation_makes_four_rules_that_take_more_keys():
    book = rsi.read_rulebook(BOOK)
    assert {name: rule.link for name, rule in book.rules.items()} == {
        "vat_filed": "logit",
        "vat_on_time": "binary",
        "vat_paid": "logit",
        "vat_paid_on_time": "logit",
        "imports": "log",
    }
    assert book.rule("vat_paid").standard == 0.9
    assert book.rule("vat_paid").applies == "applies and (turnover > 0)"
    assert [change.shock for change in book.rule("vat_filed").changes] == [0.5, 0]
    assert book.obligation_of("vat_on_time") == ("vat", "on_time")
    assert book.obligation_of("imports") is None
    assert columns_used(book) == {"regime", "tax due", "turnover"}


def test_titles_come_from_the_obligation_and_follow_the_language():
    book = rsi.read_rulebook(BOOK)
    assert book.rule("vat_on_time").local_title == "VAT: filed on time"
    with using_language("fr"):
        assert book.rule("vat_on_time").local_title.startswith("TVA")
        assert book.rule("vat_paid").local_title == "Collected"


def test_a_rulebook_is_saved_as_it_was_written(tmp_path):
    book = rsi.read_rulebook(BOOK)
    assert list(book.to_dict()["rules"]) == ["vat_filed", "vat_paid", "imports"]
    assert book.to_dict()["rules"]["vat_filed"] == BOOK["rules"]["vat_filed"]
    assert rsi.read_rulebook(json.loads(book.to_json())) == book
    rsi.write_rulebook(book, tmp_path / "rules.toml")
    assert rsi.read_rulebook(tmp_path / "rules.toml") == book
    plain = {"obligations": {"vat": {"deadline": 15}}}
    assert rsi.read_rulebook(plain).to_dict() == plain


def test_a_deadline_changes_from_its_period_on():
    vat = rsi.read_rulebook(BOOK).obligations["vat"]
    assert [vat.deadline_in(Period.parse(label)) for label in ("2024-12", "2025-01")] == [15, 20]


@pytest.mark.parametrize(
    ("obligations", "said"),
    [
        ({"vat": {"dead_line": 15}}, "Did you mean 'deadline'"),
        ({"vat": {"deadline": "15"}}, "obligations.vat.deadline should be a valid integer"),
        ({"vat": {"within": 30}}, "add its deadline"),
        ({"vat": {"applies": len}}, "formula in quotes"),
        ({"vat": {"changes": [{"from": "2025", "deadlin": 3}]}}, "Did you mean 'deadline'"),
        ({"vat": {}, "vat_paid": {}}, "two obligations make the rule 'vat_paid_on_time'"),
    ],
)
def test_a_wrong_obligation_is_explained(obligations, said):
    with pytest.raises(rsi.RsiError, match=said):
        rsi.read_rulebook({"obligations": obligations})
