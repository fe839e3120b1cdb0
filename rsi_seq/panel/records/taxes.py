"""Which obligation, or which rule, a table's `rule` column names."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from rsi_seq.panel.identifiers import bare
from rsi_seq.panel.records.stacking import Mask, Positions, by_text
from rsi_seq.rules.fields import Titled
from rsi_seq.rules.rulebook import Rulebook


def spellings_of(name: str, keys: Titled) -> set[str]:
    """Its name and its titles, without case, accents or punctuation."""
    return {bare(text) for text in (name, keys.title, *keys.titles.values()) if text}


def rows_under(rows: pd.DataFrame, spellings: Collection[str]) -> Mask:
    """The rows that name one of these, or that name no tax."""
    if "rule" not in rows:
        return np.ones(len(rows), dtype=bool)
    return by_text(rows["rule"], lambda label: not label or bare(label) in spellings, bool)


def tax_numbers(rows: pd.DataFrame, book: Rulebook) -> Positions:
    """A number for each row's tax, which is the same however the files spell that tax."""
    if "rule" not in rows:
        return np.zeros(len(rows), np.int32)
    numbers = {"": 0} if len(book.obligations) == 1 else {}
    for k, (name, obligation) in enumerate(book.obligations.items()):
        numbers = dict.fromkeys(spellings_of(name, obligation), k) | numbers
    return by_text(
        rows["rule"], lambda label: numbers.setdefault(bare(label), len(numbers)), np.int32
    )
