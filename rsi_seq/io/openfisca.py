"""Let an OpenFisca tax-benefit system say who is due and what they owe."""

import copy
import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from rsi_seq.errors import RsiError, listing, suggestion, warn
from rsi_seq.language import localised, tr
from rsi_seq.panel.columns import presence
from rsi_seq.panel.contract import CELL, spread, standard_panel
from rsi_seq.rules.calendar import WEEKS, Period
from rsi_seq.rules.values import Value, as_value

Data = TypeVar("Data", xr.Dataset, pd.DataFrame)
Inputs = Mapping[str, str | float]
Combine = Mapping[str, Literal["sum", "last"]]
_STOCK = re.compile(r"(^|_)(age|size|rate|ratio|share|number|nb|count|taux|nombre|surface)(_|$)")
_ROW = CELL[:2]
_MONTHS_IN = {"month": 1, "year": 12}


@localised
def from_openfisca(
    system: Any,
    data: Data,
    *,
    inputs: Inputs,
    outputs: Sequence[str],
    combine: Combine | None = None,
    language: str | None = None,
) -> Data:
    """A copy of a panel or table, with a column for each OpenFisca variable in `outputs`.

    Over a period's months, a flow such as a tax is summed, a stock such as an age takes its last
    value, and a condition is 1 if it ever holds. A result that rests on a missing input is missing.

    Args:
        system: An OpenFisca tax-benefit system.
        data: A panel, or a DataFrame with the columns `period` and `entity`.
        inputs: For each input variable, a column's name, or a number that holds for everyone in
            every month.
        outputs: The variables to compute.
        combine: "sum" or "last" for an output that does not declare whether it is a flow.
        language: The language of errors and warnings, such as "fr".

    Returns:
        `data` with each output as a column, or as a variable by (period, entity).

    Raises:
        RsiError: If a column, a variable or a parameter is missing, or a variable's period does
            not fit the table's.

    Example:
        >>> import rsi_seq as rsi
        >>> import pandas as pd
        >>> from openfisca_country_template import CountryTaxBenefitSystem
        >>> table = pd.DataFrame({"period": ["2024"], "entity": "A", "born": "1980-01-01"})
        >>> system = CountryTaxBenefitSystem()
        >>> rsi.from_openfisca(system, table, inputs={"birth": "born"}, outputs=["age"])["age"][0]
        np.float64(44.0)
    """
    outputs = [outputs] if isinstance(outputs, str) else outputs
    if not isinstance(data, pd.DataFrame):
        panel = standard_panel(data)
        panel = panel.assign(_compute(system, panel, inputs, outputs, combine or {}))
        return panel if panel.sizes["rule"] else panel.drop_dims("rule")
    columns = [*_ROW, *(source for source in inputs.values() if isinstance(source, str))]
    for name in columns:
        _require_column(name, data.columns)
    table = data[list(dict.fromkeys(columns))].astype(dict.fromkeys(_ROW, str))
    rows = table.drop_duplicates().assign(present=True).set_index(list(_ROW))
    if not rows.index.is_unique:
        period, entity = rows.index[rows.index.duplicated()][0]
        raise RsiError(
            tr(
                "Entity {entity!r} has differing inputs in '{period}'. Keep one row.",
                entity=entity,
                period=period,
            )
        )
    panel = from_openfisca(
        system, rows.to_xarray(), inputs=inputs, outputs=outputs, combine=combine
    )
    periods = table["period"].map(lambda label: str(Period.parse(label)))
    at = (
        panel.indexes["period"].get_indexer(periods),
        panel.indexes["entity"].get_indexer(table["entity"]),
    )
    return data.assign(**{name: panel[name].values[at] for name in outputs})


def _compute(
    system: Any, panel: xr.Dataset, inputs: Inputs, outputs: Sequence[str], combine: Combine
) -> dict[str, xr.Variable]:
    run = _Run(system, [Period.parse(p) for p in panel["period"].values], panel.sizes["entity"])
    for name, source in inputs.items():
        run.supply(name, _column(panel, source), constant=not isinstance(source, str))
    present = presence(panel).values
    results = {}
    for name in outputs:
        cells = run.compute(name, combine.get(name))
        if count := int((present & np.isnan(cells)).sum()):
            warn(
                tr(
                    "{name!r} is left missing in {count:,} row(s), as an input it needs is "
                    "missing.",
                    name=name,
                    count=count,
                )
            )
        results[name] = xr.Variable(_ROW, np.where(present, cells, np.nan))
    if run.defaulted:
        warn(
            tr(
                "OpenFisca was given no {names} and used its default, "
                "usually 0. Add each to inputs, as a column or as a number.",
                names=listing(sorted(run.defaulted)),
            )
        )
    return results


