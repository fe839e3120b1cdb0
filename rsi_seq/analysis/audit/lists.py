"""Audit lists: whom to look at first, under a capacity, and why."""

from collections.abc import Collection, Iterable, Mapping
from numbers import Integral
from typing import Literal, NamedTuple, get_args

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from rsi_seq.analysis.audit.drawing import Pool, Positions, drawn
from rsi_seq.analysis.audit.history import asks_for_history, learn_from_history
from rsi_seq.analysis.audit.holding_out import design_note, detectable_effects, held_out_by_lot
from rsi_seq.analysis.audit.learning import Learner, examples_of, learn
from rsi_seq.analysis.audit.outcomes import OutcomeSource, outcomes_of
from rsi_seq.analysis.audit.profile import by_entity, standing, with_estimates, with_reasons
from rsi_seq.analysis.audit.ranking import (
    ORDERS,
    deciding_rules,
    feature_rules,
    keys_of,
    learnt_keys,
    many,
)
from rsi_seq.analysis.audit.scores import Scorer, nowcaster_of, until
from rsi_seq.analysis.groups import with_identities
from rsi_seq.analysis.reasons import Reasons
from rsi_seq.analysis.unfiled.estimate import with_unfiled
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.errors import RsiError, listing, suggestion, warn
from rsi_seq.language import localised, period_label, tr, translatable, trn
from rsi_seq.panel.columns import ON_REGISTER, VISITED
from rsi_seq.progress import working
from rsi_seq.tracking import results
from rsi_seq.tracking.entities import load_entities, map_entities, signals_of

Rank = Literal["shortfall", "risk", "amount"]


class _Note(NamedTuple):
    """A sentence that goes with a list."""

    text: str
    is_warning: bool = False


class _Learnt(NamedTuple):
    """What outcomes bring to a list."""

    learner: Learner | None = None
    rules: Collection[str] = ()  # that it reads
    orders: bool = False  # whether it puts the list in order, or only gives the chances
    audited: Collection[int] = ()  # the entities that have an outcome for this very period
    note: _Note | None = None


