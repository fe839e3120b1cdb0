"""Tell a register and payments from returns, among files that were given together."""

from dataclasses import replace

from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect.headers import SEARCHED_ROWS, likeliest_row
from rsi_seq.io.read.detect.regions import regions_of
from rsi_seq.io.read.faults import Notes
from rsi_seq.io.read.formats.sources import Document
from rsi_seq.io.read.formats.workbook import Workbook
from rsi_seq.io.read.records import office_tables as office
from rsi_seq.io.read.records.office_tables import JOIN, RETURNS, Kind


def sorted_files(documents: list[Document], context: Context) -> dict[Kind, list[Document]]:
    """Each file under its kind. A workbook may be of several, with a sheet for each.

    A file that shows no kind holds returns, unless others do and it has no amount due.
    """
    quiet = replace(context, notes=Notes(), settled={})
    headers = [_header_rows(document, quiet) for document in documents]
    kinds = [{_kind(row, context) for row in rows} for rows in headers]
    has_returns = any(RETURNS in own for own in kinds)
    found: dict[Kind, list[Document]] = {}
    for document, own in zip(documents, kinds, strict=True):
        for kind in own - {None} or {JOIN if has_returns else RETURNS}:
            found.setdefault(kind or RETURNS, []).append(document)
    return found


def has_signal(document: Document, context: Context) -> bool:
    """Whether a file's headers give a signal, or the two amounts that make one."""
    quiet = replace(context, notes=Notes(), settled={})
    roles = {context.role_of(h) for row in _header_rows(document, quiet) for h in row}
    return "signal" in roles or {*vocabulary.AMOUNTS} <= roles


def _header_rows(document: Document, context: Context) -> list[list[str]]:
    if not isinstance(document, Workbook):
        [found] = regions_of(document, 0, context)
        return [[header.name for header in found.region.headers]]
    sheets = (list(document.first_rows(t, SEARCHED_ROWS).values()) for t in document.visible)
    return [rows[likeliest_row(rows, context)] for rows in sheets if rows]


def _kind(headers: list[str], context: Context) -> Kind | None:
    """A table with a period and an amount due holds returns, unless its rows are receipts."""
    kind = office.kind_of(headers, context.options.columns)
    words = [office.words_of(header) for header in headers]
    has_due = any(vocabulary.DUE.search(own) and "date" not in own for own in words)
    is_dated = any(map(office.is_period, headers))
    has_receipts = any(office.role_among(header, ["receipt"]) for header in headers)
    is_payments = kind is office.PAYMENTS and has_receipts
    return RETURNS if has_due and is_dated and not is_payments else kind
