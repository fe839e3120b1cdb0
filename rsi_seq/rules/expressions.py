"""Evaluate a formula, or a callable that stands in for one, over one period's columns."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Iterator, Mapping
from copy import copy
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsi_seq.errors import RsiError, suggestion
from rsi_seq.language import tr
from rsi_seq.rules import iso_dates, values
from rsi_seq.rules.grammar import BY_GROUP, COMPARISONS, PERIOD_DATES, WINDOWS, Node, Token, parse
from rsi_seq.rules.lookback import Columns, Earlier, History
from rsi_seq.rules.values import KNOWN, MISSING, Value, as_value

Operand = tuple[Node, Value]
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
_both = partial(values.connect, False)
_either = partial(values.connect, True)


def evaluate(
    formula: str | Callable[..., Any], columns: Columns, past: History | Columns, size: int
) -> Value:
    """A number for each of `size` entities. `past` may be just the last period's columns."""
    if not isinstance(past, History):
        past = History({1: Earlier(past, past, np.asarray(True))} if past else {})
    if callable(formula):
        value = _call(formula, columns, size)
    else:
        value = _Scope(columns, past).number(parse(formula))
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


class _Scope:
    """The formula's view of the period that lies `lag` periods back."""

    def __init__(self, current: Columns, history: History) -> None:
        self.current = current
        self.history = history
        self.lag = 0
        self.as_left = False  # under `previous`, cells are read as the rulebook left them
        # Windows within windows ask for the same period many times.
        self.windows: dict[tuple[int, int, bool], Value] = {}

    def back(self, periods: int, as_left: bool = False) -> _Scope:
        scope = copy(self)
        scope.lag += periods
        scope.as_left |= as_left
        return scope

    def value(self, node: Node) -> Value:
        token = node.token
        args = node.args
        match token.kind:
            case "number":
                return as_value(float(token.text))
            case "text":
                return as_value(token.text)
            case "true" | "false":
                return as_value(token.kind == "true")
            case "column":
                return self.column(token)
            case "previous":
                return self.back(node.periods, as_left=True).value(args[0])
            case kind if kind in WINDOWS:
                return self.window(node)
            case kind if kind in BY_GROUP:
                return self.by_group(node)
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
                sought, *options = zip(args, self.alike(args), strict=True)
                return reduce(_either, (self.compare("==", sought, one) for one in options))
            case kind if kind in COMPARISONS:
                operands = zip(args, self.alike(args), strict=True)
                pairs = zip(node.signs, pairwise(operands), strict=True)
                return reduce(_both, (self.compare(sign.kind, *pair) for sign, pair in pairs))
            case "+" | "-":
                return self.sum(node)
        return self.arithmetic(node)

    def sum(self, node: Node) -> Value:
        """One date less another is a number of days, and a date with days added is a date."""
        total = None
        net_dates = 0  # those added, less those subtracted
        last_date = node
        for sign, arg in zip(("+", *(sign.kind for sign in node.signs)), node.args, strict=True):
            value = self.value(arg)
            if value.is_text and value.known.any() and (days := iso_dates.as_days(value)):
                value = days
                net_dates += 1 if sign == "+" else -1
                last_date = arg
            term = self.numeric(value, arg)
            total = term if total is None else values.apply(_UFUNCS[sign], total, term)
        assert total is not None
        # A column that is empty throughout a period may be the other date.
        if net_dates == 0 or not total.known.any():
            return total
        if net_dates != 1:
            raise last_date.token.error(
                tr("dates cannot be added. Subtract one from another, or add days to one.")
            )
        return iso_dates.as_dates(total)

    def arithmetic(self, node: Node) -> Value:
        total = self.number(node.args[0])
        if len(node.args) == 1:
            return values.apply(_UFUNCS[node.token.kind], total)
        signs = node.signs or [node.token] * (len(node.args) - 1)
        for sign, arg in zip(signs, node.args[1:], strict=True):
            total = values.apply(_UFUNCS[sign.kind], total, self.number(arg))
        return total

    def column(self, token: Token) -> Value:
        """A column that only some periods have is missing in the others."""
        columns = self.history.columns(self.lag, self.as_left) if self.lag else self.current
        if (name := find_column(token.text, columns)) is not None:
            return as_value(columns[name])
        if self.lag and self.is_column(token.text):
            return as_value(np.nan)
        if token.text.lower() in PERIOD_DATES:
            return self.period_date(token)
        raise token.error(_unknown(token.text, self.current))

    def is_column(self, name: str) -> bool:
        periods = [self.current, *(earlier.left for earlier in self.history.earlier.values())]
        periods.append(dict.fromkeys(self.history.computed))
        return any(find_column(name, columns) is not None for columns in periods)

    def period_date(self, token: Token) -> Value:
        period = self.history.period
        days = None if period is None else iso_dates.first_and_last_day(period + -self.lag)
        if days is None:
            raise token.error(tr("these periods are numbered, and have no dates."))
        return as_value(days[PERIOD_DATES.index(token.text.lower())].isoformat())

    def window(self, node: Node) -> Value:
        """The periods before an entity's first row are gaps, whatever the formula gives there."""
        key = (node.token.start, self.lag, self.as_left)
        if key not in self.windows:
            held = max(min(node.periods, self.history.depth - self.lag + 1), 1)
            terms = (self.back(lag).of_the_appeared(node.args[0]) for lag in range(held))
            self.windows[key] = values.total(terms, mean=node.token.kind == "rolling_mean")
        return self.windows[key]

    def by_group(self, node: Node) -> Value:
        """The median or mean over the entities of each one's group, in this period."""
        group = self.value(node.args[1])
        period = self.history.period and self.history.period + -self.lag
        token = node.token
        key = (token.source, token.start, self.history.pending, self.as_left, period or self.lag)
        if key not in self.history.statistics:
            statistic = token.kind.removesuffix("_by")
            members = self.of_the_appeared(node.args[0])
            self.history.statistics[key] = values.by_group(statistic, members, group)
        return values.looked_up(self.history.statistics[key], group)

    def of_the_appeared(self, node: Node) -> Value:
        value = self.number(node)
        appeared = self.history.appeared_by(self.lag)
        if appeared.all():
            return value
        return values.number(value.data, value.gap, np.where(appeared, KNOWN, MISSING))

    def compare(self, sign: str, left: Operand, right: Operand) -> Value:
        for (node, value), (_, other) in ((right, left), (left, right)):
            if value.is_text and (
                text := iso_dates.miswritten(value, other, sign not in ("==", "!="))
            ):
                raise node.token.error(
                    tr(
                        "{text!r} cannot be compared as a date. Write dates with the year first, "
                        'like "2026-01-15".',
                        text=text,
                    )
                )
        return values.apply(_UFUNCS[sign], left[1], right[1])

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
    value = as_value(answer)
    is_single = answer.shape == () and answer.dtype != object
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
