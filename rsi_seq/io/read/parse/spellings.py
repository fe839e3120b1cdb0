"""The ways in which one period or date is written."""

import calendar
import re
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

from rsi_seq.io.read.vocabulary import MONTHS, ORDINALS, plain
from rsi_seq.rules.calendar import WEEKS

YEARS = range(1900, 2101)
_LONGEST = 80  # characters in a label
_SERIALS = range(30_000, 60_000)  # a spreadsheet's day numbers, from 1982 to 2064
_UNITS = {  # the periods in a year that a word may mean, the usual first
    word: counts
    for counts, words in {
        (2,): "h semestre semester half hj",
        (2, WEEKS): "s sem",
        (4,): "q t tr tri trim trimestre qtr quarter quartal",
        (12,): "m mois month mes",
        (WEEKS,): "w wk week semaine semana kw",
    }.items()
    for word in words.split()
}
_FISCAL = {"fy", "sfy", "ay", "sy", "ef", "af", "fiscal", "financial"}
_NOISE = "exercice|gestion|annee|an|year|cy|periode?|p|d[eu]?|of|i?e(r|re|me)?|st|[nr]d|th"
# Beside a year there may be more, which would make a period of a header such as 'a1'.
_NEAR_A_YEAR = (
    "|ex|campagne|curso|ano|ejercicio|exercicio|periodo|del|yr|t?y|x|[drt]?o|a[ul]?|ate|from|"
    "thr(ough|u)"
)
_ENDING = re.compile(r"\b(year|quarter|exercice|trimestre) (end(ed|ing)|to|clos( le)?)\b")
_TIME = re.compile(r"[ t]+\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|utc|[+-]\d\d(:?\d\d)?)?$")
_SPLIT_YEAR = re.compile(r"(?<!\d)(\d{4}|\d\d) ?[-/–—_ ] ?(?:fy ?)?(\d{4}|\d\d)(?!\d)")
# A footnote's sign, which is never part of the period, and other marks, which may be.
_FOOTNOTE = re.compile(r"(?<=\S) ?([*†‡⁽⁾⁰⁴-⁹²³]+|¹(?![ᵉᵒº])|[(\[]\d[)\]]$|(?<= )\d[/)]$)")
_MARK = re.compile(
    r" ?[(\[][^()\[\]]*[)\]]$|(?:(?<=\d)|[ _,-]+)(?:[abcefpru]{1,2}|"
    r"est(?:im(?:ated?|ation|ado|ativa|ee?))?|prov(?:is(?:ional|oire|orio))?|prel(?:im(?:inar[y]?)?)?|"
    r"rev(?:is(?:ed?|ado|to))?|proj(?:ected)?|prev(?:ision)?|forecast|final|definiti(?:f|vo)|actual)\.?$"
)


class Part(NamedTuple):
    """A year or a part of one, as far as its label alone tells."""

    year: int
    numbers: dict[int, int]  # its position in the year at each possible frequency, the usual first
    sure: bool = True  # whether the usual one may be taken with nothing else to go by
    fiscal: bool = False  # its year is called fiscal, so need not start in January
    split: bool = False  # its year is written 2021/22, so does not
    offset: int = 0  # months by which it starts after the calendar's period of that position
    named: bool = False  # it is given by the names of its months, not by its position
    marked: bool = False  # a mark such as 'r' or '(est.)' was dropped

    @property
    def is_year(self) -> bool:
        return 1 in self.numbers


class Day(NamedTuple):
    """A date under each order of day and month. None where that order gives no date."""

    dayfirst: date | None
    monthfirst: date | None

    def under(self, dayfirst: bool) -> date | None:
        return self.dayfirst if dayfirst else self.monthfirst


Spelling = Part | Day


@lru_cache(maxsize=4096)
def parse(label: str) -> Spelling | None:
    """What a label can mean on its own, or None if it is not a period."""
    if len(label) > _LONGEST:
        return None
    bare = _FOOTNOTE.sub("", label)
    text = _TIME.sub("", plain(bare).strip()).replace("tax year", "year")
    marked = bare != label
    found = _parse(text)
    while (mark := _MARK.search(text)) and found in (None, rest := _parse(text[: mark.start()])):
        # A unit is no mark, nor is the year again, as in the World Bank's '2021 [YR2021]'.
        text, found, marked = (
            text[: mark.start()],
            rest,
            marked or not re.search(r"%|\[yr", mark[0]),
        )
    if marked and isinstance(found, Part):
        return found._replace(marked=True) if found.year in YEARS else None
    return found


