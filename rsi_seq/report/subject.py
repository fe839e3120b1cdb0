"""One rule of a result, as plots and the report present it."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from rsi_seq.core.arrays import Floats
from rsi_seq.errors import RsiError, listing
from rsi_seq.language import period_label, tr
from rsi_seq.panel.contract import scheduled
from rsi_seq.report.numerals import Scale
from rsi_seq.rules.calendar import Period
from rsi_seq.tracking import results
from rsi_seq.tracking.model import RuleModel


@dataclass(frozen=True)
class Subject:
    """The `k`-th rule of a result, over the periods of its own schedule.

    An annual rule in a monthly panel has one period in twelve, so that its lines join up and its
    latest figure is that of the last year.
    """

    result: xr.Dataset
    k: int
    model: RuleModel

    @cached_property
    def rows(self) -> list[int]:
        """The positions of its periods among the result's."""
        periods = results.periods_of(self.result)
        on_schedule = [t for t, period in enumerate(periods) if self.is_scheduled(period)]
        return on_schedule or list(range(len(periods)))

    @cached_property
    def periods(self) -> list[Period]:
        periods = results.periods_of(self.result)
        return [periods[t] for t in self.rows]

    @cached_property
    def next_period(self) -> Period:
        """The first on its schedule after the result's last."""
        last = results.periods_of(self.result)[-1]
        return next(filter(self.is_scheduled, (last + n for n in itertools.count(1))))

    @property
    def name(self) -> str:
        return self.model.name

    @property
    def title(self) -> str:
        return self.model.title

    @property
    def ratio(self) -> bool:
        """Whether the signal reads as a percentage."""
        return self.model.link.is_share

    @cached_property
    def scale(self) -> Scale:
        """With the decimals that the width of the population's interval calls for."""
        widths = self.count("compliance_upper") - self.count("compliance_lower")
        width = np.median(widths) * (100 if self.ratio else 1)
        decimals = int(np.ceil(-np.log10(width / 5))) if width > 0 else 1
        return Scale(self.ratio, min(max(decimals, 1), 2) if self.ratio else max(decimals, 0))

    @cached_property
    def x(self) -> Floats:
        """Each period's place on the calendar."""
        return np.array([period.index for period in self.periods], dtype=float)

    def is_scheduled(self, period: Period) -> bool:
        months = scheduled(self.model.rule, self.name, self.result).due_months
        return not months or not period.months_ended.isdisjoint(months)

    def count(self, name: str) -> np.ndarray:
        """A population variable, by period."""
        return results.table(self.result, name)[self.rows, self.k]

    def series(self, name: str) -> Floats:
        """A population variable, which is NaN while the rule applies to nobody."""
        return np.where(self.count("n_due") > 0, self.count(name), np.nan)

    def band(self) -> list[Floats]:
        """The typical entity's signal, and the two ends of its interval."""
        return [self.series(f"compliance{end}") for end in ("", "_lower", "_upper")]

    def has_standard(self, period: Period) -> bool:
        """Whether the rulebook states one. If not, the level first expected stands in for it."""
        return self.model.rule.at(period).standard is not None

    def events(self, until: Period) -> list[tuple[Period, str]]:
        """The changes in the law after the first period and by `until`, oldest first."""
        rule = self.model.rule
        first = self.periods[0]
        dated = [
            (change.since, change.local_title or tr("Change in the law")) for change in rule.changes
        ]
        ends = (
            (rule.starts, tr("The rule takes effect")),
            (rule.repealed, tr("The rule is repealed")),
        )
        found = []
        for date, title in [*dated, *(end for end in ends if end[0])]:
            period = Period.parse(date).to(first.per_year)
            if first < period <= until:
                found.append(
                    (period, tr("{date}: {title}", date=period_label(period), title=title))
                )
        return sorted(found)


def subjects_of(result: xr.Dataset) -> list[Subject]:
    return [Subject(result, k, model) for k, model in enumerate(results.models_of(result))]


def subject_of(result: xr.Dataset, rule: str | None) -> Subject:
    return subjects_of(result)[rule_position(result, rule)]


def rule_position(data: xr.Dataset, rule: str | None) -> int:
    if rule is not None:
        return results.position(data, "rule", rule)
    if data.sizes["rule"] != 1:
        raise RsiError(
            tr("Say which rule to draw: one of {names}.", names=listing(data["rule"].values))
        )
    return 0


def expect(data: object, source: str, variable: str, *dims: str) -> None:
    """Refuse anything but what the function named `source` returns."""
    if not (
        isinstance(data, xr.Dataset) and variable in data and {*dims} == {*data[variable].dims}
    ):
        raise RsiError(
            tr(
                "Expected {variable!r} by {dims}. Pass what {source} returned.",
                variable=variable,
                dims=", ".join(dims),
                source=source,
            )
        )
