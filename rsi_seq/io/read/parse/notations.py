"""The ways in which one number is written."""

import re
from typing import NamedTuple

import numpy as np

from rsi_seq.io.read.faults import Fault
from rsi_seq.io.read.vocabulary import ANSWERS, MISSING, SPREADSHEET_ERROR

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


class Cell(NamedTuple):
    """A cell's value under each decimal mark that fits it: none, if it is not a number."""

    readings: dict[str, float]
    unit: str = ""
    is_answer: bool = False
    fault: Fault | None = None  # such as a flag, or being a bound


def read_cell(text: str) -> Cell:
    """A number, with or without a bound before it and footnote flags after it."""
    cell = _read_bare(text)
    if cell.readings or len(text) > _LONGEST:
        return cell
    if SPREADSHEET_ERROR.fullmatch(text.casefold()):
        return Cell(dict.fromkeys(MARKS, np.nan), fault=Fault.ERROR)
    bare = _FLAGS.sub("", text).strip()
    if bare != text and bare.casefold() in MISSING:
        return Cell(dict.fromkeys(MARKS, np.nan), fault=Fault.SUPPRESSED)
    bound = _BOUND.fullmatch(bare)
    cell = _read_bare(bound[1] or bound[2] if bound else bare)
    if bound and cell.is_answer:
        return Cell({})
    return cell._replace(fault=Fault.BOUNDED if bound else Fault.FLAGGED)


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
        if parts and parts["group"] and found["power"]:
            continue  # 3.920E+03 has no thousands
        if parts and sign is not None and (parts["whole"] or parts["fraction"]):
            whole = parts["whole"].replace(parts["group"] or " ", "")
            readings[mark] = float(f"{sign}{whole}.{parts['fraction'] or 0}e{power}")
    return Cell(readings, unit)


def _unit(text: str) -> str:
    return text and next((unit for unit, form in _UNITS.items() if re.fullmatch(form, text)), text)