def _column(panel: xr.Dataset, source: str | float) -> Value:
    if isinstance(source, str):
        _require_column(source, [n for n, v in panel.variables.items() if {*v.dims} <= {*_ROW}])
    variable = panel.variables[source] if isinstance(source, str) else xr.Variable((), source)
    return as_value(spread(variable.to_base_variable(), panel, _ROW).values)


def _require_column(name: str, known: Any) -> None:
    if name not in known:
        raise RsiError(
            tr("There is no column {name!r}. {nearest}", name=name, nearest=suggestion(name, known))
        )


class _Run:
    """One simulation of all periods, so that a formula may look back, with each entity alone."""

    def __init__(self, system: Any, periods: list[Period], size: int) -> None:
        try:
            from openfisca_core.simulations import SimulationBuilder
        except ImportError:
            raise RsiError(
                tr("This needs OpenFisca. In the checkout, run: pip install '.[openfisca]'")
            ) from None
        self.system = _in_double_precision(system)
        self.periods = periods
        self.size = size
        self.simulation = SimulationBuilder.build_default_simulation(self.system, size)
        self.simulation.trace = True
        self.gaps: dict[tuple[str, str], NDArray[np.bool_]] = {}  # by variable and period
        self.supplied: set[str] = set()
        self.defaulted: set[str] = set()

    def supply(self, name: str, column: Value, constant: bool) -> None:
        variable = self._variable(name)
        self.supplied.add(name)
        for period, data, known in zip(self.periods, column.data, column.known, strict=True):
            parts = _parts(variable, period)
            shares = [data] * len(parts) if constant else _per_month(variable, data, len(parts))
            for part, share in zip(parts, shares, strict=True):
                self._set(variable, part, share, known)

    def _set(self, variable: Any, part: str, data: NDArray, known: NDArray[np.bool_]) -> None:
        holder = self.simulation.get_holder(variable.name)
        # A variable with no period, such as a date of birth, keeps what an earlier row gave.
        gap = self.gaps.get((variable.name, part), np.ones(self.size, dtype=bool))
        values = (
            holder.default_array() if gap.all() else self.simulation.get_array(variable.name, part)
        )
        if known.any():
            given = data[known].astype(str) if data.dtype == object else data[known]
            try:
                enum = getattr(variable, "possible_values", None)
                values[known] = enum.encode(given) if enum else given
            except (ValueError, TypeError, IndexError) as error:
                raise RsiError(
                    tr(
                        "OpenFisca cannot take this {name!r}: {error}",
                        name=variable.name,
                        error=error,
                    )
                ) from None
        holder.delete_arrays(part)
        self.simulation.set_input(variable.name, part, values)
        self.gaps[variable.name, part] = gap & ~known

    def compute(self, name: str, how: str | None) -> NDArray[np.float64]:
        variable = self._variable(name)
        if variable.value_type not in (bool, int, float):
            raise RsiError(
                tr(
                    "{name!r} is neither an amount nor a condition. Choose another output.",
                    name=name,
                )
            )
        months = np.array(
            [[self._value(name, part) for part in _parts(variable, p)] for p in self.periods]
        )
        if how not in (None, "sum", "last"):
            raise RsiError(
                tr('combine has {how!r} for {name!r}. Give "sum" or "last".', how=how, name=name)
            )
        if how is None and variable.value_type is bool:
            return months.max(axis=1)
        is_summed = how == "sum" if how else months.shape[1] == 1 or _is_flow(variable)
        return months.sum(axis=1) if is_summed else months[:, -1]

    def _value(self, name: str, part: str) -> NDArray[np.float64]:
        from openfisca_core.errors import ParameterNotFoundError

        try:
            value = self.simulation.calculate(name, part)
        except ParameterNotFoundError as error:
            raise RsiError(
                tr(
                    "OpenFisca cannot compute {name!r} for '{period}': {error} Give the parameter "
                    "a "
                    "value from that date, or leave the period out.",
                    name=name,
                    period=part,
                    error=error,
                )
            ) from None
        return np.where(self._gap(self.simulation.tracer.trees[-1]), np.nan, value)

    def _gap(self, node: Any) -> NDArray[np.bool_]:
        """For whom a traced calculation read a missing input, which OpenFisca counts as 0."""
        variable = self.system.variables[node.name]
        key = (node.name, "eternity" if _is_eternal(variable) else str(node.period))
        if key not in self.gaps:
            is_input = variable.is_input_variable()
            if is_input and node.name not in self.supplied:
                self.defaulted.add(node.name)
            outside = np.full(self.size, is_input and node.name in self.supplied)
            self.gaps[key] = np.any([outside, *map(self._gap, node.children)], axis=0)
        return self.gaps[key]

    def _variable(self, name: str) -> Any:
        if name not in self.system.variables:
            nearest = suggestion(name, self.system.variables)
            raise RsiError(
                tr("There is no OpenFisca variable {name!r}. {nearest}", name=name, nearest=nearest)
            )
        return self.system.variables[name]


