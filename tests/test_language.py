"""One setting reaches every sentence, number, date and list."""

import datetime
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from rsi_seq import RsiError, language
from rsi_seq.errors import listing, suggestion
from rsi_seq.language import current_language, localised, tr, using_language


@pytest.fixture
def french():
    with using_language("fr"):
        yield


@localised
def spoken(first=None, language=None):
    return current_language()


def test_an_argument_beats_the_caller_who_beats_the_environment(monkeypatch):
    assert spoken() == "en"
    assert spoken(None, "fr") == spoken(language="fr") == "fr"
    monkeypatch.setenv("RSI_SEQ_LANGUAGE", "fr")
    assert (spoken(), spoken(language="en")) == ("fr", "en")
    with using_language("en"):
        assert (spoken(), spoken(language="fr")) == ("en", "fr")


@pytest.mark.parametrize("code", ["FR", "fr-TG", "fr_FR.UTF-8"])
def test_a_regional_code_falls_back_on_its_language(code):
    assert spoken(language=code) == "fr"


def test_an_unknown_language_names_the_known_ones(monkeypatch):
    with pytest.raises(RsiError, match=r"Unknown language '\.\./fr'\. Choose from 'en', 'fr'"):
        spoken(language="../fr")
    monkeypatch.setenv("RSI_SEQ_LANGUAGE", "de")
    with pytest.raises(RsiError, match=r"'de'.*RSI_SEQ_LANGUAGE"):
        spoken()
    assert spoken(language="en") == "en"


def test_a_thread_keeps_the_language_that_it_is_handed(french):
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(language.keeping_language(current_language)).result() == "fr"


@pytest.mark.parametrize(
    ("field", "value", "expected"),
    [
        ("{x:,}", np.int64(1234567), "1\u202f234\u202f567"),
        ("{x:+,.2f}", 1234.5, "+1\u202f234,50"),
        ("{x:.1%}", 0.105, "10,5\u00a0%"),
        ("{x}", np.float32(0.5), "0,5"),
        ("{x}", 2024, "2024"),
        ("{x}", "1,000.5 {y}", "1,000.5 {y}"),
        ("{x!r}", "TVA\xa0: a\xa0", "«\u00a0TVA\u00a0: a\\xa0\u00a0»"),
        ("{x!r}", "l'an\x1b", "«\u00a0l'an\\x1b\u00a0»"),
        ("{x}", datetime.date(2025, 2, 3), "3 février 2025"),
        ("{x:period}", "2024-Q1", "2024-T1"),
        ("{x:period}", "2024-H2", "2024-S2"),
        ("{x:period}", "2024-01", "janv. 2024"),
        ("{x:period}", "2020-W53", "2020-sem.\u00a053"),
    ],
)
def test_fields_are_written_in_french(french, field, value, expected):
    assert tr(field, x=value) == expected


def test_lists_and_plurals(french):
    assert language.joined("abc") == "a, b et c"
    assert language.joined("ab", "or") == "a ou b"
    assert listing("ab", most=1) == "«\u00a0a\u00a0» et 1 autre"
    assert listing("abc", most=1).endswith("et 2 autres")
    with using_language("en"):
        assert [language.joined(s) for s in ("", "a", "abc")] == ["", "a", "a, b and c"]
        assert listing("abc", most=1) == "'a' and 2 more"


def test_tables_translate_codes_and_leave_a_users_text_alone(french):
    assert language.heading("rule") == "règle"
    assert language.heading("97.5%") == "97,5\u00a0%"
    assert language.cell(np.True_, "clear") == "oui"
    assert language.cell("2024-Q1", "period") == "2024-T1"
    assert language.cell("2024-Q1", "entity") == "2024-Q1"
    assert language.cell("True", "entity") == "True"


def test_another_librarys_message_is_translated_if_it_is_known(french):
    known = "Input should be a valid number, unable to parse string as a number"
    assert language.relayed(known) == "elle doit être un nombre"
    assert language.relayed("Something else") == "Something else"


def test_one_file_adds_a_language(tmp_path, monkeypatch):
    shutil.copy(language.CATALOGUES / "fr.po", tmp_path)
    (tmp_path / "pt.po").write_text(
        'msgid ""\nmsgstr "Content-Type: text/plain; charset=utf-8\\n"\n\n'
        'msgid "Did you mean {name!r}?"\nmsgstr "Não será {name}?"\n',
        encoding="utf-8",
    )
    monkeypatch.setattr(language, "CATALOGUES", tmp_path)
    with using_language("pt"):
        assert suggestion("vta", ["vat"]) == "Não será vat?"
        assert tr("Not translated: {x:,.1f}", x=1234.5) == "Not translated: 1.234,5"


def test_english_does_not_import_babel():
    code = "import sys, rsi_seq.errors as e; e.listing('ab', 1); sys.exit('babel' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
