"""Make every guess about some tables, in order, and gather the answers in a layout."""

from dataclasses import replace

from rsi_seq.errors import suggestion
from rsi_seq.io.read.apply.dataset import entries_by_name, locate
from rsi_seq.io.read.apply.labelled import Labelled
from rsi_seq.io.read.columnar import Table
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect import changes, forms, keys, logs, names, roles, writing
from rsi_seq.io.read.detect.blocks import blocks_of
from rsi_seq.io.read.detect.description import describe
from rsi_seq.io.read.detect.frequencies import timetable
from rsi_seq.io.read.detect.regions import regions_of
from rsi_seq.io.read.formats.sources import Documents
from rsi_seq.io.read.layout import Layout
from rsi_seq.io.read.vocabulary import matches
from rsi_seq.language import tr


def detect(documents: Documents, context: Context) -> Layout:
    """The layout of some files. Raises `Unsettled` where they leave a choice open."""
    tables = tables_of(documents, context)
    change = changes.since_kept(tables, context)
    context = change.context
    _check_ignored(tables, context)
    roles.check_mapping(tables, context)
    context = logs.as_log(tables, keys.without_row_numbers(tables, context))
    with changes.explaining(change):
        labelled = forms.lay_out(tables, context)
    changes.check_roles(change, labelled)
    context = logs.with_frequency(labelled, context)
    labelled, periods, due_months = timetable(labelled, context)
    layout = Layout(
        tables=(),
        periods={label: str(period) for label, period in periods.items()},
        entities=names.respelt_entities(labelled, periods, context),
        rules=names.rule_names(labelled, context),
        due_months=due_months,
        missing=context.missing,
        duplicates=context.options.duplicates,
        visits=bool(context.options.visits),
    )
    return _with_notations(layout, labelled, context)


def tables_of(documents: Documents, context: Context) -> list[Table]:
    """Every table of some files, under its own headers."""
    return [
        block
        for number, document in enumerate(documents.items)
        for region, titles in regions_of(document, number, context)
        for block in blocks_of(documents.table(region), titles, context)
    ]


def _with_notations(layout: Layout, labelled: list[Labelled], context: Context) -> Layout:
    """Complete a layout whose labels are settled. How a value is written may depend on its rule."""
    grid, located = locate(labelled, layout, context.rules, context.notes)
    parts = entries_by_name(located, grid.shape[-1])
    notations = writing.notations_of(parts, grid, context)
    tables = []
    for each in labelled:
        own = ((u, (u.name.casefold(), each.table.column(u.header))) for u in each.uses)
        uses = [use._replace(notation=notations.get(key, use.notation)) for use, key in own]
        tables.append(replace(each, uses=uses).layout())
    adds = layout.duplicates == "sum"
    return replace(
        layout,
        tables=tuple(tables),
        added=writing.added_attributes(parts, notations, grid, context) if adds else (),
        left_out=tuple(context.notes.left_out),
        doubts=tuple(context.notes.doubts),
        description=describe(labelled, context),
    )


def _check_ignored(tables: list[Table], context: Context) -> None:
    headers = [header for table in tables for header in table.headers]
    for pattern in context.flags.ignore:
        if not context.elsewhere and not any(matches(header, [pattern]) for header in headers):
            context.notes.warn(
                tr(
                    "There is no column {header!r} to ignore. {nearest}",
                    header=pattern,
                    nearest=suggestion(pattern, headers),
                )
            )
