"""Audit lists: whom to look at first, under a capacity, and why."""

import hashlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.analysis.groups import groups
from rsi_seq.analysis.profile import standing, until
from rsi_seq.analysis.scores import score
from rsi_seq.analysis.stakes import at_stake
from rsi_seq.core.arrays import Floats
from rsi_seq.errors import RsiError, listing, suggestion, warn
from rsi_seq.tracking import results

Positions = np.ndarray


def audit(
    result: xr.Dataset,
    capacity: int | Mapping[str, int] | None = None,
    *,
    by: str | None = None,
    rank: Literal["risk", "amount"] = "risk",
    threshold: float | None = None,
    include: Collection[str] = (),
    exclude: Collection[str] = (),
    random_share: float = 0.0,
    seed: int = 0,
    only: Collection[str] | None = None,
    period: str | int | None = None,
) -> pd.DataFrame:
    """Draw up an audit list. A score supports an inspector; it is not a finding.

    Args:
        capacity: The number of cases: in all, or with `by` in each group, or for each by name.
        by: An attribute, such as an office.
        rank: By the risk of the worst rule, or by the expected amount at stake over all rules.
        threshold: Take instead those whose `nc_max`, the paper's score, exceeds this.
        include: Inspectors' own picks. They count toward the capacity.
        exclude: Entities to leave out.
        random_share: The share of each capacity drawn at random from those not otherwise chosen.
            `inclusion_probability` records the chance that each case had.
        seed: Fixes that draw.
        only: The rules to consider; all by default.
        period: The latest by default.
    """
    results.check_result(result)
    _check(capacity, by, rank, threshold, random_share)
    result = until(result, period)
    if only is not None:
        result = result.isel(rule=[results.position(result, "rule", name) for name in _many(only)])
    picked, barred = (_positions(result, names) for names in (include, exclude))
    if both := result["entity"].values[np.intersect1d(picked, barred)].tolist():
        raise RsiError(f"Cannot both include and exclude {listing(both)}. Choose one.")
    pool = _Pool.of(result, rank, threshold, seed)
    pool.open[barred] = pool.open[picked] = False
    codes, names = groups(result, by) if by else (np.zeros((1, len(pool.open)), np.int8), [""])
    in_use = [names[code] for code in np.unique(codes[-1][pool.open])]
    tables = []
    for code, (name, size) in enumerate(zip(names, _sizes(capacity, names, in_use), strict=True)):
        member = codes[-1] == code
        cases = pool.draw(member, picked[member[picked]], size, random_share)
        tables.append(cases.assign(group=name) if by else cases)
    return _described(result, pd.concat(tables, ignore_index=True), rank, threshold)


@dataclass
class _Pool:
    """Every entity, with the keys that rank it: the first decides, and the others break ties."""

    labels: pd.Index
    keys: list[Floats]
    open: np.ndarray  # may still be chosen
    threshold: float | None
    seed: int

    @classmethod
    def of(cls, result: xr.Dataset, rank: str, threshold: float | None, seed: int) -> "_Pool":
        scores = score(result)[["risk_max", "nc_max"]].compute()
        risk, nc = scores["risk_max"].values, scores["nc_max"].values
        keys, due = [risk, nc] if threshold is None else [nc, risk], ~np.isnan(risk)
        if rank == "amount":
            stakes = at_stake(result)
            unknown = np.isnan(stakes).all(axis=0)
            if unknown.all():
                raise RsiError(
                    "No amount due is known, so nothing can be ranked by amount. Give the rulebook "
                    "an amount_due formula, or read the table with a denominator."
                )
            if count := np.count_nonzero(unknown & due):
                warn(f"No amount due is known for {count:,} entities, so they rank last.")
            keys.insert(0, np.where(unknown, -np.inf, np.nansum(stakes, axis=0)))
        return cls(result.get_index("entity"), keys, due, threshold, seed)

    def draw(
        self, member: np.ndarray, picks: Positions, size: int | None, share: float
    ) -> pd.DataFrame:
        others = np.flatnonzero(member & self.open)
        if size is not None and len(picks) > size:
            warn(f"{len(picks):,} picks exceed a capacity of {size:,}. All are kept.")
        room = len(others) if size is None else max(size - len(picks), 0)
        by_lot = min(int(np.ceil(share * (size or 0) - 1e-9)), room)
        eligible = others
        if self.threshold is not None:
            eligible = others[self.keys[-2][others] > self.threshold]
            if (over := len(eligible) - (room - by_lot)) > 0:
                warn(f"{over:,} entities above the threshold do not fit in the capacity.")
        ranked = self._best(eligible, room - by_lot)
        rest = np.setdiff1d(others, ranked, assume_unique=True) if by_lot else others[:0]
        drawn = self._lottery(rest, by_lot)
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

    def _lottery(self, among: Positions, count: int) -> Positions:
        """Each entity's ticket is a keyed hash of its label."""
        key = hashlib.sha256(str(self.seed).encode()).hexdigest()[:16]
        labels = self.labels[among].to_numpy(dtype=object)
        tickets = pd.util.hash_array(labels, hash_key=key, categorize=False)
        if count < len(among):
            lowest = np.argpartition(tickets, count)[:count]
            among, tickets = among[lowest], tickets[lowest]
        return among[np.argsort(tickets)]


