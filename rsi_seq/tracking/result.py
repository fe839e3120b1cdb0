"""A run as a Dataset, and that Dataset read back."""

import json
import unicodedata
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from rsi_seq import __version__
from rsi_seq.core import beta, population
from rsi_seq.core.arrays import Floats
from rsi_seq.errors import RsiError, listing, suggestion
from rsi_seq.rules.calendar import Period, parse_periods
from rsi_seq.rules.rulebook import Rulebook, as_rulebook
from rsi_seq.tracking import variables
from rsi_seq.tracking.cells import LAYOUT
from rsi_seq.tracking.filtering import Run
from rsi_seq.tracking.model import Parameters, Tracked, given
from rsi_seq.tracking.panel import CELL

BY_RULE = ("period", "rule")
_SHADOWED = "input_"  # prefixes an attribute of the panel that has the name of an output
_OPTIONAL = {"c_dof", "seasonal", "elbo_trace"}
_RESERVED = {*variables.OUTPUTS, "time_of_year", "sweep", "quantile"}


def population_variables(run: Run, rules: Sequence[Tracked], rho: float) -> dict[str, xr.Variable]:
    table = dict(run.tally)
    for name in ("phi", "delta", "psi"):
        table[f"{name}_mean"] = np.array([getattr(level, f"{name}_mean") for level in run.levels])
        table[f"{name}_sd"] = np.sqrt([getattr(level, f"{name}_var") for level in run.levels])
    for name, values in zip(("mean", "var", "active"), np.stack(run.trends, axis=1), strict=True):
        table[f"carried_{name}"] = values
    table["active"] = table["carried_active"] * _by_law(rules, run.periods, _in_force)
    table |= compliance(rules, table["psi_mean"], table["psi_sd"])
    standard = _by_law(rules, run.periods, Tracked.standard)
    for name, y in (
        ("raw_mean", table["y_mean"]),
        ("like_for_like", table["z"]),
        ("standard", standard),
    ):
        table[name] = on_signal_scale(rules, y)
    return {name: described(name, BY_RULE, table[name]) for name in variables.POPULATION} | {
        name: described(name, ("period",), values)
        for name, values in _factors(run, rules, rho).items()
    }


def compliance(rules: Sequence[Tracked], mean: Floats, sd: Floats) -> dict[str, Floats]:
    """The level and its interval on the signal's scale, from psi by (period, rule)."""
    ends = {}
    for name, p in ("lower", (1 - variables.INTERVAL) / 2), ("upper", (1 + variables.INTERVAL) / 2):
        y = mean + ndtri(p) * sd
        b = [tracked.binary for tracked in rules]
        y[:, b] = beta.Counts.from_moments(mean[:, b], sd[:, b] ** 2).quantile(p)
        ends[f"compliance_{name}"] = on_signal_scale(rules, y)
    return {"compliance": on_signal_scale(rules, mean)} | ends


def on_signal_scale(rules: Sequence[Tracked], y: Floats) -> Floats:
    """Through each rule's inverse link; the last axis is the rule."""
    return np.stack([r.rule.transform.inverse(y[..., k]) for k, r in enumerate(rules)], axis=-1)


def entity_variables(run: Run) -> dict[str, xr.Variable]:
    return {name: by_cell(name, values) for name, values in run.c.items()} | {
        name: described(name, ("entity", "rule"), run.state[:, row].T)
        for row, name in enumerate(variables.STATE)
    }


def parameter_variables(rules: Sequence[Tracked], rho: float) -> dict[str, xr.Variable]:
    rows = [asdict(tracked.values) for tracked in rules]
    found = {"rho": described("rho", (), rho)}
    for name in variables.PARAMETERS:
        values = np.array([row[name] for row in rows], dtype=object if name == "notes" else None)
        found[name] = described(name, ("rule",), values)
    if seasons := max(len(row["seasonal"]) for row in rows):
        effects = np.array([row["seasonal"] or (0.0,) * seasons for row in rows]).T
        found["seasonal"] = described("seasonal", ("time_of_year", "rule"), effects)
    return found


def by_cell(name: str, values: Any) -> xr.Variable:
    return described(name, LAYOUT, values).transpose(*CELL)


def described(name: str, dims: tuple[str, ...], values: Any) -> xr.Variable:
    long_name = variables.INPUTS.get(name) or variables.OUTPUTS[name]
    return xr.Variable(dims, values, {"long_name": long_name})


def assemble(
    panel: xr.Dataset, outputs: dict[str, xr.Variable], attrs: dict[str, Any]
) -> xr.Dataset:
    """The panel's variables, which the result takes over, beside the outputs."""
    clashes = {name: f"{_SHADOWED}{name}" for name in panel.variables if name in _RESERVED}
    inputs = panel.rename(clashes).drop_encoding()
    result = xr.Dataset(outputs, inputs.coords).assign(inputs.data_vars)
    for name, variable in result.variables.items():
        variable.attrs = {"long_name": variables.INPUTS.get(str(name), str(name))} | variable.attrs
    result.attrs = dict(attrs)
    return result


def attributes(book: Rulebook, estimate: bool, rho_source: str) -> dict[str, Any]:
    return {
        "title": "Compliance tracked by Sequential Rule-State Inference",
        "rsi_seq_version": __version__,
        "rulebook": book.to_json(),
        "interval": variables.INTERVAL,
        "parameters": "estimated" if estimate else "given",
        "rho_source": rho_source,
    }


