"""The panel that a ledger makes under a rulebook's obligations."""

import json
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.errors import RsiError, listing, warn
from rsi_seq.language import tr, translatable
from rsi_seq.panel.columns import ON_REGISTER
from rsi_seq.panel.contract import CELL, DUE_MONTHS, RECORDS
from rsi_seq.panel.law.apply import columns_used
from rsi_seq.panel.law.rewrite import LONG_NAMES
from rsi_seq.panel.records import accounts, coverage, joins, plausibility, unmatched
from rsi_seq.panel.records.accounts import Account
from rsi_seq.panel.records.filings import Placed, attributes_of, filings_of, filled_names
from rsi_seq.panel.records.filling import AS_OF, FILLING
from rsi_seq.panel.records.grid import Grid
from rsi_seq.panel.records.joins import Attributes, Match
from rsi_seq.panel.records.ledger import Ledger, Sheet
from rsi_seq.panel.records.measuring import Measure, Paid, measures_of
from rsi_seq.panel.records.provenance import Provenance, judged_columns
from rsi_seq.panel.records.register import Registrations
from rsi_seq.panel.records.schedule import Schedule, Tax
from rsi_seq.panel.records.stacking import Mask, counts_of, examples
from rsi_seq.panel.records.unmatched import Findings
from rsi_seq.rules.obligations import PARTS
from rsi_seq.rules.rulebook import Rulebook

NO_REGISTER = translatable(
    "There is no register, so those who never filed cannot be seen, and the rate of filing is too "
    "high. Each entity is taken as due from its first return on, even if it has since ceased. "
    "Give the register with register= (--register)."
)
_LONG_NAMES = LONG_NAMES | {
    "numerator": "amount paid",
    "denominator": "amount due",
    ON_REGISTER: "the entity is registered in the period",
    DUE_MONTHS: "months in which a rule slower than the panel is due",
}


def assembled(ledger: Ledger, book: Rulebook) -> xr.Dataset:
    """The obligations' rules and every table's attributes, before other rules' formulas run."""
    if ledger.returns is None or ledger.returns.rows.empty:
        raise RsiError(
            tr(
                "There is no return to track. Give the returns; or to add payments to a state, "
                "use update."
            )
        )
    if ledger.register is None:
        warn(tr(NO_REGISTER))
    rows = ledger.returns.rows
    taxes = [Tax.of(name, law, rows) for name, law in book.obligations.items()]
    own = _returns_by_tax(ledger.returns, taxes)
    grid = _grid(ledger, np.any(own, axis=0))
    returns = Placed.on(grid, rows, "filed_on")
    of_returns = _findings(ledger.returns, returns, taxes, ledger)
    own = [mask & (returns.periods >= 0) & ~of_returns.noted for mask in own]

    used = {name.casefold() for name in columns_used(book)}
    reported = _reported(returns, taxes, own, grid, book)
    joined = [joins.joined_attributes(sheet, grid, used) for sheet in ledger.joins]
    others = joins.combined([columns for columns, _ in reversed(joined)])
    shared = joins.combined([reported, others])
    found = [
        accounts.account_of(Schedule(tax, grid), returns, mask, ledger.register, shared)
        for tax, mask in zip(taxes, own, strict=True)
    ]
    found = accounts.without_shared_returns(found, returns)
    listed = _listed(ledger, grid)
    unmatched.note_returns(of_returns, returns, found, listed)
    paid, of_payments = _paid(ledger, returns, found, listed)
    matches = [*_register_match(ledger, taxes), of_returns.match(), *of_payments]
    matches += [match for _, match in joined]
    joins.warn_of(matches)

    measures, counted = _measures(ledger, returns, found, paid)
    variables = _cells(measures, grid) | _marks(found, measures, returns, grid)
    described: Attributes = {}
    if ledger.register:
        register = Registrations(ledger.register.rows, grid)
        names = joins.attribute_names(register.rows, used)
        described = joins.register_attributes(register.rows, register.latest(), names)
        for account in found:
            tax = account.schedule.tax.name
            due = measures[f"{tax}_filed"].due
            plausibility.warn_of_absent_groups(tax, due, account.filings.filed, described)
        variables[ON_REGISTER] = xr.Variable(CELL[:2], register.registered(grid.first_days))
    variables |= joins.names_of([ledger.register, ledger.returns, *ledger.joins], grid)
    variables |= joins.with_register(reported, others, described, say=True)
    for name, variable in variables.items():
        variable.attrs["long_name"] = _LONG_NAMES.get(name, name)
    panel = xr.Dataset(variables, grid.coords | {"rule": np.array(list(measures), dtype=object)})
    if as_of := ledger.taken_on():
        panel.attrs[AS_OF] = as_of.isoformat()
    panel.attrs[FILLING] = json.dumps({n: m.filling for n, m in measures.items() if m.filling})
    last_due = [str(grid.periods[-1]), *coverage.labels_of(grid, counted)][-1]
    panel.encoding[RECORDS] = Provenance.of(panel, ledger, book, last_due)
    panel.encoding[joins.MATCHES] = joins.match_table(matches)
    return panel


