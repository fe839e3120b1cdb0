"""Which periods an office's records can speak of."""

from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd

from rsi_seq.errors import listing, warn
from rsi_seq.language import tr
from rsi_seq.panel.records.grid import Grid, ending
from rsi_seq.panel.records.schedule import Schedule
from rsi_seq.panel.records.stacking import Days, Mask, counts_of
from rsi_seq.rules.calendar import Period

_LONGEST_GAP = 3  # years with no return at all; what lies beyond is most often a mistyped year
# At either end of the returns, a period is not in the extract if it has under this share of the
# returns that are usual. That takes so many expected returns to tell.
_STRAY_SHARE = 0.1
_FEWEST_EXPECTED = 10
_YEAR = 366  # days


def periods_covered(labels: pd.Series) -> list[Period]:
    """From the first return's period to the last's, at the fastest frequency among them."""
    counts = {Period.parse(label): count for label, count in counts_of(labels).items()}
    per_year = max(period.per_year for period in counts)
    by_index = pd.Series(counts.values(), [ending(p, per_year).index for p in counts])
    by_index = by_index.groupby(level=0).sum()
    gaps = [after - before > _LONGEST_GAP * per_year for before, after in pairwise(by_index.index)]
    runs = np.cumsum([False, *gaps])
    held = by_index.index[runs == by_index.groupby(runs).sum().idxmax()]
    return [Period(per_year, index) for index in range(held[0], held[-1] + 1)]


def warn_of_last_date(days: Days) -> None:
    """The latest date says which deadlines have passed, so a mistyped year must not go unseen."""
    known = np.sort(pd.unique(days[~np.isnan(days)]))
    if len(known) >= _FEWEST_EXPECTED and known[-1] - known[-2] > _YEAR:
        warn(
            tr(
                "The records are taken to stand at {day}, their latest date, but that is over a "
                "year after all the others. If it is mistyped, correct it or give as_of (--as-of).",
                day=np.datetime64(int(known[-1]), "D").item(),
            )
        )


def day_number(day: date | None) -> float:
    """Days since 1970. With no date, every day has come."""
    return np.inf if day is None else float(np.datetime64(day, "D").astype(np.int64))


def past_deadline(schedule: Schedule, as_of: date | None) -> tuple[Mask, Mask]:
    """By period: whether its deadline has come, and whether the day of measurement has too."""
    name = schedule.tax.name
    within = schedule.tax.law.within
    passed = schedule.deadlines <= day_number(as_of)
    measured = schedule.deadlines + (within or 0) <= day_number(as_of)
    if labels := labels_of(schedule.grid, schedule.falls_due & ~passed):
        warn(
            tr(
                "Obligation {name!r} is not yet due for {periods}: the deadline is after {as_of}, "
                "the day at which the records stand. If they were taken later, give as_of "
                "(--as-of).",
                name=name,
                periods=listing(labels),
                as_of=as_of,
            )
        )
    if labels := labels_of(schedule.grid, schedule.falls_due & passed & ~measured):
        warn(
            tr(
                "Obligation {name!r}: filing and payment are measured {within:,} days after the "
                "deadline, which for {periods} is after {as_of}. Until then, only filing on time "
                "is counted there.",
                name=name,
                within=within,
                periods=listing(labels),
                as_of=as_of,
            )
        )
    return passed, measured


def in_extract(schedule: Schedule, due: Mask, filed: Mask, is_complete: bool) -> Mask:
    """By period: false at either end, where a few stray returns are all that the files hold.

    One late return for an old month must not make everyone else a non-filer in it. If the
    records are known to be `is_complete` up to a day, their last periods all count.
    """
    expected = due.sum(axis=1)
    came = (due & filed).sum(axis=1)
    fullest = int(came.argmax())
    usual = expected * came[fullest] / max(expected[fullest], 1)
    sound = (expected > 0) & ((usual < _FEWEST_EXPECTED) | (came >= _STRAY_SHARE * usual))
    inside = np.logical_or.accumulate(sound) | (schedule.tax.law.starts is not None)
    if not is_complete:
        inside &= np.logical_or.accumulate(sound[::-1])[::-1]
    if labels := labels_of(schedule.grid, ~inside & (expected > 0)):
        warn(
            tr(
                "Obligation {name!r} has almost no return for {periods}, so the files are taken "
                "not to cover that time, and filing is not counted there. To count it, give the "
                "obligation its first period as starts, and give as_of (--as-of).",
                name=schedule.tax.name,
                periods=listing(labels),
            )
        )
    if labels := labels_of(schedule.grid, inside & (expected > 0) & ~filed.any(axis=1)):
        warn(
            tr(
                "Obligation {name!r} has no return at all for {periods}, so everyone counts as not "
                "having filed. Check that no file is missing, and the obligation's due_months.",
                name=schedule.tax.name,
                periods=listing(labels),
            )
        )
    return inside | (expected == 0)


def warn_if_returns_end_early(schedule: Schedule, missing: Mask, filed_on: Days) -> None:
    """Payments alone can carry the records past a deadline whose returns have not been given."""
    latest = np.nanmax(filed_on, initial=-np.inf)
    unseen = (schedule.deadlines > latest) & (missing.sum(axis=1) >= _FEWEST_EXPECTED)
    if np.isfinite(latest) and (labels := labels_of(schedule.grid, unseen)):
        warn(
            tr(
                "Obligation {name!r}: the last return is dated {day}, before the deadline for "
                "{periods}. Any that were filed since count as missing until they are given.",
                name=schedule.tax.name,
                day=np.datetime64(int(latest), "D").item(),
                periods=listing(labels),
            )
        )


def labels_of(grid: Grid, chosen: Mask) -> list[str]:
    return grid.coords["period"][chosen].tolist()
