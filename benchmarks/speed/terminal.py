"""The longest time for which each command shows nothing on a terminal. It needs POSIX."""

import contextlib
import itertools
import os
import subprocess
import tempfile
import time
from pathlib import Path

import rsi_seq as rsi
from benchmarks.speed.commands import command, write_returns
from benchmarks.speed.tools import Figure, Process

FIRMS = 200_000
LINES = """
check returns.csv --rules rules.toml
init returns.csv --out draft.toml
track past.csv --rules rules.toml --out togo.nc
update togo.nc last.csv
rewind togo.nc --to 2024 --out past.nc
amend togo.nc --rules amended.toml
priors togo.nc --out priors.toml
totals togo.nc --by office --picture totals.png
nowcast togo.nc --out nowcast.csv
trend togo.nc --by office
forecast togo.nc --entities --out forecast.csv
backtest returns.csv --rules rules.toml
diagnose togo.nc --silence
score togo.nc --nowcast --out scores.csv
audit togo.nc --out cases.xlsx
evaluate togo.nc
explain togo.nc SYN-000001 --out profile.png
report togo.nc --out report.html
track returns.csv --rules rules.toml --out togo.zarr --workers 2
score togo.zarr
demo --out demo
"""


def silences() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        write_returns(FIRMS, Path(folder))
        amended = rsi.scenario_rulebook().model_dump(exclude_unset=True)
        amended["rules"]["vat"]["applies"] = "turnover > 50000000"
        rsi.write_rulebook(amended, Path(folder) / "amended.toml")
        return [
            Figure(f"seconds of silence in {line}", _silence(command(line), folder))
            for line in LINES.strip().splitlines()
        ]


def _silence(process: Process, folder: str) -> float:
    screen, terminal = os.openpty()
    env, times = process.environment(TERM="xterm"), [time.perf_counter()]
    with subprocess.Popen(
        process.words, cwd=folder, env=env, stdout=terminal, stderr=terminal
    ) as p:
        os.close(terminal)
        with contextlib.suppress(OSError):  # which is how Linux says that the other end has closed
            while os.read(screen, 1 << 16):
                times.append(time.perf_counter())
    os.close(screen)
    if p.returncode:
        raise RuntimeError(f"{process.words} ended with status {p.returncode}")
    times.append(time.perf_counter())
    return max(later - earlier for earlier, later in itertools.pairwise(times))
