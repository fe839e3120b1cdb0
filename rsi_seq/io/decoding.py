"""Text files in the encodings that Windows and spreadsheets use."""

import codecs
import difflib
import os
import re
from pathlib import Path

from rsi_seq.errors import RsiError, suggestion
from rsi_seq.io.atomic import note_input
from rsi_seq.language import tr

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark begins it
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Almost any bytes decode as cp1252. These betray another code page: signs that Western European
# text has no use for, punctuation inside a word, a word of accents alone, or a piece of UTF-8.
_NOT_WESTERN = re.compile(
    r"[‚ƒ„ˆŽ˜ž¤¦¨¬¯¸ÐÞðþ]|[†‡][A-Za-z]|[A-Za-z][†‡]|"
    r"[A-Za-z][…‰‹›£¥³¹¿¡][a-z]|[¡-ÿ]{3}|[ÂÃ][\xa0-\xbf‰€]"
)


def existing_file(source: str | Path) -> Path:
    """The path of a file that is there."""
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (pathlib's fails on '~$book.xlsx')
    if path.is_dir():
        raise RsiError(tr("'{path}' is a folder. Name the files in it.", path=source))
    if not path.exists():
        names = [other.name for other in path.parent.glob("*")]
        nearest = difflib.get_close_matches(path.name.casefold(), map(str.casefold, names), n=1)
        advice = suggestion(path.name, names) if nearest else tr("Check its name and folder.")
        raise RsiError(tr("There is no file '{path}'. {advice}", path=source, advice=advice))
    note_input(path)
    return path


def decode(data: bytes, name: str, advice: str, encoding: str | None = None) -> tuple[str, str]:
    """The text and its encoding. `advice` is the advice to give if that cannot be told."""
    stated = _marked(data) or encoding or _unmarked_utf16(data)
    try:
        return _without_marks(data.decode(stated or "utf-8")), stated or "utf-8"
    except UnicodeDecodeError as error:
        if stated:
            raise _undecodable(error, name, advice) from None
    try:
        text = data.decode("cp1252")
    except UnicodeDecodeError as error:
        raise _undecodable(error, name, advice) from None
    if odd := _NOT_WESTERN.search(text):
        line = text.count("\n", 0, odd.start()) + 1
        around = text[max(odd.start() - 10, 0) : odd.end() + 10]
        raise RsiError(
            tr(
                "{name}, line {line}: the file is not UTF-8, and as cp1252 it reads {text!r}. "
                "{advice}",
                name=name,
                line=line,
                text=around,
                advice=advice,
            )
        )
    return _without_marks(text), "cp1252"


def _marked(data: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS.items() if data.startswith(mark)), None)


def _unmarked_utf16(data: bytes) -> str | None:
    """Latin letters in UTF-16 leave every other byte 0."""
    even = data[0:200:2]
    odd = data[1:200:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None


def _without_marks(text: str) -> str:
    """Files that were joined keep a byte-order mark each, and DOS ends one with Ctrl-Z."""
    return text.replace("\ufeff", "").removesuffix("\x1a")


def _undecodable(error: UnicodeDecodeError, name: str, advice: str) -> RsiError:
    line = error.object.count(b"\n", 0, error.start) + 1
    encoding = "UTF-8 / cp1252" if error.encoding == "charmap" else error.encoding
    byte = error.object[error.start]
    return RsiError(
        tr(
            "{name}, line {line}: the byte {byte} is not {encoding} text. {advice}",
            name=name,
            line=line,
            byte=f"{byte:#04x}",
            encoding=encoding,
            advice=advice,
        )
    )
