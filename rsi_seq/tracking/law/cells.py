"""Rewrite the cells of a panel in memory under a rulebook, keeping the table's own."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.errors import RsiError
from rsi_seq.rules.rulebook import Rule
from rsi_seq.tracking.law.notes import Note
from rsi_seq.tracking.law.rule import RuleWalk
from rsi_seq.tracking.law.table import EMPTY, ORIGINAL, flags, has_appeared, presence
from rsi_seq.tracking.merge import extended
from rsi_seq.tracking.panel import CELL, spread

_LONG_NAMES = {
    "applies": "the entity is due under the rule",
    "signal": "compliance signal",
    "nil": "nil return: nothing declared and nothing owed",
    "amount_due": "amount owed under the rule",
    "listed": "the table lists the entity under the rule",
    "listed_signal": "the table's own signal",
    "listed_nil": "the table's own nil returns",
    "listed_amount_due": "the table's own amount owed",
    "derived": "the rule comes from formulas, not from the table",
    "present": "the entity has a row in the period",
    "appeared": "the entity has had a row by the period",
}


@dataclass(frozen=True)
class Plan:
    """What is decided once for the whole panel, so that every chunk of entities agrees."""

    derived: dict[str, bool]  # every rule of the result, in order: is it absent from the table?
    rules: dict[str, Rule]  # those to work on


def rewrite(
    panel: xr.Dataset, before: xr.Dataset | None, plan: Plan
) -> tuple[xr.Dataset, list[Note]]:
    """The panel under the law, and notes on what was assumed."""
    held = extended(panel, rule=pd.Index(list(plan.derived), dtype=object))
    marks = _marks(held, before, plan)
    keys = [key for key in ORIGINAL if _is_rewritten(key, held, plan)]
    own = {key: kept for key in keys if (kept := _own(key, held, marks, plan)) is not None}
    table = held.drop_vars(keys, errors="ignore").assign(own | marks)
    cells = {key: _writable(key, held) for key in keys}
    notes = []
    for name, rule in plan.rules.items():
        walk = RuleWalk(name, rule, plan.derived[name], table, held)
        position = list(plan.derived).index(name)
        for index, columns in enumerate(walk.periods(before)):
            for key, array in cells.items():
                array[index, :, position] = columns.get(key, EMPTY[key])
        notes += walk.notes

    made = {key: xr.Variable(CELL, array) for key, array in cells.items()}
    made |= {ORIGINAL[key]: variable for key, variable in own.items()} | marks
    made["derived"] = marks["derived"] & marks["appeared"]  # as an update pads a newcomer's past
    if not any(plan.derived.values()):
        del made["derived"]
    return held.assign({name: _described(name, cells) for name, cells in made.items()}), notes


def _marks(panel: xr.Dataset, before: xr.Dataset | None, plan: Plan) -> dict[str, xr.Variable]:
    present = presence(panel)
    appeared = np.logical_or.accumulate(present.values, axis=0)
    if before is not None:
        appeared |= has_appeared(before)
    derived = xr.Variable("rule", np.array(list(plan.derived.values()), dtype=bool))
    return {
        "present": present,
        "appeared": xr.Variable(CELL[:2], appeared),
        "derived": spread(derived, panel).copy(),
    }


def _is_rewritten(key: str, panel: xr.Dataset, plan: Plan) -> bool:
    """Whether a formula sets these cells now, or may have done so before."""
    formula = "signal" if key == "nil" else key
    return (
        key == "applies"
        or ORIGINAL[key] in panel
        or any(rule.uses(formula) for rule in plan.rules.values())
        or (any(plan.derived.values()) and key in panel and "rule" in panel[key].dims)
    )


def _own(
    key: str, panel: xr.Dataset, marks: dict[str, xr.Variable], plan: Plan
) -> xr.Variable | None:
    """The table's own cells, or None where a table of raw returns has none to keep."""
    name, derived = ORIGINAL[key] if ORIGINAL[key] in panel else key, marks["derived"]
    if key == "applies":
        return flags(panel, name, CELL).where(~derived, marks["present"])
    cells = panel.variables.get(name)
    if cells is not None and (name != key or "rule" not in cells.dims):
        return cells
    if all(plan.derived.values()):
        return None
    return xr.Variable(CELL, _writable(key, panel)).where(~derived, EMPTY[key])


def _writable(key: str, panel: xr.Dataset) -> np.ndarray:
    if isinstance(EMPTY[key], bool):
        return flags(panel, key, CELL).values.copy()
    cells = panel.variables.get(key, xr.Variable((), np.nan))
    if cells.dtype.kind not in "fiu":
        raise RsiError(f"The panel's {key!r} must hold numbers. Correct or rename that column.")
    return spread(cells, panel).values.astype(np.float64, order="C")


def _described(name: str, variable: xr.Variable) -> xr.Variable:
    return xr.Variable(variable.dims, variable.data, {"long_name": _LONG_NAMES[name]})
