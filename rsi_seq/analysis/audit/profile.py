"""What is known of a few entities under each rule."""

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.analysis.audit.scores import Scorer, can_nowcast, nowcaster_of, until
from rsi_seq.analysis.filing_reasons import filing_of_cases
from rsi_seq.analysis.reasons import Reasons, Row
from rsi_seq.analysis.silent.nowcast import Nowcaster
from rsi_seq.analysis.silent.records import cells_of
from rsi_seq.analysis.unfiled.estimate import with_unfiled
from rsi_seq.language import localised
from rsi_seq.panel.columns import VISITED, flags
from rsi_seq.panel.contract import CELL
from rsi_seq.tracking import results
from rsi_seq.tracking.entities import is_due, is_silent, last_known, last_position, status_of
from rsi_seq.tracking.model import Conduct
from rsi_seq.tracking.results.variables import INTERVAL

# The columns of `standing` that serve only to write reasons.
_FOR_REASONS = [
    *("weighted", "distance", "amount_due", "filing_sentence", "unfiled", "last_signal"),
    *("last_visit", "own_filing"),
]


@localised
def explain(
    result: xr.Dataset, entity: str, period: str | int | None = None, *, language: str | None = None
) -> pd.DataFrame:
    """One entity's standing under each rule that has applied to it, the riskiest first.

    Args:
        result: What `track`, `update`, `smooth` or `load` returned.
        entity: Its identifier.
        period: The latest by default.
        language: That of the reasons and of messages.

    Returns:
        A row for each rule, with the columns that describe a case in `audit`. `filing` is "filed",
        "nil return", "stopped filing", "never filed" or "not due", and under obligations also
        "missed a return". In a log of visits it is "visited", "not visited" or "not due". Where
        the entity is silent but reported under other rules, the reason gives the `nowcast` of the
        missing signal.

    Raises:
        RsiError: If the result has no such entity or period.

    Example:
        >>> import rsi_seq as rsi
        >>> result = rsi.track(rsi.simulate(entities=100)[0], rsi.scenario_rulebook())
        >>> sorted(rsi.explain(result, "SYN-00004")["rule"])[0]
        'bank'
    """
    known = until(result, period)
    one = with_unfiled(known).isel(entity=[results.position(result, "entity", entity)]).compute()
    rows = standing(one).query("periods_due > 0")
    rows = rows.sort_values("risk", ascending=False, kind="stable", ignore_index=True)
    rows = with_reasons(one, rows, [[row] for row in rows.itertuples()])
    if can_nowcast(known) and _estimable(one).any():
        rows = with_estimates(one, rows, nowcaster_of(known))
    return rows


def trajectories(result: xr.Dataset) -> xr.Dataset:
    """`level`, `lower` and `upper` on the signal's scale, with the `signal` of those due."""
    mean, sd, dof = map(np.asarray, results.conduct_of(result, "rule", "period", "entity"))
    dof = np.where(np.isnan(dof), np.inf, dof)
    bands = [
        model.interval(Conduct(mean[k], sd[k], dof[k]), INTERVAL)
        for k, model in enumerate(results.models_of(result))
    ]
    found = dict(zip(("lower", "level", "upper"), np.stack(bands, axis=-1), strict=True))
    signal = result["signal"].where(result["applies"]).transpose(*CELL).values
    coords = {dim: result[dim].variable for dim in CELL}
    return xr.Dataset({name: (CELL, v) for name, v in (found | {"signal": signal}).items()}, coords)


def standing(
    result: xr.Dataset, nowcaster: Nowcaster | None = None, every_rule: xr.Dataset | None = None
) -> pd.DataFrame:
    """A row for each entity and rule in the last period, to be finished by `with_reasons`.

    `every_rule` is the same entities under all rules, if `result` holds only some.
    """
    result = result.compute()
    paths = trajectories(result)
    due = result["applies"].transpose(*CELL).values
    seen = paths["signal"].notnull().values
    if VISITED in result:
        filing = _visits(result, due[-1])
    else:
        whole = result if every_rule is None else every_rule
        filing = filing_of_cases(whole, result["rule"].values.tolist())
    block = Scorer(result, nowcaster).block()
    columns = {
        "risk": block.risk.T,
        "nc": block.nc.T,
        "at_stake": block.at_stake.T,
        **{name: paths[name].values[-1] for name in ("signal", "level", "lower", "upper")},
        "standard": np.broadcast_to(results.table(result, "standard")[-1], due.shape[1:]),
        "direction": _direction(result, seen),
        "periods_observed": seen.sum(axis=0),
        "periods_due": due.sum(axis=0),
        "filing": filing["filing"],
        "shortfall": block.shortfall.T,
        "weighted": block.shortfall.T * block.importance,
        "distance": block.shortfall.T * [rule.unit for rule in block.rules],
        "amount_due": block.amount.T,
        "own_filing": filing.get("own_filing", filing["filing"]),
        "filing_sentence": filing["filing_sentence"],
        "unfiled": (~np.isnan(block.unfiled) & (block.at_stake > 0)).T,
        "last_signal": last_known(paths["signal"].values),
        "last_visit": filing.get("last_visit", np.full(due.shape[1:], "")),
    }
    index = pd.MultiIndex.from_product([result["entity"].values, result["rule"].values])
    found = pd.DataFrame({name: np.ravel(v) for name, v in columns.items()}, index)
    return found.rename_axis(["entity", "rule"]).reset_index()


