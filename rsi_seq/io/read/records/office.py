"""Read the set of files that an office has: its returns, register, payments and other tables."""

import datetime
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from rsi_seq.errors import RsiError, listing
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.apply.labelled import Labelled
from rsi_seq.io.read.columnar import Table, as_text
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect import changes, names, roles
from rsi_seq.io.read.detect.description import describe
from rsi_seq.io.read.detect.detection import tables_of
from rsi_seq.io.read.formats.sources import Document, Documents, Source
from rsi_seq.io.read.kept import context_of, opened
from rsi_seq.io.read.parse.days import read_day
from rsi_seq.io.read.records import record_values as values
from rsi_seq.io.read.records.office_tables import JOIN, PAYMENTS, REGISTER, RETURNS, Kind
from rsi_seq.io.read.records.record_roles import label_records
from rsi_seq.io.read.records.sorting import sorted_files
from rsi_seq.io.read.settings import BESIDE, OTHER_COLUMNS, hint
from rsi_seq.language import tr
from rsi_seq.panel.records.extracts import Extract, Records

# What is said of the returns, and holds for the other tables too unless they say otherwise.
_SHARED = ("ignore", "decimal", "missing", "dayfirst", "year_starts", "skip_rows", "keep_rows")
_IF_THEY_FIT = ("encoding", "separator")


@dataclass
class Group:
    """The tables of one kind, and how they are read."""

    kind: Kind
    context: Context
    tables: list[Table]
    labelled: list[Labelled] = field(default_factory=list)
    periods: dict[str, str] = field(default_factory=dict)

    def records(self) -> tuple[Records, ...]:
        context = self.context
        own = (each for each in self.labelled if len(each.table))
        return tuple(
            values.records_of(e, self.periods, context.missing, context.notes) for e in own
        )


class Beside(NamedTuple):
    """The arguments of `read_panel` that are about the tables beside the returns."""

    register: Source | None = None
    payments: Source | None = None
    join: Source | None = None
    as_of: object = None

    @classmethod
    def split(cls, arguments: Mapping[str, Any]) -> tuple["Beside", dict[str, Any]]:
        """These arguments, and the others."""
        own = {name: value for name, value in arguments.items() if name in cls._fields}
        return cls(**own), {name: value for name, value in arguments.items() if name not in own}

    def sources(self) -> dict[Kind, Source]:
        given = {REGISTER: self.register, PAYMENTS: self.payments, JOIN: self.join}
        return {
            kind: source
            for kind, source in given.items()
            if source is not None and is_given(source)
        }


@dataclass
class Office:
    """Every table that was given, with its layout."""

    groups: dict[Kind, Group]
    as_of: datetime.date | None

    @property
    def headers(self) -> frozenset[str]:
        """By key."""
        tables = [table for group in self.groups.values() for table in group.tables]
        return frozenset(map(vocabulary.key, roles.all_headers(tables)))

    def extract(self, returns: xr.Dataset | None = None) -> Extract:
        """The rows of each table. `returns` stands for those of the returns, if it is given."""
        found = {kind: group.records() for kind, group in self.groups.items()}
        own = found.get(RETURNS, ()) if returns is None else returns
        return Extract(
            own, found.get(REGISTER, ()), found.get(PAYMENTS, ()), found.get(JOIN, ()), self.as_of
        )


def is_given(source: object) -> bool:
    return source is not None and not (isinstance(source, list | tuple) and not source)


def open_office(returns: list[Document], beside: Beside, context: Context) -> Office:
    """Find the tables of every file. A register or payments among `returns` are read as such."""
    files = sorted_files(returns, context)
    given = beside.sources()
    for kind in (kind for kind in (REGISTER, PAYMENTS, JOIN) if kind in files):
        if kind in given and {*map(id, files[kind])} <= {*map(id, files.get(RETURNS, ()))}:
            del files[kind]  # a workbook that was given again for its other sheets
            continue
        names = [document.name for document in files[kind]]
        context.notes.warn(
            tr(
                "By its headers, {names} is not returns. It is read as if given with {hint}.",
                names=listing(names),
                hint=hint(kind.argument, names),
            )
        )
    groups = {}
    for kind in (RETURNS, REGISTER, PAYMENTS, JOIN):
        own = context if kind is RETURNS else _context_for(kind, context)
        documents = files.get(kind, []) + (documents_of(given[kind], own) if kind in given else [])
        if documents:
            own = replace(own, own_roles=kind.roles)
            group = Group(kind, own, tables_of(Documents(documents, own.notes), own))
            groups[kind] = _with_columns(group, context)
    return Office(groups, _day_given(beside.as_of, context))


