"""The description of a file that a rulebook or a state keeps, and the flags that override it."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.faults import Notes
from rsi_seq.io.read.formats.sources import Document, Source, open_sources
from rsi_seq.io.read.settings import Options, checked_description
from rsi_seq.io.read.vocabulary import AMOUNTS
from rsi_seq.rules.rulebook import Rulebook


def context_of(
    flags: Mapping[str, Any],
    rules: Rulebook,
    notes: Notes | None = None,
    description: Mapping[str, Any] | None = None,
) -> Context:
    """The context of a reading with some flags, under a description or else the rulebook's."""
    given = Options.of(**flags)
    description = rules.reading if description is None else description
    kept, other_columns = checked_description(description)
    options = Options.of(**overridden(kept.given(), given.given()))
    return Context(options, rules, notes or Notes(), given, kept, other_columns, description)


def opened(source: Source, context: Context) -> list[Document | xr.Dataset]:
    """An encoding that was kept gives way to a file that is now valid UTF-8."""
    return open_sources(source, context.options.encoding, unless_utf8=not context.flags.encoding)


def overridden(options: Mapping[str, Any], flags: Mapping[str, Any]) -> dict[str, Any]:
    """Some options under later ones. Pairs are overridden one by one, and a list as a whole."""
    merged = {**options, **flags}
    for name in {"assume", "where"} & options.keys() & flags.keys():
        merged[name] = {**options[name], **flags[name]}
    if "columns" in options:
        standing = {n: h for n, h in options["columns"].items() if _stands(n, h, flags)}
        merged["columns"] = standing | flags.get("columns", {})
    for name, opposite in (("skip_rows", "keep_rows"), ("keep_rows", "skip_rows")):
        if name in options and name not in flags:
            undone = flags.get(opposite, ())
            merged[name] = [
                label for label in options[name] if not vocabulary.matches(label, undone)
            ]
    return merged


def _stands(name: str, header: str, flags: Mapping[str, Any]) -> bool:
    """Whether a column keeps its role, or the flags give it another or find the role elsewhere."""
    named = flags.get("columns", {})
    if vocabulary.key(header) in map(vocabulary.key, named.values()):
        return False
    if name in flags.get("assume", ()) and name == "rule":
        return False
    return not (
        vocabulary.matches(header, flags.get("ignore", ()))
        or (name == "signal" and named.keys() & {*AMOUNTS})
    )
