"""The four rules of an obligation: filed, filed on time, paid, and paid on time."""

from datetime import date
from typing import NamedTuple

import numpy as np

from rsi_seq.core.arrays import Floats
from rsi_seq.errors import listing, warn
from rsi_seq.language import tr, translatable, trn
from rsi_seq.panel.records import coverage, plausibility
from rsi_seq.panel.records.accounts import Account
from rsi_seq.panel.records.filings import Placed
from rsi_seq.panel.records.filling import periods_filling
from rsi_seq.panel.records.stacking import Mask, Positions, examples

_DECIMALS = 6  # sums of instalments are rounded to these, so that 0.1 + 0.2 pays 0.3 in full
_FEWEST_UNPAID = 10  # returns with no payment among them, which suggest that a file is missing
_LEFT_OUT = translatable("{rules}: left out, since {reason}.")
_NO_PAYMENTS = translatable("no payments were given (payments=, or --payments)")
_NO_AMOUNT = translatable("the obligation has no amount_due, and the returns no such column")
_NO_DEADLINE = translatable("the obligation has no deadline")
_NO_FILING_DATE = translatable("the returns have no date of filing (--column filed_on=HEADER)")
_NO_PAYMENT_DATE = translatable("the payments have no date (--column paid_on=HEADER)")


class Measure(NamedTuple):
    """One rule, by period and entity."""

    due: Mask
    signal: Floats
    owed: Floats | None
    paid: Floats | None = None  # None under a rule on filing
    filling: tuple[str, ...] = ()


class Paid(NamedTuple):
    """The payments on one obligation's returns."""

    payments: Placed
    periods: Positions  # by row, and -1 for one that is not this obligation's


class Measured(NamedTuple):
    rules: dict[str, Measure]  # by the ending of their names
    counted: Mask  # by period: whether filing is counted in it yet


def measures_of(
    account: Account, returns: Placed, paid: Paid | None, as_of: date | None, is_complete: bool
) -> Measured:
    """The rules that the records allow, with a note on each that they do not."""
    schedule = account.schedule
    filings = account.filings
    passed, measured = coverage.past_deadline(schedule, as_of)
    expected = account.must_file & (schedule.falls_due & passed)[:, None]
    covered = coverage.in_extract(schedule, expected, filings.filed, is_complete)
    expected &= covered[:, None]
    coverage.warn_if_returns_end_early(schedule, expected & ~filings.filed, returns.days)
    counted = schedule.falls_due & passed & covered
    has_return = filings.filed & (schedule.in_force & measured & passed)[:, None]
    rows = filings.row[filings.filed]
    news = (returns.periods[rows], filings.first_day[filings.filed], np.ones(rows.size))
    filling = tuple(periods_filling(schedule, counted, as_of, news))

    filed = Measure(
        expected & measured[:, None], filings.filed.astype(float), account.owed, None, filling
    )
    plausibility.warn_of_quarterly_filers(schedule, filed.due, filings.filed)
    rules = {"filed": filed}
    reasons = _reasons_to_leave_out(account, returns, paid)
    if "on_time" not in reasons:
        rules["on_time"] = _on_time(account, returns, expected)
        plausibility.warn_of_other_deadlines(account, returns, expected)
    if paid and account.owed is not None:
        _warn_of_gaps(account, returns, paid, has_return)
        payments = paid.payments
        own = paid.periods >= 0
        amounts = np.abs(payments.rows["amount_paid"].to_numpy()[own])
        late = periods_filling(
            schedule, counted, as_of, (paid.periods[own], payments.days[own], amounts)
        )
        counts = ~(payments.days > schedule.measured_on[paid.periods])
        rules["paid"] = _share_paid(account.owed, paid, counts, has_return, {*filling, *late})
        total = np.asarray(rules["paid"].paid)
        plausibility.warn_of_other_unit(schedule, account.owed[has_return], total[has_return])
        if "paid_on_time" not in reasons:
            counts = payments.days <= schedule.deadlines[paid.periods]
            rules["paid_on_time"] = _share_paid(account.owed, paid, counts, has_return, {*filling})
    for reason in dict.fromkeys(reasons.values()):
        names = [f"{schedule.tax.name}_{part}" for part in reasons if reasons[part] == reason]
        warn(tr(_LEFT_OUT, rules=listing(names), reason=tr(reason)))
    return Measured(rules, counted)


