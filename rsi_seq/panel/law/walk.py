"""Run one rule's formulas through the periods, and note what had to be assumed."""

from collections import ChainMap, UserDict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rsi_seq.errors import RsiError
from rsi_seq.language import tr
from rsi_seq.panel.columns import ON_REGISTER, ORIGINAL, VISITED, flags
from rsi_seq.panel.contract import CELL, spread
from rsi_seq.panel.law.absences import asks_for_a_row, is_payment, is_yes_or_no
from rsi_seq.rules import values
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.expressions import evaluate, find_column
from rsi_seq.rules.fields import is_saved_callable
from rsi_seq.rules.grammar import Node, parse
from rsi_seq.rules.lookback import Earlier, GroupStatistics, History
from rsi_seq.rules.rulebook import FORMULA_KEYS, Rule
from rsi_seq.rules.values import KNOWN, MISSING, NIL, UNDEFINED, Value

Columns = ChainMap[str, Any]  # a rule's own arrays over entities, then the `_Shared` ones
Mask = NDArray[np.bool_]
ORDER = ("amount_due", "signal", "applies")  # a formula can use the results of those before it
# The cells that are still the table's own when each formula runs.
_PENDING = {
    "amount_due": ("amount_due", "signal", "nil", "applies"),
    "signal": ("signal", "nil", "applies"),
    "applies": ("applies",),
}
_NOT_COLUMNS = {*ORIGINAL.values(), "derived", "appeared", "period", "rule"}
_GAPS: dict[str, Any] = dict.fromkeys("fiub", np.nan) | {
    "M": np.datetime64("NaT", "D"),
    "m": np.timedelta64("NaT", "D"),
}


class Kind(IntEnum):
    """What was assumed of an entity, or set aside."""

    CARRIED = 1  # due, as it was the period before
    LISTED = 2  # due, as the table lists it
    NOT_DUE = 3
    SET_ASIDE = 4  # a signal that was not due
    UNDEFINED = 5  # a formula's value
    NO_ROW_NOT_DUE = 6  # the signal asks who has a row, and only those who have one are due
    NO_ROW_SILENT = 7  # though the formula would give it the worst signal
    NO_ROW_EARLIER = 8  # silent in the tracked periods, where it now gets a no
    EMPTY_PAYMENT = 9


class Note(NamedTuple):
    """So many entities under one rule in one period, and the first of them."""

    rule: str
    period: str
    kind: Kind
    entities: int
    example: str


def formulas_of(rule: Rule) -> Iterator[tuple[str, Any]]:
    """Each key and its formula, those of dated changes included."""
    for terms in (rule, *rule.changes):
        yield from ((key, f) for key in FORMULA_KEYS if (f := getattr(terms, key)) is not None)


def trees_of(rule: Rule) -> Iterator[tuple[str, Node]]:
    """The same, parsed, without the callables."""
    for key, formula in formulas_of(rule):
        if isinstance(formula, str) and not is_saved_callable(formula):
            yield key, parse(formula)


def periods_needed(rules: Iterable[Rule]) -> int:
    """How many earlier periods these rules read. The last one always says who was due."""
    return max([1, *(tree.reach for rule in rules for _, tree in trees_of(rule))])


class _Shared(UserDict[str, Any]):
    """Columns that all rules see. Each is a function until it is first read, and then a `Value`."""

    def __getitem__(self, name: str) -> Value:
        if callable(column := self.data[name]):
            self.data[name] = values.as_value(column())
        return self.data[name]


class Attributes:
    """The columns that formulas see in one period of a panel."""

    def __init__(self, panel: xr.Dataset, index: int, appeared: Mask) -> None:
        self.rules = panel.get_index("rule")
        self.index = index
        self.appeared = appeared
        self.own: dict[str, xr.Variable] = {}
        self.shared = _Shared()
        self.originals = {
            key: panel.variables[kept if kept in panel.variables else key]
            for key, kept in ORIGINAL.items()
            if kept in panel.variables or key in panel.variables
        }
        for name, variable in panel.variables.items():
            if name in _NOT_COLUMNS or not set(variable.dims) <= set(CELL):
                continue
            if name in ORIGINAL or "rule" in variable.dims:
                self.own[str(name)] = variable
            else:
                self.shared[str(name)] = partial(_column, variable, {"period": index}, appeared)

    def of(self, rule: str) -> Columns:
        return ChainMap(self._cells(self.own, rule), self.shared)

    def given(self, rule: str) -> dict[str, Any]:
        """The table's own cells, in a panel to which a rulebook has been applied."""
        return self._cells(self.originals, rule)

    def _cells(self, variables: dict[str, xr.Variable], rule: str) -> dict[str, Any]:
        at = {"period": self.index}
        if rule in self.rules:
            at["rule"] = self.rules.get_loc(rule)
        return {
            name: _column(variable, at, self.appeared)
            for name, variable in variables.items()
            if "rule" in at or "rule" not in variable.dims
        }


