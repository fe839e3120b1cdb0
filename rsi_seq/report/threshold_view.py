"""The report's section on rules that have a threshold."""

from functools import partial
from typing import NamedTuple

import xarray as xr

from rsi_seq.analysis.threshold import verdicts
from rsi_seq.analysis.threshold.answer import answer
from rsi_seq.analysis.threshold.opening import Arguments, open_source
from rsi_seq.analysis.threshold.question import question_of, rules_with_thresholds
from rsi_seq.errors import RsiError
from rsi_seq.language import period_label, tr
from rsi_seq.report import threshold_words as words
from rsi_seq.report.images import image
from rsi_seq.report.numerals import decimal, money
from rsi_seq.report.plot_threshold import threshold, views_of

_PERIODS = 12  # the latest in which a threshold is in force, which bounds the work
_MOST_DETAILED = 3  # rules that get sentences and charts


class ThresholdView(NamedTuple):
    """One rule, in the latest period in which it is due."""

    title: str
    period: str
    cells: list[tuple[str, str]]  # each figure of its row, and the small print under it
    remarks: list[str]  # why a figure is missing, or what it rests on
    findings: list[str]  # only where practice departs from the law, or entities bunch
    charts: dict[str, str]  # by title


def thresholds_of(result: xr.Dataset) -> list[ThresholdView]:
    """One for each rule or obligation that has a single threshold."""
    opened = open_source(result, None, None, Arguments(), {})
    views: list[ThresholdView] = []
    for rule in rules_with_thresholds(opened):
        try:
            question = question_of(opened, rule, Arguments())
            in_force = [t for t, terms in enumerate(question.terms) if terms]
            recent = [
                terms if t in in_force[-_PERIODS:] else None
                for t, terms in enumerate(question.terms)
            ]
            found = answer(question._replace(terms=recent), brief=True)
        except RsiError:  # nobody was ever due, or the result has lost a column
            continue
        views.append(_view(found, sum(bool(view.findings) for view in views) < _MOST_DETAILED))
    return views


def _view(found: xr.Dataset, has_room: bool) -> ThresholdView:
    rows = words.by_period(found)
    row = rows[found.attrs["leads_period"]]
    at_stake = money(row.at_stake, found.attrs["currency"]) if row.at_stake > 0 else ""
    cells = [
        (words.exact(row.legal), found.attrs["variable"]),
        (words.value(row.in_practice), words.interval(row, "in_practice")),
        (words.bunching(row), words.interval(row, "bunching") if row.bunching_lower > 0 else ""),
        (decimal(row.not_acting), at_stake),
        (decimal(row.staying_below), ""),
    ]
    departs = any(each.verdict in (verdicts.BELOW, verdicts.ABOVE) for each in rows.values())
    findings = []
    charts = {}
    if has_room and (departs or row.bunching_lower > 0):
        findings = [*words.summary(found), words.definition(found)]
        titles = {
            "periods": tr("The threshold in practice"),
            "acts": tr("Who acts as liable"),
            "counts": tr("Number of entities"),
        }
        views = [view for view in views_of(found) if departs or view == "counts"]
        charts = {
            titles[view]: image(partial(threshold, found, view), 3.2, legend=True) for view in views
        }
    remarks = found.attrs["latest_remarks"].splitlines()
    return ThresholdView(
        found.attrs["title"], period_label(row.Index), cells, remarks, findings, charts
    )
