"""What is known of a few entities, in figures and in sentences."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.analysis.filing_reasons import filing_of_cases
from rsi_seq.analysis.money import written
from rsi_seq.analysis.nowcast import Nowcaster
from rsi_seq.analysis.records import cells_of
from rsi_seq.analysis.scores import Scorer, can_nowcast, nowcaster_of, until
from rsi_seq.analysis.unfiled import with_unfiled
from rsi_seq.language import joined, localised, number, tr, translatable, trn
from rsi_seq.panel.contract import CELL
from rsi_seq.rules.calendar import Period
from rsi_seq.tracking import results
from rsi_seq.tracking.engine.block import status_of
from rsi_seq.tracking.model import Conduct, RuleModel
from rsi_seq.tracking.results.variables import INTERVAL

_REMARKS = {
    "improving": translatable("improving"),
    "slipping": translatable("slipping"),
    "steady": translatable("steady"),
    "nil return": translatable("nil return"),
    "stopped filing": translatable("stopped filing"),
    "never filed": translatable("never filed"),
}
# A reason names the rules that make up this share of a shortfall, and at most this many.
_LEAST_SHARE, _MOST_RULES = 0.02, 5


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
        "missed a return". Where the entity is silent but reported under other rules, the reason
        gives the `nowcast` of the missing signal.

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
    if can_nowcast(known) and _silent(one).any():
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
    paths, due = trajectories(result), result["applies"].transpose(*CELL).values
    seen = paths["signal"].notnull().values
    filing = filing_of_cases(result if every_rule is None else every_rule, [*result["rule"].values])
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
        "distance": block.shortfall.T * [rule.unit for rule in block.rules],
        "amount_due": block.amount.T,
        "filing_sentence": filing["filing_sentence"],
        "unfiled": (~np.isnan(block.unfiled) & (block.at_stake > 0)).T,
    }
    index = pd.MultiIndex.from_product([result["entity"].values, result["rule"].values])
    found = pd.DataFrame({name: np.ravel(v) for name, v in columns.items()}, index)
    return found.rename_axis(["entity", "rule"]).reset_index()


def with_reasons(result: xr.Dataset, rows: pd.DataFrame, parts: list[list[Any]]) -> pd.DataFrame:
    """Rows of `standing` with a `reason`. `parts` holds the rows behind each one's shortfall."""
    models = {model.name: model for model in results.models_of(result)}
    when = results.periods_of(result)[-1]
    wordings = {name: _wording(model, when) for name, model in models.items()}
    book = results.rulebook_of(result)
    reasons = []
    for row, own in zip(rows.itertuples(), parts, strict=True):
        record = _record(row, wordings[row.rule], book.obligation_of(row.rule) is not None)
        sentences = [record, row.filing_sentence, _unfiled_sentence(own, book.currency)]
        reasons.append(" ".join(filter(None, [*sentences, _makeup(own, models)])))
    rows = rows.drop(columns=["distance", "amount_due", "filing_sentence", "unfiled"])
    return rows.assign(reason=pd.Series(reasons, rows.index, str), shortfall=rows.pop("shortfall"))


def with_estimates(
    result: xr.Dataset, rows: pd.DataFrame, nowcaster: Nowcaster, every_rule: bool = False
) -> pd.DataFrame:
    """Add to each reason what the entity's other returns suggest of a missing one.

    That is under the row's own rule, or under `every_rule` of its entity.
    """
    probabilities = 0.5 + np.array([0, -INTERVAL, INTERVAL]) / 2
    estimates = nowcaster.quantiles(probabilities, cells_of(result))
    models = results.models_of(result)
    latest = result.isel(period=-1)
    reported = (latest["applies"] & latest["signal"].notnull()).any("rule").values
    silent = _silent(result) & reported[:, None]
    silent &= [model.has_standard for model in models]
    reasons, places = [], result.get_index("entity").get_indexer(rows["entity"])
    for row, j in zip(rows.itertuples(), places, strict=True):
        own = [k for k in np.flatnonzero(silent[j]) if every_rule or models[k].name == row.rule]
        sentences = [_estimate(models[k].name, *estimates[:, k, j]) for k in own]
        reasons.append(" ".join([row.reason, *sentences]))
    return rows.assign(reason=pd.Series(reasons, rows.index, str))


def stake_sentence(rows: list[Any], currency: str | None) -> str:
    """The amount at stake over an entity's rows of `standing`, and its largest part."""
    if not (staked := [row for row in rows if row.at_stake > 0]):
        return ""
    most = max(staked, key=lambda row: row.at_stake)
    total = written(sum(row.at_stake for row in staked), currency)
    if most.unfiled:  # which the reason has already given
        return tr("At stake: {total}.", total=total)
    return tr(
        "At stake: {total}, of which {part} for {rule} ({share:.0%} of {amount}).",
        total=total,
        part=written(most.at_stake, currency),
        rule=most.rule,
        share=most.at_stake / abs(most.amount_due),
        amount=written(abs(most.amount_due), currency),
    )


def by_entity(rows: pd.DataFrame, rules: int) -> list[list[Any]]:
    """The rows of `standing`, in a list for each entity."""
    every = list(rows.itertuples())
    return [every[first : first + rules] for first in range(0, len(every), rules)]


