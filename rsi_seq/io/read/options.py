"""The options of `read_panel`, and how a message names one."""

import codecs
import json
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from rsi_seq.errors import RsiError, listing, suggestion
from rsi_seq.rules.calendar import FREQUENCIES

PER_YEAR = {"annual": 1, "half-yearly": 2, "quarterly": 4, "monthly": 12}
_SWITCHES = {"percent": ("--no-percent", "--percent"), "dayfirst": ("--monthfirst", "--dayfirst")}
_CHOICES: dict[str, Sequence[object]] = {
    "decimal": (".", ","),
    "percent": (True, False),
    "frequency": tuple(PER_YEAR),
    "dayfirst": (True, False),
    "duplicates": ("first", "last"),
}
# A state's own frequency is accepted too, as a `Period` gives it.
_ALIASES: dict[object, str] = {
    alias: name for name, count in PER_YEAR.items() for alias in (count, FREQUENCIES[count])
}


@dataclass(frozen=True)
class Options:
    """What the user said about the files. `read_panel` describes each field."""

    columns: Mapping[str, str] = field(default_factory=dict)
    ignore: Sequence[str] = ()
    assume: Mapping[str, str] = field(default_factory=dict)
    sheet: Sequence[str] = ()
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    percent: bool | None = None
    missing: Sequence[str] = ()
    frequency: str | None = None
    dayfirst: bool | None = None
    duplicates: str | None = None

    @classmethod
    def of(cls, **given: Any) -> "Options":
        """Check the options. None stands for one that was not given."""
        known = [option.name for option in fields(cls)]
        for name in given.keys() - known:
            raise RsiError(f"There is no reading option {name!r}. {suggestion(name, known)}")
        return cls(**{name: _checked(name, v) for name, v in given.items() if v is not None})


def hint(name: str, value: Any) -> str:
    """An option as Python and as the command line spell it."""
    if isinstance(value, bool):
        return f"{name}={value} ({_SWITCHES[name][value]})"
    python = f"{name}={json.dumps(value, ensure_ascii=False)}"
    words = [f"{k}={v}" for k, v in value.items()] if isinstance(value, dict) else value
    flag = "--column" if name == "columns" else f"--{name}"
    flags = [f"{flag} {shlex.quote(word)}" for word in _several(words)]
    return f"{python} ({' '.join(flags)})"


def _checked(name: str, value: Any) -> Any:
    if name in ("ignore", "sheet", "missing"):
        return _several(value)
    if name in ("columns", "assume"):
        return _pairs(name, value)
    if name == "encoding":
        return _encoding(value)
    if name == "separator":
        return _separator(value)
    if name == "frequency":
        value = _ALIASES.get(value, value)
    if value not in _CHOICES[name]:
        raise RsiError(f"{name} should be one of {listing(_CHOICES[name])}, not {value!r}.")
    return value


def _several(value: Any) -> tuple[str, ...]:
    return (str(value),) if isinstance(value, str | int) else tuple(map(str, value))


def _pairs(name: str, value: Any) -> dict[str, str]:
    example = {"entity": "NIF"} if name == "columns" else {"period": "2024"}
    if not isinstance(value, Mapping):
        raise RsiError(f"Expected pairs such as {hint(name, example)}, but received {value!r}.")
    if name == "assume" and (other := value.keys() - {"period", "rule"}):
        raise RsiError(f"Only a period or a rule can be assumed, not {listing(other)}.")
    return {str(key): str(text) for key, text in value.items()}


def _encoding(name: str) -> str:
    try:
        "".encode(name)
        return codecs.lookup(name).name
    except LookupError:
        example = hint("encoding", "cp1252")
        raise RsiError(f"There is no encoding {name!r}. Give one such as {example}.") from None


def _separator(value: str) -> str:
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(value, value)
    if len(separator) != 1 or not separator.isascii() or separator in '"\r\n\0':
        raise RsiError(f"separator should be one character, 'tab' or 'space', not {value!r}.")
    return separator
