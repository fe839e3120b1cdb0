"""Recognise identifiers that a spreadsheet or an export has respelt."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import Literal, get_args

import pandas as pd
import xarray as xr

from rsi_seq.errors import RsiError, warn
from rsi_seq.language import tr, trn

Respelt = Literal["same", "new"]
_TOO_MANY_FOR_CHANCE = 10  # pairs
_DECORATION = re.compile(r"[.,]0\s*$|[\W_]")  # the ending of 123.0, accents, spaces, punctuation
# What may end a name in a published table, as in 'Kara (1)' or 'Kara*'.
FOOTNOTE_MARK = r"(\s*([*†‡§¹²³⁴-⁹⁰⁽⁾ᵃ-ᶻ]+|[(\[](note )?(\d{1,2}|[a-z])[)\]]|\s\d{1,2}[/)]))+$"
_LEADING_ZEROS = re.compile(r"(?<![0-9])0+(?=[0-9])")


def bare(identifier: str) -> str:
    """An identifier without its case, accents, spaces, punctuation, leading zeros and marks."""
    name = re.sub(FOOTNOTE_MARK, "", identifier)
    letters = _DECORATION.sub("", unicodedata.normalize("NFKD", name).casefold())
    return _LEADING_ZEROS.sub("", letters) or identifier


def reconciled(panel: xr.Dataset, known: pd.Index, respelt: Respelt | None) -> xr.Dataset:
    """The panel, once it is settled whether its newcomers are `known` entities respelt."""
    if respelt not in (None, *get_args(Respelt)):
        raise RsiError(tr('respelt is {value!r}. Give "same" or "new".', value=respelt))
    coming = panel.get_index("entity")
    if respelt == "new" or (newcomers := coming[~coming.isin(known)]).empty:
        return panel
    absent = known[~known.isin(coming)]
    if absent.empty or not (pairs := _pairs(newcomers, absent)):
        return panel
    if respelt == "same":
        labels = coming.map(lambda label: pairs.get(label, label)).to_numpy(dtype=object)
        return panel.assign_coords(entity=labels)
    new, old = next(iter(pairs.items()))
    message = trn(
        "{n:,} new identifier looks like a known one respelt: {new!r} for {old!r}. If they are "
        'the same entity, pass respelt="same" (--respelt same). If not, pass respelt="new" '
        "(--respelt new).",
        "{n:,} new identifiers look like known ones respelt, such as {new!r} for {old!r}. If they "
        'are the same entities, pass respelt="same" (--respelt same). If not, pass respelt="new" '
        "(--respelt new).",
        len(pairs),
        new=new,
        old=old,
    )
    if len(pairs) >= _TOO_MANY_FOR_CHANCE or 2 * len(pairs) > min(len(newcomers), len(absent)):
        raise RsiError(message)
    warn(message)
    return panel


def mostly_shared(first: pd.Index, second: pd.Index) -> bool:
    """Whether at least half of the shorter list is in the other, however it is spelt."""
    half = min(len(first), len(second)) / 2
    return bool(first.isin(second).sum() >= half) or (
        len({*map(bare, first.tolist())} & {*map(bare, second.tolist())}) >= half
    )


def _pairs(newcomers: pd.Index, absent: pd.Index) -> dict[str, str]:
    """Each newcomer that matches one absent entity, and is alone in doing so."""
    new = _by_bare_form(newcomers.tolist())
    old = _by_bare_form(absent.tolist())
    return {label: old[key] for key, label in new.items() if key in old}


def _by_bare_form(labels: Iterable[str]) -> dict[str, str]:
    """Labels that share a bare form are left out, since their spelling tells them apart."""
    keys = {label: bare(label) for label in labels}
    counts = Counter(keys.values())
    return {key: label for label, key in keys.items() if counts[key] == 1}
