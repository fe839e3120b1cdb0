"""The numbers behind the report, rule by rule."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from rsi_seq.analysis.trend import trend
from rsi_seq.report.subject import Subject, subjects_of
from rsi_seq.rules.calendar import Period
from rsi_seq.tracking.smooth import smooth


@dataclass(frozen=True)
class Change:
    """What `trend` says of a rule, between its first and last periods with signals."""

    start: Period
    end: Period
    values: dict[str, float]
    verdict: str


@dataclass(frozen=True)
class Filing:
    """Those due in the latest period."""

    due: int
    filed: int
    nil: int
    stopped: int
    never: int

    @property
    def silent(self) -> int:
        return self.stopped + self.never


@dataclass(frozen=True)
class Figures:
    subject: Subject
    change: Change | None
    filing: Filing
    forecast: list[float]  # lower, median and upper; NaN if nobody is due

    def latest(self, name: str) -> float:
        return float(self.subject.series(name)[-1])


def figures_of(result: xr.Dataset, forecast: xr.Dataset) -> list[Figures]:
    # `trend` speaks in hindsight, so the charts must too. One entity is enough to carry the levels.
    hindsight = subjects_of(smooth(result.isel(entity=[0]).compute()))
    found = []
    for subject in hindsight:
        one, ahead = result.isel(rule=[subject.k]), forecast["compliance"].values[0, subject.k]
        filing = _filing(one)
        ahead = np.where(filing.due, ahead, np.nan).tolist()
        found.append(Figures(subject, _change(subject, one), filing, ahead))
    return found


def verdict(subject: Subject, lower: float, upper: float) -> str:
    """A change counts only if its whole interval lies on one side of zero."""
    if not (lower > 0 or upper < 0):
        return "unclear"
    return "improved" if subject.model.rule.sign * lower > 0 else "worsened"


def _change(subject: Subject, one: xr.Dataset) -> Change | None:
    seen = np.flatnonzero(subject.count("n_observed"))
    if len(seen) < 2:
        return None
    start, end = subject.periods[seen[0]], subject.periods[seen[-1]]
    values = {str(name): v.item() for name, v in trend(one, str(start), str(end)).items()}
    judged = verdict(subject, values["change_lower"], values["change_upper"])
    return Change(start, end, values, judged)


def _filing(one: xr.Dataset) -> Filing:
    due = one["applies"]
    seen = due & one["signal"].notnull()
    answered = seen | (due & (one["nil"] == 1)) if "nil" in one else seen
    ever = answered.any("period")
    due, seen, answered = (cells.isel(period=-1) for cells in (due, seen, answered))
    kinds = due, seen, answered & ~seen, due & ~answered & ever, due & ~ever
    return Filing(*(int(kind.sum()) for kind in kinds))
