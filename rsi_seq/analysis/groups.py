"""Entities grouped by one of their attributes."""

from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.errors import RsiError, suggestion
from rsi_seq.tracking import results

MAX_GROUPS = 1_000
UNKNOWN = "(unknown)"


def groups(result: xr.Dataset, by: str) -> tuple[np.ndarray, list[str]]:
    """Each entity's group by (period, entity), as a position in the sorted names.

    An entity with no value in a period keeps its last one.
    """
    panel = results.inputs_of(result)
    known = [
        str(n)
        for n, v in panel.variables.items()
        if {"entity"} <= {*v.dims} <= {"period", "entity"}
    ]
    if by not in known or by == "entity":
        raise RsiError(
            f"Entities have no attribute {by!r}. {suggestion(by, {*known} - {'entity'})}"
        )
    values = panel.variables[by].transpose(..., "entity").values
    codes, found = pd.factorize(values.ravel())
    if len(found) > MAX_GROUPS:
        raise RsiError(
            f"The attribute {by!r} has {len(found):,} values, past the limit of {MAX_GROUPS:,} "
            "groups. Put it in bands first."
        )
    labels = [f"{value:.15g}" if isinstance(value, float) else str(value) for value in found]
    names = sorted(set(labels) - {""})
    recode = np.array([*(names.index(label) if label else -1 for label in labels), -1], np.int16)
    rows = recode[codes].reshape(-1, result.sizes["entity"])
    for earlier, row in pairwise(rows):
        np.copyto(row, earlier, where=row < 0)
    rows[rows < 0] = len(names)
    shape = result.sizes["period"], result.sizes["entity"]
    return np.broadcast_to(rows, shape), [*names, UNKNOWN]
