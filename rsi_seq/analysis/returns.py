"""Under one rule: which returns were due, which came, and the tax on them."""

from functools import reduce

import numpy as np
import xarray as xr

from rsi_seq.analysis.amounts import AMOUNTS
from rsi_seq.panel.contract import CELL
from rsi_seq.rules.obligations import FILING
from rsi_seq.tracking import results

ROW = CELL[:2]


def filing_rules(result: xr.Dataset, *parts: str) -> list[str]:
    """The result's rules that are these parts of an obligation, such as "filed"."""
    book = results.rulebook_of(result)
    owners = {name: book.obligation_of(name) for name in result["rule"].values.tolist()}
    return [name for name, owner in owners.items() if owner and owner[1] in parts]


def returns_of(result: xr.Dataset, rule: str) -> xr.Dataset:
    """`due`, `filed`, `nil` and `amount` by (period, entity), lazy if the result is.

    Under an obligation, a return came if its `NAME_filed` is 1. Under any other rule, it came if
    there is a signal or a nil return. `amount` is NaN where it is unknown, and never negative.
    """
    obligation, part = results.rulebook_of(result).obligation_of(rule) or (None, None)
    position = results.position(result, "rule", rule)

    def cells(name: str, default: object) -> xr.Variable:
        variable = result.variables.get(name, xr.Variable((), default))
        return variable.isel(rule=position, missing_dims="ignore")

    due = cells("applies", False)
    signal = cells("signal", np.nan)
    stated = [cells(name, np.nan) for name in AMOUNTS if name in result.variables]
    numeric = [source for source in stated if source.dtype.kind in "fiu"]
    amount = reduce(xr.Variable.fillna, numeric) if numeric else signal * np.nan
    amount = amount.clip(0, None).where(due & np.isfinite(amount)).astype(float, copy=False)
    if part in FILING:
        # Without NAME_filed, a late return shows by its amount.
        filed = signal == 1 if part == "filed" else (signal == 1) | amount.notnull()
        nil = amount == 0
    else:
        nil = signal.isnull() & (cells("nil", False) == 1)
        # A formula such as `not missing(filing_date)` gives a signal where there is no row.
        has_row = cells("present", True) == 1 if "listed" in result else True
        filed = (signal.notnull() & has_row) | nil
    found = {"due": due, "filed": due & filed, "nil": due & filed & nil, "amount": amount}
    own = xr.Dataset({name: variable.transpose(*ROW) for name, variable in found.items()})
    if part != "on_time" or f"{obligation}_filed" not in result.get_index("rule"):
        return own
    # Under `within`, the latest periods are due under NAME_on_time alone.
    measured = returns_of(result, f"{obligation}_filed")
    return xr.where(measured["due"], measured, own)