@localised
@working(translatable("Drawing up the list"))
def audit(
    result: xr.Dataset,
    capacity: int | Mapping[str, int] | None = None,
    *,
    by: str | None = None,
    rank: Rank = "shortfall",
    threshold: float | None = None,
    include: Collection[str] = (),
    exclude: Collection[str] = (),
    random_share: float = 0.0,
    seed: int = 0,
    only: Collection[str] | None = None,
    period: str | int | None = None,
    outcomes: OutcomeSource | None = None,
    ignore_attributes: Collection[str] = (),
    nowcast: bool = False,
    language: str | None = None,
    hold_out: float = 0.0,
) -> pd.DataFrame:
    """Draw up an audit list. A score supports an inspector; it is not a finding.

    Args:
        result: What `track`, `update`, `smooth` or `load` returned, or a selection of it.
        capacity: The number of cases: in all, or with `by` in each group, or for each by name.
        by: An attribute, such as an office. Case and accents do not matter.
        rank: By the expected "shortfall" over all rules, by the "risk" of the worst rule, or by
            the expected "amount" at stake over all rules.
        threshold: Take instead all whose `nc_max` exceeds this. That score goes from 0 (complies)
            to 1 (does not), and judges the latest signals alone.
        include: Inspectors' own picks. They count toward the capacity.
        exclude: Entities to leave out.
        random_share: The share of each capacity drawn at random from those not otherwise chosen.
            `inclusion_probability` records the chance that each case had.
        seed: Fixes that draw and the hold-out. Each period has draws of its own.
        only: The rules to consider. By default all whose `importance` is above 0.
        period: The latest by default.
        outcomes: Finished audits: a DataFrame or a file with the columns `entity` and `outcome`
            (yes or no, 1 or 0, or an amount), and optionally `period`, the last one known when the
            case was chosen. The list then goes by the chance of a finding that is learnt from
            them, or with `rank="amount"` by that chance times the amount at stake. With
            "history" it learns from the result's own past instead: a finding is a next signal on
            the wrong side of the standard under the rules of `only`, and every rule is a feature.
            The order by shortfall is kept unless the learnt one beats it on the latest periods.
        ignore_attributes: Attributes of the entities that must not be learnt from.
        nowcast: Judge a missing signal by what the entity's other rules suggest, as `score` does.
        language: That of the reasons and of messages.
        hold_out: The share of the cases to leave alone, so that the effect of the audits can be
            measured. They are drawn by lot within the groups of `by`, never from `include`.

    Returns:
        A row for each case, in order. `shortfall`, `risk`, `nc` and `at_stake` cover all of the
        entity's rules. `rule` is the one that put it on the list, and the columns from `signal` to
        `filing` describe that rule. `reason` says the same in words, `chosen_by` is "inspector",
        "score" or "random", and `period` is the last one known. With outcomes, `chance` is that of
        a finding. Last come the entity's `name`, if the panel has one, and the attribute of `by`.
        With "history", `ranked_by` says which order was used. With `hold_out`, `held_out` marks
        those to leave alone, `start` is the first period that an audit could affect, and
        `attrs["detectable"]` has by rule the smallest effect that one period is likely to show.
        `attrs["notes"]` has the sentences that go with the list.

    Raises:
        RsiError: If there is neither a capacity nor a threshold, a name is not in the result,
            the outcomes cannot be read or contradict each other, or `hold_out` takes none or all.

    Example:
        >>> import rsi_seq as rsi
        >>> result = rsi.track(rsi.simulate(entities=100)[0], rsi.scenario_rulebook())
        >>> rsi.audit(result, 3, random_share=0.3)["chosen_by"].tolist()
        ['score', 'score', 'random']
    """
    known = until(result, period)
    _check(capacity, by, rank, threshold, random_share)
    _check_shares(threshold=threshold or 0, random_share=random_share, hold_out=hold_out)
    rules = deciding_rules(known, only)
    completed = with_unfiled(known)
    result = completed.sel(rule=rules)
    picked = _positions(result, include)
    barred = _positions(result, exclude)
    if both := result["entity"].values[np.intersect1d(picked, barred)].tolist():
        raise RsiError(
            tr("Cannot both include and exclude {names}. Choose one.", names=listing(both))
        )
    learnt = _learnt(known, rules, outcomes, many(ignore_attributes), rank, threshold)
    order = _order(rank, threshold is not None, learnt.orders)
    nowcaster = nowcaster_of(result) if nowcast else None
    keys = keys_of(Scorer(result, nowcaster), order if threshold is None else (*order, "nc"))
    if learnt.learner:
        keys = learnt_keys(keys, learnt.learner.log_odds(known.sel(rule=learnt.rules)))
    available = ~np.isnan(keys["risk"])
    if rank == "amount":
        _check_amounts(keys["at_stake"][available])
    not_due = ~available
    settled = np.union1d(barred, picked)
    available[settled] = False
    not_due[settled] = False
    above = None if threshold is None else keys["nc"] > threshold
    ranked = [np.fmax(keys[name].ravel(), -np.inf) for name in order]
    # With the seed alone, the same entities would be drawn period after period.
    lottery = f"{seed} {result['period'].values[-1]}"
    pool = Pool(result.get_index("entity"), ranked, available, above, lottery)
    cases = drawn(pool, result, by, capacity, picked, random_share)
    chosen = cases.pop("position").to_numpy()
    every_rule = load_entities(completed, chosen)
    few = every_rule.sel(rule=rules)
    rows = standing(few, nowcaster, every_rule)
    if learnt.learner:
        drivers = learnt.learner.drivers(every_rule.sel(rule=learnt.rules))
        # The rules that decide are the first of those that the learner reads.
        raised = drivers.by_rule[:, : len(rules)].ravel()
        rows["log_odds"] = np.where(rows["risk"].notna(), raised, np.nan)
    cases = _described(few, cases, rows, order)
    if nowcaster:
        cases = with_estimates(few, cases, nowcaster, every_rule=True)
    if learnt.learner:
        cases["chance"] = expit(keys["log_odds"][0, chosen])
        facts = cases["chance"], drivers.features, np.isin(chosen, list(learnt.audited))
        cases["reason"] = _followed(cases["reason"], map(Reasons.learnt, *facts))
    cases = with_identities(cases, few, by)
    notes = [note for note in (learnt.note, _left_off(result, not_due)) if note]
    if asks_for_history(outcomes):
        plain = rank if threshold is None else "threshold"
        cases["ranked_by"] = "history" if learnt.orders and rank != "risk" else plain
    design = {}
    if hold_out:
        cases["held_out"] = held_out_by_lot(cases, hold_out, lottery)
        cases["start"] = str(results.periods_of(result)[-1] + 1)
        design["detectable"] = detectable_effects(few, cases)
        notes.append(_Note(design_note(few, cases, design["detectable"])))
    cases.attrs = design | {
        "rules": rules,
        "by": by,
        "notes": [note.text for note in notes],
        "warnings": [note.text for note in notes if note.is_warning],
    }
    for text in cases.attrs["warnings"]:
        warn(text)
    return cases


