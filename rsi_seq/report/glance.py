"""The report's first screen: how much is missing, what changed, and how sure we are."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from rsi_seq.analysis.money import overlapping_rules
from rsi_seq.language import period_label, tr, trn
from rsi_seq.panel.columns import VISITED
from rsi_seq.report.figures import Figures
from rsi_seq.report.numerals import amount, money, percent, span
from rsi_seq.rules.rulebook import Rulebook
from rsi_seq.tracking import results

MOST = 3  # lines in one answer


class Answer(NamedTuple):
    figure: str  # in large type, and the text reads on from it; empty if there is none
    text: str
    parts: Sequence[Figures] = ()  # the rules that the figure adds up, the largest first


def missing(rules: list[Figures], result: xr.Dataset) -> Answer:
    """Only amounts due are sure to share a unit. Failing those, the widest gap stands alone."""
    book = results.rulebook_of(result)
    overlapping = overlapping_rules(result)
    known = [
        rule
        for rule in rules
        if np.isfinite(rule.total["gap"]) and rule.total["weight"] > 0
        if rule.subject.name not in overlapping
    ]
    if not known:
        return Answer(
            "", tr("No rule now in force measures a share, so there is no gap to add up.")
        )
    latest = max(rule.subject.periods[-1] for rule in known)
    known = [rule for rule in known if rule.subject.periods[-1] == latest]
    chosen = [rule for rule in known if rule.gap_in == "amount_due"]
    chosen = chosen or [max(known, key=lambda rule: rule.total["gap"] / rule.total["weight"])]
    gap, lower, upper = (
        sum(rule.total[name] for rule in chosen) for name in ("gap", "gap_lower", "gap_upper")
    )
    due = _due(chosen, result)
    written = partial(money, currency=book.currency)
    under = trn("{rule}", "{n:,} rules", len(chosen), rule=chosen[0].subject.title)
    if chosen[0].gap_in == "equal":
        figure = percent(gap / due, 1)
        reach = span(percent(lower / due, 1), percent(upper / due, 1))
        text = tr(
            "was the average gap to full compliance in {period} ({under}).",
            period=period_label(latest),
            under=under,
        )
    else:
        figure = written(gap)
        reach = span(amount(lower), written(upper))
        text = tr(
            "in {period}, or {share:.1%} of the {due} due ({under}).",
            period=period_label(latest),
            share=gap / due,
            due=written(due),
            under=under,
        )
    if lower < upper:
        text += " " + tr("It is partly estimated, and could be {span}.", span=reach)
    chosen.sort(key=lambda rule: -rule.total["gap"])
    return Answer(figure, text, chosen[:MOST] if len(chosen) > 1 else ())


def filed_rules(rules: list[Figures], book: Rulebook) -> dict[str, Figures]:
    """The rule that says whether each obligation's return was filed, by the obligation's name."""
    owners = ((book.obligation_of(rule.subject.name), rule) for rule in rules)
    return {owner[0]: rule for owner, rule in owners if owner and owner[1] == "filed"}


def _due(rules: list[Figures], result: xr.Dataset) -> float:
    """All that was due. Under an obligation, that is what was declared and what never was."""
    filed = filed_rules(rules, results.rulebook_of(result))
    names = {rule.subject.name for rule in rules}
    due = 0.0
    for obligation, rule in filed.items():
        declared = result["amount_due"].isel(period=rule.subject.rows[-1], rule=rule.subject.k)
        due += rule.total["gap"] + float(declared.sum())
        names -= {rule.subject.name, f"{obligation}_paid"}
    return due + sum(rule.total["weight"] for rule in rules if rule.subject.name in names)


def moves(rules: list[Figures]) -> list[Figures]:
    """The clear changes: bad news first, and then the largest as a share of the whole."""

    def order(rule: Figures) -> tuple[bool, float]:
        assert rule.change
        values = rule.change.values
        whole = 1 if rule.subject.ratio else max(abs(values["before"]), abs(values["after"]))
        return rule.change.verdict != "worsened", -abs(values["change"]) / whole

    clear = [rule for rule in rules if rule.change and rule.change.verdict != "unclear"]
    return sorted(clear, key=order)[:MOST]


def certainty(rules: list[Figures], coverage: np.ndarray, result: xr.Dataset) -> Answer:
    """`coverage` is, by rule, the share of past signals that their 90% intervals held."""
    latest = max(rule.subject.periods[-1] for rule in rules)
    current = [rule for rule in rules if rule.subject.periods[-1] == latest]
    due, silent = _returns(current, result)
    period = period_label(latest)
    if not due:
        return Answer("", tr("No return was due in {period}.", period=period))
    if VISITED in result:
        text = [tr("entities were visited in {period}.", period=period)]
        rest = tr("The rest are judged on their earlier visits.")
    else:
        text = [
            trn(
                "return due in {period} is in.",
                "returns due in {period} are in.",
                due,
                period=period,
            )
        ]
        rest = tr("The rest ({share:.1%}) are estimated.", share=silent / due)
    blank = sum(rule.filing.silent for rule in current)
    asked = sum(rule.filing.due for rule in current)
    is_counted = VISITED in result or filed_rules(current, results.rulebook_of(result))
    if not is_counted and blank * due != silent * asked:  # a return that is in may have blanks
        text.append(tr("Of all the figures due, {share:.1%} are estimated.", share=blank / asked))
    elif silent:
        text.append(rest)
    signals = np.array([rule.subject.count("n_observed").sum() for rule in rules])
    if (checked := np.isfinite(coverage)).any():
        held = np.average(coverage[checked], weights=signals[checked])
        text.append(tr("The model’s 90% ranges held {held:.0%} of past returns.", held=held))
    return Answer(tr("{filed:,} of {due:,}", filed=due - silent, due=due), " ".join(text))


def _returns(rules: list[Figures], result: xr.Dataset) -> tuple[int, int]:
    """How many returns were due in the rules' latest period, and how many of them are not in.

    One return may give several rules. An obligation has one return, and so has an entity in a
    table with a row for each entity and period. Otherwise each rule has its own.
    """
    filed = list(filed_rules(rules, results.rulebook_of(result)).values())
    if filed or "present" not in result:
        counted = [rule.filing for rule in filed or rules]
        return sum(one.due for one in counted), sum(one.silent for one in counted)
    cells = result.isel(period=rules[0].subject.rows[-1])
    answered = cells["signal"].notnull() | (cells["nil"] == 1 if "nil" in cells else False)
    due = cells["applies"].any("rule").values
    came = (cells["applies"] & answered).any("rule").values
    if "listed" in cells:  # a formula may give a signal where there is no row
        came = came & (cells["present"] == 1).values
    return int(due.sum()), int((due & ~came).sum())
