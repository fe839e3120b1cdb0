"""Dask against memory, and every verb on a panel four times the memory of its workers."""

import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import xarray as xr

import rsi_seq as rsi
from benchmarks.speed.tools import FIXED, Figure, processor_seconds, race, ratios, rulebook
from rsi_seq.cli.cluster import cluster

MEMORY = 900_000_000  # bytes of the one worker, of which the libraries take over a third
PERIODS, RULES = 24, 5


def formulas() -> list[Figure]:
    """The Togo rulebook, on Dask's threads. The lazy entity results are computed too."""
    rules, figures = rsi.scenario_rulebook(), []
    for firms in (20_000, 200_000):
        panel = rsi.read_panel(rsi.simulate_returns(entities=firms), rules)
        chunked = panel.chunk(period=1, entity=firms // 4)
        took = race(
            2,
            memory=lambda panel=panel: rsi.track(panel, rules),
            dask=lambda chunked=chunked: rsi.track(chunked, rules).compute(),
        )
        ratio = took["dask"] / took["memory"]
        figures.append(Figure(f"Dask over memory, {firms:,} firms", ratio))
    return figures


def write_panel(path: Path, chunks: int, size: int) -> xr.Dataset:
    """With a numerator, a denominator and an amount due beside each signal, as returns have."""
    for chunk in range(chunks):
        part, rng = ratios(size, RULES, PERIODS, seed=chunk), np.random.default_rng(chunk)
        owed = xr.DataArray(rng.lognormal(size=(size, RULES)), dims=("entity", "rule"))
        part["denominator"] = part["amount_due"] = xr.ones_like(part["signal"]) * owed
        part["numerator"] = part["signal"] * owed
        stored = {name: {"chunks": (1, size, RULES), "compressors": None} for name in part}
        part["office"] = "entity", rng.choice(np.array(["north", "south"], dtype=object), size)
        how = {"append_dim": "entity"} if chunk else {"encoding": stored}
        part.to_zarr(path, zarr_format=2, **how)
    return rsi.open_panel(path)


def large_panel() -> list[Figure]:
    """`track` on two workers that read Zarr, over `track` in memory, with fixed parameters."""
    with tempfile.TemporaryDirectory() as folder, cluster(None, 2):
        chunked = write_panel(Path(folder) / "panel.zarr", 6, 100_000)[["signal"]]
        whole = chunked.compute(scheduler="threads")
        took = race(
            2,
            dask=lambda: rsi.track(chunked, rulebook(), **FIXED),
            memory=lambda: rsi.track(whole, rulebook(), **FIXED),
        )
    return [Figure("Dask over memory, a cell", took["dask"] / took["memory"])]


def beyond_memory() -> list[Figure]:
    from dask.distributed import get_client

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        panel = write_panel(folder / "panel.zarr", 19, 50_000)
        cells, rows = panel["signal"].size, {}
        with cluster(None, 1, memory_limit=MEMORY, local_directory=folder):
            before = set(get_client().nthreads())
            for verb, run in _verbs(panel, folder):
                with _watched() as rows[verb]:
                    run()
                print(verb, rows[verb], flush=True)
            last = rsi.load(folder / "state.zarr")["c_mean"][-1, :, 0].compute()
            restarted = len(before - set(get_client().nthreads()))
        stored = sum(file.stat().st_size for file in (folder / "state.zarr").rglob("*"))
        table = pd.DataFrame(rows).T.assign(ns_a_cell=lambda x: x["seconds"] / cells * 1e9)
        print(table.round(1), f"state on disk: {stored / cells:.1f} bytes a cell", sep="\n")
        # At rho = 0 rules are independent, so one of them can be checked in memory.
        alone = panel[["signal"]].isel(rule=[0]).compute()
        gap = abs(rsi.track(alone, rulebook(1), 0, False)["c_mean"][-1, :, 0] - last).max()
    return [
        Figure("panel over the worker's memory", panel.nbytes / MEMORY),
        Figure("workers restarted for lack of memory", restarted),
        Figure(
            "most that a verb adds to the caller, over the panel",
            table["caller_mb"].max() * 1e6 / panel.nbytes,
        ),
        Figure("largest gap to memory, in 1e-9", 1e9 * float(gap)),
    ]


def _verbs(panel: xr.Dataset, folder: Path) -> Iterator[tuple[str, Callable[[], object]]]:
    """Each verb in turn. What it leaves lazy is computed, and reduced to a sum."""
    store, held = folder / "state.zarr", {}

    def total(found: xr.Dataset) -> xr.Dataset:
        return found.sum().compute()

    past, last = panel.isel(period=slice(-1)), panel.isel(period=[-1])
    yield "track, estimating", lambda: rsi.track(past)
    yield "track", lambda: held.update(result=rsi.track(past, rulebook(), 0, False))
    yield "save", lambda: rsi.save(held.pop("result"), store)
    yield "load, update and save", lambda: rsi.save(rsi.update(rsi.load(store), last), store)
    state, stricter = rsi.load(store), rulebook()
    stricter["rules"]["r0"]["standard"] = 0.7
    examined = state["entity"].values[::1000]
    found = pd.DataFrame({"entity": examined, "outcome": np.arange(len(examined)) % 2})
    yield "score", lambda: total(rsi.score(state))
    yield "forecast", lambda: total(rsi.forecast(state))
    yield "audit", lambda: rsi.audit(state, 100)
    yield "evaluate", lambda: rsi.evaluate(state, found, capacity=100)
    yield "explain", lambda: rsi.explain(state, examined[1])
    yield "nowcast", lambda: total(rsi.nowcast(state))
    yield "totals", lambda: rsi.totals(state)
    yield "smooth", lambda: total(rsi.smooth(state)[["c_mean", "c_sd"]])
    yield "trend, by office", lambda: rsi.trend(state, by="office")
    yield "movers", lambda: rsi.movers(state)
    yield "alerts", lambda: rsi.alerts(state)
    yield "diagnose", lambda: rsi.diagnose(state)
    yield "amend and compare", lambda: total(rsi.compare(state, rsi.amend(state, stricter)))
    yield "rewind", lambda: rsi.rewind(state, state["period"].values[-2])
    yield "backtest", lambda: rsi.backtest(panel, rulebook(), 1, rho=0, estimate=False)
    yield "write_report", lambda: rsi.write_report(state, folder / "report.html")


@contextmanager
def _watched() -> Iterator[dict[str, float]]:
    """A block's processor seconds, the worker's included, and the most megabytes it adds here."""
    process, done, found = psutil.Process(), threading.Event(), {}
    sizes = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.05):
            sizes.append(process.memory_info().rss)

    start = processor_seconds()
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield found
    finally:
        done.set()
    found.update(seconds=processor_seconds() - start, caller_mb=(max(sizes) - sizes[0]) / 1e6)