def _learnt(
    known: xr.Dataset,
    rules: list[str],
    outcomes: OutcomeSource | None,
    ignored: list[str],
    rank: str,
    threshold: float | None,
) -> _Learnt:
    """Learn from the outcomes, if there are any, and warn if they leave the order as it was."""
    if outcomes is None:
        return _Learnt()
    if asks_for_history(outcomes):
        read = feature_rules(known, rules)
        lesson = learn_from_history(known.sel(rule=read), rules, ignored)
        # A list by risk keeps its own order, whatever was learnt.
        note = None if rank == "risk" and lesson.helps else _Note(lesson.note, not lesson.helps)
        return _Learnt(lesson.learner, read, lesson.helps, note=note)
    result = known.sel(rule=rules)
    audits = outcomes_of(outcomes, result)
    problem = audits.all_alike()
    if problem and rank == "shortfall" and threshold is None:
        warn(tr("{problem} Until then the list keeps the order by shortfall.", problem=problem))
    elif problem:
        warn(tr("{problem} Until then the outcomes do not change the list.", problem=problem))
    audited = audits.entity[audits.period == result.sizes["period"] - 1]
    return _Learnt(
        learn(examples_of(result, audits, ignored)), rules, not problem, audited.tolist()
    )


def _left_off(result: xr.Dataset, not_due: Bools) -> _Note | None:
    """Say how many entities have a record, and are left off because they are not due.

    It is also a warning where no law or register says so, and they merely have no row.
    """
    if not not_due.any():
        return None
    has_record = np.asarray(map_entities(_has_record, signals_of(result), {})) > 0
    if not (count := int((has_record & not_due).sum())):
        return None
    note = trn(
        "{n:,} entity with a record is left off, because it is not due in {period}.",
        "{n:,} entities with a record are left off, because they are not due in {period}.",
        count,
        period=period_label(result["period"].values[-1]),
    )
    by_law = all(model.rule.uses("applies") for model in results.models_of(result))
    if by_law or ON_REGISTER in result or VISITED in result:
        return _Note(note)
    note = tr(
        "{note} An entity with no row is not due. If the table is a log of visits, read it with "
        "visits=True (--visits). If they should have filed, give the register (--register).",
        note=note,
    )
    return _Note(note, is_warning=True)


def _has_record(cells: xr.Dataset) -> Floats:
    observed = cells.variables["signal"].notnull() & cells.variables["applies"]
    return observed.any(["period", "rule"]).values