def _column(variable: xr.Variable, at: dict[str, int], appeared: Mask) -> NDArray[Any]:
    """A variable over entities, at the positions `at` of its other dimensions."""
    column = variable.values[tuple(at.get(str(dim), slice(None)) for dim in variable.dims)]
    if variable.dims == ("entity",) and not appeared.all():
        # An update cannot know a newcomer's past, so neither does a batch run.
        column = np.where(appeared, column, _GAPS.get(column.dtype.kind, ""))
    return np.broadcast_to(column, appeared.shape)


@dataclass
class RuleWalk:
    """One rule's formulas, applied to one period after another."""

    name: str
    rule: Rule
    derived: bool  # the table does not list the rule
    table: xr.Dataset  # with the table's own cells
    held: xr.Dataset  # with the cells that an earlier application left
    notes: list[Note] = field(default_factory=list)
    statistics: GroupStatistics = field(default_factory=dict)
    past: dict[Period, Earlier] = field(default_factory=dict)  # the latest periods, oldest first

    def resume(self, period: Period, attributes: Attributes) -> None:
        """Take in a period that was already tracked."""
        left = attributes.of(self.name)
        left.setdefault("applies", np.zeros_like(attributes.appeared))
        self._remember(period, Earlier(left, attributes.given(self.name), attributes.appeared))

    def advance(self, period: Period, attributes: Attributes) -> Columns:
        """The period's columns, with the rule's own cells as the law makes them."""
        columns = attributes.of(self.name)
        given = dict(columns.maps[0])
        history = History(
            {period.index - held.index: earlier for held, earlier in self.past.items()},
            period,
            attributes.appeared,
            computed=tuple(key for key in ORDER if self.rule.uses(key)),
            statistics=self.statistics,
        )
        self._step(attributes.index, period, columns, history)
        self._remember(period, Earlier(columns, given, attributes.appeared))
        return columns

    def _remember(self, period: Period, earlier: Earlier) -> None:
        self.past[period] = earlier
        if len(self.past) > periods_needed([self.rule]):
            del self.past[next(iter(self.past))]

    def _step(self, index: int, period: Period, columns: Columns, history: History) -> None:
        appeared = self._mark("appeared", index)
        in_force = self.rule.falls_due(period)
        found = self._evaluate(index, self.rule.at(period), columns, history) if in_force else {}
        nobody = np.zeros_like(appeared)
        declared = _declared(columns)
        listed = nobody if self.derived else columns["applies"]
        due = columns["applies"] if in_force else nobody
        if "applies" in found:
            shown = listed | declared
            was_due = history.columns(1, as_left=True).get("applies")
            due = self._settle(index, found["applies"], shown, was_due, appeared)
        for key, value in found.items():
            undefined = value.gap == UNDEFINED
            if key != "signal":  # only a signal of 0 / 0 is a nil return
                undefined |= value.gap == NIL
            self._note(Kind.UNDEFINED, index, undefined & (appeared if key == "applies" else due))
        self._note(Kind.SET_ASIDE, index, listed & ~due & declared)
        formula = self.rule.at(period).signal
        if "signal" in found and isinstance(formula, str) and not is_saved_callable(formula):
            self._note_empty_payments(index, formula, columns, history, due)
            if ON_REGISTER not in self.table:
                self._answer_for_absent(index, parse(formula), found, columns, history, due)
        columns["applies"] = due

    def _answer_for_absent(
        self,
        index: int,
        tree: Node,
        found: dict[str, Value],
        columns: Columns,
        history: History,
        due: Mask,
    ) -> None:
        """Under a question such as `not missing(filing_date)`, having no row is a no.

        Any other formula leaves such an entity silent, and none gives it a good signal.
        """
        if VISITED in self.table:
            return
        worst = 0.0 if self.rule.sign > 0 else 1.0
        absent = history.appeared & ~self._mark("present", index)
        failing = absent & (found["signal"].data == worst)
        if not (asks_for_a_row(tree) and is_yes_or_no(tree)):
            if self.rule.transform.is_share and tree.calls("missing", "coalesce"):
                self._note(Kind.NO_ROW_SILENT, index, failing & due)
            return
        columns["signal"] = np.where(failing & due, worst, columns["signal"])
        if "applies" not in found:
            self._note(Kind.NO_ROW_NOT_DUE, index, failing & ~due)
        unchanged = all(change.signal is None for change in self.rule.changes)
        if index == 0 and 1 in history.earlier and unchanged:  # the first period of an update
            last = history.earlier[1].left
            was_absent = values.as_value(last.get("present", True)).data == 0
            was_silent = last["applies"] & np.isnan(last.get("signal", 0.0))
            self._note(Kind.NO_ROW_EARLIER, index, failing & was_absent & was_silent)

    def _note_empty_payments(
        self, index: int, formula: str, columns: Columns, history: History, due: Mask
    ) -> None:
        """Note the rows that would have a signal if their empty payment were 0."""
        names = {find_column(name, columns) for name, _ in parse(formula).columns()}
        payments = [name for name in names if name and is_payment(name)]
        silent = due & self._mark("present", index) & ~_declared(columns)
        if not 0 < len(payments) < len(names) or not silent.any():
            return
        paid = {name: values.as_value(columns[name]) for name in payments}
        zeros = {name: np.nan_to_num(own.data) for name, own in paid.items() if not own.is_text}
        setting = replace(history, pending=_PENDING["signal"])
        signal = self._value("signal", formula, index, columns.new_child(zeros), setting)
        self._note(Kind.EMPTY_PAYMENT, index, silent & signal.known)

    def _evaluate(
        self, index: int, terms: Rule, columns: Columns, history: History
    ) -> dict[str, Value]:
        """Run each formula, and put the amount due and the signal among the columns."""
        appeared = self._mark("appeared", index)
        present = self._mark("present", index)
        # With a register, that a firm has no row is known. That it had no visit says nothing.
        if ON_REGISTER in self.table and VISITED not in self.table:
            present = appeared
        found = {}
        for key in ORDER:
            if (formula := getattr(terms, key)) is None:
                continue
            setting = replace(history, pending=_PENDING[key])
            found[key] = value = self._value(key, formula, index, columns, setting)
            if key == "amount_due":
                columns[key] = np.where(appeared, value.data, np.nan)
            if key == "signal":  # an entity with no row is silent, until it is known to be due
                columns[key] = np.where(present, value.data, np.nan)
                columns["nil"] = present & (value.gap == NIL)
        return found

    def _value(
        self, key: str, formula: Any, index: int, columns: Columns, history: History
    ) -> Value:
        if is_saved_callable(formula):
            return self._kept(key, index)
        try:
            value = evaluate(formula, columns, history, self.table.sizes["entity"])
            if key == "applies" and not values.is_condition(value):
                raise RsiError(tr("expected true or false, but found numbers. Add a comparison."))
        except RsiError as error:
            said = tr("Rule {name!r}, {key}: {error}", name=self.name, key=key, error=str(error))
            raise RsiError(said) from None
        return value

    def _kept(self, key: str, index: int) -> Value:
        """What the panel holds from a formula that is no longer at hand."""
        at = {"period": index, "rule": list(self.held["rule"].values).index(self.name)}
        value = values.as_value(spread(self.held.variables[key], self.held)[at].values)
        if key == "signal":
            nil = flags(self.held, "nil", CELL)[at].values
            return Value(value.data, np.where(nil, NIL, value.gap))
        if key == "applies":
            # An entity that an update added to the panel was never put to the formula.
            judged = flags(self.held, "appeared", CELL[:2])[index] | self.table["present"][index]
            return values.number(value.data, np.where(judged.values, KNOWN, MISSING))
        return value

    def _settle(
        self, index: int, ruling: Value, shown: Mask, was_due: Mask | None, appeared: Mask
    ) -> Mask:
        """Who is due. Where the formula cannot tell, the table decides, and then the past."""
        unknown = appeared & ~ruling.known
        assumed = unknown & (shown if was_due is None else shown | was_due)
        self._note(Kind.LISTED, index, assumed & shown)
        self._note(Kind.CARRIED, index, assumed & ~shown)
        self._note(Kind.NOT_DUE, index, unknown & ~assumed)
        return (appeared & (ruling.data == 1)) | assumed

    def _mark(self, name: str, index: int) -> Mask:
        return self.table.variables[name].values[index]

    def _note(self, kind: Kind, index: int, cases: Mask) -> None:
        if count := int(np.count_nonzero(cases)):
            period = self.table.get_index("period")[index]
            entity = self.table.get_index("entity")[cases.argmax()]
            self.notes.append(Note(self.name, period, kind, count, entity))


def _declared(columns: Columns) -> Mask:
    """Who gave a signal or a nil return."""
    return ~np.isnan(columns.get("signal", np.nan)) | (columns.get("nil", False) == 1)
