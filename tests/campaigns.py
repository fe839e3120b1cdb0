"""Small campaigns with a known effect, and plain calculations that share no code with `effect`."""

import numpy as np
import pandas as pd

import rsi_seq as rsi
from tests.synthetic import bare, panel_of


def signals(seed=0, entities=400, periods=8, noise=0.7, persistence=0.9):
    """By (period, entity): a lasting level under noise, and a trend common to all."""
    rng = np.random.default_rng(seed)
    level = rng.normal(size=(periods, entities))
    for t in range(1, periods):
        level[t] = persistence * level[t - 1] + np.sqrt(1 - persistence**2) * level[t]
    return level + rng.normal(0, noise, level.shape) + 0.1 * np.arange(periods)[:, None]


def starts(entities, *cohorts):
    """Each entity's first period, or 0. A cohort is (its period, its entities)."""
    start = np.zeros(entities, int)
    for period, members in cohorts:
        start[members] = period
    return start


def is_on(values, start):
    return (start > 0) & (np.arange(len(values))[:, None] >= start)


def actions_of(start):
    rows = [(f"e{j}", str(2020 + t)) for j, t in enumerate(start) if t]
    return pd.DataFrame(rows, columns=["entity", "period"])


def tracked(values, rule=None, **attributes):
    rules = bare() if rule is None else {"rules": {"r0": rule}}
    return rsi.track(panel_of(values, **attributes), rules, estimate=False)


def measured(values, start, *arguments, rule=None, attributes=None, **options):
    result = tracked(values, rule, **attributes or {})
    return rsi.effect(result, actions_of(start), *arguments, **options).isel(rule=0)


def covers(found, truth, name="effect"):
    return bool(found[f"{name}_lower"] <= truth <= found[f"{name}_upper"])


def group_time_effects(values, start):
    """Callaway and Sant'Anna's, against the not yet treated: rows of (entity, lag, effect)."""
    rows = []
    for j in np.flatnonzero(start):
        for t in range(1, len(values)):
            base = min(t, start[j]) - 1
            controls = (start == 0) | (start > max(t, start[j]))
            if controls.any():
                change = values[t] - values[base]
                rows.append((j, t - start[j], change[j] - change[controls].mean()))
    return pd.DataFrame(rows, columns=["entity", "lag", "effect"])
