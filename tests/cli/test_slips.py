"""A tired user's slips lose nothing, and each refusal names the way through."""

import errno
import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import typer

import rsi_seq as rsi
from rsi_seq.cli.app import main

FIXED = "--no-estimate", "--rho", 0


def returns(name, *years, entities=("007", "012", "Kodjo", "Lomé"), rule="vat"):
    rows = [
        f"{year},{entity},{rule},{0.2 + 0.1 * n + 0.03 * (year % 3):.2f}\n"
        for year in years
        for n, entity in enumerate(entities)
    ]
    Path(name).write_text("period,entity,rule,signal\n" + "".join(rows), encoding="utf-8")
    return name


def files():
    return {path: path.read_bytes() for path in Path().iterdir() if path.suffix != ".lock"}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("office")
    panel = rsi.read_panel(returns(folder / "returns.csv", 2021, 2022, 2023))
    rsi.save(rsi.track(panel, None, 0, False), folder / "state.nc")
    (folder / "rules.toml").write_text("[rules.vat]\nstandard = 0.3\n")
    (folder / "picks.csv").write_text("007\n")
    return folder


@pytest.fixture
def refused(run, made, tmp_path):
    """In a folder with returns.csv and its state.nc: a command that must change nothing."""
    shutil.copytree(made, tmp_path, dirs_exist_ok=True)

    def command(*arguments):
        before = files()
        message = run(*arguments, status=1).err
        assert files() == before
        return message

    return command


