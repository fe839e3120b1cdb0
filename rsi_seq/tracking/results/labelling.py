"""A run of the filters as a Dataset that describes itself."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from rsi_seq import __version__
from rsi_seq.core import population
from rsi_seq.core.arrays import Floats
from rsi_seq.panel.contract import CELL
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.rulebook import Rulebook
from rsi_seq.tracking.engine.backend import PERIOD_RULE_ENTITY
from rsi_seq.tracking.engine.loop import Run
from rsi_seq.tracking.model import RuleModel, given
from rsi_seq.tracking.results import variables
from rsi_seq.tracking.results.variables import BY_RULE


def population_variables(
    run: Run, models: Sequence[RuleModel], rho: float
) -> dict[str, xr.Variable]:
    """The variables by (period, rule) and by period."""
    table = widened(run.table(), models)
    table["active"] = np.where(
        _by_law(models, run.periods, _in_force), table["carried_active"], 0.0
    )
    table |= compliance(models, table["psi_mean"], table["psi_sd"])
    standard = _by_law(models, run.periods, RuleModel.standard)
    for name, y in (
        ("raw_mean", table["y_mean"]),
        ("like_for_like", table["z"]),
        ("standard", standard),
    ):
        table[name] = on_signal_scale(models, y)
    return {name: described(name, BY_RULE, table[name]) for name in variables.POPULATION} | {
        name: described(name, ("period",), values)
        for name, values in _factors(run, models, rho).items()
    }


def widened(table: dict[str, Floats], models: Sequence[RuleModel]) -> dict[str, Floats]:
    """The filter's figures by (period, rule), with the doubt about the parameters in their sds."""
    return table | {
        f"{name}_sd": table[f"{name}_sd"] * [model.widening(name) for model in models]
        for name in ("phi", "delta", "psi")
    }


def compliance(models: Sequence[RuleModel], mean: Floats, sd: Floats) -> dict[str, Floats]:
    """The level and its interval on the signal's scale, from psi by (period, rule)."""
    ends = 0.5 + np.array([-0.5, 0.5]) * variables.INTERVAL
    bands = [m.level_quantiles(mean[:, k], sd[:, k] ** 2, ends) for k, m in enumerate(models)]
    lower, upper = np.transpose(bands)
    levels = {"compliance": mean, "compliance_lower": lower, "compliance_upper": upper}
    return {name: on_signal_scale(models, y) for name, y in levels.items()}


def on_signal_scale(models: Sequence[RuleModel], y: Floats) -> Floats:
    """Through each rule's inverse link; the last axis is the rule."""
    return np.stack([r.link.inverse(y[..., k]) for k, r in enumerate(models)], axis=-1)


def entity_variables(run: Run) -> dict[str, xr.Variable]:
    """c by cell, and the filters' last state by (entity, rule)."""
    return {name: by_cell(name, values) for name, values in run.c.items()} | {
        name: described(name, ("entity", "rule"), run.state[:, row].T)
        for row, name in enumerate(variables.STATE)
    }


def parameter_variables(models: Sequence[RuleModel], rho: float) -> dict[str, xr.Variable]:
    """Each rule's parameters, the seasonal effects and rho."""
    rows = [asdict(model.parameters) for model in models]
    found = {"rho": described("rho", (), rho)}
    for name in variables.PARAMETERS:
        values = np.array(
            [row[name] for row in rows], dtype=object if isinstance(rows[0][name], str) else None
        )
        found[name] = described(name, ("rule",), values)
    if seasons := max(len(row["seasonal"]) for row in rows):
        effects = np.array([row["seasonal"] or (0.0,) * seasons for row in rows]).T
        found["seasonal"] = described("seasonal", ("time_of_year", "rule"), effects)
    return found


def by_cell(name: str, values: Any) -> xr.Variable:
    """A variable from values by (period, rule, entity), in a result's order of axes."""
    return described(name, PERIOD_RULE_ENTITY, values).transpose(*CELL)


def described(name: str, dims: tuple[str, ...], values: Any) -> xr.Variable:
    """A variable with its `long_name`."""
    long_name = variables.INPUTS.get(name) or variables.OUTPUTS[name]
    return xr.Variable(dims, values, {"long_name": long_name})


def assemble(
    panel: xr.Dataset, outputs: dict[str, xr.Variable], attrs: dict[str, Any]
) -> xr.Dataset:
    """The panel's variables, which the result takes over, beside the outputs."""
    clashes = {name: new for name, new in variables.SHADOWED.items() if name in panel.variables}
    inputs = panel.rename(clashes).drop_encoding()
    result = xr.Dataset(outputs | dict(inputs.data_vars.variables), inputs.coords)
    for name, variable in result.variables.items():
        variable.attrs = {"long_name": variables.INPUTS.get(str(name), str(name))} | variable.attrs
    result.attrs = dict(attrs)
    return result


def attributes(book: Rulebook, estimate: bool, rho_source: str) -> dict[str, Any]:
    """What a result says of how it was made."""
    return {
        "title": "Compliance tracked by Sequential Rule-State Inference",
        "rsi_seq_version": __version__,
        "rulebook": book.to_json(),
        "interval": variables.INTERVAL,
        "parameters": "estimated" if estimate else "given",
        "rho_source": rho_source,
    }


def _in_force(model: RuleModel, period: Period) -> bool:
    return model.rule.in_force(period)


def _by_law(models: Sequence[RuleModel], periods: Sequence[Period], read: Any) -> Floats:
    """By (period, rule): what `read` gives for the rule's model and the period."""
    return np.array([[read(model, period) for model in models] for period in periods])


def _factors(run: Run, models: Sequence[RuleModel], rho: float) -> dict[str, Floats]:
    """By period: eta against the rulebook (the culture) and the trend (the shock); the ELBO."""
    mu = _by_law(
        models, run.periods, lambda r, period: given(r.rule.at(period).mu, r.parameters.mu)
    )
    tau2 = _by_law(models, run.periods, lambda r, p: given(r.rule.at(p).tau2, r.parameters.tau2))
    cultures = [
        population.culture(
            terms._replace(mu=mu[t], tau2=tau2[t]), run.evidence(t), run.summary["m_var"][t], rho
        )
        for t, terms in enumerate(run.terms)
    ]
    return {
        "eta_mean": np.array([level.eta_mean for level in cultures]),
        "eta_sd": np.sqrt([level.eta_var for level in cultures]),
        "shock_mean": np.array([level.eta_mean for level in run.levels]),
        "shock_sd": np.sqrt([level.eta_var for level in run.levels]),
        "elbo": np.array([level.trace[-1] for level in run.levels]),
    }
