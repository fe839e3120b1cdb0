"""Audit lists: whom to look at first, under a capacity, and why."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Literal, get_args

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from rsi_seq.analysis.groups import groups, with_identities
from rsi_seq.analysis.learning import learn
from rsi_seq.analysis.outcomes import OutcomeSource, outcomes_of
from rsi_seq.analysis.profile import (
    by_entity,
    stake_sentence,
    standing,
    with_estimates,
    with_reasons,
)
from rsi_seq.analysis.ranking import ORDERS, keys_of, many, with_rules
from rsi_seq.analysis.scores import Scorer, nowcaster_of, until
from rsi_seq.analysis.unfiled import with_unfiled
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.errors import RsiError, listing, suggestion, warn
from rsi_seq.language import joined, localised, tr, translatable, trn
from rsi_seq.panel.sampling import shuffled
from rsi_seq.progress import working
from rsi_seq.tracking import results

Positions = np.ndarray
Rank = Literal["shortfall", "risk", "amount"]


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
) -> pd.DataFrame:
    """Draw up an audit list. A score supports an inspector; it is not a finding.

    Args:
        result: What `track`, `update`, `smooth` or `load` returned, or a selection of it.
        capacity: The number of cases: in all, or with `by` in each group, or for each by name.
        by: An attribute, such as an office. Case and accents do not matter.
        rank: By the expected "shortfall" over all rules, by the "risk" of the worst rule, or by
            the expected "amount" at stake over all rules.
        threshold: Take instead those whose `nc_max`, the paper's score, exceeds this.
        include: Inspectors' own picks. They count toward the capacity.
        exclude: Entities to leave out.
        random_share: The share of each capacity drawn at random from those not otherwise chosen.
            `inclusion_probability` records the chance that each case had.
        seed: Fixes that draw. Each period has a draw of its own, whatever the seed.
        only: The rules to consider; all by default.
        period: The latest by default.
        outcomes: Finished audits: a DataFrame or a file with the columns `entity` and `outcome`
            (yes or no, 1 or 0, or an amount), and optionally `period`, the last one known when the
            case was chosen. The list then goes by the chance of a finding that is learnt from
            them, or with `rank="amount"` by that chance times the amount at stake.
        ignore_attributes: Attributes of the entities that must not be learnt from.
        nowcast: Judge a missing signal by what the entity's other rules suggest, as `score` does.
        language: That of the reasons and of messages.

    Returns:
        A row for each case, in order. `shortfall`, `risk`, `nc` and `at_stake` cover all of the
        entity's rules. `rule` is the one that put it on the list, and the columns from `signal` to
        `filing` describe that rule. `reason` says the same in words, `chosen_by` is "inspector",
        "score" or "random", and `period` is the last one known. With outcomes, `chance` is that of
        a finding. Last come the entity's `name`, if the panel has one, and the attribute of `by`.

    Raises:
        RsiError: If there is neither a capacity nor a threshold, a name is not in the result, or
            the outcomes cannot be read or contradict each other.

    Example:
        >>> import rsi_seq as rsi
        >>> result = rsi.track(rsi.simulate(entities=100)[0], rsi.scenario_rulebook())
        >>> rsi.audit(result, 3, random_share=0.3)["chosen_by"].tolist()
        ['score', 'score', 'random']
    """
    known = until(result, period)
    _check(capacity, by, rank, threshold, random_share)
    result = with_rules(with_unfiled(known), only)
    picked, barred = (_positions(result, names) for names in (include, exclude))
    if both := result["entity"].values[np.intersect1d(picked, barred)].tolist():
        raise RsiError(
            tr("Cannot both include and exclude {names}. Choose one.", names=listing(both))
        )
    audits = None if outcomes is None else outcomes_of(outcomes, result)
    problem = audits.all_alike() if audits else ""
    order = _order(rank, threshold is not None, audits is not None and not problem)
    if problem and order == ORDERS["shortfall"]:
        warn(tr("{problem} Until then the list keeps the order by shortfall.", problem=problem))
    elif problem:
        warn(tr("{problem} Until then the outcomes do not change the list.", problem=problem))
    learner = learn(result, audits, many(ignore_attributes)) if audits else None
    nowcaster = nowcaster_of(result) if nowcast else None
    wanted = order if threshold is None else (*order, "nc")
    keys = keys_of(Scorer(result, nowcaster), wanted, learner)
    available = ~np.isnan(keys["risk"])
    if rank == "amount":
        _check_amounts(keys["at_stake"][available])
    available[barred] = available[picked] = False
    above = None if threshold is None else keys["nc"] > threshold
    ranked = [np.fmax(keys[name].ravel(), -np.inf) for name in order]
    # With the seed alone, the same entities would be drawn period after period.
    lottery = f"{seed} {result['period'].values[-1]}"
    pool = _Pool(result.get_index("entity"), ranked, available, above, lottery)
    cases = _drawn(pool, result, by, capacity, picked, random_share)
    chosen = cases.pop("position").to_numpy()
    few = result.isel(entity=chosen).compute()
    rows = standing(few, nowcaster, None if only is None else known.isel(entity=chosen).compute())
    drivers = learner and learner.drivers(few)
    if drivers:
        rows["log_odds"] = np.where(rows["risk"].notna(), drivers.by_rule.ravel(), np.nan)
    cases = _described(few, cases, rows, order)
    if nowcaster:
        cases = with_estimates(few, cases, nowcaster, every_rule=True)
    if audits and drivers:
        cases["chance"] = expit(keys["log_odds"][0, chosen])
        done = np.isin(chosen, audits.entity[audits.period == result.sizes["period"] - 1])
        cases["reason"] = _learnt_reasons(cases, drivers.features, done)
    return with_identities(cases, few, by)


def _drawn(
    pool: "_Pool",
    result: xr.Dataset,
    by: str | None,
    capacity: int | Mapping[str, int] | None,
    picked: Positions,
    random_share: float,
) -> pd.DataFrame:
    """The cases of each group in turn, by their position in the result."""
    codes, names = groups(result, by) if by else (np.zeros((1, len(pool.labels)), np.int8), [""])
    in_use = [names[code] for code in np.unique(codes[-1][pool.available])]
    tables = []
    for code, (name, size) in enumerate(zip(names, _sizes(capacity, names, in_use), strict=True)):
        member = codes[-1] == code
        cases = pool.draw(member, picked[member[picked]], size, random_share)
        tables.append(cases.assign(group=name) if by else cases)
    return pd.concat(tables, ignore_index=True)


def _order(rank: str, threshold: bool, outcomes: bool) -> tuple[str, ...]:
    """The keys that put the list in order."""
    if outcomes and rank != "risk":
        return ORDERS["outcomes_amount" if rank == "amount" else "outcomes"]
    if threshold:
        return ("at_stake", "nc", "risk") if rank == "amount" else ("nc", "risk")
    return ORDERS[rank]


@dataclass
class _Pool:
    """Every entity. The arrays run over entities."""

    labels: pd.Index
    keys: list[Floats]  # the first decides the order, and the others break ties
    available: Bools
    above: Bools | None  # the threshold, if there is one
    lottery: str  # fixes the random draw

    def draw(self, member: Bools, picks: Positions, size: int | None, share: float) -> pd.DataFrame:
        """One group's cases: the inspectors' picks, then the best ranked, then the lottery's."""
        others = np.flatnonzero(member & self.available)
        if size is not None and len(picks) > size:
            warn(
                trn(
                    "{n:,} pick exceeds a capacity of {size:,}. It is kept.",
                    "{n:,} picks exceed a capacity of {size:,}. All are kept.",
                    len(picks),
                    size=size,
                )
            )
        room = len(others) if size is None else max(size - len(picks), 0)
        by_lot = min(int(np.ceil(share * (size or 0) - 1e-9)), room)
        eligible = others if self.above is None else others[self.above[others]]
        if self.above is not None and (over := len(eligible) - (room - by_lot)) > 0:
            warn(
                trn(
                    "{n:,} entity above the threshold does not fit in the capacity.",
                    "{n:,} entities above the threshold do not fit in the capacity.",
                    over,
                )
            )
        ranked = self._best(eligible, room - by_lot)
        rest = np.setdiff1d(others, ranked, assume_unique=True) if by_lot else others[:0]
        drawn = rest[shuffled(self.labels[rest], self.lottery)[:by_lot]]
        ways = {
            "inspector": (self._best(picks, len(picks)), 1.0),
            "score": (ranked, 1.0),
            "random": (drawn, len(drawn) / max(len(rest), 1)),
        }
        cases = pd.concat(
            pd.DataFrame({"position": chosen, "chosen_by": way, "inclusion_probability": chance})
            for way, (chosen, chance) in ways.items()
        )
        return cases.assign(rank=np.arange(1, len(cases) + 1))

    def _best(self, among: Positions, count: int) -> Positions:
        """Labels settle the last ties, so the order of entities is irrelevant."""
        if 0 < count < len(among):
            first = self.keys[0][among]
            among = among[first >= np.partition(first, -count)[-count]]
        among = among[self.labels[among].argsort()] if count else among[:0]
        return among[np.lexsort([-key[among] for key in reversed(self.keys)])[:count]]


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
    for name, value in ("threshold", threshold or 0), ("random_share", share):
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


