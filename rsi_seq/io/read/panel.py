"""Read tables of returns as a panel."""

from collections.abc import Mapping, Sequence
from typing import Literal

import xarray as xr

from rsi_seq.io.atomic import StrPath
from rsi_seq.io.read.headers import Expectations
from rsi_seq.io.read.notes import Notes
from rsi_seq.io.read.options import Options
from rsi_seq.io.read.reading import read
from rsi_seq.io.read.sources import Source
from rsi_seq.io.rulebook_file import read_rulebook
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
