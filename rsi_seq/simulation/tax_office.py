"""A synthetic VAT office: its register, returns, payments and customs data."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

DEADLINE = 15  # days after the month's end
MONTHS = pd.period_range("2024-01", "2026-01", freq="M")
OFFICES = ("Lomé", "Kara", "Sokodé", "Atakpamé")
_TREES = ("Baobab", "Karité", "Néré", "Teck", "Iroko", "Kapok", "Rônier", "Acajou")
_VAT = 0.18


class Office(NamedTuple):
    """Every record, including those that come after any extract is taken."""

    register: pd.DataFrame  # entity, name, office, sector, liable, registered, ceased
    returns: pd.DataFrame  # entity, period, turnover, due, filed_on
    payments: pd.DataFrame  # receipt, entity, period, paid_on, amount
    imports: pd.DataFrame  # entity, year, value
    evades: pd.Series  # by entity, whether an audit would find something


def simulate_office(firms: int = 600, seed: int = 0) -> Office:
    """Draw an office's records. Filing slips in Kara during 2025, and some firms stop for good."""
    rng = np.random.default_rng(seed)
    register = _register(firms, rng)
    conduct = rng.normal(size=firms)  # higher is better, in filing, paying and declaring alike
    size = np.exp(rng.normal(16.3, 0.9, firms))  # monthly turnover
    hidden = np.where(
        rng.random(firms) < expit(-1.8 - 1.2 * conduct), rng.uniform(0.2, 0.7, firms), 0
    )
    returns = _returns(register, conduct, size * (1 - hidden), rng)
    payments = _payments(returns, conduct[returns.index], rng)
    importers = register.index[register["liable"] & (rng.random(firms) < 0.4)].repeat(2)
    imports = pd.DataFrame(
        {
            "entity": register["entity"].to_numpy()[importers],
            "year": np.resize([2024, 2025], len(importers)),
            "value": (12 * size[importers] * rng.uniform(0.3, 0.75, len(importers))).round(),
        }
    )
    evades = pd.Series(hidden > 0, register["entity"])
    return Office(register, returns.reset_index(drop=True), payments, imports, evades)


def _register(firms: int, rng: np.random.Generator) -> pd.DataFrame:
    numbers = np.arange(1, firms + 1)
    first = MONTHS[0].start_time
    is_new = rng.random(firms) < 0.1
    registered = first + _days(
        np.where(is_new, rng.integers(0, 640, firms), -rng.integers(30, 4000, firms))
    )
    ceased = first + _days(rng.integers(120, 720, firms))
    return pd.DataFrame(
        {
            # Real numbers start with 100, so none of these is one.
            "entity": [f"9{number:09}" for number in numbers],
            "name": [
                f"{t} {n:04}" for t, n in zip(rng.choice(_TREES, firms), numbers, strict=True)
            ],
            "office": rng.choice(OFFICES, firms, p=[0.45, 0.2, 0.2, 0.15]),
            "sector": rng.choice(["Commerce", "Services", "Transport", "Construction"], firms),
            "liable": rng.random(firms) < 0.85,
            "registered": registered,
            "ceased": ceased.where(~is_new & (rng.random(firms) < 0.05)),
        }
    )


def _returns(
    register: pd.DataFrame, conduct: np.ndarray, size: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    """A row for each return that is ever filed, under its firm's position in the register."""
    firm = np.repeat(register.index, len(MONTHS))
    month = np.tile(np.arange(len(MONTHS)), len(register))
    own = register.iloc[firm]
    ends = MONTHS.end_time.normalize()[month]
    is_due = (
        own["liable"] & (own["registered"] <= ends) & ~(own["ceased"] < MONTHS.start_time[month])
    )
    stops = rng.random(len(register)) < expit(-3 - conduct)
    last = np.where(stops, rng.integers(-3, len(MONTHS) - 3, len(register)), len(MONTHS))
    slip = 0.12 * np.maximum(month - 12, 0) * (own["office"] == "Kara").to_numpy()
    level = conduct[firm] - slip
    files = is_due.to_numpy() & (month <= last[firm]) & (rng.random(len(firm)) < expit(3.2 + level))
    is_late = rng.random(len(firm)) > expit(1.8 + level)
    delay = np.where(is_late, _late(len(firm), rng), rng.integers(5, DEADLINE + 1, len(firm)))
    season = np.where(MONTHS.month[month] == 12, 1.3, 1)
    is_nil = rng.random(len(firm)) < 0.04
    turnover = (size[firm] * season * rng.lognormal(0, 0.25, len(firm)) * ~is_nil).round()
    returns = {
        "entity": own["entity"].to_numpy(),
        "period": MONTHS[month],
        "turnover": turnover,
        "due": (_VAT * turnover * rng.uniform(0.25, 0.55, len(firm))).round(),
        "filed_on": ends + _days(delay),
    }
    return pd.DataFrame(returns, firm)[files]


def _payments(returns: pd.DataFrame, conduct: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """Most pay as they file. The others pay a part or nothing, and some the rest later."""
    count = len(returns)
    in_full = rng.random(count) < expit(1.6 + conduct)
    share = np.where(in_full, 1, rng.choice([0, 0.3, 0.5], count))
    first = returns.assign(paid_on=returns["filed_on"], amount=(share * returns["due"]).round())
    settles = rng.random(count) < expit(0.4 + conduct)
    rest = first.assign(
        paid_on=first["paid_on"] + _days(_late(count, rng)),
        amount=(first["due"] - first["amount"]) * settles,
    )
    payments = (
        pd.concat([first, rest]).query("amount > 0").sort_values(["paid_on", "entity", "period"])
    )
    payments["receipt"] = [f"Q{number:07}" for number in range(1, len(payments) + 1)]
    return payments[["receipt", "entity", "period", "paid_on", "amount"]].reset_index(drop=True)


def _late(count: int, rng: np.random.Generator) -> np.ndarray:
    """Days past the month's end, of which all are after the deadline."""
    return DEADLINE + 1 + rng.exponential(25, count).astype(int)


def _days(counts: np.ndarray) -> pd.TimedeltaIndex:
    return pd.to_timedelta(counts, "D")
