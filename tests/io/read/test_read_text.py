"""Encodings, separators, and the rows that surround the data."""

import gzip

import numpy as np
import pandas as pd
import pytest
from numpy import nan

from rsi_seq.io.read.reader import read_panel
from tests.io.read.tables import HEAD, VAT, holds, quietly, refused, says, warned, write

CLEAN = HEAD + "2023,007,vat,0.5\n2023,Société Kara,vat,\n2024,007,vat,0.25\n"


def is_clean(panel):
    holds(panel, period=["2023", "2024"], entity=["007", "Société Kara"], rule=["vat"])
    holds(panel, signal=[0.5, nan, 0.25, nan], applies=[True, True, True, False])


def test_the_panel_keeps_its_contract(tmp_path):
    panel = quietly(write(tmp_path, CLEAN))
    is_clean(panel)
    assert {name: (v.dims, v.dtype.name) for name, v in panel.items()} == {
        "signal": (("period", "entity", "rule"), "float64"),
        "applies": (("period", "entity", "rule"), "bool"),
    }
    assert all(variable.attrs["long_name"] for variable in panel.values())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(("separator", "end"), [(";", "\r\n"), ("\t", "\r"), ("|", "\r\r\n")])
def test_encodings_separators_and_line_ends(tmp_path, encoding, separator, end):
    text = CLEAN.replace(",", separator).replace("\n", end)
    is_clean(quietly(write(tmp_path, text, encoding=encoding)))


@pytest.mark.parametrize(
    "text",
    [
        "sep=:\n" + CLEAN.replace(",", ":"),
        "Returns, as filed; provisional\nYear,2024\n\n" + CLEAN + "\n\n,,,\n",
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace(",", " , ").replace("Société Kara", '"Société Kara"'),
        CLEAN.replace("007", '="007"').replace("é", "e\u0301").replace(" ", "\xa0"),
        CLEAN.replace(HEAD, '"EXERCICE\n fiscal",N° contribuable,Type d\'impôt,Taux\n'),
        CLEAN.replace("Kara", "Kara\0\0").rstrip() + "\x1a",
    ],
)
def test_ordinary_untidiness_changes_nothing(tmp_path, text):
    is_clean(quietly(write(tmp_path, text)))


@pytest.mark.parametrize(
    "extra", ["Total,,,0.75\n", "Source: the office\n", HEAD, "2023,007,Total,1"]
)
def test_rows_that_are_not_data_are_skipped_with_a_warning(tmp_path, extra):
    is_clean(warned("skipped .*line 5", write(tmp_path, CLEAN + extra)))


def test_a_firm_named_total_is_kept(tmp_path):
    path = write(tmp_path, HEAD + "2024,Total,vat,1\n")
    holds(warned("read as an entity", path), entity=["Total"])


def test_a_compressed_file(tmp_path):
    (tmp_path / "r.csv.gz").write_bytes(gzip.compress(CLEAN.encode()))
    is_clean(quietly(tmp_path / "r.csv.gz"))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Café", "cp850"), ("Café", "mac-roman"), ("Банк", "cp1251"), ("银行", "gbk")],
)
def test_another_code_page_is_asked_for(tmp_path, name, encoding):
    path = write(tmp_path, HEAD + f"2024,{name},vat,1\n", encoding=encoding)
    says(refused(path), "line 2", "encoding=", "--encoding")
    holds(quietly(path, encoding=encoding), entity=[name])


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("", ["is empty"]),
        (HEAD, ["no rows"]),
        (HEAD.strip(), ["no rows"]),
        ("<html><table>", ["not a table"]),
        (HEAD + "2024,A,vat,1\n\n2024,B,vat,0,62\n", ["line 4", "5 cells", "--separator"]),
        (HEAD.strip() + ",\n2024,B,vat,0,62\n", ["line 2", "'62'", "no header", "--ignore"]),
        (HEAD + '2024,"A,vat,1\n2024,B,vat,1\n', ["line 2", "quote"]),
        (HEAD + '2024,"A,vat,1\n2024,"B,vat,1\n', ["line 2", "quote"]),
        (HEAD + '2024,A,vat,"0.5', ["line 2", "quote"]),
        (HEAD + "2024,A,vat,1\n2024,,vat,1\n", ["line 3", "'entity'", "empty"]),
        (HEAD + '\n2024,"A\nB",vat,1\n\n2024,C,vat,x\n', ["line 6", "'signal'", "'x'"]),
        ("title\n" + HEAD + "\n2024,A,vat,1\n\n2024,C,vat,x\n", ["line 6", "'x'"]),
        ("period,entity,signal,Signal\n2024,A,1,0\n", ["two columns", "'Signal'"]),
        ("period,rule,signal\n2024,vat,1\n", ["no entity", "'rule'", "--column entity="]),
        (HEAD + "2024,1.00012E+09,vat,1\n", ["line 2", "'1.00012E+09'", "rounded"]),
    ],
)
def test_faults_are_named(tmp_path, text, parts):
    says(refused(write(tmp_path, text)), "returns.csv", *parts)


