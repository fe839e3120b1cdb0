"""A register and joined tables beside an ordinary panel, which has no obligations."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.language import tr, translatable
from rsi_seq.panel import merge
from rsi_seq.panel.columns import ON_REGISTER, presence
from rsi_seq.panel.contract import CELL, READING, RECORDS, scheduled, standard_panel
from rsi_seq.panel.law.apply import columns_used
from rsi_seq.panel.records import joins
from rsi_seq.panel.records.grid import Grid
from rsi_seq.panel.records.joins import Attributes, Match
from rsi_seq.panel.records.ledger import Ledger, Sheet, merged, with_one_spelling
from rsi_seq.panel.records.provenance import Provenance
from rsi_seq.panel.records.register import Registrations
from rsi_seq.panel.records.schedule import Schedule, Tax
from rsi_seq.panel.records.stacking import Mask, counts_of, text_column
from rsi_seq.panel.records.taxes import rows_under, spellings_of
from rsi_seq.panel.records.unmatched import Findings
from rsi_seq.rules.calendar import parse_periods
from rsi_seq.rules.obligations import Obligation
from rsi_seq.rules.rulebook import Rulebook

_DUE = ("applies", "listed")
_RETURNS = translatable("returns")
_STRANGERS = translatable("Rows of entities that the register lacks, which are kept")
_OUTSIDE = translatable("Rows for a period outside the entity's registration, which are kept")
_OTHER_RULE = translatable("Rows for a rule that the returns do not have, which make nobody due")


def with_tables(
    panel: xr.Dataset, ledger: Ledger, book: Rulebook, earlier: Ledger | None = None
) -> xr.Dataset:
    """The panel with the tables' attributes. A registered entity with no row is due and silent.

    `earlier` has the tables of a result that the panel is to continue.
    """
    panel = merge.plain(standard_panel(panel))
    encoding = dict(panel.encoding)
    has_new_joins = bool(ledger.joins)  # a result's own were reported when they were given
    if earlier is not None:
        ledger = merged(earlier, ledger, book)
    panel, ledger = _with_one_spelling(panel, ledger)
    settled = _settled_by_table(panel, encoding)
    panel = panel.assign(present=presence(panel))
    if ledger.register:
        known = panel.get_index("entity")
        listed = counts_of(ledger.register.rows["entity"]).index
        panel = merge.extended(panel, entity=known.append(listed[~listed.isin(known)]))
    entities = pd.Index(panel["entity"].values, dtype=object)
    grid = Grid(parse_periods(panel["period"].values), entities)
    used = {name.casefold() for name in columns_used(book)}
    joined = [joins.joined_attributes(sheet, grid, used) for sheet in ledger.joins]
    matches = [match for _, match in joined if has_new_joins]
    described: Attributes = {}
    if ledger.register:
        register = Registrations(ledger.register.rows, grid)
        names = joins.attribute_names(register.rows, used)
        described = joins.register_attributes(register.rows, register.latest(), names)
        panel, own = _with_registered(panel, settled, ledger.register, register, book)
        matches = own + matches
    joins.warn_of(matches)
    described |= joins.names_of([ledger.register, *ledger.joins], grid)
    others = joins.combined([columns for columns, _ in reversed(joined)])
    coming = {name.casefold() for name in (*others, *described)}
    own_columns = {str(n): panel.variables[n] for n in panel if str(n).casefold() in coming}
    columns = joins.with_register(own_columns, others, described, say=True)
    for name, variable in columns.items():
        variable.attrs = {"long_name": name}
    panel = panel.drop_vars(own_columns).assign(columns)
    made = {
        RECORDS: Provenance(ledger, Rulebook(), continues=earlier),
        joins.MATCHES: joins.match_table(matches),
    }
    panel.encoding = encoding | made
    return panel


def _with_one_spelling(panel: xr.Dataset, ledger: Ledger) -> tuple[xr.Dataset, Ledger]:
    """The register's spelling, or else the panel's."""
    if not ledger.merge_ids:
        return panel, ledger
    labels = panel["entity"].values
    own = Sheet(tr(_RETURNS), pd.DataFrame({"entity": text_column(labels, np.arange(len(labels)))}))
    registers = [ledger.register] if ledger.register else []
    _, (own,), joined = with_one_spelling([registers, [own], ledger.joins])
    respelt = own.rows["entity"].astype(object)
    # Two entities of the panel stay two, since each may have its own signal for one cell.
    respelt = respelt.where(~respelt.duplicated(keep=False), labels).to_numpy()
    return panel.assign_coords(entity=respelt), replace(ledger, joins=tuple(joined))


def _with_registered(
    panel: xr.Dataset, settled: Mask, sheet: Sheet, register: Registrations, book: Rulebook
) -> tuple[xr.Dataset, list[Match]]:
    grid = register.grid
    present = panel["present"].values
    on_register = register.registered(grid.first_days)
    due = np.zeros((*grid.shape, panel.sizes["rule"]), dtype=bool)
    of_register = Findings(sheet)
    taken = np.zeros(len(sheet.rows), dtype=bool)
    for k, name in enumerate(panel["rule"].values):
        rule = scheduled(book.rule(name), name, panel)
        schedule = Schedule(Tax(name, Obligation(due_months=rule.due_months), None), grid)
        own = rows_under(sheet.rows, spellings_of(name, rule))
        registered = Registrations(sheet.rows[own], grid).registered(schedule.first_days)
        due[..., k] = registered & schedule.falls_due[:, None]
        taken |= own
    if panel.sizes["rule"]:
        of_register.add(_OTHER_RULE, ~taken)
    due[:, : settled.shape[1]] &= ~settled[..., None]  # the register's other entities come last
    cells = {name: panel.variables[name] | xr.Variable(CELL, due) for name in _DUE if name in panel}
    panel = panel.assign(cells | {ON_REGISTER: xr.Variable(CELL[:2], on_register)})
    listed = grid.entities.isin(counts_of(sheet.rows["entity"]).index)
    return panel, [
        of_register.match(),
        _match_of_rows(grid, present, listed, on_register | due.any(axis=2)),
    ]


def _settled_by_table(panel: xr.Dataset, encoding: Mapping[Any, Any]) -> Mask:
    """By period and entity, where a column `applies` has said who is due.

    A panel without `present` cannot tell its no from an absent row, so it decides throughout.
    """
    shape = (panel.sizes["period"], panel.sizes["entity"])
    if READING in encoding and "applies" not in encoding[READING].get("columns", ()):
        return np.zeros(shape, dtype=bool)
    return presence(panel).values if "present" in panel else np.ones(shape, dtype=bool)


def _match_of_rows(grid: Grid, present: Mask, listed: Mask, registered: Mask) -> Match:
    periods, entities = np.nonzero(present)
    labels = grid.coords
    rows = {
        "entity": text_column(labels["entity"], entities),
        "period": text_column(labels["period"], periods),
    }
    findings = Findings(Sheet(tr(_RETURNS), pd.DataFrame(rows)))
    findings.add(_STRANGERS, ~listed[entities])
    findings.add(_OUTSIDE, ~registered[present])
    return findings.match()
