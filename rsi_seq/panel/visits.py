"""A panel made from a log of visits, in which having no row means only that nobody came."""

from collections.abc import Collection

import xarray as xr

from rsi_seq.panel.columns import ON_REGISTER, ORIGINAL, VISITED, carried_forward, flags
from rsi_seq.panel.contract import CELL

_OF_A_VISIT = {*ORIGINAL, *ORIGINAL.values(), "numerator", "denominator"}


def between_visits(
    panel: xr.Dataset, before: xr.Dataset | None, findings: Collection[str]
) -> xr.Dataset:
    """The panel with each entity due from its first visit on, and its attributes carried forward.

    Only a register ends that. `before` holds the periods already tracked, on the same entities.
    `findings` are the columns, in lower case, from which signals are worked out: those belong to
    their own visit. Any other panel is returned as it is.
    """
    if VISITED not in panel:
        return panel
    changed = {
        name: carried_forward(variable, _last(before, str(name), variable))
        for name, variable in panel.data_vars.variables.items()
        if {*CELL[:2]} <= {*variable.dims} and variable.dtype != bool
        if name not in _OF_A_VISIT and str(name).casefold() not in findings
    }
    name = "listed" if "listed" in panel else "applies"
    due = _ever(flags(panel, name, CELL))
    if before is not None:
        due = due | flags(before, "listed" if "listed" in before else "applies", CELL).any("period")
    if ON_REGISTER in panel:
        registered = flags(panel, ON_REGISTER, CELL[:2])
        was_registered = _ever(registered)
        if before is not None:
            was_registered = was_registered | flags(before, ON_REGISTER, CELL[:2]).any("period")
        due = due & (registered | ~was_registered | flags(panel, VISITED, CELL[:2]))
    changed[name] = xr.Variable(CELL, due.transpose(*CELL).data, panel[name].attrs)
    return panel.assign(changed)


def _ever(marks: xr.Variable) -> xr.Variable:
    """Whether a mark has been set by each period."""
    return marks.astype("int16").cumsum("period") > 0


def _last(before: xr.Dataset | None, name: str, like: xr.Variable) -> xr.Variable | None:
    """An attribute in the last period that was tracked, if it is of the same kind."""
    if before is None or name not in before.variables:
        return None
    variable = before.variables[name]
    fits = variable.dtype.kind == like.dtype.kind and {*variable.dims} <= {*like.dims}
    return variable.isel(period=-1, missing_dims="ignore") if fits else None
