"""A layout: all that must be known of some tables to read them, as plain data.

`detect` writes one and `apply` follows it. It says where each table stands in its file, the steps
that leave only its data, what each column holds, and how each label and number is written.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from rsi_seq.io.read.columnar import Header, Region

Choice = Mapping[str, Any]  # reading options, such as {"columns": {"entity": "Code"}}


class Notation(NamedTuple):
    """How a column's values are written."""

    kind: Literal["number", "date", "text"] = "number"
    decimal: str = ""  # empty if no value has a decimal mark or a thousands mark
    dayfirst: bool | None = None  # None if every date reads the same both ways
    percent: tuple[str, ...] = ()  # the rules under which 62 means 62%
    dash_is_zero: bool = False


class Use(NamedTuple):
    """What a column holds: a role or an attribute, for one period or rule if its header says."""

    header: str
    name: str
    period: str | None = None
    rule: str | None = None
    notation: Notation = Notation()


@dataclass(frozen=True)
class Block:
    """Take one of the tables that stand one under another. Rows are counted from 0."""

    start: int
    stop: int
    headers: tuple[Header, ...]
    name: str
    titles: tuple[str, ...]


@dataclass(frozen=True)
class DropColumns:
    """Leave some columns out."""

    headers: tuple[str, ...]


@dataclass(frozen=True)
class DropRows:
    """Leave out some runs of rows, each from its first position to the one after its last."""

    runs: tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class KeepRows:
    """Keep only the rows that have one of some labels in a column."""

    header: str
    labels: frozenset[str]


@dataclass(frozen=True)
class Rename:
    """Give a column another header."""

    header: str
    new: Header


@dataclass(frozen=True)
class FillDown:
    """Have an empty label repeat the one above, in each row that has something to its right."""

    headers: tuple[str, ...]
    last_key: str  # a label to the right of this column is filled in only with its entity
    entity: str


@dataclass(frozen=True)
class AddLabels:
    """Add a column in which each label holds from its own row until the next label's."""

    header: str
    starts: tuple[int, ...]
    labels: tuple[str, ...]


@dataclass(frozen=True)
class JoinPeriods:
    """Add a column of periods, from a column of years and one of quarters, months or weeks."""

    header: str
    year: str
    part: str
    periods: tuple[tuple[str, str, str], ...]  # a year, a part, and the period that they make


@dataclass(frozen=True)
class Unpivot:
    """Turn columns into rows, as for a table with one column an entity.

    Each item of `cells` is a column's header, the column that its values go to, and its label
    under each of `keys`.
    """

    keys: tuple[str, ...]
    cells: tuple[tuple[str, str, tuple[str, ...]], ...]


@dataclass(frozen=True)
class Pivot:
    """Turn rows into columns, as for amounts due and paid that stand one under the other.

    Rows that agree in `keys` become one. Each item of `cells` is a column of values, the labels
    under `header` whose rows it is read from, and the new column that it becomes.
    """

    header: str
    keys: tuple[str, ...]
    cells: tuple[tuple[str, frozenset[str], Header], ...]


@dataclass(frozen=True)
class Relabel:
    """Give new labels to some of a column's."""

    header: str
    new_header: str
    labels: tuple[tuple[str, str], ...]


Step = (
    Block
    | DropColumns
    | DropRows
    | KeepRows
    | Rename
    | FillDown
    | AddLabels
    | JoinPeriods
    | Unpivot
    | Pivot
    | Relabel
)


class TableLayout(NamedTuple):
    """One table, or the part of one that has one year or one frequency."""

    region: Region
    steps: tuple[Step, ...]
    keys: Mapping[str, str]  # the header of the entity, and of the period and rule if they have one
    uses: tuple[Use, ...]  # the other columns
    year: str = ""  # the header of the years, if they were joined to the periods


class LeftOut(NamedTuple):
    """Some rows, a column or a sheet that the panel does not hold."""

    file: str
    where: str
    label: str
    reason: str


class Doubt(NamedTuple):
    """A choice that the file did not settle, with what was seen and what else could be right."""

    evidence: str
    taken: Choice
    others: tuple[Choice, ...] = ()


@dataclass(frozen=True)
class Layout:
    """Every table that is read, and what they have in common."""

    tables: tuple[TableLayout, ...]
    periods: Mapping[str, str]  # the panel's label for each that a table has
    rules: Mapping[str, str]  # the same for rules
    entities: Mapping[str, str] = field(default_factory=dict)  # only those that were respelt
    due_months: Mapping[str, tuple[int, ...]] = field(default_factory=dict)  # of slower rules
    missing: tuple[str, ...] = ()  # more words for no value
    duplicates: str | None = None  # what becomes of several rows for one cell
    visits: bool = False  # whether those rows are visits
    added: tuple[str, ...] = ()  # the attributes that are summed over those rows
    left_out: tuple[LeftOut, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    description: Choice = field(default_factory=dict)  # the options that should fit the next file
