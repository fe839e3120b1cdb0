"""Evaluate a formula, or a callable that stands in for one, over one period's columns."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from rsi_seq.errors import RsiError, suggestion
from rsi_seq.language import tr
from rsi_seq.rules import values
from rsi_seq.rules.grammar import COMPARISONS, Node, Token, parse
from rsi_seq.rules.values import KNOWN, MISSING, Value, as_value

Columns = Mapping[str, ArrayLike]
_UFUNCS: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "abs": np.absolute,
    "ceil": np.ceil,
    "floor": np.floor,
    "max": np.maximum,
    "min": np.minimum,
}
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}([ T][0-9].*)?")
_MOST_DAYS = 700_000  # from 1970, which keeps a year to four digits
_both, _either = partial(values.connect, False), partial(values.connect, True)


def evaluate(
    formula: str | Callable[..., Any], columns: Columns, previous: Columns, size: int
) -> Value:
    """A number for each of `size` entities. `previous` holds the last period's columns, if any."""
    if callable(formula):
        value = _call(formula, columns, size)
    else:
        value = _Scope(columns, previous).number(parse(formula))
    return Value(np.broadcast_to(value.data, size), np.broadcast_to(value.gap, size))


def find_column(name: str, columns: Columns) -> str | None:
    """The column of that name, or else the only one that differs by case or Unicode form."""
    if name in columns:
        return name
    alike = [other for other in columns if _folded(other) == _folded(name)]
    return alike[0] if len(alike) == 1 else None


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _unknown(name: str, columns: Columns) -> str:
    text = tr("unknown column {name!r}. {nearest}", name=name, nearest=suggestion(name, columns))
    if "denominator" in columns:
        advice = tr("If it was read as the numerator or denominator, give read_panel the rulebook.")
        return f"{text} {advice}"
    return text


def _days(value: Value) -> Value | None:
    """ISO dates as days since 1970, without any time of day. None if some text is not a date."""
    codes, texts = pd.factorize(value.data.ravel())
    if not all(_ISO_DATE.fullmatch(text) for text in texts if text):
        return None
    try:
        dates = np.array([text[:10] for text in texts], dtype="datetime64[D]")
    except ValueError:
        return None
    return values.number(dates.astype(np.int64)[codes].reshape(value.data.shape), value.gap)


def _dates(days: Value) -> Value:
    """Days since 1970 as ISO dates."""
    days = values.number(np.where(np.abs(days.data) < _MOST_DAYS, days.data, np.nan), days.gap)
    dates = np.floor(np.nan_to_num(days.data)).astype(np.int64).astype("datetime64[D]")
    return Value(np.where(days.known, dates.astype(str), "").astype(object), days.gap)


