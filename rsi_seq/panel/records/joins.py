"""The attributes that an office's tables give to a panel, and what each join matched."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.errors import RsiError, warn
from rsi_seq.language import tr, trn
from rsi_seq.panel.columns import ON_REGISTER, ORIGINAL, filled
from rsi_seq.panel.contract import CELL, DUE_MONTHS
from rsi_seq.panel.records.grid import Grid, lasting, taken
from rsi_seq.panel.records.ledger import Sheet
from rsi_seq.panel.records.stacking import Positions, counts_of, examples, is_filled
from rsi_seq.rules.calendar import Period

Attributes = dict[str, xr.Variable]
MATCHES = "matches"  # the key of `encoding` for the table of what each join matched
DATES = ("filed_on", "registered", "ceased")  # attributes only if a formula names them
# A panel's own variables, which no table's column may replace.
RESERVED = {
    *CELL,
    *ORIGINAL,
    *ORIGINAL.values(),
    *("numerator", "denominator", "present", "appeared", "derived", ON_REGISTER, DUE_MONTHS),
}


class Match(NamedTuple):
    """How many of a table's rows found their place, and a sentence on the others."""

    table: str
    rows: int
    matched: int
    unmatched: int
    note: str

    @classmethod
    def of(cls, sheet: Sheet, unmatched: int, notes: Sequence[str]) -> "Match":
        rows = len(sheet.rows)
        return cls(sheet.name, rows, rows - unmatched, unmatched, "\n".join(notes))


def warn_of(matches: Iterable[Match]) -> None:
    for match in matches:
        if match.note:
            warn(match.note)


def match_table(matches: Iterable[Match]) -> pd.DataFrame:
    return pd.DataFrame(list(matches), columns=list(Match._fields))


def attribute_names(rows: pd.DataFrame, used: set[str]) -> list[str]:
    """The columns that describe an entity. `used` has the names in formulas, in lower case."""
    names = [name for name in rows if name not in RESERVED and name != "name"]
    return [name for name in names if name not in DATES or name in used]


def register_attributes(rows: pd.DataFrame, holding: Positions, names: Iterable[str]) -> Attributes:
    return {name: lasting(rows[name], holding) for name in names}


def joined_attributes(sheet: Sheet, grid: Grid, used: set[str]) -> tuple[Attributes, Match]:
    """A table by entity, or by entity and period. A slower period falls in its last month."""
    rows = sheet.rows
    entities = grid.entities_of(rows)
    matched = entities >= 0
    notes = []
    if not matched.all():
        notes.append(
            trn(
                "{name}: {n:,} row is of an entity that neither the register nor the returns have, "
                "and is not used: {cases}.",
                "{name}: {n:,} rows are of entities that neither the register nor the returns "
                "have, and are not used, such as {cases}.",
                int((~matched).sum()),
                name=sheet.name,
                cases=examples(rows, ~matched),
            )
        )
    at: tuple[Positions, ...] = (entities,)
    if "period" in rows:
        _check_frequency(sheet, grid)
        at = (grid.periods_of(rows), entities)
        if (outside := matched & (at[0] < 0)).any():
            notes.append(
                trn(
                    "{name}: {n:,} row is for a period that does not end within the panel, and is "
                    "not used until it does: {cases}.",
                    "{name}: {n:,} rows are for periods that do not end within the panel, and are "
                    "not used until they do, such as {cases}.",
                    int(outside.sum()),
                    name=sheet.name,
                    cases=examples(rows, outside),
                )
            )
        matched &= ~outside
    holding = np.full(grid.shape[-len(at) :], -1, np.int32)
    holding[tuple(axis[matched] for axis in at)] = np.flatnonzero(matched)
    found = {name: taken(rows[name], holding) for name in attribute_names(rows, used)}
    return found, Match.of(sheet, int((~matched).sum()), notes)


def names_of(sheets: Iterable[Sheet | None], grid: Grid) -> Attributes:
    """Each entity's `name`: the last that is given, in the first table that gives one."""
    found = []
    for rows in (sheet.rows for sheet in sheets if sheet and "name" in sheet.rows):
        entities = grid.entities_of(rows)
        named = np.flatnonzero(is_filled(rows["name"]) & (entities >= 0))
        holding = np.full(len(grid.entities), -1)
        np.maximum.at(holding, entities[named], named)
        found.append({"name": taken(rows["name"], holding)})
    return combined(found)


def combined(sources: Sequence[Mapping[str, xr.Variable]], *, say: bool = False) -> Attributes:
    """One variable for each name. Each source only fills the gaps of those before it.

    `say` warns where two sources disagree.
    """
    found: Attributes = {}
    spellings: dict[str, str] = {}
    for source in sources:
        for spelling, variable in source.items():
            name = spellings.setdefault(spelling.casefold(), spelling)
            found[name] = (
                _filled_from(name, found[name], variable, say) if name in found else variable
            )
    return found


def with_register(
    returns: Attributes, joined: Attributes, register: Attributes, *, say: bool = False
) -> Attributes:
    """The register has the first word on text, such as a regime, and the returns on amounts."""
    texts = {name: each for name, each in register.items() if each.dtype.kind != "f"}
    numbers = {name: each for name, each in register.items() if name not in texts}
    return combined([texts, returns, joined, numbers], say=say)


def _filled_from(name: str, first: xr.Variable, second: xr.Variable, say: bool) -> xr.Variable:
    has_first = filled(first)
    has_second = filled(second)
    if not has_first.any() or not has_second.any():
        return first if has_first.any() else second
    if (first.dtype.kind in "OUT") != (second.dtype.kind in "OUT"):
        raise RsiError(
            tr(
                "The column {name!r} holds text in one table and numbers in another. Correct one, "
                "or rename it.",
                name=name,
            )
        )
    if say and (has_first & has_second & (first != second)).any():
        warn(
            tr(
                "Two tables have a column {name!r}, and disagree. Text is taken from the register "
                "first, and a number from the returns first. To keep both, rename one.",
                name=name,
            )
        )
    return first.where(has_first, second).transpose(*CELL, missing_dims="ignore")


def _check_frequency(sheet: Sheet, grid: Grid) -> None:
    periods = [Period.parse(label) for label in counts_of(sheet.rows["period"]).index]
    for period in periods:
        if period.per_year > grid.per_year or period.per_year != periods[0].per_year:
            raise RsiError(
                tr(
                    "{name}: the period '{period}' is {frequency}. A joined table has one "
                    "frequency, which is no faster than the panel's ({own}). Add its rows up.",
                    name=sheet.name,
                    period=period,
                    frequency=tr(period.frequency),
                    own=tr(grid.periods[0].frequency),
                )
            )
