"""Read tables of returns as a panel."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from rsi_seq.errors import RsiError, suggestion, warn
from rsi_seq.io.atomic import StrPath
from rsi_seq.io.read.assemble.dataset import LONG_NAMES, assemble
from rsi_seq.io.read.columnar import Table
from rsi_seq.io.read.formats.sources import Source, from_dataset, open_sources
from rsi_seq.io.read.layout.forms import Layout, lay_out
from rsi_seq.io.read.layout.headers import Expectations
from rsi_seq.io.read.layout.roles import check_mapping
from rsi_seq.io.read.layout.rows import is_ignored
from rsi_seq.io.read.settings import Notes, Options
from rsi_seq.io.read.vocabulary import clean, key
from rsi_seq.io.rulebook_file import read_rulebook
from rsi_seq.panel.contract import standard_panel
from rsi_seq.panel.law.apply import apply_rulebook
from rsi_seq.rules.rulebook import RulesLike


def read_panel(
    source: Source,
    rules: RulesLike | StrPath = None,
    *,
    columns: Mapping[str, str] | None = None,
    ignore: str | Sequence[str] | None = None,
    assume: Mapping[str, str] | None = None,
    sheet: str | Sequence[str] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    percent: bool | None = None,
    missing: str | Sequence[str] | None = None,
    frequency: str | int | None = None,
    dayfirst: bool | None = None,
    duplicates: Literal["first", "last"] | None = None,
) -> xr.Dataset:
    """Read a file, a DataFrame or several of them as a panel, and apply the rulebook to it.

    Files may be CSV, TSV, xlsx, xls, ods, Parquet or NetCDF; in long form, or with one column a
    rule or a period. Each option is worked out from the data, and an error asks for it where the
    data leave a doubt.

    columns: the header for period, entity, rule, signal, numerator, denominator or applies, or
        for any other name. `{rule}` and `{period}` in a header match several columns.
    ignore: headers to skip, in which `*` matches anything.
    assume: the period or the rule of a table with no such column.
    sheet: the sheets of a workbook to read.
    encoding, separator: those of a text file.
    decimal: the decimal mark of a column in which 1,234 could be read two ways.
    percent: whether ratios written without a percent sign are percentages.
    missing: more words, or numbers, that stand for no value.
    frequency: annual, half-yearly, quarterly or monthly, or the periods in a year.
    dayfirst: whether 01/02/2024 is in February.
    duplicates: which to keep of rows that disagree about one cell.
    """
    options = Options.of(
        columns=columns,
        ignore=ignore,
        assume=assume,
        sheet=sheet,
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        percent=percent,
        missing=missing,
        frequency=frequency,
        dayfirst=dayfirst,
        duplicates=duplicates,
    )
    return read(source, Expectations(options, read_rulebook(rules)), Notes()).panel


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
