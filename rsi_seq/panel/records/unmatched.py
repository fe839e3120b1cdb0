"""Say what found no place among the register, the returns and the payments."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rsi_seq.errors import listing
from rsi_seq.language import tr, translatable
from rsi_seq.panel.records.accounts import Account
from rsi_seq.panel.records.filings import Placed
from rsi_seq.panel.records.joins import Match
from rsi_seq.panel.records.ledger import Sheet
from rsi_seq.panel.records.schedule import Tax
from rsi_seq.panel.records.stacking import Mask, Positions, counts_of, examples

AFTER_AS_OF = translatable("Rows dated after as_of, which are not counted")
_OTHER_TAX = translatable(
    "Rows whose tax ({labels}) is not the name or title of an obligation, which are not counted"
)
_FAR_OFF = translatable(
    "Returns for a period years away from all the others, which are not counted; look for a "
    "mistyped year"
)
_STRANGERS = translatable(
    "Rows of entities that the register lacks, which count for payment but not for filing"
)
_OUTSIDE = translatable(
    "Rows for a period outside the entity's registration, which count for payment but not "
    "for filing"
)
_UNASKED = translatable(
    "Returns that the obligation does not ask of that entity in that period, which count for "
    "payment but not for filing"
)
_WAITING = translatable(
    "Payments with no return, for {total:,.0f} in all, which are kept until their return comes"
)


class Findings:
    """The notes on one table. A row is counted under the first that fits it."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.noted = np.zeros(len(sheet.rows), dtype=bool)
        self.notes: list[str] = []

    def add(self, what: str, rows: Mask, **facts: object) -> None:
        rows = rows & ~self.noted
        if not rows.any():
            return
        self.noted |= rows
        self.notes.append(
            tr(
                "{name}: {what}: {count:,}, such as {cases}.",
                name=self.sheet.name,
                what=tr(what, **facts),
                count=int(rows.sum()),
                cases=examples(self.sheet.rows, rows),
            )
        )

    def add_other_taxes(self, taxes: Sequence[Tax]) -> None:
        rows = self.sheet.rows
        if (other := of_no_tax(rows, taxes)).any():
            self.add(_OTHER_TAX, other, labels=listing(counts_of(rows["rule"][other]).index))

    def match(self) -> Match:
        return Match.of(self.sheet, int(self.noted.sum()), self.notes)


def of_no_tax(rows: pd.DataFrame, taxes: Sequence[Tax]) -> Mask:
    return ~np.any([tax.named_in(rows) for tax in taxes], axis=0)


def note_returns(
    findings: Findings, returns: Placed, accounts: Sequence[Account], listed: Mask | None
) -> None:
    """`listed` says, by entity, who is in the register. It is None without one."""
    findings.add(_FAR_OFF, returns.periods < 0)
    periods = [np.where(account.own, returns.periods, -1) for account in accounts]
    if listed is not None:
        _note_unregistered(findings, returns, accounts, periods, listed)
    asked = [account.must_file & account.schedule.falls_due[:, None] for account in accounts]
    findings.add(_UNASKED, ~_under_any(returns, periods, asked))


def note_payments(
    findings: Findings,
    payments: Placed,
    accounts: Sequence[Account],
    periods: Sequence[Positions],
    listed: Mask | None,
) -> None:
    """`periods` are those of the returns that the payments pay, for each obligation."""
    waiting = np.all([each < 0 for each in periods], axis=0) & ~findings.noted
    total = payments.rows["amount_paid"].to_numpy()[waiting].sum()
    findings.add(_WAITING, waiting, total=total)
    if listed is not None:
        _note_unregistered(findings, payments, accounts, periods, listed)


def _note_unregistered(
    findings: Findings,
    table: Placed,
    accounts: Sequence[Account],
    periods: Sequence[Positions],
    listed: Mask,
) -> None:
    findings.add(_STRANGERS, ~listed[table.entities])
    findings.add(_OUTSIDE, ~_under_any(table, periods, [each.registered for each in accounts]))


def _under_any(table: Placed, periods: Sequence[Positions], cells: Sequence[Mask]) -> Mask:
    """The rows whose cell is marked, under any obligation that has them."""
    found = np.zeros(len(table.rows), dtype=bool)
    for own, marked in zip(periods, cells, strict=True):
        found |= (own >= 0) & marked[own, table.entities]
    return found
