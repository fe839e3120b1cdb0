"""`rsi-seq update` on a Zarr state, after 48 months against after 4."""

import shutil
import tempfile
from pathlib import Path

import pandas as pd

import rsi_seq as rsi
from benchmarks.speed.commands import command
from benchmarks.speed.tools import FIXED, Figure, ratios, rulebook

ENTITIES, NEWCOMERS = 100_000, 1_000


def update_after_history() -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folders = {months: _prepared(Path(name) / str(months), months) for months in (4, 48)}
        runs = [{months: _update(folder) for months, folder in folders.items()} for _ in range(3)]
    best = pd.DataFrame(runs).min()
    print(", ".join(f"after {months} months {seconds:.2f} s" for months, seconds in best.items()))
    return [Figure("update of a Zarr state, after 48 over after 4", best[48] / best[4])]


def _prepared(folder: Path, months: int) -> Path:
    """A state of so many months, and a CSV of the next, which brings newcomers."""
    panel = ratios(ENTITIES + NEWCOMERS, periods=months + 1)
    panel["period"] = pd.period_range("2020-01", periods=months + 1, freq="M").astype(str).tolist()
    past = panel.isel(period=slice(months), entity=slice(ENTITIES))
    rsi.save(rsi.track(past, rulebook(), **FIXED), folder / "saved.zarr")
    panel.isel(period=[months]).round(6).to_dataframe().to_csv(folder / "next.csv")
    return folder


def _update(folder: Path) -> float:
    """The processor seconds that the whole command takes, on a fresh copy of the state."""
    state = folder / "state.zarr"
    shutil.rmtree(state, ignore_errors=True)
    shutil.copytree(folder / "saved.zarr", state)
    return command("update state.zarr next.csv").run(folder)["processor seconds"]