def test_a_short_row_is_reported(tmp_path):
    is_clean(warned("fewer cells.*line 3", write(tmp_path, CLEAN.replace("vat,\n", "vat\n"))))


def test_identifiers_stay_text(tmp_path):
    names = ["NA", "nan", "null", "1e5", "TRUE", "7.0", "12345678901234567890", "-"]
    holds(
        quietly(write(tmp_path, HEAD + "".join(f"2024,{n},vat,1\n" for n in names))), entity=names
    )


def test_identifiers_that_lost_their_zeros_are_pointed_out(tmp_path):
    path = write(tmp_path, HEAD + "2023,007,vat,1\n2024,7,vat,1\n")
    holds(warned("line 3.*zeros", path), entity=["007", "7"])


def test_rule_names_in_any_case(tmp_path):
    path = write(tmp_path, HEAD + "2023,A,Vat,1\n2024,A,VAT,0\n2025,A,TVA,1\n")
    holds(quietly(path), rule=["Vat", "TVA"])
    holds(quietly(path, {"rules": {"vat": {"title": "tva"}}}), rule=["vat"], signal=[1, 0, 1])


def test_rows_that_disagree(tmp_path):
    path = write(tmp_path, HEAD + "2024,A,vat,0.5\n2024,B,vat,1\n2024.0,A,VAT,0.75\n")
    says(
        refused(path), "lines 2 and 4", "'0.5'", "'0.75'", 'duplicates="last"', "--duplicates last"
    )
    holds(warned("last is kept", path, duplicates="last"), signal=[0.75, 1])
    holds(warned("first is kept", path, duplicates="first"), signal=[0.5, 1])


def test_repeats_across_files(tmp_path):
    first, later = write(tmp_path, CLEAN), write(tmp_path, HEAD + "2024,007,vat,1\n", "late.csv")
    is_clean(warned("counted once", [first, first]))
    says(refused([first, later]), "returns.csv, line 4", "late.csv, line 2")
    holds(read_panel([first, later], duplicates="last"), signal=[0.5, nan, 1, nan])


def test_a_file_long_enough_for_threads_keeps_its_order(tmp_path):
    names = [f"E{n * 7919 % 60_000}" for n in range(60_000)]
    frame = pd.DataFrame(
        {"entity": names + names[::-1], "period": [2023] * 60_000 + [2024] * 60_000}
    )
    frame["signal"] = [int(name[1:]) / 2**16 for name in frame["entity"]]
    frame.to_csv(tmp_path / "long.csv", index=False)
    signals = frame["signal"][:60_000].tolist()
    holds(quietly(tmp_path / "long.csv", VAT), entity=names, signal=signals * 2)


@pytest.mark.parametrize(
    ("options", "part"),
    [
        ({"decimal": ";"}, "decimal should be"),
        ({"frequency": "daily"}, "'quarterly'"),
        ({"encoding": "klingon"}, "no encoding"),
        ({"separator": "::"}, "one character"),
        ({"assume": {"entity": "A"}}, "period or a rule"),
        ({"columns": ["entity"]}, "Expected pairs"),
        ({"columns": {"entity": "entiy"}}, "Did you mean 'entity'"),
    ],
)
def test_wrong_options(tmp_path, options, part):
    says(refused(write(tmp_path, CLEAN), **options), part)


def test_wrong_sources(tmp_path):
    write(tmp_path, CLEAN)
    says(refused(tmp_path / "retuns.csv"), "Did you mean 'returns.csv'")
    says(refused(tmp_path), "folder")
    says(refused([]), "nothing to read")
    says(refused({"a": 1}), "received dict")


def test_a_long_sorted_file_reads_as_its_shuffled_copy(tmp_path, monkeypatch):
    """Runs of one label cross the parser's blocks, and a word for a gap comes late."""
    monkeypatch.setattr("rsi_seq.io.read.formats.delimited._BLOCK", 1000)
    monkeypatch.setattr("rsi_seq.io.read.columnar._PART", 400)
    signal = np.random.default_rng(0).random((3, 80, 5)).round(4)
    signal[0, 0, 0] = signal[2, 79, 4] = np.nan
    rows = [f"{2020 + t},E{j:02},r{k},{s}" for (t, j, k), s in np.ndenumerate(signal)]
    rows[0], rows[-1] = rows[0].replace("nan", ""), rows[-1].replace("nan", "n.d.")
    for lines in rows, np.random.default_rng(0).permutation(rows):
        (tmp_path / "returns.csv").write_text("\n".join(["period,entity,rule,signal", *lines]))
        panel = read_panel(tmp_path / "returns.csv").sortby(["entity", "rule"])
        np.testing.assert_array_equal(panel.signal, signal)
