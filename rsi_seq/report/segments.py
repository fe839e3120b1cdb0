"""Compliance by segment, or by any other attribute."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from rsi_seq.analysis.groups import UNKNOWN, groups
from rsi_seq.analysis.scores import score
from rsi_seq.analysis.trend import trend
from rsi_seq.core.arrays import Floats
from rsi_seq.report.figures import Figures, verdict
from rsi_seq.report.words import Words

MOST = 12  # groups shown apart; smaller ones share a row
_CODE = "group of the report"
_Changes = dict[tuple[str, str], tuple[float, ...]]  # by rule and group


class Segment(NamedTuple):
    name: str
    due: int
    share_below: float
    change: tuple[float, ...]  # with the ends of its interval; empty if unknown
    verdict: str


class Grouping(NamedTuple):
    codes: np.ndarray  # by (period, entity), a position in the names
    names: list[str]


def grouping_of(words: Words, result: xr.Dataset, by: str) -> Grouping:
    """The largest groups, then one for all the rest."""
    codes, names = groups(result, by)
    names = [words("segments.unknown") if name == UNKNOWN else name for name in names]
    sizes = np.bincount(codes[-1], minlength=len(names))
    kept = np.sort(np.argsort(-sizes, kind="stable")[:MOST])
    recode = np.full(len(names), len(kept), dtype=np.int8)
    recode[kept] = range(len(kept))
    merged = words("segments.others", n=np.count_nonzero(np.delete(sizes, kept)))
    return Grouping(recode[codes], [*(names[code] for code in kept), merged])


def segments_of(
    result: xr.Dataset, grouping: Grouping, rules: list[Figures]
) -> list[tuple[Figures, list[Segment]]]:
    """For each rule, the groups that have someone due in the latest period."""
    risk = score(result)["risk"].values
    changes = _changes(result.assign({_CODE: (("period", "entity"), grouping.codes)}), rules)
    return [(rule, _rows(rule, grouping, risk[:, rule.subject.k], changes)) for rule in rules]


def _rows(rule: Figures, grouping: Grouping, risk: Floats, changes: _Changes) -> list[Segment]:
    due, rows = ~np.isnan(risk), []
    codes = grouping.codes[-1][due]
    for code in np.unique(codes):
        risks, change = risk[due][codes == code], changes.get((rule.subject.name, str(code)), ())
        judged = verdict(rule.subject, *change[1:]) if change else ""
        rows.append(Segment(grouping.names[code], len(risks), float(risks.mean()), change, judged))
    return rows


def _changes(coded: xr.Dataset, rules: list[Figures]) -> _Changes:
    """Each group is tracked anew, so rules that cover the same periods share one call."""
    spans: dict[tuple[str, str], list[int]] = {}
    for rule in rules:
        if change := rule.change:
            spans.setdefault((str(change.start), str(change.end)), []).append(rule.subject.k)
    found: _Changes = {}
    for (start, end), positions in spans.items():
        table = trend(coded.isel(rule=positions), start, end, _CODE).to_dataframe(["rule", "group"])
        known = table[["change", "change_lower", "change_upper"]].dropna()
        found |= {key: tuple(values) for key, *values in known.itertuples()}
    return found
