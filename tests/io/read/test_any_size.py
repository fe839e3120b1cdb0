"""A file reads the same whatever its size, and by whichever path its cells are parsed."""

import csv
import io
import threading

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsi_seq.errors import RsiError
from rsi_seq.io.read import columnar
from rsi_seq.io.read.columnar import Column, Header, Region, Table
from rsi_seq.io.read.faults import Notes
from rsi_seq.io.read.formats import delimited
from rsi_seq.io.read.layout import Notation
from rsi_seq.io.read.parse import numbers
from rsi_seq.io.read.reader import read_panel
from tests.io.read.tables import book, holds, write

NUMBERS = (
    "|0|7|-12|+3|0.5|.5|5.|1.234|900.000|0.123|12.3456|1e9|1E9|1.234e3|0,5|1,234|1.200.000|1 200|"
    "NA|n.d.|nan|-nan|inf|1e999|-|..|-999|-999.0|x| 1|62%"
)


def outcome(cells, missing):
    """All that the parser says of a column, or the message of its refusal."""
    column = Column("x", pa.chunked_array([cells], pa.string()))
    table = Table("t", [column], np.arange(len(cells)), Region(0, "t", ()))
    try:
        found = numbers.survey(column, table, missing)
        notations = (Notation(decimal=mark) for mark in found.marks)
        values = [numbers.read_numbers(column, table, n, missing).values for n in notations]
    except RsiError as error:
        return str(error)
    held = numbers.contents(column)
    doubtful = found.doubtful if found.marks[1:] else None
    return str([found.marks, doubtful, np.array(values).tolist(), held and held.by_row.tolist()])


@settings(max_examples=400)
@given(
    cells=st.lists(st.sampled_from(NUMBERS.split("|")), min_size=1, max_size=5),
    missing=st.sampled_from([(), ("1e9",), ("-999",), ("X",)]),
)
def test_arrow_reads_numbers_as_the_grammar_does(cells, missing):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(columnar, "_PART", 2)
        fast = outcome(cells, missing)
        patch.setattr(numbers, "_converted", lambda text: None)
        assert outcome(cells, missing) == fast


@settings(max_examples=200)
@given(
    rows=st.lists(st.lists(st.text('a1 ,;"\né', max_size=3), min_size=2, max_size=2), min_size=1),
    separator=st.sampled_from(",;"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_arrow_splits_rows_as_python_does(rows, separator, quoting):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator="\n").writerows(rows)
    region = Region(0, "t", (Header("a"), Header("b")), first_line=1, separator=separator)
    slow = delimited._by_row(text.getvalue(), region, Notes())
    fast = delimited._by_arrow(io.BytesIO(text.getvalue().encode()), 0, region, True) or slow
    for one, other in zip(fast[0], slow[0], strict=True):
        assert [cell.strip() for cell in one.to_pylist()] == [c.strip() for c in other.to_pylist()]
    assert fast[1].tolist() == slow[1].tolist()


@given(st.lists(st.lists(st.sampled_from(["a", "a", "a", "b", ""]), max_size=9), min_size=1))
def test_labels_are_the_same_in_runs_and_in_parts(chunks):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(columnar, "_RUN_PROBE", 3)
        patch.setattr(columnar, "_PART", 7)
        codes, names = Column("x", pa.chunked_array(chunks, pa.string())).labels
    cells = [cell for chunk in chunks for cell in chunk]
    assert names == list(dict.fromkeys(cells))
    assert [names[code] for code in codes] == cells


@pytest.mark.parametrize("count", [3, 30_000])
def test_one_odd_row_counts_wherever_it_stands(tmp_path, count):
    def read(header, row, last, **options):
        rows = [f"2024,FIRM-{j:07},{row}" for j in range(count)]
        text = "\n".join([f"period,entity,{header}", *rows, f"2024,Z,{last}"])
        return read_panel(write(tmp_path, text), **options).isel(entity=[0, -1])

    holds(read("paid,due", "300.000,1.200.000", "0,1"), signal=[0.25, 0])
    holds(read("paid,due", "300.000,600.000", "0,1.200.000"), numerator=[300_000, 0])
    holds(read("paid,due", "1.100,2.200", "0,1", decimal=","), denominator=[2200, 1])
    holds(read("signal", "0.5", "1E9", missing="1e9"), signal=[0.5, np.nan])
    holds(read("vat,remark", "0.5,", "1,see the file"), rule=["vat"], remark=["", "see the file"])
    holds(read("vat,cit", "0.5,", "1,0.25", rules=book(vat={}, cit={})), rule=["vat", "cit"])


def test_the_reader_starts_no_thread_if_told_to_use_one(tmp_path, monkeypatch):
    path = write(tmp_path, "period,entity,signal\n" + "".join(f"1,E{j},.5\n" for j in range(9)))
    asked = []
    read_csv = delimited.pyarrow.csv.read_csv

    def recording(file, options, *others):
        asked.append(options.use_threads)
        return read_csv(file, options, *others)

    monkeypatch.setenv("RSI_SEQ_THREADS", "1")
    monkeypatch.setattr(columnar, "_PART", 2)
    monkeypatch.setattr(columnar.pa, "cpu_count", lambda: 4)
    monkeypatch.setattr(delimited.pyarrow.csv, "read_csv", recording)
    monkeypatch.setattr(threading.Thread, "start", lambda self: asked.append(self))
    holds(read_panel(path), signal=[0.5] * 9)
    assert asked == [False]
