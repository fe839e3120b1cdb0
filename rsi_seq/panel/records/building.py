"""From what was read of an office's records to a panel."""

import warnings
from dataclasses import replace

import numpy as np
import xarray as xr

from rsi_seq.errors import RsiError, RsiWarning, warn
from rsi_seq.language import tr
from rsi_seq.panel.contract import CELL, RECORDS
from rsi_seq.panel.law.apply import apply_rulebook, columns_used
from rsi_seq.panel.records.assembling import assembled
from rsi_seq.panel.records.beside import with_tables
from rsi_seq.panel.records.coverage import periods_covered
from rsi_seq.panel.records.extracts import Extract
from rsi_seq.panel.records.ledger import Ledger, ledger_of
from rsi_seq.panel.records.provenance import Provenance
from rsi_seq.panel.records.stacking import counts_of, stacked
from rsi_seq.rules.rulebook import Rulebook


def panel_of(extract: Extract, book: Rulebook) -> xr.Dataset:
    """The panel of one reading, with its records in `encoding`, and its `matches` too.

    An extract with no register, or read with a result as its rulebook, may be meant for `update`,
    where the state has what it lacks. So what it cannot show alone waits for `track`.

    Raises:
        RsiError: The tables cannot be matched without a guess, or a formula fails.
    """
    if extract.payments and not book.obligations:
        raise RsiError(
            tr(
                "Payments are matched to returns under an obligation, and the rulebook has none. "
                "Write one, as in:\n    [obligations.vat]\n"
                '    amount_due = "`Tax due`"\n    deadline = 15\n'
                "rsi-seq init drafts it from your files."
            )
        )
    ledger = ledger_of(extract, book)
    if isinstance(extract.returns, xr.Dataset):
        if extract.payments:
            raise RsiError(
                tr("Payments need the table of returns, not a panel. Give that table instead.")
            )
        return with_tables(extract.returns, ledger, book, book.earlier_tables)
    if ledger.register is None or ledger.returns is None or book.is_from_result:
        return _provisional(ledger, book)
    panel = assembled(ledger, book)
    held = {str(name).casefold() for name in panel.variables}
    if ledger.joins or {name.casefold() for name in columns_used(book)} <= held:
        return panel
    try:
        return apply_rulebook(panel, book)
    except RsiError as error:  # the column may be in a table that was joined to a state
        warn(str(error))
        panel.encoding[RECORDS] = replace(panel.encoding[RECORDS], fault=str(error))
        return panel


def is_provisional(panel: xr.Dataset) -> bool:
    """Whether a panel's warnings or errors are waiting to see if it is tracked on its own."""
    found = panel.encoding.get(RECORDS)
    return found is not None and bool(found.unsaid or found.fault)


def standing_alone(panel: xr.Dataset) -> xr.Dataset:
    """The panel, once all that was kept back in case it went to `update` has been said."""
    if not is_provisional(panel):
        return panel
    found = panel.encoding[RECORDS]
    for message in found.unsaid:
        warn(message)
    if found.fault:
        raise RsiError(found.fault)
    panel = panel.copy()
    panel.encoding[RECORDS] = replace(found, unsaid=())
    return panel


def _provisional(ledger: Ledger, book: Rulebook) -> xr.Dataset:
    """As much of a panel as the records make alone."""
    fault = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RsiWarning)
        try:
            panel = apply_rulebook(assembled(ledger, book), book)
        except RsiError as error:
            panel = _labels_only(ledger, book)
            fault = str(error)
    unsaid = tuple(str(each.message) for each in caught if issubclass(each.category, RsiWarning))
    if fault and ledger.register is None and ledger.returns:
        fault += "\n" + tr("No register was given. If it has what is missing, add --register.")
    panel.encoding[RECORDS] = replace(panel.encoding[RECORDS], unsaid=unsaid, fault=fault)
    return panel


def _labels_only(ledger: Ledger, book: Rulebook) -> xr.Dataset:
    """A panel in which nobody is due, on the periods and entities that the tables name."""
    sheets = [s for s in (ledger.returns, ledger.payments) if s and not s.rows.empty]
    if sheets:
        rows = stacked([sheet.rows[["entity", "period"]] for sheet in sheets])
        periods = [str(period) for period in periods_covered(rows["period"])]
        entities = sorted(counts_of(rows["entity"]).index)
    else:  # a new register or joined table, and nothing else
        periods = entities = []
    labels = dict(zip(CELL, (periods, entities, list(book.rules)), strict=True))
    shape = [len(each) for each in labels.values()]
    panel = xr.Dataset(
        {
            "signal": (CELL, np.broadcast_to(np.nan, shape)),
            "applies": (CELL, np.broadcast_to(False, shape)),
        },
        {dim: np.array(each, dtype=object) for dim, each in labels.items()},
    )
    panel.encoding[RECORDS] = Provenance.of(panel, ledger, book)
    return panel
