"""The ways in which one number is written."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from rsi_seq.io.read.words import ANSWERS, clean

MARKS = (".", ",")
_UNITS = {
    "%": r"%",
    "FCFA": r"f(?:rs?|rancs?)?[. ]*cfa|cfa|xof|xaf|f|frs",
    "EUR": r"€|euros?|eur",
    "USD": r"(?:us ?)?\$|usd",
    "GBP": r"£|gbp",
    "days": r"days?|jours?|j",
}
_CODES = "chf|cad|aud|ghs|ngn|gnf|mad|dzd|tnd|kes|rwf|zar|cdf|mga|inr|jpy|cny|¥|₦|₹"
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


class Cell(NamedTuple):
    """A cell's value under each decimal mark that fits it: none, if it is not a number."""

    readings: dict[str, float]
    unit: str = ""
    is_answer: bool = False


def read_cell(text: str) -> Cell:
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
    readings = (read_cell(clean(text)).readings for text in set(texts))
    return {next(iter(reading)) for reading in readings if len(reading) == 1}


def _unit(text: str) -> str:
    return text and next((unit for unit, form in _UNITS.items() if re.fullmatch(form, text)), text)
