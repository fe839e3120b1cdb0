"""What a formula can see beyond one entity's columns: earlier periods, and the other entities."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rsi_seq.rules.calendar import Period

Columns = Mapping[str, Any]
# A median or a mean for each group, under a key that names the call and the period.
GroupStatistics = dict[Hashable, pd.Series]


class Earlier(NamedTuple):
    """One earlier period of a rule."""

    left: Columns  # as the rulebook left it
    given: Columns  # the table's own signal, amount due and so on, before any formula
    appeared: NDArray[np.bool_]  # who had had a row by then


@dataclass(frozen=True)
class History:
    """The setting in which one formula is evaluated. A lag counts calendar periods back.

    `statistics` is filled as group statistics are computed. A chunk of entities is given it
    already filled from the whole population, and so never computes one of its own.
    """

    earlier: Mapping[int, Earlier] = field(default_factory=dict)  # by lag, from 1
    period: Period | None = None
    appeared: NDArray[np.bool_] = field(default_factory=lambda: np.asarray(True))
    pending: tuple[str, ...] = ()  # the cells that this formula, or a later one, has yet to set
    computed: tuple[str, ...] = ()  # the cells that the rule's formulas set
    statistics: GroupStatistics = field(default_factory=dict)

    @property
    def depth(self) -> int:
        """The greatest lag that has a period."""
        return max(self.earlier, default=0)

    def columns(self, lag: int, as_left: bool) -> Columns:
        """An earlier period's columns.

        Unless `as_left`, a name means what it means in this period: in `signal =
        "rolling_mean(signal, 3)"`, all three signals are the table's own.
        """
        known = self._latest(lag)
        if known is None:
            return {}
        left = known.left
        if lag not in self.earlier:
            # A period that the table skips has no values, and leaves each status as it was.
            return {"applies": left["applies"]} if as_left and "applies" in left else {}
        if as_left:
            return left
        own = {name: known.given.get(name, np.nan) for name in self.pending if name in left}
        return ChainMap(own, left)  # type: ignore[arg-type]

    def appeared_by(self, lag: int) -> NDArray[np.bool_]:
        """Who had had a row by that period."""
        if lag == 0:
            return self.appeared
        known = self._latest(lag)
        return np.asarray(False) if known is None else known.appeared

    def _latest(self, lag: int) -> Earlier | None:
        """That period, or the last one before it if the table skips it."""
        if lag in self.earlier:
            return self.earlier[lag]
        older = [held for held in self.earlier if held > lag]
        return self.earlier[min(older)] if older else None
