import csv
from pathlib import PurePosixPath

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import example, given
from hypothesis import strategies as st

import rsi_seq as rsi
from rsi_seq.errors import RsiError
from rsi_seq.io.export import XLSX_ROWS, write_table

NAMES = ["=1+1", "+228", "-A", "@x", "007", "http://a.b", "{=1}"]
TABLE = pd.DataFrame({"=risk": [-0.5, np.nan, 1, 2, 3, 4, np.inf]}, pd.Index(NAMES, name="entity"))


ARROW = [pa.string(), pa.large_string(), pa.dictionary(pa.int8(), pa.string())]
TEXT_TYPES = [object, "str", "string", "category", pd.SparseDtype(object)]
TEXT_TYPES += map(pd.ArrowDtype, ARROW)


def rows_of(path, separator=","):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.reader(file, delimiter=separator))


@pytest.mark.parametrize("dtype", TEXT_TYPES, ids=str)
def test_text_is_never_a_formula_in_csv(tmp_path, dtype):
    write_table(TABLE.reset_index().astype({"entity": dtype}), tmp_path / "t.csv")
    lines = (tmp_path / "t.csv").read_text().splitlines()
    assert lines[:6] == ["entity,'=risk", "'=1+1,-0.5", "'+228,", "'-A,1.0", "'@x,2.0", "007,3.0"]


def test_text_stays_text_in_xlsx(tmp_path):
    write_table(TABLE, tmp_path / "t.XLSX")
    names, risks = openpyxl.load_workbook(tmp_path / "t.XLSX").active.columns
    assert [(c.value, c.data_type, c.hyperlink) for c in names[1:]] == [
        (n, "s", None) for n in NAMES
    ]
    assert [cell.value for cell in risks] == ["=risk", -0.5, None, 1, 2, 3, 4, "inf"]
    assert risks[0].data_type == "s"


def test_french_csv(tmp_path):
    table = pd.DataFrame({"nom": ["É. Kara; fils", "b"], "x": -1.5, "y": [0.5, "n"], "dû": True})
    write_table(table, tmp_path / "t.csv", french=True)
    text = '\ufeffnom;x;y;dû\r\n"É. Kara; fils";-1,5;0,5;VRAI\r\nb;-1,5;n;VRAI\r\n'
    assert (tmp_path / "t.csv").read_bytes() == text.encode()


def test_parquet_is_exact(tmp_path):
    write_table(TABLE, tmp_path / "t.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "t.parquet"), TABLE.reset_index())


@pytest.mark.parametrize(
    ("table", "text"),
    [
        (xr.Dataset({"risk": ("entity", [0.5])}, {"entity": ["A"]}), "entity\trisk\nA\t0.5\n"),
        (xr.Dataset({"rho": 0.5}), "rho\n0.5\n"),
        (pd.DataFrame({"a": [1, 2]}).iloc[1:], "a\n2\n"),
        (pd.DataFrame({"a": [1]}).set_index("a", drop=False), "a\n1\n"),
        (pd.Series({"vat": 1}, name="n"), "index\tn\nvat\t1\n"),
    ],
)
def test_labels_become_columns(tmp_path, table, text):
    write_table(table, tmp_path / "t.tsv")
    assert (tmp_path / "t.tsv").read_text() == text


@pytest.mark.parametrize(
    ("table", "name", "match"),
    [
        (pd.DataFrame({"a": np.zeros(XLSX_ROWS + 1)}), "t.xlsx", "1,048,576 rows"),
        (pd.DataFrame({"a": ["x", "x" * 40_000]}), "t.xlsx", "40,000 characters"),
        (TABLE, "t.doc", "'.parquet'"),
    ],
)
def test_a_refusal_leaves_the_old_file(tmp_path, table, name, match):
    (tmp_path / name).write_text("old")
    with pytest.raises(RsiError, match=match):
        write_table(table, tmp_path / name)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "old"}


