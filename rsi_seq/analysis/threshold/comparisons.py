"""Find the thresholds in a rule's `applies`, and the entities for which each one decides."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from rsi_seq.rules.grammar import COMPARISONS, FUNCTIONS, Node, parse

SIGNS = (">=", ">", "<", "<=")
_MIRRORED = {">=": "<=", ">": "<", "<": ">", "<=": ">="}
_NEGATED = {">=": "<", ">": "<=", "<": ">=", "<=": ">"}


class Comparison(NamedTuple):
    """An entity in `scope` is liable if `variable sign at`. All but the sign are formulas."""

    variable: str
    sign: str
    at: str
    scope: str


def comparisons_in(formula: str, is_limit: Callable[[str, str], bool]) -> list[Comparison]:
    """Each comparison of a variable with a threshold.

    Args:
        formula: Who is due.
        is_limit: Whether the first of two formulas is a threshold for the second.
    """
    tree = _in_pairs(parse(formula))
    found = []
    for node, is_negated in _inequalities(tree, False):
        left, right = map(formula_of, node.args)
        sign = node.token.kind
        if is_limit(left, right):
            left, right = right, left
            sign = _MIRRORED[sign]
        elif not is_limit(right, left):
            continue
        # The threshold decides for those who are due on one side of it, and not on the other.
        liable, exempt = ("false", "true") if is_negated else ("true", "false")
        scope = f"({formula_of(tree, node, liable)}) and not ({formula_of(tree, node, exempt)})"
        found.append(Comparison(left, _NEGATED[sign] if is_negated else sign, right, scope))
    return found


def _in_pairs(node: Node) -> Node:
    """With each chain such as `a < x < b` as `a < x and x < b`."""
    node = replace(node, args=tuple(map(_in_pairs, node.args)))
    if node.token.kind not in COMPARISONS or len(node.args) == 2:
        return node
    links = zip(node.signs, pairwise(node.args), strict=True)
    pairs = tuple(Node(sign, pair, (sign,)) for sign, pair in links)
    both = node.token._replace(kind="and", text="and")
    return Node(both, pairs, (both,) * (len(pairs) - 1))


def _inequalities(node: Node, is_negated: bool) -> Iterator[tuple[Node, bool]]:
    """Those that `and`, `or`, `not` and the branches of `where` lead to."""
    kind = node.token.kind
    if kind in SIGNS:
        yield node, is_negated
    elif kind in ("and", "or", "not", "if", "where", "coalesce"):
        for arg in node.args[1:] if kind in ("if", "where") else node.args:
            yield from _inequalities(arg, is_negated != (kind == "not"))


def formula_of(node: Node, old: Node | None = None, new: str = "") -> str:
    """A tree as text that parses back to it, with `new` in place of the node `old`."""
    if node is old:
        return new
    kind = node.token.kind
    text = node.token.text
    if kind == "column":
        return quoted(text)
    if kind == "text":
        return f"'{text}'" if '"' in text else f'"{text}"'
    if not node.args:
        return text
    parts = [formula_of(arg, old, new) for arg in node.args]
    if kind in FUNCTIONS:
        return f"{kind}({', '.join(parts)})"
    parts = [
        f"({part})" if arg.args and arg.token.kind not in FUNCTIONS else part
        for arg, part in zip(node.args, parts, strict=True)
    ]
    if kind == "not":
        return f"not {parts[0]}"
    if kind == "in":
        return f"{parts[0]} in [{', '.join(parts[1:])}]"
    rest = (f"{sign.kind} {part}" for sign, part in zip(node.signs, parts[1:], strict=True))
    return " ".join([parts[0], *rest])


def quoted(column: str) -> str:
    """A column's name as a formula."""
    is_keyword = column.lower() in ("and", "or", "not", "in", "true", "false")
    return column if column.isidentifier() and not is_keyword else f"`{column}`"


def unquoted(formula: str) -> str:
    """A formula for a person to read: one that is a single column is that column's name."""
    tree = parse(formula)
    return tree.token.text if tree.token.kind == "column" else formula


def numerator_of(formula: str) -> str | None:
    """What is declared, in a signal such as `min(declared / amount_due, 1)`."""
    node = parse(formula)
    while node.token.kind in ("min", "max", "coalesce"):
        node = max(node.args, key=lambda arg: len(arg.args))
    return formula_of(node.args[0]) if node.token.kind == "/" else None