def _silent(result: xr.Dataset) -> np.ndarray:
    """By (entity, rule): a signal was expected in the last period, and did not come."""
    latest = result.isel(period=-1)
    silent = (status_of(latest) == 1) & latest.variables["signal"].isnull()
    return silent.transpose("entity", "rule").values


def _unfiled_sentence(rows: list[Any], currency: str | None) -> str:
    if not (amounts := [row.at_stake for row in rows if row.unfiled]):
        return ""
    return trn(
        "Estimated tax on this period's missing return: {amount}.",
        "Estimated tax on this period's missing returns: {amount}.",
        len(amounts),
        amount=written(sum(amounts), currency),
    )


def _direction(result: xr.Dataset, seen: np.ndarray) -> np.ndarray:
    """The move between an entity's last two signals, if it exceeds the doubt about its level.

    `seen` is by (period, entity, rule), and the answer by (entity, rule).
    """
    mean, sd = (result[name].transpose(*CELL).values for name in ("c_mean", "c_sd"))
    from_end = np.where(seen, np.cumsum(seen[::-1], axis=0)[::-1], 0)
    last, before = (np.where(from_end == place, mean, 0).sum(axis=0) for place in (1, 2))
    doubt = np.where(from_end == 1, sd, 0).sum(axis=0)
    move = (last - before) * [model.rule.sign for model in results.models_of(result)]
    cases = [seen.sum(axis=0) < 2, move > doubt, move < -doubt]
    return np.select(cases, ["unknown", "improving", "slipping"], "steady")


def _record(row: Any, wording: str, of_obligation: bool) -> str:
    """Where an entity stands under one rule, whose level is put in this wording.

    An obligation's signals are never missing, and its returns have a sentence of their own.
    """
    observed = tr(
        "observed in {seen} of {due} periods due", seen=row.periods_observed, due=row.periods_due
    )
    observed = "" if of_obligation else observed
    clauses = [tr("not due in this period"), observed]
    if row.filing != "not due":
        direction, filing = (_REMARKS.get(code, "") for code in (row.direction, row.filing))
        filing = "" if row.filing_sentence else filing
        refund = tr("the amount at stake is in a refund") if row.amount_due < 0 else ""
        names, width = ("level", "lower", "upper", "standard"), row.upper - row.lower
        level = tr(wording, **{name: _figure(getattr(row, name), width) for name in names})
        clauses = [level, direction and tr(direction), observed, filing and tr(filing), refund]
    return tr("{rule}: {clauses}.", rule=row.rule, clauses=tr("; ").join(filter(None, clauses)))


def _wording(model: RuleModel, when: Period) -> str:
    if not model.has_standard:
        return translatable("chance of a yes {level} ({lower} to {upper})")
    if model.rule.at(when).standard is None:
        return translatable("level {level} ({lower} to {upper}) against a benchmark of {standard}")
    if model.rule.sign > 0:
        return translatable(
            "level {level} ({lower} to {upper}) against a standard of at least {standard}"
        )
    return translatable(
        "level {level} ({lower} to {upper}) against a standard of at most {standard}"
    )


def _makeup(rows: list[Any], models: Mapping[str, RuleModel]) -> str:
    """The rules that make up a shortfall, the largest first, each in its own units."""
    least = _LEAST_SHARE * sum(row.shortfall for row in rows if row.shortfall > 0)
    rows = sorted((row for row in rows if row.shortfall > least), key=lambda row: -row.shortfall)
    parts = [_part(row, models[row.rule]) for row in rows[:_MOST_RULES]]
    if others := len(rows[_MOST_RULES:]):
        parts.append(trn("{n:,} other rule", "{n:,} other rules", others))
    return tr("Expected shortfall: {parts}.", parts=joined(parts)) if parts else ""


def _part(row: Any, model: RuleModel) -> str:
    higher = model.rule.sign > 0
    if not model.has_standard:
        if higher:
            return tr("{rule} {risk:.0%} chance of a no", rule=row.rule, risk=row.risk)
        return tr("{rule} {risk:.0%} chance of a yes", rule=row.rule, risk=row.risk)
    width = row.upper - row.lower
    figures = {"distance": _figure(row.distance, width), "standard": _figure(row.standard, width)}
    if higher:
        return tr("{rule} {distance} below {standard}", rule=row.rule, **figures)
    return tr("{rule} {distance} above {standard}", rule=row.rule, **figures)


def _estimate(rule: str, median: float, lower: float, upper: float) -> str:
    return tr(
        "Its other returns suggest {median} ({lower} to {upper}) for {rule}, which is missing.",
        rule=rule,
        median=_figure(median, upper - lower),
        lower=_figure(lower, upper - lower),
        upper=_figure(upper, upper - lower),
    )


def _figure(value: float, width: float) -> str:
    """With the decimals that an interval of this width needs, so that its ends differ."""
    usual = 0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2
    needed = math.ceil(math.log10(3 / width)) if 0 < width < 3 else 0
    return number(value, f",.{max(usual, min(needed, 6))}f")
