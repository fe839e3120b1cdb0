"""One calendar for all the period labels that were read."""

import itertools
import math
import re
from collections.abc import Callable, Iterable
from datetime import date
from typing import NamedTuple

from rsi_seq.errors import RsiError
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect.dates import orders_of
from rsi_seq.io.read.faults import Unsettled
from rsi_seq.io.read.layout import Doubt
from rsi_seq.io.read.parse.spellings import YEARS, Day, Part, is_month_edge, month_of, parse
from rsi_seq.io.read.settings import PER_YEAR, Options, hint, hints
from rsi_seq.language import tr
from rsi_seq.rules.calendar import MAX_SPAN, WEEKS, Period

ODD_GAP, MAX_GAP = 10, 50  # years without a period: the first is warned of, the second refused
_NAMES = {count: name for name, count in PER_YEAR.items()}


class Dated(NamedTuple):
    """A label's period, and the months by which it starts later than the calendar's does."""

    period: Period
    offset: int | None = 0  # None for a split year whose first month is not known

    def last(self, per_year: int) -> Period:
        """The last of the shorter periods in it."""
        return Period(12, (self.period + 1).first_month + (self.offset or 0)).to(per_year) + -1


class Calendar(NamedTuple):
    """Settles a set of labels together. `place` says where a label first stands."""

    place: Callable[[str], str]
    context: Context
    stated: int | None  # the periods in a year, if a header such as 'Trimestre' gives them

    @property
    def options(self) -> Options:
        return self.context.options

    @property
    def given(self) -> int | None:
        return PER_YEAR.get(self.options.frequency or "")

    def read(self, labels: list[str]) -> dict[str, Dated]:
        """The period of each label, at the label's own frequency."""
        forms: dict[str, dict[str, Part]] = {}
        days = {}
        for label in labels:
            if (found := parse(label)) is None:
                raise self._not_a_period(label)
            if isinstance(found, Day):
                days[label] = found
            else:
                forms.setdefault(re.sub(r"\d+", "0", label.casefold()), {})[label] = found
        dated: dict[str, Dated] = {}
        # Labels that are written alike are read alike, and the clear ones settle the others.
        for parts in sorted(forms.values(), key=_doubt):
            count = self._frequency(parts, {each.period.per_year for each in dated.values()})
            dated |= {label: self._dated(label, part, count) for label, part in parts.items()}
        self._check_parts({k: part for parts in forms.values() for k, part in parts.items()}, dated)
        dated |= self._bucket(self._dates(days), {d.period.per_year for d in dated.values()})
        self._check_gaps({label: each.period for label, each in dated.items()})
        return {label: dated[label] for label in labels}

    def about(self, label: str) -> str:
        return tr("{place}: {text!r}", place=self.place(label), text=label)

    def clash(self, label: str, found: int, expected: int) -> str:
        """The message about a label of another frequency than was asked for."""
        return tr(
            "{cell} is {found}, but {expected} periods were expected. Correct it, or the "
            "frequency.",
            cell=self.about(label),
            found=frequency_name(found),
            expected=frequency_name(expected),
        )

    def needs_start(self, label: str) -> str:
        return tr(
            "{cell} belongs to a fiscal year. Give the month in which that starts, from 1 to 12, "
            "with {hint}.",
            cell=self.about(label),
            hint=hint("year_starts", "MONTH"),
        )

    def _not_a_period(self, label: str) -> RsiError:
        return RsiError(
            tr(
                "{cell} is not a period. Write it like 2024, 2023/24, 2024-H1, 2024-Q1, 2024-03, "
                "2024-W09 or 31/03/2024, or name the right column with {hint}.",
                cell=self.about(label),
                hint=hint("columns", {"period": "HEADER"}),
            )
        )

    def _unknown_length(self, label: str, counts: Iterable[int]) -> Unsettled:
        names = [_NAMES[count] for count in sorted(counts)]
        message = tr(
            "{cell} does not show how long a period is. Say so with {hints}.",
            cell=self.about(label),
            hints=hints("frequency", names),
        )
        return Unsettled(message, ({"frequency": name} for name in names))

    def _frequency(self, parts: dict[str, Part], known: set[int]) -> int | None:
        """The frequency of labels that are written alike. None if each has its own.

        `known` are the frequencies of the labels that have been settled.
        """
        label, first = next(iter(parts.items()))
        common = [n for n in first.numbers if all(n in part.numbers for part in parts.values())]
        told = [n for n in (self.given, self.stated) if n in common]
        unsure = [label for label, part in parts.items() if not part.sure]
        if {1, 12} <= {*common} and (first.sure or len(parts) > 1):
            # Months never run 2008/09, 2009/10.
            return 1 if len(parts) > 1 else next(iter(told), 0) or self._lone(label, known)
        if told and {*common} == {2, WEEKS}:
            return told[0]
        if WEEKS in told and (self.stated == WEEKS or common == [WEEKS] or unsure):
            return WEEKS
        if len(unsure) == len(parts) and len(common) > 1:
            if chosen := told or [n for n in known if n in common]:
                return chosen[0]
            raise self._unknown_length(label, common)
        for label in unsure:
            if [*parts[label].numbers] == [WEEKS]:  # 2024-13 is more often a slip than a week
                advice = tr("If it is a week, use {hint}.", hint=hint("frequency", "weekly"))
                raise RsiError(f"{self._not_a_period(label)} {advice}")
        return next(iter(common), None)

    def _lone(self, label: str, known: set[int]) -> int:
        """Whether a label such as 2008/09, with no other like it, is a year or a month."""
        if known == {1} or (self.options.year_starts and "/" in label):
            return 1
        if "/" in label:
            evidence = tr(
                "{cell} is read as a month, but may be a split year. Say which with {hints}.",
                cell=self.about(label),
                hints=hints("frequency", ("monthly", "annual")),
            )
            other = {"frequency": "annual"}
            self.context.notes.doubt(Doubt(evidence, {"frequency": "monthly"}, (other,)))
        return 12

    def _dated(self, label: str, part: Part, count: int | None) -> Dated:
        """On the calendar, where a part of a fiscal year is labelled as any other is."""
        count = count or next(iter(part.numbers))
        number = part.numbers[count]
        start = self.options.year_starts
        shift = (start or 1) - 1
        year = part.year
        offset = part.offset
        if count == 1:
            is_known = part.named or start or not part.split
            return Dated(Period(1, year), (offset if part.named else shift) if is_known else None)
        if part.fiscal and not part.is_year and count != WEEKS:
            length = 12 // count
            first = (number - 1) * length + offset
            is_placed = part.named or count == 12  # else it is counted from the year's start
            first = (first + (12 if first < shift else 0)) if is_placed else first + shift
            return Dated(Period(12, year * 12 + first).to(count), first % length)
        if (
            part.fiscal
            and count == WEEKS
            and number < Period(12, year * 12 + shift).to(WEEKS).number
        ):
            year += 1
        if (period := Period.within(year, number, count)) is None:
            raise self._not_a_period(label)
        return Dated(period, offset)

    def _check_parts(self, parts: dict[str, Part], dated: dict[str, Dated]) -> None:
        """Say what was assumed of marks, fiscal years and spans of months."""
        if marked := next((label for label, part in parts.items() if part.marked), None):
            self.context.notes.warn(
                tr(
                    "{cell} is read as {period}, without its mark.",
                    cell=self.about(marked),
                    period=str(dated[marked].period),
                )
            )
        fiscal = [label for label, part in parts.items() if part.fiscal and not part.is_year]
        if fiscal and not self.options.year_starts:
            # Quarters keep their order whenever the year starts. Months and weeks do not.
            part = parts[fiscal[0]]
            count = dated[fiscal[0]].period.per_year
            if part.split and (part.named or count > 4):
                raise RsiError(self.needs_start(fiscal[0]))
            self.context.notes.warn(
                self.needs_start(fiscal[0]) + " " + tr("Until then it is taken to be January.")
            )
        first: dict[Period, str] = {}
        for label, (period, offset) in dated.items():
            if (
                dated[first.setdefault(period, label)].offset not in (offset, None)
                and offset is not None
            ):
                raise RsiError(
                    tr(
                        "{cell} overlaps {other!r}. Keep periods that follow one another.",
                        cell=self.about(label),
                        other=first[period],
                    )
                )
        shifted = (k for k, each in dated.items() if each.offset and each.period.per_year > 1)
        if label := next(shifted, ""):
            self.context.notes.warn(
                tr(
                    "{cell} is labelled {period}, the calendar's period in which it starts.",
                    cell=self.about(label),
                    period=str(dated[label].period),
                )
            )

    def _dates(self, days: dict[str, Day]) -> dict[str, date]:
        """Every date under one order of day and month."""
        orders = {
            order: {label: found for label, day in days.items() if (found := day.under(order))}
            for order in (True, False)
        }
        open_orders = orders_of(days, self.context)
        dayfirst = self._order(orders) if open_orders[1:] else open_orders[0]
        if orders[True] != orders[False]:
            self.context.settle("dayfirst", dayfirst)
        for label in days:
            if label not in orders[dayfirst]:
                raise RsiError(
                    tr(
                        "{cell} is not a date under {hint}, which is how the others are read. "
                        "Write every date in one order.",
                        cell=self.about(label),
                        hint=hint("dayfirst", dayfirst),
                    )
                )
        return orders[dayfirst]

    def _order(self, orders: dict[bool, dict[str, date]]) -> bool:
        if orders[True].keys() != orders[False].keys() or orders[True] == orders[False]:
            return len(orders[True]) >= len(orders[False])
        label = next(label for label, day in orders[True].items() if day != orders[False][label])
        likely = [order for order in orders if all(map(is_month_edge, orders[order].values()))]
        weekly = [order for order in orders if _spacing({*orders[order].values()}, 0) == WEEKS]
        if not likely or WEEKS in (self.given, self.stated):
            likely = weekly
        if len(likely) != 1:
            message = tr(
                "{cell} may be {one} or {other}. Say which with {hints}.",
                cell=self.about(label),
                one=str(orders[True][label]),
                other=str(orders[False][label]),
                hints=hints("dayfirst", (True, False)),
            )
            raise Unsettled(message, ({"dayfirst": order} for order in orders))
        evidence = tr(
            "{cell} is read as {date}, since only that makes the dates regular. Confirm it "
            "with {hint}.",
            cell=self.about(label),
            date=str(orders[likely[0]][label]),
            hint=hint("dayfirst", likely[0]),
        )
        other = {"dayfirst": not likely[0]}
        self.context.notes.doubt(Doubt(evidence, {"dayfirst": likely[0]}, (other,)))
        return likely[0]

    def _bucket(self, days: dict[str, date], known: set[int]) -> dict[str, Dated]:
        """Dates as periods. `known` are the frequencies of the labels that are not dates."""
        if not days:
            return {}
        shift = (self.options.year_starts or 1) - 1
        distinct = set(days.values())
        shown = _spacing(distinct, shift) if len(distinct) > 1 or not known else None
        count = self.given or (max(*known, shown or 1) if known else self.stated or shown)
        if count is None:
            advice = tr(
                "If they are fiscal years, also give {hint}.", hint=hint("year_starts", "MONTH")
            )
            error = self._unknown_length(next(iter(days)), _NAMES)
            raise Unsettled(f"{error} {advice}", error.choices)
        self.context.settle("frequency", _NAMES[count])
        # A fiscal year is labelled by its start, and shorter periods by the calendar.
        shift = shift if count == 1 else 0
        periods = {
            label: Period(1, (month_of(day) - shift) // 12)
            if count == 1
            else Period.holding(day, count)
            for label, day in days.items()
        }
        inner = (k for k, day in days.items() if not _is_aligned(month_of(day) - shift, count))
        if self.options.visits:
            pass  # a log's days are meant to be grouped
        elif len(set(periods.values())) < len(distinct):
            self.context.notes.warn(
                tr(
                    "{place}: {dates:,} dates are grouped into {periods:,} {frequency} period(s).",
                    place=self.place(next(iter(days))),
                    dates=len(distinct),
                    periods=len(set(periods.values())),
                    frequency=frequency_name(count),
                )
            )
        elif label := next(inner, ""):
            self.context.notes.warn(
                tr(
                    "{cell} is read as {period}, which it is inside. If the year does not start "
                    "in January, say so with {hint}.",
                    cell=self.about(label),
                    period=str(periods[label]),
                    hint=hint("year_starts", "MONTH"),
                )
            )
        return {label: Dated(period, shift) for label, period in periods.items()}

    def _check_gaps(self, periods: dict[str, Period]) -> None:
        labels = sorted(periods, key=lambda label: periods[label].start)
        years = [periods[label].year for label in labels]
        count = max(period.per_year for period in periods.values())
        span = periods[labels[-1]].to(count).index - periods[labels[0]].to(count).index
        gaps = [later - earlier for earlier, later in itertools.pairwise(years)]
        gap = max(gaps, default=0)
        if span <= MAX_SPAN and (gap <= ODD_GAP or not any(year in YEARS for year in years)):
            return
        at = gaps.index(gap)
        # Of the labels beside the gap, suspect the one further from the years that tables cover.
        near, odd = sorted((at, at + 1), key=lambda i: abs(years[i] - date.today().year))
        fields = {"cell": self.about(labels[odd]), "gap": gap, "other": labels[near]}
        if span > MAX_SPAN or gap > MAX_GAP:
            raise RsiError(
                tr(
                    "{cell} lies {gap:,} years from {other!r}; the limits are a gap of {years} "
                    "years and {periods:,} periods in all. Look for a mistyped year.",
                    years=MAX_GAP,
                    periods=MAX_SPAN,
                    **fields,
                )
            )
        self.context.notes.warn(
            tr(
                "{cell} lies {gap:,} years from {other!r}, with no period between. Look for a "
                "mistyped year.",
                **fields,
            )
        )


def frequency_name(per_year: int) -> str:
    return tr(_NAMES[per_year])


def _doubt(parts: dict[str, Part]) -> int:
    """The fewest frequencies that one of some labels allows."""
    return min(len(part.numbers) for part in parts.values())


def _is_aligned(month: int, per_year: int) -> bool:
    """Whether a month is the first or the last of its period."""
    length = max(12 // per_year, 1)
    return month % length in (0, length - 1)


def _spacing(days: set[date], shift: int) -> int | None:
    """The periods in a year that dates show, if they do. Years start `shift` months late."""
    months = {month_of(day) for day in days}
    steps = {(later - earlier).days for earlier, later in itertools.pairwise(sorted(days))}
    if 7 in steps and all(step % 7 == 0 for step in steps):
        return WEEKS
    if len(months) < len(days):
        return None
    if len(days) == 1:
        [day] = days
        on_quarter = day.month % 3 == (1 if day.day == 1 else 0)
        return 12 if is_month_edge(day) and not on_quarter else None
    length = math.gcd(12, *(month - min(months) for month in months))
    count = 12 if length in (2, 4) else 12 // length
    return count if _is_aligned(min(months) - (shift if count == 1 else 0), count) else None
