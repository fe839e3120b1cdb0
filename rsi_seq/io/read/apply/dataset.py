"""Put the columns of every table on one grid."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from rsi_seq.io.read.apply import axes
from rsi_seq.io.read.apply.attributes import attributes
from rsi_seq.io.read.apply.entries import Entries, Grid, mark
from rsi_seq.io.read.apply.labelled import Labelled
from rsi_seq.io.read.apply.measures import cell_variables
from rsi_seq.io.read.columnar import Codes, Mask
from rsi_seq.io.read.faults import Notes
from rsi_seq.io.read.formats.sources import Documents
from rsi_seq.io.read.layout import Layout, Use
from rsi_seq.io.read.settings import hint
from rsi_seq.io.read.vocabulary import ROLES
from rsi_seq.language import tr
from rsi_seq.panel.columns import VISITED
from rsi_seq.panel.contract import CELL, DUE_MONTHS
from rsi_seq.rules.rulebook import Rulebook

LONG_NAMES = {
    "signal": "compliance signal",
    "applies": "the entity is due under the rule",
    "numerator": "amount declared",
    "denominator": "amount due",
    "nil": "nil return: nothing declared and nothing owed",
    "present": "the entity has a row in the period",
    VISITED: "the entity was visited in the period",
    DUE_MONTHS: "months in which a rule slower than the panel is due",
}


@dataclass
class Located:
    """A table's rows and headers as positions on the panel's axes."""

    labelled: Labelled
    rows: Mapping[str, Codes]
    headers: dict[str, dict[str, int]]

    @classmethod
    def on(cls, labelled: Labelled, positions: dict[str, Codes]) -> "Located":
        rows = {dim: _moved(key.labels.codes, positions[dim]) for dim, key in labelled.keys.items()}
        headers = {
            dim: dict(zip(labelled.spellings(dim), positions[dim], strict=True))
            for dim in CELL[::2]
        }
        return cls(labelled, rows, headers)

    def along(self, dim: str, use: Use | None = None) -> list[Codes]:
        """Where a column's rows stand. One that names no period, say, holds for each."""
        label = getattr(use, dim, None)
        if label is None and dim in self.rows:
            return [self.rows[dim]]
        codes = [self.headers[dim][label]] if label else sorted({*self.headers[dim].values()})
        return [self.constant(code) for code in codes]

    def constant(self, code: int) -> Codes:
        return np.broadcast_to(code, len(self.labelled.table))

    def entries(self, use: Use, by_rule: bool, n_rules: int) -> Iterator[Entries]:
        rules: list[Any] = [None]
        if by_rule:
            rules = self.along("rule", use) or [self.constant(code) for code in range(n_rules)]
        table = self.labelled.table
        column = self.labelled.table.column(use.header)
        for period in self.along("period", use):
            for rule in rules:
                yield Entries(table, column, period, self.rows["entity"], rule, use.notation)


def _moved(codes: Codes, positions: Codes) -> Codes:
    """The first table's labels are mostly in place already."""
    in_place = np.array_equal(positions, np.arange(len(positions)))
    return codes if in_place else positions.astype(np.int32)[codes]


def locate(
    labelled: list[Labelled], layout: Layout, rules: Rulebook, notes: Notes
) -> tuple[Grid, list[Located]]:
    """The panel's axes, and where each table's rows and headers stand on them."""
    found = {
        "period": axes.period_axis(labelled, layout.periods),
        "entity": axes.named_axis(labelled, "entity", layout.entities),
        "rule": axes.named_axis(labelled, "rule", layout.rules),
    }
    grid = Grid({dim: axis.labels for dim, axis in found.items()}, labelled, layout, rules, notes)
    axes.check_size(labelled, grid.shape, rules)
    return grid, [
        Located.on(each, {dim: axis.positions[n] for dim, axis in found.items()})
        for n, each in enumerate(labelled)
    ]


def apply_layout(layout: Layout, documents: Documents, rules: Rulebook) -> xr.Dataset:
    """The panel that a layout describes. `rules` only say which values are allowed."""
    labelled = [Labelled.of(each, documents) for each in layout.tables]
    grid, tables = locate(labelled, layout, rules, documents.notes)
    parts = entries_by_name(tables, grid.shape[-1])
    has_rows = any("rule" not in each.keys or not each.measures for each in labelled)
    has_rows = has_rows or layout.visits
    present, listed = _coverage(tables, grid)
    if not layout.visits:
        _warn_if_none_returns(present, labelled[0], grid.notes)
    cells = cell_variables({role: parts.pop(role) for role in ROLES if role in parts}, listed, grid)
    if layout.visits and layout.duplicates == "count":  # a visit that lists no violation found none
        cells["signal"][present[..., None] & ~cells["applies"]] = 0
        cells["applies"] |= present[..., None]
    variables = {name: xr.Variable(CELL, cells[name]) for name in LONG_NAMES if name in cells}
    if has_rows:
        variables["present"] = xr.Variable(CELL[:2], present)
    if layout.visits:
        variables[VISITED] = xr.Variable(CELL[:2], present.copy())
    if due_months := layout.due_months:
        marks = [
            " ".join(map(str, due_months.get(name.casefold(), ()))) for name in grid.labels["rule"]
        ]
        variables[DUE_MONTHS] = xr.Variable("rule", np.array(marks, dtype=object))
    for name, variable in variables.items():
        variable.attrs["long_name"] = LONG_NAMES[name]
    return xr.Dataset(variables | attributes(parts, grid), coords=grid.labels)


def entries_by_name(tables: list[Located], n_rules: int) -> dict[str, list[Entries]]:
    """The columns of each variable, in the order of the files. Its first spelling names it."""
    names: dict[str, str] = {}
    sources: dict[str, list[tuple[Located, Use]]] = {}
    for table in tables:
        for use in table.labelled.uses:
            name = names.setdefault(use.name.casefold(), use.name)
            sources.setdefault(name, []).append((table, use))
    parts = {}
    for name, columns in sources.items():
        by_rule = name in ROLES or any(use.rule or "rule" in table.rows for table, use in columns)
        parts[name] = [e for table, use in columns for e in table.entries(use, by_rule, n_rules)]
    return {name: entries for name, entries in parts.items() if entries}


def _coverage(tables: list[Located], grid: Grid) -> tuple[Mask, Mask]:
    """Who has a row in each period, and which cells those rows speak of."""
    present = np.zeros(grid.shape[:2], dtype=bool)
    listed = np.zeros(grid.shape, dtype=bool)
    for table in tables:
        entity = table.rows["entity"]
        for period in table.along("period"):
            mark(present, grid.positions(period, entity, None))
        cells = {(use.period, use.rule): use for use in table.labelled.measures}
        for use in cells.values() or [None]:
            for period, rule in itertools.product(
                table.along("period", use), table.along("rule", use)
            ):
                mark(listed, grid.positions(period, entity, rule))
    return present, listed


def _warn_if_none_returns(present: Mask, labelled: Labelled, notes: Notes) -> None:
    periods, entities = present.shape
    if periods > 1 and entities >= 20 and np.count_nonzero(present) == entities:
        notes.warn(
            tr(
                "{place}: no entity is in more than one period. If these are the numbers of "
                "returns, name the entity's column with {hint}.",
                place=labelled.table.place(column=labelled.keys["entity"]),
                hint=hint("columns", {"entity": "HEADER"}),
            )
        )
