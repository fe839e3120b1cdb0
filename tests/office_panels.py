"""A synthetic tax office, as the panel that its obligation `vat` makes, with the hidden truth."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.panel.contract import CELL

PARTS = ["filed", "on_time", "paid", "paid_on_time"]
RULES = {"currency": "FCFA", "obligations": {"vat": {"deadline": 15, "within": 60}}}


class Office(NamedTuple):
    """Arrays are by (period, entity)."""

    panel: xr.Dataset
    tax: np.ndarray  # also on the returns that never came
    filed: np.ndarray
    on_time: np.ndarray
    paid: np.ndarray


def office(seed=0, firms=200, months=12, filed=None):
    """Firm 0 never files, firm 1 stops after April, 2 misses the last month and 3 files it nil."""
    rng = np.random.default_rng(seed)
    shape = months, firms
    sector = rng.integers(0, 3, firms)
    season = 1 + 0.5 * np.sin(np.arange(months))[:, None]
    tax = np.round(1e5 * season * rng.lognormal(1.5 * sector, 0.5) * rng.lognormal(0, 0.3, shape))
    tax[rng.random(shape) < 0.03] = 0
    tax[-1, 3] = 0
    if filed is None:
        filed = (rng.random(shape) < 0.85) & (rng.random(firms) < 0.9)
        filed[:, :4] = True
        filed[:, 0] = filed[4:, 1] = filed[-1, 2] = False
    on_time = filed & (rng.random(shape) < 0.8)
    paid = tax * rng.choice([0, 0.4, 1, 1, 1, 1.2], shape)
    declared = np.where(filed, tax, np.nan)
    owed = np.where(declared > 0, declared, np.nan)
    signals = [filed, on_time, np.minimum(paid / owed, 1), np.minimum(paid / owed, 1) * on_time]
    nobody = np.zeros(shape, bool)
    cells = {
        "signal": signals,
        "applies": [~nobody, ~nobody, filed, filed],
        "nil": [nobody, nobody, declared == 0, declared == 0],
        "amount_due": [declared] * 4,
    }
    labels = {
        "period": list(pd.period_range("2024-01", periods=months, freq="M").astype(str)),
        "entity": [f"F{number:03}" for number in range(firms)],
        "rule": [f"vat_{part}" for part in PARTS],
    }
    panel = xr.Dataset({name: (CELL, np.stack(rows, -1)) for name, rows in cells.items()}, labels)
    panel["name"] = "entity", np.array([f"Ets {number % 7}" for number in range(firms)], object)
    panel["secteur d'activité"] = "entity", np.array(["BTP", "Commerce", "Mines"], object)[sector]
    return Office(panel, tax, filed, on_time, paid)
