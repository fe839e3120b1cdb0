"""What the tests of reading share."""

import warnings

import numpy as np
import pytest
import xarray as xr

from rsi_seq.errors import RsiError, RsiWarning
from rsi_seq.io.read.reader import read_panel
from rsi_seq.io.rulebook_file import read_rulebook

HEAD = "period,entity,rule,signal\n"
VAT = {"rules": {"vat": {}}}


def write(folder, text, name="returns.csv", encoding="utf-8"):
    path = folder / name
    path.write_bytes(text.encode(encoding))
    return path


def read_twice(source, rules=None, **options):
    """Read, and check that the description alone then gives the same panel."""
    panel = read_panel(source, rules, **options)
    described = read_rulebook(rules).remembering(panel.encoding.get("reading", {}))
    # These two belong to one file, and are not kept.
    own = {name: options[name] for name in ("assume", "sheet") if name in options}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RsiWarning)
        xr.testing.assert_identical(read_panel(source, described, **own), panel)
    return panel


def quietly(source, rules=None, **options):
    """Read, and fail on any warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", RsiWarning)
        return read_twice(source, rules, **options)


def warned(match, source, rules=None, **options):
    with pytest.warns(RsiWarning, match=match):
        return read_twice(source, rules, **options)


def refused(source, rules=None, **options):
    """The message of the error."""
    with pytest.raises(RsiError) as caught:
        read_panel(source, rules, **options)
    return str(caught.value)


def says(message, *parts):
    assert [part for part in parts if part not in message] == [], message


def holds(panel, **expected):
    """Each named variable, flattened, has these values."""
    for name, values in expected.items():
        found = panel[name].values.ravel()
        np.testing.assert_array_equal(found, np.array(values, dtype=found.dtype), err_msg=name)


def cells(panel):
    """Each cell that is due, as 'period entity rule signal', in one text."""
    table = panel[["signal", "applies"]].to_dataframe(["period", "entity", "rule"])
    due = table.loc[table["applies"], "signal"]
    return "; ".join(f"{' '.join(cell)} {signal:.6g}" for cell, signal in due.items())


def csv(folder, rows, name="returns.csv"):
    """A file from rows that are parted by ' / '."""
    return write(folder, rows.replace(" / ", "\n") + "\n", name)


def book(**rules):
    return {"rules": rules}