def _returns_by_tax(sheet: Sheet, taxes: Sequence[Tax]) -> list[Mask]:
    rows = sheet.rows
    own = [tax.returns_in(rows) for tax in taxes]
    other = unmatched.of_no_tax(rows, taxes)
    if other.all():
        raise RsiError(
            tr(
                "{name}: no return is under any obligation. The table's taxes are {labels}, and "
                "the obligations are {names}. Give each obligation the table's label as its title.",
                name=sheet.name,
                labels=listing(counts_of(rows["rule"]).index),
                names=listing(tax.name for tax in taxes),
            )
        )
    if (left := ~other & ~np.any(own, axis=0)).any():
        raise RsiError(
            tr(
                "{name}: the returns of one tax have periods of several lengths, such as {cases}. "
                "Write an obligation for each frequency, with its own applies and due_months, as "
                "in due_months = [3, 6, 9, 12].",
                name=sheet.name,
                cases=examples(rows, left),
            )
        )
    return own


def _grid(ledger: Ledger, counted: Mask) -> Grid:
    """Entities are in the order of their labels, so that the order of the files changes nothing."""
    assert ledger.returns is not None
    rows = ledger.returns.rows
    entities = counts_of(rows["entity"][counted]).index
    if ledger.register:
        entities = entities.union(counts_of(ledger.register.rows["entity"]).index, sort=False)
    labels = pd.Index(sorted(entities), dtype=object)
    return Grid(coverage.periods_covered(rows["period"][counted]), labels)


def _findings(sheet: Sheet, table: Placed, taxes: Sequence[Tax], ledger: Ledger) -> Findings:
    """With the rows that do not count at all already noted."""
    findings = Findings(sheet)
    findings.add_other_taxes(taxes)
    findings.add(unmatched.AFTER_AS_OF, table.days > coverage.day_number(ledger.as_of))
    return findings


def _reported(
    returns: Placed, taxes: Sequence[Tax], own: Sequence[Mask], grid: Grid, book: Rulebook
) -> Attributes:
    """The returns' columns. Each comes from the most frequent taxes that fill it.

    A year's turnover on an annual return must not pass for December's.
    """
    rows = returns.rows
    used = {name.casefold() for name in columns_used(book)}
    left = joins.attribute_names(rows, used)
    found: Attributes = {}
    for per_year in sorted({tax.per_year or 0 for tax in taxes}, reverse=True):
        masks = [mask for tax, mask in zip(taxes, own, strict=True) if tax.per_year == per_year]
        sources = [
            attributes_of(
                rows,
                filings_of(returns, mask, grid).row,
                filled_names(rows, mask, left),
                judged_columns(book),
            )
            for mask in masks
        ]
        found |= joins.combined(sources)
        left = [name for name in left if name not in found]
    return found | attributes_of(rows, np.full(grid.shape, -1, np.int32), left, set())


def _listed(ledger: Ledger, grid: Grid) -> Mask | None:
    if ledger.register is None:
        return None
    return grid.entities.isin(counts_of(ledger.register.rows["entity"]).index)


