"""Results that were made from an office's records, and are made again as those grow or change."""

from dataclasses import replace

import xarray as xr

from rsi_seq.errors import RsiError, listing, warn
from rsi_seq.language import tr
from rsi_seq.panel import merge
from rsi_seq.panel.chunks import on_cluster
from rsi_seq.panel.columns import ORIGINAL
from rsi_seq.panel.contract import CELL, RECORDS, description_of, is_chunked
from rsi_seq.panel.identifiers import Respelt
from rsi_seq.panel.records.assembling import assembled
from rsi_seq.panel.records.beside import with_tables
from rsi_seq.panel.records.handover import records_of
from rsi_seq.panel.records.ledger import Ledger, merged
from rsi_seq.panel.records.provenance import Provenance, provenance_of
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.rulebook import Rulebook
from rsi_seq.tracking import results
from rsi_seq.tracking.results.movement import what_moved
from rsi_seq.tracking.track import track_in_place

_MADE_BY_LAW = {*ORIGINAL, *ORIGINAL.values(), *CELL, "derived", "appeared"}


def with_late_news(
    result: xr.Dataset, panel: xr.Dataset, book: Rulebook, refit: bool, respelt: Respelt | None
) -> xr.Dataset:
    """What one run on the records of both would give."""
    held = provenance_of(result)
    coming = provenance_of(panel)
    assert held is not None
    if coming is None:
        raise RsiError(
            tr(
                "The state was made from an office's records, and this panel does not carry its "
                "own: it was read without the obligations, or some of its entities or rules were "
                "selected. Pass what read_panel(files, result, payments=...) returns."
            )
        )
    news = coming.ledger_for(panel)
    if respelt == "new":
        news = replace(news, merge_ids=False)
    ledger = merged(held.ledger_for(result), news, book)
    updated = tracked_again(result, ledger, book, refit)
    updated.encoding |= description_of(panel)
    updated.attrs["moved"] = what_moved(result, updated)
    return updated


def tracked_again(result: xr.Dataset, ledger: Ledger, book: Rulebook, refit: bool) -> xr.Dataset:
    """A ledger tracked with the options that a result was tracked with."""
    if not book.obligations:
        raise RsiError(
            tr(
                "The state was made from an office's records under {names}, and this rulebook has "
                "no obligation. Give the whole rulebook.",
                names=listing(results.rulebook_of(result).obligations),
            )
        )
    panel = assembled(ledger, book)
    _warn_of_lost_variables(result)
    rho = float(result["rho"]) if result.attrs["rho_source"] == "given" else None
    estimate = refit or result.attrs["parameters"] == "estimated"
    if is_chunked(result) and on_cluster():  # otherwise, the panel is in memory already
        panel = merge.chunked_like(panel, result)
    again = track_in_place(panel, book, rho, estimate)
    again.encoding = result.encoding | again.encoding
    return again


def rewound(result: xr.Dataset, held: Provenance, last: Period, refit: bool | None) -> xr.Dataset:
    """Without the returns and payments of the periods after `last`, whenever they came."""
    if refit is False:
        raise RsiError(
            tr(
                "A state of an office's records always has the parameters that one run on them "
                "gives. Leave out refit=False (--no-refit)."
            )
        )
    ledger = replace(held, ledger=held.ledger_for(result)).between(None, last)
    return tracked_again(result, ledger, results.rulebook_of(result), bool(refit))


def check_without_records(result: xr.Dataset, book: Rulebook, panel: xr.Dataset | None) -> None:
    """Refuse what would need the records, for a result that does not have them."""
    coming = records_of(panel).get(RECORDS)
    is_partial = coming is not None and coming.has_obligations and not coming.is_whole
    if is_partial or book.obligations != results.rulebook_of(result).obligations:
        raise RsiError(
            tr(
                "This needs the office's records, and the result does not hold them: it was not "
                "tracked from them, or some of its entities or rules were selected. Use the whole "
                "result, or read all the files and track them again."
            )
        )


def beside_held_tables(result: xr.Dataset, panel: xr.Dataset, book: Rulebook) -> xr.Dataset:
    """An ordinary panel's next periods, with the register and joined tables that a result keeps."""
    held = result.encoding.get(RECORDS)
    coming = records_of(panel).get(RECORDS)
    if held is None or held.has_obligations:
        return panel
    if coming is not None and (coming.has_obligations or coming.continues is held.ledger):
        return panel
    return with_tables(panel, coming.ledger if coming else Ledger(), book, held.ledger)


def _warn_of_lost_variables(result: xr.Dataset) -> None:
    known = {*result.encoding[RECORDS].variables, *_MADE_BY_LAW}
    if lost := [name for name in results.inputs_of(result).variables if name not in known]:
        warn(
            tr(
                "The result is made again from its records, which do not have {names}. To keep "
                "such a column, give it in a table with join= (--join).",
                names=listing(lost),
            )
        )
