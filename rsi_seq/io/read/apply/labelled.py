"""A table of data alone, with what each of its columns holds."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from rsi_seq.io.read.apply.steps import after
from rsi_seq.io.read.columnar import Column, Table
from rsi_seq.io.read.formats.sources import Documents
from rsi_seq.io.read.layout import AddLabels, KeepRows, TableLayout, Use
from rsi_seq.io.read.vocabulary import MEASURES
from rsi_seq.language import tr, translatable

_FORMS = {  # by whether the headers give periods, and whether they give rules
    (False, False): translatable("long"),
    (True, False): translatable("one column a period"),
    (False, True): translatable("one column a rule"),
    (True, True): translatable("one column a period and rule"),
}


@dataclass(frozen=True)
class Labelled:
    """The cells that a `TableLayout` describes. The fields but `table` are that layout's."""

    table: Table
    key_headers: Mapping[str, str]
    uses: list[Use]
    year: str = ""

    @classmethod
    def of(cls, layout: TableLayout, documents: Documents) -> "Labelled":
        table = after(documents.table(layout.region), *layout.steps)
        return cls(table, layout.keys, list(layout.uses), layout.year)

    def layout(self) -> TableLayout:
        table = self.table
        return TableLayout(table.region, table.steps, self.key_headers, (*self.uses,), self.year)

    @cached_property
    def keys(self) -> dict[str, Column]:
        return {role: self.table.column(header) for role, header in self.key_headers.items()}

    @property
    def measures(self) -> list[Use]:
        """The signal and its amounts. Raw returns have none."""
        return [use for use in self.uses if use.name in MEASURES]

    @property
    def form(self) -> str:
        across = any(use.period for use in self.measures), any(use.rule for use in self.measures)
        return tr(_FORMS[across]) if self.measures else tr("raw returns")

    def spellings(self, dim: str) -> list[str]:
        """The labels in the column for a dimension, then those in the headers."""
        column = self.keys[dim].labels.names if dim in self.keys else []
        headers = [label for use in self.uses if (label := getattr(use, dim, None))]
        return column + headers if headers else column

    def where(self, header: str, labels: Collection[str]) -> "Labelled":
        """With only the rows that have one of some labels in a column."""
        return replace(self, table=after(self.table, KeepRows(header, frozenset(labels))))

    def with_key(self, role: str, label: str) -> "Labelled":
        """With one period or rule for every row."""
        header = added_header(role)
        table = after(self.table, AddLabels(header, (0,), (label,)))
        return replace(self, table=table, key_headers={**self.key_headers, role: header})


def added_header(role: str) -> str:
    """The header of a column that a step adds, and that the file does not have."""
    return f"({role})"


def place_of(tables: list[Labelled], dim: str, label: str) -> str:
    """Where a label of a dimension first stands."""
    found = next(each for each in tables if label in each.spellings(dim))
    column = found.keys.get(dim)
    if column is not None and label in column.labels.names:
        return found.table.place(column.labels.first_row(column.labels.names.index(label)), column)
    return found.table.place(column=next(u.header for u in found.uses if getattr(u, dim) == label))
