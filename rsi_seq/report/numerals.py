"""Numbers as plots and the report write them: rounded, signed and in the reader's notation."""

import math
from datetime import date
from typing import NamedTuple

from babel.dates import format_date
from babel.numbers import format_compact_decimal

from rsi_seq.language import ENGLISH, current_language, number, tr, trc

ABSENT = "–"


def decimal(value: float, decimals: int = 0, signed: bool = False, kind: str = "f") -> str:
    """With a true minus sign, and with no sign on a value that rounds to zero."""
    if not math.isfinite(value):
        return ABSENT
    text = number(abs(value), f",.{decimals}{kind}")
    if not any(digit in text for digit in "123456789"):
        return text
    return ("−" if value < 0 else "+" if signed else "") + text


def percent(share: float, decimals: int = 0) -> str:
    return decimal(share, decimals, kind="%")


def amount(value: float) -> str:
    """To three figures, in words from a million up: "4.21 billion"."""
    if not math.isfinite(value) or abs(rounded := float(f"{value:.3g}")) < 1e6:
        return decimal(value, 1 if abs(value) < 100 and value % 1 else 0)
    words = format_compact_decimal(
        rounded, format_type="long", locale=current_language(), fraction_digits=2
    )
    return words.replace(" ", "\u00a0").replace("-", "−")


def money(value: float, currency: str | None) -> str:
    """An amount, with the rulebook's currency if it has one."""
    if not currency or not math.isfinite(value):
        return amount(value)
    if amount(value)[-1].isdigit():
        return tr("{amount} {currency}", amount=amount(value), currency=currency)
    # French says "3 millions de FCFA", and "300 FCFA".
    return trc("after a word", "{amount} {currency}").format(
        amount=amount(value), currency=currency
    )


def day_label(day: date) -> str:
    return format_date(
        day, "long", "en_GB" if current_language() == ENGLISH else current_language()
    )


def chance(probability: float, decimals: int = 0) -> str:
    """A probability, never rounded to a certainty."""
    least = 0.01 / 10**decimals
    if probability > 1 - least or probability < least:
        sign, bound = (">", 1 - least) if probability > 0.5 else ("<", least)
        return f"{sign}\u00a0{percent(bound, decimals)}"
    return percent(probability, decimals)


def span(lower: str, upper: str) -> str:
    return tr("{lower} to {upper}", lower=lower, upper=upper)


class Scale(NamedTuple):
    """How to write a rule's values."""

    ratio: bool  # as a percentage
    decimals: int

    def level(self, value: float) -> str:
        """A value of a signal."""
        return percent(value, self.decimals) if self.ratio else decimal(value, self.decimals)

    def change(self, value: float, unit: bool = True) -> str:
        """A difference between two values of a signal, which for a ratio is in points."""
        text = decimal(100 * value if self.ratio else value, self.decimals, signed=True)
        in_points = unit and self.ratio and math.isfinite(value)
        return tr("{value}\u00a0pts", value=text) if in_points else text

    def distance(self, value: float) -> str:
        """A change, without its sign."""
        return self.change(abs(value)).removeprefix("+")

    def levels(self, lower: float, upper: float) -> str:
        return span(self.level(lower), self.level(upper))

    def changes(self, lower: float, upper: float) -> str:
        return span(self.change(lower, unit=False), self.change(upper))
