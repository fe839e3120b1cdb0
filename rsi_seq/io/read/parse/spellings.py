"""The ways in which one period or date is written."""

import calendar
import re
from datetime import date, timedelta
from typing import NamedTuple

from rsi_seq.io.read.vocabulary import plain
from rsi_seq.rules.calendar import Period

YEARS = range(1900, 2101)
_SERIALS = range(30_000, 60_000)  # a spreadsheet's day numbers, from 1982 to 2064
_MONTHS = (
    "january janvier janv jan, february fevrier fevr fev feb, march mars mar, april avril avr apr, "
    "may mai, june juin jun, july juillet juil jul, august aout aou aug, "
    "september septembre sept sep, october octobre oct, november novembre nov, "
    "december decembre dec"
)
_ORDINALS = "first premier, second seconde deuxieme, third troisieme, fourth quatrieme"
_UNITS = {
    2: "h s sem semestre semester half",
    4: "q t tr trim trimestre qtr quarter",
    12: "m mois month",
}
_NOISE = r"exercice|gestion|annee|an|year|fy|cy|periode?|p|d[eu]?|of|i?e(r|re|me)?|st|[nr]d|th"
_TIME = re.compile(r"[ t]+\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|utc|[+-]\d\d(:?\d\d)?)?$")

_MONTH = {name: n for n, names in enumerate(_MONTHS.split(","), 1) for name in names.split()}
_ORDINAL = {name: n for n, names in enumerate(_ORDINALS.split(","), 1) for name in names.split()}
_UNIT = {name: count for count, names in _UNITS.items() for name in names.split()}


class Part(NamedTuple):
    """'2024-3', which is a quarter or a month."""

    year: int
    number: int


class Day(NamedTuple):
    """A date under each order of day and month. None where that order gives no date."""

    dayfirst: date | None
    monthfirst: date | None

    def under(self, dayfirst: bool) -> date | None:
        return self.dayfirst if dayfirst else self.monthfirst


Spelling = Period | Part | Day


def parse(label: str) -> Spelling | None:
    """What a label can mean on its own, or None if it is not a period."""
    text = _TIME.sub("", plain(label).strip())
    # A spreadsheet shows the year 2024 as 2024.0, 2 024 or 2,024.00.
    if found := re.fullmatch(r"(-?[0-9]{1,8}|[12][ ,.'][0-9]{3})([.,]0{1,2})?", text):
        return _number(int(re.sub(r"[ ,.']", "", found[1])))
    if re.fullmatch(r"[0-9]{4}[.,][0-9]", text):
        return None  # 2024.1 may be what is left of 2024.10
    tokens = re.findall(r"[0-9]+|[^\W\d_]+", text)
    tokens = [str(_ORDINAL.get(t, t)) for t in tokens if not re.fullmatch(_NOISE, t)]
    numbers = [token for token in tokens if token.isdecimal() and len(token) <= 8]
    words = [token for token in tokens if token not in numbers]
    if not words:
        return _from_numbers(numbers)
    if len(words) == 1 and words[0] in _MONTH:
        return _from_month(_MONTH[words[0]], numbers, leads=tokens[0] == words[0])
    if len(words) == 1 and words[0] in _UNIT and len(numbers) == 2:
        part, year = sorted(numbers, key=len)
        return within(_year(year), int(part), _UNIT[words[0]]) if len(part) < len(year) else None
    return None


def within(year: int | None, number: int, per_year: int) -> Period | None:
    """The `number`-th period of a year, from 1."""
    if year is None or not 1 <= number <= per_year:
        return None
    return Period(per_year, year * per_year + number - 1)


def is_calendar(label: str) -> bool:
    """Whether a label is a period other than a small whole number."""
    found = parse(label)
    return found is not None and not (
        isinstance(found, Period) and found.per_year == 1 and found.index not in YEARS
    )


def is_month_edge(day: date) -> bool:
    return day.day in (1, calendar.monthrange(day.year, day.month)[1])


def _number(number: int) -> Spelling | None:
    if abs(number) < 10_000:
        return Period(1, number)
    if number in _SERIALS:
        day = date(1899, 12, 30) + timedelta(number)
        return Day(day, day) if is_month_edge(day) else None
    if number // 100 in YEARS:
        return within(number // 100, number % 100, 12)
    if number // 10_000 in YEARS:
        return _fixed(number // 10_000, number // 100 % 100, number % 100)
    return None


def _from_numbers(numbers: list[str]) -> Spelling | None:
    if len(numbers) == 1:
        return _number(int(numbers[0]))
    if len(numbers) == 2:
        part, year = sorted(numbers, key=len)
        if len(year) != 4:
            return None
        return Part(int(year), int(part)) if len(part) == 1 else within(int(year), int(part), 12)
    if len(numbers) != 3:
        return None
    first, second, third = map(int, numbers)
    if len(numbers[0]) == 4:
        return _fixed(first, second, third)
    day = Day(_date(_year(numbers[2]), second, first), _date(_year(numbers[2]), first, second))
    return day if any(day) else None


def _from_month(month: int, numbers: list[str], leads: bool) -> Spelling | None:
    if len(numbers) == 1 and (leads or len(numbers[0]) == 4):  # '24-Jan' is a day
        return within(_year(numbers[0]), month, 12)
    if len(numbers) == 2:
        day, year = sorted(numbers, key=len)
        return _fixed(_year(year), month, int(day))
    return None


def _year(digits: str) -> int | None:
    if len(digits) == 2:
        return int(digits) + (2000 if int(digits) < 69 else 1900)
    return int(digits) if len(digits) == 4 else None


def _fixed(year: int | None, month: int, day: int) -> Day | None:
    found = _date(year, month, day)
    return Day(found, found) if found else None


def _date(year: int | None, month: int, day: int) -> date | None:
    try:
        return date(year or 0, month, day)
    except ValueError:
        return None
