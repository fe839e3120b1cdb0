"""Several rows for one entity and period: a return and its amendments, or separate returns.

Only the last version of a return counts. Were two taxes taken for two versions, one tax's amounts
would be lost, and a firm that filed either would seem to have filed both.
"""

import re

import numpy as np
import pandas as pd

from rsi_seq.errors import listing
from rsi_seq.io.read.apply.labelled import Labelled
from rsi_seq.io.read.columnar import Column, Table
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.faults import Unsettled
from rsi_seq.io.read.records.office_tables import words_of
from rsi_seq.io.read.settings import hint
from rsi_seq.language import tr

_VERSION = re.compile(
    r"amend|re[ct]+if|correct|original|initial|revis|su[bs]+titu|complement|modif|version|sequen"
)
_FEWEST = 10  # repeated rows. A column may tell fewer apart by chance
_MOST_TAXES = 30
_SAME_LABEL = 0.1  # the share of repeats that may stay when the tax is known: amendments
_TOO_MANY = 1 / 3  # a share of all rows that amendments do not reach


def check_repeated_returns(returns: Labelled, context: Context) -> None:
    """Refuse repeats that a column like a tax's tells apart. Warn if there are many others."""
    table = returns.table
    keys = list(returns.key_headers.values())
    is_repeated = pd.Series(table.key_codes(keys)).duplicated(keep=False).to_numpy()
    if is_repeated.sum() < _FEWEST:
        return
    repeated = table.take(np.flatnonzero(is_repeated))
    # A row that is given twice, as by extracts that overlap, is no second return.
    distinct = _count(repeated, repeated.headers)
    repeats = distinct - _count(repeated, keys)
    if repeats < _FEWEST:
        return
    apart = [
        table.column(use.header)
        for use in returns.uses
        if use.name not in ("filed_on", "amount_due")
        and not context.is_used(use.header)
        and len(repeated.column(use.header).labels.names) <= _MOST_TAXES
        and distinct - _count(repeated, [*keys, use.header]) <= _SAME_LABEL * repeats
    ]
    if any(map(_names_versions, apart)):
        return
    taxes = [column for column in apart if _is_like_a_tax(column, is_repeated)]
    if taxes and "rule" not in returns.keys:
        header = taxes[0].header
        message = tr(
            "{place}: {n:,} rows repeat an entity and a period under another of {labels}. If those "
            "are taxes, say so with {as_rule}. If the rows are versions of one return, of which "
            "the last counts, use {ignore}.",
            place=table.place(column=taxes[0]),
            n=repeats,
            labels=listing(taxes[0].labels.names, most=4),
            as_rule=hint("columns", {"rule": header}),
            ignore=hint("ignore", [header]),
        )
        raise Unsettled(message, [{"columns": {"rule": header}}, {"ignore": [header]}])
    if repeats > _TOO_MANY * len(table):
        context.notes.warn(
            tr(
                "{table}: {n:,} of the {rows:,} rows repeat an entity and a period. They are taken "
                "as amendments, so only the last one's amounts count. If they are other taxes, "
                "name that column with {hint}. If they are parts of a return, add them up first.",
                table=table.name,
                n=repeats,
                rows=len(table),
                hint=hint("columns", {"rule": "HEADER"}),
            )
        )


def _count(table: Table, headers: list[str]) -> int:
    """How many rows differ in these columns."""
    return len(pd.unique(table.key_codes(headers)))


def _names_versions(column: Column) -> bool:
    return any(_VERSION.search(words_of(text)) for text in [column.header, *column.labels.names])


def _is_like_a_tax(column: Column, is_repeated: np.ndarray) -> bool:
    """An amendment comes beside its original. A tax comes alone too, or else with most returns."""
    alone = pd.unique(column.labels.codes[~is_repeated])
    is_few = len(column.labels.names) <= _MOST_TAXES
    return is_few and (len(alone) > 1 or is_repeated.mean() > 0.5)
