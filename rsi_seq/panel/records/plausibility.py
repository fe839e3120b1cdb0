"""Signs that the rulebook or the files do not describe the office, so that its rates are wrong.

Each is a warning. The figures stay what the records and the rulebook say.
"""

import numpy as np
import pandas as pd

from rsi_seq.core.arrays import Floats
from rsi_seq.errors import listing, warn
from rsi_seq.language import tr
from rsi_seq.panel.columns import DEADLINE
from rsi_seq.panel.records.accounts import Account
from rsi_seq.panel.records.filings import Placed
from rsi_seq.panel.records.joins import Attributes
from rsi_seq.panel.records.schedule import Schedule
from rsi_seq.panel.records.stacking import Mask, by_text, examples, is_text

_FEWEST = 10  # entities or returns that make a pattern
_OTHER_UNIT = 50  # times more or less than is due, which the usual payment never is


def warn_of_absent_groups(name: str, due: Mask, filed: Mask, register: Attributes) -> None:
    """A whole office or regime with no return is more often a missing file, or need not file."""
    entities = due.any(axis=0)
    has_filed = pd.Series(filed[:, entities].any(axis=0))
    if has_filed.sum() < _FEWEST:
        return
    for column, variable in register.items():
        if variable.dtype != object:
            continue
        groups = has_filed.groupby(variable.values[entities]).agg(["size", "sum"])
        absent = groups[(groups["size"] >= _FEWEST) & (groups["sum"] == 0)]
        if len(absent):
            warn(
                tr(
                    "Obligation {name!r}: none of the {n:,} entities whose {column!r} is {labels} "
                    "has a return, so all count as not having filed. Check that no file is "
                    "missing. If they need not file, say so in the obligation's applies.",
                    name=name,
                    n=int(absent["size"].sum()),
                    column=column,
                    labels=listing(absent.index),
                )
            )


def warn_of_other_unit(schedule: Schedule, owed: Floats, total: Floats) -> None:
    """A table in thousands, in cents or with a ledger's signs shows in the usual payment."""
    cells = (owed > 0) & (total != 0)
    if cells.sum() < _FEWEST:
        return
    usual = float(np.median(total[cells] / owed[cells]))
    if not 1 / _OTHER_UNIT < usual < _OTHER_UNIT:
        warn(
            tr(
                "Obligation {name!r}: the usual payment is {usual:.3g} times the amount due. Check "
                "that payments are positive, and in the same unit as the returns.",
                name=schedule.tax.name,
                usual=usual,
            )
        )


def warn_of_quarterly_filers(schedule: Schedule, due: Mask, filed: Mask) -> None:
    """Firms whose every return is for the same month of a quarter probably file quarterly.

    A few do so by chance, and then about equally for each of the quarter's three months.
    """
    grid = schedule.grid
    if grid.per_year != 12:
        return
    place = np.arange(len(grid.periods)) % 3
    came = np.array([(due & filed)[place == n].sum(axis=0) for n in range(3)])
    expected = np.array([due[place == n].sum(axis=0) for n in range(3)])
    only = (came == came.sum(axis=0)) & (came >= 2) & (expected.sum(axis=0) - expected >= 2)
    _, second, most = np.sort(only.sum(axis=1))
    if most >= 3 * second + _FEWEST // 2:
        warn(
            tr(
                "Obligation {name!r}: {n:,} entities, such as {cases}, file only every third "
                "month, and count as not having filed in the others. If they file quarterly, "
                "write a second obligation for them with the same title, its own applies, and "
                "due_months.",
                name=schedule.tax.name,
                n=int(most),
                cases=listing(grid.entities[only[only.sum(axis=1).argmax()]][:3]),
            )
        )


def warn_of_other_deadlines(account: Account, returns: Placed, expected: Mask) -> None:
    """The returns may state their own due dates, which move with weekends and extensions."""
    filings = account.filings
    cells = expected & ~np.isnan(filings.first_day) & filings.filed
    rows = filings.row[cells]
    days = filings.first_day[cells]
    on_time = (filings.first_day <= account.schedule.deadlines[:, None])[cells]
    for name in returns.rows:
        if not DEADLINE.search(name.replace("_", " ")) or not is_text(returns.rows[name]):
            continue
        stated = by_text(returns.rows[name], _day_number, float)[rows]
        differs = ~np.isnan(stated) & ((days <= stated) != on_time)
        if differs.any():
            warn(
                tr(
                    "Obligation {name!r}: {n:,} return(s), such as {cases}, are on time by the "
                    "column {column!r} and late by the rulebook's deadline, or the reverse. The "
                    "rulebook's is used, so check it.",
                    name=account.schedule.tax.name,
                    n=int(differs.sum()),
                    cases=examples(returns.rows, rows[differs]),
                    column=name,
                )
            )


def _day_number(text: str) -> float:
    """Days since 1970, of a date as the reader writes it. NaN for any other text."""
    day = pd.to_datetime(text, format="%Y-%m-%d", errors="coerce")
    return np.nan if pd.isna(day) else (day - pd.Timestamp(0)).days
