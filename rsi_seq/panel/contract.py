"""The panel's contract: check one, and bring it to a standard form."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.errors import RsiError, listing
from rsi_seq.language import tr
from rsi_seq.rules.calendar import WEEKS, Period, parse_periods
from rsi_seq.rules.rulebook import Rule

CELL = ("period", "entity", "rule")
DUE_MONTHS = "due_months"
# The key of `encoding` under which a panel, and then a result, has the description of its files.
READING = "reading"
RECORDS = "records"  # and that under which it has the office's records that it was made from


def standard_panel(panel: xr.Dataset) -> xr.Dataset:
    """Distinct text labels, periods in order, a float `signal` and a boolean `applies`.

    Cell arrays are shared with the argument where they can be. A table of raw returns, which has
    no rule yet, gets an empty `rule` dimension.
    """
    if not isinstance(panel, xr.Dataset):
        raise RsiError(
            tr(
                "Expected a panel (an xarray.Dataset), but received {kind}. "
                "Make one with read_panel.",
                kind=type(panel).__name__,
            )
        )
    if "signal" not in panel and "rule" not in panel.coords and "rule" not in panel.dims:
        panel = panel.assign_coords(rule=np.array([], dtype=object))
    for dim in CELL:
        panel = _with_labels(panel, dim)
    periods = parse_periods(panel["period"].values)
    panel = panel.assign_coords(period=np.array([str(p) for p in periods], dtype=object))
    if periods != sorted(periods):
        panel = panel.isel(period=sorted(range(len(periods)), key=periods.__getitem__))
    return panel.assign(signal=_signal(panel), applies=_applies(panel))


def description_of(panel: xr.Dataset) -> dict[str, Any]:
    """The part of a panel's `encoding` that describes its files. Empty if it came from none."""
    encoding = getattr(panel, "encoding", {})
    return {READING: encoding[READING]} if READING in encoding else {}


def scheduled(rule: Rule, name: str, panel: xr.Dataset) -> Rule:
    """The rule with the `due_months` that a panel or a result holds for it, unless it has its own.

    `read_panel` marks a rule that is slower than its panel with text such as "3 6 9 12".
    """
    marks = panel.variables.get(DUE_MONTHS)
    if rule.due_months or marks is None or marks.dims != ("rule",):
        return rule
    mark = dict(zip(panel["rule"].values, marks.values, strict=True)).get(name)
    months = tuple(int(month) for month in str(mark).split() if month.isdecimal())
    return rule.model_copy(update={"due_months": months})


def pandas_label(period: pd.Period) -> str:
    """Our label for a pandas period. A fiscal one is named by the calendar period it starts in."""
    per_year = {"Y": 1, "A": 1, "Q": 4, "M": 12, "W": WEEKS}.get(period.freqstr.split("-")[0])
    if per_year is None:
        return str(period)
    # A week that starts on a Sunday has most of its days in the ISO week of its middle.
    day = period.asfreq("D", "start") + (3 if per_year == WEEKS else 0)
    return str(Period.holding(date(day.year, day.month, day.day), per_year))


def is_chunked(data: xr.Dataset) -> bool:
    """Whether the cells are Dask arrays."""
    return any(variable.chunks is not None for variable in data.variables.values())


def spread(variable: xr.Variable, panel: xr.Dataset, dims: tuple[str, ...] = CELL) -> xr.Variable:
    """A view of a variable over exactly these dimensions, lazy if the panel is."""
    cuts = (v.chunksizes.get("entity") for v in panel.variables.values())
    chunks = next(({"period": 1, "entity": sizes} for sizes in cuts if sizes), {})
    return repeated(variable, {dim: panel.sizes[dim] for dim in dims}, chunks)


def repeated(
    variable: xr.Variable, sizes: Mapping[Any, int], chunks: Mapping[Any, Any]
) -> xr.Variable:
    """Broadcast, in `chunks` if there are any: Dask would send every copy to its scheduler."""
    if not chunks or (variable.chunks is not None and set(variable.dims) == set(sizes)):
        return variable.set_dims(sizes)
    import dask.array as da

    cuts = {dim: chunks.get(dim, -1) for dim in sizes}
    own = variable.chunk({dim: cuts[dim] for dim in variable.dims}).set_dims(list(sizes))
    data = da.broadcast_to(own.data, tuple(sizes.values()), tuple(cuts.values()))
    return xr.Variable(own.dims, data, variable.attrs)


def _with_labels(panel: xr.Dataset, dim: str) -> xr.Dataset:
    if dim not in panel.coords:
        raise RsiError(
            tr("The panel has no {dim!r} coordinate. Add one, or use read_panel.", dim=dim)
        )
    if dim not in panel.dims:
        panel = _restore(panel, dim)
    labels = panel.get_index(dim)
    if dim != "rule" and labels.empty:
        raise RsiError(tr("The panel has no {dim}. Check the selection that made it.", dim=dim))
    if labels.hasnans:
        raise RsiError(
            tr("One of the panel's {dim} labels is missing. Name it or drop it.", dim=dim)
        )
    if labels.inferred_type not in ("string", "empty"):
        labels = pd.Index([_text(label) for label in labels], dtype=object)
        panel = panel.assign_coords({dim: labels})
    if not labels.is_unique:
        raise RsiError(
            tr(
                "Expected each {dim} once, but received {labels} again. Merge or drop the repeats.",
                dim=dim,
                labels=listing(labels[labels.duplicated()]),
            )
        )
    return panel


def _restore(panel: xr.Dataset, dim: str) -> xr.Dataset:
    """Give back a dimension that selecting one label removed."""
    cells = [name for name in ("signal", "applies") if name in panel]
    return (
        panel.expand_dims(dim)
        if dim != "rule"
        else (panel.drop_vars([dim, *cells]).assign(panel[cells].expand_dims(dim).data_vars))
    )


def _text(label: object) -> str:
    return pandas_label(label) if isinstance(label, pd.Period) else str(label)


def _signal(panel: xr.Dataset) -> xr.Variable:
    if "signal" not in panel:
        return _as_cells(xr.Variable((), np.nan), panel)
    signal = panel["signal"].variable
    if signal.dtype.kind not in "fiub":
        try:
            values = np.where(pd.isna(signal.values), np.nan, signal.values).astype(np.float64)
        except (TypeError, ValueError) as error:
            raise RsiError(
                tr(
                    "The panel's signal must hold numbers ({error}). read_panel converts text.",
                    error=error,
                )
            ) from None
        signal = signal.copy(data=values)
    return _as_cells(signal.astype(np.float64, copy=False), panel, "signal")


def _applies(panel: xr.Dataset) -> xr.Variable:
    if "applies" not in panel:
        return _as_cells(xr.Variable((), True), panel)
    applies = panel["applies"].variable
    if applies.dtype != bool:
        # Reindexing leaves NaN where there was no row, and no row means not due.
        filled = applies.fillna(0)
        if not ((filled == 0) | (filled == 1)).all():
            raise RsiError(tr("The panel's 'applies' must hold true or false. Convert it first."))
        applies = filled == 1
    return _as_cells(applies, panel, "applies")


def _as_cells(variable: xr.Variable, panel: xr.Dataset, name: str = "") -> xr.Variable:
    if extra := set(variable.dims) - set(CELL):
        raise RsiError(
            tr(
                "The panel's {name!r} has the dimension {extra} beside period, entity and "
                "rule. Select one label of it.",
                name=name,
                extra=listing(extra),
            )
        )
    return spread(variable, panel)
