"""Some named columns of a table that need not be a panel: it may have no entity and no period.

The table is opened, cleaned and refused as one of returns is, and takes the same options.
"""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from rsi_seq.errors import RsiError
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.apply.labelled import Labelled
from rsi_seq.io.read.apply.steps import drop_rows
from rsi_seq.io.read.columnar import Column, Table
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect import implied, keys, roles, rows, spare, years
from rsi_seq.io.read.detect.dating import with_periods
from rsi_seq.io.read.detect.detection import tables_of
from rsi_seq.io.read.detect.headers import surest
from rsi_seq.io.read.detect.reshapes import with_chosen_rows
from rsi_seq.io.read.faults import several_columns
from rsi_seq.io.read.formats.sources import Documents, Source
from rsi_seq.io.read.kept import opened
from rsi_seq.io.read.layout import Use
from rsi_seq.io.read.parse.numbers import has_numbers
from rsi_seq.io.read.records import record_values
from rsi_seq.io.read.records.office_tables import is_period, role_among
from rsi_seq.language import tr
from rsi_seq.panel.contract import CELL

_OPEN_BELOW = re.compile(r"^(<|≤|under|below|less|up to|moins|jusqu|inf|menos|hasta|ate )")
_FIRST_NUMBER = re.compile(r"\d+(?:[ .,]\d+)*")
_MULTIPLE = re.compile(r"\d ?(k|m|bn|md|mds|mn)\b|mill|thousand|billion")


class NamedColumns(NamedTuple):
    rows: pd.DataFrame  # the columns that were found, after any of period, entity, rule and name
    headers: list[str]  # all that the tables have


def read_named(
    source: Source, names: Collection[str], context: Context, band: str | None = None
) -> NamedColumns:
    """The columns that have these names, however their case and accents are written.

    Args:
        source: Whatever `read_panel` takes.
        names: Those to look for. One that no table has is left out.
        context: The reading options.
        band: In a table that has a row for each band, the name of the bands' column.
    """
    try:
        tables = tables_of(Documents.of(opened(source, context), context.notes), context)
        roles.check_mapping(tables, context)
        labelled = [_labelled(table, names, band, context) for table in tables]
        periods = record_values.periods_of(labelled, context)
        records = [
            record_values.records_of(each, periods, context.missing, context.notes)
            for each in record_values.with_notations(labelled, context.options.dayfirst, context)
        ]
    finally:
        context.notes.issue_warnings()
    found = pd.concat([each.rows for each in records], ignore_index=True)
    return NamedColumns(found, roles.all_headers(tables))


def _labelled(table: Table, names: Collection[str], band: str | None, context: Context) -> Labelled:
    table = rows.without_footer(table, context)[0]
    table = with_chosen_rows(roles.renamed(spare.data_columns(table, context), context), context)
    uses = [use for name in names for use in _matching(name, table)]
    edges = next((use.header for use in uses if use.name == band), None)
    free = [header for header in table.headers if header not in {use.header for use in uses}]
    found = _keys(table, free, band is None, context)
    # A band's label stands where an entity's would, beside totals and notes.
    if label := found.get("entity", edges):
        free = [header for header in free if header not in found.values()]
        if "period" in found and len(table):
            pair = years.year_and_part(table, found["period"], label, free, context)
            found |= {"period": pair[0], rows.PART: pair[1]} if pair else {}
        table = rows.data_rows(table, found | {"entity": label}, context)
    else:
        table = drop_rows(table, table.filled_counts() == 0)
    if edges:
        table = table.with_column(_lower_edges(table.column(edges), table))
    if "entity" in found and "name" not in names:
        uses += [Use(header, "name") for header in free if role_among(header, ["name"])][:1]
    labelled = Labelled(table, found, uses)
    if len(table) and ("period" in found or implied.stated_period(table, context)):
        [labelled] = with_periods(labelled, context)
    return labelled


def _matching(name: str, table: Table) -> list[Use]:
    alike = [header for header in table.headers if vocabulary.key(header) == vocabulary.key(name)]
    return [Use(name if name in alike else header, name) for header in alike[:1]]


def _keys(table: Table, free: list[str], by_entity: bool, context: Context) -> dict[str, str]:
    """The header of each of the period, the entity and the rule that the table has."""
    found = {}
    for role in CELL if by_entity else ("period", "rule"):
        if wanted := context.options.columns.get(role):
            best = [use.header for use in roles.matching(role, wanted, table.headers)]
        else:
            best = surest(_ranks(role, table, free))
        if best[1:]:
            raise several_columns(table.name, role, best)
        if best:
            found[role] = best[0]
    if by_entity and "entity" not in found:
        for header in free:
            if header not in found.values() and _identifies(table, header, found, context):
                return found | {"entity": header}
    return found


def _ranks(role: str, table: Table, free: list[str]) -> dict[str, int]:
    ranks = {}
    for header in free:
        meant, rank = vocabulary.meaning(header) or ("", 0)
        column = table.column(header)
        if role == "period" and not (is_period(header) or keys.holds_periods(column, days=False)):
            continue
        if meant == role and not (role == "rule" and has_numbers(column)):  # 'Tax' is an amount
            ranks[header] = rank
    return ranks


def _identifies(table: Table, header: str, found: dict[str, str], context: Context) -> bool:
    """Whether a column of text tells the rows of each period apart."""
    if not keys.holds_labels(table.column(header), context):
        return False
    return not pd.Index(table.key_codes([*found.values(), header])).has_duplicates


def _lower_edges(column: Column, table: Table) -> Column:
    """Labels such as '60 000 à 70 000' and 'under 50,000' as their lower edges, still as text."""
    labels = column.labels

    def edge(label: str) -> str:
        text = vocabulary.plain(label)
        number = _FIRST_NUMBER.search(text)
        if _MULTIPLE.search(text):
            raise RsiError(
                tr(
                    "{cell} has a unit. Write each band's lower edge in full, such as 60000000.",
                    cell=table.about(labels.first_row(labels.names.index(label)), column),
                )
            )
        if number is None or re.fullmatch(r"-?[\d .,e+]+", text):
            return label
        return "0" if _OPEN_BELOW.match(text) else number[0]

    edges = list(map(edge, labels.names))
    if edges == labels.names:
        return column
    return replace(Column.coded(column.header, edges, labels.codes), lines=column.lines)
