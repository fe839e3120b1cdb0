"""Each obligation's returns, who had to file them, and the payments made on them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from rsi_seq.core.arrays import Floats
from rsi_seq.errors import RsiError, warn
from rsi_seq.language import tr, trn
from rsi_seq.panel.contract import CELL
from rsi_seq.panel.records.filings import Filings, Placed, attributes_of, filings_of
from rsi_seq.panel.records.grid import Grid, taken
from rsi_seq.panel.records.joins import Attributes, combined, register_attributes, with_register
from rsi_seq.panel.records.ledger import Sheet
from rsi_seq.panel.records.liability import amounts_owed, who_must_file
from rsi_seq.panel.records.register import Registrations
from rsi_seq.panel.records.schedule import Schedule, frequencies
from rsi_seq.panel.records.stacking import Mask, Positions, by_text, examples
from rsi_seq.rules.calendar import Period


@dataclass(frozen=True)
class Account:
    """One obligation. Arrays are by period and entity, unless they say otherwise."""

    schedule: Schedule
    own: Mask  # by row of the returns
    filings: Filings  # of the returns that came by the day of measurement
    registered: Mask
    must_file: Mask
    owed: Floats | None


def account_of(
    schedule: Schedule,
    returns: Placed,
    own: Mask,
    register: Sheet | None,
    shared: Attributes,
) -> Account:
    """`shared` has the columns of all returns and joined tables, for those that its own lack."""
    grid = schedule.grid
    law = schedule.tax.law
    in_time = ~(returns.days > schedule.measured_on[returns.periods])
    filings = filings_of(returns, own & in_time, grid)
    wanted = {name.casefold() for name in law.columns()}
    names = [name for name in returns.rows if name.casefold() in wanted]
    columns = attributes_of(returns.rows, filings.row, names, set())
    if "amount_due" in returns.rows:
        columns["amount_due"] = taken(returns.rows["amount_due"], filings.row)
    # Another tax's return may say who is due, but never what this one's return owes.
    borrowed = {name: each for name, each in shared.items() if name not in columns}

    if register:
        registrations = Registrations(register.rows[schedule.tax.named_in(register.rows)], grid)
        registered = registrations.registered(schedule.first_days)
        versions = _versions(registrations, schedule, wanted)
    else:
        registered = np.logical_or.accumulate(filings.filed, axis=0)
        versions = iter([{}])
    described = [next(versions), *versions]
    owed = amounts_owed(schedule, with_register(columns, borrowed, described[0]), filings.filed)
    columns = {n: v for n, v in combined([columns, shared]).items() if n != "amount_due"}
    if owed is not None:
        columns["amount_due"] = xr.Variable(CELL[:2], owed)
    each = (with_register(columns, {}, version) for version in described)
    must_file = who_must_file(schedule, each, registered, filings.filed)
    return Account(schedule, own, filings, registered, must_file, owed)


def _versions(
    register: Registrations, schedule: Schedule, wanted: set[str]
) -> Iterator[Attributes]:
    """The register's columns at each period's end, and then as they were earlier in the period."""
    for count, holding in enumerate(register.each_holding(schedule.first_days)):
        names = [name for name in register.rows if name.casefold() in wanted or not count]
        names = [name for name in names if name not in ("entity", "rule")]
        if count and not names:
            return
        yield register_attributes(register.rows, holding, names)


def without_shared_returns(accounts: Sequence[Account], returns: Placed) -> list[Account]:
    """Settle whose a row is, when it names no tax and several obligations could take it.

    It is a return under each one that the firm must file, and under each that has an amount of
    its own on it. A row that is then nobody's goes to the first.
    """
    shared = np.sum([account.own for account in accounts], axis=0) > 1
    if not shared.any():
        return list(accounts)
    formulas = [account.schedule.tax.law.amount_due for account in accounts]
    claims = []
    for account, formula in zip(accounts, formulas, strict=True):
        claim = account.must_file
        if account.owed is not None and formulas.count(formula) == 1:
            claim = claim | (account.owed > 0)
        claims.append(account.own & (~shared | returns.look_up(claim)))
    unclaimed = shared & ~np.any(claims, axis=0)
    settled = []
    for account, claim in zip(accounts, claims, strict=True):
        own = claim | (account.own & unclaimed)
        unclaimed = unclaimed & ~own
        kept = np.append(own, False)[account.filings.row]
        filings = account.filings._replace(row=np.where(kept, account.filings.row, -1))
        owed = None if account.owed is None else np.where(kept, account.owed, np.nan)
        settled.append(replace(account, own=own, filings=filings, owed=owed))
    return settled


def payments_by_account(
    accounts: Sequence[Account], returns: Placed, payments: Placed, name: str
) -> list[Positions]:
    """For each obligation, the period of the return that each payment pays, or else -1."""
    rows = payments.rows
    grid = accounts[0].schedule.grid
    per_year = frequencies(rows)
    named = [account.schedule.tax.named_in(rows) for account in accounts]
    alike = [
        mask & (per_year == account.schedule.tax.per_year)
        for account, mask in zip(accounts, named, strict=True)
    ]
    # A payment labelled March pays the first quarter, unless a monthly tax could be meant.
    is_loose = ~np.any(alike, axis=0)
    found = []
    for account, mask, exact in zip(accounts, named, alike, strict=True):
        periods = _periods_paid(payments, account.schedule, grid)
        has_return = np.zeros(grid.shape, dtype=bool)
        has_return[returns.periods[account.own], returns.entities[account.own]] = True
        pays = (exact | (mask & is_loose)) & (periods >= 0) & (payments.entities >= 0)
        found.append(np.where(pays & has_return[periods, payments.entities], periods, -1))
    if (ambiguous := np.sum([periods >= 0 for periods in found], axis=0) > 1).any():
        raise RsiError(
            tr(
                "{name}: some payments could be for more than one obligation, such as {cases}. A "
                "payment is never spread by guess. Give each its tax, in a column 'rule'.",
                name=name,
                cases=examples(rows, ambiguous),
            )
        )
    return found


def _periods_paid(payments: Placed, schedule: Schedule, grid: Grid) -> Positions:
    own = schedule.tax.per_year or grid.per_year
    times = len(schedule.due_months) or own

    def position(label: str) -> int:
        period = Period.parse(label)
        if period.per_year < min(own, times):  # a year's payment under a monthly tax
            return -1
        return grid.position(period.to(own) if period.per_year > own else period)

    return by_text(payments.rows["period"], position, np.int32)


def warn_of_ties(account: Account, returns: Placed) -> None:
    if (tied := account.filings.tied).size:
        warn(
            trn(
                "Obligation {name!r}: {n:,} return has two versions that no filing date tells "
                "apart: {cases}. The last in the files is taken.",
                "Obligation {name!r}: {n:,} returns have versions that no filing date tells apart, "
                "such as {cases}. The last in the files is taken.",
                tied.size,
                name=account.schedule.tax.name,
                cases=examples(returns.rows, tied),
            )
        )