def _reasons_to_leave_out(account: Account, returns: Placed, paid: Paid | None) -> dict[str, str]:
    reasons = {}
    if account.own.any() and np.isnan(returns.days[account.own]).all():
        reasons["on_time"] = _NO_FILING_DATE
    if "filed_on" not in returns.rows:
        reasons["on_time"] = _NO_FILING_DATE
    if paid and "paid_on" not in paid.payments.rows:
        reasons["paid_on_time"] = _NO_PAYMENT_DATE
    if paid and paid.periods.size and np.isnan(paid.payments.days).all():
        reasons["paid_on_time"] = _NO_PAYMENT_DATE
    if account.schedule.tax.law.deadline is None:
        reasons |= dict.fromkeys(("on_time", "paid_on_time"), _NO_DEADLINE)
    if account.owed is None:
        reasons |= dict.fromkeys(("paid", "paid_on_time"), _NO_AMOUNT)
    if paid is None:
        reasons |= dict.fromkeys(("paid", "paid_on_time"), _NO_PAYMENTS)
    return reasons


def _on_time(account: Account, returns: Placed, expected: Mask) -> Measure:
    filings = account.filings
    undated = expected & filings.filed & np.isnan(filings.first_day)
    if undated.any():
        warn(
            trn(
                "Obligation {name!r}: {n:,} return has no date of filing: {cases}. It counts as "
                "filed, and as neither on time nor late. If it never came, remove its row.",
                "Obligation {name!r}: {n:,} returns have no date of filing, such as {cases}. They "
                "count as filed, and as neither on time nor late. If they never came, remove their "
                "rows, or the rate of filing is too high.",
                int(undated.sum()),
                name=account.schedule.tax.name,
                cases=examples(returns.rows, filings.row[undated]),
            )
        )
    in_time = filings.filed & (filings.first_day <= account.schedule.deadlines[:, None])
    return Measure(expected & ~undated, in_time.astype(float), account.owed)


def _share_paid(owed: Floats, paid: Paid, counts: Mask, due: Mask, filling: set[str]) -> Measure:
    chosen = counts & (paid.periods >= 0)
    at = (paid.periods[chosen], paid.payments.entities[chosen])
    amounts = paid.payments.rows["amount_paid"].to_numpy()[chosen]
    sums = np.bincount(np.ravel_multi_index(at, owed.shape), amounts, owed.size)
    total = np.round(sums.astype(float), _DECIMALS).reshape(owed.shape)
    share = np.divide(total, owed, out=np.full(owed.shape, np.nan), where=owed > 0)
    return Measure(due, np.clip(share, 0.0, 1.0), owed, total, tuple(sorted(filling)))


def _warn_of_gaps(account: Account, returns: Placed, paid: Paid, has_return: Mask) -> None:
    name = account.schedule.tax.name
    owed = np.asarray(account.owed)
    if (unknown := has_return & np.isnan(owed)).any():
        warn(
            trn(
                "Obligation {name!r}: {n:,} return has no amount due: {cases}. The share paid is "
                "unknown there, and is estimated. If empty means 0, write coalesce(column, 0).",
                "Obligation {name!r}: {n:,} returns have no amount due, such as {cases}. The share "
                "paid is unknown there, and is estimated. If empty means 0, write "
                "coalesce(column, 0).",
                int(unknown.sum()),
                name=name,
                cases=examples(returns.rows, account.filings.row[unknown]),
            )
        )
    own = paid.periods >= 0
    undated = own & np.isnan(paid.payments.days)
    if undated.any() and not np.isnan(paid.payments.days).all():
        warn(
            trn(
                "Obligation {name!r}: {n:,} payment has no date: {cases}. It counts as paid, but "
                "not as paid on time.",
                "Obligation {name!r}: {n:,} payments have no date, such as {cases}. They count as "
                "paid, but not as paid on time.",
                int(undated.sum()),
                name=name,
                cases=examples(paid.payments.rows, undated),
            )
        )
    none_paid = np.bincount(paid.periods[own], minlength=len(owed)) == 0
    owing = (has_return & (owed > 0)).sum(axis=1) >= _FEWEST_UNPAID
    if labels := coverage.labels_of(account.schedule.grid, none_paid & owing):
        warn(
            tr(
                "Obligation {name!r} has no payment at all for {periods}, so every return counts "
                "as unpaid. Check that no file of payments is missing.",
                name=name,
                periods=listing(labels),
            )
        )
