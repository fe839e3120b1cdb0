"""An office's records as they were read, before any of them is matched to another."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import pandas as pd
import xarray as xr


@dataclass(frozen=True)
class Records:
    """The rows of one file, or of one sheet, in their order.

    Attributes:
        name: What messages call the file.
        rows: A column for each role that the file has, under the role's name, and one for each
            attribute, under the name that formulas use. `entity`, `period`, `rule`, `name`,
            `receipt` and attributes of text are categorical, with "" for an empty cell. A period
            is a label such as "2024-03" or "2024", at its own frequency. `registered`, `ceased`,
            `filed_on` and `paid_on` are datetime64[s], with NaT for an empty cell. `amount_paid`
            and attributes of numbers are floats. An attribute of dates is text like "2024-03-31".
        place: Where the row at a position stands, as in "register.csv, line 12".
    """

    name: str
    rows: pd.DataFrame
    place: Callable[[int], str]


@dataclass(frozen=True)
class Extract:
    """All that one reading was given.

    Attributes:
        returns: Under a rulebook with obligations, a row for each return filed: `entity`,
            `period`, and perhaps `rule` and `filed_on`. There may be none, in an extract of
            payments alone. Under any other rulebook, the panel that the files make.
        register: `entity`, and perhaps `name`, `registered`, `ceased` and `rule`.
        payments: `entity`, `period`, `amount_paid`, and perhaps `rule`, `paid_on` and `receipt`.
        joins: `entity`, and perhaps `period`.
        as_of: The day on which the records were taken, if the user gave it.
    """

    returns: tuple[Records, ...] | xr.Dataset
    register: tuple[Records, ...] = ()
    payments: tuple[Records, ...] = ()
    joins: tuple[Records, ...] = ()
    as_of: date | None = None
