"""Dates in formulas. They are held as ISO text, whose order is the calendar's."""

import re
from datetime import date, timedelta

import numpy as np
import pandas as pd

from rsi_seq.rules import values
from rsi_seq.rules.calendar import WEEKS, Period
from rsi_seq.rules.values import Value

_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}([ T][0-9].*)?")
_ISO_START = re.compile(r"[0-9]{4}(-[0-9]{2}(-[0-9]{2}([ T][0-9].*)?)?)?")  # 2024, 2024-03...
_YEAR_LAST = re.compile(r"\s*[0-9]{1,2}([-/. ])\w{1,9}\.?\1[0-9]{4}([ T].*)?")  # 15/01/2026
_MOST_DAYS = 700_000  # from 1970, which keeps a year to four digits


def as_days(value: Value) -> Value | None:
    """ISO dates as days since 1970, without any time of day. None if some text is not a date."""
    codes, texts = pd.factorize(value.data.ravel())
    if not all(_ISO_DATE.fullmatch(text) for text in texts if text):
        return None
    try:
        dates = np.array([text[:10] for text in texts], dtype="datetime64[D]")
    except ValueError:
        return None
    return values.number(dates.astype(np.int64)[codes].reshape(value.data.shape), value.gap)


def as_dates(days: Value) -> Value:
    """Days since 1970 as ISO dates."""
    days = values.number(np.where(np.abs(days.data) < _MOST_DAYS, days.data, np.nan), days.gap)
    dates = np.floor(np.nan_to_num(days.data)).astype(np.int64).astype("datetime64[D]")
    return Value(np.where(days.known, dates.astype(str), "").astype(object), days.gap)


def first_and_last_day(period: Period) -> tuple[date, date] | None:
    """None for a period that is only a number, and so has no dates."""
    if not 1000 <= period.year < 9999:
        return None
    return _first_day(period), _first_day(period + 1) - timedelta(days=1)


def _first_day(period: Period) -> date:
    if period.per_year == WEEKS:
        return date.fromisocalendar(period.year, period.number, 1)
    return date(period.year, period.first_month % 12 + 1, 1)


def miswritten(value: Value, other: Value, ordered: bool) -> str | None:
    """A text of `value` that would be compared with `other` letter by letter, and not as a date.

    `ordered` is for <, <=, > and >=. A test of equality may well seek a word among dates.
    """
    if not ordered and other.data.size == 1 and not _ISO_DATE.fullmatch(other.data.item()):
        return None  # the usual case, such as regime == "réel", needs no look at the column
    texts = [text for text in pd.unique(value.data.ravel()) if text]
    suspects = [text for text in texts if not _ISO_START.fullmatch(text)]
    if ordered and (dated := next(filter(_YEAR_LAST.fullmatch, suspects), None)):
        return dated
    if not ordered:
        suspects = [text for text in suspects if re.search(r"[0-9]", text)]
    if suspects and other.known.any() and as_days(other) is not None:
        return suspects[0]
    return None
