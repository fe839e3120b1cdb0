"""Count what applying a rulebook assumed or set aside, and say it once."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from rsi_seq.errors import RsiError
from rsi_seq.panel.columns import EMPTY, ORIGINAL, Attributes, flags, has_appeared, presence
from rsi_seq.panel.contract import CELL, spread
from rsi_seq.panel.merge import extended
from rsi_seq.rules import values
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.expressions import evaluate
from rsi_seq.rules.fields import is_saved_callable
from rsi_seq.rules.rulebook import Rule
from rsi_seq.rules.values import KNOWN, MISSING, NIL, UNDEFINED, Value

Kind = Literal["listed", "carried", "not due", "undefined", "set aside"]


class Note(NamedTuple):
    """So many entities under one rule in one period, and the first of them."""

    kind: Kind
    period: str
    rule: str
    entities: int
    example: str


def messages(notes: Iterable[Note]) -> list[str]:
    """At most three warnings, whatever the number of rules, periods and chunks."""
    ordered = sorted(notes, key=lambda note: (note.rule, note.period, note.kind))
    counts: Counter[str] = Counter()
    for note in ordered:
        counts[note.kind] += note.entities

    def cases(*kinds: str) -> str:
        first = next(note for note in ordered if note.kind in kinds)
        total = sum(counts[kind] for kind in kinds)
        return (
            f"{total:,} case{'s' * (total > 1)} (such as entity {first.example!r}, "
            f"rule {first.rule!r}, period '{first.period}')"
        )

    said = []
    if counts.keys() & {"listed", "carried", "not due"}:
        said.append(
            f"An input is missing, so the rulebook cannot tell who is due in "
            f"{cases('listed', 'carried', 'not due')}. Taken as due: {counts['listed']:,} that "
            f"the table lists or gives a signal for, and {counts['carried']:,} that were due the "
            f"period before. Taken as not due: {counts['not due']:,}. Supply the input, or "
            "settle it in the formula with missing() or coalesce()."
        )
    if "undefined" in counts:
        said.append(
            f"A formula divides by zero or has no finite value in {cases('undefined')}. "
            "The value is left missing. Correct the input, or guard the formula with where()."
        )
    if "set aside" in counts:
        said.append(
            f"The table gives a signal where the rulebook says that the rule does not apply, in "
            f"{cases('set aside')}. Those signals are set aside. If that is wrong, check the "
            "rule's applies, starts and repealed."
        )
    return said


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


_LONG_NAMES = {
    "applies": "the entity is due under the rule",
    "signal": "compliance signal",
    "nil": "nil return: nothing declared and nothing owed",
    "amount_due": "amount owed under the rule",
    "listed": "the table lists the entity under the rule",
    "listed_signal": "the table's own signal",
    "listed_nil": "the table's own nil returns",
    "listed_amount_due": "the table's own amount owed",
    "derived": "the rule comes from formulas, not from the table",
    "present": "the entity has a row in the period",
    "appeared": "the entity has had a row by the period",
}


@dataclass(frozen=True)
class Plan:
    """What is decided once for the whole panel, so that every chunk of entities agrees."""

    derived: dict[str, bool]  # every rule of the result, in order: is it absent from the table?
    rules: dict[str, Rule]  # those to work on


def rewrite(
    panel: xr.Dataset, before: xr.Dataset | None, plan: Plan
) -> tuple[xr.Dataset, list[Note]]:
    """The panel under the law, and notes on what was assumed."""
    held = extended(panel, rule=pd.Index(list(plan.derived), dtype=object))
    marks = _marks(held, before, plan)
    keys = [key for key in ORIGINAL if _is_rewritten(key, held, plan)]
    own = {key: kept for key in keys if (kept := _own(key, held, marks, plan)) is not None}
    table = held.drop_vars(keys, errors="ignore").assign(own | marks)
    cells = {key: _writable(key, held) for key in keys}
    notes = []
    for name, rule in plan.rules.items():
        walk = RuleWalk(name, rule, plan.derived[name], table, held)
        position = list(plan.derived).index(name)
        for index, columns in enumerate(walk.periods(before)):
            for key, array in cells.items():
                array[index, :, position] = columns.get(key, EMPTY[key])
        notes += walk.notes

    made = {key: xr.Variable(CELL, array) for key, array in cells.items()}
    made |= {ORIGINAL[key]: variable for key, variable in own.items()} | marks
    made["derived"] = marks["derived"] & marks["appeared"]  # as an update pads a newcomer's past
    if not any(plan.derived.values()):
        del made["derived"]
    return held.assign({name: _described(name, cells) for name, cells in made.items()}), notes


def _marks(panel: xr.Dataset, before: xr.Dataset | None, plan: Plan) -> dict[str, xr.Variable]:
    present = presence(panel)
    appeared = np.logical_or.accumulate(present.values, axis=0)
    if before is not None:
        appeared |= has_appeared(before)
    derived = xr.Variable("rule", np.array(list(plan.derived.values()), dtype=bool))
    return {
        "present": present,
        "appeared": xr.Variable(CELL[:2], appeared),
        "derived": spread(derived, panel).copy(),
    }


def _is_rewritten(key: str, panel: xr.Dataset, plan: Plan) -> bool:
    """Whether a formula sets these cells now, or may have done so before."""
    formula = "signal" if key == "nil" else key
    return (
        key == "applies"
        or ORIGINAL[key] in panel
        or any(rule.uses(formula) for rule in plan.rules.values())
        or (any(plan.derived.values()) and key in panel and "rule" in panel[key].dims)
    )


def _own(
    key: str, panel: xr.Dataset, marks: dict[str, xr.Variable], plan: Plan
) -> xr.Variable | None:
    """The table's own cells, or None where a table of raw returns has none to keep."""
    name, derived = ORIGINAL[key] if ORIGINAL[key] in panel else key, marks["derived"]
    if key == "applies":
        return flags(panel, name, CELL).where(~derived, marks["present"])
    cells = panel.variables.get(name)
    if cells is not None and (name != key or "rule" not in cells.dims):
        return cells
    if all(plan.derived.values()):
        return None
    return xr.Variable(CELL, _writable(key, panel)).where(~derived, EMPTY[key])


def _writable(key: str, panel: xr.Dataset) -> np.ndarray:
    if isinstance(EMPTY[key], bool):
        return flags(panel, key, CELL).values.copy()
    cells = panel.variables.get(key, xr.Variable((), np.nan))
    if cells.dtype.kind not in "fiu":
        raise RsiError(f"The panel's {key!r} must hold numbers. Correct or rename that column.")
    return spread(cells, panel).values.astype(np.float64, order="C")


def _described(name: str, variable: xr.Variable) -> xr.Variable:
    return xr.Variable(variable.dims, variable.data, {"long_name": _LONG_NAMES[name]})
