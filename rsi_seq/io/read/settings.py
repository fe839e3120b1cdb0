"""What governs one reading: its options, how messages spell them, and its limits."""

import codecs
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from rsi_seq.errors import RsiError, listing, suggestion
from rsi_seq.io.read import vocabulary
from rsi_seq.language import joined, tr, translatable
from rsi_seq.rules.calendar import FREQUENCIES, WEEKS
from rsi_seq.shell import quoted

# Each limit is checked before the memory is asked for.
MAX_BYTES = 4 * 2**30  # of one file, unpacked
MAX_TABLE_CELLS = 1_000_000_000  # rows x columns of a Parquet file or a Dataset
MAX_SHEET_CELLS = 100_000_000  # from A1 to a sheet's last cell
MAX_COLUMNS = 10_000
MAX_RULES = 1_000
MAX_VALUES = 1_000_000_000  # periods x entities x (rules + attributes); below 2^31
SPARSE_FROM = 50_000_000  # a panel with more cells than this...
MOST_CELLS_A_VALUE = 50  # ...needs a value in at least one cell of so many

# The arguments that give more tables. A description may have a part of the same name for each.
BESIDE = ("register", "payments", "join")
OTHER_COLUMNS = "other_columns"  # the key of a description that lists the columns with no role

PER_YEAR = {
    translatable("annual"): 1,
    "half-yearly": 2,
    "quarterly": 4,
    "monthly": 12,
    "weekly": WEEKS,
}
_SWITCHES = {  # the flags for false and for true
    "percent": ("--no-percent", "--percent"),
    "dayfirst": ("--monthfirst", "--dayfirst"),
    "fill_down": ("", "--fill-down"),
    "merge_ids": ("--no-merge-ids", "--merge-ids"),
    "visits": ("--no-visits", "--visits"),
}
_CHOICES: dict[str, Sequence[object]] = dict.fromkeys(_SWITCHES, (True, False)) | {
    "decimal": (".", ","),
    "frequency": tuple(PER_YEAR),
    "duplicates": ("first", "last", "sum", "mean", "max", "count"),
    "dash": ("zero", "empty"),
}
_PAIRS = {  # an example of each option that is given as pairs
    "columns": {"entity": "NIF"},
    "assume": {"period": "2024"},
    "where": {"Sex": "Total"},
}
# A state's own frequency is accepted too, as a `Period` gives it.
_ALIASES: dict[str, str] = {
    alias: name for name, count in PER_YEAR.items() for alias in (str(count), FREQUENCIES[count])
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
    decimal: str | Mapping[str, str] | None = None
    percent: bool | None = None
    missing: Sequence[str] = ()
    frequency: str | None = None
    dayfirst: bool | None = None
    duplicates: str | None = None
    year_starts: int | None = None
    fill_down: bool = False
    skip_rows: Sequence[str] = ()
    keep_rows: Sequence[str] = ()
    merge_ids: bool | None = None
    where: Mapping[str, str] = field(default_factory=dict)
    dash: str | None = None
    visits: bool | None = None

    @classmethod
    def names(cls) -> list[str]:
        return [option.name for option in fields(cls)]

    @classmethod
    def of(cls, **given: Any) -> "Options":
        """Check the options. None stands for one that was not given."""
        known = cls.names()
        for name in given.keys() - known:
            nearest = suggestion(name, known)
            raise RsiError(
                tr("There is no reading option {name!r}. {nearest}", name=name, nearest=nearest)
            )
        return cls(**{name: _checked(name, v) for name, v in given.items() if v is not None})

    def given(self) -> dict[str, Any]:
        """The options that were given, as plain data."""
        blank = Options()
        values = {name: getattr(self, name) for name in self.names()}
        return {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in values.items()
            if value != getattr(blank, name)
        }

    def decimal_of(self, header: str) -> str | None:
        """The decimal mark that was given for a column, or for all."""
        return self.decimal.get(header) if isinstance(self.decimal, Mapping) else self.decimal


def checked_description(
    description: Mapping[str, Any], place: str = "[read]"
) -> tuple[Options, tuple[str, ...]]:
    """The options of a `[read]` table, and the other columns that it lists."""
    options = dict(description)
    others = options.pop(OTHER_COLUMNS, ())
    for name in options.keys() & {*BESIDE}:
        if not isinstance(part := options.pop(name), Mapping):
            raise RsiError(
                tr(
                    "[read] describes files, and does not name them. Give the {name} file with "
                    "--{name}.",
                    name=name,
                )
            )
        checked_description(part, f"[read.{name}]")
    try:
        return Options.of(**options), tuple(Options.of(ignore=others).ignore)
    except RsiError as error:
        raise RsiError(tr("{source}: {fault}", source=place, fault=error)) from None


def hint(name: str, value: Any) -> str:
    """An option as Python and as the command line spell it."""
    if isinstance(value, bool):
        return f"{name}={value} ({_SWITCHES[name][value]})"
    python = f"{name}={json.dumps(value, ensure_ascii=False)}"
    words = [f"{k}={v}" for k, v in value.items()] if isinstance(value, dict) else value
    flag = "--column" if name == "columns" else f"--{name.replace('_', '-')}"
    flags = [f"{flag} {quoted(word)}" for word in _several(words)]
    return f"{python} ({' '.join(flags)})"


def hints(name: str, values: Iterable[Any]) -> str:
    """Every value that might be right. One alone would be followed, right or wrong."""
    return joined((hint(name, value) for value in values), "or")


def spelt(choice: Mapping[str, Any]) -> str:
    """Several options that go together, as `hint` spells each."""
    return joined(hint(name, value) for name, value in choice.items())


def check_limit(count: int, limit: int, what: str, place: str, advice: str) -> None:
    """Refuse too many of something. `what` is the plural, translated."""
    if count > limit:
        raise RsiError(
            tr(
                "{place} has {count:,} {what}, past the limit of {limit:,}. {advice}",
                place=place,
                count=count,
                what=what,
                limit=limit,
                advice=advice,
            )
        )


def check_bytes(count: int, name: str) -> None:
    check_limit(count, MAX_BYTES, tr("bytes"), name, tr("Split it, such as into one file a year."))


def _checked(name: str, value: Any) -> Any:
    if name in ("ignore", "sheet", "missing", "skip_rows", "keep_rows"):
        return _several(value)
    if name in _PAIRS:
        return _pairs(name, value)
    if name == "decimal" and isinstance(value, Mapping):
        return {str(header): _checked(name, str(mark)) for header, mark in value.items()}
    if check := {"encoding": _encoding, "separator": _separator, "year_starts": _month}.get(name):
        return check(str(value))
    if name == "frequency":
        value = _ALIASES.get(str(value), value)
    if value not in _CHOICES[name]:
        raise RsiError(
            tr(
                "{name} should be one of {choices}, not {value!r}.",
                name=name,
                choices=listing(_CHOICES[name]),
                value=value,
            )
        )
    return value


def _several(value: Any) -> tuple[str, ...]:
    return (
        tuple(map(str, value))
        if isinstance(value, Iterable) and not isinstance(value, str)
        else (str(value),)
    )


def _pairs(name: str, value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping):
        example = hint(name, _PAIRS[name])
        raise RsiError(
            tr(
                "Expected pairs such as {example}, but received {value!r}.",
                example=example,
                value=value,
            )
        )
    if name == "assume" and (other := value.keys() - {"period", "rule"}):
        raise RsiError(
            tr("Only a period or a rule can be assumed, not {other}.", other=listing(other))
        )
    return {str(key): str(text) for key, text in value.items()}


def _encoding(name: str) -> str:
    try:
        "".encode(name)
        return codecs.lookup(name).name
    except LookupError:
        example = hint("encoding", "cp1252")
        raise RsiError(
            tr(
                "There is no encoding {name!r}. Give one such as {example}.",
                name=name,
                example=example,
            )
        ) from None


def _separator(value: str) -> str:
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(value, value)
    if len(separator) != 1 or not separator.isascii() or separator in '"\r\n\0':
        raise RsiError(
            tr("separator should be one character, 'tab' or 'space', not {value!r}.", value=value)
        )
    return separator


def _month(value: str) -> int:
    month = int(value) if value.isdecimal() else vocabulary.MONTHS.get(vocabulary.key(value), 0)
    if not 1 <= month <= 12:
        raise RsiError(
            tr(
                "year_starts should be a month, from 1 to 12 or by name, not {value!r}.",
                value=value,
            )
        )
    return month
