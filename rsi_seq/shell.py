"""What differs between the user's shells: quoting, and who expands wildcards."""

import glob
import os
import re
import shlex
import sys
from pathlib import Path


def quoted(word: object) -> str:
    """A word of a hint, as it must be typed in this system's shell."""
    text = str(word)
    if sys.platform != "win32":
        return shlex.quote(text)
    if re.fullmatch(r"[\w.=:/\\-]+", text):
        return text
    # Both cmd and PowerShell read double quotes. A backslash before one would escape it.
    return '"' + re.sub(r'(\\*)("|\Z)', r"\1\1\2", text).replace('"', '""') + '"'


def expanded(paths: list[Path]) -> list[Path]:
    """The files that wildcards match, since Windows' shells leave that to the program.

    A name that exists, or that matches nothing, is kept as it is.
    """
    return [match for path in paths for match in _matches(path) or [path]]


def _matches(pattern: Path) -> list[Path]:
    if pattern.exists():
        return [pattern]
    # On Windows, brackets are ordinary characters.
    text = glob.escape(str(pattern)).replace("[*]", "*").replace("[?]", "?")
    found = map(Path, sorted(glob.glob(os.path.expanduser(text), recursive=True)))  # noqa: PTH111, PTH207
    # Excel keeps a file named ~$book.xlsx beside each workbook that is open.
    return [path for path in found if not path.name.startswith("~$")]
