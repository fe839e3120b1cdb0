"""Whatever they are given, the parsers answer with a value or an RsiError."""

import contextlib
import math
import random

import numpy as np
import pandas as pd
import pytest

from rsi_seq.errors import RsiError
from rsi_seq.io.read.detect.periods import Calendar
from rsi_seq.io.read.kept import context_of
from rsi_seq.io.read.parse.notations import read_cell
from rsi_seq.io.read.reader import read_panel
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.expressions import evaluate
from rsi_seq.rules.rulebook import Rulebook
from tests.io.read.tables import book, write

ODD = ["", " ", "\0", "²", "٣", "１", "é", "\u202f", "9" * 30]
PERIODS = (
    "2021 2022 22 1999 9999 0000 0 1 4 09 12 13 31 53 - / . , Q W S FY M T jan dec to r ( ) * [ ]"
)
NUMBERS = "0 1 5 000 1234 . , ' - + ( ) e e308 % € F p * ≥ < [x] : yes nan inf"
FORMULAS = (
    "a day text ( ) [ ] , + - * / ** < == and not in if( max( previous( 1 1e308 0 '2024-02-30' `"
)
CELLS = "year firm rule rate paid due Total 2022 2023 2022/23 Q1 Jan % # vat A B 0.5 7 yes 2022-03"


def texts(pieces, count, longest=7):
    rng, choices = random.Random(0), pieces.split() * 3 + ODD
    for _ in range(count):
        yield rng.choice(["", " "]).join(rng.choices(choices, k=rng.randint(1, longest)))


@pytest.mark.parametrize("options", [{}, {"frequency": 52, "year_starts": 4}])
def test_periods(options):
    calendar, read = Calendar(str, context_of(options, Rulebook()), None), 0
    for text in texts(PERIODS, 4_000, 5):
        with contextlib.suppress(RsiError):
            period = calendar.read([text])[text].period
            assert Period.parse(period) == period, text
            read += 1
    assert read > 100


def test_numbers():
    cells = [read_cell(text) for text in texts(NUMBERS, 6_000, 5)]
    values = [value for cell in cells for value in cell.readings.values() if math.isfinite(value)]
    assert len(values) > 500


def test_formulas():
    columns = {"a": [1, np.nan], "day": np.array(["2024-01-31", ""]), "text": np.array(["x", "y"])}
    computed = 0
    for text in texts(FORMULAS, 6_000, 5):
        with contextlib.suppress(RsiError):
            value = evaluate(text, columns, {}, 2)
            assert np.isfinite(value.data[value.known]).all(), text
            computed += 1
    assert computed > 100


@pytest.mark.parametrize("piece", ["1", "1 ", "(", "[a", "*", "1,", "jan ", "2021/", "-", " p"])
def test_a_very_long_cell_is_refused(piece):
    """A pattern that backtracked would never finish."""
    frame = pd.DataFrame({"period": ["2024"], "entity": "A", "signal": "0.5"})
    for name in ("period", "signal"):
        with pytest.raises(RsiError):
            read_panel(frame.assign(**{name: piece * 20_000 + "?"}))


def test_tables(tmp_path):
    """A sound table with a few cells changed."""
    rng, read = random.Random(0), 0
    tables = [
        "year,firm,rule,paid,due / 2022,A,vat,1,2 / 2022,B,vat,1,3 / 2023,A,vat,2,2",
        ",2022,,2023, / firm,paid,due,paid,due / A,1,2,1,2 / B,1,3,1,3",
        "firm,year,Q1,Q2 / A,2022,0.5,0.5 / B,2022,0.5,0.5 / A,2023,1,1",
        "year,month,firm,vat,cit / 2022,Jan,A,0.5, / 2022,,A,,0.5 / 2022,Feb,B,1,",
    ]
    choices = [{}, {"fill_down": True}, {"duplicates": "sum"}, {"year_starts": 4}]
    for _ in range(150):
        rows = [row.split(",") for row in rng.choice(tables).split(" / ")]
        for _ in range(rng.randint(1, 3)):
            row = rng.choice(rows)
            row[rng.randrange(len(row))] = rng.choice([*CELLS.split(), "", "", ""])
        path = write(tmp_path, "\n".join(map(",".join, rows)))
        with contextlib.suppress(RsiError):
            read += "signal" in read_panel(
                path, rng.choice([None, book(vat={})]), **rng.choice(choices)
            )
    assert read > 20
