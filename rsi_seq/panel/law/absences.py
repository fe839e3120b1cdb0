"""What a missing row or an empty payment means, in a table that has no register behind it."""

import re
import unicodedata

import xarray as xr

from rsi_seq.panel.contract import READING
from rsi_seq.rules.grammar import COMPARISONS, Node

_YES_OR_NO = {"not", "and", "or", "in", "missing", "true", "false", *COMPARISONS}
_PAYMENT = re.compile(
    r"paid|payments?|remitted|paiements?|versements?|reglements?|recouvrements?|encaissements?"
    r"|(pay|vers|recouvr|encaiss|acquitt)ee?s?|pagad[oa]s?|pag[oa]s?"
)


def asks_for_a_row(tree: Node) -> bool:
    """Whether a formula uses `present` or `missing`, and so can tell that a row is absent."""
    names = {name.lower() for name, earlier in tree.columns() if not earlier}
    return "present" in names or tree.calls("missing")


def is_yes_or_no(tree: Node) -> bool:
    """Whether a formula can only give true or false, whatever its columns hold."""
    token = tree.token
    match token.kind:
        case "column":
            return token.text.lower() == "present"
        case "number":
            return float(token.text) in (0, 1)
        case "if" | "where":
            return all(map(is_yes_or_no, tree.args[1:]))
        case "coalesce" | "min" | "max" | "*":
            divides = any(sign.kind == "/" for sign in tree.signs)
            return not divides and all(map(is_yes_or_no, tree.args))
        case "-" if len(tree.args) == 2:  # 1 - missing(x)
            return tree.args[0].token.text == "1" and is_yes_or_no(tree.args[1])
    return token.kind in _YES_OR_NO


def is_payment(header: str) -> bool:
    """Whether a column's name says that it holds what was paid."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)
    letters = unicodedata.normalize("NFKD", spaced).encode("ascii", "ignore").decode().lower()
    return any(_PAYMENT.fullmatch(word) for word in re.findall(r"[a-z]+", letters))


def empty_payments(panel: xr.Dataset) -> xr.Variable | None:
    """The cells that are silent because a payment, read as the numerator, is empty.

    None if the panel was not read from such a column.
    """
    header = panel.encoding.get(READING, {}).get("columns", {}).get("numerator")
    if not (header and is_payment(str(header)) and {"numerator", "denominator"} <= {*panel}):
        return None
    cells = panel.variables
    owed = cells["applies"] & (cells["denominator"] > 0)
    return owed & cells["numerator"].isnull() & cells["signal"].isnull()
