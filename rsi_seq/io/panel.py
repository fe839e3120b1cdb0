"""Read a table of returns as a panel."""

from typing import Any

import pandas as pd
import xarray as xr

from rsi_seq.io.rulebook import read_rulebook
from rsi_seq.tracking.law import apply_rulebook
from rsi_seq.tracking.panel import CELL


def read_panel(source: Any, rules: Any = None, **options: Any) -> xr.Dataset:
    """Read clean long tables: a path, several paths or a DataFrame."""
    text = dict.fromkeys(CELL, str)
    sources = source if isinstance(source, list | tuple) else [source]
    frames = [s if isinstance(s, pd.DataFrame) else pd.read_csv(s, dtype=text) for s in sources]
    panel = pd.concat(frames).astype(text).assign(applies=1.0).set_index(list(CELL)).to_xarray()
    return apply_rulebook(panel, read_rulebook(rules))
