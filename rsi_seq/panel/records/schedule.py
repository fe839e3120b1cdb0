"""When an obligation falls due, and which of a table's rows are its own."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from rsi_seq.errors import RsiError
from rsi_seq.language import tr
from rsi_seq.panel.records.grid import Grid, days_spanned
from rsi_seq.panel.records.stacking import Days, Mask, by_text, counts_of
from rsi_seq.panel.records.taxes import rows_under, spellings_of
from rsi_seq.rules.calendar import WEEKS, Period
from rsi_seq.rules.obligations import Obligation
from rsi_seq.rules.rulebook import Rule


@dataclass(frozen=True)
class Tax:
    """An obligation, with the frequency at which the returns label its periods."""

    name: str
    law: Obligation
    per_year: int | None  # None if it has no return

    @classmethod
    def of(cls, name: str, law: Obligation, returns: pd.DataFrame) -> "Tax":
        """Among several frequencies, `due_months` chooses, or else the fastest is taken."""
        named = rows_under(returns, spellings_of(name, law))
        periods = [Period.parse(label) for label in counts_of(returns["period"][named]).index]
        found = {period.per_year for period in periods}
        times = len(set(law.due_months))
        per_year = times if times in found else max(found, default=None)
        tax = cls(name, law, per_year)
        own = [period for period in periods if period.per_year == per_year]
        if own and (stray := set(law.due_months) - set(tax.months_ended)):
            raise RsiError(
                tr(
                    "Obligation {name!r}: due_months has {month}, but no period like '{period}' "
                    "ends in that month. Give the months in which periods end, and the days "
                    "allowed after that as the deadline.",
                    name=name,
                    month=min(stray),
                    period=own[0],
                )
            )
        return tax

    @property
    def months_ended(self) -> tuple[int, ...]:
        """The months in which a period of its returns can end."""
        step = 1 if self.per_year in (None, WEEKS) else 12 // int(self.per_year or 12)
        return tuple(range(step, 13, step))

    def named_in(self, rows: pd.DataFrame) -> Mask:
        return rows_under(rows, spellings_of(self.name, self.law))

    def returns_in(self, rows: pd.DataFrame) -> Mask:
        return self.named_in(rows) & (frequencies(rows) == self.per_year)


@dataclass(frozen=True)
class Schedule:
    """An obligation's calendar on a grid. Arrays are by period."""

    tax: Tax
    grid: Grid

    @cached_property
    def due_months(self) -> tuple[int, ...]:
        """Empty if it is due in every period."""
        is_slower = (self.tax.per_year or self.grid.per_year) < self.grid.per_year
        return self.tax.law.due_months or (self.tax.months_ended if is_slower else ())

    @cached_property
    def falls_due(self) -> Mask:
        law = self.tax.law
        rule = Rule(due_months=self.due_months, starts=law.starts, repealed=law.repealed)
        return np.array([rule.falls_due(period) for period in self.grid.periods])

    @cached_property
    def in_force(self) -> Mask:
        rule = Rule(starts=self.tax.law.starts, repealed=self.tax.law.repealed)
        return np.array([rule.in_force(period) for period in self.grid.periods])

    @cached_property
    def first_days(self) -> Days:
        """The first day that a return covers: for a quarterly tax in March, 1 January."""
        rule = Rule(due_months=self.due_months)
        days = []
        for period in self.grid.periods:
            first = period
            while not rule.falls_due(first + -1):
                first += -1
            days.append(days_spanned(first)[0])
        return np.array(days)

    @cached_property
    def deadlines(self) -> Days:
        """The last day that is on time. With no deadline, the period's own last day."""
        allowed = [self.tax.law.deadline_in(period) or 0 for period in self.grid.periods]
        return self.grid.last_days + allowed

    @cached_property
    def measured_on(self) -> Days:
        """The last day whose returns and payments count."""
        within = self.tax.law.within
        return self.deadlines + (np.inf if within is None else within)


def frequencies(rows: pd.DataFrame) -> np.ndarray:
    """For each row, how many periods like its own a year has."""
    return by_text(rows["period"], lambda label: Period.parse(label).per_year, np.int8)