def test_long_integers_keep_every_digit_in_xlsx(tmp_path):
    ids = [12345678901234567, 7]
    table = pd.DataFrame({"id": ids, "maybe": pd.array([ids[0], None], "Int64"), "n": 10**15 - 1})
    write_table(table, tmp_path / "t.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "t.xlsx").active.values)
    assert rows[1:] == [(str(ids[0]), str(ids[0]), 10**15 - 1), ("7", None, 10**15 - 1)]


def test_csv_has_a_byte_order_mark_only_for_excel(tmp_path):
    table = pd.DataFrame({"office": ["Lomé"], "x": 0.5})
    write_table(table, tmp_path / "plain.csv")
    write_table(table, tmp_path / "excel.csv", excel=True)
    assert (tmp_path / "plain.csv").read_bytes() == "office,x\nLomé,0.5\n".encode()
    assert (tmp_path / "excel.csv").read_bytes() == "\ufeffoffice,x\r\nLomé,0.5\r\n".encode()


@pytest.mark.parametrize("name", ["returns.csv", "returns.xlsx", "returns.parquet"])
def test_only_a_corrected_copy_replaces_a_table_that_was_read(tmp_path, name):
    returns = pd.DataFrame({"period": 2024, "entity": ["a", "b"], "rule": "vat", "signal": 0.5})
    write_table(returns, tmp_path / f"made-{name}")
    path, content = tmp_path / name, (tmp_path / f"made-{name}").read_bytes()
    path.write_bytes(content)
    rsi.read_panel(path)
    with pytest.raises(RsiError, match="read as an input"):
        write_table(TABLE, tmp_path / "sub" / ".." / name)
    with pytest.raises(RsiError, match="read as an input"):
        rsi.write_rulebook({}, path)
    assert path.read_bytes() == content
    write_table(returns.assign(signal=0.25), path)
    assert (rsi.read_panel(path).signal == 0.25).all()
    write_table(TABLE, path)  # by now it is the program's own file


NUMBERS = st.floats() | st.floats(-1e10, 1e10) | st.integers(-99, 10**10).map(float)


@given(st.lists(st.tuples(st.none() | st.text('é7 ."\n', max_size=2), NUMBERS), max_size=4))
@example([("a", x) for x in (0.0, -0.0, 1e-4, 9.9e-5, 1e9, 999_999_999.0, 1e16, np.nan, -np.inf)])
def test_a_csv_is_what_pandas_would_write(tmp_path_factory, rows):
    path = tmp_path_factory.mktemp("rows") / "table.csv"
    frame = pd.DataFrame(rows, columns=["entity", "x"]).astype({"x": float})
    write_table(frame, path)
    assert path.read_bytes() == frame.to_csv(index=False, lineterminator="\n").encode()
    write_table(frame, path, french=True)
    french = frame.to_csv(index=False, lineterminator="\r\n", sep=";", decimal=",")
    assert path.read_bytes() == french.encode("utf-8-sig")


@given(
    st.lists(st.text('a1=+-@＝ \t\r\n",;\xa0', min_size=1, max_size=4), min_size=1, max_size=3),
    st.sampled_from(TEXT_TYPES),
    st.sampled_from([("t.csv", ",", False), ("t.csv", ";", True), ("t.tsv", "\t", False)]),
)
@example(["a\r=1+1", "\n=1", "\xa0=1", "\ta"], object, ("t.csv", ",", False))
def test_any_text_is_one_cell_and_no_formula(tmp_path_factory, texts, dtype, form):
    """As a cell, as a label of the index, and as a header."""
    name, separator, french = form
    path = tmp_path_factory.mktemp("texts") / name
    cells = pd.Series(texts, dtype=object).astype(dtype)
    table = pd.DataFrame({texts[0]: cells}).set_axis(pd.Index(cells, name="label"))
    write_table(table, path, french=french)
    rows = rows_of(path, separator)
    written = [["label", texts[0]], *([text, text] for text in texts)]
    assert [[cell.removeprefix("'") for cell in row] for row in rows] == written
    for row in rows:
        assert not row[1].strip().startswith(tuple("=+-@＝"))
        assert not row[1].startswith(("\t", "\r"))
    assert all(row[0] == row[1] for row in rows[1:])


def test_text_stays_whole_for_a_spreadsheet_that_splits_at_another_separator(tmp_path):
    write_table(pd.DataFrame({"entity": ["a;=1+1", "a\t=1+1"]}), tmp_path / "t.csv")
    for separator in ",;\t":
        assert rows_of(tmp_path / "t.csv", separator) == [["entity"], ["a;=1+1"], ["a\t=1+1"]]


def test_any_object_is_text_in_csv(tmp_path):
    table = pd.DataFrame({"path": [PurePosixPath("=1+1")], "early": pd.Timedelta(days=-1)})
    write_table(table, tmp_path / "t.csv")
    assert rows_of(tmp_path / "t.csv")[1] == ["'=1+1", "'-1 days"]


@pytest.mark.parametrize("backend", [None, "numpy_nullable", "pyarrow"])
def test_numbers_dates_and_gaps_are_written_alike_in_every_backend(tmp_path, backend):
    table = pd.DataFrame(
        {
            "x": np.array([-0.98, np.nan], np.float32),
            "n": [-(2**62) - 1, 0],
            "yes": [True, False],
            "day": pd.to_datetime(["2024-02-29 08:30", None]),
        }
    )
    table = table.convert_dtypes(dtype_backend=backend) if backend else table
    write_table(table, tmp_path / "t.csv", french=True)
    assert rows_of(tmp_path / "t.csv", ";")[1:] == [
        ["-0,98", str(-(2**62) - 1), "VRAI", "2024-02-29 08:30:00"],
        ["", "0", "FAUX", ""],
    ]


def test_a_lone_empty_cell_keeps_its_row(tmp_path):
    write_table(pd.DataFrame({"x": [np.nan, 1.0]}), tmp_path / "t.csv")
    assert rows_of(tmp_path / "t.csv") == [["x"], [""], ["1.0"]]


@pytest.mark.parametrize("dtype", TEXT_TYPES, ids=str)
def test_text_is_neither_a_formula_nor_markup_in_xlsx(tmp_path, dtype):
    texts = ["<r>a & b</r>", "<r><t>other</t></r>", "=1+1"]
    write_table(pd.DataFrame({texts[0]: texts}).astype(dtype), tmp_path / "t.xlsx")
    [cells] = openpyxl.load_workbook(tmp_path / "t.xlsx").active.columns
    assert [(c.value, c.data_type) for c in cells] == [(t, "s") for t in [texts[0], *texts]]
