"""`--language` on the command line: where it may stand, help, and usage errors."""

import pytest
import typer.main

from rsi_seq.cli.app import app, main


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(line):
        with pytest.raises(SystemExit) as stopped:
            main(line.split())
        words = " ".join(capsys.readouterr()).replace("│", " ").split()
        return stopped.value.code, " ".join(words)

    return run


def test_every_command_takes_the_flag():
    for command in typer.main.get_command(app).commands.values():
        assert [p.opts for p in command.params].count(["--language", "--lang"]) == 1


@pytest.mark.parametrize("command", ["", "audit"])
def test_help_is_in_the_language_asked_for_and_only_for_that_run(run, command):
    _, french = run(f"{command} --help --language fr")
    assert french.startswith("Utilisation : rsi-seq")
    assert "fixe la langue" in french
    assert not {"Show", "Commands", "[default:", "[required]"} & set(french.split())
    assert run(f"{command} --help")[1].startswith("Usage: rsi-seq")


@pytest.mark.parametrize(
    "line", ["--language fr score x.nc", "score --lang fr x.nc", "score x.nc --language=fr_TG"]
)
def test_the_flag_may_stand_anywhere(run, line):
    code, said = run(line)
    assert (code, said[:9]) == (1, "Erreur : ")


def test_the_flag_beats_the_environment(run, monkeypatch):
    monkeypatch.setenv("RSI_SEQ_LANGUAGE", "fr")
    assert run("score x.nc")[1].startswith("Erreur")
    assert run("score x.nc --language en")[1].startswith("Error")


def test_an_unknown_language_is_one_message(run, monkeypatch):
    code, said = run("score x.nc --language de")
    assert (code, said[:28]) == (1, "Error: Unknown language 'de'")
    monkeypatch.setenv("RSI_SEQ_LANGUAGE", "de")
    assert run("score x.nc") == (code, said)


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
def test_usage_errors_are_translated(run, line, expected):
    code, said = run(f"--language fr {line}")
    assert code == 2
    assert expected in said
