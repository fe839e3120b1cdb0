"""Carry a result forward, or correct its past."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import xarray as xr

from rsi_seq.core.population import Trend
from rsi_seq.errors import RsiError, warn
from rsi_seq.panel import merge
from rsi_seq.panel.columns import presence
from rsi_seq.panel.contract import standard_panel
from rsi_seq.panel.law.apply import apply_rulebook
from rsi_seq.rules.calendar import Period, parse_periods
from rsi_seq.rules.rulebook import Rulebook, RulesLike, as_rulebook
from rsi_seq.tracking import results
from rsi_seq.tracking.amend import amend
from rsi_seq.tracking.engine.loop import FilterState
from rsi_seq.tracking.engine.observations import observations_of
from rsi_seq.tracking.model import RuleModel
from rsi_seq.tracking.results import variables
from rsi_seq.tracking.results.movement import what_moved
from rsi_seq.tracking.track import carried_attrs, filter_panel, rerun


def update(
    result: xr.Dataset,
    panel: xr.Dataset,
    rules: RulesLike = None,
    *,
    revise: bool | Literal["replace"] = False,
    refit: bool = False,
) -> xr.Dataset:
    """Add later periods to a result. Entities may come in any order, and new ones may join.

    Args:
        result: From `track`, `update` or `load`. It is left unchanged.
        panel: The new periods.
        rules: Only needed if the rulebook has changed, which amends the result first, or if it
            holds Python callables, which a result cannot carry.
        revise: Accept periods that the result already covers. With True, each row of the panel
            replaces or joins those held, as late and amended returns do. With "replace", the
            panel stands for its periods whole. `attrs["moved"]` says what changed.
        refit: Estimate the parameters again on all periods, instead of keeping them.
    """
    results.check_whole(result)
    if revise not in (True, False, "replace"):
        raise RsiError(f'revise is {revise!r}. Give True, False or "replace".')
    result, panel = merge.plain(result), merge.plain(standard_panel(panel))
    held, coming = results.periods_of(result), results.periods_of(panel)
    _check_calendar(held, coming, bool(revise))
    book = results.rulebook_of(result) if rules is None else as_rulebook(rules)
    if book.to_dict() != results.rulebook_of(result).to_dict():
        result = amend(result, book)

    if coming[0] <= held[-1]:
        inputs = merge.revised(results.inputs_of(result), panel, revise == "replace")
        updated = rerun(result, apply_rulebook(inputs, book), book, refit=refit)
        updated.attrs["moved"] = what_moved(result, updated)
    else:
        updated = _advance(result, panel, book, refit)
    updated.encoding = dict(result.encoding)
    return updated


def _check_calendar(held: list[Period], coming: list[Period], revise: bool) -> None:
    expected, received = held[-1] + 1, coming[0]
    if received.per_year != expected.per_year:
        raise RsiError(
            f"Expected {expected.frequency} periods from '{expected}' on, but received "
            f"'{received}', which is {received.frequency}. Convert the new data first."
        )
    parse_periods({*held, *coming})
    if received < expected and not revise:
        fault = "which the state already holds" if received in held else "which is earlier"
        raise RsiError(
            f"Expected '{expected}' or later, but received '{received}', {fault}. For late or "
            "amended returns, pass revise=True (--revise)."
        )


def _advance(result: xr.Dataset, panel: xr.Dataset, book: Rulebook, refit: bool) -> xr.Dataset:
    entities, names = (merge.union(result, panel, dim) for dim in ("entity", "rule"))
    past = merge.extended(results.inputs_of(result), entity=entities, rule=names)
    if "listed" in result:
        panel = panel.assign(present=presence(panel))
    panel = merge.chunked_like(merge.extended(panel, entity=entities, rule=names), past)
    panel = apply_rulebook(panel, book, before=past.isel(period=[-1]))
    if refit or len(names) > result.sizes["rule"]:
        return rerun(result, merge.appended(past, panel), book, refit=refit)
    data, models = observations_of(panel, book), results.models_of(result, book)
    start = _start(result, models, len(entities))
    if (data.n_observed.any(axis=0) & ~start.seen).any():
        # A rule's first signals set its parameters, so its quiet past is filtered again.
        return rerun(result, merge.appended(past, panel), book)
    if result.sizes["period"] == 1 and result.attrs["parameters"] == "estimated":
        warn(
            "The parameters were estimated on one period, which cannot show persistence or "
            "volatility. To estimate them on all periods, pass refit=True (--refit)."
        )
    fresh, _ = filter_panel(panel, data, models, float(result["rho"]), carried_attrs(result), start)
    return _joined(merge.extended(result, entity=entities), fresh)


def _start(result: xr.Dataset, models: Sequence[RuleModel], size: int) -> FilterState:
    carried = (results.table(result, f"carried_{name}")[-1] for name in Trend._fields)
    state = np.stack(results.state_of(result), axis=1)
    if newcomers := size - state.shape[2]:
        blank = np.stack([model.filter.start(1) for model in models])
        state = np.concatenate([state, np.repeat(blank, newcomers, axis=2)], axis=2)
    seen = results.table(result, "n_observed").sum(axis=0) > 0
    return FilterState(results.periods_of(result)[-1], Trend(*carried), state, seen)


def _joined(past: xr.Dataset, fresh: xr.Dataset) -> xr.Dataset:
    """History from both; the state and the parameters from the later."""
    timeless = [
        name for name in variables.OUTPUTS if name in fresh and "period" not in fresh[name].dims
    ]
    earlier = past.drop_vars([*timeless, "elbo_trace"], errors="ignore")
    joined = merge.appended(earlier, fresh.drop_vars(timeless))
    joined = joined.assign({name: fresh.variables[name] for name in timeless})
    joined.attrs = fresh.attrs | {"first_period": past.attrs["first_period"]}
    for dim in ("period", "entity", "rule"):
        joined[dim].attrs = fresh[dim].attrs
    return joined
