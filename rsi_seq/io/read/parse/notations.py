"""The ways in which one number is written."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rsi_seq.io.read.vocabulary import ANSWERS, MISSING, clean
from rsi_seq.language import translatable

MARKS = (".", ",")
_UNITS = {
    "%": r"%",
    "FCFA": r"f(?:rs?|rancs?)?[. ]*cfa|cfa|xof|xaf|f|frs",
    "EUR": r"€|euros?|eur",
    "USD": r"(?:us ?)?\$|usd",
    "GBP": r"£|gbp",
    "days": r"days?|jours?|j|d[ií]as?",
    "BRL": r"r\$|brl",
}
_CODES = (
    "chf|cad|aud|ghs|ngn|gnf|mad|dzd|tnd|kes|rwf|zar|cdf|mga|inr|jpy|cny|mxn|cop|clp|pen|ars|aoa|"
    "mzn|¥|₦|₹"
)
_UNIT = "|".join([*_UNITS.values(), _CODES])
_NUMBER = re.compile(
    rf"(?P<lead>[-+(]?) ?(?P<before>{_UNIT})? ?(?P<sign>[-+(]?)"
    r"(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?)(?:e(?P<power>[-+]?[0-9]{1,3}))?"
    rf"(?P<close>\)?) ?(?P<after>{_UNIT})?\.?(?P<trail>[-)]?)"
)
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
_LOOKALIKES = _FULL_WIDTH | str.maketrans("−–’", "--'")
_ONES = str.maketrans("23456789", "1" * 8)
_SIGNS = {"": "", "+": "", "-": "-", "()": "-"}
_DIGITS = {
    mark: re.compile(
        r"(?P<whole>[0-9]*|[1-9][0-9]{0,2}"
        rf"(?P<group>[ '{other}])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*)"
        rf"(?:[{mark}](?P<fraction>[0-9]*))?"
    )
    for mark, other in (MARKS, MARKS[::-1])
}

_LONGEST = 60  # characters in a number that has flags
# Footnote signs, notes in brackets, and letters such as Eurostat's. Not k, M, B, bn or cr, which
# multiply the number.
_FLAGS = re.compile(
    r"(?: ?[*†‡§⁽⁾⁰¹²³⁴-⁹ᵃ-ᶻ]| ?\[[\w ,.]+\]| ?\((?:[A-Za-z]{1,4}\.?|note \d+)\)"
    r"|(?<=[\d%*†‡]) ?\(\d\)|(?<=[\d%:]) ?(?!bn|cr)[a-finprsuz]{1,3}(?![a-z])|(?<=[\d%:]) ?[AEPRU]|"
    r"(?<=:) ?[@a-zA-Z]+)"
    r"(?=$|[ *†‡§(\[⁽⁾⁰¹²³⁴-⁹ᵃ-ᶻ])"
)
_BOUND = re.compile(
    r"(?:[<>]=?|=[<>]|[≤≥⩽⩾≦≧]|(?:less|more|fewer) than|under|over|below|above|at (?:least|most)|"
    r"up to|"
    r"(?:moins|plus|menos|m[aá]s|mais) de|au (?:moins|plus)) ?(.+)"
    r"|(.+?) ?(?:\+|(?:or|and|ou|et|o) (?:more|less|over|above|below|plus|moins|m[aá]s|mais|"
    r"menos))",
    re.IGNORECASE,
)
_FLAGGED = translatable("{cell} is read without its footnote flag, as are any like it.")
_BOUNDED = translatable("{cell} is read as its bound, as are any like it.")
SUPPRESSED = translatable("{cell} is a flag with no value. It and any like it are read as empty.")


class Cell(NamedTuple):
    """A cell's value under each decimal mark that fits it: none, if it is not a number."""

    readings: dict[str, float]
    unit: str = ""
    is_answer: bool = False
    remark: str = ""  # what is said of it, if it had a flag or was a bound


def read_cell(text: str) -> Cell:
    """A number, with or without a bound before it and footnote flags after it."""
    cell = _read_bare(text)
    if cell.readings or len(text) > _LONGEST:
        return cell
    bare = _FLAGS.sub("", text).strip()
    if bare != text and bare.casefold() in MISSING:
        return Cell(dict.fromkeys(MARKS, np.nan), remark=SUPPRESSED)
    bound = _BOUND.fullmatch(bare)
    cell = _read_bare(bound[1] or bound[2] if bound else bare)
    if bound and cell.is_answer:
        return Cell({})
    return cell._replace(remark=_BOUNDED if bound else _FLAGGED)


def _read_bare(text: str) -> Cell:
    text = text.translate(_LOOKALIKES).casefold()
    if text in ANSWERS:
        return Cell(dict.fromkeys(MARKS, ANSWERS[text]), is_answer=True)
    found = _NUMBER.fullmatch(text)
    if not found or (found["before"] and found["after"]) or found["before"] in ("f", "j"):
        return Cell({})
    sign = _SIGNS.get("".join(found.group("lead", "sign", "close", "trail")))
    unit = _unit(found["before"] or found["after"] or "")
    # Moving the exponent is exact, where dividing by 100 would round twice.
    power = int(found["power"] or 0) - 2 * (unit == "%")
    readings = {}
    for mark, pattern in _DIGITS.items():
        parts = pattern.fullmatch(found["digits"])
        if parts and sign is not None and (parts["whole"] or parts["fraction"]):
            whole = parts["whole"].replace(parts["group"] or " ", "")
            readings[mark] = float(f"{sign}{whole}.{parts['fraction'] or 0}e{power}")
    return Cell(readings, unit)


def proven_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some cell allows alone, as '0,5' and '1.000.000' allow the comma."""
    # Numbers of one shape allow the same marks, and a column has few shapes.
    shapes = {text.translate(_ONES) for text in texts}
    readings = (read_cell(clean(shape)).readings for shape in shapes)
    return {next(iter(reading)) for reading in readings if len(reading) == 1}


def _unit(text: str) -> str:
    return text and next((unit for unit, form in _UNITS.items() if re.fullmatch(form, text)), text)