@pytest.mark.parametrize(
    "line",
    [
        "backtest returns.csv --out returns.csv",
        "backtest *.csv --out sub/../returns.csv",
        "check returns.csv --out ~/returns.csv",
        "track returns.csv --out new.nc --out returns.csv --overwrite",
        "audit state.nc --include @picks.csv --out picks.csv",
        "init returns.csv --out returns.csv --overwrite",
    ],
)
def test_no_command_writes_over_what_it_reads(refused, line, tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    assert "one of the files to read" in refused(*line.split())


@pytest.mark.parametrize("link", [os.link, os.symlink] if os.name == "posix" else [os.link])
def test_nor_through_a_link(refused, link):
    link("returns.csv", "other.csv")
    assert "one of the files to read" in refused("backtest", "returns.csv", "-o", "other.csv")


def test_nothing_but_a_state_replaces_a_state(refused):
    shutil.copy("state.nc", "levels.csv")
    assert "holds a saved state" in refused("score", "state.nc", "-o", "levels.csv")
    assert "holds a saved state" in refused("init", "returns.csv", "-o", "state.nc", "--overwrite")
    with pytest.raises(rsi.RsiError, match="holds a saved state"):
        rsi.write_table(pd.DataFrame({"a": [1]}), "levels.csv")


@pytest.mark.parametrize(
    ("other", "words"), [({"entities": "abcd"}, "other entities"), ({"rule": "cit"}, "other rules")]
)
def test_an_unrelated_state_is_replaced_only_on_request(refused, run, other, words):
    line = "track", returns("other.csv", 2021, 2022, 2023, **other), *FIXED, "-o", "a.nc"
    message = refused(*line, "-o", "state.nc")
    assert words in message
    assert "--overwrite" in message
    run(*line, "-o", "state.nc", "--overwrite")
    assert rsi.load("state.nc").equals(rsi.load("a.nc"))


def test_a_corrected_file_replaces_its_state(refused, run):
    returns("returns.csv", 2021, 2022, 2023, entities=("0007", "0012", "KODJO", "new"), rule="VAT")
    run("track", "returns.csv", *FIXED, "-o", "state.nc")
    assert "0007" in rsi.load("state.nc").entity


def test_respelt_identifiers_are_refused_until_the_user_says_what_they_are(refused, run):
    returns("2024.csv", 2024, entities=("7", "12", "KODJO", "Lomé"))
    assert "'7' for '007'" in refused("update", "state.nc", "2024.csv")
    run("update", "state.nc", "2024.csv", "--respelt", "same", "-o", "same.nc")
    said = run("update", "state.nc", "2024.csv", "--respelt", "new", "-o", "new.nc").err
    assert [rsi.load(name).sizes["entity"] for name in ("same.nc", "new.nc")] == [4, 7]
    assert "no row for 3 of the 4 entities" in said


def test_a_mistyped_year_is_refused_and_can_be_rewound(refused, run):
    before = rsi.load("state.nc")
    message = refused("update", "state.nc", returns("typo.csv", 2042))
    assert "18 periods" in message
    assert "--allow-gap" in message
    assert "gap of 18" in run("update", "state.nc", "typo.csv", "--allow-gap").err
    assert "rewind" in refused("update", "state.nc", returns("2024.csv", 2024))
    assert "Removed '2042'" in run("rewind", "state.nc", "--to", 2023).out
    assert rsi.load("state.nc").identical(before)
    assert rsi.load("state-until-2042.nc").period[-1] == "2042"
    assert "gap of 1 period " in run("update", "state.nc", returns("2025.csv", 2025)).err


def test_a_rulebook_that_rewrites_the_past_says_where(refused, run):
    said = run("update", "state.nc", returns("2024.csv", 2024), "--rules", "rules.toml").err
    assert "Rule 'vat': '2021', '2022', '2023'." in said


def test_excel_gets_a_byte_order_mark_from_any_command(refused, run):
    run("score", "state.nc", "-o", "excel.csv", "--excel")
    run("score", "state.nc", "-o", "plain.csv")
    assert Path("excel.csv").read_bytes().startswith(b"\xef\xbb\xbfentity,")
    assert Path("plain.csv").read_bytes().startswith(b"entity,")


def test_escape_codes_are_spelt_out(run):
    name = "\x1b]0;title\x07\x9b2J\u202e"
    panel = rsi.read_panel(returns("a.csv", 2024)).assign_coords(entity=[name, *"abc"], rule=[name])
    rsi.save(rsi.track(panel, None, 0, False), "state.nc")
    said = "".join([*run("score", "state.nc"), *run("score", "\x1b[2J.nc", status=1)])
    assert "\\x1b]0;title\\x07\\x9b2J\\u202e" in said
    assert not set("\x1b\x07\x9b\u202e") & set(said)


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_narrow_encoding_stops_nothing(run, monkeypatch, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", stream)
    run("track", returns("a.csv", 2024, rule="税"), *FIXED, "-o", "levels.csv")
    assert b"\\u7a0e" in stream.buffer.getvalue()
    assert pd.read_csv("levels.csv").rule.tolist() == ["税"]


def test_a_closed_pipe_stops_nothing(tmp_path):
    script = (
        "import sys\nfrom rsi_seq.cli.display import say\n"
        "input(); say('one'); say('two'); open(sys.argv[1], 'w')"
    )
    command, pipe = [sys.executable, "-c", script, tmp_path / "after"], subprocess.PIPE
    with subprocess.Popen(command, cwd=Path(__file__).parents[2], stdin=pipe, stdout=pipe) as child:
        child.stdout.close()
        child.stdin.write(b"\n")
    assert child.returncode == 0
    assert (tmp_path / "after").exists()


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (MemoryError(), "not enough memory"),
        (
            PermissionError(errno.EACCES, "Permission denied", "a.xlsx"),
            "'a.xlsx' (Permission denied). If it is open in Excel",
        ),
        (OSError(errno.EIO, "Input/output error", "a.xlsx"), "'a.xlsx' (Input/output error)"),
    ],
)
def test_the_systems_errors_end_in_one_message(refused, monkeypatch, error, words):
    def fail(*arguments, **settings):
        raise error

    monkeypatch.setattr("rsi_seq.tracking.track.track_in_place", fail)
    assert words in refused("track", "returns.csv", "-o", "state.nc")


def test_windows_expands_wildcards_in_files_only(run, monkeypatch):
    class Windows:
        name = "nt"

        def __getattr__(self, name):
            return getattr(os, name)

    for year in (2023, 2024):
        pd.read_csv(returns("a", year)).assign(rate_x="?").to_csv(f"rate_{year}.csv", index=False)
    line = ["rsi-seq", "track", "rate_*.csv", "--ignore", "rate_*", "-o", "s.nc", *map(str, FIXED)]
    monkeypatch.setattr(typer.core, "os", Windows())
    monkeypatch.setattr(sys, "argv", line)
    with pytest.raises(SystemExit, match="0"):
        main()
    state = rsi.load("s.nc")
    assert (state.sizes["period"], "rate_x" in state) == (2, False)
