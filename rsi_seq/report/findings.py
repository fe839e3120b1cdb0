"""What was found, and how far to trust it, in plain sentences."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from rsi_seq.language import joined, period_label, tr, translatable, trn
from rsi_seq.panel.columns import VISITED
from rsi_seq.report.figures import Figures
from rsi_seq.report.numerals import chance, decimal, percent
from rsi_seq.report.subject import Subject

MOST = 8  # findings of one kind; the tables hold every rule
_ORDER = ("worsened", "improved", "unclear", "level")
_VERBS = {
    "worsened": translatable("worsened"),
    "improved": translatable("improved"),
    "unclear": translatable("showed no clear change"),
}
# By the name of the check in `diagnose`.
FAULTS = {
    "coverage": translatable(
        "90% intervals held {figure:.0%} of signals, so the intervals of single entities are not "
        "to be trusted."
    ),
    "autocorrelation": translatable(
        "An entity’s errors repeat from period to period (correlation {figure:.2f}), so its "
        "record is not weighed well."
    ),
    "jump": translatable(
        "The level moved by {figure:.0f} standard deviations in one period. If the law changed, "
        "the rulebook should say when."
    ),
    "heaping": translatable(
        "{figure:.0%} of signals sit at an end of the scale, where the model cannot tell entities"
        " apart."
    ),
    "binary": translatable(
        "Every signal is 0 or 1 but was read as a ratio, so its level is not the share that said "
        'yes. Set link = "binary" in the rulebook.'
    ),
    "inactive": translatable(
        "The rule looks switched off (probability of being in force: {figure:.0%}), as one near "
        "50% compliance can. Scores are unaffected."
    ),
    "silence": translatable(
        "Entities with a poor record go silent more often than the rest, so compliance is "
        "probably overstated."
    ),
    "converged": translatable("Estimation has not converged, so treat the intervals with caution."),
}


class Finding(NamedTuple):
    kind: str
    lead: str
    text: str


def headline(rules: list[Figures]) -> str:
    verdicts = Counter(rule.change.verdict for rule in rules if rule.change)
    if not verdicts:
        return tr(
            "No rule has signals in two periods yet, so this report gives levels and no trend."
        )
    if verdicts.total() == 1:
        return tr(
            "Compliance {verdict} under the one rule followed over time.",
            verdict=tr(_VERBS[verdicts.popitem()[0]]),
        )
    parts = [
        trn(
            "{verdict} under one rule",
            "{verdict} under {n:,} rules",
            verdicts[kind],
            verdict=tr(_VERBS[kind]),
        )
        for kind in _ORDER
        if verdicts[kind]
    ]
    return tr("Over time, compliance {verdicts}.", verdicts=joined(parts))


def listed(rules: list[Figures], misread: list[str]) -> list[Finding]:
    """Each rule's change, bad news first. Then the changes in the law, and the widest breach.

    `misread` names the rules whose answers of 0 or 1 were read as ratios.
    """
    changes = [_of_rule(rule) for rule in rules if rule.subject.count("n_observed").any()]
    changes.sort(key=lambda finding: _ORDER.index(finding.kind))
    laws = [finding for rule in rules for finding in _of_law(rule)]
    warned = [
        Finding("note", rule.subject.title, tr(FAULTS["binary"]))
        for rule in rules
        if rule.subject.name in misread
    ]
    return [*_first(warned), *_first(changes), *_first(laws), *_of_shortfall(rules)]


def _first(found: list[Finding]) -> list[Finding]:
    if len(found) <= MOST:
        return found
    return [
        *found[:MOST],
        Finding(
            "note",
            "",
            trn(
                "One more is in the section on trends.",
                "{n:,} more are in the section on trends.",
                len(found) - MOST,
            ),
        ),
    ]


def _of_rule(rule: Figures) -> Finding:
    subject = rule.subject
    scale = rule.subject.scale
    measure = tr("The rate of “yes”") if subject.model.link.discrete else tr("The typical level")
    if rule.change is None:
        t = np.flatnonzero(subject.count("n_observed"))[-1]
        level, lower, upper = (values[t] for values in subject.band())
        text = tr(
            "{measure} was {level} in {period} (plausibly {span}).",
            measure=measure,
            level=scale.level(level),
            period=period_label(subject.periods[t]),
            span=scale.levels(lower, upper),
        )
        return Finding("level", subject.title, text)
    kind = rule.change.verdict
    values = rule.change.values
    moved = translatable(
        "{measure} went from {before} in {start} to {after} in {end}, a change of {change} "
        "(plausibly {span})."
    )
    unclear = translatable(
        "{measure} was {before} in {start} and {after} in {end}. The change could be anything"
        " from {span}."
    )
    text = tr(
        unclear if kind == "unclear" else moved,
        measure=measure,
        start=period_label(rule.change.start),
        end=period_label(rule.change.end),
        before=scale.level(values["before"]),
        after=scale.level(values["after"]),
        change=scale.change(values["change"]),
        span=scale.changes(values["change_lower"], values["change_upper"]),
    )
    if kind != "unclear" and subject.model.gaussian:
        text += " " + _lasting(
            values["p_lasting"] if kind == "improved" else 1 - values["p_lasting"]
        )
    return Finding(kind, subject.title, text)


def _lasting(p: float) -> str:
    if p >= 0.975:
        return tr("The lasting trend has almost certainly moved the same way.")
    if p >= 0.8:
        return tr(
            "The lasting trend has probably moved the same way (probability {p}).", p=chance(p)
        )
    return tr("It may be no more than a passing swing.")


def _of_law(rule: Figures) -> Iterator[Finding]:
    """What each change in the law did to the number due, and so to the raw figure."""
    subject = rule.subject
    for period, event in subject.events(subject.periods[-1]):
        t = int(np.searchsorted(subject.x, period.index))
        before, after = subject.count("n_due")[[t - 1, t]]
        text = tr(
            "{event}. The number of entities due went from {before:,} to {after:,}.",
            event=event.rstrip("."),
            before=before,
            after=after,
        )
        moves = [np.diff(subject.series(name))[t - 1] for name in ("raw_mean", "like_for_like")]
        if np.isfinite(moves).all():
            raw, like = (subject.scale.change(move) for move in moves)
            text += " " + tr(
                "The raw mean moved by {raw} and, like for like, by {like}.", raw=raw, like=like
            )
        yield Finding("law", subject.title, text)


def _of_shortfall(rules: list[Figures]) -> Iterator[Finding]:
    """Only a stated standard can be fallen short of. Under a rule of yes or no, a no does."""

    def share(rule: Figures) -> float:
        return rule.latest("share_below")

    def is_stated(subject: Subject) -> bool:
        return not subject.model.has_standard or subject.has_standard(subject.periods[-1])

    seen = [rule for rule in rules if rule.filing.filed]
    judged = [rule for rule in seen if is_stated(rule.subject)]
    if not judged:
        return
    worst = max(judged, key=share)
    named = {
        "rule": worst.subject.title,
        "share": percent(share(worst)),
        "period": period_label(worst.subject.periods[-1]),
    }
    widest = max(seen, key=share)
    if share(widest) > share(worst):
        text = tr(
            "An estimated {share} of those due under {rule} fell short of its standard in "
            "{period}. Under {other}, which states no standard, {more} were short of its "
            "benchmark.",
            other=widest.subject.title,
            more=percent(share(widest)),
            **named,
        )
    else:
        text = trn(
            "An estimated {share} of those due under {rule} fell short of its standard in "
            "{period}.",
            "{rule} has the most widespread shortfall: an estimated {share} of those due "
            "fell short of its standard in {period}.",
            len(judged),
            **named,
        )
    yield Finding("note", tr("Short of the standard"), text)


def cautions(subjects: list[Subject], fault: xr.DataArray) -> dict[str, list[str]]:
    """Each weakness of the fit, with the rules that it touches. `fault` is that of `diagnose`."""
    return _with_rules(subjects, lambda one: _weaknesses(one, fault.isel(rule=one.k)))


def assumptions(subjects: list[Subject]) -> dict[str, list[str]]:
    """What was taken for granted, with the rules that rest on it."""
    return _with_rules(subjects, _assumed)


def _with_rules(
    subjects: list[Subject], said: Callable[[Subject], Iterator[str]]
) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for subject in subjects:
        for text in said(subject):
            found.setdefault(text, []).append(subject.title)
    return found


def _weaknesses(subject: Subject, fault: xr.DataArray) -> Iterator[str]:
    for check, figure in fault.to_series().dropna().items():
        yield tr(FAULTS[check], figure=figure)
    values = subject.model.parameters
    observed = subject.count("n_observed")
    if not observed.any():
        yield tr("There is no signal at all, so any figure shown is an assumption.")
    elif values.share_from_prior:
        yield tr(
            "The data cannot separate lasting conduct from noise, so risks rest partly on an "
            "assumption."
        )
    elif values.at_boundary:
        yield tr("Entities differ by noise alone, so ranking them means little.")
    if subject.model.rule.silence == "learn" and not values.silence:
        yield tr(
            "The meaning of silence could not be learnt from the data, so silence is taken as "
            "random."
        )
    if 0 < observed.max() < 50:
        yield tr("Fewer than 50 entities report in each period, so intervals may be too narrow.")


def _assumed(subject: Subject) -> Iterator[str]:
    model = subject.model
    slope = decimal(subject.model.parameters.silence, 2)
    if model.has_standard and not subject.has_standard(subject.periods[-1]):
        yield tr(
            "No standard is stated, so entities are judged against a benchmark: the level "
            "expected at the start. Falling short of it breaks no rule."
        )
    if model.parameters.silence and model.rule.silence == "learn":
        yield tr(
            "Silence is taken as evidence of conduct, with a slope of {slope} learnt "
            "from the data.",
            slope=slope,
        )
    elif model.parameters.silence:
        yield tr(
            "Silence is taken as evidence of conduct, with a slope of {slope} stated in the "
            "rulebook.",
            slope=slope,
        )
    elif VISITED in subject.result:
        yield tr("When an entity is visited is taken to say nothing of its conduct.")
    elif (subject.count("n_observed") < subject.count("n_due")).any():
        yield tr(
            "Silence is taken to say nothing of conduct. If poor compliers go silent more often, "
            "compliance is overstated."
        )
    if subject.result.attrs["parameters"] != "estimated":
        yield tr(
            "Variances are the rulebook’s or the defaults, and were not estimated from the data."
        )
