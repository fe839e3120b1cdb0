"""What a panel or a result remembers of the records that it was made from.

It travels in `encoding`, which xarray hands on through selections and leaves out of tables. So it
may outlive the cells that it describes, and is checked against them before it is used.
"""

import zlib
from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import Any

import numpy as np
import xarray as xr

from rsi_seq.panel.contract import RECORDS
from rsi_seq.panel.law.apply import columns_used
from rsi_seq.panel.law.walk import trees_of
from rsi_seq.panel.records.filings import is_label
from rsi_seq.panel.records.grid import days_spanned, ending
from rsi_seq.panel.records.joins import DATES
from rsi_seq.panel.records.ledger import EPOCH, Ledger, Sheet
from rsi_seq.panel.records.stacking import by_text, without
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.rulebook import Rulebook


@dataclass(frozen=True, eq=False)
class Provenance:
    """A ledger, the rulebook under which it became a panel, and that panel's labels.

    Attributes:
        last_due: The last period in which an obligation is counted yet. Later ones are not tracked.
        entities: A checksum of their labels.
        variables: The names that the records gave to the panel.
        unsaid: Warnings that wait for `track`, since a panel may be meant for `update`.
        fault: In the same way, why the records make no panel on their own.
        continues: A result's tables, if they have been added to those of an ordinary panel.
    """

    ledger: Ledger
    book: Rulebook
    first: str = ""
    last: str = ""
    last_due: str = ""
    entities: int = 0
    rules: list[str] = field(default_factory=list)
    variables: list[str] = field(default_factory=list)
    unsaid: tuple[str, ...] = ()
    fault: str | None = None
    continues: "Ledger | None" = None

    def __deepcopy__(self, memo: object) -> "Provenance":
        return self  # it never changes, and xarray copies whatever `encoding` holds

    @classmethod
    def of(
        cls, panel: xr.Dataset, ledger: Ledger, book: Rulebook, last_due: str = ""
    ) -> "Provenance":
        periods = panel["period"].values.tolist() or [""]
        labels = (periods[0], periods[-1], last_due or periods[-1], _checksum(panel))
        return cls(ledger, book, *labels, panel["rule"].values.tolist(), [*map(str, panel)])

    @property
    def has_obligations(self) -> bool:
        """If not, the ledger only has the register and the joined tables of an ordinary panel."""
        return bool(self.book.obligations)

    @property
    def is_whole(self) -> bool:
        """Whether the records made a true panel with no help from a state's."""
        return self.fault is None and self.ledger.register is not None

    def describes(self, data: xr.Dataset) -> bool:
        """Whether a panel or a result has all its entities and rules, and a run of its periods."""
        if not all(dim in data.dims for dim in ("period", "entity", "rule")):
            return False
        if not self.first:  # the records have no return and no payment
            return not data.sizes["period"]
        periods = [Period.parse(label) for label in data["period"].values]
        return (
            bool(periods)
            and periods == [periods[0] + step for step in range(len(periods))]
            and Period.parse(self.first) <= periods[0]
            and periods[-1] <= Period.parse(self.last)
            and set(self.rules) <= set(data["rule"].values)
            and _checksum(data) == self.entities
        )

    def ledger_for(self, data: xr.Dataset) -> Ledger:
        """Without the returns and payments of any periods that a selection has left out."""
        if not self.first:
            return self.ledger
        first, last = data["period"].values[[0, -1]]
        return self.between(
            None if first == self.first else Period.parse(first),
            None if last in (self.last, self.last_due) else Period.parse(last),
        )

    def between(self, first: Period | None, last: Period | None) -> Ledger:
        """The ledger with the returns and payments of these periods only."""
        ledger = self.ledger
        bound = first or last
        if bound is None:
            return ledger

        def is_outside(label: str) -> bool:
            period = ending(Period.parse(label), bound.per_year)
            return not (first or period) <= period <= (last or period)

        def cut(sheet: Sheet | None) -> Sheet | None:
            if sheet is None:
                return None
            outside = by_text(sheet.rows["period"], is_outside, bool)
            return Sheet(sheet.name, without(sheet.rows, outside))

        # What was due stays due, though the rows that showed how late it was are gone.
        reached = ledger.taken_on()
        if reached and last:
            laws = self.book.obligations.values()
            days = max((law.deadline_in(last) or 0) + (law.within or 0) for law in laws)
            reached = min(reached, EPOCH + timedelta(days_spanned(last)[1] + days))
        return replace(
            ledger, returns=cut(ledger.returns), payments=cut(ledger.payments), reached=reached
        )

    def holds_under(self, book: Rulebook) -> bool:
        """Whether the ledger would make the same panel under another rulebook."""
        return self._terms(book) == self._terms(self.book)

    def _terms(self, book: Rulebook) -> Any:
        rows = self.ledger.returns.rows if self.ledger.returns else {}
        judged = judged_columns(book)
        labels = {name for name in rows if name.casefold() in judged and is_label(rows[name])}
        return (
            list(book.obligations.items()),
            labels,
            {name.casefold() for name in columns_used(book)} & set(DATES),
        )


def provenance_of(data: xr.Dataset) -> Provenance | None:
    """That of a panel or a result under obligations, unless a selection has made it untrue."""
    found = getattr(data, "encoding", {}).get(RECORDS)
    return found if found and found.has_obligations and found.describes(data) else None


def judged_columns(book: Rulebook) -> set[str]:
    """The columns that signals name, in lower case."""
    trees = (
        tree for rule in book.rules.values() for key, tree in trees_of(rule) if key == "signal"
    )
    return {name.casefold() for tree in trees for name, _ in tree.columns()}


def _checksum(data: xr.Dataset) -> int:
    labels = np.asarray(data["entity"].values).tolist()
    return zlib.crc32("\n".join(map(str, labels)).encode(errors="replace"))