def _sizes(
    capacity: int | Mapping[str, int] | None, names: list[str], in_use: list[str]
) -> list[int | None]:
    if not isinstance(capacity, Mapping):
        return [capacity] * len(names)
    sizes = {str(name): size for name, size in capacity.items()}
    for name in sizes.keys() - names:
        hint = suggestion(name, names)
        raise RsiError(tr("There is no group {name!r}. {hint}", name=name, hint=hint))
    if left_out := [name for name in in_use if name not in sizes]:
        warn(
            tr(
                "No capacity was given for {names}, so no case is drawn there.",
                names=listing(left_out),
            )
        )
    return [sizes.get(name, 0) for name in names]


def _positions(result: xr.Dataset, names: Collection[str]) -> Positions:
    return np.array([results.position(result, "entity", name) for name in many(names)], dtype=int)


def _described(
    result: xr.Dataset, cases: pd.DataFrame, rows: pd.DataFrame, order: tuple[str, ...]
) -> pd.DataFrame:
    """Each case with its figures over all rules, and with the rule that put it on the list.

    `result` holds the cases' entities alone, in their order, and `rows` is their `standing`.
    """
    each = rows.groupby("entity", sort=False)
    totals = each[["risk", "nc"]].max().join(each[["at_stake", "shortfall"]].sum(min_count=1))
    keys = [key for key in order if key in rows]
    worst = rows.sort_values(keys, ascending=False, kind="stable").drop_duplicates("entity")
    worst = worst.drop(columns=[*totals, "log_odds"], errors="ignore")
    found = totals.join(worst.set_index("entity")).reset_index()
    parts = by_entity(rows, result.sizes["rule"])
    found = with_reasons(result, found, parts)
    if "at_stake" in order:
        currency = results.rulebook_of(result).currency
        pairs = zip(found["reason"], (stake_sentence(own, currency) for own in parts), strict=True)
        found["reason"] = pd.Series([" ".join(pair).strip() for pair in pairs], dtype=str)
    last = {"shortfall": found.pop("shortfall"), "period": result["period"].values[-1]}
    lead = [name for name in ("group", "rank") if name in cases]
    return pd.concat([cases[lead], found, cases.drop(columns=lead)], axis=1).assign(**last)


def _learnt_reasons(cases: pd.DataFrame, drivers: list[list[str]], audited: Bools) -> list[str]:
    """The reasons, with what each chance rests on. `audited` says by case if it is already done."""
    reasons = []
    for case, names, done in zip(cases.itertuples(), drivers, audited, strict=True):
        sentences = [case.reason, tr("Chance of a finding: {chance:.0%}.", chance=case.chance)]
        if names:
            sentences.append(tr("It is raised most by {features}.", features=joined(names)))
        if done:
            sentences.append(tr("Already audited for this period."))
        reasons.append(" ".join(sentences))
    return reasons
