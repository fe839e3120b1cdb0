"""Read tables of returns as a panel."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa
import xarray as xr

from rsi_seq.errors import RsiError
from rsi_seq.io.atomic import StrPath
from rsi_seq.io.read.apply.dataset import LONG_NAMES, apply_layout
from rsi_seq.io.read.apply.labelled import Labelled
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect.detection import detect
from rsi_seq.io.read.formats.sources import Document, Documents, Source
from rsi_seq.io.read.kept import context_of, opened
from rsi_seq.io.read.layout import Layout
from rsi_seq.io.read.records.office import (
    Beside,
    Office,
    description_of,
    detect_office,
    is_given,
    open_office,
)
from rsi_seq.io.read.records.office_tables import PAYMENTS
from rsi_seq.io.read.records.unregistered import warn_if_only_filers
from rsi_seq.io.read.settings import Options
from rsi_seq.io.read.vocabulary import clean
from rsi_seq.io.rulebook_file import read_rulebook
from rsi_seq.language import localised, tr, translatable
from rsi_seq.panel.contract import READING, RECORDS, standard_panel
from rsi_seq.panel.law.apply import apply_rulebook
from rsi_seq.panel.records.extracts import Extract
from rsi_seq.progress import working
from rsi_seq.rules.rulebook import RulesLike


class Reading(NamedTuple):
    """A panel as its tables have it, before any rulebook is applied."""

    panel: xr.Dataset
    layout: Layout | None = None  # of returns that were read as a panel of their own
    documents: Documents | None = None
    office: Office | None = None  # the tables that were read row by row


@localised
@working(translatable("Reading"))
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
    decimal: Literal[".", ","] | Mapping[str, str] | None = None,
    percent: bool | None = None,
    missing: str | Sequence[str] | None = None,
    frequency: str | int | None = None,
    dayfirst: bool | None = None,
    duplicates: Literal["first", "last", "sum", "mean", "max", "count"] | None = None,
    year_starts: int | str | None = None,
    fill_down: bool | None = None,
    skip_rows: str | Sequence[str] | None = None,
    keep_rows: str | Sequence[str] | None = None,
    merge_ids: bool | None = None,
    where: Mapping[str, str] | None = None,
    dash: Literal["zero", "empty"] | None = None,
    visits: bool | None = None,
    register: Source | None = None,
    payments: Source | None = None,
    join: Source | None = None,
    as_of: str | date | None = None,
    language: str | None = None,
) -> xr.Dataset:
    """Read a file, a table or several of them as a panel, and apply the rulebook to it.

    A table may be long, or have one column a rule, a period or an entity. An option that is not
    given is taken from the rulebook's `[read]`, or else worked out from the data. An error or a
    warning asks for it where the data leave a doubt.

    Args:
        source: A path (CSV, TSV, xlsx, xls, ods, HTML, Parquet, Stata, SPSS or NetCDF), a pandas
            or Polars frame, an Arrow table, a DuckDB relation, a Dataset, or a list of them.
        rules: The rulebook, its path, or a dict of the same shape. A result gives its own, with
            the description of the files that it was last given.
        columns: The header for period, year, entity, rule, signal, numerator, denominator or
            applies; for a register's name, registered or ceased; for a return's filed_on; for a
            payment's amount_paid, paid_on or receipt; or for any other name. `{rule}`, `{period}`
            and `{entity}` match several columns.
        ignore: Headers to skip, in which `*` matches anything.
        assume: The period or the rule of a table with no such column.
        sheet: The sheets of a workbook to read.
        encoding: That of a text file.
        separator: What parts the columns of a text file.
        decimal: The decimal mark of a column in which 1,234 could be read two ways, for all
            such columns or by header.
        percent: Whether ratios written without a percent sign are percentages.
        missing: More words, or numbers, that stand for no value.
        frequency: annual, half-yearly, quarterly, monthly or weekly, or the periods in a year.
        dayfirst: Whether 01/02/2024 is in February.
        duplicates: Of rows for one cell, keep the "first" or the "last", or "sum" their amounts,
            or take their "mean", their "max" or their "count".
        year_starts: The month in which the table's years start, from 1 to 12 or by name.
        fill_down: Whether an empty label repeats the one above.
        skip_rows: Labels whose rows are not data, such as a total's. `*` matches anything.
        keep_rows: Labels whose rows are data, though they look like totals, headings or
            indicators that the rulebook does not name.
        merge_ids: Whether identifiers that differ only by case or zeros are one entity.
        where: For a column such as sex, the label of the only rows to read.
        dash: Whether a dash among amounts is "zero" or "empty".
        visits: Whether the table is a log with a row for each visit. Visits in one period are
            averaged, and an entity stays due between visits.
        register: Who is due and from when, with names and attributes. It is given as `source` is.
        payments: A row for each payment, for a rulebook with obligations. With these, `source`
            may be an empty list.
        join: More tables by entity, or by entity and period, whose columns formulas can use.
        as_of: The day on which the records were taken. By default, the latest date in them.
        language: The language of errors and warnings, such as "fr".

    Returns:
        `signal` (NaN where silent) and `applies`, by (period, entity, rule). With amounts, also
        `numerator`, `denominator` and `nil`. Other columns become attributes by entity, or by
        period and entity. `due_months`, by rule, marks any rule slower than the panel. A log
        has `visited`, by period and entity.

    Raises:
        RsiError: If a table cannot be read, or could be read two ways. It names the file, the
            line, the column and the option that settles it.

    Example:
        >>> import rsi_seq as rsi
        >>> import pandas as pd
        >>> table = pd.DataFrame({"firm": ["A", "B"], "2022/23": ["90%", "n/a"], "2023/24": 0.5})
        >>> panel = rsi.read_panel(table, assume={"rule": "vat"})
        >>> panel["signal"].sel(period="2022", rule="vat").values.tolist()
        [0.9, nan]
    """
    given = dict(locals())  # before any other name exists
    context = context_of({name: given[name] for name in Options.names()}, read_rulebook(rules))
    return under_law(_released(source, context, Beside.split(given)[0]), context)


@working(translatable("Reading"))
def read_returns(source: Source, rules: RulesLike | StrPath = None, **options: Any) -> xr.Dataset:
    """As `read_panel`, for a caller that is about to apply the rulebook itself."""
    beside, flags = Beside.split(options)
    context = context_of(flags, read_rulebook(rules))
    panel = _released(source, context, beside)
    # Text that a formula stumbles on is explained here, where the cell that caused it is known.
    return under_law(panel, context) if _causes(context) else panel


def read(source: Source, context: Context, beside: Beside) -> Reading:
    """Detect the layout of every table, and apply it."""
    try:
        if not is_given(source) and beside.sources() and context.rules.obligations:
            return _from_records([], context, beside)
        items = opened(source, context)
        panel = _as_panel(items[0], context) if len(items) == 1 else None
        documents = Documents.of([] if panel is not None else items, context.notes)
        if context.rules.obligations and panel is None:
            return _from_records(documents.items, context, beside)
        office = open_office([], beside, context)
        if panel is not None:
            return _with_tables_beside(Reading(panel), office, context)
        layout = detect(documents, replace(context, elsewhere=office.headers))
        panel = apply_layout(layout, documents, context.rules)
        panel.encoding[READING] = layout.description
        if beside.register is None and "register" not in context.description:
            tables = [Labelled.of(each, documents) for each in layout.tables]
            warn_if_only_filers(tables, panel, context)
        return _with_tables_beside(Reading(panel, layout, documents), office, context)
    finally:
        context.notes.issue_warnings()


def _from_records(returns: list[Document], context: Context, beside: Beside) -> Reading:
    """Under obligations, each row is a return that was filed."""
    office = open_office(returns, beside, context)
    detect_office(office)
    extract = office.extract()
    description = description_of(office, None, context)
    if not context.notes.lenient:
        office.groups.clear()  # frees the files' text, which only `check` shows
        pa.default_memory_pool().release_unused()
    panel = _panel_of(extract, context)
    panel.encoding[READING] = description
    return Reading(panel, office=office)


def _with_tables_beside(reading: Reading, office: Office, context: Context) -> Reading:
    """Join a register or other tables to a panel."""
    panel = reading.panel
    if office.as_of and not office.groups.keys() & {PAYMENTS}:
        raise RsiError(tr("as_of is for records under obligations, and the rulebook has none."))
    if office.groups or context.rules.earlier_tables is not None:
        detect_office(office, panel["entity"].values)
        extract = office.extract(panel)
        panel = _panel_of(extract, context)
    if description := description_of(office, reading.panel.encoding.get(READING), context):
        panel.encoding[READING] = description
    return reading._replace(panel=panel, office=office)


def _panel_of(extract: Extract, context: Context) -> xr.Dataset:
    from rsi_seq.panel.records.building import panel_of  # which most readings do without

    context.notes.issue_warnings()  # those about the files come first
    return panel_of(extract, context.rules)


def under_law(panel: xr.Dataset, context: Context) -> xr.Dataset:
    """Apply the rulebook. If a formula fails on text, name the cell that made the column text."""
    if (records := panel.encoding.get(RECORDS)) and (records.unsaid or records.fault):
        return panel  # which may be for `update`: what its formulas say of it alone waits too
    try:
        return apply_rulebook(panel, context.rules)
    except RsiError as error:
        causes = _causes(context)
        raise RsiError(f"{causes[0]}\n{error}") if causes else error from None


def _causes(context: Context) -> list[str]:
    return [fault for name, fault in context.notes.why_text.items() if context.is_used(name)]


def _released(source: Source, context: Context, beside: Beside) -> xr.Dataset:
    """The panel alone, with the memory of the tables' text given back."""
    panel = read(source, context, beside).panel
    pa.default_memory_pool().release_unused()
    return panel


def _as_panel(item: Document | xr.Dataset, context: Context) -> xr.Dataset | None:
    """A Dataset that is a panel already is taken whole. Any other is read as a table."""
    if not isinstance(item, xr.Dataset) or context.flags.given().keys() - {"frequency"}:
        return None
    if "signal" not in item and not context.has_formulas:
        return None
    try:
        panel = standard_panel(item)
    except RsiError:
        return None
    names = [context.rule_named(name) or name for name in panel["rule"].values]
    entities = [clean(name) for name in panel["entity"].values]
    panel = panel.assign_coords(rule=np.array(names, "O"), entity=np.array(entities, "O")).copy()
    for name, variable in panel.data_vars.items():
        variable.attrs.setdefault("long_name", LONG_NAMES.get(str(name), name))
    return panel
