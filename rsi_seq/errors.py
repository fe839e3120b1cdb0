"""All that a module needs to refuse bad input, or to warn of it."""

import difflib
import sys
import warnings
from collections.abc import Iterable

from rsi_seq.exceptions import RsiError as RsiError
from rsi_seq.exceptions import RsiWarning as RsiWarning
from rsi_seq.language import tr, trn

_OURS = ("rsi_seq", "contextlib")  # frames between the user's call and a warning


def warn(message: str, category: type[RsiWarning] = RsiWarning) -> None:
    """Issue an `RsiWarning` that points at the user's own call."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_OURS):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(names: Iterable[object], most: int = 8) -> str:
    """Quote the first few names, and count the rest."""
    items = list(names)
    shown = ", ".join(tr("{name!r}", name=str(name)) for name in items[:most])
    if len(items) <= most:
        return shown
    return trn("{names} and {n:,} more", "{names} and {n:,} more", len(items) - most, names=shown)


def suggestion(word: str, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = {str(name).casefold(): str(name) for name in known}
    if nearest := difflib.get_close_matches(word.casefold(), names, n=1):
        return tr("Did you mean {name!r}?", name=names[nearest[0]])
    if names:
        return tr("Choose from {names}.", names=listing(names.values()))
    return tr("There is none to choose from.")