def with_reasons(result: xr.Dataset, rows: pd.DataFrame, parts: list[list[Row]]) -> pd.DataFrame:
    """Rows of `standing` with a `reason`. `parts` holds the rows behind each one's shortfall."""
    reasons = list(map(Reasons(result).of, rows.itertuples(), parts))
    rows = rows.drop(columns=_FOR_REASONS)
    return rows.assign(reason=pd.Series(reasons, rows.index, str), shortfall=rows.pop("shortfall"))


def with_estimates(
    result: xr.Dataset, rows: pd.DataFrame, nowcaster: Nowcaster, every_rule: bool = False
) -> pd.DataFrame:
    """Add to each reason what the entity's other returns suggest of a missing one.

    That is under the row's own rule, or under `every_rule` of its entity.
    """
    probabilities = 0.5 + np.array([0, -INTERVAL, INTERVAL]) / 2
    estimates = nowcaster.quantiles(probabilities, cells_of(result))
    names = result["rule"].values.tolist()
    estimable = _estimable(result)
    writer = Reasons(result)
    places = result.get_index("entity").get_indexer(rows["entity"])
    reasons = []
    for row, j in zip(rows.itertuples(), places, strict=True):
        own = [k for k in np.flatnonzero(estimable[j]) if every_rule or names[k] == row.rule]
        sentences = [writer.estimate(names[k], *estimates[:, k, j]) for k in own]
        reasons.append(" ".join([row.reason, *sentences]))
    return rows.assign(reason=pd.Series(reasons, rows.index, str))


def by_entity(rows: pd.DataFrame, rules: int) -> list[list[Row]]:
    """The rows of `standing`, in a list for each entity."""
    every = list(rows.itertuples())
    return [every[first : first + rules] for first in range(0, len(every), rules)]


def _estimable(result: xr.Dataset) -> np.ndarray:
    """By (entity, rule): the last period's return is missing, and one under another rule came."""
    latest = result.isel(period=-1)
    signal = latest.variables["signal"].transpose("entity", "rule").values
    status = status_of(latest).transpose("entity", "rule").values
    reported = (is_due(status) & ~np.isnan(signal)).any(axis=1, keepdims=True)
    measured = [model.has_standard for model in results.models_of(result)]
    return is_silent(signal, status) & reported & measured & (VISITED not in result)


def _visits(result: xr.Dataset, due: np.ndarray) -> dict[str, np.ndarray]:
    """What stands for filing in a log of visits, by (entity, rule) as `due` is."""
    visited = flags(result, VISITED, CELL[:2]).values
    labels = np.array([*result["period"].values, ""], dtype=object)
    latest = labels[last_position(visited)[-1]]
    filing = np.where(visited[-1], "visited", "not visited")
    return {
        "filing": np.where(due, filing[:, None], "not due"),
        "filing_sentence": np.full(due.shape, ""),
        "last_visit": np.broadcast_to(latest[:, None], due.shape),
    }


def _direction(result: xr.Dataset, seen: np.ndarray) -> np.ndarray:
    """The move between an entity's last two signals, if it exceeds the doubt about its level.

    `seen` is by (period, entity, rule), and the answer by (entity, rule).
    """
    mean = result["c_mean"].transpose(*CELL).values
    earlier = seen & (np.arange(len(seen))[:, None, None] < last_position(seen)[-1])
    signs = [model.rule.sign for model in results.models_of(result)]
    move = (last_known(mean, seen) - last_known(mean, earlier)) * signs
    doubt = last_known(result["c_sd"].transpose(*CELL).values, seen)
    cases = [np.isnan(move), move > doubt, move < -doubt]
    return np.select(cases, ["unknown", "improving", "slipping"], "steady")
