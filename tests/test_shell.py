import sys
from pathlib import Path

import pytest

from rsi_seq.shell import expanded, quoted


@pytest.mark.parametrize(
    ("word", "posix", "windows"),
    [
        ("entity=NIF", "entity=NIF", "entity=NIF"),
        ("rate_*", "'rate_*'", '"rate_*"'),
        ("signal=rate_{rule}", "'signal=rate_{rule}'", '"signal=rate_{rule}"'),
        ("chiffre d'affaires", "'chiffre d'\"'\"'affaires'", '"chiffre d\'affaires"'),
        ('say "no"', "'say \"no\"'", '"say ""no"""'),
        ("my files\\", "'my files\\'", '"my files\\\\"'),
        (",", ",", '","'),
        ("", "''", '""'),
    ],
)
def test_a_hint_is_quoted_for_the_systems_shell(monkeypatch, word, posix, windows):
    for platform, expected in (("linux", posix), ("win32", windows)):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "platform", platform)
            found = quoted(word)
        assert found == expected


def test_wildcards_match_files_but_not_excels_owner_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("b [2].xlsx", "a.xlsx", "~$a.xlsx"):
        Path(name).touch()
    found = expanded([Path("*.xlsx"), Path("? [2].*"), Path("*.csv")])
    assert list(map(str, found)) == ["a.xlsx", "b [2].xlsx", "b [2].xlsx", "*.csv"]
