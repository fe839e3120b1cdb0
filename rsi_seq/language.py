"""The reader's language. Every sentence that a person reads passes through here."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

_chosen: ContextVar[str | None] = ContextVar("language", default=None)


def current_language() -> str:
    """The language of the call in progress, or else `RSI_SEQ_LANGUAGE`, or else English."""
    return _chosen.get() or os.environ.get("RSI_SEQ_LANGUAGE") or "en"


@contextmanager
def using_language(language: str | None) -> Iterator[None]:
    """Speak `language` inside the block. None keeps the current one."""
    token = _chosen.set(language or _chosen.get())
    try:
        yield
    finally:
        _chosen.reset(token)


def localised(function: Callable[P, R]) -> Callable[P, R]:
    """Make a public function speak the language that its keyword `language` names."""

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        language: Any = kwargs.get("language")
        with using_language(language):
            return function(*args, **kwargs)

    return call


def tr(message: str, /, **values: object) -> str:
    """Translate a message, and fill its fields as `str.format` does."""
    return message.format(**values) if values else message


def trn(singular: str, plural: str, n: int, /, **values: object) -> str:
    """As `tr`, in the form that agrees with `n`, which also fills the field {n}."""
    return (singular if n == 1 else plural).format(n=n, **values)


def translatable(message: str) -> str:
    """Mark a constant for the catalogue. `tr` translates it when it is shown."""
    return message
