"""The numbers behind the report, by rule and by segment.

A result may be larger than memory, so its cells are only ever summed, and never loaded.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from rsi_seq.analysis.audit import stopped
from rsi_seq.analysis.audit.scores import score
from rsi_seq.analysis.change.trend import trend
from rsi_seq.analysis.groups import UNKNOWN, groups
from rsi_seq.language import tr, trn
from rsi_seq.panel.records.filling import still_filling
from rsi_seq.report.subject import Subject, subjects_of
from rsi_seq.rules.calendar import Period
from rsi_seq.tracking.smooth import smooth

MOST_GROUPS = 12  # shown apart; smaller ones share a row
_CODE = "group of the report"


@dataclass(frozen=True)
class Change:
    """What `trend` says of a rule, between its first and last periods with signals."""

    start: Period
    end: Period
    values: dict[str, float]
    verdict: str


@dataclass(frozen=True)
class Filing:
    """Those due in the latest period. In a log, `filed` were visited and the rest were not."""

    due: int
    filed: int
    nil: int
    missed: int  # one return or two, and so have not stopped yet
    stopped: int
    never: int

    @property
    def silent(self) -> int:
        return self.missed + self.stopped + self.never


@dataclass(frozen=True)
class Figures:
    subject: Subject
    change: Change | None
    filing: Filing
    forecast: list[float]  # lower, median and upper; NaN if nobody is due
    total: dict[str, Any]  # the variables of `totals`, in its latest period

    def latest(self, name: str) -> float:
        return float(self.subject.series(name)[-1])

    @property
    def gap_in(self) -> str:
        """What its gap is a sum of. That of missing returns is tax, though each counts as one."""
        return str(self.total.get("gap_in", self.total["weight_source"]))


class Segment(NamedTuple):
    name: str
    due: int
    share_below: float
    change: tuple[float, ...]  # with the ends of its interval; empty if unknown
    verdict: str


class Grouping(NamedTuple):
    codes: np.ndarray  # by (period, entity), a position in the names
    names: list[str]


def figures_of(result: xr.Dataset, forecast: xr.Dataset, totals: xr.Dataset) -> list[Figures]:
    """By rule. `forecast` and `totals` are what those functions gave for the result."""
    # `trend` speaks in hindsight, so the charts must too. One entity is enough to carry the levels.
    subjects = subjects_of(smooth(result.isel(entity=[0]).compute()))
    changes = _trends(result, subjects)
    found = []
    for subject, filing in zip(subjects, _filing(result), strict=True):
        change = None
        if subject.name in changes:
            values = {str(name): v.item() for name, v in changes[subject.name].items()}
            judged = verdict(subject, values["change_lower"], values["change_upper"])
            change = Change(*_seen(result, subject), values=values, verdict=judged)
        coming = forecast["compliance"].sel(period=str(subject.next_period), rule=subject.name)
        ahead = np.where(subject.count("n_due")[-1], coming, np.nan)
        latest = totals.isel(period=subject.rows[-1], rule=subject.k)
        total = {str(name): latest[name].item() for name in latest.variables}
        found.append(Figures(subject, change, filing, ahead.tolist(), total))
    return found


def verdict(subject: Subject, lower: float, upper: float) -> str:
    """A change counts only if its whole interval lies on one side of zero."""
    if not (lower > 0 or upper < 0):
        return "unclear"
    return "improved" if subject.model.rule.sign * lower > 0 else "worsened"


def grouping_of(result: xr.Dataset, by: str) -> Grouping:
    """The largest groups, then one for all the rest."""
    codes, names = groups(result, by)
    names = [tr("Unknown") if name == UNKNOWN else name for name in names]
    sizes = np.bincount(codes[-1], minlength=len(names))
    kept = np.sort(np.argsort(-sizes, kind="stable")[:MOST_GROUPS])
    recode = np.full(len(names), len(kept), dtype=np.int8)
    recode[kept] = range(len(kept))
    merged = trn(
        "One smaller group",
        "{n:,} smaller groups together",
        np.count_nonzero(np.delete(sizes, kept)),
    )
    return Grouping(recode[codes], [*(names[code] for code in kept), merged])


def segments_of(
    result: xr.Dataset, grouping: Grouping, rules: list[Figures]
) -> list[tuple[Figures, list[Segment]]]:
    """For each rule, the groups that have someone due in the latest period."""
    coded = result.assign({_CODE: (("period", "entity"), grouping.codes)})
    changes = _trends(coded, [rule.subject for rule in rules], _CODE)
    risk = score(result)["risk"]
    latest = xr.Variable("entity", grouping.codes[-1])
    members = [risk.where(latest == code) for code in range(len(grouping.names))]
    sums = [xr.Dataset({"due": m.count("entity"), "risk": m.sum("entity")}) for m in members]
    table = xr.concat(sums, "group").compute()
    return [
        (rule, _segments(rule.subject, grouping.names, table, changes.get(rule.subject.name)))
        for rule in rules
    ]


def _segments(
    subject: Subject, names: list[str], sums: xr.Dataset, changes: xr.Dataset | None
) -> list[Segment]:
    """`sums` is by (group, rule). `changes` is by group, whose labels are positions in `names`."""
    known = {}
    if changes is not None:
        table = changes.to_dataframe()[["change", "change_lower", "change_upper"]].dropna()
        known = {int(code): tuple(values) for code, *values in table.itertuples()}
    due, risk = (sums[name].values[:, subject.k] for name in ("due", "risk"))
    rows = []
    for code in np.flatnonzero(due).tolist():
        change = known.get(code, ())
        judged = verdict(subject, *change[1:]) if change else ""
        rows.append(Segment(names[code], due[code], risk[code] / due[code], change, judged))
    return rows


def _seen(result: xr.Dataset, subject: Subject) -> tuple[Period, Period]:
    """The first and last periods with signals, which are the same if there are fewer than two.

    Periods that still await late returns or payments are left out: they would show a false fall.
    """
    seen = [subject.periods[t] for t in np.flatnonzero(subject.count("n_observed")).tolist() or [0]]
    filling = still_filling(result, subject.name)
    final = [period for period in seen if str(period) not in filling] or seen[:1]
    return final[0], final[-1]


def _trends(
    result: xr.Dataset, subjects: list[Subject], by: str | None = None
) -> dict[str, xr.Dataset]:
    """`trend` by rule. Each call passes over the data, so rules of the same span share one."""
    spans: dict[tuple[Period, Period], list[Subject]] = {}
    for subject in subjects:
        spans.setdefault(_seen(result, subject), []).append(subject)
    found: dict[str, xr.Dataset] = {}
    for (start, end), alike in spans.items():
        if start < end:
            # Choosing rules copies every cell, and most often they are all of one span.
            part = result.isel(rule=[one.k for one in alike]) if len(spans) > 1 else result
            table = trend(part, str(start), str(end), by)
            found |= {one.name: table.sel(rule=one.name) for one in alike}
    return found


def _filing(result: xr.Dataset) -> list[Filing]:
    """By rule, each in its own latest period."""
    kinds = (stopped.FILED, stopped.NIL, stopped.MISSED, stopped.STOPPED, stopped.NEVER)
    by_rule = [stopped.filing_counts(result, rule) for rule in result["rule"].values.tolist()]
    counts = [[own[kind] for kind in kinds] for own in by_rule]
    return [Filing(sum(own), *own) for own in counts]