def is_calendar(label: str) -> bool:
    """Whether a label is a period other than a small whole number."""
    found = parse(label)
    return isinstance(found, Day) or (found is not None and found.year in YEARS)


def as_year(label: str) -> Part | None:
    """The calendar or split year that a label is."""
    found = parse(label)
    return found if isinstance(found, Part) and found.is_year and found.year in YEARS else None


def within_year(label: str) -> Part | None:
    """What a label such as 'T1', 'janv.' or 'Jan-Mar' is, which lacks only its year."""
    found = parse(f"{label} 2004")  # a year of 53 weeks
    if isinstance(found, Part) and not found.is_year and found.sure and parse(label) is None:
        return found
    return None


def is_month_edge(day: date) -> bool:
    return day.day in (1, calendar.monthrange(day.year, day.month)[1])


def _parse(text: str) -> Spelling | None:
    # A spreadsheet shows the year 2024 as 2024.0, 2 024 or 2,024.00.
    if whole := re.fullmatch(r"(-?[0-9]{1,8}|[12][ ,.'][0-9]{3})([.,]0{1,2})?", text):
        return _number(int(re.sub(r"[ ,.']", "", whole[1])))
    if re.fullmatch(r"[0-9]{4}[.,][0-9]", text):
        return None  # 2024.1 may be what is left of 2024.10
    text = re.sub(r"(?<=-w\d\d)-[1-7]$", "", text)  # an ISO week's day
    if ending := _ENDING.match(text):
        months = 3 if ending[1] in _UNITS else 12
        return _ended(_parse(text[ending.end() :].strip()), months)
    tokens = [str(ORDINALS.get(token, token)) for token in re.findall(r"[0-9]+|[^\W\d_]+", text)]
    fiscal = not _FISCAL.isdisjoint(tokens)
    has_year = fiscal or re.search(r"\d{4}", text) or not MONTHS.keys().isdisjoint(tokens)
    noise = _NOISE + _NEAR_A_YEAR if has_year else _NOISE
    tokens = [token for token in tokens if token not in _FISCAL and not re.fullmatch(noise, token)]
    numbers = [token for token in tokens if token.isdecimal() and len(token) <= 8]
    words = [token for token in tokens if token not in numbers]
    split = _split_year(text, numbers, fiscal, has_part=bool(words))
    if split:
        numbers.remove(split)
    if words:
        found = _from_words(words, numbers, tokens, in_year=fiscal or bool(split))
    else:
        found = _from_numbers(numbers, fiscal, is_pair=bool(_SPLIT_YEAR.search(text)))
    if isinstance(found, Part) and (fiscal or split):
        return found._replace(fiscal=True, split=found.split or bool(split))
    return found


def _split_year(text: str, numbers: list[str], fiscal: bool, has_part: bool) -> str | None:
    """The second year of a label such as 'Q1 2021/22', if it has one."""
    for found in _SPLIT_YEAR.finditer(text):
        first, second = found.groups()
        if has_part:
            is_clear = len(first) == 4 or fiscal or "/" in found[0]
        else:
            is_clear = len(numbers) == 3 and len(first) == len(second) == 4
        if is_clear and second in numbers and _follows(first, second):
            return second
    return None


def _number(number: int) -> Spelling | None:
    if abs(number) < 10_000:
        return Part(number, {1: 1})
    if number in _SERIALS:
        day = date(1899, 12, 30) + timedelta(number)
        return Day(day, day) if is_month_edge(day) else None
    digits = str(number)
    if int(digits[:4]) not in YEARS or len(digits) not in (6, 8):
        return None
    if len(digits) == 6 or _follows(digits[:4], digits[4:]):
        return _pair(digits[:4], digits[4:])
    return _fixed(int(digits[:4]), int(digits[4:6]), int(digits[6:]))


def _from_numbers(numbers: list[str], fiscal: bool, is_pair: bool) -> Spelling | None:
    match numbers:
        case [number] if fiscal and (year := _year(number)):
            return Part(year, {1: 1}, fiscal=True)
        case [number]:
            return _number(int(number))
        case [first, second] if is_pair and _follows(first, second) and (fiscal or len(first) == 2):
            return Part(_year(first) or 0, {1: 1}, fiscal=True, split=True)
        case [first, second] if len(first) == 4:
            return _pair(first, second)
        case [first, second] if len(second) == 4:
            return _pair(second, first, may_split=False)
        case [first, second, third] if len(first) == 4:
            return _fixed(int(first), int(second), int(third))
        case [first, second, third]:
            year = _year(third)
            one = int(first)
            other = int(second)
            day = Day(_date(year, other, one), _date(year, one, other))
            return day if any(day) else None
        case [_, _, _, _]:
            ends = [_from_numbers(half, False, False) for half in (numbers[:2], numbers[2:])]
            months = [
                end.year * 12 + end.numbers[12]
                for end in ends
                if isinstance(end, Part) and 12 in end.numbers
            ]
            return _span(months[0] - 1, months[1] - months[0] + 1) if months[1:] else None
        case [_, _, _, _, _, _]:
            start, end = (_from_numbers(half, False, False) for half in (numbers[:3], numbers[3:]))
            return _between(start, end) if isinstance(start, Day) and isinstance(end, Day) else None
    return None


