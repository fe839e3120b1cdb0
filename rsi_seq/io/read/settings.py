"""What governs one reading: its options, its limits, and the notes that it keeps."""

import codecs
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from rsi_seq.errors import RsiError, listing, suggestion
from rsi_seq.rules.calendar import FREQUENCIES
from rsi_seq.shell import quoted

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
    flags = [f"{flag} {quoted(word)}" for word in _several(words)]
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


MAX_BYTES = 4 * 2**30  # of one file, unpacked
MAX_TABLE_CELLS = 1_000_000_000  # rows x columns of a Parquet file or a Dataset
MAX_SHEET_CELLS = 100_000_000  # from A1 to a sheet's last cell
MAX_COLUMNS = 10_000
MAX_RULES = 1_000
MAX_VALUES = 1_000_000_000  # periods x entities x (rules + attributes); below 2^31
SPARSE_FROM = 50_000_000  # a panel with more cells than this...
MOST_CELLS_A_VALUE = 50  # ...needs a value in at least one cell of so many


def check_limit(count: int, limit: int, what: str, place: str, mend: str) -> None:
    if count > limit:
        raise RsiError(f"{place} has {count:,} {what}, past the limit of {limit:,}. {mend}")


def check_bytes(count: int, name: str) -> None:
    check_limit(count, MAX_BYTES, "bytes", name, "Split it, such as into one file a year.")


@dataclass
class Notes:
    """A lenient reading goes on past faults that still leave a panel to describe."""

    lenient: bool = False
    problems: list[str] = field(default_factory=list)
    duplicates: list[dict[str, object]] = field(default_factory=list)  # the first few
    n_duplicates: int = 0
    not_numbers: dict[str, RsiError] = field(default_factory=dict)  # why an attribute is text

    def refuse(self, message: str) -> None:
        if not self.lenient:
            raise RsiError(message)
        self.problems.append(message)