def _in_double_precision(system: Any) -> Any:
    """A copy that computes in 64 bits. In 32, 100,000,001 is 100,000,000 and a threshold flips."""
    wide = copy.copy(system)
    wide.variables = {name: copy.copy(variable) for name, variable in system.variables.items()}
    for variable in wide.variables.values():
        variable.dtype = {float: np.float64, int: np.int64}.get(variable.value_type, variable.dtype)
    # Formulas reach variables through their entity, which has to know the copy too.
    wide.person_entity = copy.copy(system.person_entity)
    wide.group_entities = [copy.copy(entity) for entity in system.group_entities]
    wide.entities = [wide.person_entity, *wide.group_entities]
    for entity in wide.entities:
        entity.set_tax_benefit_system(wide)
    return wide


def _is_flow(variable: Any) -> bool:
    """Whether a variable adds up over months: as it declares, or else as its unit or name hint."""
    declared = {
        getattr(f, "__name__", None) for f in (variable.set_input, variable.calculate_output)
    }
    if declared & {"set_input_divide_by_period", "calculate_output_add"}:
        return True
    if "set_input_dispatch_by_period" in declared:
        return False
    if str(variable.unit).startswith("currency"):
        return True
    if variable.value_type is float and not variable.unit and not _STOCK.search(variable.name):
        return True
    warn(
        tr(
            "{name!r} is taken as a stock, so a period has the value of its last month. Confirm it "
            'with combine={{{name!r}: "last"}}, or add its months up with "sum".',
            name=variable.name,
        )
    )
    return False


def _is_eternal(variable: Any) -> bool:
    return variable.definition_period == "eternity"


def _parts(variable: Any, period: Period) -> list[str]:
    """The variable's own periods that make up one of the table's. OpenFisca has no quarters."""
    if _is_eternal(variable):
        return ["eternity"]
    if (variable.definition_period, period.per_year) == ("week", WEEKS):
        return [str(period)]
    months = 12 // period.per_year
    step = _MONTHS_IN.get(variable.definition_period)
    if step is None or step > months or period.first_month < 12_000:
        raise RsiError(
            tr(
                "OpenFisca defines {name!r} by the {unit}, which does "
                "not fit the period '{period}'. Use calendar periods of that length or longer.",
                name=variable.name,
                unit=str(variable.definition_period),
                period=period,
            )
        )
    first = Period(12 // step, period.first_month // step)
    return [str(first + offset) for offset in range(months // step)]


def _per_month(variable: Any, data: NDArray, months: int) -> list[NDArray]:
    """For each month, `data` by entity: a flow's share or a stock, as the variable declares."""
    declared = getattr(variable.set_input, "__name__", None)
    is_amount = variable.value_type in (int, float) and data.dtype != object
    if months == 1 or not is_amount or declared == "set_input_dispatch_by_period":
        return [data] * months
    if declared != "set_input_divide_by_period":
        raise RsiError(
            tr(
                "OpenFisca does not say how to spread {name!r} over {months} months. "
                "Give the variable a set_input, or use a monthly table.",
                name=variable.name,
                months=months,
            )
        )
    # Shares on the total's own grid add up to it exactly, so a total on a threshold stays there.
    grid = np.spacing(np.nan_to_num(data)) if variable.value_type is float else 1.0
    share = np.round(data / months / grid) * grid
    return [share] * (months - 1) + [data - share * (months - 1)]
