"""Check a result, and read back what it carries."""

import json
import unicodedata
from typing import Any

import numpy as np
import xarray as xr

from rsi_seq.core.population import Trend
from rsi_seq.errors import RsiError, listing, suggestion
from rsi_seq.language import tr, translatable
from rsi_seq.panel.contract import CELL, spread
from rsi_seq.rules.calendar import Period, parse_periods
from rsi_seq.rules.rulebook import Rulebook, as_rulebook
from rsi_seq.tracking.kinds import kind_of
from rsi_seq.tracking.model import Conduct, History, Parameters, RuleModel
from rsi_seq.tracking.results import variables
from rsi_seq.tracking.results.variables import BY_RULE

_OPTIONAL = {"c_dof", "seasonal", "elbo_trace"}
_UNKNOWN = {
    "period": translatable("There is no period {label!r} in this result. {hint}"),
    "entity": translatable("There is no entity {label!r} in this result. {hint}"),
    "rule": translatable("There is no rule {label!r} in this result. {hint}"),
}


def check_result(result: xr.Dataset) -> None:
    """Refuse anything that lacks a variable or a dimension of a result."""
    if not isinstance(result, xr.Dataset):
        kind = type(result).__name__
        raise RsiError(tr("Expected a result of track, but received {kind}.", kind=kind))
    needed = [*CELL, *variables.INPUTS, *(n for n in variables.OUTPUTS if n not in _OPTIONAL)]
    missing = [name for name in needed if name not in result.variables]
    if "rulebook" not in result.attrs:
        missing.append("rulebook")
    if missing:
        raise RsiError(
            tr(
                "Expected a result of track, but this Dataset lacks {names}. Pass what track, "
                "update or load returned.",
                names=listing(missing, 3),
            )
        )
    if dropped := [dim for dim in CELL if dim not in result.dims]:
        raise RsiError(
            tr(
                "The result has lost its {dim} dimension. Select with a list, as in "
                ".sel({dim}=[...]).",
                dim=dropped[0],
            )
        )


def check_latest(result: xr.Dataset) -> None:
    """The filters' state belongs to the last period tracked, so a result cut short cannot go on."""
    check_result(result)
    last = result["period"].values[-1]
    stop = result.attrs.get("last_period")
    if last != stop:
        raise RsiError(
            tr(
                "Expected a result that ends in '{stop}', where its filters stopped, but this one "
                "ends in '{last}'. Track the shorter panel, or use rewind, instead of cutting the "
                "result.",
                stop=stop,
                last=last,
            )
        )


def check_whole(result: xr.Dataset) -> None:
    """For work that goes back over the filters' own history."""
    check_latest(result)
    if "smoothed" in result.attrs:
        raise RsiError(
            tr("Expected a result of track or update, but this one is smoothed. Pass that.")
        )
    if (first := result["period"].values[0]) != result.attrs["first_period"]:
        raise RsiError(
            tr(
                "Expected a result that begins in '{start}', but this one was cut to begin in "
                "'{first}'. Pass it whole, or track the shorter panel.",
                start=result.attrs["first_period"],
                first=first,
            )
        )


def rulebook_of(result: xr.Dataset) -> Rulebook:
    """The rulebook under which a result was tracked."""
    return as_rulebook(json.loads(result.attrs["rulebook"]), tr("the result's rulebook"))


def models_of(result: xr.Dataset, book: Rulebook | None = None) -> list[RuleModel]:
    """Each rule with its parameters, under the result's own rulebook unless another is given."""
    check_result(result)
    book = book or rulebook_of(result)
    columns = {name: result.variables[name].values.tolist() for name in variables.PARAMETERS}
    if "seasonal" in result:
        effects = result["seasonal"].transpose("rule", ...).values
        columns["seasonal"] = [tuple(row) if row.any() else () for row in effects]
    rules = {name: book.rule(name) for name in result["rule"].values.tolist()}
    return [
        kind_of(rule)(name, rule, Parameters(**{key: columns[key][k] for key in columns}))
        for k, (name, rule) in enumerate(rules.items())
    ]


def periods_of(result: xr.Dataset) -> list[Period]:
    """The periods of a result or a panel."""
    return parse_periods(result["period"].values)


def first_with_signals(result: xr.Dataset) -> int:
    """The position of the first period that has a signal, or 0 if none has."""
    return int(table(result, "n_observed").any(axis=1).argmax())


def inputs_of(result: xr.Dataset) -> xr.Dataset:
    """The panel that a result was made from."""
    panel = result.drop_vars([name for name in variables.OUTPUTS if name in result.variables])
    panel = panel.rename({new: name for name, new in variables.SHADOWED.items() if new in panel})
    panel.attrs = {"rulebook": result.attrs["rulebook"]}
    return panel


def table(result: xr.Dataset, name: str) -> np.ndarray:
    """A population variable by (period, rule)."""
    return result.variables[name].transpose(*BY_RULE).values


def history_of(result: xr.Dataset, model: RuleModel) -> History:
    """One rule's population, period by period."""
    k = result.get_index("rule").get_loc(model.name)
    columns = {name: table(result, name)[:, k] for name in History._fields[1:]}
    for name in ("phi", "delta", "psi"):
        columns[f"{name}_sd"] = columns[f"{name}_sd"] / model.widening(name)
    return History(periods_of(result), **columns)


def trend_of(result: xr.Dataset) -> Trend:
    """What the population carries out of the result's last period."""
    return Trend._make(table(result, f"carried_{name}")[-1] for name in Trend._fields)


def conduct_of(result: xr.Dataset, *dims: str) -> Conduct:
    """c over these dimensions, lazy if the result is."""
    mean, sd = (result.variables[name].transpose(*dims).data for name in ("c_mean", "c_sd"))
    if "c_dof" in result:
        return Conduct(mean, sd, result.variables["c_dof"].transpose(*dims).data)
    dof = spread(xr.Variable((), np.inf), result, dims)
    return Conduct(mean, sd, dof.data)


def state_of(result: xr.Dataset) -> list[Any]:
    """The rows of the filters' state, each by (rule, entity)."""
    return [result.variables[name].transpose("rule", "entity").data for name in variables.STATE]


def position(result: xr.Dataset, dim: str, label: object) -> int:
    """Where a user's label stands, or an error that suggests one."""
    labels = result.get_index(dim)
    for text in (str(label), unicodedata.normalize("NFC", str(label))):
        if text in labels:
            return labels.get_loc(text)
    raise RsiError(tr(_UNKNOWN[dim], label=text, hint=suggestion(text, labels[:10_000])))
