"""What a reading says of a file's faults, whatever its format, and how it says each once."""

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum

from rsi_seq.errors import RsiError, RsiWarning, listing, warn
from rsi_seq.io.read.columnar import Column, Mask, Table
from rsi_seq.io.read.layout import Choice, Doubt, LeftOut
from rsi_seq.io.read.settings import hint, hints
from rsi_seq.language import joined, tr, translatable, trn

_CODE_PAGES = ("cp850", "mac-roman", "cp1250", "cp1251", "cp1252")


class Fault(Enum):
    """What may be amiss with cells that are read all the same, and what is said of them.

    `place` is a table or one of its columns, and `first` the first such cell or row there.
    """

    ERROR = translatable(
        "{place}: {count:,} cell(s) hold an error such as #DIV/0!, first {first}. They are read "
        "as empty."
    )
    UNCALCULATED = translatable(
        "{place}: {count:,} cell(s) hold a formula that was never calculated, first {first}. They "
        "are read as empty. Open the file in a spreadsheet, let it calculate, and save it."
    )
    MAYBE_UNCALCULATED = translatable(
        "{place}: {count:,} formula(s) give 0 and may never have been calculated, first {first}. "
        "To be sure, open the file in a spreadsheet, let it calculate, and save it."
    )
    HIDDEN_ROW = translatable(
        "{place}: {count:,} row(s) are hidden or filtered out, first row {first}. They are read "
        "like the others. To leave them out, delete them."
    )
    HIDDEN_COLUMN = translatable(
        "{place}: {count:,} column(s) are hidden, first {first}. They are read like the others."
    )
    SHORT_ROW = translatable(
        "{place}: {count:,} row(s) have fewer cells than there are headers, first on line "
        "{first}. Their last cells are read as empty."
    )
    FLAGGED = translatable(
        "{place}: {first!r} is read without its footnote flag, as are any like it."
    )
    BOUNDED = translatable("{place}: {first!r} is read as its bound, as are any like it.")
    SUPPRESSED = translatable(
        "{place}: {first!r} is a flag with no value. It and any like it are read as empty."
    )

    def sentence(self, place: str, first: object, count: int) -> str:
        return tr(self.value, place=place, first=first, count=count)


class Unsettled(RsiError):
    """The file leaves a choice open. `choices` are the options that could each settle it."""

    def __init__(self, message: str, choices: Iterable[Choice] = ()) -> None:
        super().__init__(message)
        self.choices = tuple(choices)


@dataclass
class Notes:
    """What a reading met. A lenient one, for `check`, goes past faults that still leave a panel.

    A fault may stand in each of forty columns or sheets. So a message may have a `kind`, and of
    one kind only the first is given, with the number of the others.
    """

    lenient: bool = False
    problems: list[RsiError] = field(default_factory=list)
    duplicates: list[dict[str, object]] = field(default_factory=list)  # the first few
    n_duplicates: int = 0
    left_out: list[LeftOut] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    why_text: dict[str, str] = field(default_factory=dict)  # for attributes that nearly are not
    _warnings: dict[Hashable, tuple[type[RsiWarning], list[str]]] = field(default_factory=dict)
    _kinds: set[Hashable] = field(default_factory=set)  # of the problems and doubts so far

    def warn(
        self, message: str, kind: Hashable = None, category: type[RsiWarning] = RsiWarning
    ) -> None:
        """Hold a warning until `issue_warnings`."""
        _, messages = self._warnings.setdefault(kind or message, (category, []))
        if message not in messages:
            messages.append(message)

    def fault(self, fault: Fault, place: str, first: object, count: int = 1) -> None:
        self.warn(fault.sentence(place, first, count), fault)

    def cell_faults(self, faults: Mapping[Fault, Mask], column: Column, table: Table) -> None:
        """Note the rows of a column that have each fault."""
        for fault, rows in faults.items():
            first = int(rows.argmax())
            self.fault(fault, table.place(first, column), column.cell(first), int(rows.sum()))

    def doubt(self, doubt: Doubt, kind: Hashable = None, quiet: bool = False) -> None:
        """Record a doubtful choice for `check` and `init`, and warn of it unless it is `quiet`."""
        if self._is_first(kind or doubt.evidence):
            self.doubts.append(doubt)
        if not quiet:
            self.warn(doubt.evidence, kind)

    def refuse(self, error: RsiError, kind: Hashable = None) -> None:
        if not self.lenient:
            raise error
        if self._is_first(kind or str(error)):
            self.problems.append(error)

    def issue_warnings(self) -> None:
        """Issue the warnings held, one of each kind."""
        held = list(self._warnings.values())
        self._warnings.clear()
        for category, (first, *others) in held:
            more = trn(
                "The same holds in {n:,} more place.",
                "The same holds in {n:,} more places.",
                len(others),
            )
            warn(f"{first} {more}" if others else first, category)

    def _is_first(self, kind: Hashable) -> bool:
        is_first = kind not in self._kinds
        self._kinds.add(kind)
        return is_first


def several_columns(
    table: str, role: str, headers: list[str], has_options: bool = True
) -> Unsettled:
    """The error for a role that more than one column could have."""
    if not has_options:
        return Unsettled(
            tr(
                "{table}: each of the columns {headers} could hold the {role}. Call the right one "
                "{role!r}.",
                table=table,
                headers=listing(headers),
                role=role,
            )
        )
    message = tr(
        "{table}: each of the columns {headers} could hold the {role}. Choose with {hints}.",
        table=table,
        headers=listing(headers),
        role=role,
        hints=hints("columns", ({role: header} for header in headers)),
    )
    return Unsettled(message, ({"columns": {role: header}} for header in headers))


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
