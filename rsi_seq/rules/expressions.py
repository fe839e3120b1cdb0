"""Evaluate a formula, or a callable that stands in for one, over one period's columns."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Iterator, Mapping
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rsi_seq.errors import RsiError, suggestion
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
    text = f"unknown column {name!r}. {suggestion(name, columns)}"
    if "denominator" in columns:
        text += " If it was read as the numerator or denominator, give read_panel the rulebook."
    return text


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
        return self.arithmetic(node)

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
        value = self.value(node)
        if value.is_text and value.known.any():
            raise node.token.error(
                f"expected a number, but this is text, such as {value.data[value.known][0]!r}. "
                "Compare it with ==, or correct the column."
            )
        return values.blank(value, text=False) if value.is_text else value

    def condition(self, node: Node) -> Value:
        value = self.number(node)
        if not values.is_condition(value):
            raise node.token.error("expected true or false, but this is a number. Compare it.")
        return value

    def alike(self, nodes: tuple[Node, ...]) -> list[Value]:
        """Operands that must be all text or all numbers."""
        found = [self.value(node) for node in nodes]
        text = next((value.is_text for value in found if value.known.any()), False)
        for node, value in zip(nodes, found, strict=True):
            if value.is_text != text and value.known.any():
                raise node.token.error(
                    "text and a number do not mix. Put text in quotes and numbers without, "
                    "and check what the column holds."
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
            f"the callable must return a number or a boolean for each of {size:,} entities, "
            f"but returned {answer.dtype} of shape {answer.shape}."
        )
    if answer.dtype == bool:
        # NaN >= 60e6 is False in numpy, which would read a missing input as "not due".
        return values.number(answer, np.where(watched.incomplete & ~answer, MISSING, KNOWN))
    return value
