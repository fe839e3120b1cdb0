"""What a rule asks of an entity in a period."""

from enum import IntEnum

import numpy as np
import xarray as xr

from rsi_seq.core.arrays import Bools, Floats

# An array of `Status` values. It is of booleans if the panel has no nil returns.
Statuses = np.ndarray


class Status(IntEnum):
    """The status of one cell."""

    NOT_DUE = 0  # the rule does not apply
    EXPECTED = 1  # a signal is expected, whether or not it came
    NIL = 2  # a nil return, which is due but has no signal to give, and so is not silence


def status_of(panel: xr.Dataset) -> xr.Variable:
    """Each cell's status, from a panel or a result. It is lazy if that is."""
    due = panel.variables["applies"]
    if "nil" not in panel:
        return due
    nil = due & (panel.variables["nil"] == 1) & panel.variables["signal"].isnull()
    return due.astype(np.int8) + nil


def is_due(status: Statuses) -> Bools:
    """Where the rule applies, nil returns included."""
    return status.astype(bool, copy=False)


def is_expected(status: Statuses) -> Bools:
    """Where a signal is expected."""
    return status if status.dtype == bool else status == Status.EXPECTED.value


def is_silent(signal: Floats, status: Statuses) -> Bools:
    """Where a signal was expected and did not come."""
    return is_expected(status) & np.isnan(signal)
