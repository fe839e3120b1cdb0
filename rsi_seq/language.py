"""The reader's language. Every sentence that a person reads passes through here.

The source is written in English, and each other language is one gettext catalogue in `locale/`.
Babel reads it and supplies numbers, dates and lists. English never imports Babel.
"""

import inspect
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, ParamSpec, SupportsInt, TypeVar

from rsi_seq.exceptions import RsiError

if TYPE_CHECKING:
    from rsi_seq.locale.translator import Translator

P = ParamSpec("P")
R = TypeVar("R")

ENGLISH = "en"
CATALOGUES = Path(__file__).with_name("locale")

_chosen: ContextVar[str | None] = ContextVar("language", default=None)


def languages() -> list[str]:
    """English, then the code of each catalogue."""
    return [ENGLISH, *sorted(path.stem for path in CATALOGUES.glob("*.po"))]


def current_language() -> str:
    """The language of the call in progress, or else `RSI_SEQ_LANGUAGE`, or else English."""
    return _chosen.get() or _known(os.environ.get("RSI_SEQ_LANGUAGE") or ENGLISH)


@contextmanager
def using_language(language: str | None) -> Iterator[None]:
    """Speak `language` inside the block. None keeps the current one."""
    token = _chosen.set(_known(str(language)) if language else current_language())
    try:
        yield
    finally:
        _chosen.reset(token)


def localised(function: Callable[P, R]) -> Callable[P, R]:
    """Make a public function speak the language that its argument `language` names."""
    parameters = inspect.signature(function).parameters.values()
    positional = [p.name for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD]

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        given: dict[str, Any] = dict(zip(positional, args, strict=False)) | kwargs
        with using_language(given.get("language")):
            return function(*args, **kwargs)

    return call


def keeping_language(function: Callable[..., R]) -> Callable[..., R]:
    """Carry the current language to a function that will run in a thread or on a Dask worker."""
    return partial(_call_in, current_language(), function)


def tr(message: str, /, **values: object) -> str:
    """Translate a message, and fill its fields as `str.format` does."""
    if translator := _translator():
        message = translator.gettext(message)
    return _fill(message, values) if values else message


def trn(singular: str, plural: str, n: SupportsInt, /, **values: object) -> str:
    """As `tr`, in the form that agrees with `n`, which also fills the field {n}."""
    if translator := _translator():
        return _fill(translator.ngettext(singular, plural, int(n)), {"n": n} | values)
    return (singular if n == 1 else plural).format(n=n, **values)


def trc(context: str, message: str, /) -> str:
    """Translate a word that `context` tells apart from others of the same English spelling."""
    translator = _translator()
    return translator.pgettext(context, message) if translator else message


def translatable(message: str) -> str:
    """Mark a constant for the catalogue. `tr` translates it when it is shown."""
    return message


def number(value: float, spec: str = ",") -> str:
    """As `format`, with the language's decimal mark, thousands and percent sign."""
    return _fill(f"{{value:{spec}}}", {"value": value})


def joined(items: Iterable[object], conjunction: Literal["and", "or"] = "and") -> str:
    """A list in words: "a, b and c"."""
    words = [str(item) for item in items]
    if translator := _translator():
        return translator.joined(words, conjunction)
    return f" {conjunction} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def period_label(period: object) -> str:
    """A period for a person to read: in French, 2024-Q1 is 2024-T1 and 2024-03 is mars 2024."""
    translator = _translator()
    return translator.period(str(period)) if translator else str(period)


def heading(column: object) -> str:
    """A column's name as the heading of a printed table."""
    name = str(column).replace("_", " ")
    if quantile := re.fullmatch(r"([0-9]+(?:\.([0-9]+))?)%", name):
        return number(float(quantile[1]) / 100, f".{len(quantile[2] or '')}%")
    return trc("heading", name)


def cell(value: object, column: object) -> str:
    """A period or a coded value in a printed table. A user's own text is left as it is."""
    if column == "period":
        return period_label(value)
    is_boolean = type(value).__name__ == "bool"  # Python's or numpy's
    return trc("boolean" if is_boolean else f"column {column}", str(value))


def relayed(message: str) -> str:
    """Translate a finished message of Click, pydantic or the system, if it is a known one."""
    translator = _translator()
    return translator.relayed(message) if translator else message


def _fill(message: str, values: dict[str, object]) -> str:
    translator = _translator()
    return translator.vformat(message, (), values) if translator else message.format(**values)


def _call_in(language: str, function: Callable[..., R], /, *args: Any, **kwargs: Any) -> R:
    with using_language(language):
        return function(*args, **kwargs)


def _translator() -> "Translator | None":
    language = current_language()
    return None if language == ENGLISH else _load(language)


@cache
def _load(language: str) -> "Translator":
    from rsi_seq.locale.translator import Translator

    return Translator(CATALOGUES / f"{language}.po")


@cache
def _known(language: str) -> str:
    """The catalogue that serves a code. "fr-TG" and "fr_FR.UTF-8" fall back on "fr"."""
    known = {name.casefold(): name for name in languages()}
    code = language.partition(".")[0].replace("-", "_").casefold()
    if found := known.get(code) or known.get(code.partition("_")[0]):
        return found
    # No language has been chosen, so this one message is always in English.
    raise RsiError(
        f"Unknown language {language!r}. Choose from {', '.join(map(repr, known.values()))}, "
        "with --language, language= or RSI_SEQ_LANGUAGE."
    )
