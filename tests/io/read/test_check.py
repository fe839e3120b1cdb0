"""`check` and `init`, in the library and as commands."""

import inspect
import re
import subprocess
import sys
import tomllib

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from rsi_seq.cli import inputs
from rsi_seq.cli.reading import with_read_options
from rsi_seq.errors import RsiError, RsiWarning
from rsi_seq.io.read.check import check
from rsi_seq.io.read.draft import draft_rulebook
from rsi_seq.io.read.reader import read_panel
from rsi_seq.io.rulebook_file import read_rulebook
from tests.io.read.tables import HEAD, says, write

AMOUNTS = (
    "Exercice;NIF;Impôt;Déclaré;Dû;Région\n2022;A;vat;1;2;Kara\n2022;B;vat;0;0;Lomé\n"
    "2022;C;vat;;5;Lomé\n2024;A;vat;9;3;Kara\n2024;B;vat;1;4;Lomé\n2024;B;vat;2;4;Lomé\n"
)
KINDS = (
    "period,entity,rule,signal,Chiffre d'affaires\n1,A,vat,0.5,9\n1,B,vat,1,8\n1,A,bank,yes,9\n"
    "1,B,bank,no,8\n1,A,délai moyen,30,9\n1,A,margin,-40,9\n"
)


def run(command, *arguments):
    app = typer.Typer()
    app.command()(command)
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_check_counts_and_lists(tmp_path):
    checked = check(write(tmp_path, AMOUNTS))
    assert checked.gaps == ["2023"]
    assert checked.counts.to_dict("list") == {
        "period": ["2022", "2024"],
        "rule": ["vat", "vat"],
        "due": [3, 2],
        "observed": [1, 2],
        "silent": [1, 0],
        "nil": [1, 0],
        "capped": [0, 1],
    }
    read_as = ["period", "entity", "rule", "numerator", "denominator"]
    assert checked.columns["read_as"].tolist() == [*read_as, "attribute région: text by entity"]
    assert checked.suspects[["entity", "signal"]].values.tolist() == [["A", 3.0]]
    assert checked.duplicates[["entity", "second_value", "agree"]].values.tolist() == [
        ["B", "2", False]
    ]
    [problem] = checked.problems
    says(problem, "lines 6 and 7")


def test_check_finds_outliers_and_signals_at_odds_with_amounts():
    frame = pd.DataFrame({"period": 1, "entity": range(9), "signal": [*range(8), 9e3]})
    found = check(frame, {"rules": {"x": {"link": "identity"}}}).suspects
    assert found["entity"].tolist() == ["8"]
    found = check(frame[:2].assign(numerator=0, denominator=4)).suspects
    assert found[["entity", "reason"]].values.tolist() == [["1", "not the ratio of its amounts"]]
    with pytest.raises(RsiError, match="Did you mean 'percent'"):
        check(frame, precent=True)


def test_the_check_command_shows_all_before_it_fails(tmp_path):
    path = write(tmp_path, AMOUNTS)
    failed = run(inputs.check, path)
    says(failed.stdout, "Déclaré", "numerator", "without '2023'", "Duplicates: 1", "capped")
    says(str(failed.exception), "--duplicates last")
    passed = run(inputs.check, path, "--duplicates", "last", "--out", tmp_path / "odd.csv")
    assert passed.exit_code == 0
    assert pd.read_csv(tmp_path / "odd.csv")["signal"].tolist() == [3]


def test_the_draft_suits_its_table_with_or_without_its_comments(tmp_path):
    path = write(tmp_path, KINDS)
    with pytest.warns(RsiWarning, match="'délai moyen'.*--percent"):
        text = draft_rulebook(path)
    links = {"vat": "logit", "bank": "binary", "délai moyen": "log", "margin": "identity"}
    for version in (text, re.sub(r"(?m)^# (?=\w+ = |\[)", "", text)):
        rules = read_rulebook(tomllib.loads(version))
        assert {name: rule.link for name, rule in rules.rules.items()} == links
        assert read_panel(path, rules).sizes["rule"] == 4


def test_raw_returns_get_an_example_formula(tmp_path):
    path = write(tmp_path, "year,nif,paid_vat,turnover\n2024,A,500,2000\n")
    text = re.sub(r"(?m)^# (?=\w+ = |\[)", "", draft_rulebook(path))
    assert read_panel(path, tomllib.loads(text))["signal"].item() == 0.25
    says(run(inputs.check, path).stdout, "raw returns")


def test_init_overwrites_only_when_told(tmp_path):
    path, out = write(tmp_path, HEAD + "2024,A,vat,50\n"), write(tmp_path, "mine", "rules.toml")
    says(str(run(inputs.init, path, "--out", out).exception), "--overwrite")
    assert out.read_text() == "mine"
    assert run(inputs.init, path, "--out", out, "--overwrite", "--percent").exit_code == 0
    assert read_rulebook(out).rules["vat"].link == "logit"
    assert "vat" in tomllib.loads(run(inputs.init, path, "--out", "-").stdout)["rules"]


def test_every_option_has_a_flag_and_only_those_given_arrive():
    seen = []

    @with_read_options
    def command(*, reading: dict) -> None:
        seen.append(reading)

    keywords = list(inspect.signature(read_panel).parameters)[2:-1]  # less the language
    assert list(inspect.signature(command).parameters) == keywords
    run(command)
    run(command, "--column", "signal=a={rule}", "--monthfirst", "--missing", "x", "--missing", "y")
    given = {"columns": {"signal": "a={rule}"}, "dayfirst": False, "missing": ["x", "y"]}
    assert seen == [{}, given]
    says(str(run(command, "--column", "entity").exception), "NAME=HEADER")


def test_the_commands_import_no_numerical_library():
    code = "import sys, rsi_seq.cli.inputs; print({'numpy', 'pydantic'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_flags_that_hints_name_settle_the_reading(tmp_path):
    rows = "Year,Month,Firm,Paid,Due\n2022,Nov,A,1,2\n,Dec,A,1,2\n,Jan,A,1,2\n,,A,3,4\n"
    path, flags = write(tmp_path, rows), []
    while (result := run(inputs.check, path, *flags)).exit_code:
        flags += re.search(r"\((--[^)]+)\)", str(result.exception))[1].split()
        assert len(flags) <= 5
    assert flags == ["--fill-down", "--year-starts", "11", "--duplicates", "sum"]
    says(result.stdout, "2022-11 to 2023-01")
