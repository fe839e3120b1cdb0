"""Why an entity is a case, in words. Audit lists, `explain` and the report all write it here.

A `Row` is one entity's standing under one rule: a row of `profile.standing`.
"""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import xarray as xr

from rsi_seq.analysis.money import written
from rsi_seq.analysis.titles import titles_of
from rsi_seq.language import joined, number, period_label, tr, translatable, trn
from rsi_seq.panel.columns import VISITED
from rsi_seq.tracking import results

Row: TypeAlias = Any

_REMARKS = {
    "improving": translatable("improving"),
    "slipping": translatable("slipping"),
    "nil return": translatable("nil return"),
    "missed a return": translatable("missed the latest return"),
    "stopped filing": translatable("stopped filing"),
    "never filed": translatable("never filed"),
}
_NOT_FILED = ("missed a return", "stopped filing", "never filed")
# Besides the largest part of a shortfall, a reason names those above this share of it.
_LEAST_SHARE = 0.1


class Reasons:
    """Writes reasons for a result's last period, in the current language and with rules' titles."""

    def __init__(self, result: xr.Dataset) -> None:
        self._models = {model.name: model for model in results.models_of(result)}
        self._titles = titles_of(result)
        self._book = results.rulebook_of(result)
        self._period = results.periods_of(result)[-1]
        self._is_log = VISITED in result

    def of(self, lead: Row, rows: Sequence[Row]) -> str:
        """The standing under the `lead` rule, and what the shortfall of `rows` is made of."""
        sentences = [
            self._standing(lead),
            lead.filing_sentence,
            self._unfiled(rows),
            self._shortfall(lead, rows),
        ]
        return " ".join(filter(None, sentences))

    def stake(self, rows: Sequence[Row]) -> str:
        """The amount at stake over an entity's rules, and its largest part."""
        if not (staked := [row for row in rows if row.at_stake > 0]):
            return ""
        most = max(staked, key=lambda row: row.at_stake)
        currency = self._book.currency
        total = written(sum(row.at_stake for row in staked), currency)
        if all(row.unfiled for row in staked):  # which the reason has already added up
            return ""
        if most.unfiled:
            return tr("At stake in all: {total}.", total=total)
        figures = {
            "total": total,
            "rule": self._titles[most.rule],
            "share": most.at_stake / abs(most.amount_due),
            "amount": written(abs(most.amount_due), currency),
        }
        if len(staked) == 1:
            return tr("At stake: {total} for {rule} ({share:.0%} of {amount}).", **figures)
        return tr(
            "At stake: {total}, of which {part} for {rule} ({share:.0%} of {amount}).",
            part=written(most.at_stake, currency),
            **figures,
        )

    def estimate(self, rule: str, median: float, lower: float, upper: float) -> str:
        """What an entity's other returns suggest of a missing one."""
        return tr(
            "Its other returns suggest {median} ({lower} to {upper}) for {rule}, which is missing.",
            rule=self._titles[rule],
            median=self._value(rule, median, upper - lower),
            lower=self._value(rule, lower, upper - lower),
            upper=self._value(rule, upper, upper - lower),
        )

    def difference(self, rule: str, size: float) -> str:
        """A difference in a rule's signal, to two figures. Between shares it is in points."""
        is_share = self._models[rule].link.is_share
        shown = 100 * size if is_share else size
        figure = number(shown, f",.{max(1 - math.floor(math.log10(shown)), 0)}f")
        if is_share:
            return tr("{points} points for {rule}", points=figure, rule=self._titles[rule])
        return tr("{distance} for {rule}", distance=figure, rule=self._titles[rule])

    @staticmethod
    def learnt(chance: float, drivers: Sequence[str], audited: bool) -> str:
        """The chance of a finding, what it rests on, and whether the audit is already done."""
        sentences = [tr("Chance of a finding: {chance}.", chance=_chance(chance))]
        if drivers:
            sentences.append(tr("It is raised most by {features}.", features=joined(drivers)))
        if audited:
            sentences.append(tr("Already audited for this period."))
        return " ".join(sentences)

    def _standing(self, row: Row) -> str:
        if row.filing == "not due":
            clauses = [tr("not due in this period"), self._record(row)]
        else:
            filing = "" if row.filing_sentence else row.own_filing
            clauses = [
                self._level(row),
                self._last_signal(row),
                tr(_REMARKS[row.direction]) if row.direction in _REMARKS else "",
                self._record(row),
                tr(_REMARKS[filing]) if filing in _REMARKS else "",
                tr("the amount at stake is in a refund") if row.amount_due < 0 else "",
            ]
        joint = tr("; ").join(filter(None, clauses))
        title = self._titles[row.rule]
        if ":" in title:
            return tr("{rule} – {clauses}.", rule=title, clauses=joint)
        return tr("{rule}: {clauses}.", rule=title, clauses=joint)

    def _level(self, row: Row) -> str:
        model = self._models[row.rule]
        if not model.has_standard:
            return tr("{risk} risk of a breach", risk=_chance(row.risk))
        width = row.upper - row.lower
        figures = {
            "level": self._value(row.rule, row.level, width),
            "lower": self._value(row.rule, row.lower, width),
            "upper": self._value(row.rule, row.upper, width),
        }
        if model.rule.at(self._period).standard is None:
            figures["standard"] = self._value(row.rule, row.standard, width)
            return tr(
                "level {level} ({lower} to {upper}) against a benchmark of {standard}", **figures
            )
        figures["standard"] = self._exact(row.rule, row.standard)
        if model.rule.sign > 0:
            return tr(
                "level {level} ({lower} to {upper}) against a standard of at least {standard}",
                **figures,
            )
        return tr(
            "level {level} ({lower} to {upper}) against a standard of at most {standard}", **figures
        )

    def _last_signal(self, row: Row) -> str:
        """What was last seen, which unlike a level is a fact that an inspector can check."""
        model = self._models[row.rule]
        if math.isnan(row.last_signal):
            return ""
        if not model.has_standard:
            if row.filing_sentence and row.filing in _NOT_FILED:
                return ""  # that sentence says more
            met = (row.last_signal > 0.5) == (model.rule.sign > 0)
            return tr("met last time") if met else tr("not met last time")
        if row.last_signal % 1:
            value = self._value(row.rule, row.last_signal, row.upper - row.lower)
        else:
            value = self._exact(row.rule, row.last_signal)
        if self._is_log:
            return tr("last found {value}", value=value)
        if self._book.obligation_of(row.rule):  # whose signals are worked out, and not reported
            return tr("{value} last time", value=value)
        return tr("last reported {value}", value=value)

    def _record(self, row: Row) -> str:
        """How much has been seen. An obligation's returns have a sentence of their own."""
        if self._is_log:
            if not row.last_visit:
                return tr("never visited")
            when = period_label(row.last_visit)
            if row.last_visit == str(self._period):
                return tr("last visited in {period}", period=when)
            return tr("not visited since {period}", period=when)
        if self._book.obligation_of(row.rule):
            return ""
        return trn(
            "observed in {seen:,} of {n:,} period due",
            "observed in {seen:,} of {n:,} periods due",
            row.periods_due,
            seen=row.periods_observed,
        )

    def _unfiled(self, rows: Sequence[Row]) -> str:
        if not (amounts := [row.at_stake for row in rows if row.unfiled]):
            return ""
        return trn(
            "Estimated tax on this period's missing return: {amount}.",
            "Estimated tax on this period's missing returns: {amount}.",
            len(amounts),
            amount=written(sum(amounts), self._book.currency),
        )

    def _shortfall(self, lead: Row, rows: Sequence[Row]) -> str:
        """The rules that make up a total shortfall, the largest first, each in its own units."""
        parts = sorted((row for row in rows if row.weighted > 0), key=lambda row: -row.weighted)
        least = _LEAST_SHARE * sum(row.weighted for row in parts)
        named = parts[:1] + [row for row in parts[1:] if row.weighted > least]
        if all(self._repeats(row, lead) for row in named):
            return ""
        words = [self._part(row) for row in named]
        return tr("Expected shortfall: {parts}.", parts=joined(words))

    def _repeats(self, row: Row, lead: Row) -> bool:
        """Whether a row's shortfall is a risk that the `lead` row has already put in words."""
        if self._models[row.rule].has_standard or self._models[lead.rule].has_standard:
            return False
        obligation, _ = self._book.obligation_of(row.rule) or (row.rule, "")
        its_own, _ = self._book.obligation_of(lead.rule) or (lead.rule, "")
        return obligation == its_own

    def _part(self, row: Row) -> str:
        model = self._models[row.rule]
        title = self._titles[row.rule]
        if not model.has_standard:
            return tr("{risk} risk of a breach for {rule}", risk=_chance(row.risk), rule=title)
        width = row.upper - row.lower
        if not model.link.is_share:
            distance = number(row.distance, f",.{_decimals(row.distance, width)}f")
            if model.rule.sign > 0:
                return tr("{distance} too low for {rule}", distance=distance, rule=title)
            return tr("{distance} too high for {rule}", distance=distance, rule=title)
        points = 100 * row.distance
        decimals = max(_needed_decimals(100 * width), int(points < 10))
        return tr("{points} points for {rule}", points=number(points, f".{decimals}f"), rule=title)

    def _value(self, rule: str, value: float, width: float) -> str:
        """A signal's value, as precise as an interval of this width. A share is a percentage."""
        if self._models[rule].link.is_share:
            return number(value, f"z,.{_needed_decimals(100 * width)}%")
        return number(value, f"z,.{_decimals(value, width)}f")

    def _exact(self, rule: str, value: float) -> str:
        """A value that has no doubt about it, with no needless decimals."""
        is_share = self._models[rule].link.is_share
        shown = 100 * value if is_share else value
        decimals = len(f"{shown:.6f}".rstrip("0").partition(".")[2])
        return number(value, f"z,.{decimals}{'%' if is_share else 'f'}")


def _chance(probability: float) -> str:
    """A probability, never rounded to a certainty."""
    if probability > 0.99:
        return f">\u00a0{number(0.99, '.0%')}"
    if probability < 0.01:
        return f"<\u00a0{number(0.01, '.0%')}"
    return number(probability, ".0%")


def _decimals(value: float, width: float) -> int:
    """About three figures, or more if the interval needs them."""
    usual = 0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2
    return max(usual, _needed_decimals(width))


def _needed_decimals(width: float) -> int:
    """The decimals at which the ends of an interval of this width differ."""
    return min(math.ceil(math.log10(3 / width)), 6) if 0 < width < 3 else 0
