"""Entities grouped by one of their attributes."""

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.errors import RsiError, suggestion
from rsi_seq.language import tr
from rsi_seq.tracking import results

MAX_GROUPS = 1_000
UNKNOWN = "(unknown)"


def groups(result: xr.Dataset, by: str) -> tuple[np.ndarray, list[str]]:
    """Each entity's group by (period, entity), as a position in the sorted names.

    An entity with no value in a period keeps its last one. The last name is `UNKNOWN`.
    """
    codes, names = group_codes(result, by)
    return codes.set_dims({dim: result.sizes[dim] for dim in ("period", "entity")}).values, names


def group_codes(result: xr.Dataset, by: str | None) -> tuple[xr.Variable, list[str]]:
    """As `groups`, over the attribute's own dimensions. None makes one group."""
    if by is None:
        return xr.Variable("entity", np.zeros(result.sizes["entity"], np.int16)), [UNKNOWN]
    attribute = _attribute(result, by)
    rows = attribute.set_dims(("period", "entity"))
    codes = np.empty(rows.shape, np.int16)
    positions: dict[str, int] = {}  # of each label, in the order in which it was met
    for t, row in enumerate(rows):  # a period at a time, since text can be large
        local, values = pd.factorize(row.values)
        labels = [f"{value:.15g}" if isinstance(value, float) else str(value) for value in values]
        found = [positions.setdefault(label, len(positions)) if label else -1 for label in labels]
        if len(positions) > MAX_GROUPS:
            raise RsiError(
                tr(
                    "The attribute {name!r} has {count:,} values, past the limit of {most:,} "
                    "groups. Put it in bands first.",
                    name=by,
                    count=len(positions),
                    most=MAX_GROUPS,
                )
            )
        codes[t] = np.array([*found, -1])[local]
        if t:
            np.copyto(codes[t], codes[t - 1], where=codes[t] < 0)
    names = sorted(positions)
    codes = np.array([*map(names.index, positions), len(names)], np.int16)[codes]
    return xr.Variable(attribute.dims, codes.reshape(attribute.shape)), [*names, UNKNOWN]


def _attribute(result: xr.Dataset, name: str) -> xr.Variable:
    """By entity, or by (period, entity)."""
    known = {
        str(key): variable
        for key, variable in results.inputs_of(result).variables.items()
        if key != "entity" and {"entity"} <= {*variable.dims} <= {"period", "entity"}
    }
    if name not in known:
        hint = suggestion(str(name), known)
        raise RsiError(tr("Entities have no attribute {name!r}. {hint}", name=name, hint=hint))
    return known[name].transpose(..., "entity")
