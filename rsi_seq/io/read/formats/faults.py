"""What to say of a file that cannot be opened, whatever its format."""

import re

from rsi_seq.errors import RsiError
from rsi_seq.io.read.settings import hint
from rsi_seq.language import joined, tr

_CODE_PAGES = ("cp850", "mac-roman", "cp1250", "cp1251", "cp1252")


def damaged(name: str, kind: str, error: Exception) -> RsiError:
    return RsiError(
        tr(
            "{name} is a damaged {kind} file ({error}). Export it again.",
            name=name,
            kind=kind,
            error=error,
        )
    )


def not_a_table(name: str) -> RsiError:
    return RsiError(
        tr("{name} is not a table in plain text. Save it as CSV, xlsx or Parquet.", name=name)
    )


def encoding_advice(data: bytes) -> str:
    """Show a word of the file under each usual code page, since any of them would decode it."""
    found = re.search(rb"[\x80-\xff][A-Za-z\x80-\xff]{0,8}", data)
    word = data[max(found.start() - 4, 0) : found.end()].split(b"\n")[-1] if found else b""
    readings = (f"{word.decode(page, 'replace')!r} ({page})" for page in _CODE_PAGES)
    return tr(
        "Save it as CSV UTF-8, or name its encoding with {hint}: it may read {readings}.",
        hint=hint("encoding", "NAME"),
        readings=joined(readings, "or"),
    )
