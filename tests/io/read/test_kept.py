"""A file is described once: `init` writes the description, and a state remembers it."""

import ast
import dataclasses
import pickle
import re
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
import xlsxwriter

import rsi_seq as rsi
from rsi_seq.cli.app import main
from rsi_seq.io.read.apply.dataset import apply_layout
from rsi_seq.io.read.detect.detection import detect
from rsi_seq.io.read.draft import draft_rulebook
from rsi_seq.io.read.faults import Notes
from rsi_seq.io.read.formats.sources import Documents, open_sources
from rsi_seq.io.read.kept import context_of
from tests.io.read.tables import csv, holds, quietly, refused, says, warned, write

FIRST = "Code,Ville,Year,Taux / K1,Kara,2022,50 / L2,Lomé,2022,75"
FLAGS = {"columns": {"entity": "Code"}, "percent": True}


def after(tmp_path, rows, **options):
    """A rulebook that remembers how some rows were read."""
    return rsi.Rulebook().remembering(rsi.check(csv(tmp_path, rows), **options).description)


def run(*words):
    with pytest.raises(SystemExit) as stopped:
        main(list(map(str, words)))
    return stopped.value.code


def test_a_layout_is_plain_data_that_reads_the_file_with_no_detection(tmp_path):
    rows = "Bilan / Ville,Type,2022,2023 / A,Dû,4,8 / ,Payé,2,- / Total,Dû,4,8 / ,Payé,2,0 / NB: x"
    path = csv(tmp_path, rows)
    context = context_of({"fill_down": True}, rsi.Rulebook())
    layout = pickle.loads(pickle.dumps(detect(Documents.of(open_sources(path), Notes()), context)))
    assert "Column" not in repr(dataclasses.astuple(layout)).replace("DropColumns", "")
    panel = apply_layout(layout, Documents.of(open_sources(path), Notes()), rsi.Rulebook())
    holds(panel, entity=["A"], signal=[0.5, 0])
    xr.testing.assert_identical(panel, rsi.read_panel(path, fill_down=True))


@pytest.mark.parametrize(
    ("folder", "barred"),
    [
        ("formats", "detect|apply|context"),
        ("parse", "detect|apply|context"),
        ("apply", "detect|context"),
    ],
)
def test_only_detection_can_guess(folder, barred):
    paths = list((Path(rsi.__file__).parent / "io" / "read" / folder).glob("*.py"))
    nodes = [node for path in paths for node in ast.walk(ast.parse(path.read_text("utf-8")))]
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    assert modules
    assert [module for module in modules if re.search(rf"\.read\.({barred})", module)] == []


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_update_needs_no_flag_and_a_flag_still_overrides(tmp_path, suffix):
    state = tmp_path / f"state.{suffix}"
    first = ["--column", "entity=Code", "--percent", "--no-estimate", "--out", state]
    assert run("track", csv(tmp_path, FIRST), *first) == 0
    assert run("update", state, csv(tmp_path, "Bilan / " + FIRST.replace("2022", "2023"))) == 0
    later = "Réf,Ville,Year,Taux / K1,Kara,{0},.1 / L2,Lomé,{0},.2"
    assert run("update", state, csv(tmp_path, later.format(2024))) == 1
    flags = ["--column", "entity=Réf", "--no-percent"]
    assert run("update", state, csv(tmp_path, later.format(2024)), *flags) == 0
    assert run("rewind", state, "--to", "2023") == 0
    assert run("update", state, csv(tmp_path, later.format(2024))) == 0
    holds(rsi.load(state).compute(), entity=["K1", "L2"], signal=[0.5, 0.75, 0.5, 0.75, 0.1, 0.2])


def test_a_result_reads_its_next_file_and_keeps_its_rulebook(tmp_path):
    rules = rsi.read_rulebook({"rules": {"signal": {}}})
    result = rsi.track(rsi.read_panel(csv(tmp_path, FIRST), rules, **FLAGS), rules, estimate=False)
    assert rsi.read_rulebook(result) == rules
    for remembered in (result, rsi.read_rulebook(result)):
        holds(quietly(csv(tmp_path, FIRST), remembered), signal=[0.5, 0.75])


