"""Cut a formula into words and signs, each of which remembers its place."""

import re
from typing import NamedTuple

from rsi_seq.errors import RsiError

MAX_LENGTH = 4_000  # characters
_KEYWORDS = {"and", "or", "not", "in", "true", "false"}
_TOKEN = re.compile(
    r"""
      (?P<number> (?: [0-9]+ (?:_[0-9]+)* \.? [0-9]* | \.[0-9]+ ) (?: [eE][+-]?[0-9]+ )? )
    | (?P<name>   [^\W\d]\w* )
    | (?P<column> `[^`]+` )
    | (?P<text>   "[^"]*" | '[^']*' )
    | (?P<sign>   \*\* | [<>=!]= | [-+*/<>()\[\],] )
    | (?P<stray>  \S )
    """,
    re.VERBOSE,
)
_MENDS = {
    "=": "Write == to compare.",
    "&": "Write 'and'.",
    "|": "Write 'or'.",
    "!": "Write 'not', or != to compare.",
    "^": "Write ** for a power.",
    "%": "Write 18% as 0.18.",
    ";": "Separate arguments with commas.",
    **dict.fromkeys("\"'`", "Close the quotes."),
    **dict.fromkeys("“”‘’«»", 'Put text between straight quotes, like "TPU".'),
}


class Token(NamedTuple):
    """`kind` is number, name, column, text or end, or else the keyword or sign itself."""

    kind: str
    text: str
    source: str
    start: int

    def error(self, message: str) -> RsiError:
        """An error that shows the formula around this token, with a caret under it."""
        left, right = max(self.start - 40, 0), self.start + 30
        lead = ("..." if left else "") + self.source[left : self.start]
        rest = self.source[self.start : right] + ("..." if right < len(self.source) else "")
        line = re.sub(r"\s", " ", lead + rest)
        return RsiError(f"{message}\n    {line}\n    {' ' * len(lead)}^")


def tokenize(source: str) -> list[Token]:
    """The tokens in order, closed by one of kind `end`."""
    if len(source) > MAX_LENGTH:
        raise RsiError(
            f"the formula has {len(source):,} characters, past the limit of {MAX_LENGTH:,}. "
            "Compute part of it as a column."
        )
    tokens = [_token(match) for match in _TOKEN.finditer(source)]
    return [*tokens, Token("end", "", source, len(source.rstrip()))]


def _token(match: re.Match[str]) -> Token:
    token = Token(str(match.lastgroup), match[0], match.string, match.start())
    if token.kind == "stray":
        mend = _MENDS.get(token.text, "If it is part of a column's name, put that in `backticks`.")
        raise token.error(f"unexpected {token.text!r}. {mend}")
    if token.kind in ("column", "text"):
        return token._replace(text=token.text[1:-1])
    if token.kind == "sign" or token.text.lower() in _KEYWORDS:
        return token._replace(kind=token.text.lower())
    return token
