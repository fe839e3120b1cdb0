"""The grammar of formulas. Whatever this parser does not know is refused."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from rsi_seq.errors import RsiError, suggestion
from rsi_seq.language import tr, translatable, trn
from rsi_seq.rules.calendar import MAX_SPAN

MAX_LENGTH = 4_000  # characters
_KEYWORDS = {"and", "or", "not", "in", "true", "false"}
_TOKEN = re.compile(
    r"""
      (?P<number> (?: [0-9]+ (?:_[0-9]+)* \.? [0-9]* | \.[0-9]+ ) (?: [eE][+-]?[0-9]+ )? )
    | (?P<name>   [^\W\d]\w* )
    | (?P<column> `[^`]+` )
    | (?P<text>   "[^"]*" | '[^']*' )
    | (?P<sign>   \*\* | [<>=!]= | [-+*/<>()\[\],] )
    | (?P<stray>  \S )
    """,
    re.VERBOSE,
)
_HINTS = {
    "=": translatable("Write == to compare."),
    "&": translatable("Write 'and'."),
    "|": translatable("Write 'or'."),
    "!": translatable("Write 'not', or != to compare."),
    "^": translatable("Write ** for a power."),
    "%": translatable("Write 18% as 0.18."),
    ";": translatable("Separate arguments with commas."),
    **dict.fromkeys("\"'`", translatable("Close the quotes.")),
    **dict.fromkeys("“”‘’«»", translatable('Put text between straight quotes, like "TPU".')),
}
_IN_A_NAME = translatable("If it is part of a column's name, put that in `backticks`.")


class Token(NamedTuple):
    """`kind` is number, name, column, text or end, or else the keyword or sign itself."""

    kind: str
    text: str
    source: str
    start: int

    def error(self, message: str) -> RsiError:
        """An error that shows the formula around this token, with a caret under it."""
        left = max(self.start - 40, 0)
        right = self.start + 30
        lead = ("..." if left else "") + self.source[left : self.start]
        rest = self.source[self.start : right] + ("..." if right < len(self.source) else "")
        line = re.sub(r"\s", " ", lead + rest)
        return RsiError(f"{message}\n    {line}\n    {' ' * len(lead)}^")


def tokenize(source: str) -> list[Token]:
    """The tokens in order, closed by one of kind `end`."""
    if len(source) > MAX_LENGTH:
        raise RsiError(
            tr(
                "the formula has {count:,} characters, past the limit of {limit:,}. "
                "Compute part of it as a column.",
                count=len(source),
                limit=MAX_LENGTH,
            )
        )
    tokens = [_token(match) for match in _TOKEN.finditer(source)]
    return [*tokens, Token("end", "", source, len(source.rstrip()))]


def _token(match: re.Match[str]) -> Token:
    token = Token(str(match.lastgroup), match[0], match.string, match.start())
    if token.kind == "stray":
        hint = tr(_HINTS.get(token.text, _IN_A_NAME))
        raise token.error(tr("unexpected {text!r}. {hint}", text=token.text, hint=hint))
    if token.kind in ("column", "text"):
        return token._replace(text=token.text[1:-1])
    if token.kind == "sign" or token.text.lower() in _KEYWORDS:
        return token._replace(kind=token.text.lower())
    return token


MAX_DEPTH = 30  # brackets, calls, signs and powers within one another
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
WINDOWS = ("rolling_sum", "rolling_mean")
BY_GROUP = ("median_by", "mean_by")
PERIOD_DATES = ("period_start", "period_end")  # unless the table has a column of that name
# The least and the most arguments of each function.
FUNCTIONS = {
    **dict.fromkeys(["abs", "ceil", "floor", "missing"], (1, 1)),
    "previous": (1, 2),
    **dict.fromkeys([*WINDOWS, *BY_GROUP], (2, 2)),
    **dict.fromkeys(["coalesce", "max", "min"], (2, math.inf)),
    **dict.fromkeys(["if", "where"], (3, 3)),
}


@dataclass(frozen=True)
class Node:
    """A leaf, an operator or a call on its arguments, or a chain such as `a - b + c`.

    A chain is flat, with `signs` between its arguments, so a long one is not a deep one.
    """

    token: Token
    args: tuple[Node, ...] = ()
    signs: tuple[Token, ...] = ()

    def columns(self, earlier: bool = False) -> Iterator[tuple[str, bool]]:
        """Each column named, and whether it is read under `previous`."""
        if self.token.kind == "column":
            yield self.token.text, earlier
        for arg in self.args:
            yield from arg.columns(earlier or self.token.kind == "previous")

    @property
    def periods(self) -> int:
        """The n of `previous(x, n)` or of a window."""
        return int(float(self.args[1].token.text)) if len(self.args) > 1 else 1

    @property
    def reach(self) -> int:
        """How many periods back the formula reads."""
        inner = max((arg.reach for arg in self.args), default=0)
        if self.token.kind == "previous":
            return inner + self.periods
        return inner + self.periods - 1 if self.token.kind in WINDOWS else inner

    def calls(self, *functions: str) -> bool:
        """Whether the formula calls any of these."""
        return self.token.kind in functions or any(arg.calls(*functions) for arg in self.args)


