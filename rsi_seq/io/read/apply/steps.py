"""Take the steps of a layout, which leave only a table's data, in the usual shape."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rsi_seq.io.read import layout
from rsi_seq.io.read.columnar import Column, Mask, Table


def after(table: Table, *steps: layout.Step) -> Table:
    """The table after some more steps, which it then lists among its own."""
    for step in steps:
        if step not in table.results:
            changed = _ACTIONS[type(step)](table, step)
            table.results[step] = replace(changed, steps=(*table.steps, step))
        table = table.results[step]
    return table


def drop_rows(table: Table, rows: Mask) -> Table:
    """The table after the step that leaves out some rows, if there are any."""
    if not rows.any():
        return table
    edges = np.flatnonzero(np.diff(rows, prepend=False, append=False)).tolist()
    return after(table, layout.DropRows(tuple(zip(edges[::2], edges[1::2], strict=True))))


def _block(table: Table, step: layout.Block) -> Table:
    rows = table.take(np.arange(step.start, step.stop))
    columns = [
        replace(column, header=header.name, parts=header.parts)
        for column, header in zip(rows.columns, step.headers, strict=True)
    ]
    book = table.book or table.name
    return replace(rows, name=step.name, titles=step.titles, book=book, columns=columns)


def _drop_columns(table: Table, step: layout.DropColumns) -> Table:
    return replace(table, columns=[c for c in table.columns if c.header not in step.headers])


def _drop_rows(table: Table, step: layout.DropRows) -> Table:
    kept = np.ones(len(table), dtype=bool)
    for start, stop in step.runs:
        kept[start:stop] = False
    return table.take(np.flatnonzero(kept))


def _keep_rows(table: Table, step: layout.KeepRows) -> Table:
    return table.take(np.flatnonzero(table.column(step.header).labels.among(step.labels)))


def _rename(table: Table, step: layout.Rename) -> Table:
    columns = [
        replace(c, header=step.new.name, parts=step.new.parts) if c.header == step.header else c
        for c in table.columns
    ]
    return replace(table, columns=columns)


def _fill_down(table: Table, step: layout.FillDown) -> Table:
    rows = np.arange(len(table))
    last = table.headers.index(step.last_key)
    has_no_entity = ~table.column(step.entity).filled
    has_more = np.zeros(len(table), dtype=bool)  # to the right of the column at hand
    for position, column in reversed(list(enumerate(table.columns))):
        if column.header in step.headers:
            gaps = ~column.filled & (has_more if position <= last else has_more & has_no_entity)
            above = np.maximum.accumulate(np.where(column.filled, rows, 0))
            table = table.with_column(column.take(np.where(gaps, above, rows)))
        has_more = has_more | column.filled
    return table


def _add_labels(table: Table, step: layout.AddLabels) -> Table:
    lengths = np.diff([*step.starts, len(table)])
    codes = np.repeat(np.arange(len(step.labels), dtype=np.int32), lengths)
    column = Column.coded(step.header, step.labels, codes)
    return table.with_column(replace(column, source=step.header.strip("()")))


def _join_periods(table: Table, step: layout.JoinPeriods) -> Table:
    part = table.column(step.part)
    codes, pairs = label_pairs(table.column(step.year), part)
    periods = {(year, within): period for year, within, period in step.periods}
    column = Column.coded(step.header, [periods[pair] for pair in pairs], codes)
    return table.with_column(replace(column, source=part.called))


def label_pairs(one: Column, other: Column) -> tuple[Any, list[tuple[str, str]]]:
    """Which pair of labels each row has in two columns, and those pairs as they first appear."""
    size = len(other.labels.names)
    codes, pairs = pd.factorize(one.labels.codes.astype(np.int64) * size + other.labels.codes)
    return codes, [(one.labels.names[n // size], other.labels.names[n % size]) for n in pairs]


def _relabel(table: Table, step: layout.Relabel) -> Table:
    old = table.column(step.header)
    new = dict(step.labels)
    names = [new.get(name, name) for name in old.labels.names]
    column = Column.coded(step.new_header, names, old.labels.codes)
    return table.with_column(replace(column, source=old.called))


def _unpivot(table: Table, step: layout.Unpivot) -> Table:
    sources = {(target, labels): header for header, target, labels in step.cells}
    groups = list(dict.fromkeys(labels for _, labels in sources))
    others = _drop_columns(table, layout.DropColumns(tuple(sources.values())))
    rows = others.take(np.tile(np.arange(len(table)), len(groups)))
    group = np.repeat(np.arange(len(groups)), len(table))
    keys = [Column.coded(key, [g[n] for g in groups], group) for n, key in enumerate(step.keys)]
    empty = Column.typed("", np.full(len(table), np.nan))
    values = []
    for target in dict.fromkeys(target for target, _ in sources):
        headers = [sources.get((target, labels)) for labels in groups]
        values.append(Column.stacked(target, [table.column(h) if h else empty for h in headers]))
    return replace(rows, columns=[*rows.columns, *keys, *values])


def _pivot(table: Table, step: layout.Pivot) -> Table:
    labels = table.column(step.header).labels
    kinds = list(dict.fromkeys(own for _, own, _ in step.cells))
    kind = np.zeros(len(table), dtype=np.int64)
    for number, own in enumerate(kinds):
        kind[labels.among(own)] = number
    # The second amount paid of a return goes with its second amount due, so repeats stay visible.
    rows = pd.DataFrame({"key": table.key_codes(step.keys), "kind": kind})
    rows["turn"] = rows.groupby(["key", "kind"]).cumcount()
    joined = rows.groupby(["key", "turn"], sort=False).ngroup().to_numpy()
    firsts = np.unique(joined, return_index=True)[1]
    spent = (step.header, *(header for header, _, _ in step.cells))
    result = _drop_columns(table, layout.DropColumns(spent)).take(firsts)
    empty = Column.typed("", np.full(1, np.nan))
    columns = []
    for header, own, new in step.cells:
        source = np.full(len(firsts), len(table))  # past the end, where the empty cell is put
        chosen = np.flatnonzero(labels.among(own))
        source[joined[chosen]] = chosen
        cells = Column.stacked(new.name, [table.column(header), empty]).take(source)
        lines = table.lines[np.where(source < len(table), source, firsts)]
        columns.append(replace(cells, parts=new.parts, lines=lines))
    return replace(result, columns=[*result.columns, *columns])


_ACTIONS: dict[type, Callable[[Table, Any], Table]] = {
    layout.Block: _block,
    layout.DropColumns: _drop_columns,
    layout.DropRows: _drop_rows,
    layout.KeepRows: _keep_rows,
    layout.Rename: _rename,
    layout.FillDown: _fill_down,
    layout.AddLabels: _add_labels,
    layout.JoinPeriods: _join_periods,
    layout.Relabel: _relabel,
    layout.Unpivot: _unpivot,
    layout.Pivot: _pivot,
}
