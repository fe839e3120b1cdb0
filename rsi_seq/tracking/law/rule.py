"""Take one rule through the periods: what is owed, what was declared, and who is due."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rsi_seq.errors import RsiError
from rsi_seq.rules import values
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.expressions import evaluate
from rsi_seq.rules.fields import is_saved_callable
from rsi_seq.rules.rulebook import Rule
from rsi_seq.rules.values import KNOWN, MISSING, NIL, UNDEFINED, Value
from rsi_seq.tracking.law.notes import Kind, Note
from rsi_seq.tracking.law.table import Attributes, flags, has_appeared
from rsi_seq.tracking.panel import CELL, spread

Columns = dict[str, NDArray[Any]]
Mask = NDArray[np.bool_]
ORDER = ("amount_due", "signal", "applies")  # a formula can use the results of those before it


@dataclass
class RuleWalk:
    """`table` has the table's own cells; `held` has those that an earlier application left."""

    name: str
    rule: Rule
    derived: bool
    table: xr.Dataset
    held: xr.Dataset
    notes: list[Note] = field(default_factory=list)

    def periods(self, before: xr.Dataset | None) -> Iterator[Columns]:
        """Each period's columns, with the rule's own cells as the law makes them."""
        last, previous = None, {}
        if before is not None:
            last, previous = Period.parse(before["period"].item()), self._resume(before)
        attributes = Attributes(self.table, self.name)
        for index, label in enumerate(self.table["period"].values):
            period = Period.parse(label)
            if last is not None and last + 1 != period:
                # A period that the table skips has no values, and leaves each status as it was.
                previous = {"applies": previous["applies"]}
            columns = attributes.at(index, self.table["appeared"].values[index])
            last, previous = period, self._step(index, period, columns, previous)
            yield previous

    def _resume(self, before: xr.Dataset) -> Columns:
        appeared = has_appeared(before)
        return {"applies": np.zeros_like(appeared)} | Attributes(before, self.name).at(0, appeared)

    def _step(self, index: int, period: Period, columns: Columns, previous: Columns) -> Columns:
        appeared = self.table["appeared"].values[index]
        in_force = self.rule.in_force(period)
        found = self._evaluate(index, self.rule.at(period), columns, previous) if in_force else {}
        listed = columns["applies"] & (not self.derived)
        due = columns["applies"] & in_force
        if "applies" in found:
            shown = listed | _declared(columns)
            due = self._settle(index, found["applies"], shown, previous.get("applies"), appeared)
        for key, value in found.items():
            undefined = (value.gap == UNDEFINED) | ((value.gap == NIL) & (key != "signal"))
            self._note("undefined", index, undefined & (appeared if key == "applies" else due))
        self._note("set aside", index, listed & ~due & _declared(columns))
        return columns | {"applies": due}

    def _evaluate(
        self, index: int, terms: Rule, columns: Columns, previous: Columns
    ) -> dict[str, Value]:
        """Run each formula, and put the amount due and the signal among the columns."""
        appeared, present = (self.table[name].values[index] for name in ("appeared", "present"))
        unknown = {key: np.asarray(np.nan) for key in ORDER if self.rule.uses(key)}
        found = {}
        for key in ORDER:
            if (formula := getattr(terms, key)) is None:
                continue
            found[key] = value = self._value(key, formula, index, columns, unknown | previous)
            if key == "amount_due":
                columns[key] = np.where(appeared, value.data, np.nan)
            if key == "signal":  # an entity with no row is silent, whatever the formula gives
                columns[key] = np.where(present, value.data, np.nan)
                columns["nil"] = present & (value.gap == NIL)
        return found

    def _value(
        self, key: str, formula: Any, index: int, columns: Columns, previous: Columns
    ) -> Value:
        if is_saved_callable(formula):
            return self._kept(key, index)
        try:
            value = evaluate(formula, columns, previous, self.table.sizes["entity"])
            if key == "applies" and not values.is_condition(value):
                raise RsiError("expected true or false, but found numbers. Add a comparison.")
        except RsiError as error:
            raise RsiError(f"Rule {self.name!r}, {key}: {error}") from None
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
        self._note("listed", index, assumed & shown)
        self._note("carried", index, assumed & ~shown)
        self._note("not due", index, unknown & ~assumed)
        return (appeared & (ruling.data == 1)) | assumed

    def _note(self, kind: Kind, index: int, cases: Mask) -> None:
        if cases.any():
            period, entity = self.table["period"][index], self.table["entity"][cases.argmax()]
            self.notes.append(Note(kind, period.item(), self.name, int(cases.sum()), entity.item()))


def _declared(columns: Columns) -> Mask:
    """Who gave a signal or a nil return."""
    return ~np.isnan(columns.get("signal", np.nan)) | (columns.get("nil", False) == 1)
