"""Medians and means by group for a Dask panel, where no chunk holds the whole of a group."""

from dataclasses import replace

import xarray as xr

from rsi_seq.panel.columns import ORIGINAL, presence
from rsi_seq.panel.contract import CELL
from rsi_seq.panel.law.rewrite import Plan, rewrite
from rsi_seq.panel.law.walk import formulas_of, periods_needed, trees_of
from rsi_seq.panel.merge import appended
from rsi_seq.rules.expressions import find_column
from rsi_seq.rules.grammar import BY_GROUP
from rsi_seq.rules.rulebook import Rule

CELLS_AT_ONCE = 5_000_000  # a period is never split, however many cells it has
_ALWAYS_READ = {*CELL, *ORIGINAL, *ORIGINAL.values(), "derived", "present", "appeared"}


def with_group_statistics(panel: xr.Dataset, before: xr.Dataset | None, plan: Plan) -> Plan:
    """The plan, with every group statistic that its formulas will ask for.

    The rules that need any are run on all entities, a few periods at a time and with only the
    columns that they name. Only the statistics are kept, which are a number for each group.
    """
    rules = {
        name: rule
        for name, rule in plan.rules.items()
        if any(tree.calls(*BY_GROUP) for _, tree in trees_of(rule))
    }
    if not rules:
        return plan
    plan = replace(plan, statistics={name: {} for name in rules})
    narrow = _with_columns_of(rules, panel)
    past = None if before is None else _with_columns_of(rules, before).compute()
    step = max(CELLS_AT_ONCE // (panel.sizes["entity"] * len(plan.derived)), 1)
    for start in range(0, panel.sizes["period"], step):
        periods = narrow.isel(period=slice(start, start + step)).compute()
        done, _ = rewrite(periods, past, replace(plan, rules=rules))
        past = done if past is None else appended(past, done)
        past = past.isel(period=slice(-periods_needed(rules.values()), None))
    return plan


def _with_columns_of(rules: dict[str, Rule], panel: xr.Dataset) -> xr.Dataset:
    """Without the columns that no formula names. A callable may read any."""
    if any(callable(formula) for rule in rules.values() for _, formula in formulas_of(rule)):
        return panel
    columns = {str(name): None for name in panel.variables}
    named = {
        find_column(name, columns)
        for rule in rules.values()
        for _, tree in trees_of(rule)
        for name, _ in tree.columns()
    }
    unread = columns.keys() - named - _ALWAYS_READ
    return panel.assign(present=presence(panel)).drop_vars(unread)
