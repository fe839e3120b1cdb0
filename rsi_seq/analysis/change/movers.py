"""Entities that stand out over time."""

from collections import deque
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.analysis.change.trend import span
from rsi_seq.analysis.checks.diagnostics import one_step_forecasts
from rsi_seq.core.smoothing import Path
from rsi_seq.errors import RsiError
from rsi_seq.language import localised, tr, translatable
from rsi_seq.progress import working
from rsi_seq.tracking import results
from rsi_seq.tracking.entities import signals_of, summarise_entities
from rsi_seq.tracking.model import RuleModel
from rsi_seq.tracking.smooth import entity_paths

Rows = dict[str, np.ndarray]  # columns of a table, with each entity as its position


@localised
def movers(
    result: xr.Dataset,
    start: str | int | None = None,
    end: str | int | None = None,
    top: int = 5,
    *,
    language: str | None = None,
) -> pd.DataFrame:
    """For each rule, the `top` entities that improved most and the `top` that slipped most.

    Only entities due in both periods and observed at least twice from one to the other are ranked.

    Args:
        result: From `track`, `update` or `load`, with all its periods and not smoothed.
        start: The period to compare from. By default, the first that has a signal.
        end: The period to compare to. By default, the last.
        top: How many entities to list in each direction.
        language: Of any error, such as "fr".

    Returns:
        A table of `rule`, `entity`, `direction` ("improved" or "slipped"), `before`, `after` and
        `change`. Levels are given all periods, on the signal's scale.

    Raises:
        RsiError: `result` was cut or smoothed, a period is not in it, or `top` is below 1.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, _ = rsi.simulate(entities=200)
        >>> found = rsi.movers(rsi.track(panel, rsi.scenario_rulebook()), top=1)
        >>> found.query("rule == 'vat'")["direction"].tolist()
        ['improved', 'slipped']
    """
    results.check_whole(result)
    if top < 1:
        raise RsiError(tr("top is {top}. Ask for 1 or more.", top=top))
    ends = span(result, start, end)
    models = results.models_of(result)
    paths = [model.smooth_level(results.history_of(result, model)) for model in models]
    with working(translatable("Finding who moved most")):
        parts = summarise_entities(partial(_moved, models, paths, ends, top), signals_of(result))
    rows = _joined([table for part in parts for table in part])
    # Labels settle ties, so that the order of entities does not.
    labels = result.get_index("entity")[rows["entity"]]
    by_label = labels.argsort().argsort()
    order = np.lexsort([by_label, -np.abs(rows["gain"]), rows["gain"] < 0, rows["rule"]])
    found = _labelled(result, {name: values[order] for name, values in rows.items()})
    found = found.groupby(["rule", "direction"]).head(top).reset_index(drop=True)
    return found.assign(change=found["after"] - found["before"])


@localised
def alerts(
    result: xr.Dataset, rarity: float = 0.01, *, language: str | None = None
) -> pd.DataFrame:
    """Entities whose latest signal broke from their own record, the most surprising first.

    An entity with no earlier signal has no record to break from.

    Args:
        result: From `track`, `update` or `load`, with all its periods and not smoothed.
        rarity: Signals with a `p_value` under this are listed.
        language: Of any error, such as "fr".

    Returns:
        A table of `rule`, `entity`, `direction` ("improved" or "slipped"), `expected`, `signal`
        and `p_value`, the chance of a signal at least as far from the one expected.

    Raises:
        RsiError: `result` was cut or smoothed, or `rarity` is not a probability.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, _ = rsi.simulate(entities=200)
        >>> found = rsi.alerts(rsi.track(panel, rsi.scenario_rulebook()), rarity=0.05)
        >>> bool(found["p_value"].max() < 0.05)
        True
    """
    results.check_whole(result)
    if not 0 < rarity < 1:
        raise RsiError(
            tr(
                "rarity is {rarity}. Give a probability between 0 and 1, such as 0.01.",
                rarity=rarity,
            )
        )
    work = partial(_surprises, results.models_of(result), rarity)
    with working(translatable("Finding surprising signals")):
        found = _labelled(result, _joined(summarise_entities(work, signals_of(result))))
    return found.sort_values(["p_value", "entity"], ignore_index=True)


def _moved(
    models: Sequence[RuleModel],
    paths: Sequence[Path],
    ends: tuple[int, int],
    top: int,
    block: xr.Dataset,
) -> list[Rows]:
    """For each rule, the entities of a block that moved most between the periods at `ends`."""
    tables = []
    between = block[["signal", "applies"]].isel(period=slice(ends[0], ends[1] + 1))
    seen = (between["signal"].notnull() & between["applies"]).sum("period").transpose("rule", ...)
    for k, model in enumerate(models):
        followed = np.flatnonzero(seen.values[k] > 1)
        mean = entity_paths(block.isel(rule=[k], entity=followed), model, paths[k]).mean
        before, after = model.link.inverse(mean[list(ends)])
        rows = {"rule": np.full(len(followed), k), "entity": block["position"].values[followed]}
        tables.append(_leaders(rows | {"before": before, "after": after}, model.rule.sign, top))
    return tables


def _leaders(rows: Rows, sign: int, top: int) -> Rows:
    """The `top` rows that improved most, those that slipped most, and any that tie with them."""
    # In single precision, so that rounding errors do not break a tie.
    gain = (sign * (rows["after"] - rows["before"])).astype(np.float32)
    tables = []
    for merit in (gain, -gain):
        best = np.flatnonzero(merit > 0)
        if len(best) > top:
            best = best[merit[best] >= np.partition(merit[best], -top)[-top]]
        tables.append({name: x[best] for name, x in (rows | {"gain": gain}).items()})
    return _joined(tables)


def _surprises(models: Sequence[RuleModel], rarity: float, block: xr.Dataset) -> Rows:
    """The entities of a block whose last signal has a p-value under `rarity`."""
    tables = []
    past = block[["signal", "applies"]].isel(period=slice(-1))
    has_record = (past["signal"].notnull() & past["applies"]).any("period").transpose("rule", ...)
    signals = block["signal"].isel(period=-1).transpose("rule", ...).values
    for k, model in enumerate(models):
        judged = np.flatnonzero(has_record.values[k] & ~np.isnan(signals[k]))
        own = block.isel(rule=[k], entity=judged)
        [(predictive, y)] = deque(one_step_forecasts(own, model), maxlen=1)
        p = predictive.p_value(y)
        expected = predictive.expected()
        odd = np.flatnonzero((p < rarity) & ~np.isnan(y))
        tables.append(
            {
                "rule": np.full(len(odd), k),
                "entity": own["position"].values[odd],
                "gain": model.rule.sign * (y - expected)[odd],
                "expected": model.link.inverse(expected[odd]),
                "signal": signals[k, judged[odd]],
                "p_value": p[odd],
            }
        )
    return _joined(tables)


def _joined(tables: Sequence[Rows]) -> Rows:
    """The rows of all these tables."""
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def _labelled(result: xr.Dataset, rows: Rows) -> pd.DataFrame:
    """With labels for positions, and a direction for the gain."""
    labels = {dim: result.get_index(dim)[rows.pop(dim)] for dim in ("rule", "entity")}
    direction = np.where(rows.pop("gain") > 0, "improved", "slipped")
    columns = {dim: index.to_numpy(dtype=object) for dim, index in labels.items()}
    return pd.DataFrame(columns | {"direction": direction} | rows)
