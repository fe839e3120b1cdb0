"""Run an obligation's formulas: who must file, and how much a return owes."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from rsi_seq.core.arrays import Floats
from rsi_seq.errors import RsiError, RsiWarning
from rsi_seq.language import tr
from rsi_seq.panel.columns import ON_REGISTER
from rsi_seq.panel.contract import CELL
from rsi_seq.panel.law.apply import apply_rulebook
from rsi_seq.panel.records.joins import Attributes
from rsi_seq.panel.records.schedule import Schedule
from rsi_seq.panel.records.stacking import Mask
from rsi_seq.rules.rulebook import Change, Rule, Rulebook


def amounts_owed(schedule: Schedule, columns: Attributes, filed: Mask) -> Floats | None:
    """The tax on each return, with 0 for a credit. None if nothing says what it is."""
    if _has(schedule, "amount_due"):
        cells = _evaluated(schedule, "amount_due", columns, listed=filed, present=filed)
    elif "amount_due" in columns:
        if columns["amount_due"].dtype.kind != "f":
            raise RsiError(tr("The returns' amount due must hold numbers. Correct that column."))
        cells = columns["amount_due"].values
    else:
        return None
    return np.where(filed, np.maximum(cells, 0.0), np.nan)


def who_must_file(
    schedule: Schedule, versions: Iterable[Attributes], registered: Mask, filed: Mask
) -> Mask:
    """Those registered to whom `applies` applies, under any version of their attributes.

    A firm whose regime changed within a period has a version for each. Where the formula cannot
    tell, a firm is due if it filed or has just registered, and otherwise stays as it was.
    """
    if not _has(schedule, "applies"):
        return registered
    joined = np.diff(registered, axis=0, prepend=False)
    marks = {"listed": registered & (filed | joined), "present": registered & filed}
    due = np.zeros_like(registered)
    for count, columns in enumerate(versions):
        columns = columns | {ON_REGISTER: xr.Variable(CELL[:2], registered)}
        with warnings.catch_warnings():
            if count:  # the first version has given the warnings
                warnings.simplefilter("ignore", RsiWarning)
            due |= _evaluated(schedule, "applies", columns, **marks)
    return due & registered


def _has(schedule: Schedule, key: str) -> bool:
    law = schedule.tax.law
    return any(getattr(terms, key) for terms in (law, *law.changes))


def _evaluated(
    schedule: Schedule, key: str, columns: Attributes, listed: Mask, present: Mask
) -> np.ndarray:
    """One formula of the obligation, run as an ordinary rule's on a panel of these columns."""
    name = schedule.tax.name
    law = schedule.tax.law
    changes = [
        Change.model_validate({"from": change.since, key: getattr(change, key)})
        for change in law.changes
    ]
    terms: dict[str, Any] = {key: getattr(law, key), "changes": changes}
    if key == "applies":
        terms[key] = terms[key] or "true"
    own = {
        "applies": xr.Variable(CELL, listed[..., None]),
        "present": xr.Variable(CELL[:2], present),
    }
    coords = schedule.grid.coords | {"rule": np.array([name], dtype=object)}
    book = Rulebook(rules={name: Rule.model_validate(terms)})
    return apply_rulebook(xr.Dataset(columns | own, coords), book)[key].values[..., 0]
