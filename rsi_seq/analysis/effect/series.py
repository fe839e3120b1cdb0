"""What an effect is measured on: one rule's signal or its silence, with the record behind it."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from rsi_seq.analysis.amounts import AMOUNTS
from rsi_seq.analysis.returns import returns_of
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.core.links import Link
from rsi_seq.tracking import results
from rsi_seq.tracking.entities import Status, forward_filled, is_due, status_of, values_by
from rsi_seq.tracking.model import RuleModel

ROW = ("period", "entity")
_COVARIATES = "log_size", "other_rules"
_MEMORY = 0.8  # the weight that past silences keep each period, in an entity's level of silence


class Series(NamedTuple):
    """Some entities under one rule. Arrays are by (period, entity), and NaN where unknown."""

    outcome: Floats
    level: Floats  # the filtered estimate of the outcome
    covariates: list[Floats]  # what else was known by each period
    known: Bools  # where there is an outcome
    zeroed: Floats  # the outcome, or 0 where there is none
    last: Floats  # the latest outcome by each period

    @classmethod
    def of(cls, outcome: Floats, level: Floats, covariates: list[Floats]) -> "Series":
        known = ~np.isnan(outcome)
        zeroed = np.where(known, outcome, 0.0)
        return cls(outcome, level, covariates, known, zeroed, forward_filled(outcome))


class Outcome(NamedTuple):
    """How to make a `Series` of a block of the cells that `cells_of` gives."""

    link: Link
    silence: bool = False
    unit: float = 1.0  # by which the outcome and its level are divided

    @property
    def grows_in_proportion(self) -> bool:
        """Whether it is an amount or a count, which a common trend multiplies."""
        return not self.silence and self.link.domain == (0.0, np.inf)

    @property
    def ends(self) -> Floats:
        """The lowest and the highest value that it can take, such as nothing paid and all paid."""
        return np.array((0.0, 1.0) if self.silence else self.link.domain) / self.unit

    def series(self, cells: xr.Dataset) -> Series:
        status = values_by(cells, "status", *ROW)
        signal = np.where(is_due(status), values_by(cells, "signal", *ROW), np.nan)
        if self.link.caps:
            signal = signal.clip(0, 1)
        level = forward_filled(self.link.inverse(values_by(cells, "c_mean", *ROW)))
        covariates = [
            forward_filled(values_by(cells, name, *ROW)) for name in _COVARIATES if name in cells
        ]
        if not self.silence:
            return Series.of(signal / self.unit, level / self.unit, covariates)
        # One that has left the rule's scope is as lost to the comparison as one that is late.
        missing = np.isnan(signal) & (status != Status.NIL.value)
        silent = np.where(np.logical_or.accumulate(is_due(status)), missing, np.nan) / self.unit
        return Series.of(
            silent, _running_mean(silent), [*covariates, level, forward_filled(signal)]
        )


def cells_of(result: xr.Dataset, model: RuleModel) -> tuple[xr.Dataset, np.ndarray]:
    """One rule's cells in the periods that have signals, and those periods' positions.

    The cells are lazy if the result is.
    """
    k = results.position(result, "rule", model.name)
    times = np.flatnonzero(results.table(result, "n_observed")[:, k])
    variables = {name: result.variables[name].isel(rule=k) for name in ("signal", "c_mean")}
    variables["status"] = status_of(result).isel(rule=k)
    if (amount := _amount(result, model)) is not None:
        variables["amount"] = amount
    if (size := _log_size(result)) is not None:
        variables["log_size"] = size
    if result.sizes["rule"] > 1:
        variables["other_rules"] = _other_rules(result, k)
    cells = xr.Dataset(variables)
    return (cells if len(times) == result.sizes["period"] else cells.isel(period=times)), times


def amount_name(result: xr.Dataset, model: RuleModel) -> str:
    """The variable that gives a rule its amounts, if it has any."""
    if model.link.is_share and "amount_due" in result:
        due = result["amount_due"]
        if (due.sel(rule=model.name) if "rule" in due.dims else due).notnull().any():
            return "amount_due"
    return "denominator"


def _amount(result: xr.Dataset, model: RuleModel) -> xr.Variable | None:
    """What the signal is a share or a multiple of, if the panel says."""
    if not model.link.is_share:
        result = result.drop_vars("amount_due", errors="ignore")
    if "amount_due" not in result and "denominator" not in result:
        return None
    return returns_of(result, model.name)["amount"].variable


def _log_size(result: xr.Dataset) -> xr.Variable | None:
    """The log of an entity's largest amount under any rule, since lists often go by money."""
    size = None
    for name in AMOUNTS:
        if name in result and result[name].dtype.kind in "fiu":
            amount = result.variables[name].fillna(0)
            amount = amount.max("rule") if "rule" in amount.dims else amount
            amount = amount.where((amount > 0) & (amount < np.inf))
            size = amount if size is None else size.fillna(amount)
    return None if size is None else np.log(size)


def _other_rules(result: xr.Dataset, k: int) -> xr.Variable:
    """The mean, over the other rules, of how many sds an entity is better than the population."""
    others = [j for j in range(result.sizes["rule"]) if j != k]
    signs = xr.Variable("rule", [model.rule.sign for model in results.models_of(result)])
    scale = signs / np.sqrt(result.variables["sigma2"])
    distance = result.variables["c_mean"].isel(rule=others)
    distance = (distance - result.variables["psi_mean"].isel(rule=others)) * scale[others]
    count = distance.notnull().sum("rule")
    return distance.sum("rule") / count.where(count > 0)


def _running_mean(values: Floats) -> Floats:
    """For each period, a mean of the values so far in which the latest count most."""
    means = np.empty(values.shape)
    total = np.zeros(values.shape[1])
    weight = np.zeros(values.shape[1])
    for t, row in enumerate(values):
        total = _MEMORY * total + np.fmax(row, 0)
        weight = _MEMORY * weight + ~np.isnan(row)
        means[t] = total / np.where(weight > 0, weight, np.nan)
    return means
