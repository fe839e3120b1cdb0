"""`read_panel` against `pandas.read_csv`, on a clean long CSV of five million rows."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import rsi_seq as rsi
from benchmarks.speed.tools import Figure, race, ratios


def clean_csv() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "returns.csv"
        ratios(125_000, periods=8).round(6).to_dataframe().to_csv(path)
        cells = rsi.read_panel(path)["signal"].values.ravel()
        np.testing.assert_allclose(cells, pd.read_csv(path)["signal"], rtol=1e-15)
        took = race(pandas=lambda: pd.read_csv(path), read_panel=lambda: rsi.read_panel(path))
    return [Figure("read_panel over read_csv", took["read_panel"] / took["pandas"])]
