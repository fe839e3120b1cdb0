"""Fill a capacity: the inspectors' picks, then the best ranked, then a random share."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.analysis.groups import groups
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.errors import RsiError, listing, suggestion, warn
from rsi_seq.language import tr, trn
from rsi_seq.panel.sampling import shuffled

Positions = np.ndarray
Capacity = int | Mapping[str, int] | None


@dataclass
class Pool:
    """Every entity. The arrays run over entities."""

    labels: pd.Index
    keys: list[Floats]  # the first decides the order, and the others break ties
    available: Bools
    above: Bools | None  # the threshold, if there is one
    lottery: str  # fixes the random draw

    def draw(self, member: Bools, picks: Positions, size: int | None, share: float) -> pd.DataFrame:
        """One group's cases: the inspectors' picks, then the best ranked, then those by lot."""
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
        lots = rest[shuffled(self.labels[rest], self.lottery)[:by_lot]]
        ways = {
            "inspector": (self._best(picks, len(picks)), 1.0),
            "score": (ranked, 1.0),
            "random": (lots, len(lots) / max(len(rest), 1)),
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


def drawn(
    pool: Pool,
    result: xr.Dataset,
    by: str | None,
    capacity: Capacity,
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


def _sizes(capacity: Capacity, names: list[str], in_use: list[str]) -> list[int | None]:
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
