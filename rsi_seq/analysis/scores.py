"""Who is on the wrong side of the standard: how surely, how far, and for how much money."""

from collections import deque
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from rsi_seq.core.arrays import Floats, blocks, in_threads
from rsi_seq.language import localised
from rsi_seq.panel.contract import spread
from rsi_seq.rules.calendar import Period
from rsi_seq.tracking import results
from rsi_seq.tracking.forecast import Outlook, outlooks
from rsi_seq.tracking.model import Conduct, RuleModel
from rsi_seq.tracking.replay import replay
from rsi_seq.tracking.results.variables import STATE

# A shortfall is integrated over quantiles by Gauss-Legendre, to within 0.002 for a ratio.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_PROBABILITIES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_BATCH = 4096  # entities whose quantiles fit in the processor's cache
_CONDUCT = ["c_mean", "c_sd", "c_dof"]
_MEANINGS = {
    "risk": "probability that true compliance is on the wrong side of the standard",
    "nc": "the paper's non-compliance score",
    "risk_max": "risk of the worst rule",
    "nc_max": "nc of the worst rule",
    "shortfall": "expected distance of the next signal on the wrong side of the standard",
    "shortfall_total": "sum of the shortfalls of the rules that are due",
    "shortfall_unit": "what a shortfall of 1 is in the signal's own units",
}


@localised
def score(
    result: xr.Dataset, period: str | int | None = None, *, language: str | None = None
) -> xr.Dataset:
    """Score every entity in one period, from its signals up to then.

    Args:
        result: What `track`, `update`, `smooth` or `load` returned, or a selection of it.
        period: The latest by default.
        language: That of messages.

    Returns:
        By entity and rule, and NaN where the rule is not due: `shortfall`, how far the next signal
        is expected to fall on the wrong side of the standard; `risk`, the probability that true
        compliance is on that side; and `nc`, the paper's score. By entity: `shortfall_total`, the
        sum over rules, and `risk_max` and `nc_max` for the worst rule. By rule: `shortfall_unit`,
        which turns a shortfall into the signal's own units and is 1 for a ratio. The scores are
        lazy if the result is.

    Raises:
        RsiError: If `result` is not a result, or has no such period.

    Example:
        >>> import rsi_seq as rsi
        >>> result = rsi.track(rsi.simulate(entities=100)[0], rsi.scenario_rulebook())
        >>> worst = rsi.score(result)["shortfall_total"].to_series().nlargest(3)
        >>> len(worst)
        3
    """
    known = until(result, period)
    rules = _rules(known)
    stopped_here = str(rules[0].period) == known.attrs.get("last_period")
    cells = entity_variables(known, "signal", "applies", "nil", *_CONDUCT, *STATE)
    # The result holds the filters' last state. For an earlier period they run again.
    cells = cells.isel(period=[-1]) if stopped_here else cells.drop_vars(STATE)
    shape = {"score": 3, "rule": len(rules)}
    risk, nc, shortfall = map_entities(partial(_scores, rules), cells, shape)
    worst = reduce(np.fmax, risk)
    found = {
        "risk": (("entity", "rule"), risk.T),
        "nc": (("entity", "rule"), nc.T),
        "risk_max": ("entity", worst),
        "nc_max": ("entity", reduce(np.fmax, nc)),
        "shortfall": (("entity", "rule"), shortfall.T),
        "shortfall_total": ("entity", sum(np.fmax(row, 0) for row in shortfall) + 0 * worst),
        "shortfall_unit": ("rule", [rule.unit for rule in rules]),
    }
    return xr.Dataset(
        {name: (*values, {"long_name": _MEANINGS[name]}) for name, values in found.items()},
        {dim: known[dim].variable for dim in ("entity", "rule")}
        | {"period": known["period"].variable[-1]},
    )


def at_stake(result: xr.Dataset) -> Any:
    """By (rule, entity), in the last period: the amount due times the expected unpaid share.

    A refund, which is a negative amount due, counts by its size. The stake is NaN where no amount
    is known, or the rule is not a ratio of which more is better. It is lazy if the result is.
    """
    cells = entity_variables(result, "applies", "amount_due", "denominator", *_CONDUCT)
    work = partial(_unpaid, results.models_of(result))
    return map_entities(work, cells, {"rule": result.sizes["rule"]})


def amounts_due(block: xr.Dataset) -> Floats:
    """By (rule, entity): `amount_due`, or else the `denominator`, as last known."""
    sources = [
        spread(block.variables[name], block, ("period", "rule", "entity")).values
        for name in ("amount_due", "denominator")
        if name in block and block[name].dtype.kind in "fiu"
    ]
    missing = block.variables["applies"].isel(period=-1).transpose("rule", "entity").values.copy()
    amount = np.full(missing.shape, np.nan)
    for t in reversed(range(block.sizes["period"])):
        for source in sources:
            if missing.any():
                np.copyto(amount, source[t], where=missing)
                missing &= np.isnan(amount)
    return amount


def until(result: xr.Dataset, period: str | int | None) -> xr.Dataset:
    """The result up to and including a period."""
    results.check_result(result)
    if period is None:
        return result
    return result.isel(period=slice(results.position(result, "period", period) + 1))


def entity_variables(result: xr.Dataset, *names: str) -> xr.Dataset:
    """The result without the entities' labels, or any of their variables but these."""
    unwanted = [n for n, v in result.variables.items() if "entity" in v.dims and n not in names]
    return result.drop_vars(unwanted)


