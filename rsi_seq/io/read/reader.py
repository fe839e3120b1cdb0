"""Read tables of returns as a panel."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa
import xarray as xr

from rsi_seq.errors import RsiError
from rsi_seq.io.atomic import StrPath
from rsi_seq.io.read.apply.dataset import LONG_NAMES, apply_layout
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect.detection import detect
from rsi_seq.io.read.formats.sources import Document, Documents, Source, open_sources
from rsi_seq.io.read.kept import context_of
from rsi_seq.io.read.layout import Layout
from rsi_seq.io.read.settings import Options
from rsi_seq.io.read.vocabulary import clean
from rsi_seq.io.rulebook_file import read_rulebook
from rsi_seq.language import localised, translatable
from rsi_seq.panel.contract import READING, standard_panel
from rsi_seq.panel.law.apply import apply_rulebook
from rsi_seq.progress import working
from rsi_seq.rules.rulebook import RulesLike


class Reading(NamedTuple):
    """A panel as its tables have it, before any rulebook is applied."""

    panel: xr.Dataset
    layout: Layout | None = None  # None for a Dataset that was a panel already
    documents: Documents | None = None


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
            applies, or for any other name. `{rule}`, `{period}` and `{entity}` match several
            columns.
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
        language: The language of errors and warnings, such as "fr".

    Returns:
        `signal` (NaN where silent) and `applies`, by (period, entity, rule). With amounts, also
        `numerator`, `denominator` and `nil`. Other columns become attributes by entity, or by
        period and entity. `due_months`, by rule, marks any rule slower than the panel.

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
    return under_law(_released(source, context), context)


@working(translatable("Reading"))
def read_returns(source: Source, rules: RulesLike | StrPath = None, **options: Any) -> xr.Dataset:
    """As `read_panel`, for a caller that is about to apply the rulebook itself."""
    context = context_of(options, read_rulebook(rules))
    panel = _released(source, context)
    # Text that a formula stumbles on is explained here, where the cell that caused it is known.
    return under_law(panel, context) if _causes(context) else panel


def read(source: Source, context: Context) -> Reading:
    """Detect a source's layout, and apply it."""
    try:
        items = opened(source, context)
        if len(items) == 1 and (panel := _as_panel(items[0], context)) is not None:
            return Reading(panel)
        documents = Documents.of(items, context.notes)
        layout = detect(documents, context)
        panel = apply_layout(layout, documents, context.rules)
    finally:
        context.notes.issue_warnings()
    panel.encoding[READING] = layout.description
    return Reading(panel, layout, documents)


def opened(source: Source, context: Context) -> list[Document | xr.Dataset]:
    """An encoding that was kept gives way to a file that is now valid UTF-8."""
    return open_sources(source, context.options.encoding, unless_utf8=not context.flags.encoding)


def under_law(panel: xr.Dataset, context: Context) -> xr.Dataset:
    """Apply the rulebook. If a formula fails on text, name the cell that made the column text."""
    try:
        return apply_rulebook(panel, context.rules)
    except RsiError as error:
        causes = _causes(context)
        raise RsiError(f"{causes[0]}\n{error}") if causes else error from None


def _causes(context: Context) -> list[str]:
    return [fault for name, fault in context.notes.why_text.items() if context.is_used(name)]


def _released(source: Source, context: Context) -> xr.Dataset:
    """The panel alone, with the memory of the tables' text given back."""
    panel = read(source, context).panel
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
