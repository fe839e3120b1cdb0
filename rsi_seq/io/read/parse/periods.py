"""One calendar for all the period labels that were read."""

import itertools
import math
from collections.abc import Callable
from datetime import date
from typing import NamedTuple

from rsi_seq.errors import RsiError, warn
from rsi_seq.io.read.parse.spellings import YEARS, Day, Part, Spelling, is_month_edge, parse, within
from rsi_seq.io.read.settings import PER_YEAR, Options, hint
from rsi_seq.rules.calendar import MAX_SPAN, Period

ODD_GAP, MAX_GAP = 10, 50  # years without a period: the first is warned of, the second refused
_NAMES = {count: name for name, count in PER_YEAR.items()}


class Calendar(NamedTuple):
    """Settles a set of labels together. `place` says where a label first stands."""

    place: Callable[[str], str]
    options: Options
    stated: int | None  # the periods in a year, if a header such as 'Trimestre' gives them

    def read(self, labels: list[str]) -> dict[str, Period]:
        """The period of each label."""
        found = {label: self._parse(label) for label in labels}
        periods = {label: s for label, s in found.items() if isinstance(s, Period)}
        parts = {label: s for label, s in found.items() if isinstance(s, Part)}
        days = self._dates({label: s for label, s in found.items() if isinstance(s, Day)})
        count = self._frequency(periods, parts, days)
        periods |= {label: self._part(label, part, count) for label, part in parts.items()}
        periods |= self._bucket(days, count)
        self._check_gaps(periods)
        return periods

    def _about(self, label: str) -> str:
        return f"{self.place(label)}: {label!r}"

    def _parse(self, label: str) -> Spelling:
        if (found := parse(label)) is None:
            raise RsiError(
                f"{self._about(label)} is not a period. Write it like 2024, 2024-H1, 2024-Q1, "
                "2024-03 or 31/03/2024, or name the right column with "
                f"{hint('columns', {'period': 'HEADER'})}."
            )
        return found

    def _dates(self, days: dict[str, Day]) -> dict[str, date]:
        """Every date under one order of day and month."""
        orders = {
            order: {label: found for label, day in days.items() if (found := day.under(order))}
            for order in (True, False)
        }
        dayfirst = self.options.dayfirst
        if dayfirst is None:
            dayfirst = self._order(orders)
        for label in days:
            if label not in orders[dayfirst]:
                first = "day" if dayfirst else "month"
                raise RsiError(
                    f"{self._about(label)} is not a date with the {first} first, as the others "
                    f"are read. Correct it, or use {hint('dayfirst', not dayfirst)}."
                )
        return orders[dayfirst]

    def _order(self, orders: dict[bool, dict[str, date]]) -> bool:
        if orders[True].keys() != orders[False].keys() or orders[True] == orders[False]:
            return len(orders[True]) >= len(orders[False])
        label = next(label for label, day in orders[True].items() if day != orders[False][label])
        likely = [order for order in orders if all(map(is_month_edge, orders[order].values()))]
        if len(likely) != 1:
            raise RsiError(
                f"{self._about(label)} may be {orders[True][label]} or {orders[False][label]}. "
                f"Say which with {hint('dayfirst', True)} or {hint('dayfirst', False)}."
            )
        warn(
            f"{self._about(label)} is read as {orders[likely[0]][label]}, since that puts every "
            f"date at the start of a month. Confirm it with {hint('dayfirst', likely[0])}."
        )
        return likely[0]

    def _frequency(
        self, periods: dict[str, Period], parts: dict[str, Part], days: dict[str, date]
    ) -> int:
        given = PER_YEAR.get(self.options.frequency or "")
        if periods:
            first = next(iter(periods))
            count = given or periods[first].per_year
            like = "" if given else f" like {first!r}"
            for label, period in periods.items():
                if period.per_year != count:
                    raise RsiError(
                        f"{self._about(label)} is {period.frequency}, but {_NAMES[count]} periods"
                        f"{like} were expected. Use one frequency throughout."
                    )
            return count
        if known := given or self.stated:
            return known
        if any(part.number > 4 for part in parts.values()):
            return 12
        if parts or not (inferred := _spacing(set(days.values()))):
            raise RsiError(
                f"{self._about(next(iter(parts or days)))} does not show how long a period is. "
                f"Say so with {hint('frequency', 'quarterly')}, or annual, half-yearly or monthly."
            )
        return inferred

    def _part(self, label: str, part: Part, count: int) -> Period:
        if (period := within(*part, count)) is None:
            raise RsiError(
                f"{self._about(label)} is not among a year's {_NAMES[count]} periods. Correct it, "
                f"or use {hint('frequency', 'monthly')}."
            )
        return period

    def _bucket(self, days: dict[str, date], count: int) -> dict[str, Period]:
        periods = {label: Period(count, _month(day) * count // 12) for label, day in days.items()}
        if len(set(periods.values())) < len(set(days.values())):
            warn(
                f"{self.place(next(iter(days)))}: {len(set(days.values())):,} dates are grouped "
                f"into {len(set(periods.values())):,} {_NAMES[count]} period(s)."
            )
        elif inner := [label for label, day in days.items() if not _is_aligned(_month(day), count)]:
            warn(f"{self._about(inner[0])} is read as {periods[inner[0]]}, which it is inside.")
        return periods

    def _check_gaps(self, periods: dict[str, Period]) -> None:
        labels = sorted(periods, key=periods.__getitem__)
        years = [periods[label].first_month // 12 for label in labels]
        too_long = periods[labels[-1]].index - periods[labels[0]].index > MAX_SPAN
        gaps = [later - earlier for earlier, later in itertools.pairwise(years)]
        gap = max(gaps, default=0)
        if not too_long and (gap <= ODD_GAP or not any(year in YEARS for year in years)):
            return
        at = gaps.index(gap)
        # Of the labels beside the gap, suspect the one further from the years that tables cover.
        near, odd = sorted((at, at + 1), key=lambda i: abs(years[i] - date.today().year))
        message = f"{self._about(labels[odd])} lies {gap:,} years from {labels[near]!r}"
        if too_long or gap > MAX_GAP:
            raise RsiError(
                f"{message}; the limits are a gap of {MAX_GAP} years and {MAX_SPAN:,} periods in "
                "all. Look for a mistyped year."
            )
        warn(f"{message}, with no period between. Look for a mistyped year.")


def _month(day: date) -> int:
    return day.year * 12 + day.month - 1


def _is_aligned(month: int, per_year: int) -> bool:
    """Whether a month is the first or the last of its period."""
    length = 12 // per_year
    return month % length in (0, length - 1)


def _spacing(days: set[date]) -> int | None:
    """The periods in a year that dates show, if they show it."""
    months = {_month(day) for day in days}
    if len(months) < len(days):
        return None
    if len(days) == 1:
        [day] = days
        on_quarter = day.month % 3 == (1 if day.day == 1 else 0)
        return 12 if is_month_edge(day) and not on_quarter else None
    length = math.gcd(12, *(month - min(months) for month in months))
    count = 12 if length in (2, 4) else 12 // length
    return count if _is_aligned(min(months), count) else None