def test_a_corrected_rulebook_wins_over_the_state(tmp_path):
    state = tmp_path / "state.nc"
    rules = write(tmp_path, '[read]\npercent = true\ncolumns.entity = "Code"', "rules.toml")
    assert run("track", csv(tmp_path, FIRST), "-r", rules, "--no-estimate", "--out", state) == 0
    rules.write_text('[read]\ncolumns.entity = "Code"')
    later = csv(tmp_path, "Code,Ville,Year,Taux / K1,Kara,2023,.1")
    assert run("update", state, later, "-r", rules) == 0
    assert rsi.load(state).signal.sel(period="2023", entity="K1") == 0.1


def test_a_new_years_column_fits_and_an_assumed_period_is_not_carried_on(tmp_path):
    rules = after(tmp_path, "Code,Ville,2021,2022 / K1,Kara,40,50", **FLAGS)
    holds(
        quietly(csv(tmp_path, "Title / Code,Ville,2022,2023 / K1,Kara,50,60"), rules),
        signal=[0.5, 0.6],
    )
    rules = after(tmp_path, "Firm,Rate / A,.5", assume={"period": "2022", "rule": "vat"})
    says(refused(csv(tmp_path, "Firm,Rate / A,.6"), rules), "--assume period=")
    holds(quietly(csv(tmp_path, "Firm,Rate / A,.6"), rules, assume={"period": 2023}), rule=["vat"])
    dated = {"columns": {"signal": "Part 2022"}, "assume": {"period": "2022", "rule": "vat"}}
    rules = after(tmp_path, "Firm,Part 2022 / A,.5", **dated)
    holds(quietly(csv(tmp_path, "Firm,Part 2022,Part 2023 / A,.5,.6"), rules), signal=[0.5, 0.6])


def test_a_sheet_is_kept_unless_it_is_a_periods(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "r.xlsx") as workbook:
        for title in ("Final", "Draft 2022"):
            sheet = workbook.add_worksheet(title)
            sheet.write_row(0, 0, ["year", "firm", "rate"])
            sheet.write_row(1, 0, [2022, "A", 0.5])
    assert rsi.check(path, sheet="Final").description["sheet"] == ["Final"]
    assert "sheet" not in rsi.check(path, sheet="Draft 2022").description
    warned("no longer has the sheet.* 'Data'", path, {"read": {"sheet": "Data"}})


@pytest.mark.parametrize("separator", [",", ";"])
def test_the_decimal_mark_is_not_guessed_afresh(tmp_path, separator):
    def table(*amounts):
        return f"year,firm,paid,due,fine / 2022,A,{','.join(amounts)}".replace(",", separator)

    rules = after(tmp_path, table("600.000", "1.200.000", "0"))
    holds(quietly(csv(tmp_path, table("300.000", "900.000", "0")), rules), numerator=[300_000])
    holds(quietly(csv(tmp_path, table("0.5", "2.25", "0")), rules), numerator=[0.5])
    says(
        refused(csv(tmp_path, table("300.000", "900.000", "0.5")), rules),
        "mark was ','",
        "--decimal",
    )


def test_the_order_of_dates_and_the_frequency_are_kept(tmp_path):
    rules = after(tmp_path, "date,firm,rate / 31/03/2024,A,1 / 30/06/2024,A,1")
    holds(quietly(csv(tmp_path, "date,firm,rate / 01/07/2024,A,1"), rules), period=["2024-Q3"])
    holds(
        warned("no longer fit", csv(tmp_path, "date,firm,rate / 09/30/2024,A,1"), rules),
        period=["2024-Q3"],
    )


def test_a_kept_encoding_gives_way_to_utf8(tmp_path):
    for encoding in ("cp850", "utf-8"):
        path = write(tmp_path, "year,firm,rate\n2022,Café,1", encoding=encoding)
        holds(quietly(path, {"read": {"encoding": "cp850"}}), entity=["Café"])


@pytest.mark.parametrize(
    ("old", "new", "parts"),
    [
        ("Code", "Réf", ["'Code', which held the entity, is gone", "'Réf' are new", "entity=Réf"]),
        ("Taux", "Part", ["'Taux', which held the signal, is gone", "'Part' are new"]),
        (
            ",50 / L2,Lomé,2022,75",
            ",.5 / L2,Lomé,2022,.75",
            ["look like fractions", "--no-percent"],
        ),
    ],
)
def test_a_file_that_no_longer_fits_is_told_what_changed(tmp_path, old, new, parts):
    rules = after(tmp_path, FIRST, **FLAGS)
    says(refused(csv(tmp_path, FIRST.replace(old, new)), rules), *parts)


