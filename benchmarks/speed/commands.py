"""Whole commands, from the start of their process to its end, on synthetic Togolese firms."""

import sys
import tempfile
from pathlib import Path

import pandas as pd

import rsi_seq as rsi
from benchmarks.speed.tools import Figure, Process, race_processes

OPEN = "import xarray; xarray.open_dataset('togo.nc')"
COPY = "import pandas; pandas.read_csv('returns.csv'){}.to_xarray().to_netcdf('copy.nc')"
NUMBERS = ".select_dtypes('number')"  # a harder mark, since NetCDF is slow to write text
TRACK = "track returns.csv --rules rules.toml --overwrite --out"


def command(words: str, checkout: Path | None = None) -> Process:
    return Process([sys.executable, "-m", "rsi_seq", *words.split()], checkout)


def write_returns(firms: int, folder: Path) -> None:
    """The rulebook, and the returns of all the years, of all but the last, and of the last."""
    returns = rsi.simulate_returns(entities=firms)
    last = returns["period"] == returns["period"].max()
    for name, rows in {"returns": returns, "past": returns[~last], "last": returns[last]}.items():
        rows.to_csv(folder / f"{name}.csv", index=False)
    rsi.write_rulebook(rsi.scenario_rulebook(), folder / "rules.toml")


def start_up() -> list[Figure]:
    """Commands that only read the demo's state, over a process that only opens it."""
    verbs = {verb: command(f"{verb} togo.nc") for verb in ("audit", "score", "trend", "forecast")}
    with tempfile.TemporaryDirectory() as folder:
        command("demo --out .").run(folder)
        took = race_processes(folder, 5, {"open": Process([sys.executable, "-c", OPEN])} | verbs)
    ratios = took["processor seconds"] / took["processor seconds"]["open"]
    return [Figure(f"{verb} over opening the state", ratios[verb]) for verb in verbs]


def demo() -> list[Figure]:
    """The first run compiles the kernels into an empty cache, and the second finds them."""
    with tempfile.TemporaryDirectory() as folder:
        tour = command("demo --out .")
        runs = [tour.run(folder, NUMBA_CACHE_DIR=f"{folder}/cache") for _ in range(2)]
    named = zip(("first", "second"), runs, strict=True)
    return [Figure(f"seconds, {name} run", run["processor seconds"]) for name, run in named]


def whole_commands(earlier: Path | None) -> list[Figure]:
    """`earlier` is the checkout of a release to compare `track` with."""
    _timed(20_000, None)
    took = _timed(200_000, earlier)
    seconds = took["processor seconds"]
    memory = took["megabytes"]
    figures = [
        Figure(f"track over a {copy}", seconds["track"] / seconds[copy])
        for copy in ("copy", "copy of numbers")
    ]
    if earlier:
        before = seconds["earlier"]
        figures += [
            Figure("track's memory over the earlier", memory["track"] / memory["earlier"]),
            Figure("trend over the earlier track", seconds["trend"] / before),
            Figure("report over the earlier track", seconds["report"] / before),
        ]
    return figures


def _timed(firms: int, earlier: Path | None) -> pd.DataFrame:
    print(f"{firms:,} firms")
    processes = {
        "copy": Process([sys.executable, "-c", COPY.format("")]),
        "copy of numbers": Process([sys.executable, "-c", COPY.format(NUMBERS)]),
        "track": command(f"{TRACK} togo.nc"),
        "update": command("update past.nc last.csv --overwrite --out next.nc"),
        "audit": command("audit togo.nc"),
        "trend": command("trend togo.nc"),
        "report": command("report togo.nc --out report.html"),
    }
    with tempfile.TemporaryDirectory() as folder:
        write_returns(firms, Path(folder))
        command("track past.csv --rules rules.toml --out past.nc").run(folder)
        if earlier:
            # It reads its own rulebook, since this one may have keys that it does not know.
            command("demo --out earlier", earlier).run(folder)
            words = TRACK.replace("rules.toml", "earlier/rules.toml")
            processes["earlier"] = command(f"{words} earlier.nc", earlier)
        return race_processes(folder, 3, processes)
