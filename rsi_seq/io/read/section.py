"""The `[read]` section of a draft rulebook: each option with what it means, and each gap."""

import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import tomlkit

from rsi_seq.io.read.layout import Choice
from rsi_seq.io.read.questions import Settled
from rsi_seq.io.read.settings import BESIDE, OTHER_COLUMNS, hint
from rsi_seq.language import tr, translatable

_MEANINGS = {  # in the order in which they are written
    "sheet": translatable("the sheets to read"),
    "encoding": translatable("the encoding of a text file that is not UTF-8"),
    "separator": translatable("what separates the columns"),
    "columns": "",
    "assume": translatable("the rule of a table that does not say"),
    "where": translatable("only the rows with this label are read"),
    "ignore": translatable("columns that are skipped"),
    "decimal": translatable("the decimal mark, where 1,234 could be read two ways"),
    "percent": translatable("whether a ratio written 62 means 62%"),
    "dash": translatable('what a dash among amounts is: "zero" or "empty"'),
    "missing": translatable("more words for no value"),
    "frequency": translatable("how long a period is"),
    "dayfirst": translatable("whether 01/02/2024 is in February"),
    "year_starts": translatable("the month in which a year starts"),
    "fill_down": translatable("whether an empty label repeats the one above"),
    "skip_rows": translatable("labels whose rows are not data"),
    "keep_rows": translatable("labels whose rows are data, whatever they look like"),
    "visits": translatable("whether each row is a visit, between which an entity stays due"),
    "duplicates": translatable("what becomes of several rows for one return"),
    "merge_ids": translatable("whether 00417 and 417 are one entity"),
    OTHER_COLUMNS: translatable("you are told if one of these goes"),
}
_ROLES = {
    "period": translatable("the period"),
    "year": translatable("the year of each period"),
    "entity": translatable("who is followed"),
    "rule": translatable("the rule, such as the tax"),
    "signal": translatable("how well the rule was kept"),
    "numerator": translatable("the amount declared or paid"),
    "denominator": translatable("the amount due"),
    "applies": translatable("whether the rule applies"),
    "nil": translatable("whether the return is nil"),
    "name": translatable("the name shown in lists"),
    "registered": translatable("the day from which an entity is due"),
    "ceased": translatable("the day on which it ceases to be"),
    "filed_on": translatable("the day on which a return came"),
    "amount_paid": translatable("the amount of a payment"),
    "paid_on": translatable("the day of a payment"),
    "receipt": translatable("the number by which a payment counts once"),
}


def read_section(settled: Settled[Any]) -> str:
    """A line for each option, and a commented line for each choice that could replace it."""
    lines = [
        "[read]",
        comment(
            tr(
                "How your files are read. Correct what is wrong, and run check with --rules to see "
                "the result. A flag overrides what stands here."
            )
        ),
        *_lines(settled.description),
    ]
    if settled.needs_period:
        note = tr(
            "The table does not give its period, and the next file's will be another. So give it "
            "with each file: {hint}.",
            hint=hint("assume", {"period": "PERIOD"}),
        )
        lines += ["", comment(note)]
    for gap in settled.gaps:
        if gap.choices:
            advice = tr("To fill in: {fault} Remove the # before the right line.", fault=gap)
            lines += ["", comment(advice), *_commented(gap.choices)]
        elif not settled.needs_period:
            lines += ["", comment(tr("To fill in: {fault}", fault=gap))]
    for doubt in settled.doubts:
        lines += ["", comment(tr("To check: {fault}", fault=doubt.evidence))]
        if doubt.others:
            lines += [comment(tr("Or else, in place of any such line above:"))]
            lines += _commented(doubt.others)
    for name in (name for name in BESIDE if name in settled.description):
        lines += ["", f"[read.{name}]", *_lines(settled.description[name])]
    return "\n".join(lines)


def comment(text: str) -> str:
    """Users' text may hold control characters, which TOML does not allow even in a comment."""
    text = "".join(letter if letter >= " " and letter != "\x7f" else " " for letter in text)
    return textwrap.fill(text, 100, initial_indent="# ", subsequent_indent="# ")


def line(setting: str, remark: str) -> str:
    return f"{setting}  # {remark}"


def _commented(choices: Iterable[Choice]) -> list[str]:
    return [f"# {text}" for choice in choices for text in _lines(choice)]


def _lines(options: Mapping[str, Any]) -> list[str]:
    """Pairs are written as dotted keys, so that each stands on a line that can be removed."""
    lines = []
    for name in (name for name in _MEANINGS if name in options):
        value = options[name]
        pairs = value.items() if isinstance(value, Mapping) else [(None, value)]
        for key, item in pairs:
            path = name if key is None else f"{name}.{tomlkit.key(key).as_string()}"
            meaning = _ROLES.get(str(key)) if name == "columns" else _MEANINGS[name]
            remark = tr(meaning) if meaning else tr("its name in formulas and results")
            lines.append(line(f"{path} = {tomlkit.item(item).as_string()}", remark))
    return lines
