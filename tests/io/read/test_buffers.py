"""The quick looks at a column's bytes, against Python's own strings."""

import re

import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from rsi_seq.io.read import buffers
from rsi_seq.io.read.columnar import Column
from rsi_seq.io.read.parse.numbers import is_code

CELLS = st.text('01.9 \t\xa0é+-="', max_size=4) | st.sampled_from(
    ["1" * 16, '="7"', "+22890123456"]
)


@st.composite
def columns(draw):
    """Chunks that may be empty, cut so that the first does not start its buffer."""
    chunks = draw(st.lists(st.lists(CELLS, max_size=10), max_size=3))
    text = pa.chunked_array(chunks, pa.string())[draw(st.integers(0, 3)) :]
    return text[: draw(st.integers(0, 30))]


@given(columns())
def test_bytes_tell_what_the_cells_do(text):
    cells = text.to_pylist()
    assert buffers.with_nulls(text).to_pylist() == [cell or None for cell in cells]
    assert buffers.holds(text, ".") == ("." in "".join(cells))
    assert Column("x", text).filled.tolist() == [bool(cell.strip()) for cell in cells]


@given(columns())
def test_a_code_is_found_wherever_it_stands(text):
    code = re.compile(r'0\d+|\d{16,}|\+\d{10,}|="\d+"')
    expected = any(code.fullmatch(cell.strip(" \t")) for cell in text.to_pylist())
    assert is_code(Column("x", text)) == expected
