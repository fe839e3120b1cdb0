"""An office's synthetic records at two sizes: `read_panel` against plain pandas, and `track`."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks.speed.tools import Figure, Process

FIRMS = 200_000
MONTHS = 36
RULES = """
[obligations.vat]
applies = 'regime == "standard"'
amount_due = "tax_due"
deadline = 15
"""
# What an analyst who knows pandas would write. It checks nothing, and reports nothing.
PANDAS = """
import numpy as np, pandas as pd
register = pd.read_csv("register.csv", dtype={"tin": str}, parse_dates=["registered", "ceased"])
returns = pd.read_csv("returns.csv", dtype={"tin": str}, parse_dates=["filed_on"])
payments = pd.read_csv("payments.csv", dtype={"tin": str}, parse_dates=["paid_on"])
months = pd.PeriodIndex(sorted(returns["period"].unique()), freq="M")
calendar = pd.DataFrame(
    {"period": months.astype(str), "start": months.start_time, "end": months.end_time.normalize()}
)
calendar["deadline"] = calendar["end"] + pd.Timedelta(days=15)
keys = ["tin", "period"]
payments = payments.drop_duplicates("receipt").merge(calendar[["period", "deadline"]])
payments["in_time"] = payments["amount_paid"].where(payments["paid_on"] <= payments["deadline"], 0)
paid = payments.groupby(keys)[["amount_paid", "in_time"]].sum().reset_index()
filed = returns.sort_values("filed_on").groupby(keys).agg(
    first=("filed_on", "first"), owed=("tax_due", "last")
).reset_index()
cells = register[["tin", "regime", "registered", "ceased"]].merge(calendar, how="cross")
cells = cells.merge(filed, how="left").merge(paid, how="left")
due = (cells["regime"] == "standard") & (cells["registered"] <= cells["end"])
due &= ~(cells["ceased"] < cells["start"])
owed = cells["owed"].where(cells["owed"] > 0)
signals = [
    cells["first"].notna().where(due).astype(float),
    (cells["first"] <= cells["deadline"]).where(due).astype(float),
    (cells["amount_paid"].fillna(0) / owed).clip(0, 1),
    (cells["in_time"].fillna(0) / owed).clip(0, 1),
]
np.save("pandas.npy", [[signal.count(), signal.sum()] for signal in signals])
"""
READ_PANEL = """
import numpy as np, rsi_seq as rsi
tables = {"register": "register.csv", "payments": "payments.csv"}
panel = rsi.read_panel("returns.csv", "rules.toml", **tables)
signals = [panel["signal"].sel(rule=rule) for rule in panel["rule"].values]
np.save("read_panel.npy", [[signal.count(), signal.sum()] for signal in signals])
"""
TRACK = (
    "track returns.csv --register register.csv --payments payments.csv -r rules.toml -o state.nc"
)
UPDATE = "update state.nc --payments late.csv"


def write_office(folder: Path, firms: int) -> None:
    """About 25 returns and 40 payments for each firm, over 36 months."""
    rng = np.random.default_rng(0)
    months = np.datetime64("2023-01") + np.arange(MONTHS)
    tins = pa.array([f"9{firm:09}" for firm in range(firms)])
    registered = np.datetime64("2010-01-01") + rng.integers(0, 5200, firms)
    ceased = np.where(
        rng.random(firms) < 0.05,
        np.maximum(registered, months[0]) + rng.integers(30, 900, firms),
        np.datetime64("NaT", "D"),
    )
    standard = rng.random(firms) < 0.92
    register = {
        "tin": tins,
        "name": [f"Firm {firm}" for firm in range(firms)],
        "office": rng.choice([f"Office {k}" for k in range(40)], firms),
        "regime": np.where(standard, "standard", "flat"),
        "registered": registered,
        "ceased": pa.array(ceased, from_pandas=True),
    }
    ends = (months + 1).astype("datetime64[D]") - 1
    due = standard & (registered <= ends[:, None]) & ~(ceased < months[:, None])
    month, firm = np.nonzero(due & (rng.random(due.shape) < rng.beta(4, 1, firms)))
    turnover = np.round(rng.lognormal(15, 1.3, firms)[firm] * rng.lognormal(0, 0.3, len(firm)))
    owed = np.round(turnover * rng.normal(0.07, 0.04, len(firm))).astype(np.int64)
    filed_on = ends[month] + np.ceil(rng.lognormal(2.2, 0.7, len(firm))).astype(int)
    labels = pa.array(months.astype(str))
    returns = {
        "tin": tins.take(firm),
        "period": labels.take(month),
        "turnover": turnover.astype(np.int64),
        "tax_due": owed,
        "filed_on": filed_on,
    }
    instalments = np.where(owed > 0, rng.choice(4, len(firm), p=[0.07, 0.38, 0.37, 0.18]), 0)
    paid = np.repeat(np.arange(len(firm)), instalments)
    payments = pa.table(
        {
            "receipt": pa.array(np.char.add("R", np.arange(len(paid)).astype(str))),
            "tin": tins.take(firm[paid]),
            "period": labels.take(month[paid]),
            "paid_on": filed_on[paid] + rng.geometric(0.2, len(paid)) - 1,
            "amount_paid": owed[paid]
            // np.maximum(instalments[paid], rng.integers(1, 3, len(paid))),
        }
    )
    tables = {"register": pa.table(register), "returns": pa.table(returns), "payments": payments}
    tables["late"] = payments[-len(paid) // MONTHS :]
    for name, table in tables.items():
        options = pyarrow.csv.WriteOptions(quoting_style="none")
        pyarrow.csv.write_csv(table, folder / f"{name}.csv", options)
    (folder / "rules.toml").write_text(RULES)
    print(f"{firms:,} firms, {len(firm):,} returns, {len(paid):,} payments", flush=True)


def measured(firms: int) -> pd.DataFrame:
    """Processor seconds and peak megabytes, once both readings are seen to agree."""
    words = {
        "pandas": ["-c", PANDAS],
        "read_panel": ["-c", READ_PANEL],
        "track": ["-m", "rsi_seq", *TRACK.split()],
        "update": ["-m", "rsi_seq", *UPDATE.split()],
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_office(folder, firms)
        runs = {name: Process([sys.executable, *own]).run(folder) for name, own in words.items()}
        sums = [np.load(folder / f"{name}.npy") for name in ("pandas", "read_panel")]
    np.testing.assert_allclose(*sums, rtol=1e-9)
    table = pd.DataFrame(runs).T
    print(table.round(1), flush=True)
    return table


def records() -> list[Figure]:
    small = measured(FIRMS // 10)
    large = measured(FIRMS)
    seconds = large["processor seconds"]
    growth = (large / small).loc[["read_panel", "track"], ["processor seconds", "megabytes"]]
    return [
        Figure(
            "read_panel over pandas, in processor time", seconds["read_panel"] / seconds["pandas"]
        ),
        Figure("track from CSV to state, peak GB", large.loc["track", "megabytes"] / 1000),
        *(
            Figure(f"{name}: {unit} for ten times the firms, as a multiple", value)
            for (name, unit), value in growth.stack().items()
        ),
    ]