def _check(
    capacity: object, by: str | None, rank: str, threshold: float | None, share: float
) -> None:
    if rank not in ("risk", "amount"):
        raise RsiError(f"Unknown rank {rank!r}. {suggestion(rank, ['risk', 'amount'])}")
    if capacity is None and (threshold is None or share):
        raise RsiError("Say how many cases to draw: give a capacity, or a threshold alone.")
    if isinstance(capacity, Mapping) and not by:
        raise RsiError("A capacity for each group needs `by`, the attribute that names them.")
    for size in capacity.values() if isinstance(capacity, Mapping) else [capacity or 0]:
        if not isinstance(size, Integral) or int(size) < 0:
            raise RsiError(f"The capacity is {size!r}. Give a whole number of cases, 0 or more.")
    for name, value in ("threshold", threshold or 0), ("random_share", share):
        if not 0 <= value <= 1:
            raise RsiError(f"{name} is {value}. Give a number from 0 to 1, such as 0.1 for 10%.")


def _sizes(
    capacity: int | Mapping[str, int] | None, names: list[str], in_use: list[str]
) -> list[int | None]:
    if not isinstance(capacity, Mapping):
        return [capacity] * len(names)
    sizes = {str(name): size for name, size in capacity.items()}
    for name in sizes.keys() - names:
        raise RsiError(f"There is no group {name!r}. {suggestion(name, names)}")
    if left_out := [name for name in in_use if name not in sizes]:
        warn(f"No capacity was given for {listing(left_out)}, so no case is drawn there.")
    return [sizes.get(name, 0) for name in names]


def _many(names: Collection[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))


def _positions(result: xr.Dataset, names: Collection[str]) -> Positions:
    return np.array([results.position(result, "entity", name) for name in _many(names)], dtype=int)


def _described(
    result: xr.Dataset, cases: pd.DataFrame, rank: str, threshold: float | None
) -> pd.DataFrame:
    """Each case with the rule that put it there. `risk`, `nc` and `at_stake` cover all rules."""
    rows = standing(result.isel(entity=cases.pop("position").to_numpy()))
    each = rows.groupby("entity", sort=False)
    overall = each[["risk", "nc"]].max().assign(at_stake=each["at_stake"].sum(min_count=1))
    keys = ["risk", "nc"] if threshold is None else ["nc"]
    keys = ["at_stake", *keys] if rank == "amount" else keys
    worst = rows.sort_values(keys, ascending=False, kind="stable").drop_duplicates("entity")
    found = overall.join(worst.set_index("entity").drop(columns=overall.columns)).reset_index()
    lead = [name for name in ("group", "rank") if name in cases]
    return pd.concat([cases[lead], found, cases.drop(columns=lead)], axis=1)