def test_the_entity_never_falls_back_on_another_column(tmp_path):
    rules = after(tmp_path, "NIF,Name,Year,Rate / 01,Kara,2022,.5")
    says(refused(csv(tmp_path, "Name,Year,Rate / Kara,2023,.5"), rules), "'NIF'", "gone")
    holds(
        warned(
            "'TIN' is read as the entity",
            csv(tmp_path, "TIN,Name,Year,Rate / 01,Kara,2023,.5"),
            rules,
        ),
        entity=["01"],
    )
    warned("'Name' are gone", csv(tmp_path, "NIF,Year,Rate / 01,2023,.5"), rules)
    holds(
        quietly(pd.DataFrame({"entity": ["01"], "Name": "K", "period": 2023, "signal": 1}), rules),
        signal=[1],
    )


def test_a_wrong_description_names_its_key(tmp_path):
    path = write(tmp_path, "[read]\nprecent = true", "rules.toml")
    with pytest.raises(rsi.RsiError, match=r"rules.toml: \[read\].*Did you mean 'percent'"):
        rsi.read_rulebook(path)


@pytest.mark.parametrize("language", ["en", "fr"])
def test_init_writes_the_options_and_they_read_the_file(tmp_path, language):
    path, out = csv(tmp_path, FIRST), tmp_path / "rules.toml"
    flags = ["--column", "entity=Code", "--percent", "--language", language]
    assert run("init", path, *flags, "--out", out) == 0
    text = out.read_text("utf-8")
    says(
        text,
        'columns.entity = "Code"  # ',
        "qui est suivi" if language == "fr" else "who is followed",
    )
    holds(quietly(path, out), entity=["K1", "L2"], signal=[0.5, 0.75])


def test_in_a_script_init_leaves_a_gap_with_its_candidates(tmp_path):
    path, out = csv(tmp_path, FIRST), tmp_path / "rules.toml"
    assert run("init", path, "--percent", "--out", out) == 0
    text = out.read_text("utf-8")
    assert "entity" not in tomllib.loads(text)["read"]["columns"]
    says(refused(path, out), "--column entity=Ville")
    filled = tomllib.loads(text.replace('# columns.entity = "Ville"', 'columns.entity = "Ville"'))
    holds(quietly(path, filled), entity=["Kara", "Lomé"], signal=[0.5, 0.75])
    says(text, '# columns.entity = "Code"')


def test_init_does_not_keep_a_period(tmp_path):
    for options in ({}, {"assume": {"period": "2022"}}):
        text = draft_rulebook(csv(tmp_path, "Firm,vat / A,.5"), **options)
        assert "assume" not in tomllib.loads(text)["read"]
        says(text, "[rules.vat]", "--assume period=PERIOD")


def test_init_asks_each_question_once(tmp_path):
    asked = []

    def ask(question, choices):
        asked.append(choices)
        return len(choices) - 1 if "could hold" in question else 0

    text = draft_rulebook(csv(tmp_path, FIRST), ask)
    assert [len(choices) for choices in asked] == [2, 2]
    holds(
        quietly(csv(tmp_path, FIRST), tomllib.loads(text)),
        entity=["Kara", "Lomé"],
        signal=[0.5, 0.75],
    )


def test_a_terminal_gets_a_numbered_choice(tmp_path, monkeypatch, capsys):
    class Typed:
        answers = iter(["7\n", "2\n", "1\n"])
        isatty = staticmethod(lambda: True)
        readline = staticmethod(lambda: next(Typed.answers))

    monkeypatch.setattr("sys.stdin", Typed)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    assert run("init", csv(tmp_path, FIRST), "--out", tmp_path / "rules.toml") == 0
    says(capsys.readouterr().err, "1. columns=", "2. columns=", "from 1 to 2")
    assert rsi.read_rulebook(tmp_path / "rules.toml").read["columns"]["entity"] == "Ville"


def test_check_shows_the_first_rows_and_the_evidence(tmp_path, capsys):
    path = csv(tmp_path, "Ville,Année,Payé,Dû / Kara,2022,-,4 / Lomé,2022,3,4")
    checked = rsi.check(path)
    assert checked.rows.values.tolist() == [
        ["line 2", "2022", "Kara", "signal", "- / 4", 0],
        ["line 3", "2022", "Lomé", "signal", "3 / 4", 0.75],
    ]
    assert checked.doubts["otherwise"].tolist() == ["", 'dash="empty" (--dash empty)']
    assert run("check", path) == 0
    says(capsys.readouterr().out, "3 / 4", "1. ", "only column of labels", "--dash zero")
