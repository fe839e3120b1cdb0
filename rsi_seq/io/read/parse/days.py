"""A column of text as days."""

import re
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rsi_seq.io.read.columnar import Column, Labels
from rsi_seq.io.read.parse.spellings import Day, Part, is_calendar, parse
from rsi_seq.io.read.vocabulary import MISSING

_TIME = r"(?i)[ t]+\d\d?[:h]\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|utc|[+-]\d\d(:?\d\d)?)?$"
_SERIAL = re.compile(r"([1-6]\d{4})([.,]\d+)?")  # a spreadsheet's day number, from 1927 to 2091


def day_labels(column: Column) -> Labels:
    """A column's labels without any time of day, so that there are few."""
    if "days" not in column.known:
        codes, names = column.labels
        days = pc.replace_substring_regex(pa.array(names, pa.string()), _TIME, "")
        merged, distinct = pd.factorize(days.to_numpy(zero_copy_only=False))
        column.known["days"] = Labels(merged.astype(np.int32)[codes], distinct.tolist())
    return column.known["days"]


def read_day(text: str, span_ends: bool | None = None) -> Day | None:
    """The day that a text gives, under each order of day and month.

    A year or a month gives none, unless `span_ends` says whether its last or first day is meant.
    """
    if serial := _SERIAL.fullmatch(text):
        day = date(1899, 12, 30) + timedelta(int(serial[1]))
        return Day(day, day)
    found = parse(text)
    if not isinstance(found, Part):
        return found
    if span_ends is None or not is_calendar(text) or not found.sure or found.split:
        return None
    per_year, number = next(iter(found.numbers.items()))
    if per_year > 12:
        return None
    months = found.year * 12 + (number - 1 + span_ends) * 12 // per_year
    day = date(months // 12, months % 12 + 1, 1) - timedelta(span_ends)
    return Day(day, day)


def is_blank(text: str, missing: tuple[str, ...]) -> bool:
    return text.casefold() in MISSING or text in missing


def read_days(
    column: Column, dayfirst: bool, missing: tuple[str, ...], span_ends: bool | None = None
) -> NDArray[np.datetime64]:
    """Each row's day, and NaT for an empty cell, in a column that holds nothing else."""
    codes, names = day_labels(column)
    days = [None if is_blank(name, missing) else read_day(name, span_ends) for name in names]
    return np.array([day and day.under(dayfirst) for day in days], "datetime64[s]")[codes]