def map_entities(
    work: Callable[[xr.Dataset], Floats], cells: xr.Dataset, lead: dict[str, int]
) -> Any:
    """Apply `work` to blocks of entities: in threads, or lazily to Dask chunks.

    Each block is a Dataset in memory with every period, and gives an array by (*lead, entity).
    """
    own = {name: v for name, v in cells.variables.items() if "entity" in v.dims}
    if all(variable.chunks is None for variable in own.values()):
        out = np.empty((*lead.values(), cells.sizes["entity"]))

        def fill(part: slice) -> None:
            out[..., part] = work(cells.isel(entity=part))

        in_threads(fill, blocks(out.shape[-1]))
        return out

    import dask.array as da

    sizes = next(v.chunksizes["entity"] for v in own.values() if v.chunks is not None)
    whole = dict.fromkeys(cells.dims, -1) | {"entity": sizes}
    chunked = [v.chunk({dim: whole[dim] for dim in v.dims}) for v in own.values()]
    dims = {name: variable.dims for name, variable in own.items()}
    new_axes = {f"new {dim}": size for dim, size in lead.items()}
    return da.blockwise(
        partial(_on_chunk, work, cells.drop_vars(own).compute(), dims),
        (*new_axes, "entity"),
        *(item for variable in chunked for item in (variable.data, variable.dims)),
        new_axes=new_axes,
        concatenate=True,
        meta=np.empty((0,) * (len(lead) + 1)),
    )


def _on_chunk(
    work: Callable[[xr.Dataset], Floats], shared: xr.Dataset, dims: dict[Any, Any], *arrays: Any
) -> Floats:
    return work(shared.assign({n: (dims[n], a) for n, a in zip(dims, arrays, strict=True)}))


class _Rule(NamedTuple):
    """All that is needed to score a block of entities under one rule."""

    outlook: Outlook  # of the next period
    period: Period
    level: tuple[float, float]  # psi's mean and sd
    standard: float  # on the signal's scale
    unit: float


def _rules(result: xr.Dataset) -> list[_Rule]:
    period, rules = results.periods_of(result)[-1], []
    for k, outlook in enumerate(outlooks(result, 1, np.array([0.5]))):
        psi, sd, standard = (
            results.table(result, name)[-1, k] for name in ("psi_mean", "psi_sd", "standard")
        )
        unit = _unit(outlook.model, psi, standard)
        rules.append(_Rule(outlook, period, (psi, sd), standard, unit))
    return rules


def _unit(model: RuleModel, psi: float, standard: float) -> float:
    """What 0 to 1 is to a ratio: the range that holds 95% of signals, and the standard."""
    if model.link.is_share:
        return 1.0
    reach = 1.96 * np.sqrt(model.parameters.sigma2 * model.parameters.dispersion)
    return float(np.ptp([*model.link.inverse([psi - reach, psi + reach]), standard])) or 1.0


def _scores(rules: list[_Rule], block: xr.Dataset) -> Floats:
    """Risk, nc and shortfall by (score, rule, entity), in the block's last period."""
    now = block.isel(period=-1)
    signal = now.variables["signal"].transpose("rule", "entity").values
    conduct = results.conduct_of(now, "rule", "entity")
    out = np.full((3, *signal.shape), np.nan)
    for k, rule in enumerate(rules):
        model, c = rule.outlook.model, Conduct._make(values[k] for values in conduct)
        due = np.flatnonzero(~np.isnan(c.mean))
        out[0, k] = out[2, k] = model.risk(c, rule.period)
        out[1, k, due] = model.paper_score(signal[k, due], rule.period, *rule.level)
        if model.has_standard:
            state = _state(block, k, model)
            for first in range(0, len(due), _BATCH):
                batch = due[first : first + _BATCH]
                out[2, k, batch] = _shortfall(rule, state.take(batch, axis=1))
    return out


def _state(block: xr.Dataset, k: int, model: RuleModel) -> Floats:
    """One rule's filters by (row, entity), predicted one period past the block's last."""
    if STATE.keys() <= block.keys():
        state = np.stack([row[k] for row in results.state_of(block)])
    else:
        state = deque(replay(block, model), maxlen=1)[0].updated
    model.filter.predict(state, 1)
    return state


def _shortfall(rule: _Rule, state: Floats) -> Floats:
    """By entity, from predicted states by (row, entity)."""
    model, signals = rule.outlook.model, rule.outlook.predictive(state, 0).quantiles(_PROBABILITIES)
    gaps = rule.standard - signals if model.rule.sign > 0 else signals - rule.standard
    np.maximum(gaps, 0, out=gaps)
    if not model.link.is_share:
        # Through the log link a Student-t has no mean, so its tail stops one unit past the median.
        np.minimum(gaps, gaps[len(gaps) // 2] + rule.unit, out=gaps)
    return np.einsum("i,ij->j", _WEIGHTS / rule.unit, gaps)


def _unpaid(models: list[RuleModel], block: xr.Dataset) -> Floats:
    """By (rule, entity)."""
    amount = np.abs(amounts_due(block))
    conduct = results.conduct_of(block.isel(period=-1), "rule", "entity")
    out = np.full(amount.shape, np.nan)
    for k, model in enumerate(models):
        if model.rule.sign > 0 and model.link.is_share:
            out[k] = amount[k] * (1 - model.mean_signal(Conduct._make(c[k] for c in conduct)))
    return out