def _paid(
    ledger: Ledger, returns: Placed, found: Sequence[Account], listed: Mask | None
) -> tuple[Sequence[Paid | None], list[Match]]:
    if ledger.payments is None:
        return [None] * len(found), []
    payments = Placed.on(found[0].schedule.grid, ledger.payments.rows, "paid_on")
    findings = _findings(ledger.payments, payments, [each.schedule.tax for each in found], ledger)
    periods = accounts.payments_by_account(found, returns, payments, ledger.payments.name)
    periods = [np.where(findings.noted, -1, each) for each in periods]
    unmatched.note_payments(findings, payments, found, periods, listed)
    return [Paid(payments, each) for each in periods], [findings.match()]


def _register_match(ledger: Ledger, taxes: Sequence[Tax]) -> list[Match]:
    if ledger.register is None:
        return []
    findings = Findings(ledger.register)
    findings.add_other_taxes(taxes)
    return [findings.match()]


def _measures(
    ledger: Ledger, returns: Placed, found: Sequence[Account], paid: Sequence[Paid | None]
) -> tuple[dict[str, Measure], Mask]:
    """Every rule by name, and the periods in which any obligation is counted yet."""
    measures: dict[str, Measure] = {}
    counted = np.zeros(len(found[0].schedule.grid.periods), dtype=bool)
    as_of = ledger.taken_on()
    if ledger.as_of is None:
        of_payments = paid[0].payments.days if paid[0] else np.empty(0)
        coverage.warn_of_last_date(np.concatenate([returns.days, of_payments]))
    for account, payments in zip(found, paid, strict=True):
        accounts.warn_of_ties(account, returns)
        measured = measures_of(account, returns, payments, as_of, ledger.as_of is not None)
        name = account.schedule.tax.name
        measures |= {f"{name}_{part}": each for part, each in measured.rules.items()}
        counted |= measured.counted
    return measures, counted


def _cells(measures: Mapping[str, Measure], grid: Grid) -> dict[str, xr.Variable]:
    """Laid out so that one rule's entities are contiguous, as the filters read them."""
    shape = (len(grid.periods), len(measures), len(grid.entities))
    numbers = ["signal"]
    if any(each.owed is not None for each in measures.values()):
        numbers.append("amount_due")
    if any(each.paid is not None for each in measures.values()):
        numbers += ["numerator", "denominator"]
    cells: dict[str, np.ndarray] = {name: np.full(shape, np.nan) for name in numbers}
    cells |= {name: np.zeros(shape, dtype=bool) for name in ("applies", "nil")}
    for k, measure in enumerate(measures.values()):
        cells["applies"][:, k] = measure.due
        np.copyto(cells["signal"][:, k], measure.signal, where=measure.due)
        if measure.owed is not None:
            cells["amount_due"][:, k] = measure.owed
        if measure.paid is not None and measure.owed is not None:
            cells["nil"][:, k] = measure.due & (measure.owed == 0)
            np.copyto(cells["numerator"][:, k], measure.paid, where=measure.due)
            np.copyto(cells["denominator"][:, k], measure.owed, where=measure.due)
    return {name: xr.Variable(CELL, array.swapaxes(1, 2)) for name, array in cells.items()}


def _marks(
    found: Sequence[Account], measures: Mapping[str, Measure], returns: Placed, grid: Grid
) -> dict[str, xr.Variable]:
    """Who has a return in each period, and the months of each rule slower than the panel."""
    present = np.zeros(grid.shape, dtype=bool)
    months: dict[str, str] = {}
    for account in found:
        present[returns.periods[account.own], returns.entities[account.own]] = True
        mark = " ".join(map(str, account.schedule.due_months))
        months |= {f"{account.schedule.tax.name}_{part}": mark for part in PARTS}
    marks = {"present": xr.Variable(CELL[:2], present)}
    if any(months.values()):
        marks[DUE_MONTHS] = xr.Variable("rule", np.array([months[n] for n in measures], object))
    return marks
