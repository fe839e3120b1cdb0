"""A panel four times the memory of the workers that track it."""

import logging
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

import rsi_seq as rsi
from benchmarks.common import Target
from benchmarks.speed.tools import ratios, rulebook

WORKERS, MEMORY = 2, 1_000_000_000  # bytes a worker, of which the libraries take a third
PERIODS, RULES, CHUNK, CHUNKS = 100, 5, 100_000, 21


def write_panel(path: Path) -> None:
    for chunk in range(CHUNKS):
        part = ratios(CHUNK, RULES, PERIODS, seed=chunk)
        first = {"encoding": {"signal": {"chunks": (1, CHUNK, RULES), "compressors": None}}}
        part.to_zarr(path, zarr_format=2, **({"append_dim": "entity"} if chunk else first))


def beyond_memory() -> list[Target]:
    from dask.distributed import Client, LocalCluster

    with tempfile.TemporaryDirectory() as name:
        folder, clock = Path(name), [time.perf_counter()]

        def lap(what: str, cells: int) -> None:
            clock.append(time.perf_counter())
            seconds = clock[-1] - clock[-2]
            print(f"{what}: {seconds:.0f} s, {seconds / cells * 1e9:.0f} ns a cell", flush=True)

        write_panel(folder / "panel.zarr")
        panel = rsi.open_panel(folder / "panel.zarr")
        cells = panel["signal"].size
        lap(f"writing {cells:,} synthetic cells", cells)
        with (
            LocalCluster(
                n_workers=WORKERS,
                threads_per_worker=1,
                memory_limit=MEMORY,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                local_directory=folder,
                silence_logs=logging.ERROR,
            ) as cluster,
            Client(cluster) as client,
        ):
            before = set(client.nthreads())
            result = rsi.track(panel.isel(period=slice(-1)), rulebook(), rho=0, estimate=False)
            lap("track", cells)
            rsi.save(result, folder / "state.zarr")
            lap("save", cells)
            state = rsi.update(rsi.load(folder / "state.zarr"), panel.isel(period=[-1]))
            rsi.save(state, folder / "state.zarr")
            lap("load, update and save one period", cells // PERIODS)
            state = rsi.load(folder / "state.zarr").isel(period=-1, rule=0)[["c_mean"]].compute()
            restarted = len(before - set(client.nthreads()))
        size = sum(file.stat().st_size for file in (folder / "state.zarr").rglob("*"))
        print(f"state on disk: {size / cells:.1f} bytes a cell")
        print(f"peak of this process: {resource.getrusage(0).ru_maxrss / 1e6:.1f} GB")
        # At rho = 0 rules are independent, so one of them can be checked in memory.
        alone = panel.isel(rule=[0]).compute()
        whole = rsi.track(alone, rulebook(1), rho=0, estimate=False)["c_mean"][-1, :, 0]
    return [
        Target("panel over the workers' memory", 8 * cells / (WORKERS * MEMORY), low=4),
        Target("workers restarted for lack of memory", restarted, high=0),
        Target(
            "largest gap to memory, in 1e-9", 1e9 * np.abs(whole - state["c_mean"]).max(), high=1
        ),
    ]
