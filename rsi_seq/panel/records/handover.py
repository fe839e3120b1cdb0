"""What tracking asks of a panel that may have been made from an office's records."""

from typing import Any

import xarray as xr

from rsi_seq.errors import RsiError, listing
from rsi_seq.language import tr
from rsi_seq.panel import merge
from rsi_seq.panel.contract import RECORDS
from rsi_seq.panel.records.assembling import assembled
from rsi_seq.panel.records.building import standing_alone
from rsi_seq.panel.records.filling import AS_OF, FILLING
from rsi_seq.panel.records.provenance import provenance_of
from rsi_seq.rules.rulebook import Rulebook, RulesLike, as_rulebook


def rulebook_for(panel: xr.Dataset, rules: RulesLike) -> Rulebook:
    """With none given, a panel of obligations keeps the one that it was read with."""
    found = getattr(panel, "encoding", {}).get(RECORDS)
    return found.book if rules is None and found and found.has_obligations else as_rulebook(rules)


def ready_to_track(panel: xr.Dataset, book: Rulebook) -> xr.Dataset:
    """The panel as its records make it under this rulebook, up to the last period that is due."""
    if not isinstance(panel, xr.Dataset):
        return panel
    found = panel.encoding.get(RECORDS)
    if found is None or not found.has_obligations:
        _check_has_obligations(panel, book)
        return panel
    if not book.obligations:
        panel = standing_alone(panel).copy()
        del panel.encoding[RECORDS]
        return panel
    if found.book == book or (found.holds_under(book) and not found.fault):
        panel = standing_alone(panel)
    elif provenance_of(panel):
        panel = merge.chunked_like(assembled(found.ledger_for(panel), book), panel)
    else:
        raise RsiError(
            tr(
                "The panel was read under other obligations than this rulebook's, and then cut. "
                "Read it again with this rulebook."
            )
        )
    periods = panel["period"].values.tolist() if "period" in panel.dims else []
    if (last := panel.encoding[RECORDS].last_due) in periods[:-1]:
        return panel.isel(period=slice(periods.index(last) + 1))
    return panel


def records_of(panel: xr.Dataset | None) -> dict[str, Any]:
    """The part of a panel's `encoding` that holds its records. Empty if it came from none."""
    encoding = getattr(panel, "encoding", {})
    return {RECORDS: encoding[RECORDS]} if RECORDS in encoding else {}


def dating_of(panel: xr.Dataset) -> dict[str, Any]:
    """The attributes that say when the records were taken, and what was still to come."""
    attrs = getattr(panel, "attrs", {})
    return {key: attrs[key] for key in (AS_OF, FILLING) if key in attrs}


def _check_has_obligations(panel: xr.Dataset, book: Rulebook) -> None:
    names = panel["rule"].values.ravel().tolist() if "rule" in panel.coords else []
    if book.obligations and not any(map(book.obligation_of, names)):
        raise RsiError(
            tr(
                "The rulebook has the obligations {names}, but the panel was not read with them. "
                "Give the rulebook to read_panel too, with the register and the payments.",
                names=listing(book.obligations),
            )
        )
