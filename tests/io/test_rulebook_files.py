import pytest

from rsi_seq.errors import RsiError
from rsi_seq.io.rulebook_file import read_rulebook, write_rulebook
from tests.io.read.tables import says, write

TEXT = '[rules.vat]\ntitle\xa0= "L’impôt « réel »"\nstandard = 0.8\n'
RULES = {"rules": {"vat": {"title": "L’impôt « réel »", "standard": 0.8}}}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_as_windows_editors_save(tmp_path, encoding):
    path = write(tmp_path, TEXT.replace("\n", "\r\n"), "rules.toml", encoding)
    assert read_rulebook(path) == read_rulebook(RULES)


@pytest.mark.parametrize(
    ("line", "parts"),
    [
        ("link = “log”", ["line 4", "curly quotes"]),
        ('link = "log”', ["line 4", "curly quotes"]),
        ("mu = 0,5", ["line 4", "decimal point"]),
        ("pi = 80%", ["line 4", "fraction"]),
        ("link = log", ["line 4", "straight quotes"]),
        ("[rules.impôt]", ["line 4", "Quote the name"]),
        ("standard = 0.9", ["line 4", "once"]),
        ("standrad = 1", ["Did you mean 'standard'"]),
    ],
)
def test_slips_are_named(tmp_path, line, parts):
    with pytest.raises(RsiError) as caught:
        read_rulebook(write(tmp_path, TEXT + line, "rules.toml"))
    says(str(caught.value), "rules.toml", *parts)


def test_what_is_written_loads_the_same(tmp_path):
    vat = {"applies": 'regime != "TPU"', "mu": 0.0, "changes": [{"from": "2025", "shock": 0.05}]}
    rules = read_rulebook({"title": "Togo", "rules": {"impôt réel": vat, "plain": {}}})
    write_rulebook(rules, tmp_path / "rules.toml")
    assert read_rulebook(tmp_path / "rules.toml") == rules


def test_a_rulebook_may_be_written_back_where_it_was_read(tmp_path):
    path = write(tmp_path, TEXT, "rules.txt")
    write_rulebook(read_rulebook(path).to_dict() | {"title": "Togo"}, path)
    assert read_rulebook(path).title == "Togo"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = " + "[" * 5000 + "]" * 5000, "nested"),
        ("a = " + "{b = " * 100 + "1" + "}" * 100, "nested"),
        ("[" + ".".join(["rules"] * 3000) + "]", "nested"),
        ("a = " + "9" * 5000, "not valid TOML"),
    ],
    ids=["lists", "tables", "keys", "digits"],
)
def test_what_overwhelms_the_parser_is_refused(tmp_path, text, message):
    with pytest.raises(RsiError, match=message):
        read_rulebook(write(tmp_path, text, "rules.toml"))
