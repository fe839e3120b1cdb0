"""What to advise when two rows claim one cell. Nothing is advised that the table rules out."""

import numpy as np

from rsi_seq.errors import listing
from rsi_seq.io.read.apply.labelled import Labelled, added_header
from rsi_seq.io.read.columnar import Column
from rsi_seq.io.read.layout import Choice
from rsi_seq.io.read.parse.numbers import has_numbers
from rsi_seq.io.read.parse.spellings import is_calendar
from rsi_seq.io.read.settings import hint, hints
from rsi_seq.io.read.vocabulary import AMENDMENT, ROLES, plain
from rsi_seq.language import tr

_MOST_CHOICES = 4


def parting_columns(labelled: Labelled, row: int, later: int) -> list[Column]:
    """The columns with no role in which two rows of one cell have different labels."""
    columns = (labelled.table.column(use.header) for use in labelled.uses if use.name not in ROLES)
    return [c for c in columns if c.cell(row) and c.cell(later) and c.cell(row) != c.cell(later)]


def breakdown_among(columns: list[Column], labelled: Labelled) -> Column | None:
    """The column that splits most returns into the same few parts, as one for sex or age does."""
    table = labelled.table
    headers = list(labelled.key_headers.values())
    keys = table.key_codes(headers)
    repeated = np.bincount(keys)[keys] > 1
    if 2 * np.count_nonzero(repeated) <= len(table):
        return None
    for column in columns:
        names = column.labels.names
        if 2 * len(names) > np.count_nonzero(repeated) or _tells_amendments(column):
            continue
        parts = table.key_codes([*headers, column.header]).max() + 1
        if parts > keys.max() + 1:
            return column
    return None


def breakdown_sentence(column: Column) -> str:
    labels = list(filter(None, dict.fromkeys(column.labels.names)))
    shown = labels if len(labels) <= _MOST_CHOICES else ["LABEL"]
    return tr(
        "The column {header!r} splits each return into parts ({labels}), and none is a total. To "
        "read one part, use {hints}.",
        header=column.header,
        labels=listing(labels, _MOST_CHOICES),
        hints=hints("where", ({column.header: label} for label in shown)),
    )


def other_roles(columns: list[Column], labelled: Labelled) -> list[tuple[str, Choice]]:
    """Advice, with its option, for a column that may hold the rule or the period."""
    has_rule = labelled.key_headers.get("rule", added_header("rule")) != added_header("rule")
    advice: list[tuple[str, Choice]] = []
    for column in columns:
        if _tells_amendments(column) or has_numbers(column) or has_rule:
            continue
        if not any(map(is_calendar, column.labels.names)):
            sentence = tr(
                "If the column {header!r} holds the rule, use {hint}.",
                header=column.header,
                hint=hint("columns", {"rule": column.header}),
            )
            advice.append((sentence, {"columns": {"rule": column.header}}))
    return advice[:1]


def _tells_amendments(column: Column) -> bool:
    """Whether a column gives each row's version, or its day."""
    texts = [column.header, *column.labels.names]
    return any(AMENDMENT.search(plain(text)) for text in texts) or any(map(is_calendar, texts[1:]))