def check_result(result: xr.Dataset) -> None:
    if not isinstance(result, xr.Dataset):
        raise RsiError(f"Expected a result of track, but received {type(result).__name__}.")
    needed = [*CELL, *variables.INPUTS, *(n for n in variables.OUTPUTS if n not in _OPTIONAL)]
    missing = [name for name in needed if name not in result.variables]
    if "rulebook" not in result.attrs:
        missing.append("rulebook")
    if missing:
        raise RsiError(
            f"Expected a result of track, but this Dataset lacks {listing(missing, 3)}. Pass what "
            "track, update or load returned."
        )
    if dropped := [dim for dim in CELL if dim not in result.dims]:
        raise RsiError(
            f"The result has lost its {dropped[0]} dimension. Select with a list, as in "
            f".sel({dropped[0]}=[...])."
        )


def check_latest(result: xr.Dataset) -> None:
    """The filters' state belongs to the last period tracked, so a result cut short cannot go on."""
    check_result(result)
    last, tracked = result["period"].values[-1], result.attrs.get("last_period")
    if last != tracked:
        raise RsiError(
            f"Expected a result that ends in '{tracked}', where its filters stopped, but this one "
            f"ends in '{last}'. Track the shorter panel instead of cutting the result."
        )


def check_whole(result: xr.Dataset) -> None:
    """For work that goes back over the filters' own history."""
    check_latest(result)
    if "smoothed" in result.attrs:
        raise RsiError("Expected a result of track or update, but this one is smoothed. Pass that.")
    if (first := result["period"].values[0]) != result.attrs["first_period"]:
        raise RsiError(
            f"Expected a result that begins in '{result.attrs['first_period']}', but this one was "
            f"cut to begin in '{first}'. Pass it whole, or track the shorter panel."
        )


def rulebook_of(result: xr.Dataset) -> Rulebook:
    return as_rulebook(json.loads(result.attrs["rulebook"]), "the result's rulebook")


def rules_of(result: xr.Dataset, book: Rulebook | None = None) -> list[Tracked]:
    """Each rule with its parameters, under the result's own rulebook unless another is given."""
    check_result(result)
    book = book or rulebook_of(result)
    columns = {name: result.variables[name].values.tolist() for name in variables.PARAMETERS}
    if "seasonal" in result:
        effects = result["seasonal"].transpose("rule", ...).values
        columns["seasonal"] = [tuple(row) if row.any() else () for row in effects]
    return [
        Tracked(name, book.rule(name), Parameters(**{key: columns[key][k] for key in columns}))
        for k, name in enumerate(result["rule"].values.tolist())
    ]


def periods_of(result: xr.Dataset) -> list[Period]:
    return parse_periods(result["period"].values)


def inputs_of(result: xr.Dataset) -> xr.Dataset:
    """The panel that a result was made from."""
    panel = result.drop_vars([name for name in variables.OUTPUTS if name in result.variables])
    shadowed = {f"{_SHADOWED}{name}": name for name in _RESERVED}
    panel = panel.rename({old: new for old, new in shadowed.items() if old in panel.variables})
    panel.attrs = {"rulebook": result.attrs["rulebook"]}
    return panel


def table(result: xr.Dataset, name: str) -> np.ndarray:
    """A population variable by (period, rule)."""
    return result.variables[name].transpose(*BY_RULE).values


def state_of(result: xr.Dataset) -> list[Any]:
    """The rows of the filters' state, each by (rule, entity)."""
    return [result.variables[name].transpose("rule", "entity").data for name in variables.STATE]


def position(result: xr.Dataset, dim: str, label: object) -> int:
    """Where a user's label stands, or an error that suggests one."""
    labels = result.get_index(dim)
    for text in (str(label), unicodedata.normalize("NFC", str(label))):
        if text in labels:
            return labels.get_loc(text)
    raise RsiError(
        f"There is no {dim} {text!r} in this result. {suggestion(text, labels[:10_000])}"
    )


def _in_force(tracked: Tracked, period: Period) -> bool:
    return tracked.rule.in_force(period)


def _by_law(rules: Sequence[Tracked], periods: Sequence[Period], read: Any) -> Floats:
    return np.array([[read(tracked, period) for tracked in rules] for period in periods])


def _factors(run: Run, rules: Sequence[Tracked], rho: float) -> dict[str, Floats]:
    mu = _by_law(rules, run.periods, lambda r, period: given(r.rule.at(period).mu, r.values.mu))
    tau2 = _by_law(rules, run.periods, lambda r, p: given(r.rule.at(p).tau2, r.values.tau2))
    cultures = [
        population.culture(terms._replace(mu=mu[t], tau2=tau2[t]), run.evidence(t), rho)
        for t, terms in enumerate(run.terms)
    ]
    return {
        "eta_mean": np.array([level.eta_mean for level in cultures]),
        "eta_sd": np.sqrt([level.eta_var for level in cultures]),
        "shock_mean": np.array([level.eta_mean for level in run.levels]),
        "shock_sd": np.sqrt([level.eta_var for level in run.levels]),
        "elbo": np.array([level.trace[-1] for level in run.levels]),
    }