@lru_cache(maxsize=1024)
def parse(formula: str) -> Node:
    """The formula's tree, or an error that points at the fault."""
    parser = _Parser(tokenize(unicodedata.normalize("NFC", formula)))
    tree = parser.formula()
    parser.expect("end")
    return tree


def _check_periods(token: Token) -> None:
    count = float(token.text) if token.kind == "number" else 0.0
    if not (count.is_integer() and 1 <= count <= MAX_SPAN):
        raise token.error(
            tr(
                "expected a whole number of periods from 1 to {limit:,}, such as 12.",
                limit=MAX_SPAN,
            )
        )


class _Parser:
    """Recursive descent, with a method for each level of precedence from the loosest down."""

    def __init__(self, tokens: list[Token]) -> None:
        self.ahead = tokens[::-1]
        self.depth = 0

    def formula(self) -> Node:
        return self.chain(self.conjunction, "or")

    def conjunction(self) -> Node:
        return self.chain(self.negation, "and")

    def negation(self) -> Node:
        if token := self.accept("not"):
            return Node(token, (self.nested(self.negation),))
        return self.membership()

    def membership(self) -> Node:
        value = self.chain(self.sum, *COMPARISONS)
        negated = self.accept("not")
        if token := self.expect("in") if negated else self.accept("in"):
            self.expect("[")
            value = Node(token, (value, *self.items("]")))
        return Node(negated, (value,)) if negated else value

    def sum(self) -> Node:
        return self.chain(self.product, "+", "-")

    def product(self) -> Node:
        return self.chain(self.power, "*", "/")

    def power(self) -> Node:
        if token := self.accept("-", "+"):
            zero = Node(token._replace(kind="number", text="0"))
            return Node(token, (zero, self.nested(self.power)), (token,))
        base = self.atom()
        if token := self.accept("**"):
            return Node(token, (base, self.nested(self.power)), (token,))
        return base

    def atom(self) -> Node:
        if self.accept("("):
            inner = self.nested(self.formula)
            self.expect(")")
            return inner
        if token := self.accept("name"):
            return self.call(token) if self.accept("(") else Node(token._replace(kind="column"))
        token = self.accept("number", "text", "column", "true", "false")
        if token is None:
            raise self.unexpected(tr("a value"))
        if token.kind == "number" and math.isinf(float(token.text)):
            raise token.error(tr("this number is too large."))
        if token.kind == "text" and not token.text:
            raise token.error(tr("empty text means missing. Test for it with missing(column)."))
        return Node(token)

    def call(self, token: Token) -> Node:
        name = token.text.lower()
        if name not in FUNCTIONS:
            raise token.error(
                tr(
                    "unknown function {name!r}. {nearest}",
                    name=token.text,
                    nearest=suggestion(name, FUNCTIONS),
                )
            )
        args = self.items(")")
        least, most = FUNCTIONS[name]
        if len(args) < least < most:
            raise token.error(
                tr(
                    "{name} takes {n} or more arguments, not {count}.",
                    name=name,
                    n=least,
                    count=len(args),
                )
            )
        if least < most < len(args):
            raise token.error(
                tr(
                    "{name} takes at most {n} arguments, not {count}.",
                    name=name,
                    n=most,
                    count=len(args),
                )
            )
        if not least <= len(args) <= most:
            raise token.error(
                trn(
                    "{name} takes {n} argument, not {count}.",
                    "{name} takes {n} arguments, not {count}.",
                    least,
                    name=name,
                    count=len(args),
                )
            )
        if name in ("previous", *WINDOWS) and len(args) == 2:
            _check_periods(args[1].token)
        return Node(token._replace(kind=name), args)

    def items(self, closing: str) -> tuple[Node, ...]:
        items = [self.nested(self.formula)]
        while self.accept(",") and self.ahead[-1].kind != closing:
            items.append(self.nested(self.formula))
        self.expect(closing)
        return tuple(items)

    def chain(self, operand: Callable[[], Node], *kinds: str) -> Node:
        args = [operand()]
        signs = []
        while sign := self.accept(*kinds):
            signs.append(sign)
            args.append(operand())
        return Node(signs[0], tuple(args), tuple(signs)) if signs else args[0]

    def nested(self, part: Callable[[], Node]) -> Node:
        if self.depth == MAX_DEPTH:
            raise self.ahead[-1].error(
                tr(
                    "the formula nests past the limit of {limit} levels. "
                    "Compute part of it as a column.",
                    limit=MAX_DEPTH,
                )
            )
        self.depth += 1
        node = part()
        self.depth -= 1
        return node

    def accept(self, *kinds: str) -> Token | None:
        return self.ahead.pop() if self.ahead[-1].kind in kinds else None

    def expect(self, kind: str) -> Token:
        if token := self.accept(kind):
            return token
        raise self.unexpected(
            tr("an operator") if kind == "end" else repr(kind), kind in ("end", ")")
        )

    def unexpected(self, wanted: str, after_value: bool = False) -> RsiError:
        token = self.ahead[-1]
        found = tr("the end") if token.kind == "end" else repr(token.text)
        message = tr("expected {wanted}, but found {found}.", wanted=wanted, found=found)
        if after_value and token.kind in ("name", "number", ","):
            hint = tr("Write numbers like 0.18 or 60e6, and a name with spaces in `backticks`.")
            message += f" {hint}"
        return token.error(message)
