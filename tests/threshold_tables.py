"""Synthetic firms around a threshold, drawn without any code of the package."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

ASKED = {"variable": "turnover", "at": 100e6, "acts": "vat > 0"}


def firms(count=2000, followed=90e6, width=0.08, bunching=0.0, seed=0):
    """Firms that declare from `followed` on. Some of those within 15% above 100M move below."""
    rng = np.random.default_rng(seed)
    turnover = rng.lognormal(np.log(80e6), 0.8, count).round()
    moved = (turnover >= 100e6) & (turnover < 115e6) & (rng.random(count) < bunching)
    turnover[moved] = (100e6 - 5e6 * rng.random(moved.sum())).round()
    acts = rng.random(count) < 0.05 + 0.75 * ndtr(np.log(turnover / followed) / width)
    return pd.DataFrame(
        {
            "entity": [f"F{number:05}" for number in range(count)],
            "turnover": turnover,
            "vat": np.where(acts, (0.1 * turnover).round(), np.nan),
            "moved": moved,
        }
    )


def years(*tables):
    """One table a year from 2021 on."""
    dated = (table.assign(period=str(2021 + n)) for n, table in enumerate(tables))
    return pd.concat(dated, ignore_index=True)


def holds(found, name, truth):
    return bool(((found[f"{name}_lower"] <= truth) & (truth <= found[f"{name}_upper"])).all())
