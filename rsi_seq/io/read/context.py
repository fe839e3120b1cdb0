"""What one reading has to go by: its options, the rulebook, and the notes that it keeps."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.faults import Notes
from rsi_seq.io.read.records.office_tables import role_among
from rsi_seq.io.read.settings import Options
from rsi_seq.panel.law.apply import columns_used
from rsi_seq.rules.rulebook import Rulebook


@dataclass(frozen=True)
class Context:
    """One reading: what the options and the rulebook lead it to look for, and its notes."""

    options: Options  # those in force: the flags, over what was kept
    rules: Rulebook = field(default_factory=Rulebook)
    notes: Notes = field(default_factory=Notes)
    flags: Options = field(default_factory=Options)  # given for this reading, so they must fit
    kept: Options = field(default_factory=Options)  # from an earlier file, so they may not
    other_columns: tuple[str, ...] = ()  # that the earlier file had, beside those with a role
    description: Mapping[str, Any] = field(default_factory=dict)  # all that was kept
    elsewhere: frozenset[str] = frozenset()  # the headers, by key, of the tables read beside these
    own_roles: tuple[str, ...] = ()  # those of a register, say, beside the roles of any table
    is_draft: bool = False  # whether a person will go over the choices before they are used
    # What detection has settled, by option, for the next file: each value that was found.
    settled: dict[str, list[Any]] = field(default_factory=dict)

    def settle(self, option: str, value: Any) -> None:
        self.settled.setdefault(option, []).append(value)

    @property
    def missing(self) -> tuple[str, ...]:
        return tuple(self.options.missing)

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

    def is_data(self, label: str) -> bool:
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
        return self.named_role(header)

    def named_role(self, header: str) -> str | None:
        """The role that a header's words name."""
        own = role_among(header, self.own_roles) if self.own_roles else None
        return (own or vocabulary.meaning(header) or (None,))[0]

    @property
    def roles(self) -> tuple[str, ...]:
        return (*vocabulary.ROLES, *self.own_roles)

    @cached_property
    def _rule_names(self) -> dict[str, str]:
        titles = {
            vocabulary.key(title): name
            for name, rule in self.rules.rules.items()
            for title in filter(None, (rule.title, *rule.titles.values()))
        }
        return titles | {vocabulary.key(name): name for name in self.rules.rules}
