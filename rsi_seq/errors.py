"""The one error and the one warning that users meet."""

import difflib
import sys
import warnings
from collections.abc import Iterable


class RsiError(ValueError):
    """Bad input. The message names the place and the mend."""


class RsiWarning(UserWarning):
    """Something was capped, assumed or could not be estimated."""


def warn(message: str) -> None:
    """Issue an `RsiWarning` that points at the user's own call."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("rsi_seq"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RsiWarning, stacklevel=level)


def listing(names: Iterable[object], most: int = 8) -> str:
    """Quote the first few names, and count the rest."""
    items = list(names)
    shown = ", ".join(repr(str(name)) for name in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def suggestion(word: str, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = {str(name).casefold(): str(name) for name in known}
    nearest = difflib.get_close_matches(word.casefold(), names, n=1)
    if nearest:
        return f"Did you mean {names[nearest[0]]!r}?"
    return f"Choose from {listing(names.values())}." if names else "There is none to choose from."
