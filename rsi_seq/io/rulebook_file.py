"""Rulebooks as TOML files."""

import os
import re
import tomllib
import unicodedata
from typing import Any

from rsi_seq.errors import RsiError
from rsi_seq.io.atomic import StrPath, replacing
from rsi_seq.io.decoding import decode, existing_file
from rsi_seq.rules.rulebook import Rulebook, RulesLike, as_rulebook

# What a faulty line may look like, and the mend.
_SLIPS = {
    r"^```": "Remove the code fence.",
    r"^[^\"']*[“”„‘’«»]|[“”»]\s*$": 'Replace the curly quotes with straight ones (").',
    r"=\s*[-+]?\d+,\d": "Write numbers with a decimal point and no comma, as in 0.8.",
    r"=\s*[\d.]+\s*%": "Write a percentage as a fraction, such as 0.8 for 80%.",
    r"=\s*[-+]?\.\d": "Put a 0 before the decimal point.",
    r"=\s*[^\W\d]|=\s*\d{4}-\w+\s*$": 'Put text in straight quotes, as in link = "log".',
    r"^\s*\[.*[^\w.\[\]\"' -]|^\s*\[.*[^\0-\x7f]": 'Quote the name, as in [rules."impôt"].',
}
_LEADING_SPACES = re.compile(r"^[^\"'#\n]+", re.MULTILINE)


def read_rulebook(source: StrPath | RulesLike) -> Rulebook:
    """Load a rulebook from a TOML file or a dict of the same shape, or take a result's."""
    if "rulebook" in getattr(source, "attrs", {}):
        from rsi_seq.tracking.results import rulebook_of

        return rulebook_of(source)  # type: ignore[arg-type]
    if not isinstance(source, str | os.PathLike):
        return as_rulebook(source)
    name = os.fspath(source)
    text, _ = decode(existing_file(name).read_bytes(), name, "Save it as UTF-8.")
    return as_rulebook(_parse(text, name), name)


def write_rulebook(rules: RulesLike, path: StrPath) -> None:
    """Write a rulebook as TOML, leaving out the keys that have their default."""
    import tomlkit

    write_text(tomlkit.dumps(as_rulebook(rules).to_dict()), path)


def write_text(text: str, path: StrPath) -> None:
    """Write a rulebook's text whole or not at all."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def _parse(text: str, name: str) -> dict[str, Any]:
    text = re.sub(r"\r+\n?", "\n", unicodedata.normalize("NFC", text))
    # Text pasted from a word processor has no-break spaces, which look like any other.
    text = _LEADING_SPACES.sub(lambda found: re.sub("[\xa0\u202f]", " ", found[0]), text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        reason, _, place = str(error).rpartition(" (at ")
    lines = text.split("\n")
    found = re.search(r"line (\d+)", place)
    number = int(found[1]) if found else len(text.rstrip().split("\n"))
    line = lines[number - 1].strip()
    slips = (mend for slip, mend in _SLIPS.items() if re.search(slip, line))
    mend = "Give each key and rule once." if reason.startswith("Cannot") else next(slips, "")
    raise RsiError(f"{name}, line {number}: {line!r} is not valid TOML ({reason}). {mend}".strip())
