"""Compliance by segment, or by any other attribute."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from rsi_seq.analysis.groups import UNKNOWN, groups
from rsi_seq.analysis.scores import score
from rsi_seq.analysis.trend import trend
from rsi_seq.report.figures import Figures, verdict
from rsi_seq.report.words import Words

MOST = 12  # groups shown apart; smaller ones share a row
_CODE = "group of the report"


class Segment(NamedTuple):
    name: str
    due: int
    share_below: float
    change: tuple[float, ...]  # with the ends of its interval; empty if unknown
    verdict: str


def segments_of(
    words: Words, result: xr.Dataset, by: str, rules: list[Figures]
) -> list[tuple[Figures, list[Segment]]]:
    """For each rule, the groups that have someone due in the latest period."""
    codes, names = _largest(words, *groups(result, by))
    coded = result.assign({_CODE: (("period", "entity"), codes)})
    return [(rule, _rows(rule, coded.isel(rule=[rule.subject.k]), names)) for rule in rules]


def _largest(words: Words, codes: np.ndarray, names: list[str]) -> tuple[np.ndarray, list[str]]:
    names = [words("segments.unknown") if name == UNKNOWN else name for name in names]
    sizes = np.bincount(codes[-1], minlength=len(names))
    kept = np.sort(np.argsort(-sizes, kind="stable")[:MOST])
    recode = np.full(len(names), len(kept), dtype=np.int8)
    recode[kept] = range(len(kept))
    merged = words("segments.others", n=np.count_nonzero(np.delete(sizes, kept)))
    return recode[codes], [*(names[code] for code in kept), merged]


def _rows(rule: Figures, one: xr.Dataset, names: list[str]) -> list[Segment]:
    risk = score(one)["risk"].values[:, 0]
    due = ~np.isnan(risk)
    codes, changes = one[_CODE].values[-1][due], _changes(rule, one)
    rows = []
    for code in np.unique(codes):
        risks, change = risk[due][codes == code], changes.get(str(code), ())
        judged = verdict(rule.subject, *change[1:]) if change else ""
        rows.append(Segment(names[code], len(risks), float(risks.mean()), change, judged))
    return rows


def _changes(rule: Figures, one: xr.Dataset) -> dict[str, tuple[float, ...]]:
    if rule.change is None:
        return {}
    found = trend(one, str(rule.change.start), str(rule.change.end), by=_CODE).isel(rule=0)
    table = found[["change", "change_lower", "change_upper"]].drop_vars("rule").to_pandas().dropna()
    return {str(code): tuple(values) for code, *values in table.itertuples()}
