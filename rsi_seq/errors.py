"""The one error and the one warning that users meet."""

import difflib
import sys
import warnings
from collections.abc import Iterable

from rsi_seq.language import tr, trn

_OURS = ("rsi_seq", "contextlib")  # frames between the user's call and a warning


class RsiError(ValueError):
    """Bad input. The message names the place and says what to do.

    Example:
        >>> import rsi_seq as rsi
        >>> try:
        ...     rsi.load("absent.nc")
        ... except rsi.RsiError as error:
        ...     print("absent.nc" in str(error))
        True
    """


class RsiWarning(UserWarning):
    """Something was capped, assumed or could not be estimated.

    Example:
        >>> import rsi_seq as rsi
        >>> import warnings
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", rsi.RsiWarning)  # stop at the first one
        ...     rules = rsi.scenario_rulebook()
    """


def warn(message: str, category: type[RsiWarning] = RsiWarning) -> None:
    """Issue an `RsiWarning` that points at the user's own call."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_OURS):
        frame, level = frame.f_back, level + 1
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
