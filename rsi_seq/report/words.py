"""Sentences and numbers in the reader's language."""

import math
import re
import tomllib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from numbers import Integral
from typing import Any, NamedTuple

from rsi_seq.errors import RsiError, suggestion

LANGUAGES = ("en", "fr")
ABSENT = "–"


class Scale(NamedTuple):
    """How to write a rule's values."""

    ratio: bool  # as a percentage
    decimals: int


@dataclass(frozen=True)
class Words:
    """One file of `languages/`. Call it with a key such as "plot.standard"."""

    language: str
    sections: dict[str, dict[str, Any]]

    def __call__(self, key: str, **values: object) -> str:
        """A phrase with a singular and a plural agrees with `n`."""
        section, name = key.split(".")
        phrase = self.sections[section][name]
        if isinstance(phrase, list):
            phrase = phrase[values["n"] not in self.sections["format"]["singular"]]
        counts = {k: self.number(int(v)) for k, v in values.items() if isinstance(v, Integral)}
        return phrase.format_map(values | counts)

    def number(self, value: float, decimals: int = 0, signed: bool = False) -> str:
        if not math.isfinite(value):
            return ABSENT
        rounded, marks = round(value, decimals), self.sections["format"]
        sign = "−" if rounded < 0 else "+" if signed and rounded else ""
        local = str.maketrans({",": marks["thousands"], ".": marks["decimal"]})
        return sign + f"{abs(rounded):,.{decimals}f}".translate(local)

    def percent(self, share: float, decimals: int = 0) -> str:
        if not math.isfinite(share):
            return ABSENT
        return self("format.percent", value=self.number(100 * share, decimals))

    def chance(self, probability: float, decimals: int = 0) -> str:
        """A probability, never rounded to a certainty."""
        least = 0.01 / 10**decimals
        if probability > 1 - least or probability < least:
            sign, bound = (">", 1 - least) if probability > 0.5 else ("<", least)
            return f"{sign}\u00a0{self.percent(bound, decimals)}"
        return self.percent(probability, decimals)

    def level(self, value: float, scale: Scale) -> str:
        """A value of a signal."""
        return (self.percent if scale.ratio else self.number)(value, scale.decimals)

    def change(self, value: float, scale: Scale, unit: bool = True) -> str:
        """A difference between two values of a signal, which for a ratio is in points."""
        text = self.number(100 * value if scale.ratio else value, scale.decimals, signed=True)
        in_points = unit and scale.ratio and math.isfinite(value)
        return self("format.points", value=text) if in_points else text

    def levels(self, lower: float, upper: float, scale: Scale) -> str:
        return self.span(self.level(lower, scale), self.level(upper, scale))

    def changes(self, lower: float, upper: float, scale: Scale) -> str:
        return self.span(self.change(lower, scale, unit=False), self.change(upper, scale))

    def span(self, lower: str, upper: str) -> str:
        return self("format.span", lower=lower, upper=upper)

    def period(self, period: object) -> str:
        return str(period).replace("Q", self("format.quarter")).replace("H", self("format.half"))


@cache
def words_in(language: str) -> Words:
    if language not in LANGUAGES:
        raise RsiError(f"Unknown language {language!r}. {suggestion(str(language), LANGUAGES)}")
    text = (files("rsi_seq.report") / "languages" / f"{language}.toml").read_text("utf-8")
    # French sets a space before these signs, and a line must not break there.
    return Words(language, tomllib.loads(re.sub(r" (?=[:;%?])", "\u00a0", text)))
