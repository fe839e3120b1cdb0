"""`--language` on the command line: where it may stand, help, and usage errors."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main

from rsi_seq.cli.app import app
from rsi_seq.cli.help import _meaning


@pytest.fixture
def said(run):
    """What a command line printed, without its line breaks."""

    def said(line, status=0):
        return " ".join(" ".join(run(*line.split(), status=status)).split())

    return said


def test_every_command_takes_the_flag():
    for command in typer.main.get_command(app).commands.values():
        assert [p.opts for p in command.params].count(["--language", "--lang"]) == 1


@pytest.mark.parametrize("command", ["", "audit"])
def test_help_is_in_the_language_asked_for_and_only_for_that_run(said, command):
    french = said(f"{command} --help --language fr")
    assert french.startswith("Utilisation : rsi-seq")
    assert "fixe la langue" in french
    assert not {"Show", "Commands", "[default:", "[required]"} & set(french.split())
    assert said(f"{command} --help").startswith("Usage: rsi-seq")


@pytest.mark.parametrize(
    "line", ["--language fr score x.nc", "score --lang fr x.nc", "score x.nc --language=fr_TG"]
)
def test_the_flag_may_stand_anywhere(said, line):
    assert said(line, 1).startswith("Erreur : Aucun état")


def test_the_flag_beats_the_environment(said, monkeypatch):
    monkeypatch.setenv("RSI_SEQ_LANGUAGE", "fr")
    assert said("score x.nc", 1).startswith("Erreur")
    assert said("score x.nc --language en", 1).startswith("Error")


def test_an_unknown_language_is_one_message(said, monkeypatch):
    message = said("score x.nc --language de", 1)
    assert message.startswith("Error: Unknown language 'de'")
    monkeypatch.setenv("RSI_SEQ_LANGUAGE", "de")
    assert said("score x.nc", 1) == message


def test_a_printed_table_is_french_and_a_written_one_is_not(said, tmp_path):
    rows = (f"f{n},2024-Q{1 + n % 2},0.{n + 3}" for n in range(6))
    (tmp_path / "vat.csv").write_text("\n".join(["entity,period,signal", *rows]))
    printed = said("track vat.csv --no-estimate --out levels.csv --language fr")
    assert re.search(r"règle période assujettis .* 2024-T1 3 3 0,\d", printed)
    assert re.match(
        r"rule,period,due,.*\n.*,2024-Q1,3,3,0\.\d", (tmp_path / "levels.csv").read_text()
    )


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("", "Il manque la commande."),
        ("score", "Il manque l’argument"),
        ("scor", "La commande 'scor' n’existe pas."),
        ("demo --see 1", "L’option --see n’existe pas."),
        ("demo --seed", "attend une valeur."),
        ("demo extra", "Arguments en trop : extra"),
        ("demo --seed x", "Valeur incorrecte pour '--seed' : elle doit être un nombre entier"),
        ("demo --seed -1", "elle doit être au moins de 0"),
        ("audit x.nc --rank z", "'z' ne fait pas partie des choix possibles"),
    ],
)
def test_usage_errors_are_translated(said, line, expected):
    assert expected in said(f"--language fr {line}", 2)


@pytest.mark.parametrize("rich", ["0", "1"])
def test_help_and_errors_are_french_whether_or_not_typer_uses_rich(rich):
    def printed(*words):
        line = [sys.executable, "-m", "rsi_seq", *words, "--language", "fr"]
        variables = os.environ | {"TYPER_USE_RICH": rich, "PYTHONUTF8": "1"}
        root = Path(__file__).parents[2]
        done = subprocess.run(line, env=variables, cwd=root, capture_output=True, encoding="utf-8")
        return " ".join((done.stdout + done.stderr).split())

    assert "Erreur : Il manque l’argument" in printed("score")
    assert "[obligatoire]" in (french := printed("audit", "--help"))
    assert "[par défaut : shortfall]" in french


def test_no_words_at_all_show_every_command_under_its_heading(said):
    assert re.search(r"Start demo .* Track track .* Decide score ", said("", 2))


def test_a_note_of_typers_that_is_not_known_is_shown_as_it_is():
    assert _meaning("Cases.", "Cases.  [x>=1; new: 2]") == "Cases. [x>=1] [new: 2]"
