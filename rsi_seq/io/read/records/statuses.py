"""Rows whose own status says that they should not count, such as a payment that was rejected.

No row is left out for its label, which may mean something else in this office. The user is told,
and decides with `skip_rows` or `keep_rows`.
"""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from rsi_seq.errors import listing
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.columnar import Column, Table
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect.rows import rows_of, without_rows
from rsi_seq.io.read.layout import Doubt
from rsi_seq.io.read.parse.numbers import has_value
from rsi_seq.io.read.records import office_tables as office
from rsi_seq.io.read.settings import hint
from rsi_seq.language import tr, translatable

_MOST_LABELS = 30  # in a column of statuses
_CURRENCY = ("currency", "currency code", "ccy", "devise", "monnaie", "moneda", "moeda")
_VOID = r"rejet|reject|rechaz|rejeit|an+ul|cancel|void"
# For each kind of table: the start of a word in such a label, and what to say of its rows.
_SUSPECT = {
    office.RETURNS: (
        rf"{_VOID}|draft|brouillon|borrador|rascunho|not (filed|submitted|received)|"
        r"non (depos|re[cç]u|declar|souscri)|no presentad|outstanding|defaillant|non ?filer",
        translatable(
            "{place}: {n:,} row(s) say {labels}, and count as returns filed. If they are not, "
            "leave them out with {skip}. If they are, say so with {keep}."
        ),
    ),
    office.PAYMENTS: (
        rf"{_VOID}|bounce|dishono|fail|echou|impaye|sans provision|"
        r"penal|interet|interest|interes|amende|fines?\b|majoration|multa|juros",
        translatable(
            "{place}: {n:,} row(s) say {labels}, and count as tax paid. If they are not, leave "
            "them out with {skip}. If they are, say so with {keep}."
        ),
    ),
    office.REGISTER: (
        r"radie|ceased|cesse|closed|fermee?\b|inacti|dormant|en sommeil|de ?regist|suspend|"
        r"cancel|dissou|dissolv|liquid|struck|baja\b|inativ",
        translatable(
            "{place}: {n:,} row(s) say {labels} but have no date of cessation, so those entities "
            "must still file. If they need not, give that date, or test this column in the "
            "obligation's applies. If they must, say so with {keep}."
        ),
    ),
}


def with_statuses_checked(
    table: Table, kind: office.Kind, roles: Mapping[str, str], context: Context
) -> Table:
    """The table without the statuses in `skip_rows`, once any other suspect one is warned of.

    `roles` gives the header of each role that the table has.
    """
    if kind not in _SUSPECT:
        return table
    for header in [column.header for column in _of_few_labels(table, roles)]:
        column = table.column(header)
        patterns = context.options.skip_rows
        unwanted = [name for name in column.labels.names if vocabulary.matches(name, patterns)]
        if any(unwanted):
            table = without_rows(table, rows_of(column, unwanted), tr("skipped"), context)
        if not context.is_used(header):
            _warn_if_suspect(table, table.column(header), kind, roles, context)
        if office.words_of(header) in _CURRENCY and kind is not office.REGISTER:
            _warn_if_mixed(table, table.column(header), context)
    return table


def _of_few_labels(table: Table, roles: Mapping[str, str]) -> Iterator[Column]:
    # Too many labels in the first rows are too many in all, which spares reading the amounts.
    first = np.arange(min(len(table), 100 * _MOST_LABELS))
    for column in table.columns:
        if column.header in roles.values() or not column.has_text:
            continue
        if len(column.take(first).labels.names) > _MOST_LABELS:
            continue
        if len(column.labels.names) <= _MOST_LABELS:
            yield column


def _warn_if_suspect(
    table: Table, column: Column, kind: office.Kind, roles: Mapping[str, str], context: Context
) -> None:
    words, message = _SUSPECT[kind]
    suspects = [
        name
        for name in column.labels.names
        if re.search(rf"\b({words})", office.words_of(name)) and not context.is_data(name)
    ]
    if not suspects:
        return
    rows = column.labels.among(suspects)
    if "ceased" in roles:
        rows &= ~has_value(table.column(roles["ceased"]), context.missing)
    if "amount_paid" in roles:
        # A cancellation that is written as a negative payment is netted, which is right.
        amounts = table.column(roles["amount_paid"]).take(np.flatnonzero(rows)).labels
        rows[rows] = ~amounts.where([bool(re.search(r"[-−(]", name)) for name in amounts.names])
    if not rows.any():
        return
    labels = [column.labels.names[code] for code in np.unique(column.labels.codes[rows])]
    evidence = tr(
        message,
        place=table.place(column=column),
        n=int(rows.sum()),
        labels=listing(labels),
        skip=hint("skip_rows", labels),
        keep=hint("keep_rows", labels),
    )
    others = () if kind is office.REGISTER else ({"skip_rows": labels},)
    context.notes.doubt(Doubt(evidence, {}, others), (kind.argument, column.header))


def _warn_if_mixed(table: Table, column: Column, context: Context) -> None:
    currencies = sorted({name.upper() for name in column.labels.names if name})
    if len(currencies) > 1:
        context.notes.warn(
            tr(
                "{place} has several currencies, {labels}, whose amounts are added as they stand. "
                "Convert them to one.",
                place=table.place(column=column),
                labels=listing(currencies),
            )
        )
