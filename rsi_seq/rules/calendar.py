"""Period labels as points on a regular calendar."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

from rsi_seq.errors import RsiError

MAX_SPAN = 5_000  # periods from first to last; more is a mistyped label
FREQUENCIES = {1: "annual or numbered", 2: "half-yearly", 4: "quarterly", 12: "monthly"}
_WITHIN_YEAR = {2: r"H([12])", 4: r"Q([1-4])", 12: r"(0[1-9]|1[0-2])"}


@dataclass(frozen=True, order=True)
class Period:
    """The `index`-th period since year 0. Numbered periods count as years."""

    per_year: int
    index: int

    @classmethod
    def parse(cls, label: object) -> Period:
        text = str(label)
        if re.fullmatch(r"-?[0-9]{1,9}", text):
            return cls(1, int(text))
        for per_year, pattern in _WITHIN_YEAR.items():
            if match := re.fullmatch(rf"([0-9]{{4}})-{pattern}", text):
                return cls(per_year, int(match[1]) * per_year + int(match[2]) - 1)
        raise RsiError(
            f"{text!r} is not a period. Write it as 2024, 2024-H1, 2024-Q1, 2024-03 or a whole "
            "number; read_panel converts other spellings."
        )

    def __str__(self) -> str:
        year, part = divmod(self.index, self.per_year)
        suffix = {1: "", 2: f"-H{part + 1}", 4: f"-Q{part + 1}", 12: f"-{part + 1:02}"}
        return f"{year}{suffix[self.per_year]}"

    def __add__(self, steps: int) -> Period:
        return Period(self.per_year, self.index + steps)

    @property
    def frequency(self) -> str:
        return FREQUENCIES[self.per_year]

    @property
    def season(self) -> int:
        """Position within the year, from 0."""
        return self.index % self.per_year

    @property
    def first_month(self) -> int:
        """Months since year 0, which makes periods of different frequencies comparable."""
        return self.index * (12 // self.per_year)


def parse_periods(labels: Iterable[object]) -> list[Period]:
    """Parse distinct labels of one frequency, keeping their order."""
    periods = [Period.parse(label) for label in labels]
    seen: set[Period] = set()
    for period in periods:
        if period.per_year != periods[0].per_year:
            raise RsiError(
                f"Expected {periods[0].frequency} periods like '{periods[0]}', but received "
                f"'{period}', which is {period.frequency}. Use one frequency throughout."
            )
        if period in seen:
            raise RsiError(f"Expected each period once, but received '{period}' twice. Drop one.")
        seen.add(period)
    if periods and max(periods).index - min(periods).index > MAX_SPAN:
        raise RsiError(
            f"Periods run from '{min(periods)}' to '{max(periods)}', past the limit of "
            f"{MAX_SPAN:,} periods. Look for a mistyped year."
        )
    return periods
