"""Who was treated and from when, and who may stand in for them."""

from typing import NamedTuple

import numpy as np

from rsi_seq.core.arrays import Bools

NEVER = np.iinfo(np.int32).max  # the start of an entity that was not treated
PLACEBOS = 6  # the most periods before a start that are checked


class Cohort(NamedTuple):
    """The entities that share a start. Positions are among the periods that a rule has."""

    row: int  # in `Campaign.control`
    start: int  # among all the result's periods
    size: int  # the number of entities
    origin: int  # the first period that could be affected
    counted: np.ndarray  # the periods in which the effect is measured
    placebos: np.ndarray  # earlier ones, in which there should be none


class Campaign(NamedTuple):
    """Arrays run over a result's entities, and a start is a position among its periods."""

    start: np.ndarray
    starts: np.ndarray  # the distinct ones, rising
    control: Bools  # by (start, entity): whether it may be compared with those who start then
    measured: Bools  # the treated whose effect is wanted
    cluster: np.ndarray | None  # a number that those who were chosen together share
    periods: int  # how many are counted from a start
    by_lot: bool = False

    @property
    def treated(self) -> np.ndarray:
        """The positions of the treated, by rising start."""
        positions = np.flatnonzero((self.start != NEVER) & (self.measured | self.control.any(0)))
        return positions[np.argsort(self.start[positions], kind="stable")]

    @property
    def untreated(self) -> np.ndarray:
        """The positions of the controls that were never treated."""
        return np.flatnonzero((self.start == NEVER) & self.control.any(axis=0))

    def lags(self, count: int) -> np.ndarray:
        """Every distance from a start that is reported, for a result of `count` periods."""
        first = -min(PLACEBOS, max(int(self.starts[-1]) - 1, 0))
        return np.arange(first, min(self.periods, count - int(self.starts[0])))

    def cohorts(self, times: np.ndarray, placebos: bool) -> list[Cohort]:
        """Those with a period on each side of their start, for a rule with signals at `times`."""
        cohorts = []
        for row, start in enumerate(self.starts.tolist()):
            lag = times - start
            origin = int((lag < 0).sum())
            counted = np.flatnonzero((lag >= 0) & (lag < self.periods))
            before = np.flatnonzero((lag < 0) & (lag >= -PLACEBOS) & placebos)
            if origin and counted.size:
                size = int((self.start == start).sum())
                cohorts.append(Cohort(row, start, size, origin, counted, before[before > 0]))
        return cohorts
