"""One language: its catalogue, and its way of writing numbers, dates, quotations and lists."""

import datetime
import gettext
import io
import re
from numbers import Real
from pathlib import Path
from string import Formatter
from typing import Any

from babel import Locale, dates, lists, numbers
from babel.messages import mofile, pofile

from rsi_seq.locale.terms import PERIODS, RELAYED, RELAYED_DETAIL

# A no-break space as repr escapes it, where French typography asks for one.
_SPACE_BEFORE_SIGN = re.compile(r"\\xa0(?=[:;?!%])")


class Translator(Formatter, gettext.GNUTranslations):
    """A .po file, compiled in memory so that no compiled copy can fall out of date.

    As a formatter it writes a number in the language's notation, a field marked `!r` between the
    language's quotation marks, and a field marked `:period` as `period` does.
    """

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            catalogue = pofile.read_po(file, abort_invalid=True)
        compiled = io.BytesIO()
        mofile.write_mo(compiled, catalogue)
        super().__init__(io.BytesIO(compiled.getvalue()))
        self.locale = Locale.parse(path.stem)
        marks = {
            ",": numbers.get_group_symbol(self.locale),
            ".": numbers.get_decimal_symbol(self.locale),
        }
        self._marks = str.maketrans(marks)
        self._percent = numbers.format_percent(0, locale=self.locale)

    def convert_field(self, value: Any, conversion: str | None) -> Any:
        if conversion == "r" and isinstance(value, str):
            # repr still escapes the control characters in a user's text.
            text = _SPACE_BEFORE_SIGN.sub("\xa0", repr(str(value))[1:-1])
            return self.pgettext("quotation", "'{text}'").format(text=text)
        return super().convert_field(value, conversion)

    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec == "period":
            return self.period(str(value))
        if isinstance(value, datetime.date) and not format_spec:
            return dates.format_date(value, "long", self.locale)
        text = format(value, format_spec)
        if isinstance(value, str) or not (format_spec or isinstance(value, Real)):
            return text
        text = text.translate(self._marks)
        return self._percent.replace("0", text[:-1]) if text.endswith("%") else text

    def joined(self, words: list[str], conjunction: str) -> str:
        return lists.format_list(words, "or" if conjunction == "or" else "standard", self.locale)

    def period(self, label: str) -> str:
        if found := re.fullmatch(r"([0-9]{4})-([HQW])([0-9]{1,2})", label):
            return self.pgettext("period", PERIODS[found[2]]).format(year=found[1], n=found[3])
        if found := re.fullmatch(r"([1-9][0-9]{3})-(0[1-9]|1[0-2])", label):
            first_day = datetime.date(int(found[1]), int(found[2]), 1)
            return dates.format_skeleton("yMMM", first_day, locale=self.locale)
        return label

    def relayed(self, message: str) -> str:
        """Other libraries hand over finished text, so its fields are recovered by matching."""
        for template in RELAYED:
            pattern = "".join(
                re.escape(text) + (f"(?P<{name}>.+?)" if name else "")
                for text, name, _, _ in self.parse(template)
            )
            if found := re.fullmatch(pattern + RELAYED_DETAIL, message, re.DOTALL):
                values = found.groupdict()
                if "reason" in values:
                    values["reason"] = self.relayed(values["reason"])
                return self.gettext(template).format(**values)
        return message