class _Scope:
    def __init__(self, columns: Columns, previous: Columns) -> None:
        self.columns, self.previous = columns, previous

    def value(self, node: Node) -> Value:
        token, args = node.token, node.args
        match token.kind:
            case "number":
                return as_value(float(token.text))
            case "text":
                return as_value(token.text)
            case "true" | "false":
                return as_value(token.kind == "true")
            case "column":
                return as_value(self.columns[self.find(token)])
            case "previous":
                return self.earlier(args[0].token)
            case "missing":
                return as_value(~self.value(args[0]).known)
            case "not":
                return values.apply(np.logical_not, self.condition(args[0]))
            case "and" | "or":
                return reduce(_both if token.kind == "and" else _either, map(self.condition, args))
            case "if" | "where":
                return values.choose(self.condition(args[0]), *self.alike(args[1:]))
            case "coalesce":
                return reduce(lambda a, b: values.choose(as_value(a.known), a, b), self.alike(args))
            case "in":
                sought, *options = self.alike(args)
                return reduce(_either, (values.apply(np.equal, sought, one) for one in options))
            case kind if kind in COMPARISONS:
                pairs = zip(node.signs, pairwise(self.alike(args)), strict=True)
                return reduce(_both, (values.apply(_UFUNCS[s.kind], *pair) for s, pair in pairs))
            case "+" | "-":
                return self.sum(node)
        return self.arithmetic(node)

    def sum(self, node: Node) -> Value:
        """One date less another is a number of days, and a date with days added is a date."""
        total, dates, last_date = None, 0, node
        for sign, arg in zip(("+", *(sign.kind for sign in node.signs)), node.args, strict=True):
            value = self.value(arg)
            if value.is_text and value.known.any() and (days := _days(value)):
                value, dates, last_date = days, dates + (1 if sign == "+" else -1), arg
            term = self.numeric(value, arg)
            total = term if total is None else values.apply(_UFUNCS[sign], total, term)
        assert total is not None
        # A column that is empty throughout a period may be the other date.
        if dates == 0 or not total.known.any():
            return total
        if dates != 1:
            raise last_date.token.error(
                tr("dates cannot be added. Subtract one from another, or add days to one.")
            )
        return _dates(total)

    def arithmetic(self, node: Node) -> Value:
        total = self.number(node.args[0])
        if len(node.args) == 1:
            return values.apply(_UFUNCS[node.token.kind], total)
        signs = node.signs or [node.token] * (len(node.args) - 1)
        for sign, arg in zip(signs, node.args[1:], strict=True):
            total = values.apply(_UFUNCS[sign.kind], total, self.number(arg))
        return total

    def find(self, token: Token) -> str:
        if (name := find_column(token.text, self.columns)) is None:
            raise token.error(_unknown(token.text, self.columns))
        return name

    def earlier(self, token: Token) -> Value:
        if (name := find_column(token.text, self.previous)) is not None:
            return as_value(self.previous[name])
        self.find(token)
        return as_value(np.nan)

    def number(self, node: Node) -> Value:
        return self.numeric(self.value(node), node)

    def numeric(self, value: Value, node: Node) -> Value:
        if value.is_text and value.known.any():
            raise node.token.error(
                tr(
                    "expected a number, but this is text, such as {text!r}. Compare it with ==, or "
                    "correct the column. Dates must be read as 2024-03-31.",
                    text=value.data[value.known][0],
                )
            )
        return values.blank(value, text=False) if value.is_text else value

    def condition(self, node: Node) -> Value:
        value = self.number(node)
        if not values.is_condition(value):
            raise node.token.error(tr("expected true or false, but this is a number. Compare it."))
        return value

    def alike(self, nodes: tuple[Node, ...]) -> list[Value]:
        """Operands that must be all text or all numbers."""
        found = [self.value(node) for node in nodes]
        text = next((value.is_text for value in found if value.known.any()), False)
        for node, value in zip(nodes, found, strict=True):
            if value.is_text != text and value.known.any():
                raise node.token.error(
                    tr(
                        "text and a number do not mix. Put text in quotes and numbers without, "
                        "and check what the column holds."
                    )
                )
        return [value if value.is_text == text else values.blank(value, text) for value in found]


class _Watched(Mapping[str, NDArray[Any]]):
    """The columns as a callable sees them: its own copies, with a record of their gaps."""

    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        self.incomplete = np.asarray(False)

    def __getitem__(self, name: str) -> NDArray[Any]:
        value = as_value(self.columns[find_column(name, self.columns) or name])
        self.incomplete = self.incomplete | ~value.known
        return value.data.copy()

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.columns)


def _call(function: Callable[..., Any], columns: Columns, size: int) -> Value:
    watched = _Watched(columns)
    try:
        with np.errstate(all="ignore"):
            answer = np.asarray(function(watched))
    except KeyError as error:
        raise RsiError(_unknown(str(error).strip("'"), columns)) from error
    value, is_single = as_value(answer), answer.shape == () and answer.dtype != object
    if value.is_text or not (is_single or answer.shape == (size,)):
        raise RsiError(
            tr(
                "the callable must return a number or a boolean for each of {size:,} entities, "
                "but returned {dtype} of shape {shape}.",
                size=size,
                dtype=str(answer.dtype),
                shape=str(answer.shape),
            )
        )
    if answer.dtype == bool:
        # NaN >= 60e6 is False in numpy, which would read a missing input as "not due".
        return values.number(answer, np.where(watched.incomplete & ~answer, MISSING, KNOWN))
    return value