def documents_of(source: Source, context: Context) -> list[Document]:
    return Documents.of(opened(source, context), context.notes).items


def _context_for(kind: Kind, context: Context) -> Context:
    """That of a table beside the returns, under its own part of the description."""
    flags = context.flags.given()
    kept = context.kept.given()
    description = {name: kept[name] for name in (*_SHARED, *_IF_THEY_FIT) if name in kept}
    description |= context.description.get(kind.argument, {})
    description |= {name: flags[name] for name in _IF_THEY_FIT if name in flags}
    own = {name: flags[name] for name in _SHARED if name in flags}
    if kind is PAYMENTS:
        own["frequency"] = context.options.frequency
        own["assume"] = {k: v for k, v in context.flags.assume.items() if k == "rule"} or None
    return context_of(own, context.rules, context.notes, description)


def _with_columns(group: Group, context: Context) -> Group:
    """A header that the user named is looked for in whichever table has it."""
    own = group.context
    if group.kind is RETURNS:
        return group

    def found(columns: Mapping[str, str]) -> dict[str, str]:
        mine = (*group.kind.keys, *group.kind.roles)
        return {
            name: header
            for name, header in columns.items()
            if (name in mine or name not in vocabulary.ROLES)
            and roles.is_found(name, header, group.tables)
        }

    flagged = found(context.flags.columns)
    kept = found(own.kept.columns) if group.kind is JOIN else dict(own.kept.columns)
    columns = found(context.kept.columns) | kept | flagged
    options = replace(own.options, columns=columns)
    return replace(
        group, context=replace(own, options=options, flags=replace(own.flags, columns=flagged))
    )


def detect_office(office: Office, entities: Iterable[str] = ()) -> None:
    """Settle every table's roles, and then how its values are written. Each helps the others."""
    known = pd.Index(list(entities), dtype=object)
    groups = list(office.groups.values())
    for group in groups:
        change = changes.since_kept(group.tables, replace(group.context, elsewhere=office.headers))
        group.context = change.context
        roles.check_mapping(group.tables, group.context)
        with changes.explaining(change):
            group.labelled = [
                label_records(t, group.kind, known, group.context) for t in group.tables
            ]
        changes.check_roles(change, group.labelled)
        names.check_not_rounded(group.labelled)
        if known.empty:
            known = pd.Index(group.labelled[0].spellings("entity"), dtype=object)
    days = [values.days_of(group.labelled, group.context) for group in groups]
    every = {text: day for own in days for text, day in own.items()}
    for group, own in zip(groups, days, strict=True):
        dayfirst = values.date_order(group.labelled, own, every, group.context)
        group.periods = values.periods_of(group.labelled, group.context)
        group.labelled = values.with_notations(group.labelled, dayfirst, group.context)


def description_of(
    office: Office, returns: Mapping[str, Any] | None, context: Context
) -> dict[str, Any]:
    """That of the returns, with one for each other table. One not given keeps its last."""
    found = {kind.argument: describe(g.labelled, g.context) for kind, g in office.groups.items()}
    found.get(JOIN.argument, {}).pop(OTHER_COLUMNS, None)  # the next may be another agency's
    earlier = dict(context.description)
    beside = {name: earlier.pop(name) for name in BESIDE if name in earlier}
    own = found.pop(RETURNS.argument, earlier if returns is None else returns)
    return {**own, **beside, **found}


def _day_given(as_of: object, context: Context) -> datetime.date | None:
    """The day that `as_of` gives. A month or a year stands for its last day."""
    if as_of is None:
        return None
    day = read_day(as_text(as_of), span_ends=True)
    readings = {*filter(None, day or ())}
    if day and context.options.dayfirst is not None and len(readings) > 1:
        return day.under(context.options.dayfirst)
    if len(readings) != 1:
        raise RsiError(tr("as_of is {value!r}. Write a day like 2026-01-31.", value=str(as_of)))
    return readings.pop()
