"""The report's first screen: how much is missing, what changed, and how sure we are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rsi_seq.language import period_label, tr, trn
from rsi_seq.report.figures import Figures
from rsi_seq.report.numerals import amount, percent, span

MOST = 3  # lines in one answer


class Answer(NamedTuple):
    figure: str  # in large type, and the text reads on from it; empty if there is none
    text: str
    parts: Sequence[Figures] = ()  # the rules that the figure adds up, the largest first


def missing(rules: list[Figures]) -> Answer:
    """Only amounts due are sure to share a unit. Failing those, the widest gap stands alone."""
    known = [rule for rule in rules if np.isfinite(rule.total["gap"]) and rule.total["weight"] > 0]
    if not known:
        return Answer(
            "", tr("No rule now in force measures a share, so there is no gap to add up.")
        )
    latest = max(rule.subject.periods[-1] for rule in known)
    known = [rule for rule in known if rule.subject.periods[-1] == latest]
    chosen = [rule for rule in known if rule.total["weight_source"] == "amount_due"]
    chosen = chosen or [max(known, key=lambda rule: rule.total["gap"] / rule.total["weight"])]
    due, gap, lower, upper = (
        sum(rule.total[name] for rule in chosen)
        for name in ("weight", "gap", "gap_lower", "gap_upper")
    )
    under = trn("{rule}", "{n:,} rules", len(chosen), rule=chosen[0].subject.title)
    if chosen[0].total["weight_source"] == "equal":
        figure, reach = (
            percent(gap / due, 1),
            span(percent(lower / due, 1), percent(upper / due, 1)),
        )
        text = tr(
            "was the average gap to full compliance in {period} ({under}).",
            period=period_label(latest),
            under=under,
        )
    else:
        figure, reach = amount(gap), span(amount(lower), amount(upper))
        text = tr(
            "in {period}, or {share:.1%} of the {due} due ({under}).",
            period=period_label(latest),
            share=gap / due,
            due=amount(due),
            under=under,
        )
    if lower < upper:
        text += " " + tr("It is partly estimated, and could be {span}.", span=reach)
    chosen.sort(key=lambda rule: -rule.total["gap"])
    return Answer(figure, text, chosen[:MOST] if len(chosen) > 1 else ())


def moves(rules: list[Figures]) -> list[Figures]:
    """The clear changes: bad news first, and then the largest as a share of the whole."""

    def order(rule: Figures) -> tuple[bool, float]:
        assert rule.change
        values = rule.change.values
        whole = 1 if rule.subject.ratio else max(abs(values["before"]), abs(values["after"]))
        return rule.change.verdict != "worsened", -abs(values["change"]) / whole

    clear = [rule for rule in rules if rule.change and rule.change.verdict != "unclear"]
    return sorted(clear, key=order)[:MOST]


def certainty(rules: list[Figures], coverage: np.ndarray) -> Answer:
    """`coverage` is, by rule, the share of past signals that their 90% intervals held."""
    latest = max(rule.subject.periods[-1] for rule in rules)
    filings = [rule.filing for rule in rules if rule.subject.periods[-1] == latest]
    due, silent = sum(one.due for one in filings), sum(one.silent for one in filings)
    period = period_label(latest)
    if not due:
        return Answer("", tr("No return was due in {period}.", period=period))
    text = [
        trn("return due in {period} is in.", "returns due in {period} are in.", due, period=period)
    ]
    if silent:
        text.append(tr("The rest ({share:.1%}) are estimated.", share=silent / due))
    signals = np.array([rule.subject.count("n_observed").sum() for rule in rules])
    if (checked := np.isfinite(coverage)).any():
        held = np.average(coverage[checked], weights=signals[checked])
        text.append(tr("The model’s 90% ranges held {held:.0%} of past returns.", held=held))
    return Answer(tr("{filed:,} of {due:,}", filed=due - silent, due=due), " ".join(text))
