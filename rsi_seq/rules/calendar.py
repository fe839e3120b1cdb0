"""Period labels as points on a regular calendar."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta

from rsi_seq.errors import RsiError
from rsi_seq.language import tr, translatable

MAX_SPAN = 5_000  # periods from first to last; more is a mistyped label
WEEKS = 52
FREQUENCIES = {
    1: translatable("annual or numbered"),
    2: translatable("half-yearly"),
    4: translatable("quarterly"),
    12: translatable("monthly"),
    WEEKS: translatable("weekly"),
}
_WITHIN_YEAR = {2: r"H([12])", 4: r"Q([1-4])", 12: r"(0[1-9]|1[0-2])", WEEKS: r"W([0-9]{2})"}
_SUFFIXES = {1: "", 2: "-H{}", 4: "-Q{}", 12: "-{:02}", WEEKS: "-W{:02}"}


@dataclass(frozen=True, order=True)
class Period:
    """The `index`-th period since the calendar began. Numbered periods count as years.

    Consecutive periods have consecutive indexes. Some years have 53 ISO weeks, so a week's year
    and place in it come from `year` and `number`, never from dividing `index`. A week belongs to
    the month, and the year, of its Thursday.
    """

    per_year: int
    index: int

    @classmethod
    def parse(cls, label: object) -> Period:
        """From a label such as 2024, 2024-H1, 2024-Q1, 2024-03 or 2024-W09."""
        text = str(label)
        if re.fullmatch(r"-?[0-9]{1,9}", text):
            return cls(1, int(text))
        for per_year, pattern in _WITHIN_YEAR.items():
            match = re.fullmatch(rf"([0-9]{{4}})-{pattern}", text)
            if match and (period := cls.within(int(match[1]), int(match[2]), per_year)):
                return period
        raise RsiError(
            tr(
                "{text!r} is not a period. Write it as 2024, 2024-H1, 2024-Q1, 2024-03, 2024-W09 "
                "or a whole number; read_panel converts other spellings.",
                text=text,
            )
        )

    @classmethod
    def within(cls, year: int, number: int, per_year: int) -> Period | None:
        """The `number`-th period of a year, from 1. None if the year has no such period."""
        if per_year != WEEKS:
            return cls(per_year, year * per_year + number - 1) if 1 <= number <= per_year else None
        try:
            return cls.holding(date.fromisocalendar(year, number, 4), WEEKS)
        except ValueError:
            return None

    @classmethod
    def holding(cls, day: date, per_year: int) -> Period:
        """The period in which a day falls."""
        if per_year == WEEKS:
            return cls(WEEKS, (day.toordinal() - 1) // 7)
        return cls(12, day.year * 12 + day.month - 1).to(per_year)

    def to(self, per_year: int) -> Period:
        """The period of another frequency in which this one starts."""
        if per_year == self.per_year:
            return self
        if per_year != WEEKS:
            return Period(per_year, self.first_month * per_year // 12)
        year, month = divmod(self.first_month, 12)
        # The week of the 4th holds the month's first Thursday.
        return Period.holding(date(min(max(year, 1), 9999), month + 1, 4), WEEKS)

    def __str__(self) -> str:
        return f"{self.year}{_SUFFIXES[self.per_year].format(self.number)}"

    def __add__(self, steps: int) -> Period:
        return Period(self.per_year, self.index + steps)

    @property
    def frequency(self) -> str:
        """Its name, in English: pass it through `tr` to show it."""
        return FREQUENCIES[self.per_year]

    @property
    def year(self) -> int:
        return self.first_month // 12

    @property
    def number(self) -> int:
        """Position within the year, from 1."""
        if self.per_year == WEEKS:
            return self._thursday.isocalendar().week
        return self.index % self.per_year + 1

    @property
    def season(self) -> int:
        """Position within the year, from 0. Week 53 shares the season of week 52."""
        return min(self.number, self.per_year) - 1

    @property
    def first_month(self) -> int:
        """The month in which it starts, counted from January of year 0."""
        if self.per_year == WEEKS:
            return self._thursday.year * 12 + self._thursday.month - 1
        return self.index * (12 // self.per_year)

    @property
    def start(self) -> tuple[int, int]:
        """The month and the week within it, by which periods of any frequency compare."""
        week = (self._thursday.day - 1) // 7 if self.per_year == WEEKS else 0
        return self.first_month, week

    @property
    def months_ended(self) -> set[int]:
        """The months of the year, from 1, that end with this period or during it."""
        return {month % 12 + 1 for month in range(self.first_month, (self + 1).first_month)}

    @property
    def _thursday(self) -> date:
        return date.min + timedelta(min(max(7 * self.index + 3, 0), date.max.toordinal() - 1))


def parse_periods(labels: Iterable[object]) -> list[Period]:
    """Parse distinct labels of one frequency, keeping their order."""
    periods = [Period.parse(label) for label in labels]
    seen: set[Period] = set()
    for period in periods:
        if period.per_year != periods[0].per_year:
            raise RsiError(
                tr(
                    "Expected {expected} periods like '{first}', but received '{period}', which is "
                    "{received}. Use one frequency throughout.",
                    expected=tr(periods[0].frequency),
                    first=periods[0],
                    period=period,
                    received=tr(period.frequency),
                )
            )
        if period in seen:
            raise RsiError(
                tr(
                    "Expected each period once, but received '{period}' twice. Drop one.",
                    period=period,
                )
            )
        seen.add(period)
    if periods and max(periods).index - min(periods).index > MAX_SPAN:
        raise RsiError(
            tr(
                "Periods run from '{first}' to '{last}', past the limit of {limit:,} periods. "
                "Look for a mistyped year.",
                first=min(periods),
                last=max(periods),
                limit=MAX_SPAN,
            )
        )
    return periods
