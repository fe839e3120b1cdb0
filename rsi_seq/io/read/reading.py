"""One reading from start to end, as `read_panel` and `check` share it."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from rsi_seq.errors import RsiError, suggestion, warn
from rsi_seq.io.read.assemble import LONG_NAMES, assemble
from rsi_seq.io.read.headers import Expectations
from rsi_seq.io.read.layout import Layout, lay_out
from rsi_seq.io.read.notes import Notes
from rsi_seq.io.read.options import Options
from rsi_seq.io.read.roles import check_mapping
from rsi_seq.io.read.rows import is_ignored
from rsi_seq.io.read.sources import Source, from_dataset, open_sources
from rsi_seq.io.read.table import Table
from rsi_seq.io.read.words import clean, key
from rsi_seq.panel.contract import standard_panel
from rsi_seq.panel.law.apply import apply_rulebook


class Reading(NamedTuple):
    panel: xr.Dataset
    layouts: list[Layout]


def read(source: Source, expected: Expectations, notes: Notes) -> Reading:
    opened = open_sources(source, expected)
    layouts = []
    panel = _as_panel(opened[0], expected) if len(opened) == 1 else None
    if panel is None:
        tables = [item if isinstance(item, Table) else from_dataset(item) for item in opened]
        check_mapping(tables, expected)
        _check_ignored(tables, expected.options)
        layouts = [layout for table in tables for layout in lay_out(table, expected, notes)]
        panel = assemble(layouts, expected, notes)
    try:
        return Reading(apply_rulebook(panel, expected.rules), layouts)
    except RsiError as error:
        # A formula fails on text, and the cell that made the column text is the thing to mend.
        causes = [f for name, f in notes.not_numbers.items() if key(name) in expected.used]
        raise RsiError(f"{causes[0]}\n{error}") if causes else error from None


def _as_panel(item: Table | xr.Dataset, expected: Expectations) -> xr.Dataset | None:
    """A Dataset that is a panel already is taken whole. Any other is read as a table."""
    options = expected.options
    if isinstance(item, Table) or options != Options(frequency=options.frequency):
        return None
    if "signal" not in item and not expected.has_formulas:
        return None
    try:
        panel = standard_panel(item)
    except RsiError:
        return None
    names = [expected.rule_named(name) or name for name in panel["rule"].values]
    entities = [clean(name) for name in panel["entity"].values]
    panel = panel.assign_coords(rule=np.array(names, "O"), entity=np.array(entities, "O")).copy()
    for name, variable in panel.data_vars.items():
        variable.attrs.setdefault("long_name", LONG_NAMES.get(str(name), name))
    return panel


def _check_ignored(tables: list[Table], options: Options) -> None:
    headers = [column.header for table in tables for column in table.columns]
    for pattern in options.ignore:
        if not any(is_ignored(header, [pattern]) for header in headers):
            warn(f"There is no column {pattern!r} to ignore. {suggestion(pattern, headers)}")
