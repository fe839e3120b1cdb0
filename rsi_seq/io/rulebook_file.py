"""Rulebooks as TOML files."""

import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rsi_seq.errors import RsiError
from rsi_seq.io.atomic import StrPath, replacing
from rsi_seq.io.decoding import decode, existing_file
from rsi_seq.language import localised, relayed, tr, translatable
from rsi_seq.panel.contract import READING, RECORDS
from rsi_seq.rules.rulebook import Rulebook, RulesLike, as_rulebook

# What a faulty line may look like, and the hint for it.
_SLIPS = {
    r"^```": translatable("Remove the code fence."),
    r"^[^\"']*[“”„‘’«»]|[“”»]\s*$": translatable(
        'Replace the curly quotes with straight ones (").'
    ),
    r"=\s*[-+]?\d+,\d": translatable("Write numbers with a decimal point and no comma, as in 0.8."),
    r"=\s*[\d.]+\s*%": translatable("Write a percentage as a fraction, such as 0.8 for 80%."),
    r"=\s*[-+]?\.\d": translatable("Put a 0 before the decimal point."),
    r"=\s*[^\W\d]|=\s*\d{4}-\w+\s*$": translatable(
        'Put text in straight quotes, as in link = "log".'
    ),
    r"^\s*\[.*[^\w.\[\]\"' -]|^\s*\[.*[^\0-\x7f]": translatable(
        'Quote the name, as in [rules."impôt"].'
    ),
}
_LEADING_SPACES = re.compile(r"^[^\"'#\n]+", re.MULTILINE)
_DEEPEST = 20  # levels of tables and lists; a rulebook needs five


@localised
def read_rulebook(source: StrPath | RulesLike, *, language: str | None = None) -> Rulebook:
    """Load and check a rulebook.

    Args:
        source: A TOML file, a dict of the same shape, or a result, whose own rulebook is taken.
            That also reads files as the result's latest were read.
        language: The language of messages, such as "fr".

    Returns:
        The rulebook.

    Raises:
        RsiError: The file is absent or is not TOML, or a key, value or formula is wrong. The
            message names the line or the rule.

    Example:
        >>> import rsi_seq as rsi
        >>> rsi.read_rulebook({"rules": {"vat": {"standard": 0.9}}}).rules["vat"].standard
        0.9
    """
    if "rulebook" in getattr(source, "attrs", {}):
        from rsi_seq.tracking.results import rulebook_of

        book = rulebook_of(source)  # type: ignore[arg-type]
        encoding = source.encoding  # type: ignore[union-attr]
        held = encoding.get(RECORDS)
        tables = held.ledger if held and not held.has_obligations else None
        return book.remembering(_description(book, encoding), tables)
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        return _with_sound_options(as_rulebook(read_toml(name), name), name)
    return _with_sound_options(as_rulebook(source), "rulebook")


def _description(book: Rulebook, encoding: Mapping[Any, Any]) -> Mapping[str, Any]:
    """That of a result's latest files, or else its rulebook's, without an assumed period."""
    description = dict(encoding.get(READING, book.read))
    if assumed := description.get("assume"):
        description["assume"] = {name: assumed[name] for name in assumed.keys() - {"period"}}
    return description


def _with_sound_options(book: Rulebook, name: str) -> Rulebook:
    """The rulebook, once its `[read]` is seen to hold reading options."""
    if book.read:
        from rsi_seq.io.read.settings import checked_description

        try:
            checked_description(book.read)
        except RsiError as error:
            raise RsiError(tr("{source}: {fault}", source=name, fault=error)) from None
    return book


@localised
def write_rulebook(rules: RulesLike, path: StrPath, *, language: str | None = None) -> None:
    """Write a rulebook as TOML, leaving out the keys that have their default.

    Args:
        rules: A rulebook, or a dict of the same shape.
        path: The file to write.
        language: The language of messages, such as "fr".

    Raises:
        RsiError: The rulebook is not valid, `path` is a state or a table that was read, or the
            disk refuses the file.

    Example:
        >>> import rsi_seq as rsi
        >>> rsi.write_rulebook(rsi.scenario_rulebook("togo"), "rules.toml")
        >>> rsi.read_rulebook("rules.toml") == rsi.scenario_rulebook("togo")
        True
    """
    import tomlkit

    write_text(tomlkit.dumps(as_rulebook(rules).to_dict()), path)


def write_text(text: str, path: StrPath) -> None:
    """Write a rulebook's text whole or not at all. It may replace the rulebook it was read from."""
    with replacing(path, _is_toml) as draft:
        draft.write_text(text, encoding="utf-8")


def read_toml(name: str) -> dict[str, Any]:
    """The content of a TOML file, as Windows' editors and word processors may have saved it."""
    text, _ = decode(existing_file(name).read_bytes(), name, tr("Save it as UTF-8."))
    text = re.sub(r"\r+\n?", "\n", unicodedata.normalize("NFC", text))
    # Text pasted from a word processor has no-break spaces, which look like any other.
    text = _LEADING_SPACES.sub(lambda found: re.sub("[\xa0\u202f]", " ", found[0]), text)
    try:
        content = tomllib.loads(text)
        if _depth(content) <= _DEEPEST:
            return content
    except ValueError as error:
        raise _syntax_error(error, text, name) from None
    except RecursionError:
        pass
    raise RsiError(
        tr(
            "{name} has lists or tables nested more than {most} deep. Remove the extra brackets.",
            name=name,
            most=_DEEPEST,
        )
    )


def _depth(value: object) -> int:
    items = list(value.values()) if isinstance(value, dict) else value
    return 1 + max(map(_depth, items), default=0) if isinstance(items, list) else 0


def _is_toml(path: Path) -> bool:
    try:
        read_toml(str(path))
    except RsiError:
        return path.suffix.lower() == ".toml"
    return True


def _syntax_error(error: ValueError, text: str, name: str) -> RsiError:
    # Before Python 3.14, only the parser's message has the place and the kind of a fault.
    reason, _, place = str(error).partition(" (at ")
    found = re.search(r"line (\d+)", place)
    number = int(found[1]) if found else len(text.rstrip().split("\n"))
    line = text.split("\n")[number - 1].strip()[:200]
    hints = (tr(hint) for slip, hint in _SLIPS.items() if re.search(slip, line))
    hint = tr("Give each key and rule once.") if reason.startswith("Cannot") else next(hints, "")
    message = tr(
        "{name}, line {number}: {line!r} is not valid TOML ({reason}).",
        name=name,
        number=number,
        line=line,
        reason=relayed(reason),
    )
    return RsiError(f"{message} {hint}".strip())
