"""Time `read_panel` against `pandas.read_csv` on a clean long CSV.

python benchmarks/reading.py [--rows 5000000] [--repeats 3]
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from rsi_seq.io.panel import read_panel

PERIODS = [f"{year}-Q{quarter}" for year in (2023, 2024) for quarter in (1, 2, 3, 4)]
RULES = ["vat", "cit", "minimum", "wages", "licence"]
TARGET = 3.0


def write_returns(path: Path, rows: int) -> None:
    """Every entity under every rule, with a fifth of the signals missing."""
    rng = np.random.default_rng(0)
    entities = [f"E{n:09}" for n in range(rows // len(PERIODS) // len(RULES))]
    cells = pd.MultiIndex.from_product(
        [PERIODS, entities, RULES], names=["period", "entity", "rule"]
    )
    signal = np.where(rng.random(len(cells)) < 0.2, np.nan, rng.beta(5, 2, len(cells)).round(6))
    pd.DataFrame({"signal": signal}, cells).to_csv(path)


def check_agreement(path: Path) -> int:
    frame, panel = pd.read_csv(path), read_panel(path)
    np.testing.assert_array_equal(panel["entity"], frame["entity"].unique())
    np.testing.assert_allclose(panel["signal"].values.ravel(), frame["signal"], rtol=1e-15)
    return len(frame)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    times = {pd.read_csv: [], read_panel: []}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "returns.csv"
        write_returns(path, arguments.rows)
        print(f"{check_agreement(path):,} rows, {path.stat().st_size / 1e6:.0f} MB")
        for _ in range(arguments.repeats):
            for reader, taken in times.items():
                start = time.perf_counter()
                reader(path)
                taken.append(time.perf_counter() - start)
    theirs, ours = map(min, times.values())
    print(f"pandas.read_csv {theirs:.2f} s, read_panel {ours:.2f} s (best of {arguments.repeats})")
    print(f"ratio {ours / theirs:.2f} (target: at most {TARGET:g})")


if __name__ == "__main__":
    main()
