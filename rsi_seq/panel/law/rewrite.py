"""Rewrite a panel's cells under a rulebook, keeping the table's own beside them."""

from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.errors import RsiError
from rsi_seq.language import keeping_language, tr
from rsi_seq.panel.chunks import (
    chunk_sizes,
    chunks_of,
    fits_in_memory,
    in_memory,
    joined,
    on_cluster,
)
from rsi_seq.panel.columns import (
    EMPTY,
    ON_REGISTER,
    ORIGINAL,
    VISITED,
    flags,
    has_appeared,
    presence,
    within_reach,
)
from rsi_seq.panel.contract import CELL, spread
from rsi_seq.panel.law.walk import Attributes, Note, RuleWalk
from rsi_seq.panel.merge import extended
from rsi_seq.rules.calendar import parse_periods
from rsi_seq.rules.lookback import GroupStatistics
from rsi_seq.rules.rulebook import Rule

LONG_NAMES = {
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
    # By rule. A run adds to those that are here, so chunks can be given the whole population's.
    statistics: dict[str, GroupStatistics] = field(default_factory=dict)


def rewrite(
    panel: xr.Dataset, before: xr.Dataset | None, plan: Plan
) -> tuple[xr.Dataset, list[Note]]:
    """The panel under the law, and notes on what was assumed."""
    held = _with_rules(panel, list(plan.derived))
    marks = _marks(held, before, plan)
    keys = [key for key in ORIGINAL if _is_rewritten(key, held, plan)]
    own = {key: kept for key in keys if (kept := _own(key, held, marks, plan)) is not None}
    table = held.drop_vars(keys, errors="ignore").assign(own | marks)
    cells = {key: _writable(key, held) for key in keys}
    walks = {
        k: RuleWalk(
            name, plan.rules[name], derived, table, held, statistics=plan.statistics.get(name, {})
        )
        for k, (name, derived) in enumerate(plan.derived.items())
        if name in plan.rules
    }
    if before is not None:
        appeared = has_appeared(before)
        for t, period in enumerate(parse_periods(before["period"].values)):
            attributes = Attributes(before, t, appeared[t])
            for walk in walks.values():
                walk.resume(period, attributes)
    for t, period in enumerate(parse_periods(table["period"].values)):
        attributes = Attributes(table, t, marks["appeared"].values[t])
        for k, walk in walks.items():
            columns = walk.advance(period, attributes)
            for key, array in cells.items():
                array[t, :, k] = columns.get(key, EMPTY[key])

    made = {key: xr.Variable(CELL, array) for key, array in cells.items()}
    made |= {ORIGINAL[key]: variable for key, variable in own.items()} | marks
    made["derived"] = marks["derived"] & marks["appeared"]  # as an update pads a newcomer's past
    if not any(plan.derived.values()):
        del made["derived"]
    notes = [note for walk in walks.values() for note in walk.notes]
    return held.assign({name: _described(name, cells) for name, cells in made.items()}), notes


def rewrite_chunks(
    panel: xr.Dataset, before: xr.Dataset | None, plan: Plan
) -> tuple[xr.Dataset, list[Note]]:
    """As `rewrite`, for Dask arrays, which stay chunked.

    The notes need a pass over every chunk. Without a cluster, its cells are kept if they fit.
    """
    import dask

    sizes = chunk_sizes(panel)
    pasts = [None] * len(sizes) if before is None else chunks_of(before, sizes)
    run = dask.delayed(keeping_language(partial(_rewrite_chunk, plan)), pure=False)
    tasks = list(map(run, chunks_of(panel, sizes), pasts))
    # A run on no entity at all gives the names, types and shapes of the result.
    none = panel.isel(entity=slice(0))
    none = none.assign({name: in_memory(v) for name, v in none.variables.items() if v.chunks})
    template, _ = rewrite(none, None, plan)
    cells = panel.sizes["period"] * panel.sizes["entity"] * len(plan.derived)
    size = cells * sum(like.dtype.itemsize for like in _made(template).values())
    if not on_cluster() and fits_in_memory(size):
        done = dask.compute(*tasks)
        notes = [note for chunk in done for note in chunk["notes"]]
        tasks = [{k: dask.delayed(x, traverse=False) for k, x in chunk.items()} for chunk in done]
    else:
        notes = list(chain(*dask.compute(*(task["notes"] for task in tasks))))
    made = {}
    for name, like in _made(template).items():
        parts = [task[name] for task in tasks]
        axis = like.get_axis_num("entity")
        data = joined(parts, sizes, like.shape, like.dtype, axis)
        made[name] = xr.Variable(like.dims, data, like.attrs)
    result = (
        panel.drop_dims("rule")
        .assign(made)
        .merge(template.drop_dims("entity"), compat="override", join="exact")
    )
    return result.set_coords(list(template.coords)), notes


def _rewrite_chunk(plan: Plan, chunk: xr.Dataset, before: xr.Dataset | None) -> dict[Any, Any]:
    result, notes = rewrite(chunk, before, plan)
    return {name: variable.values for name, variable in _made(result).items()} | {"notes": notes}


def _made(result: xr.Dataset) -> dict[Any, xr.Variable]:
    """The variables by entity that `rewrite` may have made or changed."""
    return {
        name: variable
        for name, variable in result.variables.items()
        if "entity" in variable.dims and ("rule" in variable.dims or name in LONG_NAMES)
        if name not in ORIGINAL or "rule" in variable.dims
    }


def _with_rules(panel: xr.Dataset, names: list[str]) -> xr.Dataset:
    """Over these rules. A table of raw returns gets views of one empty cell, which cost nothing."""
    blank = {name for name, variable in panel.variables.items() if "rule" in variable.dims}
    if panel.sizes["rule"] or blank - {"rule", *EMPTY}:
        return extended(panel, rule=pd.Index(names, dtype=object))
    held = panel.drop_dims("rule").assign_coords(rule=np.array(names, dtype=object))
    held = held.assign({k: spread(xr.Variable((), EMPTY[k]), held) for k in EMPTY if k in blank})
    return held[list(panel.variables)]  # in the panel's order


def _marks(panel: xr.Dataset, before: xr.Dataset | None, plan: Plan) -> dict[str, xr.Variable]:
    present = presence(panel)
    appeared = np.logical_or.accumulate(present.values, axis=0)
    if before is not None:
        appeared |= has_appeared(before)[-1]
    if ON_REGISTER in panel:  # which also says who has left
        appeared = within_reach(panel).values
    derived = xr.Variable("rule", np.array(list(plan.derived.values()), dtype=bool))
    return {
        "present": present,
        "appeared": xr.Variable(CELL[:2], appeared),
        "derived": spread(derived, panel),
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
    name = ORIGINAL[key] if ORIGINAL[key] in panel else key
    derived = marks["derived"]
    if key == "applies":
        in_scope = marks["appeared"] if VISITED in panel else within_reach(panel)
        return flags(panel, name, CELL).where(~derived, in_scope)
    cells = panel.variables.get(name)
    if cells is not None and (name != key or "rule" not in cells.dims):
        return cells
    if all(plan.derived.values()):
        return None
    return xr.Variable(CELL, _writable(key, panel)).where(~derived, EMPTY[key])


def _writable(key: str, panel: xr.Dataset) -> np.ndarray:
    """A copy by (period, entity, rule), laid out so that one rule's entities are contiguous."""
    if isinstance(EMPTY[key], bool):
        cells = flags(panel, key, CELL)
    elif (cells := panel.variables.get(key, xr.Variable((), np.nan))).dtype.kind not in "fiu":
        raise RsiError(
            tr("The panel's {key!r} must hold numbers. Correct or rename that column.", key=key)
        )
    by_rule = spread(cells, panel).values.swapaxes(1, 2)
    return by_rule.astype(type(EMPTY[key]), order="C").swapaxes(1, 2)


def _described(name: str, variable: xr.Variable) -> xr.Variable:
    return xr.Variable(variable.dims, variable.data, {"long_name": LONG_NAMES[name]})
