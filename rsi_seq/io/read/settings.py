"""What governs one reading: its options, the rulebook, its limits, and the notes that it keeps."""

import codecs
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple

from rsi_seq.errors import RsiError, listing, suggestion
from rsi_seq.io.read import vocabulary
from rsi_seq.language import joined, tr, translatable
from rsi_seq.panel.law.apply import columns_used
from rsi_seq.rules.calendar import FREQUENCIES, WEEKS
from rsi_seq.rules.rulebook import Rulebook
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
}
_CHOICES: dict[str, Sequence[object]] = dict.fromkeys(_SWITCHES, (True, False)) | {
    "decimal": (".", ","),
    "frequency": tuple(PER_YEAR),
    "duplicates": ("first", "last", "sum"),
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
    decimal: str | None = None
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


class LeftOut(NamedTuple):
    """Some rows, a column or a sheet that the panel does not hold."""

    file: str
    where: str
    label: str
    reason: str


@dataclass
class Notes:
    """What a reading met, for `check`. A lenient one goes past faults that still leave a panel."""

    lenient: bool = False
    problems: list[str] = field(default_factory=list)
    duplicates: list[dict[str, object]] = field(default_factory=list)  # the first few
    n_duplicates: int = 0
    left_out: list[LeftOut] = field(default_factory=list)
    why_text: dict[str, str] = field(default_factory=dict)  # for attributes that nearly are not

    def refuse(self, message: str) -> None:
        if not self.lenient:
            raise RsiError(message)
        self.problems.append(message)


@dataclass(frozen=True)
class Context:
    """One reading: what the options and the rulebook lead it to look for, and its notes."""

    options: Options
    rules: Rulebook = field(default_factory=Rulebook)
    notes: Notes = field(default_factory=Notes)

    @cached_property
    def used(self) -> dict[str, str]:
        """The columns that formulas name, by key."""
        return {vocabulary.key(name): name for name in sorted(columns_used(self.rules))}

    @cached_property
    def has_formulas(self) -> bool:
        return any(rule.uses("signal") for rule in self.rules.rules.values())

    @cached_property
    def literals(self) -> set[str]:
        """The texts that formulas compare columns with."""
        formulas = re.findall(r"""\\"([^"\\]*)\\"|'([^']*)'""", self.rules.to_json())
        return {double or single for double, single in formulas}

    def is_used(self, header: str) -> bool:
        """Whether a formula names a column."""
        return vocabulary.key(header) in self.used

    def is_kept(self, label: str) -> bool:
        """Whether the user said that a label's rows are data."""
        return vocabulary.matches(label, self.options.keep_rows)

    def rule_named(self, text: str) -> str | None:
        """The rulebook's name for a rule, from its name in any spelling or any of its titles."""
        return text if text in self.rules.rules else self._rule_names.get(vocabulary.key(text))

    def role_of(self, header: str) -> str | None:
        """What the user called a header, or else the role that its words name."""
        for name, wanted in self.options.columns.items():
            if vocabulary.key(wanted) == vocabulary.key(header):
                return name
        return (vocabulary.meaning(header) or (None,))[0]

    @cached_property
    def _rule_names(self) -> dict[str, str]:
        titles = {
            vocabulary.key(title): name
            for name, rule in self.rules.rules.items()
            for title in filter(None, (rule.title, *rule.titles.values()))
        }
        return titles | {vocabulary.key(name): name for name in self.rules.rules}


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


def several_columns(table: str, role: str, headers: list[str]) -> RsiError:
    """The error for a role that more than one column could have."""
    return RsiError(
        tr(
            "{table}: each of the columns {headers} could hold the {role}. Choose with {hints}.",
            table=table,
            headers=listing(headers),
            role=role,
            hints=hints("columns", ({role: header} for header in headers)),
        )
    )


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
    if name in ("columns", "assume"):
        return _pairs(name, value)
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
        example = hint(name, {"entity": "NIF"} if name == "columns" else {"period": "2024"})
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
