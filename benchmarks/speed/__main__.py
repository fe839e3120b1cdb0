"""Run the speed benchmarks: python -m benchmarks.speed [PART ...]"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import rsi_seq as rsi
from benchmarks.speed import (
    cluster,
    commands,
    filters,
    history,
    office,
    reading,
    scale,
    terminal,
    verbs,
)
from benchmarks.speed.tools import Figure


def parts(earlier: Path | None) -> dict[str, Callable[[], list[Figure]]]:
    return {
        "start": commands.start_up,
        "commands": partial(commands.whole_commands, earlier),
        "demo": commands.demo,
        "terminal": terminal.silences,
        "history": history.update_after_history,
        "reading": reading.clean_csv,
        "office": office.records,
        "filter": filters.entity_filter,
        "track": filters.whole_track,
        "scale": scale.estimation,
        "small": partial(scale.small_estimation, earlier),
        "update": verbs.update,
        "analysis": verbs.analysis,
        "answers": verbs.answers,
        "amend": verbs.amend,
        "formulas": cluster.formulas,
        "dask": cluster.large_panel,
        "cluster": cluster.beyond_memory,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.speed")
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts(None)))
    parser.add_argument("--earlier", type=Path, help="a checkout of a release to compare with")
    arguments = parser.parse_args()
    known = parts(arguments.earlier and arguments.earlier.resolve())
    if unknown := set(arguments.parts) - set(known):
        parser.error(f"no such part: {', '.join(unknown)}")
    warnings.simplefilter("ignore", rsi.RsiWarning)
    for name in arguments.parts or known:
        print(f"\n## {name}\n", flush=True)
        start = time.perf_counter()
        for figure in known[name]():
            print(f"{figure.value:10.4f}  {figure.name}")
        print(f"({time.perf_counter() - start:.0f} s)", flush=True)
