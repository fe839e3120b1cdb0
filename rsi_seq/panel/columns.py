"""What the table itself says, before any law: who has a row, and its own cells."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rsi_seq.panel.contract import CELL, spread

# The cells that a rulebook may override: where the table's own are kept, and what a gap holds.
ORIGINAL = {
    "applies": "listed",
    "signal": "listed_signal",
    "nil": "listed_nil",
    "amount_due": "listed_amount_due",
}
ON_REGISTER = "on_register"  # by period and entity, in a panel that was read with a register
VISITED = "visited"  # by period and entity, in a panel that was read from a log of visits
EMPTY: dict[str, Any] = {"applies": False, "signal": np.nan, "nil": False, "amount_due": np.nan}
# The header of a date that the law sets, and not one on which anything was done.
DEADLINE = re.compile(
    r"\b(due|deadline|limite?|[eé]ch[eé]ance|exigibilit|vencim|plazo|prazo)", re.I
)


def presence(panel: xr.Dataset) -> xr.Variable:
    """Whether an entity has a row in a period: `present`, or else any trace of one."""
    if "present" in panel.variables:
        return flags(panel, "present", CELL[:2])
    found = panel["applies"].variable.any("rule")
    for variable in panel.variables.values():
        # Booleans and integers cannot be missing, so only one that is not 0 shows a row.
        if {"period", "entity"} <= set(variable.dims):
            trace = variable != 0 if variable.dtype.kind in "biu" else filled(variable)
            found = found | trace.any([dim for dim in trace.dims if dim not in CELL[:2]])
    return found.transpose(*CELL[:2])


def within_reach(panel: xr.Dataset) -> xr.Variable:
    """Whom formulas speak of in a period: those with a row, and those on the register."""
    return presence(panel) | flags(panel, ON_REGISTER, CELL[:2])


def has_appeared(before: xr.Dataset) -> NDArray[np.bool_]:
    """Who has had a row by the end of each period."""
    marked = flags(before, "appeared", CELL[:2]) | presence(before)
    return np.logical_or.accumulate(marked.values, axis=0)


def flags(panel: xr.Dataset, name: str, dims: tuple[str, ...]) -> xr.Variable:
    """A boolean variable over `dims`: false where it is absent, or reindexing left a gap."""
    variable = panel.variables.get(name, xr.Variable((), False))
    return spread(variable if variable.dtype == bool else variable == 1, panel, dims)


def with_lasting_attributes(panel: xr.Dataset, before: xr.Dataset) -> xr.Dataset:
    """An attribute with no period still holds for an entity that has no row this time."""
    lasting = {
        name: variable.where(filled(variable), before.variables[name])
        for name, variable in panel.variables.items()
        if name != "entity" and name in before.variables
        if variable.dims == before[name].dims == ("entity",)
    }
    return panel.assign(lasting)


def carried_forward(variable: xr.Variable, start: xr.Variable | None = None) -> xr.Variable:
    """An attribute that holds until it is next given. `start` is its value before these periods."""
    if "period" not in variable.dims:
        return variable
    periods = []
    for index in range(variable.sizes["period"]):
        given = variable.isel(period=index)
        start = given if start is None else given.where(filled(given), start)
        periods.append(start)
    carried = xr.Variable.concat(periods, "period").transpose(*variable.dims)
    return variable.copy(data=carried.data)


def variable_of(dims: Sequence[Hashable], cells: Any, attrs: Any = None) -> xr.Variable:
    """A variable that holds exactly `cells`. An array of objects is copied, and no other is.

    xarray's constructor passes objects through pandas, which turns None among texts into NaN, and
    Python's dates into NumPy's. So the variable is made first, and filled afterwards.
    """
    if not isinstance(cells, np.ndarray) or cells.dtype != object:
        return xr.Variable(dims, cells, attrs)
    variable = xr.Variable(dims, np.zeros(cells.shape, object), attrs)
    variable.values[...] = cells
    return variable


def copied(variable: xr.Variable) -> xr.Variable:
    """With cells of its own. xarray's deep copy visits every text, though none can be changed."""
    if variable.dtype != object or variable.chunks is not None:
        return variable.copy()
    copy = variable_of(variable.dims, variable.values, variable.attrs)
    copy.encoding = variable.encoding
    return copy


def filled(variable: xr.Variable) -> xr.Variable:
    """Where a variable holds something: text uses "" for missing."""
    known = variable.notnull()
    return known & (variable.fillna("") != "") if variable.dtype.kind in "OUT" else known
