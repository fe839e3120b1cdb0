"""The report's opening: what was found, in plain sentences."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rsi_seq.report.figures import Figures
from rsi_seq.report.words import Words

MOST = 8  # findings of one kind; the tables hold every rule
_ORDER = ("worsened", "improved", "unclear", "level")


class Finding(NamedTuple):
    kind: str
    lead: str
    text: str


def headline(words: Words, rules: list[Figures]) -> str:
    verdicts = Counter(rule.change.verdict for rule in rules if rule.change)
    if not verdicts:
        return words("findings.no_trend")
    if verdicts.total() == 1:
        return words("findings.only", verdict=words(f"verb.{verdicts.popitem()[0]}"))
    parts = [
        words("findings.count", verdict=words(f"verb.{kind}"), n=verdicts[kind])
        for kind in _ORDER
        if verdicts[kind]
    ]
    if len(parts) > 1:
        parts = [words("format.pair", first=", ".join(parts[:-1]), last=parts[-1])]
    return words("findings.headline", n=verdicts.total(), verdicts=parts[0])


def by_rule(words: Words, rules: list[Figures]) -> list[Finding]:
    """Bad news first."""
    found = [_of_rule(words, rule) for rule in rules if rule.subject.count("n_observed").any()]
    return _first(words, sorted(found, key=lambda finding: _ORDER.index(finding.kind)))


def in_general(words: Words, rules: list[Figures], cautions: int) -> list[Finding]:
    laws = [finding for rule in rules for finding in _of_law(words, rule)]
    found = [*_first(words, laws), *_of_shortfall(words, rules), *_of_silence(words, rules)]
    if cautions:
        found.append(Finding("note", words("fit.title"), words("findings.cautions", n=cautions)))
    return found


def _first(words: Words, found: list[Finding]) -> list[Finding]:
    if len(found) <= MOST:
        return found
    return [*found[:MOST], Finding("note", "", words("findings.more", n=len(found) - MOST))]


def _of_rule(words: Words, rule: Figures) -> Finding:
    subject, scale = rule.subject, rule.subject.scale
    measure = words("findings.rate" if subject.model.link.discrete else "findings.typical")
    if rule.change is None:
        t = np.flatnonzero(subject.count("n_observed"))[-1]
        level, *ends = (words.level(values[t], scale) for values in subject.band())
        period, span = words.period(subject.periods[t]), words.span(*ends)
        text = words("findings.level", measure=measure, level=level, period=period, span=span)
        return Finding("level", subject.title, text)
    kind, v = rule.change.verdict, rule.change.values
    text = words(
        "findings.unclear" if kind == "unclear" else "findings.moved",
        measure=measure,
        start=words.period(rule.change.start),
        end=words.period(rule.change.end),
        before=words.level(v["before"], scale),
        after=words.level(v["after"], scale),
        change=words.change(v["change"], scale),
        span=words.changes(v["change_lower"], v["change_upper"], scale),
    )
    if kind != "unclear" and subject.model.gaussian:
        p = v["p_lasting"] if kind == "improved" else 1 - v["p_lasting"]
        sure = "sure" if p >= 0.975 else "likely" if p >= 0.8 else "unsure"
        text += " " + words(f"findings.{sure}", p=words.chance(p))
    return Finding(kind, subject.title, text)


def _of_law(words: Words, rule: Figures) -> Iterator[Finding]:
    """What each change in the law did to the number due, and so to the raw figure."""
    subject = rule.subject
    for period, event in subject.events(words, subject.periods[-1]):
        t = int(np.searchsorted(subject.x, period.index))
        before, after = subject.count("n_due")[[t - 1, t]]
        text = words("findings.law", event=event.rstrip("."), before=before, after=after)
        moves = [np.diff(subject.series(name))[t - 1] for name in ("raw_mean", "like_for_like")]
        if np.isfinite(moves).all():
            raw, like = (words.change(move, subject.scale) for move in moves)
            text += " " + words("findings.law_effect", raw=raw, like=like)
        yield Finding("law", subject.title, text)


def _of_shortfall(words: Words, rules: list[Figures]) -> Iterator[Finding]:
    """Only a stated standard can be fallen short of."""
    judged = [
        rule
        for rule in rules
        if rule.filing.filed
        and rule.subject.model.gaussian
        and rule.subject.has_standard(rule.subject.periods[-1])
    ]
    if judged:
        worst = max(judged, key=lambda rule: rule.latest("share_below"))
        text = words(
            "findings.shortfall",
            n=len(judged),
            rule=worst.subject.title,
            share=words.percent(worst.latest("share_below")),
            period=words.period(worst.subject.periods[-1]),
        )
        yield Finding("note", words("trends.short"), text)


def _of_silence(words: Words, rules: list[Figures]) -> Iterator[Finding]:
    due, silent = sum(r.filing.due for r in rules), sum(r.filing.silent for r in rules)
    if silent:
        period, share = words.period(rules[0].subject.periods[-1]), words.percent(silent / due, 1)
        text = words("findings.silent", n=silent, due=due, share=share, period=period)
        yield Finding("note", words("filing.title"), text)