def _pair(year: str, other: str, may_split: bool = True) -> Part | None:
    """A year and a number: a month, a week, the next year or, with one digit, any part."""
    counts = {1: (12, 4, 2, WEEKS), 2: (12, WEEKS)}.get(len(other), ())
    numbers = _positions(int(other), counts)
    is_month = len(other) == 2 and 12 in numbers
    sure = is_month or (12 in numbers and int(other) > 4)
    if may_split and int(year) in YEARS and str(int(year) + 1).endswith(other):
        parts = {count: number for count, number in numbers.items() if count != WEEKS}
        return Part(int(year), parts | {1: 1}, sure or len(other) > 1, fiscal=True, split=True)
    return Part(int(year), numbers, sure) if numbers else None


def _from_words(
    words: list[str], numbers: list[str], tokens: list[str], in_year: bool
) -> Spelling | None:
    """`in_year` says that the label's year is a fiscal one, in which its months lie."""
    if len(words) == 1 and words[0] in _UNITS and len(numbers) == 2:
        number, digits = sorted(numbers, key=len)
        is_clear = len(number) < len(digits) or (in_year and tokens[0] == words[0])
        counts = _UNITS[words[0]]
        year = _year(digits)
        # S1 is a half, and S01 a week.
        positions = _positions(int(number), counts[::-1] if number[1:] else counts)
        return Part(year, positions) if is_clear and year and positions else None
    if not all(word in MONTHS for word in words):
        return None
    first = MONTHS[words[0]]
    last = MONTHS[words[-1]]
    leads = tokens[0] == words[0]
    if len(words) == 1 and len(numbers) == 2:
        day, digits = sorted(numbers, key=len)
        return _fixed(_year(digits), first, int(day))
    # '24-Jan' is a day, and beside whole years the short numbers are days.
    years = [n for n in numbers if len(n) == 4] or (numbers if leads or in_year else [])
    if len(years) not in (1, min(len(words), 2)) or (len(words) == 1 and len(numbers) > 1):
        return None
    start = _year(years[0])
    end = _year(years[-1])
    if start is None or end is None:
        return None
    if len(years) == 1 and last < first:  # the months run into the next year
        start -= not in_year and tokens[-1] == years[0]
        end = start + 1
    return _span(start * 12 + first - 1, (end - start) * 12 + last - first + 1)


def _span(first: int, months: int) -> Part | None:
    """So many months from `first`, which is counted from year 0, if a period is that long."""
    if months not in (1, 3, 6, 12):
        return None
    year, month = divmod(first, 12)
    return Part(year, {12 // months: month // months + 1}, offset=month % months, named=True)


def _between(start: Day, end: Day) -> Part | None:
    """The week or the whole months from one date to another."""
    for first, last in zip(start, end, strict=True):
        if first and last and 4 <= (last - first).days <= 6:
            year, week, _ = (first + timedelta(3)).isocalendar()
            return Part(year, {WEEKS: week})
        if first and last and first.day == 1 and last.day > 1 and is_month_edge(last):
            return _span(month_of(first), month_of(last) - month_of(first) + 1)
    return None


def _ended(end: Spelling | None, months: int) -> Part | None:
    """The months that end with a month or a date, as in 'year ending March 2023'."""
    if isinstance(end, Part):
        last = end.numbers.get(12)
        return _span(end.year * 12 + last - months, months) if last else None
    days = [day for day in end or () if day and is_month_edge(day)]
    return _span(month_of(days[0]) + 1 - months, months) if days else None


def month_of(day: date) -> int:
    """Months since January of year 0."""
    return day.year * 12 + day.month - 1


def _positions(number: int, counts: tuple[int, ...]) -> dict[int, int]:
    return {count: number for count in counts if 1 <= number <= (53 if count == WEEKS else count)}


def _follows(first: str, second: str) -> bool:
    """Whether two numbers are a year and the next, as in 2021/22."""
    year = _year(first) or 0
    return year in YEARS and second in (str(year + 1), str(year + 1)[2:])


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
