"""Evaluate formulas on a block of entities, period by period, as a rulebook's are."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from rsi_seq.core.arrays import Floats
from rsi_seq.errors import RsiError, suggestion
from rsi_seq.language import tr
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.expressions import evaluate, find_column
from rsi_seq.rules.grammar import PERIOD_DATES, parse
from rsi_seq.rules.lookback import Earlier, History
from rsi_seq.rules.values import Value, as_value
from rsi_seq.tracking.entities import values_by

NO_PERIOD = "all"  # the label of a table's only period, if it names none
_ENTITY = "entity label"  # blocks lose their coordinate, so a formula's `entity` travels as this


def narrowed(panel: xr.Dataset, formulas: Iterable[str]) -> xr.Dataset:
    """With only the variables that some formulas read."""
    held = {str(name): None for name in panel.variables if name not in ("period", "rule")}
    needed = {"appeared"} & held.keys()
    for name in {name for formula in formulas for name, _ in parse(formula).columns()}:
        if found := find_column(name, held):
            needed |= {found, "listed"} & held.keys() if found == "applies" else {found}
        elif name.lower() not in PERIOD_DATES:
            raise no_column(name, held)
    variables = {
        _ENTITY if n == "entity" else n: panel.variables[n].to_base_variable() for n in needed
    }
    return xr.Dataset(variables, {dim: panel[dim].variable for dim in ("period", "entity")})


def no_column(name: str, known: Iterable[str]) -> RsiError:
    nearest = suggestion(name, known)
    return RsiError(tr("There is no column {name!r}. {nearest}", name=name, nearest=nearest))


class Block:
    """Some entities of a narrowed panel, in memory."""

    def __init__(self, cells: xr.Dataset) -> None:
        self.cells = cells
        self.size = cells.sizes["entity"]
        labels = cells["period"].values.tolist()
        self.periods = [] if labels == [NO_PERIOD] else list(map(Period.parse, labels))
        self.converted: dict[int, dict[str, Value]] = {}

    def values(self, formula: str, t: int) -> Floats:
        """A number for each entity in the period at position `t`: NaN if unknown, 1 if true."""
        columns = self.columns(t)
        if "listed" in columns:  # in its own period, `applies` means the table's own
            columns = columns | {"applies": columns["listed"]}
        history = History()
        if self.periods:
            now = self.periods[t]
            lags = {now.index - period.index: held for held, period in enumerate(self.periods[:t])}
            reach = parse(formula).reach
            earlier = {lag: self._earlier(held) for lag, held in lags.items() if lag <= reach}
            history = History(earlier, now, self._appeared(t))
        return evaluate(formula, columns, history, self.size).data

    def columns(self, t: int) -> dict[str, Value]:
        """One period's. Text is slow to convert, so that is done once."""
        if t not in self.converted:
            cells = self.cells
            rows = {name: values_by(cells, str(name), "period", "entity")[t] for name in cells}
            self.converted[t] = {
                "entity" if name == _ENTITY else str(name): as_value(row)
                for name, row in rows.items()
            }
        return self.converted[t]

    def _earlier(self, t: int) -> Earlier:
        return Earlier(self.columns(t), self.columns(t), self._appeared(t))

    def _appeared(self, t: int) -> np.ndarray:
        known = self.columns(t).get("appeared")
        return np.asarray(True) if known is None else known.data == 1