def _order(rank: str, threshold: bool, outcomes: bool) -> tuple[str, ...]:
    """The keys that put the list in order."""
    if outcomes and rank != "risk":
        return ORDERS["outcomes_amount" if rank == "amount" else "outcomes"]
    if threshold:
        return ("at_stake", "nc", "risk") if rank == "amount" else ("nc", "risk")
    return ORDERS[rank]


def _check(
    capacity: object, by: str | None, rank: str, threshold: float | None, share: float
) -> None:
    if rank not in get_args(Rank):
        hint = suggestion(str(rank), get_args(Rank))
        raise RsiError(tr("Unknown rank {rank!r}. {hint}", rank=rank, hint=hint))
    if capacity is None and (threshold is None or share):
        raise RsiError(tr("Say how many cases to draw: give a capacity, or a threshold alone."))
    if isinstance(capacity, Mapping) and not by:
        raise RsiError(tr("A capacity for each group needs `by`, the attribute that names them."))
    for size in capacity.values() if isinstance(capacity, Mapping) else [capacity or 0]:
        if not isinstance(size, Integral) or int(size) < 0:
            raise RsiError(
                tr("The capacity is {size!r}. Give a whole number of cases, 0 or more.", size=size)
            )


def _check_shares(**shares: float) -> None:
    for name, value in shares.items():
        if not 0 <= value <= 1:
            raise RsiError(
                tr(
                    "{name} is {value}. Give a number from 0 to 1, such as 0.1 for 10%.",
                    name=name,
                    value=value,
                )
            )


def _check_amounts(stakes: Floats) -> None:
    """`stakes` are those of the entities that are due."""
    unknown = int(np.isnan(stakes).sum())
    if unknown == len(stakes):
        raise RsiError(
            tr(
                "No amount due is known, so nothing can be ranked by amount. Give the rulebook "
                "an amount_due formula, or read the table with a denominator."
            )
        )
    if unknown:
        warn(
            trn(
                "No amount due is known for {n:,} entity, so it ranks last.",
                "No amount due is known for {n:,} entities, so they rank last.",
                unknown,
            )
        )


def _positions(result: xr.Dataset, names: Collection[str]) -> Positions:
    return np.array([results.position(result, "entity", name) for name in many(names)], dtype=int)


def _described(
    result: xr.Dataset, cases: pd.DataFrame, rows: pd.DataFrame, order: tuple[str, ...]
) -> pd.DataFrame:
    """Each case with its figures over all rules, and with the rule that put it on the list.

    `result` holds the cases' entities alone, in their order, and `rows` is their `standing`.
    """
    each = rows.groupby("entity", sort=False)
    sums = each[["at_stake", "weighted"]].sum(min_count=1).rename(columns={"weighted": "shortfall"})
    totals = each[["risk", "nc"]].max().join(sums)
    keys = ["weighted" if key == "shortfall" else key for key in order if key in rows]
    worst = rows.sort_values(keys, ascending=False, kind="stable").drop_duplicates("entity")
    worst = worst.drop(columns="log_odds", errors="ignore").sort_index(ignore_index=True)
    parts = by_entity(rows, result.sizes["rule"])
    found = with_reasons(result, worst, parts)
    found = found.assign(**{name: totals[name].to_numpy() for name in totals})
    first = ["entity", "risk", "nc", "at_stake"]
    found = found[[*first, *found.columns.drop(first)]]
    if "at_stake" in order:
        found["reason"] = _followed(found["reason"], map(Reasons(result).stake, parts))
    last = {"shortfall": found.pop("shortfall"), "period": result["period"].values[-1]}
    lead = [name for name in ("group", "rank") if name in cases]
    return pd.concat([cases[lead], found, cases.drop(columns=lead)], axis=1).assign(**last)


def _followed(reasons: pd.Series, sentences: Iterable[str]) -> pd.Series:
    """Each reason, followed by a sentence of its own."""
    pairs = zip(reasons, sentences, strict=True)
    return pd.Series([" ".join(pair).strip() for pair in pairs], reasons.index, str)
