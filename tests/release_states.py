"""Write the states that a release leaves in `tests/states`. It never replaces a file.

PYTHONPATH=path/to/release python tests/release_states.py COMMIT
"""

import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import rsi_seq as rsi

STATES = Path(__file__).parent / "states"
RULES = {
    "rules": {
        "vat": {
            "applies": "turnover >= 40",
            "amount_due": "0.18 * turnover",
            "signal": "declared / amount_due",
            "standard": 0.7,
        },
        "delay": {"link": "log", "better": "lower", "signal": "days", "standard": 20},
        "bank": {"link": "binary", "signal": "account"},
    }
}
RHO = 0.6  # the rules' correlation through the factor that they share


def returns(year):
    """Synthetic returns of 20 firms, and of one more from 2024. A tenth of the cells are empty."""
    firms = 21 if year >= 2024 else 20
    habit = np.random.default_rng(0).normal(size=firms)
    rng = np.random.default_rng(year)
    conduct = habit + 0.15 * (year - 2020) + 0.4 * rng.normal(size=(3, firms))
    turnover = np.round(np.linspace(30, 400, firms) * rng.uniform(0.9, 1.1, firms))
    figures = pd.DataFrame(
        {
            "declared": np.round(0.18 * turnover / (1 + np.exp(-1 - conduct[0])), 2),
            "days": np.round(np.exp(2.8 - 0.5 * conduct[1])),
            "account": 1.0 * (conduct[2] > 0),
        }
    )
    return figures.mask(rng.random(figures.shape) < 0.1).assign(
        period=str(year),
        entity=[f"SYN-{number:02}" for number in range(firms)],
        turnover=turnover,
        office=np.resize(["Lomé", "Kara"], firms),
    )


def states():
    """Tracked from 2020 to 2023, then updated with 2024, then amended from 2024."""
    table = pd.concat(map(returns, range(2020, 2024)))
    tracked = rsi.track(rsi.read_panel(table, RULES), RULES, rho=RHO)
    updated = rsi.update(tracked, rsi.read_panel(returns(2024), RULES))
    rules = rsi.read_rulebook(updated).to_dict()
    rules["rules"]["vat"]["changes"] = [{"from": "2024", "applies": "turnover >= 100"}]
    rules["rules"]["delay"]["standard"] = 15
    return {"tracked": tracked, "updated": updated, "amended": rsi.amend(updated, rules)}


def write(state, name):
    if any(STATES.glob(f"{name}.*")):
        sys.exit(f"{name} is on record already.")
    with tempfile.TemporaryDirectory() as folder:
        for suffix in ("nc", "zarr"):
            rsi.save(state, Path(folder, f"{name}.{suffix}"))
        shutil.copy(Path(folder, f"{name}.nc"), STATES)
        shutil.make_archive(STATES / f"{name}.zarr", "gztar", folder, f"{name}.zarr")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for history, state in states().items():
        write(state, f"{sys.argv[1]}-{history}")
