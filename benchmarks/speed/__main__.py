"""Run the speed benchmarks: python -m benchmarks.speed [PART ...]"""

import argparse
import warnings

import pandas as pd

import rsi_seq as rsi
from benchmarks.speed import cluster, filters, reading, scale, verbs

PARTS = {
    "filter": filters.entity_filter,
    "track": filters.whole_track,
    "scale": scale.estimation,
    "update": verbs.update,
    "analysis": verbs.analysis,
    "amend": verbs.amend,
    "reading": reading.clean_csv,
    "demo": verbs.demo,
    "cluster": cluster.beyond_memory,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.speed")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; or all")
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    warnings.simplefilter("ignore", rsi.RsiWarning)
    for name in chosen:
        print(f"\n## {name}\n", flush=True)
        print(pd.DataFrame(target.row() for target in PARTS[name]()).to_string(index=False))
